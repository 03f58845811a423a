"""Compiling inner loops, and what a sampler is. A sampler reads tables that its model supplies.

Every sampler has the signature ``(source, seat, pool, states, commands, observations, outcome, *tables)``.
It advances each row of ``states`` by its command, writes the observation, and puts the step's cost and duration
in ``outcome[0]`` and ``outcome[1]``. It returns how many draws are left in the emptiest row of ``pool``.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar, cast

import numba
import numpy as np

# Commands other than actions. Real actions and intervals are never negative.
RESTART = -1
SKIP = -2


Amount = TypeVar("Amount", float, np.ndarray)
F = TypeVar("F", bound=Callable[..., object])


def compiled(function: F, inline: str = "never") -> F:
    """The function as Numba compiles it, kept on disk between runs."""
    jit = partial(numba.njit, nogil=True, error_model="numpy", inline=inline)
    try:
        dispatcher = jit(cache=True)(function)
    except RuntimeError:  # no folder to keep the cache in
        return cast(F, jit()(function))
    if cache := getattr(dispatcher, "_cache", None):
        cache.save_overload = _without_disk_errors()(cache.save_overload)
    return cast(F, dispatcher)


@contextmanager
def _without_disk_errors() -> Iterator[None]:
    """A full disk then costs the next run its compiling, and not this run its result."""
    with suppress(OSError):
        yield


def inlined(function: F) -> F:
    """For the small helpers of the samplers, which run once or more for every copy."""
    return compiled(function, inline="always")


@inlined
def index(number: float) -> int:
    """Unsigned, which spares each look-up the test for a negative index."""
    return numba.uint32(numba.int64(number))  # type: ignore[call-overload, return-value]


def squash(amount: Amount, scale: float) -> Amount:
    """An unbounded amount as an observation in [0, 1]."""
    return amount / (amount + scale)


squash_one = compiled(squash)
