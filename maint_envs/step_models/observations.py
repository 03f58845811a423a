"""A state as a Box observation: each entry scaled to [0, 1], in the order of the declared parts.

A float32 cannot tell very many values apart. So an entry with a very wide range is shown as several digits, the most
significant first, and the observation still has the whole state.
"""

import numpy as np

from maint_envs.numerics.compiling import without_allocation
from maint_envs.step_models.layout import Layout

BASE = 2**20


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
        self._factors = 1 / self._scale

    @property
    def size(self) -> int:
        return len(self._entry)

    def write(self, offsets: np.ndarray, observations: np.ndarray) -> None:
        """`offsets` has floats, as a sampler keeps them."""
        if self.size > self._layout.width:
            offsets = np.ascontiguousarray(offsets[:, self._entry] // self._place_value % BASE)
        _write_scaled(offsets, self._factors, observations)

    def observations_of(self, rows: np.ndarray) -> np.ndarray:
        observations = np.empty((len(rows), self.size), np.float32)
        self.write((rows - self._layout.low).astype(float, order="C"), observations)
        return observations

    def rows_of(self, observations: np.ndarray) -> np.ndarray:
        digits = np.rint(observations * self._scale).astype(np.int64)
        first_columns = np.searchsorted(self._entry, np.arange(self._layout.width))
        offsets = np.add.reduceat(digits * self._place_value, first_columns, axis=1)
        if (offsets >= self._layout.sizes).any():
            raise ValueError("observations must be such as the environment gives; these show no state")
        return offsets + self._layout.low


@without_allocation
def _write_scaled(digits: np.ndarray, factors: np.ndarray, observations: np.ndarray) -> None:
    for column in range(len(factors)):
        factor = factors[column]
        for row in range(len(digits)):
            observations[row, column] = digits[row, column] * factor
