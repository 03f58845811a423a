"""What a learner is paid in a VecEnv: the rate-corrected reward, and discounting by time."""

from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, unwrap_vec_normalize

from maint_envs.catalog import resolve
from maint_envs.core.types import Info, Observation, Parameters, Trained
from maint_envs.envs.reward_rate import MEMORY, Clock, RateEstimate, RateWithheld, TrueReturn
from maint_envs.envs.wrappers import wrappers
from maint_envs.stored_names import public_in

# How the parts of an agent find each other after a stock class has loaded it, as in `DQN.load(file, env).learn()`.
#
# A file keeps a policy and a replay buffer apart, and the stock classes link neither to the other or to the
# environment. So each part leaves here what the next one to be called needs to know.


learning_policy: ContextVar[Trained] = ContextVar("learning_policy")
"""The tuned policy that was last put into training mode, which DQN does just before it samples its buffer."""

scaled_env_was_reset: ContextVar[bool] = ContextVar("scaled_env_was_reset", default=False)
"""True from the reset of a VecRewardScale to its first step. The policy that acts in between is paid by it."""


# The wrappers


Step = tuple[Observation, np.ndarray, np.ndarray, list[Info]]

CHARGED = "charged"
"""The key in `info` of the step's cost and duration as wrappers have changed them, where they have."""

CALIBRATION_STEPS = 10_000


class VecRewardWrapper(VecEnvWrapper):
    """The base of the wrappers that change nothing but rewards."""

    def __init__(self, venv: VecEnv) -> None:
        super().__init__(venv)
        self._normalizer = unwrap_vec_normalize(venv)

    def reset(self) -> Observation:
        return self.venv.reset()

    def pay(self, rewards: np.ndarray) -> np.ndarray:
        """Set the rewards. Off-policy algorithms read the reward from any VecNormalize, past the wrappers around it."""
        if self._normalizer is not None:
            self._normalizer.old_reward = self._normalizer.unnormalize_reward(rewards)
        return rewards


class VecCostReward(VecRewardWrapper):
    """Has the environments beneath pay minus the cost, whichever reward they were made with."""

    @cached_property
    def _rate_withheld(self) -> RateWithheld:
        return RateWithheld(self.venv)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> Step:
        with self._rate_withheld:
            return self.venv.step(self._actions)


class VecRewardRate(VecCostReward):
    """Gives a Stable-Baselines3 VecEnv the reward -(cost - rate * duration), as `RewardRate` does a single one.

    All the copies share one estimate of the rate. A model whose episodes end keeps its reward.

    Args:
        venv: a VecEnv of this package's environments, with any wrappers.
        memory: about how many of the latest steps the rate is estimated from; 20,000 by default.

    Raises:
        ValueError: if `memory` is below 1.

    Example:
        >>> import numpy as np
        >>> import maint_envs as me
        >>> from maint_envs.agents import make_vec_env
        >>> envs = VecRewardRate(make_vec_env(me.TabularModel([[[1]]], costs=[[6]], durations=[[2]]), n_envs=2))
        >>> observations = envs.reset()
        >>> observations, rewards, done, infos = envs.step(np.zeros(2, int))
        >>> print(envs.rate, rewards)
        3.0 [0. 0.]
    """

    def __init__(self, venv: VecEnv, memory: float = MEMORY) -> None:
        super().__init__(venv)
        self._estimate = RateEstimate(memory)
        self._long_run = resolve(venv).long_run
        self._clock = Clock(venv)
        self._returns = np.zeros(self.num_envs)

    @property
    def rate(self) -> float:
        """Return the present estimate of the cost per unit of time."""
        return self._estimate.rate

    @property
    def _changes_rewards(self) -> bool:
        return self._long_run

    def reset(self) -> Observation:
        self._returns[:] = 0
        return self.venv.reset()

    def step_wait(self) -> Step:
        observations, rewards, done, infos = super().step_wait()
        if not self._changes_rewards:
            return observations, rewards, done, infos
        cost, duration = self._charged(rewards, infos)

        self._returns -= cost
        infos = list(infos)
        for index in np.flatnonzero(done):
            infos[index] = TrueReturn(infos[index], self._returns.item(index))
            self._returns[index] = 0

        rewards, done = self._corrected(cost, duration, done, infos)
        return observations, self.pay(rewards.astype(np.float32)), done, infos

    def _charged(self, rewards: np.ndarray, infos: list[Info]) -> tuple[np.ndarray, np.ndarray]:
        """Return the costs and the durations: the model's own, unless a wrapper beneath has changed them."""
        cost = np.array([info["cost"] for info in infos])
        duration = np.array([info["duration"] for info in infos])
        if not self._clock.is_needed and (rewards == -cost.astype(rewards.dtype)).all():
            return cost, duration

        cost = -rewards.astype(float)
        if self._clock.is_needed:
            duration = self._clock.passed()
        for info, own_cost, own_duration in zip(infos, cost.tolist(), duration.tolist(), strict=True):
            info[CHARGED] = own_cost, own_duration
        return cost, duration

    def _corrected(
        self, cost: np.ndarray, duration: np.ndarray, done: np.ndarray, infos: list[Info]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the rewards, and which episodes end."""
        rate = self._estimate.update(cost.sum(), duration.sum(), self.num_envs)
        return rate * duration - cost, done


class VecDiscount(VecRewardRate):
    """Discounts per unit of time, for algorithms that know only one factor `gamma` for every step.

    A step is reported as an episode's last with just the probability that makes up the difference, though the machine
    runs on. With `centred`, each step also earns the going rate on the weight that it uses up. That adds one constant
    to all values, and so takes the noise out of those ends. With `replayed`, the rate stays that of the first steps:
    old steps would otherwise look better than new ones.
    """

    def __init__(self, venv: VecEnv, discount: float, gamma: float, centred: bool, seed: int, replayed: bool) -> None:
        super().__init__(venv)
        self._discount = discount
        self._gamma = gamma
        self._centred = centred and self._long_run  # over a horizon, the weight that is used up depends on the policy
        self._steps_to_estimate_from = CALIBRATION_STEPS if replayed else np.inf
        self._generator = np.random.default_rng([seed, 3])

    @property
    def _changes_rewards(self) -> bool:
        return True

    def _corrected(
        self, cost: np.ndarray, duration: np.ndarray, done: np.ndarray, infos: list[Info]
    ) -> tuple[np.ndarray, np.ndarray]:
        discount_factor = self._discount**duration
        is_stopped = self._generator.random(self.num_envs) * self._gamma > discount_factor
        for index in np.flatnonzero(is_stopped):
            infos[index]["TimeLimit.truncated"] = False

        used_up = 1 - discount_factor
        if self._centred and self._steps_to_estimate_from > 0:
            self._steps_to_estimate_from -= self.num_envs
            self._estimate.update(cost.sum(), used_up.sum(), self.num_envs)
        return self.rate * used_up - cost, done | is_stopped


# One size of reward for all models, whatever their unit of cost.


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
        scaled_env_was_reset.set(True)
        return self.venv.reset()

    def step_wait(self) -> Step:
        scaled_env_was_reset.set(False)
        observations, rewards, done, infos = self.venv.step_wait()
        self.scale.learn_from(rewards)
        infos[0][SCALED] = True
        return observations, self.pay(rewards * self.scale.factor), done, infos


def reward_scale_in(env: VecEnv) -> RewardScale | None:
    for layer in wrappers(env):
        if isinstance(layer, VecRewardScale):
            return layer.scale
    return None
