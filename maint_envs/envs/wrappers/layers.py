"""Walking through the wrappers of an environment, whether it is single, a Gymnasium vector or a VecEnv."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np

from maint_envs.envs.wrappers.kinds import Kind, kind_of
from maint_envs.types import Space

Layer: TypeAlias = Any
"""A wrapper or an environment: single, vector or a Stable-Baselines3 VecEnv."""


def is_environment(thing: object) -> bool:
    if isinstance(thing, type):
        return False
    return isinstance(thing, gym.Env | gym.vector.VectorEnv) or hasattr(type(thing), "step_wait")


def inner(layer: Layer) -> Layer | None:
    """What a wrapper wraps; None for anything else."""
    if isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper):
        return layer.env
    return vars(layer).get("venv")


def has_workers(layer: Layer) -> bool:
    """Whether its copies run in other processes."""
    return isinstance(layer, gym.vector.AsyncVectorEnv) or "remotes" in vars(layer)


def call_each(envs: Layer, method: str, *arguments: object) -> Sequence[Any]:
    """Call a method in each copy of a Gymnasium vector environment or a VecEnv, and return the results."""
    call = envs.call if hasattr(envs, "call") else envs.env_method
    return call(method, *arguments)


def _members(layer: Layer) -> list[Layer]:
    """The environments inside something that is no wrapper."""
    attributes = vars(layer)
    if "vector" in attributes:
        return [attributes["vector"]]
    return list(attributes.get("envs", ()))


def wrappers_by_copy(env: Layer) -> list[list[Layer]]:
    """The wrappers around each innermost environment, outermost first. Workers are not entered."""
    wrapped = inner(env)
    if wrapped is not None:
        return [[env, *layers] for layers in wrappers_by_copy(wrapped)]
    found = [layers for member in _members(env) for layers in wrappers_by_copy(member)]
    return found or [[]]


def wrappers(env: Layer) -> list[Layer]:
    """Those around the first copy, outermost first."""
    wrapped = inner(env)
    if wrapped is not None:
        return [env, *wrappers(wrapped)]
    members = _members(env)
    return wrappers(members[0]) if members else []


def innermost(env: Layer) -> list[Layer]:
    """The innermost environments in this process, or the vector environment that holds the workers."""
    wrapped = inner(env)
    if wrapped is not None:
        return innermost(wrapped)
    found = [base for member in _members(env) for base in innermost(member)]
    return found or [env]


def names_of(layers: Iterable[Layer]) -> str:
    return ", ".join(dict.fromkeys(type(layer).__name__ for layer in layers))


def spaces_around(layer: Layer) -> tuple[Space, Space]:
    """What one copy shows, and what it takes."""
    if isinstance(layer, gym.vector.VectorEnv):
        return layer.single_observation_space, layer.single_action_space
    return layer.observation_space, layer.action_space


def step_limit(env: Layer) -> int | None:
    """The steps after which the first copy's episodes are truncated, if there is such a limit."""
    limits = []
    for layer in [*wrappers(env), innermost(env)[0]]:
        limits += [vars(layer).get("_max_episode_steps"), vars(layer).get("max_episode_steps")]
    return min(filter(None, limits), default=None)


def normalisers(layers: list[Layer]) -> list[Layer]:
    return [layer for layer in layers if kind_of(layer) == Kind.NORMALISES]


def freeze_normalisers(env: Layer) -> None:
    """Stop those of a copy from learning."""
    for layers in wrappers_by_copy(env):
        for normaliser in normalisers(layers):
            switch = "training" if "training" in vars(normaliser) else "update_running_mean"
            setattr(normaliser, switch, False)


def masks_of(env: Layer) -> np.ndarray:
    """The masks of each copy, from the outermost layer that supplies any."""
    if isinstance(env, gym.Env):
        return np.array([env.get_wrapper_attr("action_masks")()])
    if not isinstance(env, gym.vector.VectorEnv):
        return np.array(env.env_method("action_masks"))
    if hasattr(env, "action_masks"):
        return env.action_masks()
    if isinstance(env, gym.vector.VectorWrapper):
        return masks_of(env.env)
    return np.array(env.call("action_masks"))  # type: ignore[attr-defined]
