"""A Numba compiler that refuses what would give other numbers than plain Python, and assigns to parts as that does."""

import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import AnalysisPass, FunctionPass, register_pass
from numba.core.errors import TypingError
from numba.core.typed_passes import NopythonTypeInference
from numba.core.untyped_passes import IRProcessing
from numba.extending import overload

CUTS_FRACTION = "a float is stored where whole numbers are kept; round it with int(...)"
WHOLE_POWER = "a whole number is raised to a power that may be negative or huge; make it a float, as in 2.0 ** n"


class StepCompiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_AssignThroughSetPart, IRProcessing)
        passes.add_pass_after(_RefuseDifferences, NopythonTypeInference)
        passes.finalize()
        return [passes]


def set_part(parts: Any, name: str, value: Any) -> None:
    setattr(parts, name, value)


@overload(set_part, prefer_literal=True)
def _set_part_when_compiled(parts: Any, name: Any, value: Any) -> Callable[..., None] | None:
    """Numba's own assignment to an array in a record checks neither the shape nor the order in memory."""
    if not (isinstance(parts, types.Record) and isinstance(name, types.StringLiteral)):
        return None
    field = name.literal_value

    def set_array(parts: Any, name: Any, value: Any) -> None:
        parts[field][:] = value

    def set_number(parts: Any, name: Any, value: Any) -> None:
        parts[field] = value

    return set_array if isinstance(parts.typeof(field), types.Array) else set_number


@register_pass(mutates_CFG=False, analysis_only=False)
class _AssignThroughSetPart(FunctionPass):
    _name = "assign_through_set_part"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            body = []
            for statement in block.body:
                if isinstance(statement, ir.SetAttr):
                    body += _as_call(statement, block.scope)
                else:
                    body.append(statement)
            block.body = body
        return True


def _as_call(assignment: Any, scope: Any) -> list[Any]:
    """`target.name = value` as the statements of `set_part(target, "name", value)`."""
    where = assignment.loc
    function, name, result = (scope.make_temp(where) for _ in range(3))
    call = ir.Expr.call(function, [assignment.target, name, assignment.value], (), where)
    return [
        ir.Assign(ir.Global("set_part", set_part, where), function, where),
        ir.Assign(ir.Const(assignment.attr, where), name, where),
        ir.Assign(call, result, where),
    ]


@register_pass(mutates_CFG=False, analysis_only=True)
class _RefuseDifferences(AnalysisPass):
    _name = "refuse_differences_from_python"

    def __init__(self) -> None:
        AnalysisPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in block.body:
                difference = _difference(statement, state.typemap)
                if difference:
                    raise TypingError(difference, statement.loc)
        return False


def _difference(statement: Any, type_of: dict[str, Any]) -> str | None:
    if isinstance(statement, ir.SetItem | ir.StaticSetItem):
        return _if_fraction_is_cut(type_of[statement.target.name], type_of[statement.value.name])
    if not (isinstance(statement, ir.Assign) and isinstance(statement.value, ir.Expr)):
        return None

    expression = statement.value
    if expression.op == "call" and getattr(type_of[expression.func.name], "typing_key", None) is set_part:
        parts, _, value = expression.args
        return _if_fraction_is_cut(type_of[parts.name], type_of[value.name])
    if expression.op not in ("binop", "inplace_binop"):
        return None

    left = type_of[expression.lhs.name]
    right = type_of[expression.rhs.name]
    if expression.fn in (operator.pow, operator.ipow) and not (_has_floats(left) or _has_floats(right)):
        is_small_constant = isinstance(right, types.IntegerLiteral) and 0 <= right.literal_value <= 4
        return None if is_small_constant else WHOLE_POWER
    if expression.op == "inplace_binop" and isinstance(left, types.Array):
        return _if_fraction_is_cut(left, types.float64 if expression.fn is operator.itruediv else right)
    return None


def _if_fraction_is_cut(target: Any, value: Any) -> str | None:
    keeps_whole_numbers = isinstance(target, types.Record | types.Array) and not _has_floats(target)
    return CUTS_FRACTION if keeps_whole_numbers and _has_floats(value) else None


def _has_floats(numba_type: Any) -> bool:
    if isinstance(numba_type, types.BaseTuple):
        return any(map(_has_floats, numba_type))  # type: ignore[call-overload]
    if isinstance(numba_type, types.Array | types.List):
        return _has_floats(numba_type.dtype)
    return isinstance(numba_type, types.Float)
