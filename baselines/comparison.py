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
        return bool(np.all(np.abs(np.subtract(self.printed, self.computed)) <= self.tolerance))


def show(rows: Iterable[Row]) -> None:
    """Print the rows, and fail if one differs without an explanation."""
    unexplained = 0
    print(f"{'':52}{'printed':34}computed")
    for row in rows:
        printed, computed = (" ".join(f"{x:.7g}" for x in np.ravel(side)) for side in (row.printed, row.computed))
        verdict = "ok" if row.agrees else f"differs: {row.remark or 'UNEXPLAINED'}"
        unexplained += not (row.agrees or row.remark)
        print(f"{row.label:50}  {printed:32}  {computed:32}  {verdict}")
    if unexplained:
        raise SystemExit(f"{unexplained} rows differ without an explanation")
