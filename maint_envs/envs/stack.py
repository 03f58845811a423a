"""A stack, which is the wrappers that a user has put around a model: how it is copied, stored and run natively.

Whatever takes an environment sees it through a `Stack`. It names the kinds of wrapper that it may pass over, and must
carry every other or refuse it. A wrapper that is not known is in none of those lists, so it is never dropped.
"""

import inspect
import io
import pickle
import pkgutil
import random
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, partial
from types import FunctionType
from typing import Any, Self

import gymnasium as gym
import numpy as np

from maint_envs.core.files import check_version
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.spaces import spaces_of
from maint_envs.core.types import Env, Parameters, Space
from maint_envs.core.user_code import is_users_own
from maint_envs.envs.base import ENV_ARGUMENTS, OnModel
from maint_envs.envs.references import by_value, references_of
from maint_envs.envs.wrappers import (
    KINDS,
    ONLY_WATCH,
    PASSED_OVER,
    Kind,
    Layer,
    call_each,
    has_workers,
    inner,
    innermost,
    is_environment,
    kind_of,
    names_of,
    spaces_around,
    step_limit,
    wrappers,
    wrappers_by_copy,
)
from maint_envs.stored_names import Pickler, Unpickler, definition_named, public_in

# Copies of an environment with all its wrappers, by way of pickling.
#
# A copy has the wrappers as they are now, statistics included, around fresh environments in this process. Nothing that
# is done to it reaches the original.


_OWN_ENVIRONMENT = "MaintenanceEnv"
_GENERATORS = {"Generator": np.random.default_rng, "RandomState": np.random.RandomState}


class UnseenWrappersError(ValueError):
    """An environment's workers have wrappers that matter, of which only the names can be had."""


def pack(env: Layer, model: Model, dropped: Collection[Kind]) -> bytes:
    """Pickle the environment without its model, and without the wrappers of the `dropped` kinds."""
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
    """Return a new copy around `model`. The generators in its wrappers are seeded from `seed`."""
    return _Unpacker(io.BytesIO(packed), model, seed).load()


def names_in_workers(envs: Layer) -> list[list[str]]:
    """Return the names of each worker's wrappers, outermost first, and last that of its environment."""
    if envs.closed:
        raise ValueError("env is closed, so the wrappers in its workers cannot be seen")
    return [re.findall(r"<(\w+)(?=<| instance)", text) for text in call_each(envs, "__str__")]


class _Packer(Pickler):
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
        make = definition_named(_OWN_ENVIRONMENT)
        copies = [make(self._model, reward=reward) for reward in envs.get_attr("reward_name")]
        if all("TimeLimit" in names for names in by_worker):
            return list(map(gym.wrappers.TimeLimit, copies, envs.get_attr("_max_episode_steps")))
        return copies


def _tied_to_the_copy(attribute: object) -> object:
    """Pickle a function that reads a global environment by value, so that it reads the copy of that."""
    if isinstance(attribute, FunctionType) and is_users_own(attribute) and references_of(attribute).environments:
        return by_value(attribute)
    return attribute


class _Unpacker(Unpickler):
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
    """Make a bare environment. Earlier files name no reward, and their environments paid minus the cost."""
    return env_class(model, reward=reward, **settings)


def _gathered(envs: list[Env], autoreset_mode: gym.vector.AutoresetMode | None) -> Layer:
    makers = [partial(_same, env) for env in envs]
    if autoreset_mode is None:
        return pkgutil.resolve_name("stable_baselines3.common.vec_env:DummyVecEnv")(makers)
    return gym.vector.SyncVectorEnv(makers, autoreset_mode=autoreset_mode)


# The stack


FORMAT_VERSION = 2


@dataclass(frozen=True, eq=False)
class Stack:
    """Holds a model's wrappers.

    `env` is the outermost layer, with every wrapper in this process; it is None for a bare model.
    """

    model: Model
    env: Layer | None = None
    lost_rewards: str = ""
    """The names of any reward wrappers that it lacks, since they could not be copied."""

    @classmethod
    def of(cls, env: EnvLike | None, model: Model) -> Self:
        """Return the wrappers of `env`, which has that model. Workers give way to environments in this process.

        Raises:
            ValueError: if its wrappers cannot be seen, or differ between its copies.
        """
        if not is_environment(env):
            return cls(model)
        stack = cls(model, env)
        if has_workers(innermost(env)[0]):
            try:
                stack = stack.copy(ONLY_WATCH)
            except ValueError:  # a reward wrapper that cannot be copied need not stop a policy from being scored
                in_workers = [name for names in names_in_workers(innermost(env)[0]) for name in names]
                lost = [type(layer).__name__ for layer in stack.of_kind(Kind.REWARDS)]
                lost += [name for name in in_workers if KINDS.get(name) == Kind.REWARDS]
                stack = replace(stack.copy(ONLY_WATCH | {Kind.REWARDS}), lost_rewards=", ".join(dict.fromkeys(lost)))
        stack._check()
        return stack

    def _check(self) -> None:
        foreign = [base for base in innermost(self.env) if not is_stock_environment(base)]
        if foreign:
            raise ValueError(
                f"env is a {names_of(foreign)}, and what it does to the model cannot be seen; "
                "pass an environment of this package, with your changes as wrappers"
            )
        by_copy = {names_of(_other_than(layers, PASSED_OVER)) for layers in wrappers_by_copy(self.env)}
        if len(by_copy) > 1:
            raise ValueError(
                f"env has copies with different wrappers ({' and '.join(sorted(by_copy))}); pass one of them"
            )

    @cached_property
    def layers(self) -> list[Layer]:
        """Return the wrappers, outermost first."""
        return [] if self.env is None else wrappers(self.env)

    @property
    def spaces(self) -> tuple[Space, Space]:
        """Return what one copy shows, and what it takes."""
        return spaces_of(self.model) if self.env is None else spaces_around(self.env)

    def of_kind(self, *kinds: Kind) -> list[Layer]:
        return [layer for layer in self.layers if kind_of(layer) in kinds]

    def other_than(self, kinds: Collection[Kind]) -> list[Layer]:
        return _other_than(self.layers, kinds)

    def packed(self, dropped: Collection[Kind]) -> bytes:
        return pack(self.env, self.model, dropped)

    def copy(self, dropped: Collection[Kind], model: Model | None = None) -> Self:
        """Return a copy without the wrappers of the `dropped` kinds, and around another model if one is given."""
        model = self.model if model is None else model
        if self.env is None:
            return type(self)(model)
        return type(self)(model, unpack(self.packed(dropped), model))


