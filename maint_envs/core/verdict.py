"""From proven bounds to what may be claimed. Every result that is called exact passes through here."""

import math
from typing import NamedTuple

EPSILON = 2.0**-53
EXACT = 1e-11
"""The widest bounds, as a share of the costs met, that count as rounding error."""
DATA_ROUNDING = 1e-13
"""Allows for the model's own numbers being rounded, as 0.1 is."""


class Verdict(NamedTuple):
    cost: float
    lower: float
    upper: float
    exact: bool

    def notes(self, subject: str, cause: str) -> tuple[str, ...]:
        if self.exact:
            return ()
        width = self.upper - self.lower
        return (f"{subject} is only known to lie in [{self.lower:.12g}, {self.upper:.12g}], {width:.1e} wide: {cause}",)


def verdict(cost: float, lower: float, upper: float, met: float, width: float = EXACT) -> Verdict:
    """`met` is the cost with every amount counted as positive: a penalty that is avoided does not enter it."""
    lower, upper = -math.inf if math.isnan(lower) else lower, math.inf if math.isnan(upper) else upper
    met = float(met) if math.isfinite(met) else 0.0
    lower, upper = float(lower - DATA_ROUNDING * met), float(upper + DATA_ROUNDING * met)
    exact = upper - lower <= width * met
    if exact and lower <= 0 <= upper:
        cost = 0.0  # a gap divides by it, so rounding error must not pass for a cost
    return Verdict(float(min(max(cost, lower), upper)), lower, upper, exact)
