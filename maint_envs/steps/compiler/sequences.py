"""What is allowed with tuples, lists, ranges and arrays: making them, going through them, and reading and writing."""

import math
import operator
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from maint_envs.steps.compiler import runtime
from maint_envs.steps.compiler.instructions import Code, Copy, Operand, Value
from maint_envs.steps.compiler.kinds import (
    FLOAT_TYPES,
    INT,
    INTEGER_TYPES,
    NOTHING,
    TRUTH_TYPES,
    Array,
    Enumerate,
    Kind,
    Known,
    List,
    NotAllowed,
    Number,
    Range,
    Reversed,
    Slice,
    Tuple,
    UsedUp,
    Zip,
    merged,
    numeric,
    refusal,
    result_of,
)
from maint_envs.steps.compiler.numbers import item_or_number

ARRAY_TYPES = (np.bool_, np.int64, np.float64)  # an array takes the last of these that any of its items needs
READ_ONLY = "a step must change nothing but the state and its own variables; work on a copy"
USED_UP = "loop over enumerate, zip or a generator where it is made, or make a list of it"

# Making sequences


def new_tuple(code: Code, items: Sequence[Value]) -> Value:
    return Value(Tuple(tuple(item.kind for item in items)), _filled_view(code, items))


def new_list(code: Code, items: Sequence[Value] = ()) -> Value:
    return Value(list_kind(code, merged(*(item.kind for item in items))), _filled_view(code, items))


def _filled_view(code: Code, items: Sequence[Value]) -> Operand:
    if any(isinstance(item.kind, UsedUp) for item in items):
        raise NotAllowed(USED_UP)
    view = code.call(runtime.new_sequence, float(len(items)))
    for position, item in enumerate(items):
        code.call(runtime.set_item, view, float(position), item.operand)
    return view


def list_kind(code: Code, item: Kind) -> List:
    """Return the kind of a list that the present statement makes, with such items."""
    kind = List(frozenset({code.statement}))
    _admit(code, kind, item)
    return kind


def _admit(code: Code, kind: List, item: Kind) -> None:
    if isinstance(item, UsedUp):
        raise NotAllowed(USED_UP)
    if isinstance(item, Number):
        item = Number(item.types)
    for origin in kind.origins:
        code.list_items[origin] = merged(code.list_items.get(origin, NOTHING), item)


def append(code: Code, target: Value, item: Value) -> None:
    if not isinstance(target.kind, List):
        raise refusal(target.kind, READ_ONLY)
    _admit(code, target.kind, item.kind)
    code.call(runtime.append, target.operand, item.operand)


def _like(code: Code, sequence: Kind, item: Kind) -> Kind:
    """Return the kind of a new list or tuple, whichever the sequence is."""
    if isinstance(sequence, List) or (isinstance(sequence, Tuple) and sequence.container is list):
        return list_kind(code, item)
    return Tuple((item,), is_by_place=False)


def joined(code: Code, first: Value, second: Value) -> Value:
    """Translate `+` of two lists or two tuples."""
    item = merged(item_kind(code, first.kind), item_kind(code, second.kind))
    kind = _like(code, first.kind, item)
    if kind != _like(code, second.kind, item):
        raise NotAllowed("join two lists, or two tuples")
    view = code.call(runtime.copied, first.operand)
    _extend(code, view, second)
    return Value(kind, view)


def repeated(code: Code, sequence: Value, count: Value) -> Value:
    """Translate `*` of a list or a tuple and a whole number."""
    view = code.call(runtime.new_sequence, 0.0)
    code.call(runtime.count_round, integer(count))
    with code.loop(integer(count)):
        _extend(code, view, sequence)
    return Value(_like(code, sequence.kind, item_kind(code, sequence.kind)), view)


def _extend(code: Code, view: Operand, sequence: Value) -> None:
    with code.loop(length(code, sequence)) as position:
        code.call(runtime.append, view, code.call(runtime.item, sequence.operand, position))


