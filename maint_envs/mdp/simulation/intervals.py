"""Confidence intervals, and what they must add for events too rare to have occurred.

An event that never occurred in n trials has, with 99% confidence, a probability below 5 / n. So an interval reaches
further than its samples suggest, by five times the most that one such event could add to their sum.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import stdtrit

from maint_envs.mdp.simulation.plan import UNSEEN_EVENTS, Simulation
from maint_envs.mdp.simulation.recorder import RecordedSteps

CONFIDENCE = 0.99
ROUNDING = 1e-12
ROUNDS_AT_ONCE = 64  # that are recorded before they are summed
SMALL_SHARE = 0.02  # of the cost: a smaller allowance for rare events never gets a note
LARGE_SHARE = 0.25  # and a larger one always does
RARE_EVENTS = (
    "an event too rare for this run could {direction} the cost by {amount:.3g}, and the interval allows for it; "
    "raise steps to narrow it"
)


@dataclass(frozen=True)
class Estimate:
    """A simulated cost, and the interval that holds the true one. With notes, it is wider than its noise alone.

    `exposure` is the time that the copies of a long run were counted for, all together. `samples` are the
    independent estimates whose mean is the cost.
    """

    cost: float
    low: float
    high: float
    notes: tuple[str, ...] = ()
    exposure: float | None = None
    samples: np.ndarray | None = None

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2

    def widened(self, below: float, above: float, *notes: str) -> Self:
        return replace(self, low=self.low - below, high=self.high + above, notes=(*self.notes, *notes))


def half_width(samples: np.ndarray) -> float:
    """Return the half-width of Student's confidence interval for the mean of independent samples."""
    quantile = stdtrit(len(samples) - 1, (1 + CONFIDENCE) / 2)
    return float(quantile * samples.std(ddof=1) / np.sqrt(len(samples)))


def around(samples: np.ndarray, error: float) -> Estimate:
    cost = float(samples.mean())
    error += ROUNDING * abs(cost)
    return Estimate(cost, cost - error, cost + error, samples=samples)


class ExtremeSteps:
    """The most by which one step's cost has been, or could be, above or below the going rate."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._most_above = 0.0
        self._most_below = 0.0
        self._sum_of_squares = 0.0
        self._step_count = 0
        self.dearest_paid = 0.0

    def update(self, steps: RecordedSteps) -> None:
        counted = steps.copy < self._simulation.counted_copies
        time = steps.duration[counted].sum()
        cost_rate = 0.0
        if time and not self._simulation.is_total:
            cost_rate = steps.cost[counted].sum() / time

        excess_cost = steps.weight * (steps.cost - cost_rate * steps.duration)
        self._most_above = max(self._most_above, float(excess_cost.max()))
        self._most_below = max(self._most_below, float(-excess_cost.min()))
        self.dearest_paid = max(self.dearest_paid, float(steps.paid.max()))

        excess_paid = steps.weight * (steps.paid - cost_rate * steps.paid_duration)
        self._sum_of_squares += float(np.square(excess_paid[counted]).sum())
        self._step_count += int(counted.sum())

    @property
    def usual(self) -> float:
        """Return the root mean square of what was paid beyond the going rate."""
        return (self._sum_of_squares / max(self._step_count, 1)) ** 0.5

    def below_and_above(self, cost_rate: float) -> tuple[float, float]:
        """Return both, from the steps seen and from what the model knows. For a total cost the rate is 0."""
        control_variate = self._simulation.control_variate
        extremes = self._simulation.extremes
        if control_variate is None:
            known_below = max(cost_rate, 0) * extremes.longest_step - extremes.min_step_cost
            known_above = extremes.max_step_cost - min(cost_rate, 0) * extremes.longest_step
        else:  # no step's advantage is negative
            known_below = 0.0
            known_above = control_variate.largest_advantage
        return max(self._most_below, known_below), max(self._most_above, known_above, self.usual)


def with_rare_events(estimate: Estimate, below: float, above: float, exposure: float) -> Estimate:
    """Allow for rare events, of which one lowers or raises the sum by that much.

    The sum is over `exposure` time or episodes.
    """
    below *= UNSEEN_EVENTS / exposure
    above *= UNSEEN_EVENTS / exposure
    amount = max(below, above)
    is_lost_in_noise = amount <= min(3 * estimate.half_width, LARGE_SHARE * abs(estimate.cost))
    if is_lost_in_noise or amount <= SMALL_SHARE * abs(estimate.cost):
        return estimate.widened(below, above)
    note = RARE_EVENTS.format(direction="raise" if above >= below else "lower", amount=amount)
    return estimate.widened(below, above, note)
