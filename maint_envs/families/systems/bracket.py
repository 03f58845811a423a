"""The solution of a system that is too hard to solve exactly: a proven lower bound, and a policy's simulated cost."""

from maint_envs.core.solution import bracket_width
from maint_envs.numerics.bounds import Iteration
from maint_envs.simulation.intervals import Estimate
from maint_envs.types import Parameters


def bracket_fields(lower: float, estimate: Estimate, earlier: tuple[Iteration, ...] = ()) -> Parameters:
    """The fields of the `Solution`. Its history starts with the `earlier` bounds."""
    cost = max(estimate.cost, lower)
    upper = max(estimate.high, cost)
    note = (
        f"the optimum is bracketed to {bracket_width(lower, upper)}: lower is proven; cost and upper are estimates, "
        "this policy's simulated cost and the end of its 99% confidence interval"
    )
    cautions = tuple(
        "upper comes from a simulation, in which " + doubt.replace("raise steps", "raise effort")
        for doubt in estimate.notes
    )
    return {
        "cost": cost,
        "lower": lower,
        "upper": upper,
        "exact": False,
        "notes": (note, *cautions),
        "cautions": cautions,
        "history": (*earlier, Iteration(lower, upper, cost)),
    }
