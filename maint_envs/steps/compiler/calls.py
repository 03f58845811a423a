"""The operators, functions and methods that are allowed. Each has a function here that adds its instructions."""

import inspect
import math
import operator
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from maint_envs.steps import tape
from maint_envs.steps.compiler import runtime, sequences
from maint_envs.steps.compiler.instructions import Code, Operand, Value
from maint_envs.steps.compiler.kinds import (
    BOOL,
    FLOAT_TYPES,
    INT,
    NONE,
    Array,
    Draws,
    Enumerate,
    Kind,
    Known,
    List,
    Method,
    NotAllowed,
    Number,
    Range,
    Reversed,
    Slice,
    Tuple,
    Unusable,
    UsedUp,
    Zip,
    merged,
    numeric,
    refusal,
    result_of,
)
from maint_envs.steps.compiler.numbers import ELEMENTWISE, checked, elementwise
from maint_envs.steps.compiler.sequences import as_array, as_list, integer, item_kind, length, truth
from maint_envs.steps.tape import Draw

Handler = Callable[..., Value]

ABSENT = Value(NONE)
ZERO = Value(Number(INT.types, 0.0), 0.0)
ONE = Value(Number(INT.types, 1.0), 1.0)
LOOK_IT_UP = "work it out beforehand in a cached_property, as a table that the step looks up"

# Operators


def binary(code: Code, function: Callable[..., Any], left: Value, right: Value) -> Value:
    kinds = left.kind, right.kind
    if function in (operator.is_, operator.is_not):
        return _constant(_is_none(*kinds) == (function is operator.is_))
    if function in (operator.eq, operator.ne) and all(_is_text(kind) for kind in kinds):
        return _constant(function(*(kind.value for kind in kinds if isinstance(kind, Known))))
    if function is operator.contains:
        return _contains(code, left, right)
    if function not in ELEMENTWISE:
        raise NotAllowed("write it out with other operators, such as (a * b).sum() for a @ b")

    if any(isinstance(kind, Array) for kind in kinds):
        return elementwise(code, function, as_array(code, left), as_array(code, right))
    if function is operator.add and all(isinstance(kind, Tuple | List) for kind in kinds):
        return sequences.joined(code, left, right)
    if function is operator.mul and isinstance(left.kind, Tuple | List):
        return sequences.repeated(code, left, right)
    return elementwise(code, function, left, right)


def in_place(code: Code, function: Callable[..., Any], plain: Callable[..., Any], left: Value, right: Value) -> Value:
    """Translate `left += right` and the like. `plain` is the operator that makes a new value."""
    if isinstance(left.kind, List) or (isinstance(left.kind, Tuple) and left.kind.container is list):
        raise NotAllowed("add to a list with append")
    result = binary(code, plain, left, right)
    if not isinstance(left.kind, Array):
        return result
    kind = result_of(function, left.kind, numeric(as_array(code, right).kind))  # NumPy refuses to cut off a fraction
    sequences.assign(code, left, result)
    return Value(replace(left.kind, classes=kind.classes), left.operand)  # type: ignore[union-attr]


def unary(code: Code, function: Callable[..., Any], value: Value) -> Value:
    if function is not operator.not_:
        return elementwise(code, function, value)
    is_true = truth(code, value)
    return _constant(not is_true) if isinstance(is_true, float) else Value(BOOL, code.call(operator.not_, is_true))


def _constant(is_true: bool) -> Value:
    return Value(Number(BOOL.types, float(is_true)), float(is_true))


def _is_text(kind: Kind) -> bool:
    return isinstance(kind, Known) and type(kind.value) is str


def _is_none(kind: Kind, other: Kind) -> bool:
    if other != NONE or isinstance(kind, Unusable):
        raise refusal(kind, "compare with ==, and keep `is` for None")
    return kind == NONE


def _contains(code: Code, sequence: Value, number: Value) -> Value:
    if isinstance(sequence.kind, Range):
        sequence = as_list(code, sequence)
    _item_number(code, sequence)
    return Value(BOOL, code.call(runtime.contains, sequence.operand, _number(number)))


