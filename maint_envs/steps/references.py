"""What some members of a model refer to: the names that their code mentions, random generators, and a digest of all.

The digest tells when a model's results must be dropped though it is the same object, and whether a benchmark's folder
was made with the same model. Nothing is shared between models for having the same digest.
"""

import dis
import hashlib
import pickle
import random
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from maint_envs.core.model import Model
from maint_envs.origins import is_users_module, is_users_own

CALLED_BY_THE_LIBRARY = ("state_space", "action_space", "step", "is_allowed", "start", "rival_rules", "use_numba")
FUNCTION_HOLDERS = {property: "fget", cached_property: "func", classmethod: "__func__"}


class References(pickle.Pickler):
    """Pickling knows how to go through any object, so this pickles into a hash. Nothing is ever unpickled.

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
    """Return the digest of all that its results may depend on."""
    references = References(model, [*CALLED_BY_THE_LIBRARY, *own_attributes(model)])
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
