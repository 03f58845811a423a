"""`make_vec_env`: an id, a model or an environment with its wrappers as a Stable-Baselines3 VecEnv."""

import copy
from dataclasses import replace
from functools import partial

import gymnasium as gym
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from maint_envs.agents.first_steps import first_steps
from maint_envs.agents.rewards import VecRewardRate
from maint_envs.agents.vec_env import GymnasiumVecEnv, NativeVecEnv
from maint_envs.catalog import resolve
from maint_envs.core.model import EnvLike, Model
from maint_envs.envs.action_repeat import ActionRepeatVectorEnv
from maint_envs.envs.arguments import split_off_reward
from maint_envs.envs.vector import MaintenanceVectorEnv
from maint_envs.envs.wrappers.copying import unpack
from maint_envs.envs.wrappers.kinds import ONLY_WATCH
from maint_envs.envs.wrappers.layers import Layer, normalisers, wrappers
from maint_envs.envs.wrappers.native import NativeSettings, native_settings
from maint_envs.envs.wrappers.stack import Stack
from maint_envs.types import Env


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
    """Without its reward rate."""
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
    """It goes on from the estimate of the user's own wrapper, if there was one."""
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