def _number(value: Value) -> Operand:
    if not isinstance(value.kind, Number):
        raise refusal(value.kind, "give it a single number")
    return value.operand


def _item_number(code: Code, sequence: Value) -> Number:
    item = item_kind(code, sequence.kind)
    if not isinstance(item, Number):
        raise refusal(item, "give it a sequence of numbers")
    return Number(item.types)


# Python's own functions


def _bool(code: Code, value: Value, /) -> Value:
    is_true = truth(code, value)
    return _constant(bool(is_true)) if isinstance(is_true, float) else Value(BOOL, is_true)


def _len(code: Code, sequence: Value, /) -> Value:
    if isinstance(sequence.kind, UsedUp):
        raise NotAllowed("it has no length")
    return Value(INT, length(code, sequence))


def _range(code: Code, first: Value, second: Value | None = None, step: Value = ONE, /) -> Value:
    start, stop = (ZERO, first) if second is None else (first, second)
    return Value(Range(), code.call(runtime.new_range, integer(start), integer(stop), integer(step)))


def _slice(code: Code, start: Value, stop: Value, step: Value = ABSENT, /) -> Value:
    ends = [Value(INT, math.inf if end.kind == NONE else integer(end)) for end in (start, stop)]
    stride = Value(INT, 1.0 if step.kind == NONE else integer(step))
    is_whole = start.kind == stop.kind == step.kind == NONE
    return Value(Slice(is_whole), sequences.new_tuple(code, [*ends, stride]).operand)


def _enumerate(code: Code, iterable: Value, start: Value = ZERO) -> Value:
    length(code, iterable)
    (first,) = sequences.in_variables(code, [Value(INT, integer(start))])
    return Value(Enumerate(iterable.kind, first), iterable.operand)


def _zip(code: Code, first: Value, /, *others: Value, strict: Value = ZERO) -> Value:
    iterables = [first, *others]
    lengths = [length(code, each) for each in iterables]
    with code.when(truth(code, strict)):
        for other in lengths[1:]:
            code.call(runtime.require_same, lengths[0], other)
    return Value(Zip(tuple(each.kind for each in iterables), sequences.in_variables(code, iterables)))


def _reversed(code: Code, sequence: Value, /) -> Value:
    kind = sequence.kind
    if not (isinstance(kind, Range | Tuple) or (isinstance(kind, Array) and not kind.row_shape)):
        raise refusal(kind, "write [::-1]")
    backwards = code.call(runtime.sliced, sequence.operand, math.inf, math.inf, -1.0)
    if isinstance(kind, Tuple):
        kind = Tuple((item_kind(code, kind),), is_by_place=False)
    return Value(Reversed(kind), backwards)


def _list(code: Code, iterable: Value | None = None, /) -> Value:
    return sequences.new_list(code) if iterable is None else as_list(code, iterable)


def _tuple(code: Code, iterable: Value, /) -> Value:
    items = as_list(code, iterable)
    return Value(Tuple((item_kind(code, items.kind),), is_by_place=False), items.operand)


def _sorted(code: Code, iterable: Value, /) -> Value:
    items = as_list(code, iterable)
    _item_number(code, items)
    code.call(runtime.sort, items.operand)
    return items


def _as_numbers(code: Code, iterable: Value) -> tuple[Number, Operand]:
    """Return the kind of the items, and a view of them."""
    if not isinstance(iterable.kind, Tuple | List | Array):
        iterable = as_list(code, iterable)
    return _item_number(code, iterable), iterable.operand


def _extreme(
    of_two: Callable[..., Any], of_all: Callable[..., Any], code: Code, first: Value, /, *others: Value
) -> Value:
    if not others:
        item, view = _as_numbers(code, first)
        return Value(item, code.call(of_all, view))
    found = _number(first)
    for other in others:
        found = code.call(of_two, found, _number(other))
    return Value(Number(numeric(merged(first.kind, *(other.kind for other in others))).types), found)


