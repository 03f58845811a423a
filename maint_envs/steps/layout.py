"""A dict of named spaces as one flat *row* of whole numbers, with an *entry* for each number in each part."""

import keyword
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from maint_envs.errors import TooLargeError, unknown

MAX_ENTRIES = 10_000
LARGEST_VALUE = 2**52  # so that a float holds every entry, and every difference of two

LOW, SIZE, WORD, STRIDE = range(4)  # the rows of `Layout.ranges`


class Part(NamedTuple):
    shape: tuple[int, ...]
    entries: slice


class Layout:
    """Rows are numbered with the first entry running fastest.

    Attributes:
        kind: "state" or "action".
        parts: where each lies in a row.
        low, sizes: by entry, the lowest value and the number of values.
    """

    def __init__(self, kind: str, declared: object) -> None:
        if not (isinstance(declared, Mapping) and declared):
            raise ValueError(f"{kind}_space must return a dict of named spaces, not {declared!r}")
        self.kind = kind
        self.parts: dict[str, Part] = {}
        lows: list[int] = []
        sizes: list[int] = []
        for name, space in declared.items():
            self._check_name(name)
            low, size = _range_of(space, f"{kind}_space: {name}")
            if len(lows) + size.size > MAX_ENTRIES:
                raise TooLargeError(f"{kind}_space has {len(lows) + size.size:,} entries; the limit is {MAX_ENTRIES:,}")
            self.parts[name] = Part(size.shape, slice(len(lows), len(lows) + size.size))
            lows += low.ravel().tolist()
            sizes += size.ravel().tolist()
        self.low = np.array(lows, np.int64)
        self.sizes = np.array(sizes, np.int64)

    def _check_name(self, name: object) -> None:
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name) or name.startswith("_"):
            raise ValueError(f"{self.kind}_space: {name!r} must be a Python name that begins with a letter")

    @property
    def width(self) -> int:
        return len(self.low)

    @cached_property
    def count(self) -> int:
        """The number of different rows."""
        return math.prod(self.sizes.tolist())

    @cached_property
    def single_entries(self) -> dict[str, int]:
        """By name, the entry of each part that is a single number."""
        return {name: part.entries.start for name, part in self.parts.items() if not part.shape}

    @cached_property
    def entry_names(self) -> list[str]:
        names = []
        for name, part in self.parts.items():
            names += [f"{name}{list(index)}" if index else name for index in np.ndindex(part.shape)]
        return names

    @cached_property
    def ranges(self) -> np.ndarray:
        """For compiled code. A row's *key* packs its entries into as many 63-bit words as they need."""
        words = []
        strides = []
        word = 0
        stride = 1
        for size in self.sizes.tolist():
            if stride * size >= 2**63:
                word += 1
                stride = 1
            words.append(word)
            strides.append(stride)
            stride *= size
        return np.array([self.low, self.sizes, words, strides], np.int64)

    @property
    def key_words(self) -> int:
        return int(self.ranges[WORD, -1]) + 1

    def keys_of(self, rows: np.ndarray) -> np.ndarray:
        """[row, word]. Where one word is enough, it is the row's number."""
        first_entries = np.searchsorted(self.ranges[WORD], np.arange(self.key_words))
        return np.add.reduceat((rows - self.low) * self.ranges[STRIDE], first_entries, axis=1)

    def rows_of(self, keys: np.ndarray) -> np.ndarray:
        rows = keys[:, self.ranges[WORD]] // self.ranges[STRIDE] % self.sizes + self.low
        return np.ascontiguousarray(rows)

    def offsets_in(self, keys: np.ndarray, entry: int) -> np.ndarray:
        """Return one entry of each key, above its lowest value."""
        return keys[:, self.ranges[WORD, entry]] // self.ranges[STRIDE, entry] % self.sizes[entry]

    def numbered_rows(self, numbers: np.ndarray) -> np.ndarray:
        return self.rows_of(numbers[:, None])

    def values(self, row: np.ndarray) -> dict[str, Any]:
        """By part: a number, or a tuple of them."""
        return {name: as_tuples(row[part.entries].reshape(part.shape).tolist()) for name, part in self.parts.items()}

    def describe(self, row: np.ndarray) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.values(row).items())

    def row_from(self, values: Mapping[str, object], others: np.ndarray) -> np.ndarray:
        """The row with these parts, and with the rest as in `others`. It may lie outside the ranges."""
        row = others.copy()
        for name, value in values.items():
            if name not in self.parts:
                raise ValueError(unknown(f"part of the {self.kind}", name, self.parts))
            self.write(row, name, value)
        return row

    def write(self, row: np.ndarray, name: str, value: object) -> None:
        part = self.parts[name]
        numbers = whole_numbers(value, f"{self.kind}.{name}")
        if numbers.shape not in ((), part.shape):
            raise ValueError(f"{self.kind}.{name} has the shape {part.shape}, and cannot be {value!r}")
        row[part.entries] = numbers.ravel()

    def first_outside(self, row: np.ndarray) -> str | None:
        """The first entry that lies outside its range, in words."""
        high = self.low + self.sizes - 1
        outside = np.flatnonzero((row < self.low) | (row > high))
        if not len(outside):
            return None
        entry = outside[0]
        return f"{self.entry_names[entry]} is {row[entry]}, outside its range of {self.low[entry]} to {high[entry]}"


def as_tuples(nested: Any) -> Any:
    if isinstance(nested, list):
        return tuple(map(as_tuples, nested))
    return nested


def whole_numbers(value: object, name: str) -> np.ndarray:
    """NumPy alone would cut off a fraction without a word."""
    numbers = np.asarray(value)
    if numbers.dtype.kind in "iub":
        return numbers
    if numbers.dtype.kind == "f" and (np.abs(numbers) < 2**62).all() and (numbers == numbers.round()).all():
        return numbers.astype(np.int64)
    raise ValueError(f"{name} holds whole numbers, so {value!r} is outside its declared space")


def _range_of(space: object, where: str) -> tuple[np.ndarray, np.ndarray]:
    """The lowest values and the numbers of values, in the part's shape."""
    if isinstance(space, spaces.Discrete):
        low = np.array(space.start, np.int64)
        size = np.array(space.n, np.int64)
    elif isinstance(space, spaces.MultiDiscrete):
        low = np.array(space.start, np.int64)
        size = np.array(space.nvec, np.int64)
    elif isinstance(space, spaces.MultiBinary):
        low = np.zeros(space.shape, np.int64)
        size = np.full(space.shape, 2, np.int64)
    else:
        raise ValueError(f"{where} must be a Discrete, MultiDiscrete or MultiBinary space, not {space!r}")
    if not size.size:
        raise ValueError(f"{where} has no entries; leave the part out")
    if max(size.max(), np.abs(low).max()) > LARGEST_VALUE:
        raise TooLargeError(f"{where} has values beyond the limit of 2^52")
    return low, size
