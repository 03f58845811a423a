"""A lifetime that is given by its cumulative hazard at some ages, as a nonparametric estimate is."""

import numpy as np
from numpy.typing import ArrayLike

NAME = "survival_curve"


class SurvivalCurve:
    """The hazard is constant between the ages, and `last_hazard` beyond them.

    It has the methods of a frozen SciPy distribution.
    """

    def __init__(self, ages: ArrayLike, cumulative_hazards: ArrayLike, last_hazard: float) -> None:
        self.ages = np.append(0.0, np.asarray(ages, float))
        self.cumulative_hazards = np.append(0.0, np.asarray(cumulative_hazards, float))
        if (
            len(self.ages) != len(self.cumulative_hazards)
            or not np.isfinite([self.ages, self.cumulative_hazards]).all()
        ):
            raise ValueError("ages and cumulative_hazards must be lists of equally many numbers")
        if (np.diff(self.ages) <= 0).any() or (np.diff(self.cumulative_hazards) < 0).any():
            raise ValueError("ages must rise from above 0, and cumulative_hazards must not fall")
        if not 0 < last_hazard < np.inf:
            raise ValueError(f"last_hazard must be a positive number, not {last_hazard!r}")
        self.hazards = np.append(np.diff(self.cumulative_hazards) / np.diff(self.ages), last_hazard)

    def __repr__(self) -> str:
        return f"SurvivalCurve(up to the age {self.ages[-1]:g})"

    @property
    def kinks(self) -> np.ndarray:
        """The ages at which an integral should be cut."""
        return self.ages

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    def _pieces(self, ages: ArrayLike) -> np.ndarray:
        return np.searchsorted(self.ages, np.maximum(ages, 0), "right") - 1

    def logsf(self, ages: ArrayLike) -> np.ndarray:
        piece = self._pieces(ages)
        return -self.cumulative_hazards[piece] - self.hazards[piece] * (np.maximum(ages, 0) - self.ages[piece])

    def sf(self, ages: ArrayLike) -> np.ndarray:
        return np.exp(self.logsf(ages))

    def cdf(self, ages: ArrayLike) -> np.ndarray:
        return -np.expm1(self.logsf(ages))

    def pdf(self, ages: ArrayLike) -> np.ndarray:
        return self.hazards[self._pieces(ages)] * self.sf(ages)

    def isf(self, survival: ArrayLike) -> np.ndarray:
        with np.errstate(divide="ignore"):
            cumulative = -np.log(np.asarray(survival, float))
        piece = np.searchsorted(self.cumulative_hazards, cumulative, "right") - 1
        return self.ages[piece] + (cumulative - self.cumulative_hazards[piece]) / self.hazards[piece]

    def ppf(self, share: ArrayLike) -> np.ndarray:
        return self.isf(1 - np.asarray(share, float))

    def rvs(self, size: int, random_state: np.random.Generator | int | None = None) -> np.ndarray:
        return self.isf(1 - np.random.default_rng(random_state).random(size))

    def mean(self) -> float:
        return float(np.exp(-self.cumulative_hazards) @ self._integrals(0))

    def var(self) -> float:
        by_piece = self.ages * self._integrals(0) + self._integrals(1)
        return 2 * float(np.exp(-self.cumulative_hazards) @ by_piece) - self.mean() ** 2

    def _integrals(self, power: int) -> np.ndarray:
        """Return for each piece the integral of t ** power * exp(-hazard * t), with t from its start."""
        from scipy import special  # slow to import, and most models have no use for it

        widths = np.diff(self.ages)
        exponent = power + 1
        within = widths**exponent / exponent * special.hyp1f1(exponent, exponent + 1, -self.hazards[:-1] * widths)
        return np.append(within, self.hazards[-1] ** -exponent)
