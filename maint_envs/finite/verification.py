"""The bounds of every solve and every score on a table. They hold for any g and h, however those were found.

Along any path, the costs are g * time plus the residuals r = c - g * duration + P h - h, up to a change in h that
stays bounded. So a policy's cost rate lies within the least and the greatest r / duration that it meets again and
again, counted from the gain that it ends with. The least over all actions bounds the optimum from below. When
discounting the same holds for the total, as the weights of all steps sum to 1. Two things need more:

- A step of no duration has no rate. Its residual counts as often as such steps can follow one another.
- With several closed classes g differs by state, and rounding keeps P g >= g from holding exactly. Let each step
  lose at most `pull` times its mean squared change of g. Those squares sum to at most R^2 / (1 - 2 pull R), where
  R is the range of g. That bounds the loss, and shows that steps which change g are not met again and again.
"""

import math
from typing import NamedTuple

import numpy as np

from maint_envs.core.verdict import EPSILON, Verdict, verdict
from maint_envs.finite.behaviour import Behaviour
from maint_envs.finite.table import Table
from maint_envs.finite.valuation import Drifts, Residuals, Valuation

MAX_INSTANT_STEPS = 100_000


class Evidence(NamedTuple):
    """How far the cost can lie to one side of the level at the start. Each entry is the worst, errors included."""

    rate: float
    instant: float = 0.0
    """The residual of a step of no duration."""
    pull: float = 0.0

    def worse(self, other: "Evidence") -> "Evidence":
        return Evidence(*np.maximum(self, other).tolist())


def evidence(
    pairs: Behaviour, residuals: Residuals, drifts: Drifts | None, side: int, met: np.ndarray | None = None,
    again: np.ndarray | None = None,
) -> Evidence:  # fmt: skip
    """On the upper side (1) or the lower (-1), from the states `met`, of which only those listed `again` may recur."""
    weights, counted = pairs.total(pairs.chances * pairs.weights), _mask(len(pairs.owners), met)
    pull = 0.0
    if drifts is not None:
        pull = float((drifts.high if side > 0 else -drifts.low)[counted & drifts.moves].max(initial=0))
        counted = counted & ~drifts.moves
    counted = counted & _mask(len(counted), again)
    with np.errstate(all="ignore"):
        worst, timed = side * residuals.amount + residuals.error, weights > 0
        rate = (worst / weights).max(where=counted & timed, initial=0)
    return Evidence(float(rate), float(worst.max(where=counted & ~timed, initial=0)), pull)


def _mask(count: int, places: np.ndarray | None) -> np.ndarray:
    mask = np.full(count, places is None)
    if places is not None:
        mask[places] = True
    return mask


def verify(table: Table, level: float, below: Evidence, above: Evidence, met: float, spread: float = 0.0) -> Verdict:
    """`met` is as in `verdict`, and `spread` is the range of the gains."""

    def distance(side: Evidence) -> float:
        total = side.rate + (side.instant * _instant_steps(table) if side.instant else 0)
        if side.pull:
            total += 2 * side.pull * spread * spread if side.pull * spread < 0.25 else np.inf
        return total * (1 + 1e-12) + 2 * math.ulp(level) * bool(level)

    lower, upper = level - distance(below), level + distance(above)
    if not math.isfinite(upper - lower) and table.weight.min() > 0:  # no cost lies beyond the rates of single steps
        rates = table.cost / table.weight
        slack = 4 * EPSILON * float(np.abs(rates).max())
        lower, upper = float(np.fmax(lower, rates.min() - slack)), float(np.fmin(upper, rates.max() + slack))
    return verdict(level if math.isfinite(level) else upper, lower, upper, met)


def verify_policy(valuation: Valuation, below: Evidence | None = None) -> Verdict:
    """The bounds on a policy's own cost or, given the evidence `below` from all actions, those on the optimum."""
    own = valuation.behaviour
    residuals, drifts = valuation.residuals(own), valuation.drifts(own) if valuation.spread else None
    low, high = (evidence(own, residuals, drifts, side, own.reached, own.recurrent) for side in (-1, 1))
    met = valuation.costs_met or _least_cost(own.table)
    return verify(own.table, valuation.cost, below or low, high, met, valuation.spread)


def _least_cost(table: Table) -> float:
    """The scale for a policy that meets no cost at all: far below any cost that the model has."""
    return 1e-6 * float(np.abs(table.cost).min(where=table.cost != 0, initial=1.0))


def _instant_steps(table: Table) -> float:
    """At least the expected number of steps of no duration for each unit of weight, under any policy."""
    instant = table.weights == 0
    escaped, best, first_escape = np.zeros(table.n_states), np.inf, np.inf
    for steps in range(1, MAX_INSTANT_STEPS):
        # The least chance of having taken a timed step within this many steps.
        escaped = np.where(instant, table.ahead(escaped)[table.after], 1).min(axis=0)
        if (least := escaped.min()) > 0:
            best, first_escape = min(best, 2 * steps / least), min(first_escape, steps)
        if least > 0.25 or steps > 2 * first_escape + 20:
            break
    return best * (1 + 1 / table.weights.min(where=~instant, initial=np.inf))
