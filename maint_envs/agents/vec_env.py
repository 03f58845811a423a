"""The native vector environment as a Stable-Baselines3 VecEnv, and the rate-corrected reward for any VecEnv."""

import time
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from maint_envs.catalog import resolve
from maint_envs.core.model import EnvLike
from maint_envs.core.types import Info, Observation
from maint_envs.envs.reward_rate import MEMORY, RateEstimate, is_long_run
from maint_envs.envs.vector import MaintenanceVectorEnv

Step = tuple[Observation, np.ndarray, np.ndarray, list[Info]]


class NativeVecEnv(VecEnv):
    def __init__(self, vector: MaintenanceVectorEnv) -> None:
        self.vector = vector
        super().__init__(vector.num_envs, vector.single_observation_space, vector.single_action_space)
        self._returns, self._lengths = np.zeros(self.num_envs), np.zeros(self.num_envs, int)
        self._began = time.time()

    def reset(self) -> np.ndarray:
        observations = self.vector.reset(seed=self._seeds[0])[0]
        self._reset_seeds()
        self._returns[:], self._lengths[:] = 0, 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> Step:
        observations, rewards, terminated, truncated, info = self.vector.step(self._actions)
        self._returns += rewards
        self._lengths += 1
        infos: list[Info] = [
            {"cost": cost, "duration": duration, "TimeLimit.truncated": False}
            for cost, duration in zip(info["cost"].tolist(), info["duration"].tolist(), strict=True)
        ]
        done = terminated | truncated
        if done.any():
            ended, seconds = np.flatnonzero(done), round(time.time() - self._began, 6)
            columns = ended, ~terminated[ended], self._returns[ended], self._lengths[ended]
            for index, cut_off, total, length, last in zip(
                *(c.tolist() for c in columns), observations[ended], strict=True
            ):
                infos[index] |= {
                    "terminal_observation": last,
                    "TimeLimit.truncated": cut_off,
                    "episode": {"r": total, "l": length, "t": seconds},
                }
            self._returns[ended], self._lengths[ended] = 0, 0
            observations = self.vector.reset(options={"reset_mask": done})[0]
        return observations, rewards.astype(np.float32), done, infos

    def action_masks(self) -> np.ndarray:
        return self.vector.action_masks()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.vector, attr_name)] * len(list(self._get_indices(indices)))

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        if len(set(self._get_indices(indices))) < self.num_envs:
            raise ValueError("indices: the copies of a native vector environment share their attributes")
        setattr(self.vector, attr_name, value)

    def env_method(
        self, method_name: str, *method_args: Any, indices: VecEnvIndices = None, **method_kwargs: Any
    ) -> list[Any]:
        if method_name not in ("action_masks", "render"):
            raise AttributeError(f"method_name must be 'action_masks' or 'render', not {method_name!r}")
        results = getattr(self.vector, method_name)(*method_args, **method_kwargs)
        return [None if results is None else results[index] for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> list[Any]:
        return self.env_method("render")

    def close(self) -> None:
        self.vector.close()


class VecRewardRate(VecEnvWrapper):
    """The reward -(cost - rate * duration), with one estimate of the rate for all copies."""

    def __init__(self, venv: VecEnv, memory: float = MEMORY) -> None:
        super().__init__(venv)
        self._estimate = RateEstimate(memory)
        self._long_run = is_long_run(venv)

    @property
    def rate(self) -> float:
        return self._estimate.rate

    def reset(self) -> Observation:
        return self.venv.reset()

    def step_wait(self) -> Step:
        observations, rewards, done, infos = self.venv.step_wait()
        if self._long_run:
            cost, duration = (np.array([info[name] for info in infos]) for name in ("cost", "duration"))
            rate = self._estimate.update(cost.sum(), duration.sum(), self.num_envs)
            rewards = (rate * duration - cost).astype(np.float32)
        return observations, rewards, done, infos


class VecRewardScale(VecEnvWrapper):
    """Scales rewards to a root mean square of `size`. The factor is then fixed, so that replayed rewards agree."""

    CALIBRATION_STEPS = 10_000

    def __init__(self, venv: VecEnv, size: float) -> None:
        super().__init__(venv)
        self.size, self.factor, self._squares, self._count = size, 1.0, 0.0, 0

    def reset(self) -> Observation:
        return self.venv.reset()

    def step_wait(self) -> Step:
        observations, rewards, done, infos = self.venv.step_wait()
        if self._count < self.CALIBRATION_STEPS or not self._squares:
            self._squares += float(np.square(rewards, dtype=float).sum())
            self._count += self.num_envs
            self.factor = self.size / ((self._squares / self._count) ** 0.5 or 1)
        return observations, rewards * self.factor, done, infos


def make_vec_env(
    env: EnvLike, n_envs: int = 1, seed: int | None = None, *, num_envs: int | None = None, reward_rate: bool = False,
    render_mode: str | None = None, **parameters: object,
) -> VecEnv:  # fmt: skip
    """A VecEnv of `n_envs` copies of an id, a model file, a model or an environment's model.

    `num_envs` is Gymnasium's name for `n_envs`. With `reward_rate`, the result is wrapped in VecRewardRate.
    Other arguments are the model's parameters.
    """
    model, copies = resolve(env, **parameters), n_envs if num_envs is None else num_envs
    venv = NativeVecEnv(MaintenanceVectorEnv(model, copies, autoreset_mode="Disabled", render_mode=render_mode))
    if seed is not None:
        venv.seed(seed)
    return VecRewardRate(venv) if reward_rate else venv