def as_array(code: Code, value: Value) -> Value:
    """Return a sequence of numbers as the array that NumPy would make of it, but without copying it."""
    if isinstance(value.kind, Number | Array):
        return value
    if isinstance(value.kind, Range):
        value = as_list(code, value)
    if not isinstance(value.kind, Tuple | List):
        raise refusal(value.kind, "give it a number, an array, or a list of numbers")
    items = value.kind.items if isinstance(value.kind, Tuple) else (item_kind(code, value.kind),)
    if not all(isinstance(item, Number) for item in items):
        raise NotAllowed("keep a table with several rows as an array, in a parameter or a cached_property")
    code.call(runtime.position_of, 0.0, length(code, value))  # NumPy takes an empty one for floats

    ranks = [[_rank(each) for each in numeric(item).types] or [0] for item in items] or [[0]]
    lowest = max(map(min, ranks))
    highest = max(map(max, ranks))
    return Value(Array(frozenset(ARRAY_TYPES[lowest : highest + 1])), value.operand)


def _rank(number_type: type) -> int:
    return ARRAY_TYPES.index(np.dtype(number_type).type)


def as_list(code: Code, iterable: Value) -> Value:
    result = new_list(code)
    with code.loop(length(code, iterable)) as position:
        append(code, result, item_at(code, iterable, position))
    return result


# Going through sequences


def length(code: Code, iterable: Value) -> Operand:
    match iterable.kind:
        case Array(row_shape=row_shape) if row_shape:
            size = code.call(runtime.length_of, iterable.operand)
            return code.call(operator.truediv, size, float(math.prod(row_shape)))
        case Array() | Tuple() | List() | Range():
            return code.call(runtime.length_of, iterable.operand)
        case Reversed(source) | Enumerate(source):
            return length(code, Value(source, iterable.operand))
        case Zip(sources, variables):
            shortest: Operand = math.inf
            for each in map(Value, sources, variables):
                shortest = code.call(runtime.smaller, shortest, length(code, each))
            return shortest
    raise refusal(iterable.kind, "loop over a range, a tuple, a list or an array")


def item_at(code: Code, iterable: Value, position: Operand) -> Value:
    """Return an item. The position must be from 0 to below the length."""
    match iterable.kind:
        case Range():
            return Value(INT, code.call(runtime.address_of, iterable.operand, position))
        case Array(row_shape=row_shape) as array if row_shape:
            row_size = float(math.prod(row_shape))
            start = code.call(runtime.address_of, iterable.operand, code.call(operator.mul, position, row_size))
            return Value(replace(array, row_shape=row_shape[1:]), code.call(runtime.new_view, start, row_size, 1.0))
        case Reversed(source):
            return item_at(code, Value(source, iterable.operand), position)
        case Enumerate() | Zip():
            return new_tuple(code, items_at(code, iterable, position))
    return Value(item_kind(code, iterable.kind), code.call(runtime.item, iterable.operand, position))


def items_at(code: Code, iterable: Value, position: Operand) -> list[Value]:
    """Return the parts of an item of `Enumerate` or `Zip`."""
    kind = iterable.kind
    if isinstance(kind, Zip):
        return [item_at(code, each, position) for each in map(Value, kind.sources, kind.variables)]
    assert isinstance(kind, Enumerate)
    number = code.call(runtime.exact, code.call(operator.add, position, kind.first))
    return [Value(INT, number), item_at(code, Value(kind.source, iterable.operand), position)]


def item_kind(code: Code, kind: Kind) -> Kind:
    """Return that of any item of a tuple, a list, or an array with one axis."""
    match kind:
        case Tuple(items):
            return merged(*items)
        case List(origins):
            return merged(*(code.list_items[origin] for origin in origins))
        case Array(row_shape=()):
            return result_of(_first_item, kind)
    raise refusal(kind, "give it a tuple, a list, or an array with one axis")


def _first_item(array: np.ndarray) -> object:
    return array[0]


def _cell(code: Code, holder: Value, place: int, kind: Kind) -> Value:
    return Value(kind, code.call(runtime.item, holder.operand, float(place)))


def in_variables(code: Code, values: Sequence[Value]) -> tuple[str, ...]:
    """Copy the operands into variables that belong to the present statement, and return their names."""
    names = tuple(f"{code.statement} part {place}" for place in range(len(values)))
    for name, value in zip(names, values, strict=True):
        code.add(Copy(name, value.operand))
    return names


