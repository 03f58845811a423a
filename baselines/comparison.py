"""A printed figure beside the one computed here."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np


class Row(NamedTuple):
    """`remark` explains a known difference. Only a row with a remark is expected to differ."""

    label: str
    printed: Any
    computed: Any
    tolerance: float = 0.0
    remark: str = ""

    @property
    def agrees(self) -> bool:
        difference = np.abs(np.subtract(self.printed, self.computed))
        return bool(np.all(difference <= self.tolerance))


def as_text(figures: Any) -> str:
    return " ".join(f"{figure:.7g}" for figure in np.ravel(figures))


def show(rows: Iterable[Row]) -> None:
    """Print the rows, and fail if one differs without an explanation."""
    unexplained = 0
    print(f"{'':52}{'printed':34}computed")
    for row in rows:
        if row.agrees:
            outcome = "ok"
        elif row.remark:
            outcome = f"differs: {row.remark}"
        else:
            outcome = "differs: UNEXPLAINED"
            unexplained += 1
        print(f"{row.label:50}  {as_text(row.printed):32}  {as_text(row.computed):32}  {outcome}")
    if unexplained:
        raise SystemExit(f"{unexplained} rows differ without an explanation")
