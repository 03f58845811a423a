"""The code before and after translation: Python's bytecode in blocks, and the simple instructions that it becomes."""

import dis
import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from operator import add, lt
from types import CellType, CodeType, FunctionType
from typing import Any, NamedTuple

import numpy as np
from numba.core import bytecode, interpreter, ir

from maint_envs.steps.compiler.kinds import Kind, NotAllowed

# A function's bytecode as blocks of simple statements. Numba's front end reads it, for every version of Python.
#
# The bytecode is what Python runs. The source text would not do, since it may be missing or have been edited since.


BY_NAME = object()
"""In a statement, the value of each global that the code names. Any other value is one that Numba has put in."""


class _LiteralInterpreter(interpreter.Interpreter):
    def _remove_unused_temporaries(self) -> None:
        """Keep them all. Numba's shortcut loses the value of `(x := y)`."""


@lru_cache(maxsize=256)
def blocks_of(code: CodeType) -> dict[int, ir.Block]:
    """Return the blocks of Numba's intermediate representation by their labels. They must not be changed."""
    for instruction in dis.get_instructions(code):
        changes_cell = instruction.opname in ("STORE_DEREF", "DELETE_DEREF") and instruction.argval in code.co_freevars
        if changes_cell or instruction.opname in ("STORE_GLOBAL", "DELETE_GLOBAL"):
            raise NotAllowed("it assigns to a variable of another function or module; return the value instead")
        if instruction.opname == "PUSH_EXC_INFO":
            raise NotAllowed("write this function without `try` and `with`")
        if instruction.opname == "IMPORT_NAME":
            raise NotAllowed("move its imports to the top of the file")

    cells = tuple(CellType(BY_NAME) for _ in code.co_freevars)
    if not code.co_flags & inspect.CO_GENERATOR:
        code = code.replace(co_exceptiontable=b"")  # it only tidies up after an error, and those are handed over
    function = FunctionType(code, dict.fromkeys(code.co_names, BY_NAME), closure=cells)
    try:
        with warnings.catch_warnings(action="ignore"):
            identity = bytecode.FunctionIdentity.from_function(function)
            return _LiteralInterpreter(identity).interpret(bytecode.ByteCode(identity)).blocks
    except Exception:  # Numba fails in many ways
        raise NotAllowed("write this function with plain assignments, `if`, `for` and `while`") from None


# The simple code that Python is translated into: calls, copies and jumps, on variables that each hold a float.


Operand = str | float
"""The name of a variable, or a constant."""


class CFunction(NamedTuple):
    """One of C's mathematical functions, which Python's `math` calls too."""

    name: str


class NumpyLoop(NamedTuple):
    """Calls NumPy's own code for a function of floats, which may round otherwise than C's."""

    ufunc: np.ufunc


Operation = Callable[..., Any] | CFunction | NumpyLoop
"""A function is one of `runtime`, or one that every processor works out alike, such as `operator.add`."""


class Value(NamedTuple):
    """The operand is a number, or the address of a sequence. It is not used where the kind says everything."""

    kind: Kind
    operand: Operand = 0.0


class Call(NamedTuple):
    target: str
    operation: Operation
    operands: tuple[Operand, ...]


class Copy(NamedTuple):
    target: str
    source: Operand


class Label(NamedTuple):
    name: str


class Jump(NamedTuple):
    label: str


class Branch(NamedTuple):
    condition: Operand
    if_true: str
    if_false: str


class Return(NamedTuple):
    first: Operand
    second: Operand


Instruction = Call | Copy | Label | Jump | Branch | Return


class Code:
    """Collects instructions as they are being written.

    Attributes:
        statement: names the statement that is being translated, and so any list that it makes.
        list_items: by such a name, the kind of all that is ever put into the list.
    """

    def __init__(self) -> None:
        self.instructions: list[Instruction] = []
        self.statement = ""
        self.list_items: dict[str, Kind] = {}

    def add(self, instruction: Instruction) -> None:
        self.instructions.append(instruction)

    def new_name(self) -> str:
        """Return a name for the variable or the label that the next instruction brings in."""
        return f"%{len(self.instructions)}"

    def call(self, operation: Operation, *operands: Operand) -> str:
        target = self.new_name()
        self.add(Call(target, operation, operands))
        return target

    @contextmanager
    def when(self, condition: Operand) -> Iterator[None]:
        name = self.new_name()
        self.add(Branch(condition, f"{name} then", f"{name} end"))
        self.add(Label(f"{name} then"))
        yield
        self.add(Label(f"{name} end"))

    @contextmanager
    def loop(self, count: Operand) -> Iterator[str]:
        """Repeat what is added within. It gives the variable that counts from 0."""
        counter = self.new_name()
        self.add(Copy(counter, 0.0))
        self.add(Label(f"{counter} loop"))
        with self.when(self.call(lt, counter, count)):
            yield counter
            self.add(Copy(counter, self.call(add, counter, 1.0)))
            self.add(Jump(f"{counter} loop"))
