"""Copies of an environment with all its wrappers, by way of pickling.

A copy has the wrappers as they are now, statistics included, around fresh environments in this process. Nothing that
is done to it reaches the original.
"""

import inspect
import io
import pickle
import pkgutil
import random
import re
from collections.abc import Collection
from functools import partial
from types import FunctionType

import gymnasium as gym
import numpy as np

from maint_envs import stored_names
from maint_envs.core.model import Model
from maint_envs.envs.base import ENV_ARGUMENTS, OnModel
from maint_envs.envs.wrappers.kinds import KINDS, ONLY_WATCH, Kind, kind_of
from maint_envs.envs.wrappers.layers import Layer, call_each, has_workers, inner, is_environment, names_of, wrappers
from maint_envs.envs.wrappers.references import by_value, references_of
from maint_envs.origins import is_users_own
from maint_envs.types import Env, Parameters

_OWN_ENVIRONMENT = "MaintenanceEnv"
_GENERATORS = {"Generator": np.random.default_rng, "RandomState": np.random.RandomState}


class UnseenWrappersError(ValueError):
    """An environment's workers have wrappers that matter, of which only the names can be had."""


def pack(env: Layer, model: Model, dropped: Collection[Kind]) -> bytes:
    """The environment without its model, and without the wrappers of the `dropped` kinds."""
    file = io.BytesIO()
    try:
        _Packer(file, model, dropped).dump(env)
    except (TypeError, pickle.PicklingError, RecursionError) as error:
        kept = [layer for layer in wrappers(env) if kind_of(layer) not in dropped]
        raise ValueError(
            f"env is wrapped in {names_of(kept)}, which cannot be copied to be run apart ({error})"
        ) from None
    return file.getvalue()


def unpack(packed: bytes, model: Model, seed: int = 0) -> Layer:
    """A new copy around `model`. The generators in its wrappers are seeded from `seed`."""
    return _Unpacker(io.BytesIO(packed), model, seed).load()


def names_in_workers(envs: Layer) -> list[list[str]]:
    """Return the names of each worker's wrappers, outermost first, and last that of its environment."""
    if envs.closed:
        raise ValueError("env is closed, so the wrappers in its workers cannot be seen")
    return [re.findall(r"<(\w+)(?=<| instance)", text) for text in call_each(envs, "__str__")]


class _Packer(stored_names.Pickler):
    def __init__(self, file: io.BytesIO, model: Model, dropped: Collection[Kind]) -> None:
        super().__init__(file)
        self._model = model
        self._dropped = dropped

    def persistent_id(self, thing: object) -> object:
        if isinstance(thing, np.random.Generator | np.random.RandomState | random.Random):
            return type(thing).__name__  # each copy gets draws of its own
        if type(thing) is type(self._model) and thing == self._model:
            return "model"
        return super().persistent_id(thing)

    def reducer_override(self, thing: Layer) -> object:
        if not is_environment(thing):
            return super().reducer_override(thing)
        if inner(thing) is not None:
            return self._reduce_wrapper(thing)
        if isinstance(thing, OnModel):
            settings = {name: vars(thing)[name] for name in ENV_ARGUMENTS if name in vars(thing)}
            return _fresh, (type(thing), self._model, settings, thing.reward_name)
        if has_workers(thing):
            return _gathered, (self._from_workers(thing), getattr(thing, "autoreset_mode", None))
        if "envs" in vars(thing):
            return _gathered, (thing.envs, getattr(thing, "autoreset_mode", None))
        return super().reducer_override(thing)

    def _reduce_wrapper(self, wrapper: Layer) -> object:
        if kind_of(wrapper) in self._dropped:
            return _same, (inner(wrapper),)
        # The attributes are taken past __getstate__, in which VecNormalize leaves its environment behind.
        attributes = {name: _tied_to_the_copy(value) for name, value in vars(wrapper).items()}
        if "class_attributes" in attributes:
            attributes["class_attributes"] = {}
        return object.__new__, (type(wrapper),), attributes, None, None, _set_attributes

    def _from_workers(self, envs: Layer) -> list[Layer]:
        """Return new environments like theirs. Of their wrappers, only a time limit can be made anew."""
        by_worker = names_in_workers(envs)
        harmless = {*self._dropped, *ONLY_WATCH, Kind.LIMITS}
        unseen = [name for names in by_worker for name in names[:-1] if KINDS.get(name) not in harmless]
        unseen += [names[-1] for names in by_worker if names[-1] != _OWN_ENVIRONMENT]
        if unseen:
            raise UnseenWrappersError(
                f"env has {', '.join(dict.fromkeys(unseen))} in its workers, where that cannot be seen or copied; pass "
                "a single environment with those wrappers, or a vector environment that runs in this process"
            )
        make = stored_names.definition_named(_OWN_ENVIRONMENT)
        copies = [make(self._model, reward=reward) for reward in envs.get_attr("reward_name")]
        if all("TimeLimit" in names for names in by_worker):
            return list(map(gym.wrappers.TimeLimit, copies, envs.get_attr("_max_episode_steps")))
        return copies


def _tied_to_the_copy(attribute: object) -> object:
    """A function that reads a global environment must read the copy of it, which it does only if pickled by value."""
    if isinstance(attribute, FunctionType) and is_users_own(attribute) and references_of(attribute).environments:
        return by_value(attribute)
    return attribute


class _Unpacker(stored_names.Unpickler):
    def __init__(self, file: io.BytesIO, model: Model, seed: int) -> None:
        super().__init__(file)
        self._model = model
        self._seeds = np.random.default_rng([seed, 2])

    def persistent_load(self, name: str | tuple[str, str]) -> object:
        if not isinstance(name, str):
            return super().persistent_load(name)
        if name == "model":
            return self._model
        make_generator = _GENERATORS.get(name, random.Random)
        return make_generator(int(self._seeds.integers(2**32)))


def _same(layer: Layer) -> Layer:
    return layer


def _set_attributes(layer: Layer, attributes: Parameters) -> None:
    layer.__dict__.update(attributes)
    if "class_attributes" in attributes:  # a VecEnvWrapper's copy of its class, which cannot be pickled
        layer.class_attributes = dict(inspect.getmembers(type(layer)))


def _fresh(env_class: type, model: Model, settings: Parameters, reward: str = "cost") -> Layer:
    """The files of earlier releases name no reward, and their environments paid minus the cost."""
    return env_class(model, reward=reward, **settings)


def _gathered(envs: list[Env], autoreset_mode: gym.vector.AutoresetMode | None) -> Layer:
    makers = [partial(_same, env) for env in envs]
    if autoreset_mode is None:
        return pkgutil.resolve_name("stable_baselines3.common.vec_env:DummyVecEnv")(makers)
    return gym.vector.SyncVectorEnv(makers, autoreset_mode=autoreset_mode)
