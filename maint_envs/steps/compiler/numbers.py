"""The operations that are allowed on numbers, and on arrays item by item."""

import math
import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from maint_envs.steps.compiler import runtime
from maint_envs.steps.compiler.instructions import CFunction, Code, NumpyLoop, Operand, Operation, Value
from maint_envs.steps.compiler.kinds import (
    FLOAT_TYPES,
    INTEGER_TYPES,
    TRUTH_TYPES,
    Array,
    NotAllowed,
    Number,
    numeric,
    result_of,
)

# These give one of their operands or a truth value, so their results need no check.
SELECTIONS: dict[Callable[..., Any], Operation] = {
    operator.eq: operator.eq,
    operator.ne: operator.ne,
    operator.lt: operator.lt,
    operator.le: operator.le,
    operator.gt: operator.gt,
    operator.ge: operator.ge,
    operator.neg: runtime.negative,
    operator.pos: operator.pos,
    abs: abs,
    float: operator.pos,
    np.abs: abs,
    np.minimum: runtime.smaller,
    np.maximum: runtime.larger,
    np.where: runtime.choose,
    np.logical_and: runtime.both,
    np.logical_or: runtime.either,
    np.logical_not: operator.not_,
}
ARITHMETIC: dict[Callable[..., Any], Operation] = {
    operator.add: operator.add,
    operator.sub: operator.sub,
    operator.mul: operator.mul,
    operator.truediv: operator.truediv,
    operator.floordiv: runtime.floor_divide,
    operator.mod: runtime.remainder,
    operator.pow: CFunction("pow"),
    operator.and_: runtime.bitwise_and,
    operator.or_: runtime.bitwise_or,
    operator.xor: runtime.bitwise_xor,
    operator.invert: runtime.bitwise_not,
    operator.lshift: runtime.shift_left,
    operator.rshift: runtime.shift_right,
    pow: CFunction("pow"),
    int: np.trunc,
    round: np.rint,
    math.floor: np.floor,
    math.ceil: np.ceil,
    math.trunc: np.trunc,
    math.fabs: abs,
    math.sqrt: np.sqrt,
    np.round: np.rint,
}
C_FUNCTIONS = (
    "exp",
    "expm1",
    "log",
    "log1p",
    "log2",
    "log10",
    "pow",
    "sin",
    "cos",
    "tan",
    "atan",
    "tanh",
    "erf",
    "erfc",
)
ARITHMETIC |= {getattr(math, name): CFunction(name) for name in C_FUNCTIONS}
UFUNCS = (np.exp, np.expm1, np.log, np.log1p, np.log2, np.log10, np.power, np.sin, np.cos, np.tanh)
ARITHMETIC |= {function: NumpyLoop(function) for function in UFUNCS}
ARITHMETIC |= {function: function for function in (np.sqrt, np.floor, np.ceil, np.rint, np.trunc)}

# In place of the above, where no operand is a float.
ON_WHOLE_NUMBERS: dict[Callable[..., Any], Operation] = {
    operator.floordiv: runtime.whole_floor_divide,
    operator.mod: runtime.whole_remainder,
    operator.pow: runtime.whole_power,
    pow: runtime.whole_power,
    np.power: runtime.whole_power,
    int: operator.pos,
}
POWERS = (operator.pow, pow, np.power)
ELEMENTWISE = SELECTIONS | ARITHMETIC


def elementwise(code: Code, function: Callable[..., Any], *values: Value) -> Value:
    """Apply one of `ELEMENTWISE` to numbers, or to arrays of one shape and numbers."""
    if len(values) != _operand_count(function):
        raise NotAllowed("leave out the further arguments")
    kinds = [numeric(value.kind) for value in values]
    result = result_of(function, *kinds)
    operation = _operation_for(function, kinds, result)

    def apply(operands: list[Operand]) -> Operand:
        if function in POWERS and result.types & INTEGER_TYPES:
            code.call(runtime.require_not_negative, operands[1])
        number = code.call(operation, *operands)
        return number if function in SELECTIONS else checked(code, result, number)

    arrays = [value for value in values if isinstance(value.kind, Array)]
    if not arrays:
        return Value(result, apply([value.operand for value in values]))
    row_shapes = {kind.row_shape for kind in kinds if isinstance(kind, Array)}
    if not isinstance(result, Array) or len(row_shapes) > 1:
        raise NotAllowed("give it numbers, or arrays of one shape")

    length = code.call(runtime.length_of, arrays[0].operand)
    for array in arrays[1:]:
        code.call(runtime.require_same, length, code.call(runtime.length_of, array.operand))
    view = code.call(runtime.new_sequence, length)
    with code.loop(length) as position:
        operands = [item_or_number(code, value, position) for value in values]
        code.call(runtime.set_item, view, position, apply(operands))
    return Value(replace(result, row_shape=row_shapes.pop()), view)


def _operand_count(function: Callable[..., Any]) -> int:
    if isinstance(function, np.ufunc):
        return function.nin
    if function is np.where:
        return 3
    is_unary = function in (operator.neg, operator.pos, operator.invert)
    is_operator = function.__module__ == operator.add.__module__
    return 2 if function in (pow, math.pow) or (is_operator and not is_unary) else 1


def _operation_for(function: Callable[..., Any], kinds: list[Number | Array], result: Number | Array) -> Operation:
    types = frozenset().union(*(kind.types for kind in kinds))
    if function is operator.add and result.types & TRUTH_TYPES:
        raise NotAllowed("NumPy adds two truth values as `or` does; write `|`, or convert one with int(...)")
    if function is operator.invert and types & TRUTH_TYPES:
        if types != {np.bool_}:
            raise NotAllowed("write `not` for a truth value")
        return operator.not_
    if function in POWERS and np.bool_ in types:
        raise NotAllowed("NumPy's powers of truth values may have only 8 bits; convert them with int(...)")
    if function is np.round and not types <= FLOAT_TYPES:
        raise NotAllowed("NumPy may give back the very array; write np.rint")
    if function in ON_WHOLE_NUMBERS and not types & FLOAT_TYPES:
        return ON_WHOLE_NUMBERS[function]
    if function in POWERS and isinstance(result, Array):
        return NumpyLoop(np.power)
    return ELEMENTWISE[function]


def checked(code: Code, kind: Number | Array, number: Operand) -> Operand:
    """Hand over if the result has overflowed or is undefined, since Python then raises an error or goes on exactly."""
    if kind.types & INTEGER_TYPES:
        return code.call(runtime.exact, number)
    if kind.types & FLOAT_TYPES:
        return code.call(runtime.finite, number)
    return number


def item_or_number(code: Code, value: Value, position: Operand) -> Operand:
    """Return an array's item, or the number that stands for all items."""
    if isinstance(value.kind, Number):
        return value.operand
    return code.call(runtime.item, value.operand, position)
