"""What some members of a model refer to: the names that their code mentions, random generators, and a digest of all.

The digest tells when a model's results must be dropped though it is the same object, and whether a benchmark's folder
was made with the same model. Nothing is shared between models for having the same digest.
"""

import dis
import hashlib
import io
import pickle
import random
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, get_args, get_origin

import numpy as np

from maint_envs.core.model import Model
from maint_envs.core.user_code import is_users_module, is_users_own

CALLED_BY_THE_LIBRARY = (
    "state_space",
    "action_space",
    "step",
    "is_allowed",
    "start",
    "hidden_parts",
    "rival_rules",
    "use_numba",
)
FUNCTION_HOLDERS = {property: "fget", cached_property: "func", classmethod: "__func__"}


class References(pickle.Pickler):
    """Pickles into a hash, since pickling knows how to go through any object. Nothing is ever unpickled.

    Args:
        members: the names to begin with. Any other member is read once some code mentions its name. A cached property
            counts by its value.
    """

    def __init__(self, model: Model, members: Iterable[str]) -> None:
        self._hash = hashlib.sha256()
        super().__init__(SimpleNamespace(write=self._hash.update), protocol=4)
        self.fast = True  # without a memo, so that equal values count alike whether or not they are one object
        self.names = set(members)
        self.generators: list[Any] = []
        self.has_compiled_helpers = False
        self._model = model
        self._modules = {each.__module__ for each in own_classes(type(model))}
        self._visited: dict[int, object] = {}
        self._waiting: list[object] = []

        done: set[str] = set()
        while self.names - done:
            name = min(self.names - done)
            done.add(name)
            self._waiting += self._members_named(name)
            while self._waiting:
                self._read(self._waiting.pop())
        self.digest = self._hash.hexdigest()

    def _members_named(self, name: str) -> list[object]:
        """Return those that are overridden too, since `super()` still reaches them."""
        model = self._model
        members = [vars(each)[name] for each in own_classes(type(model)) if name in vars(each)]
        if members and isinstance(members[0], cached_property):
            with suppress(Exception):  # a step that needs it will show the error
                return [getattr(model, name)]
        values = own_attributes(model)
        return [values[name]] if name in values else members

    def _read(self, thing: object) -> None:
        try:
            self.dump(thing)
        except Exception:  # it refers to itself, or holds something like an open file
            if self._is_new(thing):
                self._waiting += _parts_of(thing)

    def _is_new(self, thing: object) -> bool:
        is_new = id(thing) not in self._visited
        self._visited[id(thing)] = thing
        return is_new

    def persistent_id(self, thing: Any) -> Any:
        """Return what stands in the hash for a thing, or None for the thing itself."""
        if isinstance(thing, np.random.Generator | np.random.RandomState | random.Random):
            self.generators.append(thing)
            return "a generator"
        if thing is self._model:
            return "the model"
        if isinstance(thing, CodeType):
            return thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames, thing.co_exceptiontable
        if isinstance(thing, set | frozenset):
            return sorted(map(repr, thing))
        if isinstance(thing, ModuleType):
            return thing.__name__
        if isinstance(thing, FunctionType | type):
            self.names.add(thing.__name__)  # in case it was imported under another one
            if (is_users_own(thing) or thing.__module__ in self._modules) and self._is_new(thing):
                self._waiting += self._behind(thing)
            return thing.__name__
        if type(thing) in FUNCTION_HOLDERS:
            return [getattr(thing, FUNCTION_HOLDERS[type(thing)])]
        if callable(thing) and isinstance(getattr(thing, "__wrapped__", None), FunctionType):  # it has a decorator
            self.has_compiled_helpers |= hasattr(thing, "py_func")
            return [thing.__wrapped__]
        return None

    def _behind(self, definition: FunctionType | type) -> list[object]:
        """Return what a function or a class is made of."""
        if isinstance(definition, type):
            members = sorted(vars(definition).items())
            return [*definition.__bases__, *(item for item in members if _is_written_out(*item))]

        names, global_names = _names_in(definition.__code__)
        self.names |= names
        values = [definition.__globals__[name] for name in sorted(global_names & definition.__globals__.keys())]
        values += [sys.modules[name] for name in sorted(names & sys.modules.keys())]  # it may import them itself
        for cell in definition.__closure__ or ():
            with suppress(ValueError):  # the variable has no value yet
                values.append(cell.cell_contents)
        found = [definition.__code__, definition.__defaults__, definition.__kwdefaults__, vars(definition)]
        return found + [each for value in values for each in _with_attributes(value, names)]


def own_classes(model_class: type) -> list[type]:
    """Return the classes that a model has beyond those that every step model has."""
    base = next(each for each in reversed(model_class.__mro__) if "use_numba" in vars(each) and issubclass(each, Model))
    return [each for each in model_class.__mro__ if each not in base.__mro__]


def own_attributes(model: Model) -> dict[str, Any]:
    """Return its parameters, its private attributes and whatever else its own code has stored on it."""
    stored = {name: value for name, value in vars(model).items() if not is_cached(model, name)}
    return stored | (model.__pydantic_private__ or {})


def is_cached(model: Model, name: str) -> bool:
    return any(isinstance(vars(each).get(name), cached_property) for each in type(model).__mro__)


def digest_of(model: Model) -> str:
    """Return the digest of all that its results may depend on. The form of its actions changes none of them."""
    attributes = [name for name in own_attributes(model) if name != "joint_actions"]
    references = References(model, [*CALLED_BY_THE_LIBRARY, *attributes])
    if "getattr" in references.names:  # then any member may be meant
        members = [item for each in own_classes(type(model)) for item in vars(each).items()]
        functions = [name for name, member in members if _is_written_out(name, member) and not is_cached(model, name)]
        references = References(model, [*references.names, *functions])
    return references.digest


