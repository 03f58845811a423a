"""DemandInspection: one backward pass over (period, condition, demand), with all costs discounted to time 0.

V(k, s, z) = min over (l, a) of discount^k cost(l, a, s, z) + E[V(k + l, s', z')]
"""

from functools import partial

import numpy as np

from maint_envs.core.family import Objective, Request
from maint_envs.core.solution import GridSolution, Iteration, look_up
from maint_envs.core.verdict import EPSILON, Verdict, verdict
from maint_envs.families.demand.model import DemandInspection

ROUNDING = "rounding errors may add up over so many periods"


def rounded(model: DemandInspection, cost: float) -> Verdict:
    """No cost is negative, so each period's rounding is a share of the total."""
    error = 4 * model.periods * (sum(model.shape[1:]) + 16) * EPSILON * cost
    return verdict(cost, cost - error, cost + error, cost)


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
    found = rounded(model, cost)
    return GridSolution(
        model=model, **found._asdict(), method="backward_induction", notes=found.notes("the optimum", ROUNDING),
        history=(Iteration(found.lower, found.upper, cost),), values=values.ravel(order="F"), actions=by_state,
        policy=partial(look_up, model, by_state),
    )  # fmt: skip


def check_objective(model: DemandInspection, objective: Objective) -> None:
    if not objective.is_own:
        raise ValueError(
            f"discount and horizon apply to the finite long-run models, not to {model.name}: "
            "set its parameters discount and periods"
        )
