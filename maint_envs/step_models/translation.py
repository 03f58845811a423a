"""From a user's class to functions that Numba can compile.

Compiled code gets a named tuple as `self`, with the parameters as its fields and with the class's methods. Each
function is compiled as a copy, whose globals are copies too. So a later change to a helper or a constant meets no
compiled code that was made before it. None of this code is kept on disk.
"""

import builtins
import functools
import itertools
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.dispatcher import Dispatcher
from numba.extending import models, overload_method, register_model, typeof_impl

from maint_envs.core.model import Model
from maint_envs.parameters.arrays import frozen
from maint_envs.step_models.python_semantics import StepCompiler
from maint_envs.step_models.users_code import UsersCode, enclosed_values, names_in

LONGEST_TUPLE = 64  # a longer one would be slow to compile, and becomes an array
USERS_OPTIONS: dict[str, Any] = {
    "boundscheck": True,
    "forceinline": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": StepCompiler,
}

_class_numbers = itertools.count()


def tuple_class(fields: tuple[str, ...], methods: Mapping[str, Any], options: Mapping[str, Any]) -> type[tuple]:
    """A kind of named tuple whose methods compiled code can call. Unlike `namedtuple`, it takes any names."""
    # Numba tells named tuples apart by the names of their classes.
    python_class = type(f"Object{next(_class_numbers)}", (tuple,), {"_fields": fields, "_asdict": None, "_make": None})

    class NumbaType(types.NamedTuple):
        pass

    register_model(NumbaType)(models.TupleModel)
    typeof_impl.register(python_class, lambda value, _: NumbaType([numba.typeof(item) for item in value], python_class))
    for name, method in methods.items():
        register = overload_method(NumbaType, name, jit_options=dict(options))  # type: ignore[call-arg]
        register(_always_choosing(method))
    return python_class


def _always_choosing(method: Callable[..., Any]) -> Callable[..., Any]:
    """Numba asks a function of the same signature which code to compile."""

    @functools.wraps(method)
    def choose(*argument_types: Any, **keyword_types: Any) -> Callable[..., Any]:
        return method

    return choose


def as_numba_value(value: Any) -> Any:
    """A frozen copy. A list becomes a tuple, whose items get one type so that any index can pick among them."""
    if isinstance(value, np.ndarray):
        return frozen(value.copy())
    if type(value) not in (list, tuple):
        return value
    if all(isinstance(item, int | float | np.number | np.bool_) for item in value):
        numbers = np.array(value)
        return tuple(numbers.tolist()) if 0 < len(numbers) <= LONGEST_TUPLE else frozen(numbers)

    items = tuple(as_numba_value(item) for item in value)
    with suppress(ValueError):  # they are not all lists of numbers
        if len({numba.typeof(item) for item in items}) > 1:
            arrays = [np.array(item) for item in items]
            if all(array.ndim == arrays[0].ndim > 0 and array.dtype.kind in "bif" for array in arrays):
                return tuple(frozen(array.astype(np.result_type(*arrays))) for array in arrays)
    return items


def data_for_self(model: Model, code: UsersCode) -> dict[str, Any]:
    """The parameters, properties and class constants that a step mentions, as far as Numba can hold them."""
    data = {}
    for name in sorted(code.of_each_step.names):
        member = code.members.get(name)
        is_data = name in code.members and not (callable(member) or isinstance(member, classmethod))
        if is_data or name in type(model).model_fields:
            with suppress(Exception):  # if a step does use it, compiling fails on that line
                value = as_numba_value(getattr(model, name))
                numba.typeof(value)
                data[name] = value
    return data


class Translation:
    """Copies of a user's functions, in which each helper is compiled too."""

    def __init__(self, code: UsersCode, fields: tuple[str, ...]) -> None:
        self._code = code
        self._fields = fields
        self._compiled: dict[FunctionType, Dispatcher] = {}

    @cached_property
    def self_class(self) -> type[tuple]:
        methods = {}
        for name in self._code.of_each_step.names & self._code.members.keys():
            member = self._code.members[name]
            if isinstance(member, FunctionType):
                methods[name] = self.compiled(member).py_func
            elif isinstance(member, staticmethod) and isinstance(member.__func__, FunctionType):
                methods[name] = _ignoring_self(self.compiled(member.__func__))
        return tuple_class(self._fields, methods, USERS_OPTIONS)

    def compiled(self, function: FunctionType) -> Any:
        """Numba compiles it when it is first called."""
        if function not in self._compiled:
            own_globals: dict[str, Any] = {"__name__": function.__module__, "__builtins__": builtins}
            cells = tuple(CellType() for _ in function.__closure__ or ())
            copy = FunctionType(function.__code__, own_globals, function.__name__, function.__defaults__, cells)
            copy.__kwdefaults__ = function.__kwdefaults__
            self._compiled[function] = numba.njit(copy, **USERS_OPTIONS)  # before its helpers, which may call it

            names = names_in(function.__code__)
            for name in names & function.__globals__.keys():
                own_globals[name] = self._translated(function.__globals__[name], names)
            for cell, value in zip(cells, enclosed_values(function), strict=True):
                cell.cell_contents = self._translated(value, names)
        return self._compiled[function]

    def _translated(self, value: Any, names: set[str]) -> Any:
        """Of a module, only the attributes with these names are needed."""
        if isinstance(value, Dispatcher) and self._code.is_own(value.py_func.__module__):
            return self.compiled(value.py_func)
        if isinstance(value, FunctionType) and self._code.is_own(value.__module__):
            return self.compiled(value)
        if isinstance(value, ModuleType) and self._code.is_own(value.__name__):
            copy = ModuleType(value.__name__)
            for name in names & vars(value).keys():
                setattr(copy, name, self._translated(vars(value)[name], names - {name}))
            return copy
        return as_numba_value(value)


def _ignoring_self(function: Callable[..., Any]) -> Callable[..., Any]:
    def method(self: Any, *arguments: Any) -> Any:
        return function(*arguments)

    return method
