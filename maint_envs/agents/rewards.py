"""What a learner is paid in a VecEnv: the rate-corrected reward, discounting by time, and one scale for all models."""

import inspect
from dataclasses import dataclass

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, unwrap_vec_normalize

from maint_envs.catalog import resolve
from maint_envs.core.types import Info, Observation, Parameters, Trained
from maint_envs.envs.reward_rate import MEMORY, Clock, RateEstimate, TrueReturn
from maint_envs.envs.stack import wrappers

Step = tuple[Observation, np.ndarray, np.ndarray, list[Info]]
CHARGED = "charged"
"""The key in `info` of the step's cost and duration as wrappers have changed them, where they have."""
CALIBRATION_STEPS = 10_000


class _RewardWrapper(VecEnvWrapper):
    def __init__(self, venv: VecEnv) -> None:
        super().__init__(venv)
        self._normalizer = unwrap_vec_normalize(venv)

    def reset(self) -> Observation:
        return self.venv.reset()

    def _paid(self, rewards: np.ndarray) -> np.ndarray:
        if self._normalizer is not None:  # off-policy algorithms read the reward from there, past any outer wrapper
            self._normalizer.old_reward = self._normalizer.unnormalize_reward(rewards)
        return rewards


class VecRewardRate(_RewardWrapper):
    """The reward -(cost - rate * duration), with one estimate of the rate for all copies."""

    def __init__(self, venv: VecEnv, memory: float = MEMORY) -> None:
        super().__init__(venv)
        self._estimate, self._long_run = RateEstimate(memory), resolve(venv).long_run
        self._clock, self._returns = Clock(venv), np.zeros(self.num_envs)

    @property
    def rate(self) -> float:
        return self._estimate.rate

    def reset(self) -> Observation:
        self._returns[:] = 0
        return self.venv.reset()

    def step_wait(self) -> Step:
        observations, rewards, done, infos = self.venv.step_wait()
        if not self._long_run:
            return observations, rewards, done, infos
        cost, duration = (np.array([info[name] for info in infos]) for name in ("cost", "duration"))
        if self._clock.is_needed or (rewards != -cost.astype(rewards.dtype)).any():
            cost, duration = -rewards.astype(float), self._clock.passed() if self._clock.is_needed else duration
            for info, charged in zip(infos, zip(cost.tolist(), duration.tolist(), strict=True), strict=True):
                info[CHARGED] = charged
        self._returns -= cost
        infos = list(infos)
        for index in np.flatnonzero(done):
            infos[index], self._returns[index] = TrueReturn(infos[index], self._returns.item(index)), 0
        rewards, done = self._corrected(cost, duration, done, infos)
        return observations, self._paid(rewards.astype(np.float32)), done, infos

    def _corrected(
        self, cost: np.ndarray, duration: np.ndarray, done: np.ndarray, infos: list[Info]
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._estimate.update(cost.sum(), duration.sum(), self.num_envs) * duration - cost, done


class VecDiscount(VecRewardRate):
    """Discounting per unit of time, for algorithms that know only one factor `gamma` for every step.

    A step is reported as an episode's last with just the chance that makes up the difference, though the machine
    runs on. With `centred`, each step also earns the going rate on the weight that it uses up. That adds one
    constant to all values, and so takes the noise out of those ends. With `replayed`, the rate stays that of the first
    steps: old steps would otherwise look better than new ones.
    """

    def __init__(self, venv: VecEnv, discount: float, gamma: float, centred: bool, seed: int, replayed: bool) -> None:
        super().__init__(venv)
        self._discount, self._gamma, self._centred = discount, gamma, centred
        self._left = CALIBRATION_STEPS if replayed else np.inf
        self._chance = np.random.default_rng([seed, 3])

    def _corrected(
        self, cost: np.ndarray, duration: np.ndarray, done: np.ndarray, infos: list[Info]
    ) -> tuple[np.ndarray, np.ndarray]:
        factor = self._discount**duration
        stopped = self._chance.random(self.num_envs) * self._gamma > factor
        for index in np.flatnonzero(stopped):
            infos[index]["TimeLimit.truncated"] = False
        if self._centred and self._left > 0:
            self._left -= self.num_envs
            self._estimate.update(cost.sum(), (1 - factor).sum(), self.num_envs)
        return self.rate * (1 - factor) - cost, done | stopped


@dataclass
class RewardScale:
    """The factor that brings rewards to a root mean square of `size`. After the first steps it is fixed."""

    size: float
    factor: float = 1.0
    squares: float = 0.0
    count: int = 0
    applied: bool = True
    """Whether the environment applies it. A loaded agent is given a plain one, and then applies it itself."""

    def __getstate__(self) -> Parameters:
        return vars(self) | {"applied": False}

    def learn_from(self, rewards: np.ndarray) -> None:
        if self.count < CALIBRATION_STEPS or not self.squares:
            self.squares += float(np.square(rewards, dtype=float).sum())
            self.count += len(rewards)
            self.factor = self.size / ((self.squares / self.count) ** 0.5 or 1)


class VecRewardScale(_RewardWrapper):
    def __init__(self, venv: VecEnv, scale: RewardScale) -> None:
        super().__init__(venv)
        self.scale = scale

    def reset(self) -> Observation:
        agent = calling_agent()
        if agent is not None and any(layer is self for layer in wrappers(agent.env)):  # it may be a loaded one
            for holder in (getattr(agent.policy, "tuning", None), getattr(agent, "replay_buffer", None)):
                if held := getattr(holder, "scale", None):
                    held.applied = True
        return self.venv.reset()

    def step_wait(self) -> Step:
        observations, rewards, done, infos = self.venv.step_wait()
        self.scale.learn_from(rewards)
        return observations, self._paid(rewards * self.scale.factor), done, infos


def calling_agent() -> Trained:
    """The algorithm whose method led here, if any. Its buffer and its environment have no link to it."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if isinstance(caller := frame.f_locals.get("self"), BaseAlgorithm):
            return caller
    return None
