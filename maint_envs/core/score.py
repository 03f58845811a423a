"""What `evaluate` and `explain_gap` return."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from maint_envs.numerics.bounds import VerifiedBounds
from maint_envs.numerics.refinement import ApproximateCost
from maint_envs.types import Document, Parameters

QUADRATURE_TOLERANCE = 3e-4  # of the cost
NOTABLE_ERROR = 5e-4


@dataclass(frozen=True, kw_only=True, eq=False)
class Score:
    """A policy's cost beside the optimum, as `evaluate` returns it.

    Costs are per unit of time for a long-run objective, and otherwise the total from the start. What does not apply to
    the model, or was not measured, is None or empty.

    Attributes:
        cost: the policy's cost.
        method: "exact", "quadrature" or "simulation"; or "bounds", where an exact method's bounds did not close.
        interval: the range that holds the cost; for a simulation, with 99% confidence.
        optimum: the cost of the model's `Solution`.
        gap: `(cost - optimum) / abs(optimum)`, so that 0.01 is 1%.
        gap_interval: the range of the gap, given `interval` and the bounds on the optimum. It begins at 0 behind
            wrappers that may hide something.
        trap: if the long-run cost is set by states that an episode seldom reaches, one of those in words.
        time_to_trap: the range that holds the mean time until the policy enters them.
        episode_gap: where there is such a trap, the gap over one episode of the environment.
        holds_for: the time for which a simulated `interval` holds, if a rare trap cannot be ruled out.
        components: the cost by kind, such as "holding" and "repair".
        availability: the share of time in which the machine runs.
        failure_rate: failures per unit of time.
        cycle_time: the expected time from one regeneration to the next.
        cycle_cost: the expected cost of such a cycle.
        stable: on RepairShop, False if the queue grows without end.
        stationary_distribution: by state, the long-run share of time in steps that begin there.
        visit_rates: by state, decisions per unit of time.
        notes: whatever casts doubt on these numbers, or explains how they were found.

    Example:
        >>> import maint_envs as me
        >>> score = me.evaluate("MachineReplacement", [0, 0, 0, 2])
        >>> print(f"{score.cost:.0f} against {score.optimum:.0f}: {score.gap:.1%}")
        1923 against 1667: 15.4%
    """

    cost: float
    method: str
    interval: tuple[float, float]
    optimum: float | None = None
    gap: float | None = None
    gap_interval: tuple[float, float] | None = None
    trap: str | None = field(default=None, repr=False)
    time_to_trap: tuple[float, float] | None = field(default=None, repr=False)
    episode_gap: float | None = field(default=None, repr=False)
    holds_for: float | None = field(default=None, repr=False)
    components: dict[str, float] = field(default_factory=dict, repr=False)
    availability: float | None = field(default=None, repr=False)
    failure_rate: float | None = field(default=None, repr=False)
    cycle_time: float | None = field(default=None, repr=False)
    cycle_cost: float | None = field(default=None, repr=False)
    stable: bool | None = field(default=None, repr=False)
    stationary_distribution: np.ndarray | None = field(default=None, repr=False)
    visit_rates: np.ndarray | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()

    def summary(self) -> Document:
        """Everything but the arrays by state, as a dict."""
        by_state = ("stationary_distribution", "visit_rates")
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name not in by_state}


@dataclass(frozen=True, eq=False)
class GapExplanation:
    """Where a policy loses against the optimum, as `explain_gap` returns it.

    Attributes:
        excess: the policy's cost per unit of time minus the optimum.
        gap: the same as a share of the optimum.
        by_state: the part of `excess` that is lost in each state.
        mistakes: the costliest decisions in words, the worst first.
    """

    excess: float
    gap: float
    by_state: np.ndarray = field(repr=False)
    mistakes: tuple[str, ...]


def relative_gap(cost: float, optimum: float) -> float:
    if optimum != 0:
        return (cost - optimum) / abs(optimum)
    if cost == 0:
        return 0.0
    return math.copysign(math.inf, cost)


def score_by_quadrature(result: ApproximateCost, notes: Sequence[str] = ()) -> Score:
    """It says so if its error is large."""
    if math.isfinite(result.cost) and result.error > NOTABLE_ERROR * abs(result.cost):
        notes = [*notes, f"the finest grid still leaves an error of {result.error / result.cost:.2%} of the cost"]
    measures: Parameters = result.extras
    return Score(
        cost=result.cost,
        method="quadrature",
        interval=(result.cost - result.error, result.cost + result.error),
        components=result.components,
        notes=tuple(notes),
        **measures,
    )


def score_from_bounds(bounds: VerifiedBounds, cause: str, **measures: Any) -> Score:
    """`cause` says why the bounds are open, in case they are."""
    return Score(
        cost=bounds.cost,
        method="exact" if bounds.exact else "bounds",
        interval=(bounds.lower, bounds.upper),
        notes=bounds.notes("the cost", cause),
        **measures,
    )
