"""An id, a model or an environment with its wrappers as a Stable-Baselines3 VecEnv."""

import copy
import time
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import iterate
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from maint_envs.agents.first_steps import first_steps
from maint_envs.agents.rewards import Step, VecRewardRate
from maint_envs.catalog import resolve
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.types import Env, Info, Observation, Parameters
from maint_envs.envs.base import OnModel
from maint_envs.envs.holding import HoldingVectorEnv
from maint_envs.envs.reward_rate import RewardRate, VectorRewardRate, step_amounts
from maint_envs.envs.stack import Layer, bases, is_environment, masks_of, normalisers, pack, unpack, wrappers
from maint_envs.envs.vector import MaintenanceVectorEnv
from maint_envs.envs.wrapper_kinds import Kind, kind_of


class NativeVecEnv(VecEnv):
    def __init__(self, vector: Layer) -> None:
        self.vector = vector
        super().__init__(vector.num_envs, vector.single_observation_space, vector.single_action_space)
        self._returns, self._lengths = np.zeros(self.num_envs), np.zeros(self.num_envs, int)
        self._began = time.time()

    def reset(self) -> np.ndarray:
        observations = self.vector.reset(seed=self._seeds[0], options=self._options[0] or None)[0]
        self._reset_seeds()
        self._reset_options()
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
            for index in np.flatnonzero(done):
                self._end_episode(index, infos[index], observations[index], not terminated[index])
            observations = self.vector.reset(options={"reset_mask": done})[0]
        return observations, rewards.astype(np.float32), done, infos

    def _end_episode(self, index: int | np.integer, info: Info, last: Observation, cut_off: bool) -> None:
        episode = {
            "r": self._returns.item(index),
            "l": self._lengths.item(index),
            "t": round(time.time() - self._began, 6),
        }
        info |= {"terminal_observation": last, "TimeLimit.truncated": cut_off, "episode": episode}
        self._returns[index] = self._lengths[index] = 0

    def action_masks(self) -> np.ndarray:
        return masks_of(self.vector)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        owner = self if attr_name == "action_masks" else self.vector
        return [resolve(owner) if attr_name in ("model", "stepped_model") else getattr(owner, attr_name)] * len(
            list(self._get_indices(indices))
        )

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        if len(set(self._get_indices(indices))) < self.num_envs:
            raise ValueError("indices: the copies of a native vector environment share their attributes")
        setattr(self.vector, attr_name, value)

    def env_method(
        self, method_name: str, *method_args: Any, indices: VecEnvIndices = None, **method_kwargs: Any
    ) -> list[Any]:
        if method_name not in ("action_masks", "render"):
            raise AttributeError(f"method_name must be 'action_masks' or 'render', not {method_name!r}")
        results = self.action_masks() if method_name == "action_masks" else self.vector.render()
        return [None if results is None else results[index] for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """It reports episodes as a Monitor does, and says so, lest `evaluate_policy` sum corrected rewards."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def get_images(self) -> list[Any]:
        return self.env_method("render")

    def close(self) -> None:
        self.vector.close()


class GymnasiumVecEnv(NativeVecEnv):
    """Any Gymnasium vector environment, with its wrappers.

    One that resets on the step after an episode's end gives that step no cost and no duration. It is passed on as
    the episode's last, which changes no return.
    """

    def __init__(self, vector: Layer) -> None:
        super().__init__(vector)
        self._mode = vector.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
        self._ending, self._before = np.zeros((2, self.num_envs), bool), list[Observation]()

    def reset(self) -> np.ndarray:
        self._ending[:] = False
        return super().reset()

    def step_wait(self) -> Step:
        seen, rewards, *ending, info = self.vector.step(self._actions)
        (terminated, truncated), last = (
            np.array(ending),
            list(iterate(self.vector.observation_space, copy.deepcopy(seen))),
        )
        costs, durations = (step_amounts(info, name, self.num_envs) for name in ("cost", "duration"))
        if self._mode == AutoresetMode.NEXT_STEP:
            (terminated, truncated), self._ending = self._ending, np.array(ending)
            last, self._before = self._before, last
        elif self._mode == AutoresetMode.SAME_STEP:
            last = info.get("final_obs", []) if isinstance(info, dict) else [each.get("final_obs") for each in info]
        infos: list[Info] = [{"cost": cost, "duration": time} for cost, time in zip(costs, durations, strict=True)]
        self._returns -= costs
        self._lengths += 1
        for index in np.flatnonzero(done := terminated | truncated):
            self._end_episode(index, infos[index], last[index], not terminated[index])
        if self._mode == AutoresetMode.DISABLED and done.any():
            seen = self.vector.reset(options={"reset_mask": done})[0]
        return seen, np.asarray(rewards, np.float32), done, infos


def make_vec_env(
    env: EnvLike, n_envs: int | None = None, seed: int | None = None, *, num_envs: int | None = None,
    reward_rate: bool = False, render_mode: str | None = None, max_episode_steps: int | None = None,
    **parameters: object,
) -> VecEnv:  # fmt: skip
    """A VecEnv of `n_envs` copies of an id, a model file, a model or an environment, with that one's wrappers.

    By default there is one copy, or as many as a vector environment has. `num_envs` is Gymnasium's name for `n_envs`.
    With `reward_rate`, the result is wrapped in VecRewardRate. Other arguments are the model's parameters.
    """
    model, copies = resolve(env, **parameters), (n_envs if num_envs is None else num_envs)
    copies = getattr(env, "num_envs", 1) if copies is None else copies
    if has_own_wrappers(env):
        if parameters or render_mode or max_episode_steps:
            raise ValueError("env has wrappers, so it is used as it is; give its parameters where it is made")
        venv = _with_wrappers(env, model, copies, seed or 0)
    else:
        limit = max_episode_steps or _step_limit(env)
        options: Parameters = {"autoreset_mode": "Disabled", "render_mode": render_mode, "max_episode_steps": limit}
        venv = NativeVecEnv(MaintenanceVectorEnv(model, copies, **options))
    if seed is not None:
        venv.seed(seed)
    return VecRewardRate(venv) if reward_rate else venv


def held_vec_env(env: EnvLike, n_envs: int, seed: int, hold: int) -> VecEnv:
    model = resolve(env)
    venv = NativeVecEnv(HoldingVectorEnv(model, n_envs, hold, first_steps(model).excess, _step_limit(env)))
    venv.seed(seed)
    return venv


def has_own_wrappers(env: Layer) -> bool:
    """Whether anything is around the model that the native vector environment would not supply."""
    if not is_environment(env):
        return False
    if not all(isinstance(base, OnModel) for base in bases(env)):
        return True
    supplied = (gym.wrappers.TimeLimit, RewardRate, VectorRewardRate, VecRewardRate)
    return any(kind_of(layer) != Kind.CHECKS and type(layer) not in supplied for layer in wrappers(env))


def _step_limit(env: Layer) -> int | None:
    layers = [*wrappers(env), bases(env)[0]] if is_environment(env) else []
    limits = (vars(layer).get(name) for layer in layers for name in ("_max_episode_steps", "max_episode_steps"))
    return min(filter(None, limits), default=None)


def _with_wrappers(env: Layer, model: Model, copies: int, seed: int) -> VecEnv:
    if not isinstance(env, gym.Env):
        if copies != env.num_envs:
            raise ValueError(f"n_envs is {copies}, but env has {env.num_envs} copies inside its wrappers; leave it out")
        return env if isinstance(env, VecEnv) else GymnasiumVecEnv(env)
    # The environment itself is the first copy, so its monitors record and its normaliser learns, for all the copies.
    packed = pack(env, model, {Kind.RECORDS, Kind.CHECKS}) if copies > 1 else b""
    envs = [env, *(unpack(packed, model, seed * copies + k) for k in range(1, copies))]
    for each in envs[1:]:
        for own, shared in zip(normalisers(wrappers(each)), normalisers(wrappers(env)), strict=True):
            own.obs_rms = shared.obs_rms
    return DummyVecEnv([partial(_monitored, each) for each in envs])


def _monitored(env: Env) -> Env:
    return env if any(isinstance(layer, Monitor) for layer in wrappers(env)) else Monitor(env)