def _sum(code: Code, iterable: Value, /) -> Value:
    item, view = _as_numbers(code, iterable)
    kind = numeric(merged(INT, result_of(operator.add, INT, item)))
    kind = numeric(merged(kind, result_of(operator.add, kind, item)))
    if not item.types & FLOAT_TYPES:
        return Value(kind, code.call(runtime.whole_sum, view))
    if not item.types <= FLOAT_TYPES:
        code.call(runtime.whole_sum, view)  # it hands over if whole numbers would be rounded on the way
    is_compensated = sys.version_info >= (3, 12) and np.float64 not in item.types
    total = code.call(runtime.compensated_sum if is_compensated else runtime.sum_in_order, view)
    return Value(kind, code.call(runtime.finite, total))


def _any_or_all(operation: Callable[..., Any], code: Code, iterable: Value, /) -> Value:
    _, view = _as_numbers(code, iterable)
    return Value(BOOL, code.call(operation, view))


def _log(code: Code, number: Value, base: Value | None = None, /) -> Value:
    logarithm = elementwise(code, math.log, number)
    if base is None:
        return logarithm
    return elementwise(code, operator.truediv, logarithm, elementwise(code, math.log, base))


# NumPy's functions


def _item_by_item(function: Callable[..., Any], code: Code, /, *values: Value) -> Value:
    takes_lists = isinstance(function, np.ufunc) or function in (np.where, np.round)
    return elementwise(code, function, *(as_array(code, value) if takes_lists else value for value in values))


def _array_of(code: Code, value: Value, with_one_axis: bool = False) -> tuple[Array, Operand]:
    array = as_array(code, value)
    if not isinstance(array.kind, Array) or (with_one_axis and array.kind.row_shape):
        raise NotAllowed("give it an array with one axis")
    return array.kind, array.operand


def _total(code: Code, kind: Array, view: Operand) -> Operand:
    if kind.types & FLOAT_TYPES and kind.types != {np.float64}:
        code.call(runtime.whole_sum, view)  # it hands over if whole numbers would be rounded on the way
    return code.call(runtime.pairwise_sum if kind.types & FLOAT_TYPES else runtime.whole_sum, view)


REDUCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {
    np.min: runtime.least,
    np.max: runtime.greatest,
    np.argmin: runtime.position_of_least,
    np.argmax: runtime.position_of_greatest,
    np.any: runtime.any_true,
    np.all: runtime.all_true,
    np.count_nonzero: runtime.count_true,
}


def _reduce(function: Callable[..., Any], code: Code, value: Value, /) -> Value:
    kind, view = _array_of(code, value)
    result = result_of(function, kind)
    if function in REDUCTIONS:
        return Value(result, code.call(REDUCTIONS[function], view))
    if function is np.prod:
        return Value(result, checked(code, result, code.call(runtime.product, view)))
    total = _total(code, kind, view)
    if function is np.mean:
        total = code.call(operator.truediv, total, code.call(runtime.length_of, view))
    return Value(result, checked(code, result, total))


def _clip(code: Code, value: Value, low: Value, high: Value, /) -> Value:
    values = [as_array(code, each) for each in (value, low, high)]
    clipped = elementwise(code, np.minimum, elementwise(code, np.maximum, *values[:2]), values[2])
    kind = result_of(np.clip, *(numeric(each.kind) for each in values))
    if isinstance(kind, Array) and isinstance(clipped.kind, Array):
        kind = replace(kind, row_shape=clipped.kind.row_shape)
    return Value(kind, clipped.operand)


def _array_type(dtype: Value) -> frozenset[type]:
    given = dtype.kind.value if isinstance(dtype.kind, Known) else None
    for names in ((bool, np.bool_), (int, np.int64), (float, np.float64)):
        if any(given is name for name in names):
            return frozenset(names[1:])
    raise NotAllowed("let the dtype be bool, int or float")


