"""Environments as Stable-Baselines3 VecEnvs, and `make_vec_env`."""

import copy
import time
from dataclasses import replace
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import iterate
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from maint_envs.agents.first_steps import first_steps
from maint_envs.agents.rewards import Step, VecRewardRate
from maint_envs.catalog import resolve
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.types import Env, Info, Observation
from maint_envs.envs.action_repeat import ActionRepeatVectorEnv
from maint_envs.envs.base import split_off_reward
from maint_envs.envs.reward_rate import step_amounts
from maint_envs.envs.stack import NativeSettings, Stack, native_settings, unpack
from maint_envs.envs.vector import MaintenanceVectorEnv
from maint_envs.envs.wrappers import ONLY_WATCH, Layer, masks_of, normalisers, wrappers

# Gymnasium vector environments as Stable-Baselines3 VecEnvs.


_REPORTED_OTHERWISE = ("cost", "duration", "action_mask", "episode", "final_obs", "final_info")


class NativeVecEnv(VecEnv):
    """The package's own vector environment, which must be made without autoreset."""

    def __init__(self, vector: Layer) -> None:
        self.vector = vector
        super().__init__(vector.num_envs, vector.single_observation_space, vector.single_action_space)
        self._returns = np.zeros(self.num_envs)
        self._lengths = np.zeros(self.num_envs, int)
        self._began = time.time()

    def reset(self) -> np.ndarray:
        if all(data_equivalence(options, self._options[0]) for options in self._options):
            observations = self.vector.reset(seed=self._seeds[0], options=self._options[0] or None)[0]
        else:
            observations = self._reset_one_by_one()
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = 0
        self._lengths[:] = 0
        return observations

    def _reset_one_by_one(self) -> np.ndarray:
        observations = self.vector.reset(seed=self._seeds[0])[0]
        for index, options in enumerate(self._options):
            if options:
                is_this_copy = np.arange(self.num_envs) == index
                observations = self.vector.reset(options={**options, "reset_mask": is_this_copy})[0]
        return observations

    def set_options(self, options: list[Info] | Info | None = None) -> None:
        if isinstance(options, list) and len(options) != self.num_envs:
            raise ValueError(f"options must be one dict, or one for each of the {self.num_envs} copies")
        super().set_options(options)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> Step:
        observations, rewards, terminated, truncated, info = self.vector.step(self._actions)
        self._returns -= info["cost"]
        self._lengths += 1
        infos: list[Info] = [
            {"cost": cost, "duration": duration, "TimeLimit.truncated": False}
            for cost, duration in zip(info["cost"].tolist(), info["duration"].tolist(), strict=True)
        ]
        done = terminated | truncated
        if done.any():
            for index in np.flatnonzero(done):
                infos[index] |= self._end_episode(index, observations[index], not terminated[index])
            observations = self.vector.reset(options={"reset_mask": done})[0]
        return observations, rewards.astype(np.float32), done, infos

    def _end_episode(self, index: int | np.integer, last: Observation, is_truncated: bool) -> Info:
        """Return what the info of an episode's last step adds."""
        episode = {
            "r": self._returns.item(index),
            "l": self._lengths.item(index),
            "t": round(time.time() - self._began, 6),
        }
        self._returns[index] = 0
        self._lengths[index] = 0
        return {"terminal_observation": last, "TimeLimit.truncated": is_truncated, "episode": episode}

    def action_masks(self) -> np.ndarray:
        return masks_of(self.vector)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        value: object
        if attr_name in ("model", "stepped_model"):
            value = resolve(self.vector)
        elif attr_name == "action_masks":
            value = self.action_masks
        else:
            value = getattr(self.vector, attr_name)
        return [value for _ in self._get_indices(indices)]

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
        """Say that it is a Monitor, as it reports episodes like one, lest `evaluate_policy` sum corrected rewards."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def get_images(self) -> list[Any]:
        return self.env_method("render")

    def close(self) -> None:
        self.vector.close()


class GymnasiumVecEnv(NativeVecEnv):
    """Adapts any Gymnasium vector environment, with its wrappers.

    One that resets on the step after an episode's end gives that step no cost and no duration. It is passed on as
    the episode's last, which changes no return.
    """

    def __init__(self, vector: Layer) -> None:
        super().__init__(vector)
        self._mode = vector.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
        self._ending = np.zeros((2, self.num_envs), bool)  # terminated and truncated, from the step before
        self._before: list[Observation] = []

    def reset(self) -> np.ndarray:
        self._ending[:] = False
        return super().reset()

    def _reset_one_by_one(self) -> np.ndarray:
        raise ValueError("options must be the same for all copies of a Gymnasium vector environment with wrappers")

    def step_wait(self) -> Step:
        observations, rewards, terminated, truncated, info = self.vector.step(self._actions)
        last = list(iterate(self.vector.observation_space, copy.deepcopy(observations)))
        if self._mode == AutoresetMode.NEXT_STEP:
            ending = np.array([terminated, truncated])
            terminated, truncated = self._ending
            self._ending = ending
            present = last
            last = self._before
            self._before = present
        elif self._mode == AutoresetMode.SAME_STEP:
            last = info.get("final_obs", []) if isinstance(info, dict) else [each.get("final_obs") for each in info]

        costs = step_amounts(info, "cost", self.num_envs)
        durations = step_amounts(info, "duration", self.num_envs)
        infos = [
            {**_added_by_wrappers(info, index), "cost": costs[index], "duration": durations[index]}
            for index in range(self.num_envs)
        ]
        self._returns -= costs
        self._lengths += 1
        done = terminated | truncated
        for index in np.flatnonzero(done).tolist():
            infos[index] |= self._end_episode(index, last[index], not terminated[index])
        if self._mode == AutoresetMode.DISABLED and done.any():
            observations = self.vector.reset(options={"reset_mask": done})[0]
        return observations, np.asarray(rewards, np.float32), done, infos


def _added_by_wrappers(info: Info | list[Info], index: int) -> Info:
    """Return one copy's entries of a vector environment's info, without those that a VecEnv reports in its own way."""
    own = info[index] if isinstance(info, list) else _of_one_copy(info, index)
    own = {**own, **own.get("final_info", {})}
    return {key: value for key, value in own.items() if key not in _REPORTED_OTHERWISE}


def _of_one_copy(info: Info, index: int) -> Info:
    own = {}
    for key, value in info.items():
        is_present = info.get(f"_{key}")
        if key.startswith("_") or (is_present is not None and not is_present[index]):
            continue
        if isinstance(value, dict):
            own[key] = _of_one_copy(value, index)
        else:
            own[key] = value[index] if np.ndim(value) else value
    return own


# `make_vec_env`: an id, a model or an environment with its wrappers as a Stable-Baselines3 VecEnv.


def make_vec_env(
    env: EnvLike,
    n_envs: int | None = None,
    seed: int | None = None,
    *,
    reward_rate: bool = False,
    render_mode: str | None = None,
    max_episode_steps: int | None = None,
    **arguments: object,
) -> VecEnv:
    """Make a Stable-Baselines3 VecEnv that keeps the wrappers of whatever it is given.

    Without wrappers, or with only a time limit and the reward rate, one compiled call steps all the copies. A single
    environment with other wrappers is the first copy, and the rest are copies of it that share its normaliser. A vector
    environment with other wrappers is used as it is.

    Args:
        env: an environment, an id, a model file or a model.
        n_envs: the number of copies; by default 1, or as many as a vector environment has.
        seed: that of the first `reset`; by default none.
        reward_rate: whether to wrap the result in `VecRewardRate`, which gives the reward that the tuned agents learn
            from; False by default.
        render_mode: "ansi" or "rgb_array"; by default that of `env`.
        max_episode_steps: the steps after which an episode is truncated; by default as in `env`.
        **arguments: changes to the model's parameters, and `reward`, which is "rate" or "cost" as in `gym.make`.

    Returns:
        The VecEnv. It supplies `terminal_observation`, episode statistics and `action_masks`.

    Raises:
        ValueError: if a wrapper cannot be copied, or arguments are given for an environment that is used as it is.

    Example:
        >>> envs = make_vec_env("BufferedUnit", n_envs=4, seed=0, capacity=5)
        >>> envs.reset().shape
        (4, 4)
    """
    reward, parameters = split_off_reward(arguments)
    model = resolve(env, **parameters)
    copies = getattr(env, "num_envs", 1) if n_envs is None else n_envs

    native = native_settings(env)
    if native is None:
        if arguments or render_mode or max_episode_steps:
            raise ValueError("env has wrappers, so it is used as it is; give its parameters where it is made")
        venv = _with_wrappers(env, model, copies, seed or 0)
    else:
        native = replace(
            native,
            render_mode=render_mode or native.render_mode,
            step_limit=max_episode_steps or native.step_limit,
            reward=reward if "reward" in arguments else native.reward,
        )
        venv = native_vec_env(model, copies, native)
    if seed is not None:
        venv.seed(seed)

    if native is not None and native.reward_rate is not None:
        return with_reward_rate_of(venv, native)
    return VecRewardRate(venv) if reward_rate else venv


def native_vec_env(model: Model, copies: int, native: NativeSettings, action_repeat: int = 1) -> VecEnv:
    """Return the native VecEnv, without its reward rate."""
    if action_repeat > 1:
        typical_excess = first_steps(model).excess
        return NativeVecEnv(ActionRepeatVectorEnv(model, copies, action_repeat, typical_excess, native.step_limit))
    vector = MaintenanceVectorEnv(
        model,
        copies,
        autoreset_mode="Disabled",
        render_mode=native.render_mode,
        max_episode_steps=native.step_limit,
        reward=native.reward,
    )
    return NativeVecEnv(vector)


def with_reward_rate_of(venv: VecEnv, native: NativeSettings) -> VecRewardRate:
    """Add the reward rate, which goes on from the estimate of the user's own wrapper, if there was one."""
    wrapped = VecRewardRate(venv)
    if native.reward_rate is not None:
        wrapped._estimate = copy.copy(native.reward_rate)
    return wrapped


def _with_wrappers(env: Layer, model: Model, copies: int, seed: int) -> VecEnv:
    if not isinstance(env, gym.Env):
        if copies != env.num_envs:
            raise ValueError(f"n_envs is {copies}, but env has {env.num_envs} copies inside its wrappers; leave it out")
        return env if isinstance(env, VecEnv) else GymnasiumVecEnv(env)

    # The environment itself is the first copy, so its monitors record and its normaliser learns, for all the copies.
    envs = [env]
    packed = Stack(model, env).packed(ONLY_WATCH) if copies > 1 else b""
    for number in range(1, copies):
        envs.append(unpack(packed, model, seed * copies + number))
        for own, shared in zip(normalisers(wrappers(envs[-1])), normalisers(wrappers(env)), strict=True):
            own.obs_rms = shared.obs_rms
    return DummyVecEnv([partial(_monitored, each) for each in envs])


def _monitored(env: Env) -> Env:
    if any(isinstance(layer, Monitor) for layer in wrappers(env)):
        return env
    return Monitor(env)
