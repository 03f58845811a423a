"""The reward -(cost - rate * duration), with the rate estimated from the agent's own experience.

Steps differ in length, so an agent that maximises reward per step solves the wrong problem. Charging each step
only for its excess over the going cost rate makes the two objectives agree.
"""

from typing import SupportsFloat

import gymnasium as gym
import numpy as np

from maint_envs.catalog import resolve
from maint_envs.core.model import EnvLike
from maint_envs.core.types import Action, Env, Info, Observation, VectorEnv

MEMORY = 20_000


class RateEstimate:
    """Total cost over total time, with each step's weight fading over about `memory` later steps."""

    def __init__(self, memory: float = MEMORY) -> None:
        if not memory >= 1:
            raise ValueError(f"memory must be at least 1 step, not {memory!r}")
        self.memory, self.cost, self.time = memory, 0.0, 0.0

    @property
    def rate(self) -> float:
        return self.cost / self.time if self.time else 0.0

    def update(self, cost: float, duration: float, steps: int = 1) -> float:
        keep = (1 - 1 / self.memory) ** steps
        self.cost, self.time = keep * self.cost + cost, keep * self.time + duration
        return self.rate


class RewardRate(gym.Wrapper[Observation, Action, Observation, Action], gym.utils.RecordConstructorArgs):
    """The rate-corrected reward for one environment. A finite-horizon model keeps its reward."""

    def __init__(self, env: Env, memory: float = MEMORY) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, memory=memory)
        gym.Wrapper.__init__(self, env)
        self._estimate = RateEstimate(memory)
        self._long_run = is_long_run(env.unwrapped)

    @property
    def rate(self) -> float:
        return self._estimate.rate

    def step(self, action: Action) -> tuple[Observation, SupportsFloat, bool, bool, Info]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        if self._long_run:
            reward = self._estimate.update(info["cost"], info["duration"]) * info["duration"] - info["cost"]
        return observation, reward, terminated, truncated, info


class VectorRewardRate(gym.vector.VectorWrapper):
    """The rate-corrected reward for a vector environment, with one estimate for all its copies."""

    def __init__(self, env: VectorEnv, memory: float = MEMORY) -> None:
        super().__init__(env)
        self._estimate = RateEstimate(memory)
        self._long_run = is_long_run(env)

    @property
    def rate(self) -> float:
        return self._estimate.rate

    def step(self, actions: Action) -> tuple[Observation, np.ndarray, np.ndarray, np.ndarray, Info]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if self._long_run:
            cost, duration = (_of_step(info, name, self.num_envs) for name in ("cost", "duration"))
            rewards = self._estimate.update(cost.sum(), duration.sum(), self.num_envs) * duration - cost
        return observations, rewards, terminated, truncated, info


def is_long_run(env: EnvLike) -> bool:
    return resolve(env).long_run


def _of_step(info: Info, name: str, count: int) -> np.ndarray:
    """After a same-step reset, the amount of the step that ended the episode is under final_info."""
    return np.zeros(count) + info.get(name, 0) + info.get("final_info", {}).get(name, 0)
