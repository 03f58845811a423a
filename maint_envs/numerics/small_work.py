"""Running a compiled function as plain Python while there is too little work to be worth compiling it.

On a new install, compiling the solver takes about ten seconds, and a small model needs a fraction of one in plain
Python. Both ways run the same source and give the same numbers. A process gets an allowance of operations in plain
Python. Once that is spent, the function is compiled and kept on disk, and plain Python is never used for it again.
"""

from functools import cache
from types import FunctionType
from typing import Any, cast

import numpy as np
from numba.core.dispatcher import Dispatcher

from maint_envs.numerics.compiling import F
from maint_envs.numerics.disk_cache import DiskCache

ALLOWANCE = 3_000_000  # about two seconds; an operation is about one product that is added to an entry of an array

_operations_left = ALLOWANCE


def plain(function: F) -> F:
    """The Python source of a compiled function. Like that, it overflows and divides by zero without a warning."""
    return cast(F, np.errstate(all="ignore")(uncompiled(function)))


@cache
def uncompiled(function: F) -> F:
    """Return the Python source of a compiled function, in which the compiled functions that it calls are plain too."""
    source = getattr(function, "py_func", None)
    if source is None:  # Numba is switched off
        return function
    names = {name: source.__globals__[name] for name in source.__code__.co_names if name in source.__globals__}
    names |= {name: uncompiled(value) for name, value in names.items() if isinstance(value, Dispatcher)}
    return cast(F, FunctionType(source.__code__, names, source.__name__, source.__defaults__, source.__closure__))


def quickest(function: F, operations: int) -> F:
    """The form of a compiled function that has the answer first, for a call with about so many operations."""
    if is_quicker_in_python(function, operations):
        return plain(function)
    return function


def call_quickest(function: Any, operations: int, *arrays: np.ndarray) -> None:
    """Call the quickest form of a function that only reads and writes single items of arrays."""
    if is_quicker_in_python(function, operations):
        uncompiled(function)(*(array.data for array in arrays))  # whose items are Python's own numbers
    else:
        function(*arrays)


def is_quicker_in_python(function: Any, operations: int) -> bool:
    """Return whether plain Python beats compiling, and charge the work to the allowance."""
    global _operations_left
    if operations >= _operations_left or _is_compiled(function):
        _operations_left = 0  # the wait for the compiler has been or will be paid, so the rest is compiled too
        return False
    _operations_left -= operations
    return True


def _is_compiled(function: Any) -> bool:
    if not hasattr(function, "py_func"):  # Numba is switched off, so there is nothing to wait for
        return True
    return bool(function.signatures) or _is_on_disk(function)


@cache
def _is_on_disk(function: Any) -> bool:
    return isinstance(function._cache, DiskCache) and function._cache.has_code
