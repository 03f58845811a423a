"""From proven bounds to what may be claimed. Every result that is called exact passes through here."""

import math
from typing import NamedTuple

EPSILON = 2.0**-53
"""The largest relative error of one floating-point operation."""

EXACT = 1e-11
"""The widest bounds that count as rounding error, as a share of the absolute cost."""

DATA_ROUNDING = 1e-13
"""Allows for the model's own numbers being rounded, as 0.1 is."""


class Iteration(NamedTuple):
    """Holds bounds on the optimum at one iteration, and the cost of that iteration's policy where it is known."""

    lower: float
    upper: float
    cost: float | None = None


class VerifiedBounds(NamedTuple):
    """A cost, the bounds that are proven for it, and whether they differ only by rounding error."""

    cost: float
    lower: float
    upper: float
    exact: bool

    @property
    def width(self) -> float:
        return self.upper - self.lower

    def notes(self, subject: str, cause: str) -> tuple[str, ...]:
        """Return what a user is told if the bounds are open. `cause` says why they are."""
        if self.exact:
            return ()
        interval = f"[{self.lower:.12g}, {self.upper:.12g}]"
        return (f"{subject} is only known to lie in {interval}, {self.width:.1e} wide: {cause}",)


def verified_bounds(
    cost: float, lower: float, upper: float, absolute_cost: float, exact_width: float = EXACT
) -> VerifiedBounds:
    """Widen the bounds for rounded data, and say whether they are exact.

    `absolute_cost` counts every amount that the policy pays as positive. A penalty that it avoids is not in it.
    """
    if math.isnan(lower):
        lower = -math.inf
    if math.isnan(upper):
        upper = math.inf
    if not math.isfinite(absolute_cost):
        absolute_cost = 0.0

    lower = float(lower - DATA_ROUNDING * absolute_cost)
    upper = float(upper + DATA_ROUNDING * absolute_cost)
    exact = bool(upper - lower <= exact_width * absolute_cost)
    if exact and lower <= 0 <= upper:
        cost = 0.0  # a gap divides by it, so rounding error must not pass for a cost
    return VerifiedBounds(float(min(max(cost, lower), upper)), lower, upper, exact)


def widened(bounds: VerifiedBounds, error: float) -> VerifiedBounds:
    """Return the bounds with a further error on each side. They stay exact only if that is rounding error too."""
    exact = bounds.exact and error <= EXACT / 2 * abs(bounds.cost)
    return VerifiedBounds(bounds.cost, bounds.lower - error, bounds.upper + error, exact)
