"""A state or an action as plain Python sees it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from maint_envs.errors import unknown
from maint_envs.steps.layout import LARGEST_VALUE, Layout, whole_numbers

GROWING = (np.multiply, np.power, np.square)


class Parts:
    """Each attribute reads and writes its entries of one row."""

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
        """A copy has a row of its own, which its arrays are views of."""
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
    """It refuses fractions and products that overflow, and hands out Python's own numbers, which never overflow."""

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
        """Whole numbers that are computed from it are of this class too, and any others are an ordinary array."""
        if array.dtype == np.int64 and context and context[0] in GROWING:
            _refuse_overflow(*context[:2])
        if return_scalar:
            return array.item()
        return array.view(WholeNumberArray if array.dtype == np.int64 else np.ndarray)

    def __repr__(self) -> str:
        return repr(self.view(np.ndarray))


def _refuse_overflow(ufunc: np.ufunc, arguments: tuple[Any, ...]) -> None:
    """NumPy would wrap round without a word."""
    if len(arguments) > ufunc.nin:  # it has worked in place, so its operands are gone
        return
    with np.errstate(over="ignore"):
        in_floats = ufunc(*(np.asarray(argument, float) for argument in arguments))
    if np.abs(in_floats).max(initial=0) >= 2.0**63:
        raise OverflowError("an array of whole numbers passes 2^63; make it floats first, with .astype(float)")