def is_stock_environment(base: Layer) -> bool:
    """Return whether an innermost environment is this package's own, and so does just what its model says."""
    return isinstance(base, OnModel) and not is_users_own(type(base)) and not vars(base).keys() & {"step", "reset"}


def _other_than(layers: list[Layer], kinds: Collection[Kind]) -> list[Layer]:
    return [layer for layer in layers if kind_of(layer) not in kinds]


def refuse(layers: list[Layer], reason: str, subject: str = "env is wrapped in") -> None:
    """Raise ValueError with the names of these wrappers, if there are any."""
    if layers:
        raise ValueError(f"{subject} {names_of(layers)}, which {reason}")


@public_in("maint_envs.agents")
class StoredStack:
    """Keeps the wrappers that an agent was trained in, as a part of its file. `train` makes it.

    Pickling packs the wrappers as they then are, with a normaliser's statistics.

    Args:
        env: the environment with its wrappers.
        model: its model, which is not stored.

    Example:
        >>> import pickle
        >>> import gymnasium as gym
        >>> env = gym.wrappers.FrameStackObservation(gym.make("maint_envs/BufferedUnit-v0"), 2)
        >>> stored = pickle.loads(pickle.dumps(StoredStack(env, env.unwrapped.model)))
        >>> stored.around(env.unwrapped.model).env.observation_space.shape
        (2, 4)
    """

    def __init__(self, env: Layer, model: Model) -> None:
        self._env = env
        self._model = model
        self._packed = b""
        self._fault = ""
        self._lost_rewards = ""

    def __getstate__(self) -> Parameters:
        state = {"packed": self._packed, "fault": self._fault, "lost_rewards": self._lost_rewards}
        if self._env is not None:
            try:
                state |= self._pack()
            except ValueError as error:
                state["fault"] = str(error)
        return {"format_version": FORMAT_VERSION, **state}

    def _pack(self) -> Parameters:
        stack = Stack.of(self._env, self._model)
        try:
            return {"packed": stack.packed({Kind.RECORDS}), "lost_rewards": stack.lost_rewards}
        except ValueError:  # the agent can still be scored without its reward wrappers
            lost_rewards = names_of(stack.of_kind(Kind.REWARDS))
            return {"packed": stack.packed({Kind.RECORDS, Kind.REWARDS}), "lost_rewards": lost_rewards}

    def __setstate__(self, state: Parameters) -> None:
        check_version(state["format_version"], FORMAT_VERSION, "an agent's wrappers")
        self._env = None
        self._packed = state["packed"]
        self._fault = state["fault"]
        self._lost_rewards = state.get("lost_rewards", "")

    def around(self, model: Model) -> Stack:
        """Return the stack; if it comes from a file, which does not hold its model, then around this one."""
        if self._fault:
            raise ValueError(self._fault)
        if self._env is None:
            return Stack(model, unpack(self._packed, model), self._lost_rewards)
        return Stack.of(self._env, self._model)


# The few wrappers whose work the native vector environment can take over, at its own speed.


_ADDED_BY_MAKE = {"OrderEnforcing", "PassiveEnvChecker", "Wrapper", "VectorWrapper", "DictInfoToList"}
_REWARD_RATES = {"RewardRate", "VectorRewardRate", "VecRewardRate"}


@dataclass(frozen=True)
class NativeSettings:
    step_limit: int | None = None
    render_mode: str | None = None
    reward: str = "rate"
    reward_rate: Any = None
    """The estimate of a reward-rate wrapper, if there is one."""


def native_settings(env: EnvLike) -> NativeSettings | None:
    """Return what makes the native vector environment do all that `env` does; None if nothing does."""
    if not is_environment(env):
        return NativeSettings()
    bases = innermost(env)
    if not all(map(is_stock_environment, bases)):
        return None

    by_copy = wrappers_by_copy(env)
    if not all(_is_replaceable(layer) for layers in by_copy for layer in layers):
        return None
    if len({_summary(layers) for layers in by_copy}) > 1 or len({base.reward_name for base in bases}) > 1:
        return None
    estimates = [layer._estimate for layer in by_copy[0] if type(layer).__name__ in _REWARD_RATES]
    first = bases[0]
    return NativeSettings(step_limit(env), first.render_mode, first.reward_name, estimates[0] if estimates else None)


def _is_replaceable(layer: Layer) -> bool:
    name = type(layer).__name__
    return kind_of(layer) != Kind.UNKNOWN and name in {"TimeLimit", *_ADDED_BY_MAKE, *_REWARD_RATES}


def _summary(layers: list[Layer]) -> tuple[tuple[str, int | None], ...]:
    """Return what must be the same in all the copies."""
    kept = [layer for layer in layers if kind_of(layer) != Kind.CHECKS]
    return tuple((type(layer).__name__, vars(layer).get("_max_episode_steps")) for layer in kept)
