"""A state as a Box observation: each entry scaled to [0, 1], in the order of the declared parts.

A float32 cannot tell very many values apart. So an entry with a very wide range is shown as several digits, the most
significant first, and the observation still has the whole state.
"""

import numpy as np

from maint_envs.numerics.compiling import helper
from maint_envs.steps.layout import Layout

BASE = 2**20

ENTRY, PLACE_VALUE, FACTOR = range(3)  # the rows of `BoxForm.columns`


class BoxForm:
    """The arrays are by column of the observation. An *offset* is an entry minus its lowest value."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        entries = []
        place_values = []
        highest_digits = []
        for entry, size in enumerate(layout.sizes.tolist()):
            digit_count = 1
            while BASE**digit_count < size:
                digit_count += 1
            for power in reversed(range(digit_count)):
                entries.append(entry)
                place_values.append(BASE**power)
                highest_digits.append(min((size - 1) // BASE**power, BASE - 1))
        self._entry = np.array(entries)
        self._place_value = np.array(place_values)
        self._scale = np.maximum(np.array(highest_digits, float), 1)
        self.columns = np.array([entries, place_values, 1 / self._scale])

    @property
    def size(self) -> int:
        return len(self._entry)

    def observations_of(self, rows: np.ndarray) -> np.ndarray:
        digits = rows - self._layout.low
        if self.size > self._layout.width:
            digits = digits[:, self._entry] // self._place_value % BASE
        return (digits * self.columns[FACTOR]).astype(np.float32, order="C")

    def rows_of(self, observations: np.ndarray) -> np.ndarray:
        digits = np.rint(observations * self._scale).astype(np.int64)
        first_columns = np.searchsorted(self._entry, np.arange(self._layout.width))
        offsets = np.add.reduceat(digits * self._place_value, first_columns, axis=1)
        if (offsets >= self._layout.sizes).any():
            raise ValueError("observations must be such as the environment gives; these show no state")
        return offsets + self._layout.low


@helper
def write_observation(columns: np.ndarray, offsets: np.ndarray, observations: np.ndarray, row: int) -> None:
    """Do as `BoxForm.observations_of` does, for one row of a sampler's offsets."""
    has_digits = columns.shape[1] > offsets.shape[1]
    for column in range(columns.shape[1]):
        if has_digits:
            digit = offsets[row, int(columns[ENTRY, column])] // columns[PLACE_VALUE, column] % BASE
        else:
            digit = offsets[row, column]
        observations[row, column] = digit * columns[FACTOR, column]
