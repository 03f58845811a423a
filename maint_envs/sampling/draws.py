"""Random draws inside compiled code, taken straight from a NumPy generator.

Handing a Generator to a compiled function costs more than a whole step. So a sampler gets two addresses in its place:
`rng_function`, that of the bit generator's `next_double`, and `rng_state`, that of its state.
"""

import ctypes
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from maint_envs.numerics.compiling import compiled, index, inlined
from maint_envs.parameters.durations import Duration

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
    """A draw with the mean 1."""
    return -np.log(1.0 - uniform(rng_function, rng_state))


def generator_from(rng_function: int, rng_state: int) -> np.random.Generator:
    """Return a generator that the environment's own has seeded, for a sampler that is written with NumPy."""
    return np.random.default_rng(int(_next_double(rng_function, rng_state) * 2**53))


@inlined
def take(pool: np.ndarray, row: int) -> float:
    """The next draw of a pooled distribution."""
    pool[row, 0] -= 1
    return pool[row, index(pool[row, 0] + 1)]


@compiled
def draws_left(pool: np.ndarray) -> int:
    """In the emptiest row."""
    left = 1 << 60
    for row in range(len(pool)):
        left = min(left, int(pool[row, 0]))
    return left


def addresses_of(generator: np.random.Generator) -> tuple[int, int]:
    """`rng_function` and `rng_state`. They are valid for as long as the generator is kept."""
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
