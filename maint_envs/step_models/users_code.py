"""All the code behind a model's class: its methods, and the functions and constants that those refer to."""

import hashlib
import pickle
import random
import sys
from functools import cached_property
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher
from pydantic import BaseModel

from maint_envs.origins import is_users_module

RUN_FOR_EACH_STEP = ("step", "is_allowed", "start")


def names_in(code: CodeType) -> set[str]:
    """Of the globals and the attributes that it mentions, in its inner functions too."""
    names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names |= names_in(constant)
    return names


def enclosed_values(function: FunctionType) -> list[Any]:
    values = []
    for cell in function.__closure__ or ():
        try:
            values.append(cell.cell_contents)
        except ValueError:  # the variable has no value yet
            values.append(None)
    return values


def members_of(owner: type) -> dict[str, Any]:
    """What this class itself defines, without Python's and pydantic's own entries."""
    private = {name: attribute.default for name, attribute in vars(owner).get("__private_attributes__", {}).items()}
    return {
        name: member
        for name, member in sorted((private | vars(owner)).items())
        if not name.startswith(("__", "_abc_")) and name != "model_config"
    }


class UsersCode:
    """The code as it is at the moment of reading.

    Args:
        classes: the user's own among the model's class and its bases, in the order in which Python looks at them.

    Attributes:
        members: by name, what the model's class has.
        digest: it changes with anything that could change what a method does, and not with a comment.
    """

    def __init__(self, classes: list[type]) -> None:
        self._modules = {each_class.__module__ for each_class in classes}
        # With those that are overridden, since `super()` still reaches them.
        self._all_members = [item for each_class in classes for item in members_of(each_class).items()]
        self.members = dict(reversed(self._all_members))
        reader = _Reader(self)
        for item in self._all_members:
            reader.read(item)
        self.digest = reader.hash.hexdigest()

    def is_own(self, module_name: str | None) -> bool:
        return module_name in self._modules or is_users_module(module_name)

    @cached_property
    def of_each_step(self) -> "_Reader":
        """What was found in the code that runs for each step. A cached property runs once, and is left out."""
        reader = _Reader(self)
        done: set[str] = set()
        waiting = set(RUN_FOR_EACH_STEP)
        while waiting:
            for name, member in self._all_members:
                if name in waiting and not isinstance(member, cached_property):
                    reader.read(member)
            done |= waiting
            waiting = reader.names - done
        return reader


class _Reader(pickle.Pickler):
    """Pickling knows how to go through any object, so this pickles into a hash. Nothing is ever unpickled.

    Attributes:
        names: all that the functions visited so far mention.
        files: those that they are written in.
        generators: the random generators that they refer to.
        has_compiled_helpers: whether any of them is compiled by its user.
    """

    def __init__(self, code: UsersCode) -> None:
        self.hash = hashlib.sha256()
        super().__init__(SimpleNamespace(write=self.hash.update), protocol=4)
        self.fast = True  # without a memo, so that equal values count alike whether or not they are one object
        self.names: set[str] = set()
        self.files: set[str] = set()
        self.generators: list[Any] = []
        self.has_compiled_helpers = False
        self._code = code
        self._visited: dict[int, object] = {}
        self._waiting: list[object] = []

    def read(self, thing: object) -> None:
        self._waiting.append(thing)
        while self._waiting:
            latest = self._waiting.pop()
            try:
                self.dump(latest)
            except Exception:  # it refers to itself, or holds something like an open file
                self._take_apart(latest)

    def _take_apart(self, thing: object) -> None:
        if id(thing) in self._visited:
            return
        self._visited[id(thing)] = thing
        if isinstance(thing, dict):
            self._waiting += [*thing.keys(), *thing.values()]
        elif isinstance(thing, list | tuple):
            self._waiting += thing
        else:
            self._waiting += [type(thing), *getattr(thing, "__dict__", {}).values()]

    def persistent_id(self, thing: Any) -> Any:
        """What stands in the hash for a thing, or None for the thing itself."""
        if isinstance(thing, np.random.Generator | np.random.RandomState | random.Random):
            self.generators.append(thing)
            return "a generator"
        if isinstance(thing, CodeType):
            # Hashed as it is, never decoded. The source would not do: it may be missing, or edited since the import.
            return thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames, thing.co_exceptiontable
        if isinstance(thing, set | frozenset):
            return sorted(map(repr, thing))
        if isinstance(thing, ModuleType):
            return thing.__name__
        if isinstance(thing, FunctionType | type):
            return self._meet_definition(thing)
        if isinstance(thing, Dispatcher):
            self.has_compiled_helpers = True
            return [thing.py_func]
        if isinstance(thing, property):
            return [thing.fget]
        if isinstance(thing, cached_property):
            return [thing.func]
        if callable(thing) and isinstance(getattr(thing, "__wrapped__", None), FunctionType):
            return [thing.__wrapped__]  # a static method, or a function with a cache
        if isinstance(thing, classmethod):
            return [thing.__func__]
        return None

    def _meet_definition(self, definition: FunctionType | type) -> str:
        if not self._code.is_own(definition.__module__):
            self.names.add(definition.__name__)  # in case it was imported under another one
            return f"{definition.__module__}.{definition.__qualname__}"
        if id(definition) not in self._visited:
            self._visited[id(definition)] = definition
            if isinstance(definition, FunctionType):
                self._enter_function(definition)
            elif not issubclass(definition, BaseModel):
                self._waiting += [*definition.__bases__, *members_of(definition).items()]
        return definition.__name__

    def _enter_function(self, function: FunctionType) -> None:
        names = names_in(function.__code__)
        self.names |= names
        self.files.add(function.__code__.co_filename)
        self._waiting += [function.__code__, function.__defaults__, function.__kwdefaults__]
        imported = [sys.modules[name] for name in sorted(names & sys.modules.keys())]  # perhaps inside the function
        referred_to = [function.__globals__[name] for name in sorted(names & function.__globals__.keys())]
        modules: set[ModuleType] = set()
        for value in [*referred_to, *enclosed_values(function)]:
            self._waiting.append(value)
            self._enter_module(value, names, modules)
        for module in imported:
            self._enter_module(module, names, modules)

    def _enter_module(self, module: object, names: set[str], entered: set[ModuleType]) -> None:
        if not isinstance(module, ModuleType) or module in entered or not self._code.is_own(module.__name__):
            return
        entered.add(module)
        for name in sorted(names & vars(module).keys()):
            self._waiting.append(vars(module)[name])
            self._enter_module(vars(module)[name], names, entered)
