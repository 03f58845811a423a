"""The wrappers around an environment, in this process or in workers, and copies of the whole stack.

A copy has wrappers as they are now, statistics included, around fresh environments in this process. It writes no
files, and nothing done to it reaches the original.
"""

import inspect
import io
import pickle
import pkgutil
import random
from collections.abc import Collection, Iterable
from functools import partial
from typing import Any, TypeAlias

import cloudpickle
import gymnasium as gym
import numpy as np

from maint_envs.core.model import Model
from maint_envs.core.types import Env, Parameters, Space
from maint_envs.envs.base import ENV_ARGUMENTS, OnModel
from maint_envs.envs.wrapper_kinds import PASSED_OVER, Kind, kind_of

Layer: TypeAlias = Any
"""A wrapper or an environment: single, vector or a Stable-Baselines3 VecEnv."""
_VEC_ENVS = "stable_baselines3.common.vec_env"


def inner(layer: Layer) -> Layer | None:
    """What a wrapper wraps; None for anything else."""
    if isinstance(layer, gym.Wrapper | gym.vector.VectorWrapper):
        return layer.env
    return vars(layer).get("venv") if hasattr(layer, "step_wait") else None


def _is_remote(layer: Layer) -> bool:
    return isinstance(layer, gym.vector.AsyncVectorEnv) or "remotes" in vars(layer)


def _members(layer: Layer) -> list[Layer]:
    """The environments inside something that is no wrapper."""
    own = vars(layer)
    return [own["vector"]] if "vector" in own else list(own.get("envs", ()))


def chains(env: Layer) -> list[list[Layer]]:
    """The wrappers around each innermost environment, outermost first. Workers are not entered."""
    if (wrapped := inner(env)) is not None:
        return [[env, *chain] for chain in chains(wrapped)]
    return [chain for member in _members(env) for chain in chains(member)] or [[]]


def wrappers(env: Layer) -> list[Layer]:
    """Those around the first copy."""
    if (wrapped := inner(env)) is not None:
        return [env, *wrappers(wrapped)]
    return next(map(wrappers, _members(env)), [])


def bases(env: Layer) -> list[Layer]:
    """The innermost environments in this process, or the vector environment that holds the workers."""
    if (wrapped := inner(env)) is not None:
        return bases(wrapped)
    return [base for member in _members(env) for base in bases(member)] or [env]


def names_of(layers: Iterable[Layer]) -> str:
    return ", ".join(dict.fromkeys(type(layer).__name__ for layer in layers))


def spaces_around(layer: Layer) -> tuple[Space, Space]:
    """What one copy shows and takes."""
    if isinstance(layer, gym.vector.VectorEnv):
        return layer.single_observation_space, layer.single_action_space
    return layer.observation_space, layer.action_space


def is_environment(env: object) -> bool:
    return isinstance(env, gym.Env | gym.vector.VectorEnv) or hasattr(env, "step_wait")


def seen_whole(env: Layer, model: Model) -> Layer:
    """The environment itself or, if it has workers, a copy in which their wrappers can be seen."""
    if any(map(_is_remote, bases(env))):
        env = copy_of(env, model, {Kind.CHECKS, Kind.RECORDS})
    if strange := [base for base in bases(env) if not isinstance(base, OnModel) and hasattr(base, "num_envs")]:
        raise ValueError(f"env is a {names_of(strange)}, whose wrappers cannot be seen; pass one of its environments")
    kinds = {names_of(each for each in chain if kind_of(each) not in PASSED_OVER) for chain in chains(env)}
    if len(kinds) > 1:
        raise ValueError(f"env has copies with different wrappers ({' and '.join(sorted(kinds))}); pass one of them")
    return env


def copy_of(env: Layer, model: Model, dropped: Collection[Kind | type], seed: int = 0) -> Layer:
    """Around `model`, and without the wrappers whose kind or class is among the `dropped`."""
    return unpack(pack(env, model, dropped), model, seed)


def pack(env: Layer, model: Model, dropped: Collection[Kind | type]) -> bytes:
    packer = _Packer(file := io.BytesIO(), model, dropped)
    try:
        packer.dump(env)
    except (TypeError, pickle.PicklingError, RecursionError) as error:
        kept = [layer for layer in wrappers(env) if not packer.drops(layer)]
        raise ValueError(
            f"env is wrapped in {names_of(kept)}, which cannot be copied to be run apart ({error})"
        ) from None
    return file.getvalue()


def unpack(packed: bytes, model: Model, seed: int = 0) -> Layer:
    return _Unpacker(io.BytesIO(packed), model, seed).load()


