"""Compiling inner loops with Numba."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from tqdm import tqdm

# Where compiled functions are kept between runs.
#
# Numba drops a kept function only if its own file has changed, although it holds copies of the helpers and constants of
# other files. Here a change to any file of the package drops it.


PACKAGE = Path(__file__).parent.parent


@cache
def package_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class DiskCache(FunctionCache):
    """Holds the machine code of one function. Making it raises RuntimeError if there is no folder to write to."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = self._cache_file._source_stamp, package_digest()

    @property
    def has_code(self) -> bool:
        return bool(self._cache_file._load_index())

    def save_overload(self, signature: object, code: object) -> None:
        with suppress(OSError):  # a full disk then costs the next run its compiling, and not this run its result
            if not self.has_code:
                self._delete_stale_code()
            super().save_overload(signature, code)

    def _delete_stale_code(self) -> None:
        """Delete the old code, to which Numba's new index would point if the new code could not be written."""
        for path in Path(self.cache_path).glob(f"{self._impl.filename_base}.*.nbc"):
            path.unlink()


# A line on the terminal while Numba compiles, so that a user knows what the wait is for.


ONCE = "compiling; this is done once, and kept for later runs"
EACH_PROCESS = "compiling the model"


class _Notice(event.Listener):
    """Shows the notice.

    Numba reports each function that it compiles, and none that it loads from disk. Their reports are nested.
    """

    def __init__(self) -> None:
        self._depth = 0
        self._line: tqdm | None = None

    def on_start(self, compiling: event.Event) -> None:
        self._depth += 1
        dispatcher: Dispatcher = compiling.data["dispatcher"]
        is_ours = str(dispatcher.py_func.__module__).startswith("maint_envs.")
        if is_ours and self._line is None:
            text = EACH_PROCESS if dispatcher.stats.cache_path is None else ONCE
            self._line = tqdm(desc=text, bar_format="{desc}", leave=False, disable=None)  # None: on a terminal only

    def on_end(self, compiling: event.Event) -> None:
        self._depth -= 1
        if self._depth == 0 and self._line is not None:
            self._line.close()
            self._line = None


def install() -> None:
    event.register("numba:compile", _Notice())


# The decorators


F = TypeVar("F", bound=Callable[..., object])

install()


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
    """Compile a function that makes no arrays, without Numba's reference counts, which can take most of its time."""
    return _compiled_with(function, no_cfunc_wrapper=True, _nrt=False)


def subroutine(function: F) -> F:
    """Compile a function that only compiled code calls. It is quicker to compile, but Python must never call it."""
    return _compiled_with(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)


def helper(function: F) -> F:
    """Compile a function that becomes a part of its callers, and is kept on disk only with them."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True, "_nrt": False}
    return cast(F, numba.njit(error_model="numpy", **options)(function))


def _compiled_with(function: F, **options: Any) -> F:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if isinstance(dispatcher, Dispatcher):  # and not the function itself, as when Numba is switched off
        with suppress(RuntimeError):  # there is no folder to keep the code in
            dispatcher._cache = DiskCache(function)  # type: ignore[attr-defined]
    return cast(F, dispatcher)


def inlined(function: F) -> F:
    """Compile one of the samplers' small helpers, which run once or more for every copy."""
    return compiled(function, inline="always")


@inlined
def index(number: float) -> int:
    """Return the number as an unsigned index, which spares each look-up the test for a negative one."""
    return numba.uint32(numba.int64(number))  # type: ignore[call-overload, return-value]


# Running a compiled function as plain Python while there is too little work to be worth compiling it.
#
# On a new install, compiling the solver takes about ten seconds, and a small model needs a fraction of one in plain
# Python. Both ways run the same source and give the same numbers. A process gets an allowance of operations in plain
# Python. Once that is spent, the function is compiled and kept on disk, and plain Python is never used for it again.


ALLOWANCE = 3_000_000  # about two seconds; an operation is about one product that is added to an entry of an array

_operations_left = ALLOWANCE


def plain(function: F) -> F:
    """Return the Python source of a compiled function.

    Like that, it overflows and divides by zero without a warning.
    """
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
    """Return the form of a compiled function that has the answer first, for a call with about so many operations."""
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


# A product with an upper triangular matrix, for compiled loops over chains that only worsen.


@inlined
def multiply_in_place(vector: np.ndarray, matrix: np.ndarray) -> None:
    """Set vector = vector @ matrix. It goes backward, since entry j needs only the old entries up to j."""
    for j in range(len(vector) - 1, -1, -1):
        total = 0.0
        for i in range(j + 1):
            total += vector[i] * matrix[i, j]
        vector[j] = total
