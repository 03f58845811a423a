"""One size of reward for all models, whatever their unit of cost."""

from dataclasses import dataclass

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from maint_envs.agents import loaded_agents
from maint_envs.agents.rewards import CALIBRATION_STEPS, Step, VecRewardWrapper
from maint_envs.envs.wrappers.layers import wrappers
from maint_envs.stored_names import public_in
from maint_envs.types import Observation, Parameters

SCALED = "rewards_are_scaled"
"""A key in the first copy's `info`, by which a replay buffer knows that it need not scale the rewards itself."""


@public_in("maint_envs.agents")
@dataclass
class RewardScale:
    """The factor that brings rewards to a root mean square of `size`. After the first steps it is fixed.

    Attributes:
        size: the root mean square that is wanted.
        factor: what each reward is multiplied by.
        squares, count: the sum of the squares of the rewards so far, and their number.
        applied: whether the environment applies it. A loaded agent is given a plain one, and then applies it itself.

    Example:
        >>> scale = RewardScale(size=1.0)
        >>> scale.learn_from(np.array([-4.0, 4.0]))
        >>> scale.factor
        0.25
    """

    size: float
    factor: float = 1.0
    squares: float = 0.0
    count: int = 0
    applied: bool = True

    def __getstate__(self) -> Parameters:
        return vars(self) | {"applied": False}

    def learn_from(self, rewards: np.ndarray) -> None:
        """Update the factor with these rewards, unless it is fixed."""
        if self.count >= CALIBRATION_STEPS and self.squares:
            return
        self.squares += float(np.square(rewards, dtype=float).sum())
        self.count += len(rewards)
        root_mean_square = (self.squares / self.count) ** 0.5
        self.factor = self.size / (root_mean_square or 1)


class VecRewardScale(VecRewardWrapper):
    def __init__(self, venv: VecEnv, scale: RewardScale) -> None:
        super().__init__(venv)
        self.scale = scale

    def reset(self) -> Observation:
        loaded_agents.scaled_env_was_reset.set(True)
        return self.venv.reset()

    def step_wait(self) -> Step:
        loaded_agents.scaled_env_was_reset.set(False)
        observations, rewards, done, infos = self.venv.step_wait()
        self.scale.learn_from(rewards)
        infos[0][SCALED] = True
        return observations, self.pay(rewards * self.scale.factor), done, infos


def reward_scale_in(env: VecEnv) -> RewardScale | None:
    for layer in wrappers(env):
        if isinstance(layer, VecRewardScale):
            return layer.scale
    return None
