"""What a step reads from outside: the model's parameters, global names, and the attributes of other objects.

Numbers and sequences go into the memory, and not into the code, so one compiling serves all their values. Each reading
leaves a *guard*, which says whether Python would still read the same.
"""

import inspect
import math
from collections.abc import Callable, Hashable
from enum import EnumType, IntEnum
from functools import cached_property, partial
from operator import is_
from types import CellType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any, cast

import numpy as np
from pydantic import BaseModel

from maint_envs.core.user_code import is_users_module, is_users_own
from maint_envs.steps.compiler import runtime
from maint_envs.steps.compiler.instructions import Code, Value
from maint_envs.steps.compiler.kinds import (
    INT,
    INTEGER_TYPES,
    NUMBER_TYPES,
    Array,
    Kind,
    Known,
    NotAllowed,
    Number,
    Tuple,
    Unusable,
    merged,
)
from maint_envs.steps.layout import Layout, WholeNumberArray

ROOM_FOR_A_STEP = 2**20  # cells
LONGEST_BY_PLACE = 16
NAN_ADVICE = "put another number in place of NaN"
PLAIN_MEMBERS = (FunctionType, staticmethod, classmethod, cached_property, MemberDescriptorType)
_MISSING = object()

Guard = Callable[[], bool]


class Outside:
    """The values that have been read, laid out as `runtime` describes.

    Attributes:
        guards: all of them are true for as long as nothing that was read has changed.
        guarded_items: how many items of lists and arrays they compare.
    """

    def __init__(self, code: Code, states: Layout, actions: Layout) -> None:
        self.guards: list[Guard] = []
        self.guarded_items = 0
        self._code = code
        self._first_entries = {states: runtime.STATE, actions: runtime.STATE + states.width}
        self._slots: list[float] = []
        self._cells: list[np.ndarray] = []
        self._first_cell = runtime.STATE + states.width + actions.width
        self._end = self._first_cell
        self._readings: dict[Hashable, tuple[Kind, float]] = {}
        self._owners: list[object] = []  # they are kept, so that no other object gets their id

    def new_memory(self) -> np.ndarray:
        memory = np.empty(self._end + ROOM_FOR_A_STEP)
        memory[: self._end] = 0
        memory[runtime.FIRST_FREE] = self._end
        memory[runtime.END] = len(memory)
        memory[runtime.FIRST_SLOT : runtime.FIRST_SLOT + len(self._slots)] = self._slots
        if self._cells:
            np.concatenate(self._cells, out=memory[self._first_cell : self._end])
        return memory

    # Readings

    def part(self, layout: Layout, name: str) -> Value:
        """Return an array of the state or the action, or the address of a single number."""
        if name not in layout.parts:
            raise NotAllowed(f"the {layout.kind} has no such part")
        shape, entries = layout.parts[name]
        start = self._first_entries[layout] + entries.start

        def lay_out() -> tuple[Kind, float]:
            if not shape:
                return INT, start
            kind = Array(frozenset({np.int64}), frozenset({WholeNumberArray}), shape[1:])
            return kind, self._add_view(start, math.prod(shape))

        return self._in_a_slot((layout.kind, name), lay_out)

    def literal(self, value: object) -> Value:
        if type(value) in (bool, int, float):
            kind, number = self._laid_out(value)
            return Value(Number(kind.types, number) if isinstance(kind, Number) else kind, number)
        self._owners.append(value)
        return self._in_a_slot(id(value), partial(self._laid_out, value))

    def default(self, function: FunctionType, name: str) -> Value:
        def look_up() -> object:
            by_keyword = function.__kwdefaults__ or {}
            if name in by_keyword:
                return by_keyword[name]
            code = function.__code__
            return (function.__defaults__ or ())[code.co_varnames.index(name) - code.co_argcount]

        return self._read(function, ("default", name), look_up, can_change=is_users_own(function))

    def global_name(self, function: FunctionType, name: str) -> Value:
        def look_up(names: dict[str, Any] = function.__globals__) -> object:
            if name in names:
                return names[name]
            return cast(Any, function).__builtins__.get(name, _MISSING)

        return self._read(function.__globals__, name, look_up, can_change=is_users_own(function))

    def enclosed(self, cell: CellType) -> Value:
        return self._read(cell, "", partial(getattr, cell, "cell_contents"))

    def entry(self, table: dict[Any, Any], key: object) -> Value:
        return self._read(table, (key,), partial(table.get, key, _MISSING))

    def attribute(self, owner: object, name: str) -> Value | property:
        """Return the attribute's value or, since that may differ from step to step, the property that gives it."""
        if isinstance(owner, ModuleType):
            return self._read(owner, name, partial(getattr, owner, name), can_change=is_users_module(owner.__name__))
        if isinstance(owner, BaseModel) and name in type(owner).model_fields:
            is_frozen = bool(owner.model_config.get("frozen"))
            return self._read(owner, name, partial(getattr, owner, name), can_change=not is_frozen)
        if isinstance(owner, BaseModel) and name in (private := owner.__pydantic_private__ or {}):
            return self.entry(private, name)
        if isinstance(owner, EnumType):
            return self._read(owner, name, partial(getattr, owner, name), can_change=False)
        if isinstance(owner, super):
            return self._of_base_class(owner, name)

        member = inspect.getattr_static(owner, name, _MISSING)
        is_users_class = is_users_own(owner if isinstance(owner, type) else type(owner))
        if type(member) is property and not isinstance(owner, type):
            self._read(type(owner), name, partial(getattr, type(owner), name), can_change=is_users_class)
            return member
        is_plain = isinstance(member, PLAIN_MEMBERS)
        is_worked_out = member is _MISSING or (hasattr(type(member), "__get__") and not is_plain)
        if is_worked_out or isinstance(type(owner).__getattribute__, FunctionType):
            raise NotAllowed(f"{name} is not compiled; work out what you need of it in a cached_property")
        return self._read(owner, name, partial(getattr, owner, name), can_change=is_users_class or not is_plain)

    def _of_base_class(self, parent: Any, name: str) -> Value:
        classes = parent.__self_class__.__mro__
        later_classes = classes[classes.index(parent.__thisclass__) + 1 :]
        member = next((vars(each)[name] for each in later_classes if name in vars(each)), None)
        if not isinstance(member, FunctionType):
            raise NotAllowed("call only methods through super()")
        return self._read(parent.__thisclass__, ("super", id(parent.__self__), name), partial(getattr, parent, name))

    def code_of(self, function: FunctionType) -> None:
        """Guard the function's own code, which a notebook's autoreload replaces."""
        self._read(function, "__code__", partial(getattr, function, "__code__"), can_change=is_users_own(function))

    def _read(self, owner: object, name: Hashable, get: Callable[[], object], can_change: bool = True) -> Value:
        def lay_out() -> tuple[Kind, float]:
            value = _value_or_missing(get)
            self._owners.append(owner)
            if can_change:
                self.guards.append(partial(_is_still, get, value))
            if value is _MISSING:
                return Unusable(f"{name} has no value"), 0.0
            return self._laid_out(value)

        return self._in_a_slot((id(owner), name), lay_out)

    def _in_a_slot(self, key: Hashable, lay_out: Callable[[], tuple[Kind, float]]) -> Value:
        if key not in self._readings:
            if runtime.FIRST_SLOT + len(self._slots) + runtime.VIEW_SIZE > runtime.STATE:
                raise NotAllowed("the step reads too many names; gather their values in arrays")
            kind, cell = lay_out()
            self._readings[key] = kind, self._add_slots(kind, cell)
        kind, address = self._readings[key]
        return Value(kind, self._code.call(runtime.load, address) if isinstance(kind, Number) else address)

    def _add_slots(self, kind: Kind, cell: float) -> float:
        """Return their address. A sequence's view is copied there from the last cells, which saves a look-up."""
        address = float(runtime.FIRST_SLOT + len(self._slots))
        if isinstance(kind, Number):
            self._slots.append(cell)
        elif isinstance(kind, Array | Tuple):
            self._slots += self._cells[-1].tolist()
        return address

    # Laying out a value

    def _laid_out(self, value: Any) -> tuple[Kind, float]:
        """Return its kind, and the number or the address that stands for it."""
        if isinstance(value, IntEnum):
            value = int(value)
        if type(value) in INTEGER_TYPES and abs(int(value)) >= runtime.EXACT_BELOW:
            return Unusable(runtime.TOO_LARGE), 0.0
        if type(value) in NUMBER_TYPES:
            return (
                (Unusable(NAN_ADVICE), 0.0) if math.isnan(value) else (Number(frozenset({type(value)})), float(value))
            )
        if type(value) is np.ndarray:
            return self._laid_out_array(value)
        if type(value) in (tuple, list) or _is_named_tuple(value):
            return self._laid_out_items(value)
        return Known(value), 0.0

    def _laid_out_array(self, array: np.ndarray) -> tuple[Kind, float]:
        if array.dtype.type not in NUMBER_TYPES or array.ndim == 0 or 0 in array.shape[1:]:
            return Unusable("let the array have an axis, and the type bool, int64 or float64"), 0.0
        if array.flags.writeable or array.base is not None:
            self.guards.append(partial(_has_bytes, array, array.shape, array.tobytes()))
            self.guarded_items += array.size
        cells = array.astype(float).ravel()
        if np.isnan(cells).any():
            return Unusable(NAN_ADVICE), 0.0
        if array.dtype.kind == "i" and (np.abs(cells) >= runtime.EXACT_BELOW).any():
            return Unusable(runtime.TOO_LARGE), 0.0
        kind = Array(frozenset({array.dtype.type}), row_shape=array.shape[1:], is_from_outside=True)
        return kind, self._add_view(self._add_cells(cells), len(cells))

    def _laid_out_items(self, sequence: tuple | list) -> tuple[Kind, float]:
        if isinstance(sequence, list):
            self.guards.append(partial(_has_items, sequence, tuple(sequence)))
            self.guarded_items += 16 * len(sequence)  # an item takes about that much longer than one of an array
        items = [self._laid_out(item) for item in sequence]
        kinds = tuple(kind for kind, _ in items)
        view = self._add_view(self._add_cells([cell for _, cell in items]), len(items))
        if len(items) <= LONGEST_BY_PLACE:
            return Tuple(kinds, container=type(sequence)), view
        return Tuple((merged(*set(kinds)),), is_by_place=False, container=type(sequence)), view

    def _add_view(self, start: int, length: int) -> int:
        return self._add_cells([start, length, 1, length])

    def _add_cells(self, cells: np.ndarray | list[Any]) -> int:
        start = self._end
        self._cells.append(np.asarray(cells, float))
        self._end += len(cells)
        return start


def _is_named_tuple(value: object) -> bool:
    return type(value).__bases__ == (tuple,) and hasattr(value, "_fields") and "__getitem__" not in vars(type(value))


def _value_or_missing(get: Callable[[], object]) -> object:
    try:
        return get()
    except Exception:  # plain Python will show it, if a step gets there
        return _MISSING


def _is_still(get: Callable[[], object], value: object) -> bool:
    now = _value_or_missing(get)
    return now is value or (type(now) is type(value) and type(now) in (MethodType, int, float) and now == value)


def _has_bytes(array: np.ndarray, shape: tuple[int, ...], content: bytes) -> bool:
    return array.shape == shape and array.tobytes() == content


def _has_items(sequence: list, items: tuple) -> bool:
    return len(sequence) == len(items) and all(map(is_, sequence, items))