def pack_from_inside(base: OnModel, dropped: Collection[Kind]) -> bytes | str:
    """The stack around an environment, or why there is none; an error would end the worker.

    An environment has no link to its wrappers, but the worker's loop, which led to this call, holds the outermost.
    """
    frame, holders = inspect.currentframe(), list[Layer]([base])
    while frame := frame and frame.f_back:
        holders += [
            each for each in frame.f_locals.values() if isinstance(each, gym.Wrapper) and each.unwrapped is base
        ]
    env = max(holders, key=lambda each: len(wrappers(each)))
    for without in (dropped, {*dropped, Kind.REWARDS}):
        try:
            return pack(env, base.model, without)
        except ValueError as error:
            fault = str(error)
    return fault


class _Packer(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, model: Model, dropped: Collection[Kind | type]) -> None:
        super().__init__(file)
        self._model, self._dropped = model, dropped

    def drops(self, layer: Layer) -> bool:
        return type(layer) in self._dropped or kind_of(layer) in self._dropped

    def persistent_id(self, thing: object) -> str | None:
        if isinstance(thing, np.random.Generator | np.random.RandomState | random.Random):
            return type(thing).__name__  # each copy gets draws of its own
        return "model" if type(thing) is type(self._model) and thing == self._model else None

    def reducer_override(self, thing: Layer) -> object:
        if isinstance(thing, type) or not is_environment(thing):
            return super().reducer_override(thing)
        if (wrapped := inner(thing)) is not None:
            if self.drops(thing):
                return _same, (wrapped,)
            # Past __getstate__, in which VecNormalize leaves its environment behind.
            state = vars(thing) | {"class_attributes": {}} if "class_attributes" in vars(thing) else vars(thing)
            return object.__new__, (type(thing),), state, None, None, _set_attributes
        if isinstance(thing, OnModel):
            settings = {name: vars(thing)[name] for name in ENV_ARGUMENTS if name in vars(thing)}
            return _fresh, (type(thing), self._model, settings)
        if not (_is_remote(thing) or "envs" in vars(thing)):
            return super().reducer_override(thing)
        return _gathered, (
            self._from_workers(thing) if _is_remote(thing) else thing.envs,
            getattr(thing, "autoreset_mode", None),
        )

    def _from_workers(self, envs: Layer) -> list[Layer]:
        if envs.closed:
            raise ValueError("env is closed, so the wrappers in its workers cannot be seen")
        call = envs.call if hasattr(envs, "call") else envs.env_method
        packs = call("packed_wrappers", {each for each in self._dropped if isinstance(each, Kind)})
        for fault in (each for each in packs if isinstance(each, str)):
            raise ValueError(fault)
        return [unpack(packed, self._model) for packed in packs]


class _Unpacker(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, model: Model, seed: int) -> None:
        super().__init__(file)
        self._model, self._seeds = model, np.random.default_rng([seed, 2])

    def persistent_load(self, name: str) -> object:
        if name == "model":
            return self._model
        make = {"Generator": np.random.default_rng, "RandomState": np.random.RandomState}.get(name, random.Random)
        return make(int(self._seeds.integers(2**32)))


def _same(layer: Layer) -> Layer:
    return layer


def _set_attributes(layer: Layer, attributes: Parameters) -> None:
    layer.__dict__.update(attributes)
    if "class_attributes" in attributes:  # a VecEnvWrapper's copy of its class, which cannot be pickled
        layer.class_attributes = dict(inspect.getmembers(type(layer)))


def _fresh(kind: type, model: Model, settings: Parameters) -> Layer:
    return kind(model, **settings)


def _gathered(envs: list[Env], autoreset_mode: gym.vector.AutoresetMode | None) -> Layer:
    makers = [partial(_same, env) for env in envs]
    if autoreset_mode is None:
        return pkgutil.resolve_name(f"{_VEC_ENVS}:DummyVecEnv")(makers)
    return gym.vector.SyncVectorEnv(makers, autoreset_mode=autoreset_mode)


def freeze(layer: Layer) -> None:
    """Stop a copy of a normaliser from learning."""
    if kind_of(layer) == Kind.NORMALISES:
        setattr(layer, "training" if "training" in vars(layer) else "update_running_mean", False)


def masks_of(env: Layer) -> np.ndarray:
    """[copy, action], from the outermost layer that supplies masks."""
    if isinstance(env, gym.Env):
        return np.array([env.get_wrapper_attr("action_masks")()])
    if not isinstance(env, gym.vector.VectorEnv):
        return np.array(env.env_method("action_masks"))
    if hasattr(env, "action_masks"):
        return env.action_masks()
    return masks_of(inner(env)) if inner(env) is not None else np.array(env.call("action_masks"))  # type: ignore[attr-defined]


def normalisers(layers: list[Layer]) -> list[Layer]:
    return [layer for layer in layers if kind_of(layer) == Kind.NORMALISES]
