"""Random draws inside compiled code, taken straight from a NumPy generator."""

import ctypes
from collections.abc import Sequence

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from scipy import sparse

from maint_envs.core.durations import Duration
from maint_envs.core.loops import compiled, index, inlined


@intrinsic
def _call_next_double(context: object, source: types.Type, seat: types.Type) -> tuple[object, object]:
    def emit(context: object, builder: ir.IRBuilder, signature: object, arguments: Sequence[ir.Value]) -> ir.Value:
        function = builder.inttoptr(arguments[0], ir.FunctionType(ir.DoubleType(), [ir.IntType(64)]).as_pointer())
        return builder.call(function, [arguments[1]])

    return types.float64(types.int64, types.int64), emit


@compiled
def uniform(source: int, seat: int) -> float:
    """One draw on [0, 1). Passing the Generator itself to a compiled function costs more than a whole step."""
    return _call_next_double(source, seat)  # type: ignore[call-arg, arg-type]


@compiled
def exponential(source: int, seat: int) -> float:
    return -np.log(1.0 - uniform(source, seat))


@inlined
def take(pool: np.ndarray, row: int) -> float:
    """The next draw of a pooled distribution. Column 0 counts the draws that are left."""
    pool[row, 0] -= 1
    return pool[row, index(pool[row, 0] + 1)]


@compiled
def draws_left(pool: np.ndarray) -> int:
    left = 1 << 60
    for row in range(len(pool)):
        left = min(left, int(pool[row, 0]))
    return left


class Stream:
    """A generator's address for compiled code, and pools of draws from SciPy distributions."""

    def __init__(self, generator: np.random.Generator, distributions: Sequence[Duration], width: int) -> None:
        self.generator, self.distributions, self.width = generator, distributions, width
        self.pool = np.zeros((len(distributions), 1 + max(256, 4 * width)))
        self._locate()
        self.refill()

    def _locate(self) -> None:
        interface = self.generator.bit_generator.ctypes
        self.source = ctypes.cast(interface.next_double, ctypes.c_void_p).value
        self.seat = interface.state_address

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        self._locate()  # a copied generator lives at another address

    def refill(self) -> None:
        for row, distribution in zip(self.pool, self.distributions, strict=True):
            left = int(row[0])
            if left < self.width:
                row[1 + left :] = distribution.draw(len(row) - 1 - left, self.generator)
                row[0] = len(row) - 1


def alias_table(rows: np.ndarray | sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Walker's alias tables for each row of a stochastic matrix: offsets, and (chance, kept, alias) slots."""
    matrix = sparse.csr_array(rows)
    offsets = matrix.indptr.astype(np.int64)
    return offsets, _alias_slots(offsets, matrix.indices.astype(np.int64), matrix.data.astype(float))


@compiled
def _alias_slots(offsets: np.ndarray, columns: np.ndarray, chances: np.ndarray) -> np.ndarray:
    slots = np.ones((len(columns), 3))
    for row in range(len(offsets) - 1):
        first, count = offsets[row], offsets[row + 1] - offsets[row]
        share = chances[first : first + count] * count
        for k in range(first, first + count):
            slots[k, 1] = slots[k, 2] = columns[k]
        poor = [k for k in range(count) if share[k] < 1]
        rich = [k for k in range(count) if share[k] >= 1]
        while poor and rich:
            taker, giver = poor.pop(), rich[-1]
            slots[first + taker, 0] = share[taker]
            slots[first + taker, 2] = columns[first + giver]
            share[giver] -= 1 - share[taker]
            if share[giver] < 1:
                poor.append(rich.pop())
    return slots


@inlined
def pick(offsets: np.ndarray, slots: np.ndarray, row: int, draw: float) -> int:
    scaled = draw * (offsets[row + 1] - offsets[row])
    whole = int(scaled)
    slot = numba.uint64(offsets[row] + whole)
    return index(slots[slot, index(1 + (scaled - whole >= slots[slot, 0]))])
