"""Rules that renew a machine from some condition on, and what each such limit costs."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from maint_envs.core.model import Model
from maint_envs.core.solution import Solution
from maint_envs.evaluation.dispatch import policy_cost
from maint_envs.finite.model import FiniteModel
from maint_envs.finite.rules import control_limit_policy
from maint_envs.fitting.replay import Prices
from maint_envs.types import Policy

MOST_LIMITS = 100
MOST_STATES = 20_000


class CostsByLimit(NamedTuple):
    limits: np.ndarray
    """The lowest condition that is maintained."""
    costs: np.ndarray


def limit_policy(model: Any, limit: int) -> Policy:
    """From the limit on, it takes the last kind of maintenance that each condition allows."""
    first_state = model.states_at(limit)
    by_action = {action: control_limit_policy(model, first_state, action) for action in model.maintenance_actions}
    return partial(_last_allowed, model, by_action)


def _last_allowed(model: Model, by_action: dict[int, Policy], observations: Any) -> np.ndarray:
    allowed = model.masks_for(observations)
    first_policy = next(iter(by_action.values()))
    chosen = first_policy(observations)
    for action, policy in by_action.items():
        chosen = np.where((policy(observations) == action) & allowed[..., action], action, chosen)
    return chosen


def costs_by_limit(model: Model, working_conditions: int) -> CostsByLimit | None:
    """None for a model without such rules, or one on which they take long to score."""
    if not isinstance(model, FiniteModel) or model.n_states > MOST_STATES or not model.maintenance_actions:
        return None
    limits = np.unique(np.linspace(1, working_conditions, MOST_LIMITS).round().astype(int))
    return CostsByLimit(limits, np.array([policy_cost(model, limit_policy(model, limit)) for limit in limits]))


def limit_of(solution: Solution) -> int | None:
    """Return the lowest condition that is maintained, if it is worn and all worse ones are too, at any age after 0."""
    model = solution.model
    if not isinstance(model, FiniteModel) or len(model.shape) > 1:
        return None
    maintains = np.isin(solution.actions, model.maintenance_actions).reshape(-1, model.ages_per_condition)
    if model.ages_per_condition > 1:
        maintains = maintains[:, 1:]
    limit = int(maintains.any(axis=1).argmax())
    return limit if limit and maintains[limit:].all() else None


def is_single_machine(model: Model) -> bool:
    """Return whether it has no buffers, and is run by its action 0 and repaired by the others."""
    return isinstance(model, FiniteModel) and len(model.shape) == 1 and model.is_failed is not None


def repairs_of(solution: Solution) -> np.ndarray:
    """Return for each state the policy's repair or, where it runs, the last one that is allowed; 0 if there is none."""
    model: Any = solution.model
    return np.where(solution.actions > 0, solution.actions, limit_policy(model, 0)(model.observe()))


def renewal_prices(solution: Solution, before: np.ndarray, states: np.ndarray) -> Prices | None:
    """Return those of visits that find these states, or None unless each repair of the policy makes a machine new.

    `before` is the state at the visit before.
    """
    model: Any = solution.model
    table = model.as_table()
    chosen = repairs_of(solution), np.arange(model.n_states)
    makes_new = table.rows[table.afterstate[chosen]][:, [0]].toarray().ravel() == 1
    if not makes_new[solution.actions > 0].all():
        return None
    renewal = np.where(makes_new & (chosen[0] > 0), table.cost[chosen], np.inf)
    running = np.where(model.masks[:, 0], table.cost[0], 0)
    return Prices(running[before], renewal[states], table.weights[chosen][states])