def _full(code: Code, shape: Value, fill_value: Value, dtype: Value = ABSENT) -> Value:
    _number(fill_value)
    types = result_of(np.atleast_1d, numeric(fill_value.kind)).types if dtype.kind == NONE else _array_type(dtype)
    array = Value(Array(types), code.call(runtime.new_sequence, integer(shape, of_an_array=True)))
    sequences.assign(code, array, fill_value)
    return array


def _zeros_or_ones(fill: Value, code: Code, shape: Value, dtype: Value = ABSENT) -> Value:
    return _full(code, shape, fill, Value(Known(float)) if dtype.kind == NONE else dtype)


def _arange(code: Code, /, *ends: Value) -> Value:
    for end in ends:
        integer(end, of_an_array=True)
    return Value(Array(frozenset({np.int64})), as_list(code, call(code, range, list(ends), {})).operand)


def _copy(code: Code, value: Value, /) -> Value:
    kind, view = _array_of(code, value)
    return Value(replace(kind, is_from_outside=False), code.call(runtime.copied, view))


def _as_type(code: Code, value: Value, /, dtype: Value) -> Value:
    types = _array_type(dtype)
    copy = _copy(code, value)
    assert isinstance(copy.kind, Array)
    if types == {np.bool_}:
        converted = elementwise(code, operator.ne, copy, ZERO).operand
    elif types == {np.int64} and copy.kind.types & FLOAT_TYPES:
        converted = copy.operand
        sequences.assign(code, Value(replace(copy.kind, types=types), converted), elementwise(code, np.trunc, copy))
    else:
        converted = copy.operand
    return Value(replace(copy.kind, types=types), converted)


def _array(code: Code, value: Value, /, dtype: Value = ABSENT) -> Value:
    copy = _copy(code, value) if dtype.kind == NONE else _as_type(code, value, dtype)
    assert isinstance(copy.kind, Array)
    return Value(replace(copy.kind, classes=frozenset({np.ndarray})), copy.operand)


def _sort_in_place(code: Code, array: Value, /) -> Value:
    kind, view = _array_of(code, array, with_one_axis=True)
    if kind.is_from_outside:
        raise NotAllowed(sequences.READ_ONLY)
    code.call(runtime.sort, view)
    return ABSENT


def _sort(code: Code, value: Value, /) -> Value:
    copy = _copy(code, value)
    _sort_in_place(code, copy)
    return copy


def _roll(code: Code, value: Value, /, shift: Value) -> Value:
    _, view = _array_of(code, value, with_one_axis=True)
    copy = _copy(code, value)
    count = code.call(runtime.length_of, view)
    with code.loop(count) as position:
        shifted = code.call(runtime.exact, code.call(operator.add, position, integer(shift, of_an_array=True)))
        item = code.call(runtime.item, view, position)
        code.call(runtime.set_item, copy.operand, code.call(runtime.whole_remainder, shifted, count), item)
    return copy


def _fill(code: Code, array: Value, value: Value, /) -> Value:
    assert isinstance(array.kind, Array)
    sequences.assign(code, array, Value(value.kind, _number(value)))
    return ABSENT


def _append(code: Code, target: Value, item: Value, /) -> Value:
    sequences.append(code, target, item)
    return ABSENT


ARRAY_METHODS: dict[str, Handler] = {"copy": _copy, "astype": _as_type, "fill": _fill, "sort": _sort_in_place}
FUNCTIONS: dict[Callable[..., Any], Handler] = {function: partial(_item_by_item, function) for function in ELEMENTWISE}
ALL_REDUCTIONS: list[Callable[..., Any]] = [*REDUCTIONS, np.sum, np.prod, np.mean]
for _function in ALL_REDUCTIONS:
    FUNCTIONS[_function] = partial(_reduce, _function)
    if hasattr(np.ndarray, _function.__name__):
        ARRAY_METHODS[_function.__name__] = FUNCTIONS[_function]
