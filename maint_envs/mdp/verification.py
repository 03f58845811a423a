"""The bounds of every solve and every score on a table. They hold for any g and h, however those were found.

Along any path, the costs are g * time plus the residuals r = c - g * duration + P h - h, up to a change in h that
stays bounded. So a policy's cost rate lies within the least and the greatest r / duration that it meets again and
again, counted from the gain that it ends with. The least over all actions bounds the optimum from below. When
discounting the same holds for the total, as the weights of all steps sum to 1. Two things need more:

- A step of no duration has no rate. Its residual counts as often as such steps can follow one another.
- With several closed classes g differs by state, and rounding keeps P g >= g from holding exactly. Let each step
  lose at most `drift` times its mean squared change of g. Those squares sum to at most R^2 / (1 - 2 drift R), where
  R is the range of g. That bounds the loss, and shows that steps which change g are not met again and again.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from maint_envs.core.bounds import EPSILON, Iteration, VerifiedBounds, verified_bounds
from maint_envs.errors import NotConvergedError, TooLargeError
from maint_envs.mdp.table import Table
from maint_envs.mdp.table_policy import TablePolicy
from maint_envs.mdp.valuation import DecimalValuation, FloatValuation, GainChanges, Residuals, Valuation, WorkBudget

MAX_INSTANT_STEPS = 100_000
ABOVE = 1
BELOW = -1


class WorstResiduals(NamedTuple):
    """The worst to one side, errors included. They bound how far the cost can lie to that side of its estimate.

    Attributes:
        rate: the residual per unit of weight.
        instant: the residual of a step of no duration.
        drift: the mean change of the gain over its mean squared change.
    """

    rate: float
    instant: float = 0.0
    drift: float = 0.0

    def combined_with(self, other: "WorstResiduals") -> "WorstResiduals":
        return WorstResiduals(*np.maximum(self, other).tolist())


def worst_residuals(
    policy: TablePolicy, residuals: Residuals, gain_changes: GainChanges | None, side: int, from_start: bool = False
) -> WorstResiduals:
    """Return them over all the covered states or, `from_start`, only over those that the policy can meet."""
    counted = np.ones(len(policy.covered), bool)
    if from_start:
        counted = _mask(len(counted), policy.reached)

    drift = 0.0
    if gain_changes is not None:
        drifts = gain_changes.highest_drift if side == ABOVE else -gain_changes.lowest_drift
        drift = float(drifts[counted & gain_changes.may_change].max(initial=0))
        counted &= ~gain_changes.may_change
    if from_start:
        counted &= _mask(len(counted), policy.recurrent)

    weights = policy.mean_by_state(policy.weights)
    takes_time = weights > 0
    with np.errstate(all="ignore"):
        worst = side * residuals.amount + residuals.error
        rate = (worst / weights).max(where=counted & takes_time, initial=0)
    instant = worst.max(where=counted & ~takes_time, initial=0)
    return WorstResiduals(float(rate), float(instant), drift)


def _mask(count: int, places: np.ndarray) -> np.ndarray:
    mask = np.zeros(count, bool)
    mask[places] = True
    return mask


def verify(
    table: Table,
    estimate: float,
    below: WorstResiduals,
    above: WorstResiduals,
    absolute_cost: float,
    gain_range: float = 0.0,
) -> VerifiedBounds:
    """Return the bounds.

    `estimate` is the gain, or the discounted value, at the start. `absolute_cost` is as in `verified_bounds`.
    """
    lower = estimate - _largest_distance(table, estimate, below, gain_range)
    upper = estimate + _largest_distance(table, estimate, above, gain_range)
    if not math.isfinite(upper - lower) and table.weight.min() > 0:  # no cost lies beyond the rates of single steps
        rates = table.cost / table.weight
        rounding = 4 * EPSILON * float(np.abs(rates).max())
        lower = float(np.fmax(lower, rates.min() - rounding))
        upper = float(np.fmin(upper, rates.max() + rounding))
    return verified_bounds(estimate if math.isfinite(estimate) else upper, lower, upper, absolute_cost)


def _largest_distance(table: Table, estimate: float, worst: WorstResiduals, gain_range: float) -> float:
    distance = worst.rate
    if worst.instant:
        distance += worst.instant * _instant_steps(table)
    if worst.drift:
        is_bounded = worst.drift * gain_range < 0.25
        distance += 2 * worst.drift * gain_range * gain_range if is_bounded else np.inf
    distance *= 1 + 1e-12  # for the rounding of this sum
    if estimate:
        distance += 2 * math.ulp(estimate)
    return distance


def verify_policy(valuation: Valuation, below_any_action: WorstResiduals | None = None) -> VerifiedBounds:
    """Return the bounds on a policy's own cost or, given the worst residuals of all actions, those on the optimum."""
    policy = valuation.policy
    residuals = valuation.residuals(policy)
    gain_changes = valuation.gain_changes(policy)
    below = below_any_action or worst_residuals(policy, residuals, gain_changes, BELOW, from_start=True)
    above = worst_residuals(policy, residuals, gain_changes, ABOVE, from_start=True)
    absolute_cost = valuation.absolute_cost or _negligible_cost(policy.table)
    return verify(policy.table, valuation.cost, below, above, absolute_cost, valuation.gain_range)


