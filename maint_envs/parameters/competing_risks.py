"""The life of a unit that ends with the first of several independent failure modes.

Its survival function is the product of theirs, so its cumulative hazard is their sum.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.numerics.quadrature import integrate_panels, integrate_tail

NAME = "competing_risks"
_KNOT_HAZARDS = np.geomspace(1e-16, 16, 60)


class CompetingRisks:
    """It has the methods of a frozen SciPy distribution. `modes` are continuous ones, by name."""

    def __init__(self, modes: Mapping[str, Any]) -> None:
        self.modes = dict(modes)

    def __repr__(self) -> str:
        return f"CompetingRisks({', '.join(self.modes)})"

    def support(self) -> tuple[float, float]:
        lowest, highest = np.min([mode.support() for mode in self.modes.values()], axis=0)
        return float(lowest), float(highest)

    def logsf(self, ages: ArrayLike) -> np.ndarray:
        return np.sum([mode.logsf(ages) for mode in self.modes.values()], axis=0)

    def sf(self, ages: ArrayLike) -> np.ndarray:
        return np.exp(self.logsf(ages))

    def cdf(self, ages: ArrayLike) -> np.ndarray:
        return -np.expm1(self.logsf(ages))

    def pdf(self, ages: ArrayLike) -> np.ndarray:
        with np.errstate(all="ignore"):
            hazards = [np.exp(mode.logpdf(ages) - mode.logsf(ages)) for mode in self.modes.values()]
            hazard = np.sum(hazards, axis=0)
            survival = self.sf(ages)
            return np.where(survival > 0, hazard * survival, 0.0)

    def isf(self, survival: ArrayLike) -> np.ndarray:
        from scipy.optimize.elementwise import find_root  # slow to import, and most models have no use for it

        def excess_survival(log_ages: np.ndarray, log_survival: np.ndarray) -> np.ndarray:
            return np.maximum(self.logsf(np.exp(log_ages)), -1e300) - log_survival

        survival = np.asarray(survival, float)
        with np.errstate(all="ignore"):
            # At the root no mode has more than all of the hazard, and some mode has at least an equal share.
            latest = self._first_to_reach(survival)
            earliest = self._first_to_reach(survival ** (1 / len(self.modes)))
            bracket = (np.log(np.maximum(earliest, 1e-300)) - 1, np.log(np.minimum(latest, 1e300)) + 1)
            root = find_root(excess_survival, bracket, args=(np.log(survival),))
        has_root = root.success & (survival > 0) & (survival < 1)
        return np.where(has_root, np.exp(root.x), latest)[()]

    def _first_to_reach(self, survival: np.ndarray) -> np.ndarray:
        return np.min([mode.isf(survival) for mode in self.modes.values()], axis=0)

    def ppf(self, share: ArrayLike) -> np.ndarray:
        return self.isf(1 - np.asarray(share, float))

    def rvs(self, size: int, random_state: np.random.Generator | int | None = None) -> np.ndarray:
        generator = np.random.default_rng(random_state)
        return np.min([mode.rvs(size=size, random_state=generator) for mode in self.modes.values()], axis=0)

    def mean(self) -> float:
        return self._mean

    def var(self) -> float:
        return self._moment(2) - self._mean**2

    @cached_property
    def _mean(self) -> float:
        return self._moment(1)

    def _moment(self, power: int) -> float:
        """Whoever needs its error gets that from `Duration`, which works the moment out again."""

        def integrand(ages: np.ndarray) -> np.ndarray:
            return power * ages ** (power - 1) * self.sf(ages)

        cuts = np.union1d([0, self.support()[0]], self.isf(np.exp(-_KNOT_HAZARDS)))
        tolerance = 1e-14 * float(self.isf(0.5)) ** power
        body = integrate_panels(integrand, cuts, tolerance)
        tail = integrate_tail(integrand, cuts[-1], cuts[-1] - cuts[-2], tolerance)
        return float(body.value.sum() + tail.value)
