"""The expected totals of a step or of a renewal cycle, which stand in the last axis of an array.

A policy's long-run cost is the cost of a cycle from one renewal to the next, over the length of that cycle.
"""

import numpy as np

from maint_envs.numerics.refinement import ApproximateCost

COST_COMPONENTS = ("operating", "inspection", "replacement", "downtime")
# Over the time of a cycle, the running time gives the availability, and the failures give their rate.
MEASURES = ("availability", "failure_rate")
TOTALS = ("cost", "time", *COST_COMPONENTS, *MEASURES, "renewals")
COST = TOTALS.index("cost")
TIME = TOTALS.index("time")
RUNNING_TIME = TOTALS.index("availability")
RENEWALS = TOTALS.index("renewals")


def cost_rate(cycle: np.ndarray) -> np.ndarray:
    return cycle[..., COST] / cycle[..., TIME]


def excess(totals: np.ndarray, rate: float) -> np.ndarray:
    """The cost beyond what the same time would cost at this rate."""
    return totals[..., COST] - rate * totals[..., TIME]


def long_run_rates(cycle: np.ndarray, error: float = 0.0) -> ApproximateCost:
    """The rates that follow from the expected totals of a renewal cycle."""
    rates = dict(zip(TOTALS, (cycle / cycle[TIME]).tolist(), strict=True))
    components = {name: rates[name] for name in COST_COMPONENTS}
    extras = {name: rates[name] for name in MEASURES}
    extras["cycle_time"] = float(cycle[TIME])
    extras["cycle_cost"] = float(cycle[COST])
    return ApproximateCost(rates["cost"], error, components, extras)


def totals_to_renewal(step_totals: np.ndarray, found: np.ndarray) -> np.ndarray:
    """By phase, the totals up to the next renewal, from what `model.expect` says of the step in each phase."""
    to_later_phases = np.triu(found, 1)
    leaving = to_later_phases.sum(axis=-1) + step_totals[..., RENEWALS]  # not 1 - staying, which would cancel
    identity = np.eye(found.shape[-1])
    return np.linalg.solve(leaving[..., None] * identity - to_later_phases, step_totals)
