"""Where compiled functions are kept between runs.

Numba drops a kept function only if its own file has changed, although it holds copies of the helpers and constants of
other files. Here a change to any file of the package drops it.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from numba.core.caching import FunctionCache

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
        """Numba writes the new index first, which would point to the old code if the new could not be written."""
        for path in Path(self.cache_path).glob(f"{self._impl.filename_base}.*.nbc"):
            path.unlink()
