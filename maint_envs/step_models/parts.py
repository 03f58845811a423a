"""A state or an action as plain Python sees it. It behaves as the record that compiled code gets, and checks more."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from maint_envs.errors import unknown
from maint_envs.step_models.layout import Layout, whole_numbers


class Parts:
    """Each attribute reads and writes its entries of one row."""

    _layout: Layout
    _row: np.ndarray

    def __init__(self, layout: Layout, row: np.ndarray) -> None:
        vars(self).update(_layout=layout, _row=row)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        self._require_part(name)
        part = self._layout.parts[name]
        if not part.shape:
            return self._row.item(part.entries.start)
        return self._row[part.entries].reshape(part.shape).view(WholeNumberArray)

    def __setattr__(self, name: str, value: Any) -> None:
        self._require_part(name)
        self._layout.write(self._row, name, value)

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)

    def __setitem__(self, name: str, value: Any) -> None:
        setattr(self, name, value)

    def __repr__(self) -> str:
        return f"{self._layout.kind}({self._layout.describe(self._row)})"

    def _require_part(self, name: str) -> None:
        if name not in self._layout.parts:
            raise AttributeError(unknown(f"part of the {self._layout.kind}", name, self._layout.parts))


class WholeNumberArray(np.ndarray):
    """It refuses fractions, and hands out Python's own numbers, whose truth values add up as in compiled code."""

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return found.item() if isinstance(found, np.generic) else found

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __setitem__(self, index: Any, value: Any) -> None:
        if self.dtype.kind == "i":
            value = whole_numbers(value, "this array")
        super().__setitem__(index, value)

    def __array_wrap__(self, array: np.ndarray, context: Any = None, return_scalar: bool = False) -> Any:
        """What is computed from it is an ordinary array or number."""
        if return_scalar:
            return array.item()
        return array.view(np.ndarray)

    def __repr__(self) -> str:
        return repr(self.view(np.ndarray))
