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
        f"the optimum is bracketed to {bracket_width(lower, upper)}: its lower bound is proven, and its upper bound "
        "is an estimate, the end of the 99% confidence interval of the solver's own policy"
    )
    on_simulation = tuple(
        "the optimum's upper bound comes from a simulation, in which " + each.replace("raise steps", "raise effort")
        for each in estimate.notes
    )
    return {
        "cost": cost,
        "lower": lower,
        "upper": upper,
        "exact": False,
        "notes": (note, *on_simulation),
        "history": (*earlier, Iteration(lower, upper, cost)),
    }
