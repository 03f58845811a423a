"""What `evaluate` returns."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np


@dataclass(frozen=True, kw_only=True, eq=False)
class Score:
    """A policy's cost beside the optimum. What does not apply to the model, or was not measured, is None."""

    cost: float
    method: str
    """"exact", "quadrature" or "simulation"."""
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

    def summary(self) -> dict[str, Any]:
        """Everything but the arrays by state."""
        by_state = ("stationary_distribution", "visit_rates")
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name not in by_state}


def relative_gap(cost: float, optimum: float) -> float:
    if optimum == 0:
        return 0.0 if cost == 0 else math.copysign(math.inf, cost)
    return (cost - optimum) / abs(optimum)
