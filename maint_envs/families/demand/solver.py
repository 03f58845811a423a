"""DemandInspection: one backward pass over (period k, condition s, demand z), with all costs discounted to time 0.

V(k, s, z) = min over (l, a) of discount^k cost(l, a, s, z) + E[V(k + l, s', z')]
"""

from functools import partial

import numpy as np

from maint_envs.core.grid_model import look_up
from maint_envs.core.request import Objective, Request
from maint_envs.core.solution import GridSolution
from maint_envs.families.demand.model import DemandInspection
from maint_envs.numerics.bounds import EPSILON, Iteration, VerifiedBounds, verified_bounds

ROUNDING = "rounding errors may add up over so many periods"


def solve(model: DemandInspection, request: Request) -> GridSolution:
    request.require_method(model, "backward_induction")
    costs = model.plan_outcomes.costs.sum(axis=0)
    values = np.zeros(model.shape)
    actions = np.zeros(model.shape, int)
    for period in reversed(range(model.periods)):
        q_values = q_values_in(model, period, costs, values @ model.demand_probabilities)
        values[period] = q_values.min(axis=0)
        actions[period] = q_values.argmin(axis=0)

    cost = float(values[0, model.start_condition] @ model.demand_probabilities)
    bounds = bounds_of(model, cost)
    by_state = actions.ravel(order="F")
    return GridSolution(
        model=model,
        **bounds._asdict(),
        method="backward_induction",
        notes=bounds.notes("the optimum", ROUNDING),
        history=(Iteration(bounds.lower, bounds.upper, cost),),
        values=values.ravel(order="F"),
        actions=by_state,
        policy=partial(look_up, model, by_state),
    )


def q_values_in(model: DemandInspection, period: int, costs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """[..., action, s, z] for the actions that fit the horizon. `values` is [..., period, s], before z is known."""
    fitting = int(model.masks[period].sum())
    next_periods = period + model.plans[:fitting, 0]
    next_values = np.einsum("ast,...at->...as", model.plan_outcomes.wear[:fitting], values[..., next_periods, :])
    return model.period_weights[period] * costs[..., :fitting, :, :] + next_values[..., None]


def bounds_of(model: DemandInspection, cost: float) -> VerifiedBounds:
    """No cost is negative, so each period's rounding is a share of the total."""
    error = 4 * model.periods * (sum(model.shape[1:]) + 16) * EPSILON * cost
    return verified_bounds(cost, cost - error, cost + error, cost)


def check_objective(model: DemandInspection, objective: Objective) -> None:
    if not objective.is_own:
        raise ValueError(
            f"discount and horizon apply to the finite long-run models, not to {model.name}: "
            "set its parameters discount and periods"
        )
