"""The simple code that Python is translated into: calls, copies and jumps, on variables that each hold a float."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from operator import add, lt
from typing import Any, NamedTuple

import numpy as np

from maint_envs.steps.compiler.kinds import Kind

Operand = str | float
"""The name of a variable, or a constant."""


class CFunction(NamedTuple):
    """One of C's mathematical functions, which Python's `math` calls too."""

    name: str


class NumpyLoop(NamedTuple):
    """NumPy's own code for a function of floats, which may round otherwise than C's."""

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
    """Instructions as they are being written.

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
