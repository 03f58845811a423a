"""What a compiled step function is, and how it draws its random numbers."""

import ctypes
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload
from scipy import sparse

from maint_envs.core.compiling import compiled, index, inlined
from maint_envs.core.durations import Duration

# A sampler: the compiled function that steps a batch of copies of a model.


# What may stand in a sampler's `actions` beside real actions and intervals, which are never negative.
RESTART = -1
"""Put the copy into a starting state."""
SKIP = -2
"""Leave the copy as it is."""

Amount = TypeVar("Amount", float, np.ndarray)


class Sampler(NamedTuple):
    """A compiled step function and what it needs. It serves the environments and every simulation.

    Attributes:
        advance: a function `(rng_function, rng_state, pool, states, actions, observations, outcome, *tables)`. It
            steps each row of `states` in place by its entry of `actions`, which may also be `RESTART` or `SKIP`. It
            writes the row of `observations`, the cost into `outcome[0]` and the duration into `outcome[1]`.
            `uniform(rng_function, rng_state)` gives it a random number. It returns how many draws are left in the
            emptiest row of `pool`, or `len(actions)` if it uses none.
        tables: the arrays that it reads, such as prices and probabilities.
        state_width: the number of floats in the state of one copy.
        pooled: the distributions from which `pool` is filled, one for each row; none by default.
        masks: a function from `states` to a row of allowed actions for each. By default the model's table `masks`
            gives them.

    Example:
        >>> import maint_envs as me
        >>> sampler = me.TimedRepairUnit().sampler
        >>> len(sampler.pooled)  # the times of the two kinds of repair
        2
    """

    advance: Callable[..., int]
    tables: tuple[np.ndarray, ...]
    state_width: int
    pooled: Sequence[Duration] = ()
    masks: Callable[[np.ndarray], np.ndarray] | None = None

    def with_table(self, position: int, table: np.ndarray) -> "Sampler":
        """Return the same sampler, with one of its tables replaced."""
        return self._replace(tables=(*self.tables[:position], table, *self.tables[position + 1 :]))


def squash(amount: Amount, scale: float) -> Amount:
    """Return an unbounded amount as an observation in [0, 1]."""
    return amount / (amount + scale)


squash_one = compiled(squash)


# Random draws inside compiled code, taken straight from a NumPy generator.
#
# Handing a Generator to a compiled function costs more than a whole step. So a sampler gets two addresses in its place:
# `rng_function`, that of the bit generator's `next_double`, and `rng_state`, that of its state.


SMALLEST_POOL = 256


def _next_double(rng_function: int, rng_state: int) -> float:
    return _function_at(rng_function)(rng_state)


@cache
def _function_at(address: int) -> Callable[[int], float]:
    return ctypes.PYFUNCTYPE(ctypes.c_double, ctypes.c_void_p)(address)


@overload(_next_double, strict=False, inline="always")
def _next_double_when_compiled(rng_function: types.Type, rng_state: types.Type) -> Callable[[int, int], float]:
    return lambda rng_function, rng_state: _call_next_double(rng_function, rng_state)  # type: ignore[call-arg, arg-type]


@intrinsic
def _call_next_double(context: object, rng_function: types.Type, rng_state: types.Type) -> tuple[object, object]:
    def emit(context: object, builder: ir.IRBuilder, signature: object, arguments: Sequence[ir.Value]) -> ir.Value:
        function_address, state_address = arguments
        function_type = ir.FunctionType(ir.DoubleType(), [ir.IntType(64)])
        return builder.call(builder.inttoptr(function_address, function_type.as_pointer()), [state_address])

    return types.float64(types.int64, types.int64), emit


@compiled
def uniform(source: int, seat: int) -> float:
    """Draw the next number on [0, 1) from the environment's seeded generator, inside a sampler.

    Args:
        source: the sampler's first argument, the address of the generator's function.
        seat: the sampler's second argument, the address of the generator's state.

    Returns:
        The number that the generator's `random()` would have given.

    Example:
        >>> @compiled
        ... def has_failed(rng_function, rng_state, failure_probability):
        ...     return uniform(rng_function, rng_state) < failure_probability
    """
    return _next_double(source, seat)


@compiled
def exponential(rng_function: int, rng_state: int) -> float:
    """Return a draw with the mean 1."""
    return -np.log(1.0 - uniform(rng_function, rng_state))


