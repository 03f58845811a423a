"""DemandInspection: one backward pass over (period, condition, demand), with all costs discounted to time 0.

V(k, s, z) = min over (l, a) of discount^k cost(l, a, s, z) + E[V(k + l, s', z')]
"""

from functools import partial

import numpy as np

from maint_envs.models.demand_inspection import DemandInspection
from maint_envs.solvers.progress import Progress
from maint_envs.solvers.solution import GridSolution, Iteration, Measured, look_up


def _q_values(model: DemandInspection, period: int, costs: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """[..., action, s, z] for the actions that fit the horizon, given `ahead` [..., period, s]."""
    fitting = int(model.masks[period].sum())
    later = ahead[..., period + model.plans[:fitting, 0], :]
    future = np.einsum("ast,...at->...as", model.plan_outcomes[1][:fitting], later)
    return model.period_weights[period] * costs[..., :fitting, :, :] + future[..., None]


def solve_demand(model: DemandInspection, progress: Progress, max_iterations: int) -> GridSolution:
    costs = model.plan_outcomes[0].sum(axis=0)
    values, actions = np.zeros(model.shape), np.zeros(model.shape, int)
    for period in reversed(range(model.periods)):
        q_values = _q_values(model, period, costs, values @ model.demand_probabilities)
        values[period], actions[period] = q_values.min(axis=0), q_values.argmin(axis=0)
    cost, by_state = float(values[0, model.start_condition] @ model.demand_probabilities), actions.ravel(order="F")
    return GridSolution(
        model=model, cost=cost, lower=cost * (1 - 1e-14), upper=cost * (1 + 1e-14), method="backward_induction",
        exact=True, history=(Iteration(cost, cost, cost),), values=values.ravel(order="F"), actions=by_state,
        policy=partial(look_up, model, by_state),
    )  # fmt: skip


def evaluate_demand(model: DemandInspection, choice: np.ndarray) -> Measured:
    """`choice` is [state, action] probabilities."""
    probabilities = choice.reshape(*model.shape[::-1], -1).T  # [action, period, s, z]
    ahead = np.zeros((len(model.period_costs), *model.shape[:2]))
    for period in reversed(range(model.periods)):
        q_values = _q_values(model, period, model.plan_outcomes[0], ahead)[:, model.effective[period]]
        ahead[:, period] = (q_values * probabilities[:, period]).sum(axis=1) @ model.demand_probabilities
    components = dict(zip(model.period_costs, ahead[:, 0, model.start_condition].tolist(), strict=True))
    return Measured(sum(components.values()), 0.0, components, {})