FUNCTIONS |= {
    bool: _bool,
    len: _len,
    range: _range,
    slice: _slice,
    enumerate: _enumerate,
    zip: _zip,
    reversed: _reversed,
    list: _list,
    tuple: _tuple,
    sorted: _sorted,
    min: partial(_extreme, runtime.smaller, runtime.least),
    max: partial(_extreme, runtime.larger, runtime.greatest),
    sum: _sum,
    any: partial(_any_or_all, runtime.any_true),
    all: partial(_any_or_all, runtime.all_true),
    math.log: _log,
    np.clip: _clip,
    np.zeros: partial(_zeros_or_ones, ZERO),
    np.ones: partial(_zeros_or_ones, ONE),
    np.full: _full,
    np.arange: _arange,
    np.array: _array,
    np.sort: _sort,
    np.roll: _roll,
}


def call(code: Code, function: Any, arguments: list[Value], keywords: dict[str, Value]) -> Value:
    """Translate a call of one of Python's or NumPy's functions."""
    handler = next((handler for allowed, handler in FUNCTIONS.items() if allowed is function), None)
    if handler is None:
        name = getattr(function, "__name__", type(function).__name__)
        if hasattr(function, "py_func"):
            raise NotAllowed(f"{name} has a compiler of its own; remove its decorator")
        raise NotAllowed(f"{name} is not compiled; {LOOK_IT_UP}")
    return _call_handler(handler, [code, *arguments], keywords)


def _call_handler(handler: Handler, arguments: list[Any], keywords: dict[str, Value]) -> Value:
    try:
        inspect.signature(handler).bind(*arguments, **keywords)
    except TypeError:
        raise NotAllowed(
            "it is compiled only with its usual arguments; leave out the others, or write a loop"
        ) from None
    return handler(*arguments, **keywords)


# Attributes and methods


def attribute(code: Code, owner: Value, name: str) -> Value:
    """Translate an attribute of an array, a list, a named tuple or `draw`."""
    match owner.kind:
        case Array() if name == "size":
            return Value(INT, code.call(runtime.length_of, owner.operand))
        case Array(row_shape=row_shape) if name == "shape":
            sizes: list[Operand] = [length(code, owner), *map(float, row_shape)]
            return sequences.new_tuple(code, [Value(INT, size) for size in sizes])
        case Array() if name in ARRAY_METHODS:
            return Value(Method(owner.kind, name), owner.operand)
        case List() if name == "append":
            return Value(Method(owner.kind, name), owner.operand)
        case Draws() if hasattr(Draw, name) and not name.startswith("_"):
            return Value(Method(owner.kind, name))
        case Tuple(container=container) if name in getattr(container, "_fields", ()):
            place = float(container._fields.index(name))  # type: ignore[attr-defined]
            return sequences.get_item(code, owner, Value(Number(INT.types, place), place))
    raise refusal(owner.kind, f"{name} is not compiled; write it as a loop")


def call_method(code: Code, method: Value, arguments: list[Value], keywords: dict[str, Value]) -> Value:
    assert isinstance(method.kind, Method)
    owner = Value(method.kind.owner, method.operand)
    if isinstance(owner.kind, Draws):
        return _draw(code, method.kind.name, arguments, keywords)
    handler = _append if isinstance(owner.kind, List) else ARRAY_METHODS[method.kind.name]
    return _call_handler(handler, [code, owner, *arguments], keywords)


def _draw(code: Code, name: str, arguments: list[Value], keywords: dict[str, Value]) -> Value:
    try:
        _, *values = inspect.signature(getattr(Draw, name)).bind(None, *arguments, **keywords).args
    except TypeError as error:
        raise NotAllowed(str(error)) from None
    if name == "choice":
        _item_number(code, values[0])
        return Value(INT, code.call(runtime.choice, values[0].operand))
    outcome = code.call(getattr(tape, name), *map(_number, values))
    return Value(BOOL, outcome) if name == "bernoulli" else Value(INT, code.call(runtime.exact, outcome))