def generator_from(rng_function: int, rng_state: int) -> np.random.Generator:
    """Return a generator that the environment's own has seeded, for a sampler that is written with NumPy."""
    return np.random.default_rng(int(_next_double(rng_function, rng_state) * 2**53))


@inlined
def take(pool: np.ndarray, row: int) -> float:
    """Return the next draw of a pooled distribution."""
    pool[row, 0] -= 1
    return pool[row, index(pool[row, 0] + 1)]


@compiled
def draws_left(pool: np.ndarray) -> int:
    """Return how many draws are left in the emptiest row."""
    left = 1 << 60
    for row in range(len(pool)):
        left = min(left, int(pool[row, 0]))
    return left


def addresses_of(generator: np.random.Generator) -> tuple[int, int]:
    """Return `rng_function` and `rng_state`. They are valid for as long as the generator is kept."""
    interface = generator.bit_generator.ctypes
    return int(ctypes.cast(interface.next_double, ctypes.c_void_p).value or 0), interface.state_address


class RandomStream:
    """A generator's addresses for compiled code, and draws from SciPy distributions that are made in advance.

    `pool` has a row for each distribution. Column 0 counts the draws that are left, and those follow it.
    """

    def __init__(self, generator: np.random.Generator, distributions: Sequence[Duration], width: int) -> None:
        self.generator = generator
        self.distributions = distributions
        self.width = width
        self.pool = np.zeros((len(distributions), 1 + max(SMALLEST_POOL, 4 * width)))
        self.rng_function, self.rng_state = addresses_of(generator)
        self.refill()

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        self.rng_function, self.rng_state = addresses_of(self.generator)  # a copied generator lives elsewhere

    def refill(self) -> None:
        """Fill up each row that might not last for one more step of all the copies."""
        capacity = self.pool.shape[1] - 1
        for row, distribution in zip(self.pool, self.distributions, strict=True):
            left = int(row[0])
            if left < self.width:
                row[1 + left :] = distribution.draw(capacity - left, self.generator)
                row[0] = capacity


# Walker's alias method, which draws from a row of a stochastic matrix in constant time.
#
# A row with n possible outcomes has n equally likely slots. Each slot gives its own outcome with some probability, and
# otherwise its alias.


KEEP_PROBABILITY, OWN_OUTCOME, ALIAS = range(3)  # the columns of a slot


def alias_table(rows: np.ndarray | sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return the first slot of each row, and the slots."""
    matrix = sparse.csr_array(rows)
    offsets = matrix.indptr.astype(np.int64)
    return offsets, _alias_slots(offsets, matrix.indices.astype(np.int64), matrix.data.astype(float))


@compiled
def _alias_slots(offsets: np.ndarray, outcomes: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    slots = np.ones((len(outcomes), 3))
    slots[:, OWN_OUTCOME] = outcomes
    slots[:, ALIAS] = outcomes
    for row in range(len(offsets) - 1):
        first = offsets[row]
        count = offsets[row + 1] - first
        slots_needed = probabilities[first : first + count] * count
        small = [k for k in range(count) if slots_needed[k] < 1]
        large = [k for k in range(count) if slots_needed[k] >= 1]
        while small and large:
            owner = small.pop()
            guest = large[-1]
            slots[first + owner, KEEP_PROBABILITY] = slots_needed[owner]
            slots[first + owner, ALIAS] = outcomes[first + guest]
            slots_needed[guest] -= 1 - slots_needed[owner]
            if slots_needed[guest] < 1:
                small.append(large.pop())
    return slots


@inlined
def pick(offsets: np.ndarray, slots: np.ndarray, row: int, draw: float) -> int:
    """Return an outcome of that row.

    The one uniform draw chooses both the slot and which of its two outcomes is taken.
    """
    scaled = draw * (offsets[row + 1] - offsets[row])
    place = int(scaled)
    slot = numba.uint64(offsets[row] + place)
    takes_alias = scaled - place >= slots[slot, KEEP_PROBABILITY]
    return index(slots[slot, index(OWN_OUTCOME + takes_alias)])  # a branch here would often be mispredicted


def with_even_odds(sampler: Sampler, position: int) -> Sampler:
    """Return the sampler with the alias table at that position changed, so that all possible outcomes are about as
    likely.
    """
    slots = sampler.tables[position].copy()
    keeping = slots[:, KEEP_PROBABILITY]  # were it 1 in every slot, each outcome would have an equal share
    slots[:, KEEP_PROBABILITY] = np.where(keeping > 0, 0.8 + 0.2 * keeping, 0)
    return sampler.with_table(position, slots)
