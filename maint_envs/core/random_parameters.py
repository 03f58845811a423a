"""The random numbers behind `random_model`. They come from a hash, so no library's generator can change them."""

import hashlib
import math
from collections.abc import Sequence
from typing import TypeVar, overload

import numpy as np

from maint_envs.core.types import Parameters

T = TypeVar("T")

LEAST_SAVING = 0.02
"""A model is kept only if running to failure costs this much more than a good policy."""


@overload
def rounded(numbers: float) -> float: ...
@overload
def rounded(numbers: np.ndarray) -> np.ndarray: ...
def rounded(numbers: float | np.ndarray) -> float | np.ndarray:
    """Round to four digits, which hides how a platform rounds and keeps a model file short."""
    return np.vectorize(lambda number: float(f"{number:.4g}"))(numbers)[()]


class ParameterSampler:
    """Draws plausible parameters. A family's draws must keep their order and their ranges, or its instances change."""

    def __init__(self, key: str) -> None:
        self._key = key
        self._draws = 0

    def uniform(self, low: float = 0.0, high: float = 1.0) -> float:
        self._draws += 1
        digest = hashlib.sha256(f"{self._key}/{self._draws}".encode()).digest()
        return low + (high - low) * int.from_bytes(digest[:6]) / 2**48

    def log_uniform(self, low: float, high: float) -> float:
        return float(rounded(low * (high / low) ** self.uniform()))

    def log_uniforms(self, low: float, high: float, count: int) -> np.ndarray:
        return np.array([self.log_uniform(low, high) for _ in range(count)])

    def integer(self, low: int, high: int) -> int:
        """Draw a log-uniform whole number, with both ends included."""
        return min(int(low * ((high + 1) / low) ** self.uniform()), high)

    def one_of(self, options: Sequence[T]) -> T:
        return options[int(self.uniform(0, len(options)))]

    def cost_unit(self) -> float:
        return self.log_uniform(0.01, 10_000)

    def time_unit(self) -> float:
        return self.log_uniform(0.01, 1000)

    def rising(self, count: int, most: float) -> np.ndarray:
        """Draw factors from 1 to at most `most`, along a curve between a line and a parabola."""
        last = self.log_uniform(1, most)
        power = self.uniform(1, 2)
        return 1 + (last - 1) * np.linspace(0, 1, count) ** power

    def wear(self, working: int, life: float) -> np.ndarray:
        """Draw wear through all conditions in about `life` periods, with some jumps, and sudden failures that rise with
        it.
        """
        leaving = np.minimum(working / life * self.log_uniforms(0.6, 1.6, working), 0.9)
        sudden = self.log_uniform(0.003, 0.5) * np.linspace(0.05, 1, working) ** 2
        jump = self.uniform(0, 0.3)

        conditions = np.arange(working)
        failed = working
        wear = np.zeros((working, working + 1))
        wear[conditions, conditions + 1] += leaving * ((1 - jump) * (1 - sudden))
        wear[conditions, np.minimum(conditions + 2, failed)] += leaving * (jump * (1 - sudden))
        wear[conditions, failed] += leaving * sudden
        return with_rest_on_diagonal(wear)

    def duration(self, mean: float) -> Parameters:
        """Draw an exponential, gamma, Weibull or lognormal distribution, as a model file describes it."""
        shape = self.log_uniform(1, 5)
        options: list[tuple[str, Parameters, float]] = [
            ("expon", {}, mean),
            ("gamma", {"a": shape}, mean / shape),
            ("weibull_min", {"c": shape}, mean / math.gamma(1 + 1 / shape)),
            ("lognorm", {"s": float(rounded(0.8 / shape))}, mean * math.exp(-0.32 / shape**2)),
        ]
        name, shape_parameters, scale = self.one_of(options)
        return {"distribution": name, **shape_parameters, "scale": float(rounded(scale))}

    # The names by which another package's `Family.draw` may know these.
    between = uniform
    spread = log_uniform
    spreads = log_uniforms
    whole = integer


def with_rest_on_diagonal(wear: np.ndarray) -> np.ndarray:
    """Return the probabilities above the diagonal, rounded, and on it whatever each row lacks."""
    worsening = rounded(np.triu(wear, 1))
    staying = (1 - worsening.sum(axis=1, keepdims=True)).round(15)
    return worsening + np.eye(*wear.shape) * staying