def verify_any_class(valuation: Valuation) -> VerifiedBounds:
    """Return the bounds that hold in whichever class a policy ends, where it covers only closed classes."""
    policy = valuation.policy
    residuals = valuation.residuals(policy)
    below = worst_residuals(policy, residuals, None, BELOW)
    above = worst_residuals(policy, residuals, None, ABOVE)
    gains = valuation.gain[policy.covered]
    absolute_cost = max(valuation.absolute_cost, float(np.abs(gains).max())) or _negligible_cost(policy.table)

    cheapest = verify(policy.table, float(gains.min()), below, above, absolute_cost)
    costliest = verify(policy.table, float(gains.max()), below, above, absolute_cost)
    return verified_bounds((cheapest.cost + costliest.cost) / 2, cheapest.lower, costliest.upper, absolute_cost)


def _negligible_cost(table: Table) -> float:
    """Return the scale for a policy that meets no cost at all: far below any cost that the model has."""
    return 1e-6 * float(np.abs(table.cost).min(where=table.cost != 0, initial=1.0))


def _instant_steps(table: Table) -> float:
    """Return at least the expected number of steps of no duration for each unit of weight, under any policy."""
    is_instant = table.weights == 0
    escaped = np.zeros(table.n_states)  # the least probability of having taken a timed step so far
    in_a_row = np.inf
    first_escape = np.inf
    for steps in range(1, MAX_INSTANT_STEPS):
        escaped = np.where(is_instant, table.expected_next_values(escaped)[table.afterstate], 1).min(axis=0)
        least = escaped.min()
        if least > 0:
            in_a_row = min(in_a_row, 2 * steps / least)
            first_escape = min(first_escape, steps)
        if least > 0.25 or steps > 2 * first_escape + 20:
            break
    shortest_timed_step = table.weights.min(where=~is_instant, initial=np.inf)
    return in_a_row * (1 + 1 / shortest_timed_step)


# A policy's cost with verified bounds: first in pairs of floats, and failing that in more and more digits.


DIGITS = (60, 240, 960, 3840)
MakeValuation = Callable[[TablePolicy], Valuation]


class EvaluatedPolicy(NamedTuple):
    valuation: Valuation
    bounds: VerifiedBounds


def ways_to_value() -> Iterator[MakeValuation]:
    """Yield ways that are each slower and more precise than the last. The later ones may raise TooLargeError."""
    yield FloatValuation
    budget = WorkBudget()
    for digits in DIGITS:
        yield partial(DecimalValuation, digits=digits, budget=budget)


def evaluate_policy(policy: TablePolicy) -> EvaluatedPolicy:
    """Value it with as many digits as it takes for the bounds to close, or else with the narrowest."""
    attempts: list[EvaluatedPolicy] = []
    for make_valuation in ways_to_value():
        try:
            valuation = make_valuation(policy)
            attempt = EvaluatedPolicy(valuation, verify_policy(valuation))
        except TooLargeError:
            if not attempts:
                raise
            break
        if attempt.bounds.exact:
            return attempt
        attempts.append(attempt)
    return min(attempts, key=lambda attempt: attempt.bounds.width)


def evaluate_from_start(policy: TablePolicy) -> tuple[Valuation | None, VerifiedBounds]:
    """Value the policy where only its cost from the start is wanted.

    The valuation may cover fewer states, or be missing.

    A learnt policy often has a trap, which it enters so rarely that the equations of its transient states are too
    stiff. But in the long run those states only decide in which closed class it ends.
    """
    policy = policy.from_start()
    if policy.table.discounted:
        return evaluate_policy(policy)
    has_one_class = not policy.classes.labels.any()
    if has_one_class:
        return evaluate_policy(policy.in_closed_classes())

    try:
        valuation, bounds = evaluate_policy(policy)
    except NotConvergedError:
        return None, _in_any_class(policy)
    if bounds.exact:
        return valuation, bounds
    with suppress(NotConvergedError):
        in_any_class = _in_any_class(policy)
        if in_any_class.width < bounds.width:
            return None, in_any_class
    return valuation, bounds


def _in_any_class(policy: TablePolicy) -> VerifiedBounds:
    return verify_any_class(FloatValuation(policy.in_closed_classes()))


# What each method for finite models finds.


TOO_STIFF = "its probabilities or costs span too many orders of magnitude for a model of this size"


class MethodResult(NamedTuple):
    """The arrays are by state, but for `advantage`.

    Attributes:
        cause: why the bounds are open, if they are.
        advantage: [action, state], 0 where the action is optimal too; None if the method does not know it.
        optimal: False where a control-limit method ended on a policy that some other policy beats.
        notes: on how it was found, where that is not as asked.
    """

    bounds: VerifiedBounds
    actions: np.ndarray
    gain: np.ndarray | float
    values: np.ndarray
    history: list[Iteration]
    cause: str = TOO_STIFF
    advantage: np.ndarray | None = None
    optimal: bool = True
    notes: tuple[str, ...] = ()