def places(code: Code, value: Value) -> list[Value]:
    """Return the items of a tuple whose length is known."""
    assert isinstance(value.kind, Tuple)
    code.call(runtime.require_same, length(code, value), float(len(value.kind.items)))
    return [_cell(code, value, place, kind) for place, kind in enumerate(value.kind.items)]


# Reading items


def integer(value: Value, of_an_array: bool = False) -> Operand:
    """Return the operand of an index or a count. Python takes its own truth values for 0 and 1, and NumPy does not."""
    allowed = INTEGER_TYPES if of_an_array else INTEGER_TYPES | {bool}
    if not (isinstance(value.kind, Number) and value.kind.types <= allowed):
        raise refusal(value.kind, "an index or a count may be no whole number; convert it with int(...)")
    return value.operand


def get_item(code: Code, container: Value, index: Value) -> Value:
    kind = container.kind
    if isinstance(kind, Array):
        return _get_from_array(code, container, index)
    if not isinstance(kind, Tuple | List | Range):
        raise refusal(kind, "index only tuples, lists and arrays")
    if isinstance(index.kind, Slice):
        item = item_kind(code, kind)
        return Value(_like(code, kind, item), code.call(runtime.copied, _sliced(code, container, index)))

    found = item_at(code, container, code.call(runtime.position_of, integer(index), length(code, container)))
    place = index.kind.literal if isinstance(index.kind, Number) else None
    if isinstance(kind, Tuple) and kind.is_by_place and place is not None and abs(place + 0.5) < len(kind.items):
        return Value(kind.items[int(place)], found.operand)
    return found


def _sliced(code: Code, sequence: Value, index: Value) -> Operand:
    start, stop, step = (_cell(code, index, place, INT).operand for place in range(3))
    return code.call(runtime.sliced, sequence.operand, start, stop, step)


def _get_from_array(code: Code, array: Value, index: Value) -> Value:
    array, index = _on_last_index(code, array, index)
    assert isinstance(array.kind, Array)
    if isinstance(index.kind, Number):
        position = code.call(runtime.position_of, integer(index, of_an_array=True), length(code, array))
        return item_at(code, array, position)
    if index.kind == Slice(is_whole=True):
        return array
    if array.kind.row_shape:
        raise NotAllowed("pick the rows of a table one at a time")
    if isinstance(index.kind, Slice):
        return Value(array.kind, _sliced(code, array, index))

    positions = _positions(code, array, index)
    picked = code.call(runtime.copied, positions)
    with code.loop(code.call(runtime.length_of, positions)) as place:
        item = code.call(runtime.item, array.operand, code.call(runtime.item, positions, place))
        code.call(runtime.set_item, picked, place, item)
    return Value(replace(array.kind, is_from_outside=False), picked)


def _on_last_index(code: Code, array: Value, index: Value) -> tuple[Value, Value]:
    """Return `table[i, j]` as the row `table[i]` and the index j, and `table[:, j]` as a column and `:`."""
    if not isinstance(index.kind, Tuple) or index.kind.container is list:
        return array, index
    assert isinstance(array.kind, Array)
    if not (index.kind.is_by_place and 1 <= len(index.kind.items) <= len(array.kind.row_shape) + 1):
        raise NotAllowed("give an array one index for each axis")
    *first_indices, last_index = places(code, index)

    if len(array.kind.row_shape) == 1 and first_indices and isinstance(first_indices[0].kind, Slice):
        columns = float(array.kind.row_shape[0])
        column = code.call(runtime.position_of, integer(last_index, of_an_array=True), columns)
        view = code.call(runtime.sliced, array.operand, column, math.inf, columns)
        return Value(replace(array.kind, row_shape=()), view), first_indices[0]
    for each in first_indices:
        array = item_at(code, array, code.call(runtime.position_of, integer(each, True), length(code, array)))
    if isinstance(last_index.kind, Tuple):
        last_index = as_array(code, last_index)
    return array, last_index


