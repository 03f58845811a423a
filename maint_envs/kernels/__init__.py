"""Compiled inner loops. They read tables that the models supply, and hold no cost formula of their own.

Every sampler has the signature ``(source, seat, pool, states, commands, observations, outcome, *tables)``.
It advances each row of ``states`` by its command, writes the observation, and puts the step's cost and duration
in ``outcome[0]`` and ``outcome[1]``. It returns how many draws are left in the emptiest row of ``pool``.
"""

from collections.abc import Callable
from typing import Any

import numba

# Commands other than actions. Real actions and intervals are never negative.
RESTART = -1
SKIP = -2


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    except RuntimeError:  # no folder to keep the cache in
        return numba.njit(nogil=True, error_model="numpy", **options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """For the small helpers of the samplers, which run once or more for every copy."""
    return compiled(function, inline="always")


@inlined
def index(number: Any) -> Any:
    """Unsigned, which spares each look-up the test for a negative index."""
    return numba.uint32(numba.int64(number))
