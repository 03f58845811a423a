"""Where a table's process begins."""

import math
from typing import NamedTuple

import numpy as np


class Start(NamedTuple):
    """The possible first states, in rising order, and their probabilities."""

    states: np.ndarray
    probabilities: np.ndarray

    @classmethod
    def at(cls, state: int) -> "Start":
        return cls(np.array([state]), np.ones(1))

    @property
    def is_random(self) -> bool:
        return len(self.states) > 1

    @property
    def likeliest(self) -> int:
        return int(self.states[self.probabilities.argmax()])

    def mean(self, by_state: np.ndarray) -> float:
        """Return the mean over the first states. An amount that is the same in all comes out without rounding."""
        amounts = by_state[self.states]
        if not np.isfinite(amounts).all():
            return float(sum(amounts.tolist()))
        mean = math.fsum(amounts * self.probabilities) / math.fsum(self.probabilities)
        return float(np.clip(mean, amounts.min(), amounts.max()))

    def distribution(self, state_count: int) -> np.ndarray:
        return np.bincount(self.states, self.probabilities, state_count)
