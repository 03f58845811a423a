"""A gamma process whose pace may differ between units, and may change with their age or their wear.

Between two ages, a unit's *level* grows by a gamma amount, whose shape is the advance of the *clock*:

    clock(age) = shape * age ** age_power
    level(wear) = integral from 0 to wear of (1 + w / wear_offset) ** -wear_power dw

The scale of that amount is the unit's own. Over the units, its reciprocal is gamma with the mean 1 / scale and the
coefficient of variation `spread`. That prior is conjugate, so the advances of the clock and of the level are all that
a unit's readings say of its scale.
"""

from typing import NamedTuple

import numpy as np
from scipy import special


class Belief(NamedTuple):
    """Holds what is known of each unit's scale: its reciprocal is gamma with the mean 1 / `scale` and the shape
    `weight`.
    """

    scale: np.ndarray
    weight: np.ndarray


class WearProcess(NamedTuple):
    """Describes the process.

    Wear is the distance from the measurement of a new unit. `noise` is the standard deviation of a reading.
    """

    shape: float
    scale: float
    spread: float = 0.0
    age_power: float = 1.0
    wear_power: float = 0.0
    wear_offset: float = 1.0
    noise: float = 0.0

    @property
    def depends_on_age(self) -> bool:
        """Return whether two units with one reading may wear on differently, if one took longer to get there."""
        return self.spread > 0 or self.age_power != 1

    def clock(self, ages: np.ndarray) -> np.ndarray:
        return self.shape * ages**self.age_power

    def pace(self, wear: np.ndarray) -> np.ndarray:
        """Return the factor on the rate of wear, which is 1 for a new unit."""
        return np.exp(self.wear_power * np.log1p(self._in_offsets(wear)))

    def level(self, wear: np.ndarray) -> np.ndarray:
        if not self.wear_power:
            return wear
        level = self.wear_offset * special.boxcox1p(self._in_offsets(wear), 1 - self.wear_power)
        return np.where(wear > 0, level, wear)

    def _in_offsets(self, wear: np.ndarray) -> np.ndarray:
        """Return the wear in offsets.

        A negative offset is the wear at which the formula ends, so a reading is held short of it.
        """
        return np.maximum(np.maximum(wear, 0) / self.wear_offset, -1 + 1e-9)

    def wear(self, level: np.ndarray) -> np.ndarray:
        """Return the inverse of `level`. It is infinite where wear has run away."""
        if not self.wear_power:
            return level
        wear = self.wear_offset * special.inv_boxcox1p(level / self.wear_offset, 1 - self.wear_power)
        return np.where(level > 0, np.where(np.isnan(wear), np.inf, wear), level)

    def error(self, wear: np.ndarray) -> np.ndarray:
        """Return the standard deviation of the level that a reading gives."""
        return self.noise / self.pace(wear)

    def belief(self, clock: np.ndarray, level: np.ndarray, wear: np.ndarray) -> Belief:
        """Return the belief about units whose clocks and levels were seen to advance so far, up to that wear."""
        if not self.spread:
            return Belief(np.full(np.shape(clock), self.scale), np.full(np.shape(clock), np.inf))
        prior_weight = self.spread**-2
        # Errors at both ends make an advance count for as much as a shorter one without them.
        variance = clock * self.scale**2
        trust = variance / np.maximum(variance + 2 * self.error(wear) ** 2, 1e-300)
        weight = prior_weight + trust * clock
        return Belief((prior_weight * self.scale + trust * np.maximum(level, 0)) / weight, weight)

    def exceedance(self, gap: np.ndarray, clock: np.ndarray, belief: Belief, error: np.ndarray) -> np.ndarray:
        """Return the probability that the level, with a normal error, rises by `gap` as the clock advances."""
        clock = np.maximum(clock, 1e-300)
        if self.noise:
            # One shifted gamma distribution stands in, with the mean and the variance of the whole.
            scale = belief.scale * (1 + clock / belief.weight)
            shift = error**2 / scale
            return special.gammaincc((clock * belief.scale + shift) / scale, np.maximum(gap + shift, 0) / scale)
        gap = np.maximum(gap, 0)
        if not self.spread:
            return special.gammaincc(clock, gap / belief.scale)
        known = belief.weight * belief.scale
        return special.betainc(belief.weight, clock, known / (known + gap))

    def scales(self, belief: Belief, shares: np.ndarray) -> np.ndarray:
        """Return the scales that these shares of such units exceed."""
        if not self.spread:
            return np.broadcast_to(belief.scale, np.shape(shares))
        return belief.scale * belief.weight / np.maximum(special.gammaincinv(belief.weight, shares), 1e-100)

    @property
    def prior(self) -> Belief:
        nothing = np.zeros(1)
        return self.belief(nothing, nothing, nothing)

    def level_quantiles(self, ages: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Return the levels that these shares of all units stay below at these ages."""
        if not self.spread:
            return self.scale * special.gammaincinv(self.clock(ages), shares)
        weight = self.spread**-2
        return weight * self.scale * (1 / special.betaincinv(weight, self.clock(ages), 1 - shares) - 1)

    def age_at(self, wear: float, scales: np.ndarray) -> np.ndarray:
        """Return the ages at which units of these scales reach that wear on their mean paths."""
        return (self.level(np.array(wear)) / (scales * self.shape)) ** (1 / self.age_power)
