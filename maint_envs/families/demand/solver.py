"""DemandInspection: one backward pass over (period, condition, demand), with all costs discounted to time 0.

V(k, s, z) = min over (l, a) of discount^k cost(l, a, s, z) + E[V(k + l, s', z')]
"""

from functools import partial

import numpy as np

from maint_envs.core.family import Objective, Request
from maint_envs.core.solution import GridSolution, Iteration, look_up
from maint_envs.families.demand.model import DemandInspection


def q_values_in(model: DemandInspection, period: int, costs: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """[..., action, s, z] for the actions that fit the horizon, given `ahead` [..., period, s]."""
    fitting = int(model.masks[period].sum())
    later = ahead[..., period + model.plans[:fitting, 0], :]
    future = np.einsum("ast,...at->...as", model.plan_outcomes[1][:fitting], later)
    return model.period_weights[period] * costs[..., :fitting, :, :] + future[..., None]


def solve(model: DemandInspection, request: Request) -> GridSolution:
    request.require_method(model, "backward_induction")
    costs = model.plan_outcomes[0].sum(axis=0)
    values, actions = np.zeros(model.shape), np.zeros(model.shape, int)
    for period in reversed(range(model.periods)):
        q_values = q_values_in(model, period, costs, values @ model.demand_probabilities)
        values[period], actions[period] = q_values.min(axis=0), q_values.argmin(axis=0)
    cost, by_state = float(values[0, model.start_condition] @ model.demand_probabilities), actions.ravel(order="F")
    return GridSolution(
        model=model, cost=cost, lower=cost * (1 - 1e-14), upper=cost * (1 + 1e-14), method="backward_induction",
        exact=True, history=(Iteration(cost, cost, cost),), values=values.ravel(order="F"), actions=by_state,
        policy=partial(look_up, model, by_state),
    )  # fmt: skip


def check_objective(model: DemandInspection, objective: Objective) -> None:
    if not objective.is_own:
        raise ValueError(
            f"discount and horizon apply to the finite long-run models, not to {model.name}: "
            "set its parameters discount and periods"
        )
