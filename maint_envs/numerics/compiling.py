"""Compiling inner loops with Numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.dispatcher import Dispatcher

from maint_envs.numerics import compiling_notice
from maint_envs.numerics.disk_cache import DiskCache

F = TypeVar("F", bound=Callable[..., object])

compiling_notice.install()


def compiled(function: F, inline: str = "never") -> F:
    """Compile a function with Numba on its first call, and keep the result on disk between runs.

    The compiled function releases the GIL, and divides by zero as NumPy does.

    Args:
        function: a function in Numba's subset of Python.
        inline: "always" copies its body into compiled callers; "never" by default.

    Returns:
        The compiled function.

    Example:
        >>> @compiled
        ... def total_cost(costs):
        ...     return costs.sum()
        >>> import numpy as np
        >>> total_cost(np.array([1.0, 2.5]))
        3.5
    """
    return _compiled_with(function, inline=inline)


def without_allocation(function: F) -> F:
    """For one that makes no arrays. It is spared Numba's counting of references, which can take most of its time."""
    return _compiled_with(function, no_cfunc_wrapper=True, _nrt=False)


def subroutine(function: F) -> F:
    """The same, for one that only compiled code calls. It is quicker to compile, but Python must never call it."""
    return _compiled_with(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)


def helper(function: F) -> F:
    """The same, but it becomes a part of its callers, and is kept on disk only with them."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True, "_nrt": False}
    return cast(F, numba.njit(error_model="numpy", **options)(function))


def _compiled_with(function: F, **options: Any) -> F:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if isinstance(dispatcher, Dispatcher):  # and not the function itself, as when Numba is switched off
        with suppress(RuntimeError):  # there is no folder to keep the code in
            dispatcher._cache = DiskCache(function)  # type: ignore[attr-defined]
    return cast(F, dispatcher)


def inlined(function: F) -> F:
    """For the small helpers of the samplers, which run once or more for every copy."""
    return compiled(function, inline="always")


@inlined
def index(number: float) -> int:
    """The number as an unsigned index, which spares each look-up the test for a negative one."""
    return numba.uint32(numba.int64(number))  # type: ignore[call-overload, return-value]
