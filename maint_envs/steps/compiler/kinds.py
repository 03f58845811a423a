"""The *kind* of a value is what the translation knows of it: above all, which types it may have in Python.

Python's numbers and NumPy's differ in small ways. `True + True` is 2, for example, and `np.True_ + np.True_` is True.
No table of such rules is kept here. `result_of` tries the operation in Python, on a sample of each type.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import product
from types import CodeType, MethodType
from typing import Any

import numpy as np

from maint_envs.steps.layout import Layout

TRUTH_TYPES: frozenset[type] = frozenset({bool, np.bool_})
INTEGER_TYPES: frozenset[type] = frozenset({int, np.int64})
FLOAT_TYPES: frozenset[type] = frozenset({float, np.float64})
NUMBER_TYPES = TRUTH_TYPES | INTEGER_TYPES | FLOAT_TYPES

ONLY_NUMBERS = "use only numbers, and tuples, lists and arrays of them"


class NotAllowed(Exception):
    """The statement is left to plain Python. The text says how to rewrite it."""


class Kind:
    """The base class of all kinds."""


@dataclass(frozen=True)
class Number(Kind):
    """Describes a number. `literal` is its value if that is written in the code."""

    types: frozenset[type]
    literal: float | None = None


@dataclass(frozen=True)
class Array(Kind):
    """Describes an array. `types` are those of NumPy. `row_shape` is the shape without its first axis."""

    types: frozenset[type]
    classes: frozenset[type] = frozenset({np.ndarray})
    row_shape: tuple[int, ...] = ()
    is_from_outside: bool = False


@dataclass(frozen=True)
class Tuple(Kind):
    """A sequence that the step does not change. `items` has a kind for each place, or else one for all."""

    items: tuple[Kind, ...]
    is_by_place: bool = True
    container: type = tuple


@dataclass(frozen=True)
class List(Kind):
    """A list that the step makes in one of these statements. What it may hold is kept by statement."""

    origins: frozenset[str]


@dataclass(frozen=True)
class Range(Kind):
    pass


@dataclass(frozen=True)
class Slice(Kind):
    is_whole: bool


@dataclass(frozen=True)
class Row(Kind):
    """The state or the action."""

    layout: Layout


@dataclass(frozen=True)
class Draws(Kind):
    """The argument `draw`."""


@dataclass(frozen=True, eq=False)
class Known(Kind):
    """An object that is the same in every step, such as the model, a module or a function."""

    value: Any

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Known):
            return False
        if isinstance(self.value, MethodType):  # Python makes a new one at each look-up
            return self.value == other.value
        return self.value is other.value

    def __hash__(self) -> int:
        return hash(type(self.value))


@dataclass(frozen=True)
class Method(Kind):
    """One of an array, of a list or of `draw`."""

    owner: Kind
    name: str


@dataclass(frozen=True)
class InnerFunction(Kind):
    """A comprehension, or a function that is defined within the call `frame`."""

    code: CodeType
    frame: str


class UsedUp(Kind):
    """The base class of what can be gone through only once. It must not be kept in a variable."""


@dataclass(frozen=True)
class Enumerate(UsedUp):
    """Describes an enumeration. `first` names the variable with the number of the first item."""

    source: Kind
    first: str


@dataclass(frozen=True)
class Reversed(UsedUp):
    """Describes a reversed sequence, whose operand is a view that runs backwards."""

    source: Kind


@dataclass(frozen=True)
class Zip(UsedUp):
    """Describes a zip. `variables` have the operands of the sources."""

    sources: tuple[Kind, ...]
    variables: tuple[str, ...]


@dataclass(frozen=True)
class LooseTuple(UsedUp):
    """An item of `Enumerate` or `Zip`. Most are unpacked at once, so it stays in variables until it is kept."""

    items: tuple[Kind, ...]
    variables: tuple[str, ...]


@dataclass(frozen=True)
class Iterator(UsedUp):
    """Describes an iterator. `position` names the variable that counts its items."""

    source: Kind
    position: str


@dataclass(frozen=True)
class NextItem(UsedUp):
    """Describes an iterator's next item. `exists` names the variable that says whether there was one."""

    item: Kind
    exists: str


@dataclass(frozen=True)
class Generator(UsedUp):
    function: InnerFunction
    iterator: Kind


@dataclass(frozen=True)
class Unusable(Kind):
    """Describes a value that cannot be compiled, which does no harm until the step uses it."""

    advice: str


BOOL = Number(frozenset({bool}))
INT = Number(frozenset({int}))
FLOAT = Number(frozenset({float}))
NOTHING = Number(frozenset())  # the items of an empty sequence
NONE = Known(None)


def merged(*kinds: Kind) -> Kind:
    """Return the kind of a value that may have any of these."""
    nothing: Kind = NOTHING
    return reduce(_merged_pair, kinds, nothing)


def _merged_pair(first: Kind, second: Kind) -> Kind:
    if first == second or second == NOTHING:
        return first
    if first == NOTHING:
        return second
    match first, second:
        case Number(), Number():
            return Number(first.types | second.types)
        case Array(), Array() if first.row_shape == second.row_shape:
            is_from_outside = first.is_from_outside or second.is_from_outside
            return Array(first.types | second.types, first.classes | second.classes, first.row_shape, is_from_outside)
        case Tuple(), Tuple() if first.container is second.container:
            if first.is_by_place and second.is_by_place and len(first.items) == len(second.items):
                return Tuple(tuple(map(merged, first.items, second.items)), container=first.container)
            return Tuple((merged(*first.items, *second.items),), is_by_place=False, container=first.container)
        case List(), List():
            return List(first.origins | second.origins)
    return Unusable("let each variable, and all the items of a sequence, hold one kind of value, such as a number")


@lru_cache(maxsize=4096)
def result_of(function: Callable[..., Any], *kinds: Number | Array) -> Number | Array:
    """Return the kind of what the function gives for numbers or arrays. An array's `row_shape` is left empty."""
    results = []
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for arguments in product(*map(_samples, kinds)):
            try:
                results.append(function(*arguments))
            except Exception as error:
                raise NotAllowed(f"it may raise {type(error).__name__}: {error}") from None
    return numeric(merged(*map(_kind_of_result, results)))


def numeric(kind: Kind) -> Number | Array:
    """Return the kind if it is that of a number or of an array."""
    if not isinstance(kind, Number | Array):
        raise refusal(kind, "give it numbers or arrays")
    return kind


def refusal(kind: Kind, advice: str = ONLY_NUMBERS) -> NotAllowed:
    """Return the error for an operation that does not take this kind."""
    return NotAllowed(kind.advice if isinstance(kind, Unusable) else advice)


def _samples(kind: Number | Array) -> list[Any]:
    if isinstance(kind, Number):
        return [number_type(1) for number_type in kind.types]
    return [np.ones(2, dtype).view(array_class) for dtype in kind.types for array_class in kind.classes]


def _kind_of_result(result: Any) -> Kind:
    if type(result) in NUMBER_TYPES:
        return Number(frozenset({type(result)}))
    if isinstance(result, np.ndarray) and result.ndim == 1 and result.dtype.type in NUMBER_TYPES:
        return Array(frozenset({result.dtype.type}), frozenset({type(result)}))
    raise NotAllowed(f"it gives a {type(result).__name__}; convert its operands with int(...) or float(...)")
