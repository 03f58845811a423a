"""The reward -(cost - rate * duration), with the rate estimated from the agent's own experience.

Steps differ in length, so an agent that maximises reward per step solves the wrong problem. Charging each step
only for its excess over the going cost rate makes the two objectives agree. The cost is minus the reward of
whatever is wrapped, so reward wrappers beneath keep their effect.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from maint_envs.catalog import resolve
from maint_envs.core.types import Action, Env, Info, Observation, VectorEnv
from maint_envs.envs.stack import Layer, bases, inner, seen_whole, wrappers
from maint_envs.envs.wrapper_kinds import Kind, kind_of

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


class Clock:
    """Each copy's time. Where a wrapper takes several of the model's steps, `info` has only the last one's duration."""

    def __init__(self, env: Layer) -> None:
        self._env, self._before = None, np.zeros(1)
        with suppress(ValueError):
            seen = seen_whole(env, resolve(env))
            several = any(kind_of(layer) in (Kind.REPEATS, Kind.UNKNOWN) for layer in wrappers(seen))
            if several and isinstance(bases(seen)[0], gym.Env):
                self._env = env
                self._before = self._now()

    def _now(self) -> np.ndarray:
        env = self._env
        while inner(env) is not None:
            env = inner(env)
        assert env is not None
        return np.array([env.elapsed] if isinstance(env, gym.Env) else env.get_attr("elapsed"))  # type: ignore[attr-defined]

    @property
    def is_needed(self) -> bool:
        return self._env is not None

    def passed(self) -> np.ndarray:
        before, self._before = self._before, self._now()
        return self._before - before


class TrueReturn(Info):
    """The info of an episode's last step. A monitor further out sums the corrected rewards; this puts its sum right."""

    def __init__(self, info: Info, total: float | np.ndarray) -> None:
        super().__init__(info)
        self.total = total

    def __setitem__(self, key: str, value: Any) -> None:
        if key == "episode" and isinstance(value, dict) and "r" in value:
            value = value | {"r": self.total}
        super().__setitem__(key, value)

    def copy(self) -> "TrueReturn":
        return TrueReturn(self, self.total)

    def __reduce__(self) -> tuple[type, tuple[Info, float | np.ndarray]]:
        return TrueReturn, (dict(self), self.total)


class RewardRate(gym.Wrapper[Observation, Action, Observation, Action], gym.utils.RecordConstructorArgs):
    """The rate-corrected reward for one environment. A finite-horizon model keeps its reward."""

    def __init__(self, env: Env, memory: float = MEMORY) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, memory=memory)
        gym.Wrapper.__init__(self, env)
        self._estimate, self._long_run = RateEstimate(memory), resolve(env).long_run
        self._clock, self._return = Clock(env), 0.0

    @property
    def rate(self) -> float:
        return self._estimate.rate

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observation, Info]:
        self._return = 0.0
        return self.env.reset(seed=seed, options=options)

    def step(self, action: Action) -> tuple[Observation, SupportsFloat, bool, bool, Info]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        if not self._long_run:
            return observation, reward, terminated, truncated, info
        cost, duration = -float(reward), self._clock.passed().item() if self._clock.is_needed else info["duration"]
        self._return -= cost
        if terminated or truncated:
            info, self._return = TrueReturn(info, self._return), 0.0
        return observation, self._estimate.update(cost, duration) * duration - cost, terminated, truncated, info


class VectorRewardRate(gym.vector.VectorWrapper):
    """The rate-corrected reward for a vector environment, with one estimate for all its copies."""

    def __init__(self, env: VectorEnv, memory: float = MEMORY) -> None:
        super().__init__(env)
        self._estimate, self._long_run = RateEstimate(memory), resolve(env).long_run
        self._clock, self._returns = Clock(env), np.zeros(self.num_envs)

    @property
    def rate(self) -> float:
        return self._estimate.rate

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Observation, Info]:
        self._returns[(options or {}).get("reset_mask", ...)] = 0
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Action) -> tuple[Observation, np.ndarray, np.ndarray, np.ndarray, Info]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        if not self._long_run:
            return observations, rewards, terminated, truncated, info
        cost = -np.asarray(rewards, float)
        duration = self._clock.passed() if self._clock.is_needed else step_amounts(info, "duration", self.num_envs)
        self._returns -= cost
        if (done := np.asarray(terminated | truncated)).any():
            info = TrueReturn(info, self._returns * done) if isinstance(info, dict) else info
            self._returns[done] = 0
        corrected = self._estimate.update(cost.sum(), duration.sum(), self.num_envs) * duration - cost
        return observations, corrected, terminated, truncated, info


def step_amounts(info: Info | Sequence[Info], name: str, count: int) -> np.ndarray:
    """After a same-step reset, the amount of the step that ended the episode is under final_info."""
    if isinstance(info, dict):
        return np.zeros(count) + np.asarray(info.get(name, 0)) + np.asarray(info.get("final_info", {}).get(name, 0))
    return np.array([each.get("final_info", each).get(name, 0.0) for each in info])
