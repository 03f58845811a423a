"""The random numbers behind `random_model`. They come from a hash, so no library's generator can change them."""

import hashlib
import math
from collections.abc import Sequence
from typing import TypeVar, overload

import numpy as np

from maint_envs.core.types import Parameters

T = TypeVar("T")
LEAST_SAVING = 0.02
"""A draw is kept only if running to failure costs this much more than a good policy."""


@overload
def rounded(numbers: float) -> float: ...
@overload
def rounded(numbers: np.ndarray) -> np.ndarray: ...
def rounded(numbers: float | np.ndarray) -> float | np.ndarray:
    """To four digits, which hides how a platform rounds and keeps a model file short."""
    return np.vectorize(lambda number: float(f"{number:.4g}"))(numbers)[()]


class Lots:
    """A family's draws must keep their order and their ranges, or its instances change."""

    def __init__(self, key: str) -> None:
        self._key, self._drawn = key, 0

    def between(self, low: float = 0.0, high: float = 1.0) -> float:
        self._drawn += 1
        digest = hashlib.sha256(f"{self._key}/{self._drawn}".encode()).digest()
        return low + (high - low) * int.from_bytes(digest[:6]) / 2**48

    def spread(self, low: float, high: float) -> float:
        """Even in the logarithm."""
        return float(rounded(low * (high / low) ** self.between()))

    def spreads(self, low: float, high: float, count: int) -> np.ndarray:
        return np.array([self.spread(low, high) for _ in range(count)])

    def whole(self, low: int, high: int) -> int:
        """Even in the logarithm, with both ends included."""
        return min(int(low * ((high + 1) / low) ** self.between()), high)

    def one_of(self, options: Sequence[T]) -> T:
        return options[int(self.between(0, len(options)))]

    def cost_unit(self) -> float:
        return self.spread(0.01, 10_000)

    def time_unit(self) -> float:
        return self.spread(0.01, 1000)

    def rising(self, count: int, most: float) -> np.ndarray:
        """From 1 to at most `most`, in a line or a parabola."""
        return 1 + (self.spread(1, most) - 1) * np.linspace(0, 1, count) ** self.between(1, 2)

    def wear(self, working: int, life: float) -> np.ndarray:
        """Through all conditions in about `life` periods, with some jumps, and sudden failures that rise with wear."""
        leaving = np.minimum(working / life * self.spreads(0.6, 1.6, working), 0.9)
        sudden = self.spread(0.003, 0.5) * np.linspace(0.05, 1, working) ** 2
        jump, rows = self.between(0, 0.3), np.arange(working)
        wear = np.zeros((working, working + 1))
        for columns, share in (
            (rows + 1, (1 - jump) * (1 - sudden)),
            (rows + 2, jump * (1 - sudden)),
            (working, sudden),
        ):
            wear[rows, np.minimum(columns, working)] += leaving * share
        return staying(wear)

    def duration(self, mean: float) -> Parameters:
        """Exponential, gamma, Weibull or lognormal."""
        shape = self.spread(1, 5)
        name, own, scale = self.one_of([
            ("expon", {}, mean), ("gamma", {"a": shape}, mean / shape),
            ("weibull_min", {"c": shape}, mean / math.gamma(1 + 1 / shape)),
            ("lognorm", {"s": float(rounded(0.8 / shape))}, mean * math.exp(-0.32 / shape**2)),
        ])  # fmt: skip
        return {"distribution": name, **own, "scale": float(rounded(scale))}


def staying(wear: np.ndarray) -> np.ndarray:
    """The chances above the diagonal, rounded, with the rest on it."""
    onward = rounded(np.triu(wear, 1))
    return onward + np.eye(*wear.shape) * (1 - onward.sum(axis=1, keepdims=True)).round(15)