def _positions(code: Code, array: Value, index: Value) -> Operand:
    """Return a view of the positions that a mask or an array of indices picks."""
    index = as_array(code, index)
    if not isinstance(index.kind, Array) or index.kind.row_shape or index.kind.types not in ({np.bool_}, {np.int64}):
        raise NotAllowed("index an array by a mask or by whole numbers, along one axis")
    count = length(code, array)
    if index.kind.types == {np.bool_}:
        code.call(runtime.require_same, length(code, index), count)

    positions = code.call(runtime.new_sequence, 0.0)
    with code.loop(length(code, index)) as place:
        entry = code.call(runtime.item, index.operand, place)
        if index.kind.types == {np.bool_}:
            with code.when(entry):
                code.call(runtime.append, positions, place)
        else:
            code.call(runtime.append, positions, code.call(runtime.position_of, entry, count))
    return positions


# Writing items


def set_item(code: Code, container: Value, index: Value, value: Value) -> None:
    if isinstance(container.kind, List):
        _admit(code, container.kind, value.kind)
        position = code.call(runtime.position_of, integer(index), length(code, container))
        code.call(runtime.set_item, container.operand, position, value.operand)
        return
    if not isinstance(container.kind, Array) or container.kind.is_from_outside:
        raise refusal(container.kind, READ_ONLY)

    array, index = _on_last_index(code, container, index)
    assert isinstance(array.kind, Array)
    if isinstance(index.kind, Slice) or array.kind.row_shape:
        if not isinstance(index.kind, Slice | Number):
            raise NotAllowed("set the rows of a table one at a time")
        assign(code, _get_from_array(code, array, index), value)
    elif isinstance(index.kind, Number):
        position = code.call(runtime.position_of, integer(index, of_an_array=True), length(code, array))
        code.call(runtime.set_item, array.operand, position, as_stored(code, array.kind.types, value))
    else:
        positions = _positions(code, array, index)
        _store_each(code, array, value, code.call(runtime.length_of, positions), positions)


def assign(code: Code, array: Value, value: Value) -> None:
    """Translate `array[...] = value`."""
    _store_each(code, array, value, code.call(runtime.length_of, array.operand), None)


def _store_each(code: Code, array: Value, value: Value, count: Operand, positions: Operand | None) -> None:
    assert isinstance(array.kind, Array)
    if array.kind.is_from_outside:
        raise NotAllowed(READ_ONLY)
    value = as_array(code, value)
    if isinstance(value.kind, Array):
        if value.kind.row_shape != array.kind.row_shape:
            raise NotAllowed("assign a number, or an array of the same shape")
        code.call(runtime.require_same, code.call(runtime.length_of, value.operand), count)
        value = Value(value.kind, code.call(runtime.copied, value.operand))  # the two may overlap
    stored = partial(as_stored, code, array.kind.types)
    if isinstance(value.kind, Number):
        stored(value)  # Python checks it even if there are no items

    with code.loop(count) as place:
        item = Value(Number(numeric(value.kind).types), item_or_number(code, value, place))
        position = place if positions is None else code.call(runtime.item, positions, place)
        code.call(runtime.set_item, array.operand, position, stored(item))


def as_stored(code: Code, types: frozenset[type], value: Value) -> Operand:
    """Return the operand of a number that goes into an array of such types. If that would change it, hand over."""
    if not isinstance(value.kind, Number):
        raise refusal(value.kind, "store one number here")
    if types & TRUTH_TYPES and not value.kind.types <= TRUTH_TYPES:
        return code.call(runtime.zero_or_one, value.operand)
    if types & INTEGER_TYPES and value.kind.types & FLOAT_TYPES:
        return code.call(runtime.whole, value.operand)
    return value.operand


def truth(code: Code, value: Value) -> Operand:
    """Return 1 if Python takes the value for true, and otherwise 0. It is a constant if that is known."""
    match value.kind:
        case Number(literal=literal) if literal is not None:
            return float(bool(literal))
        case Number():
            return code.call(operator.ne, value.operand, 0.0)
        case Tuple() | List() | Range():
            return code.call(operator.ne, length(code, value), 0.0)
        case Known(known) if known is None or type(known) is str:
            return float(bool(known))
    raise refusal(value.kind, "test a number or a truth value; for an array, use .any() or .all()")