def _parts_of(thing: object) -> list[object]:
    if isinstance(thing, dict):
        return [*thing.keys(), *thing.values()]
    if isinstance(thing, list | tuple):
        return list(thing)
    return [type(thing), *getattr(thing, "__dict__", {}).values()]


def _is_written_out(name: str, member: object) -> bool:
    """Return False for what Python and pydantic add to a class."""
    if name.startswith("__"):
        return isinstance(member, FunctionType) and is_users_own(member)
    return not name.startswith(("_abc_", "model_"))


def _names_in(code: CodeType) -> tuple[set[str], set[str]]:
    """Return all the names that it and its inner functions mention, and those of them that are globals."""
    names = set(code.co_names)
    global_names = {each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL"}
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            inner_names, inner_global_names = _names_in(constant)
            names |= inner_names
            global_names |= inner_global_names
    return names, global_names


def _with_attributes(value: object, names: set[str]) -> list[object]:
    """Return the value and, if it is a module of the user's, its attributes with these names."""
    found = [value]
    if isinstance(value, ModuleType) and is_users_module(value.__name__):
        for name in sorted(names & vars(value).keys()):
            found += _with_attributes(vars(value)[name], names - {name})
    return found


# Noticing a method that is no function of its arguments. Its listed outcomes would not be those that it samples.
#
# Machine code can neither draw from a generator nor remember anything, so only plain Python is watched.


ADVICE = "all randomness must come from `draw`, or the optimum would be wrong"
USES_A_GENERATOR = f"it takes random numbers from another generator; {ADVICE}"
DIFFERS = f"it gave two results for the same state, action and draws, so it is random or remembers something; {ADVICE}"
MAKES_GENERATORS = {"default_rng", "RandomState", "Random", "SystemRandom", "urandom", "secrets", "uuid4"}
SUSPECT_NAMES = {"random", "rvs", "time", "torch"}

CAREFUL_CALLS = 2000
CAREFUL_EVERY = 10


class RandomnessWatch:
    """Watches the global generators and those that the code refers to, and says which calls to make twice."""

    def __init__(self, references: References) -> None:
        self._generators = [random, np.random, *references.generators]
        self._evidence = sorted(references.names & MAKES_GENERATORS)  # such a generator cannot be watched
        if references.has_compiled_helpers and "random" in references.names:
            self._evidence.append("a random number in a compiled function")
        self.is_suspect = bool(references.generators or references.names & SUSPECT_NAMES)
        self.careful_calls = CAREFUL_CALLS
        self._calls = 0

    def is_due(self) -> bool:
        """Return whether to make this call twice. That is slow, so harmless code gets it at first and now and then."""
        if self._evidence:
            raise ValueError(f"it refers to {self._evidence[0]}, which is random; {ADVICE}")
        self._calls += 1
        return self.is_suspect or self._calls <= self.careful_calls or self._calls % CAREFUL_EVERY == 0

    @contextmanager
    def watching(self, complaint: str = USES_A_GENERATOR) -> Iterator[None]:
        before = [_state_of(generator) for generator in self._generators]
        yield
        if [_state_of(generator) for generator in self._generators] != before:
            raise ValueError(complaint)


def _state_of(generator: Any) -> object:
    if isinstance(generator, np.random.Generator):
        return repr(generator.bit_generator.state)
    if hasattr(generator, "get_state"):
        state = generator.get_state(legacy=False)
        return [np.asarray(part).tobytes() if np.ndim(part) else part for part in state["state"].values()]
    return None if isinstance(generator, random.SystemRandom) else generator.getstate()


# What a model holds beside its parameters, and what becomes of that when it is copied or pickled.


def as_declared(model_class: type[Model], name: str, value: object) -> object:
    """Convert a value to its declared type.

    An array may be given as lists, as in a model file, and a tuple as an array.
    """
    annotation = getattr(model_class.model_fields.get(name), "annotation", None)
    declared = [get_origin(each) or each for each in (annotation, *get_args(annotation))]
    if np.ndarray in declared and value is not None:
        with suppress(ValueError):
            array = np.array(value)
            if array.dtype.kind in "bif":
                return array
        raise ValueError(f"{model_class.__name__}: {name} must hold numbers only, in rows of equal length")
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return value


def kept_in_a_copy(model: Model) -> dict[str, Any]:
    """Return its `__dict__` without the library's caches.

    The user's own cached values go along if they can, since a file or a generator might give others the next time.
    """
    own_names = {name for each in own_classes(type(model)) for name in vars(each)}
    return {
        name: value
        for name, value in vars(model).items()
        if not is_cached(model, name) or (name in own_names and _can_be_pickled(value, model))
    }


def _can_be_pickled(value: object, model: Model) -> bool:
    class Trial(pickle.Pickler):
        def persistent_id(self, thing: object) -> str | None:
            return "the model" if thing is model else None

    try:
        Trial(io.BytesIO()).dump(value)
    except Exception:  # pickling fails in many ways
        return False
    return True


def refuse_if_altered(model: Model) -> None:
    """Raise if it holds something that a model made from its parameters would not."""
    names = sorted(own_attributes(model).keys() - model.parameters.keys())
    if not names:
        return
    twin = type(model)(**{name: getattr(model, name) for name in model.model_fields_set})
    for name in names:
        if References(model, [name]).digest != References(twin, [name]).digest:
            raise ValueError(
                f"{model.name}.{name} is not what the parameters give, so a model with other parameters would lose "
                "it; make it a parameter, or a cached_property if it follows from them"
            )
