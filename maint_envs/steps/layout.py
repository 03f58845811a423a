"""A dict of named spaces as one flat *row* of whole numbers, with an *entry* for each number in each part."""

import keyword
import math
from collections.abc import Iterator, Mapping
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
    """Lays out the rows, which are numbered with the first entry running fastest.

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
        """Return the number of different rows."""
        return math.prod(self.sizes.tolist())

    @cached_property
    def single_entries(self) -> dict[str, int]:
        """Return, by name, the entry of each part that is a single number."""
        return {name: part.entries.start for name, part in self.parts.items() if not part.shape}

    @cached_property
    def entry_names(self) -> list[str]:
        names = []
        for name, part in self.parts.items():
            names += [f"{name}{list(index)}" if index else name for index in np.ndindex(part.shape)]
        return names

    @cached_property
    def ranges(self) -> np.ndarray:
        """Return the ranges for compiled code.

        A row's *key* packs its entries into as many 63-bit words as they need.
        """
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
        """Return the keys as [row, word]. Where one word is enough, it is the row's number."""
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
        """Return, by part, a number or a tuple of them."""
        return {name: as_tuples(row[part.entries].reshape(part.shape).tolist()) for name, part in self.parts.items()}

    def describe(self, row: np.ndarray) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.values(row).items())

    def row_from(self, values: Mapping[str, object], others: np.ndarray) -> np.ndarray:
        """Return the row with these parts, and with the rest as in `others`. It may lie outside the ranges."""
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
        """Return the first entry that lies outside its range, in words."""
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
    """Return them, or refuse. NumPy alone would cut off a fraction without a word."""
    numbers = np.asarray(value)
    if numbers.dtype.kind in "iub":
        return numbers
    if numbers.dtype.kind == "f" and (np.abs(numbers) < 2**62).all() and (numbers == numbers.round()).all():
        return numbers.astype(np.int64)
    raise ValueError(f"{name} holds whole numbers, so {value!r} is outside its declared space")


def _range_of(space: object, where: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest values and the numbers of values, in the part's shape."""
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


# A state or an action as plain Python sees it.


GROWING = (np.multiply, np.power, np.square)


class Parts:
    """Gives attributes that each read and write their entries of one row."""

    _layout: Layout
    _row: np.ndarray
    _entries: dict[str, int]

    def __init__(self, layout: Layout, row: np.ndarray) -> None:
        attributes = vars(self)
        attributes.update(_layout=layout, _row=row, _entries=layout.single_entries)
        for name, part in layout.parts.items():
            if part.shape:
                attributes[name] = row[part.entries].reshape(part.shape).view(WholeNumberArray)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._entries:
            raise self._unknown(name)
        return self._row.item(self._entries[name])

    def __setattr__(self, name: str, value: Any) -> None:
        if type(value) is int and name in self._entries and abs(value) <= LARGEST_VALUE:  # the usual case, and quick
            self._row[self._entries[name]] = value
        elif name in self._layout.parts:
            self._layout.write(self._row, name, value)
        else:
            raise self._unknown(name)

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"a part of the {self._layout.kind} cannot be deleted")

    def __reduce__(self) -> tuple[type, tuple[Layout, np.ndarray]]:
        """Give a copy a row of its own, which its arrays are views of."""
        return Parts, (self._layout, self._row.copy())

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)

    def __setitem__(self, name: str, value: Any) -> None:
        setattr(self, name, value)

    def __repr__(self) -> str:
        return f"{self._layout.kind}({self._layout.describe(self._row)})"

    def _unknown(self, name: str) -> AttributeError:
        return AttributeError(unknown(f"part of the {self._layout.kind}", name, self._layout.parts))


class WholeNumberArray(np.ndarray):
    """Refuses fractions and products that overflow, and hands out Python's own numbers, which never overflow."""

    def __getitem__(self, index: Any) -> Any:
        found = np.ndarray.__getitem__(self, index)
        return found.item() if isinstance(found, np.generic) else found

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __setitem__(self, index: Any, value: Any) -> None:
        if type(value) is not int and self.dtype.kind == "i":
            value = whole_numbers(value, "this array")
        np.ndarray.__setitem__(self, index, value)

    def fill(self, value: Any) -> None:
        self[...] = value

    def __array_wrap__(self, array: np.ndarray, context: Any = None, return_scalar: bool = False) -> Any:
        """Keep this class for whole numbers that are computed from it, and make any others an ordinary array."""
        if array.dtype == np.int64 and context and context[0] in GROWING:
            _refuse_overflow(*context[:2])
        if return_scalar:
            return array.item()
        return array.view(WholeNumberArray if array.dtype == np.int64 else np.ndarray)

    def __repr__(self) -> str:
        return repr(self.view(np.ndarray))


def _refuse_overflow(ufunc: np.ufunc, arguments: tuple[Any, ...]) -> None:
    """Refuse an overflow, where NumPy would wrap round without a word."""
    if len(arguments) > ufunc.nin:  # it has worked in place, so its operands are gone
        return
    with np.errstate(over="ignore"):
        in_floats = ufunc(*(np.asarray(argument, float) for argument in arguments))
    if np.abs(in_floats).max(initial=0) >= 2.0**63:
        raise OverflowError("an array of whole numbers passes 2^63; make it floats first, with .astype(float)")
