"""What `evaluate` and `explain_gap` return."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from maint_envs.core.solution import Measured
from maint_envs.core.types import Document, Parameters
from maint_envs.core.verdict import Verdict

QUADRATURE_TOLERANCE = 3e-4  # of the cost


@dataclass(frozen=True, kw_only=True, eq=False)
class Score:
    """A policy's cost beside the optimum. What does not apply to the model, or was not measured, is None."""

    cost: float
    method: str
    """One of "exact", "quadrature" and "simulation"; or "bounds", where an exact method's bounds did not close."""
    interval: tuple[float, float]
    """The range that holds the cost; for a simulation, with 99% confidence."""
    optimum: float | None = None
    gap: float | None = None
    """(cost - optimum) / |optimum|"""
    gap_interval: tuple[float, float] | None = None
    """The range of the gap, given `interval` and the bounds on the optimum."""
    components: dict[str, float] = field(default_factory=dict, repr=False)
    availability: float | None = field(default=None, repr=False)
    """The share of time in which the machine runs."""
    failure_rate: float | None = field(default=None, repr=False)
    """Failures per unit of time."""
    cycle_time: float | None = field(default=None, repr=False)
    cycle_cost: float | None = field(default=None, repr=False)
    """Expected, from one regeneration to the next."""
    stable: bool | None = field(default=None, repr=False)
    """RepairShop: False if the queue grows without end."""
    stationary_distribution: np.ndarray | None = field(default=None, repr=False)
    """By state, the long-run share of time in steps that begin there."""
    visit_rates: np.ndarray | None = field(default=None, repr=False)
    """By state, decisions per unit of time."""
    notes: tuple[str, ...] = ()

    def summary(self) -> Document:
        """Everything but the arrays by state."""
        by_state = ("stationary_distribution", "visit_rates")
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name not in by_state}


def relative_gap(cost: float, optimum: float) -> float:
    if optimum == 0:
        return 0.0 if cost == 0 else math.copysign(math.inf, cost)
    return (cost - optimum) / abs(optimum)


@dataclass(frozen=True, eq=False)
class GapExplanation:
    excess: float
    """The policy's cost rate minus the optimum."""
    gap: float
    by_state: np.ndarray = field(repr=False)
    """The part of `excess` that is lost in each state."""
    mistakes: tuple[str, ...]
    """The costliest decisions in words, the worst first."""


def score_of(found: Measured, notes: Sequence[str] = ()) -> Score:
    """The result of a quadrature as a score, which says so if its error is large."""
    if math.isfinite(found.cost) and found.error > 5e-4 * abs(found.cost):
        notes = [*notes, f"the finest grid still leaves an error of {found.error / found.cost:.2%} of the cost"]
    extras: Parameters = found.extras
    return Score(
        cost=found.cost, method="quadrature", components=found.components, notes=tuple(notes),
        interval=(found.cost - found.error, found.cost + found.error), **extras,
    )  # fmt: skip


def score_from(found: Verdict, cause: str, **measures: Any) -> Score:
    """`cause` says why the bounds are open, in case they are."""
    return Score(
        cost=found.cost, method="exact" if found.exact else "bounds", interval=(found.lower, found.upper),
        notes=found.notes("the cost", cause), **measures,
    )  # fmt: skip
