"""From instructions to machine code, as one function that Numba compiles, and the call of that function."""

import ctypes
import inspect
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.cpu import CPUContext
from numba.core.dispatcher import Dispatcher
from numba.core.typing import Signature
from numba.extending import intrinsic

from maint_envs.steps.compiler.instructions import (
    Branch,
    Call,
    CFunction,
    Copy,
    Instruction,
    Jump,
    Label,
    NumpyLoop,
    Operand,
    Operation,
    Return,
)
from maint_envs.steps.tape import TAPE

Emitter = tuple[Signature, Callable[..., ir.Value]]
"""What an intrinsic gives Numba: its signature, and the function that writes its code."""
ARGUMENTS = (types.int64, types.CPointer(types.float64), numba.from_dtype(TAPE))  # which method, memory and tape
RESULT = types.UniTuple(types.float64, 2)
DOUBLE = ir.DoubleType()


class MachineCode(NamedTuple):
    """Holds compiled code. `address` is valid for as long as `function` is kept."""

    function: Dispatcher
    address: int


@lru_cache(maxsize=64)
def machine_code(instructions: tuple[Instruction, ...], text: str, methods: tuple[str, ...]) -> MachineCode:
    """Compile the instructions, unless the very same ones have been compiled before.

    `text` is their repr, which tells apart what is equal as a tuple, such as 0.0 and -0.0. The function's first
    argument is the place in `methods` of the label to begin at.
    """

    @intrinsic
    def body(typing_context: object, method: types.Type, memory: types.Type, tape: types.Type) -> Emitter:
        def emit(
            context: CPUContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
        ) -> ir.Value:
            return _Emitter(context, builder, *arguments[1:]).function(instructions, methods, arguments[0])

        return RESULT(*ARGUMENTS), emit

    options: dict[str, Any] = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True, "_nrt": False}
    function = numba.njit(RESULT(*ARGUMENTS), **options)(lambda method, memory, tape: body(method, memory, tape))  # type: ignore[call-arg]
    compiled: Any = function.overloads[ARGUMENTS]
    return MachineCode(function, compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@intrinsic
def call_machine_code(
    typing_context: object, address: types.Type, method: types.Type, memory: types.Type, tape: types.Type
) -> Emitter:
    """Call it from other compiled code, with `memory` as an array. An error of its own is passed on."""

    def emit(
        context: CPUContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        convention = context.call_conv
        function = builder.inttoptr(arguments[0], convention.get_function_type(RESULT, ARGUMENTS).as_pointer())
        cells = context.make_array(memory)(context, builder, arguments[2]).data
        status, result = convention.call_function(
            builder, function, RESULT, ARGUMENTS, [arguments[1], cells, arguments[3]]
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return RESULT(types.int64, types.int64, memory, tape), emit


class _Emitter:
    """Writes instructions as LLVM's."""

    def __init__(self, context: CPUContext, builder: ir.IRBuilder, memory: ir.Value, tape: ir.Value) -> None:
        self._context = context
        self._builder = builder
        self._by_name = {"memory": (ARGUMENTS[1], memory), "tape": (ARGUMENTS[2], tape)}
        self._variables: dict[str, ir.Value] = {}
        self._blocks: dict[str, ir.Block] = {}

    def function(self, instructions: Sequence[Instruction], methods: Sequence[str], method: ir.Value) -> ir.Value:
        builder = self._builder
        switch = builder.switch(method, self._block(methods[0]))
        for number, name in enumerate(methods):
            switch.add_case(method.type(number), self._block(name))
        for instruction in instructions:
            self._add(instruction)
        self._add(Label("end"))
        return self._context.make_tuple(builder, RESULT, [self._value("first result"), self._value("second result")])

    def _add(self, instruction: Instruction) -> None:
        builder = self._builder
        if isinstance(instruction, Label):
            if not builder.block.is_terminated:
                builder.branch(self._block(instruction.name))
            builder.position_at_end(self._block(instruction.name))
            return
        if builder.block.is_terminated:  # nothing leads here
            builder.position_at_end(builder.append_basic_block())

        match instruction:
            case Call(target, operation, operands):
                result = self._call(operation, [self._value(operand) for operand in operands])
                if result is not None:
                    builder.store(result, self._variable(target))
            case Copy(target, source):
                builder.store(self._value(source), self._variable(target))
            case Jump(label):
                builder.branch(self._block(label))
            case Branch(condition, if_true, if_false):
                is_true = builder.fcmp_unordered("!=", self._value(condition), DOUBLE(0))
                builder.cbranch(is_true, self._block(if_true), self._block(if_false))
            case Return(first, second):
                self._add(Copy("first result", first))
                self._add(Copy("second result", second))
                self._add(Jump("end"))

    def _block(self, label: str) -> ir.Block:
        if label not in self._blocks:
            self._blocks[label] = self._builder.append_basic_block()
        return self._blocks[label]

    def _variable(self, name: str) -> ir.Value:
        if name not in self._variables:
            self._variables[name] = cgutils.alloca_once(self._builder, DOUBLE)
        return self._variables[name]

    def _value(self, operand: Operand) -> ir.Value:
        if isinstance(operand, str):
            return self._builder.load(self._variable(operand))
        return DOUBLE(float(operand))

    def _call(self, operation: Operation, numbers: list[ir.Value]) -> ir.Value:
        if isinstance(operation, CFunction):
            function_type = ir.FunctionType(DOUBLE, [DOUBLE] * len(numbers))
            function = cgutils.get_or_insert_function(self._builder.module, function_type, operation.name)
            function.attributes.add("nobuiltin")  # LLVM would make x * x of pow(x, 2), which may round otherwise
            return self._builder.call(function, numbers)
        if isinstance(operation, NumpyLoop):
            return self._call_numpy(operation.ufunc, numbers)

        context = self._context
        names = inspect.signature(operation.py_func).parameters if isinstance(operation, Dispatcher) else ()
        arguments: list[ir.Value] = [self._by_name[name] for name in names if name in self._by_name]
        arguments += [(types.float64, number) for number in numbers]
        function_type = context.typing_context.resolve_value_type(operation)
        signature = context.typing_context.resolve_function_type(function_type, [each for each, _ in arguments], {})
        values = [
            context.cast(self._builder, value, given, wanted)
            for (given, value), wanted in zip(arguments, signature.args, strict=True)
        ]
        result = context.get_function(function_type, signature)(self._builder, values)
        if signature.return_type == types.none:
            return None
        return context.cast(self._builder, result, signature.return_type, types.float64)

    def _call_numpy(self, ufunc: np.ufunc, numbers: list[ir.Value]) -> ir.Value:
        """Call `loop(arrays, lengths, strides, data)` for one item."""
        builder = self._builder
        size = cgutils.intp_t
        cells = [cgutils.alloca_once_value(builder, number) for number in (*numbers, DOUBLE(0))]
        strides = [size(8), *[size(0)] * (len(numbers) - 1), size(8)]
        lists = [
            cgutils.alloca_once_value(builder, cgutils.pack_array(builder, each))
            for each in (cells, [size(1)], strides)
        ]
        address, data = _loop_for_floats(ufunc)
        pointer = cgutils.voidptr_t
        loop = builder.inttoptr(size(address), ir.FunctionType(ir.VoidType(), [pointer] * 4).as_pointer())
        builder.call(loop, [*(builder.bitcast(each, pointer) for each in lists), builder.inttoptr(size(data), pointer)])
        return builder.load(cells[-1])


class _UfuncObject(ctypes.Structure):
    """The first members of `PyUFuncObject` in NumPy's C interface."""

    _fields_ = (
        ("object", ctypes.c_char * object.__basicsize__),
        ("nin", ctypes.c_int),
        ("nout", ctypes.c_int),
        ("nargs", ctypes.c_int),
        ("identity", ctypes.c_int),
        ("functions", ctypes.POINTER(ctypes.c_size_t)),
        ("data", ctypes.POINTER(ctypes.c_size_t)),
    )


def _loop_for_floats(ufunc: np.ufunc) -> tuple[int, int]:
    """Return the addresses of NumPy's loop and of its data."""
    members = _UfuncObject.from_address(id(ufunc))
    number = ufunc.types.index("d" * ufunc.nin + "->d")
    return members.functions[number], members.data[number] if members.data else 0
