"""Backward induction over a fixed number of decisions: V_n(s) = min over a of c(s, a) + E[V_(n+1)(next state)]."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from maint_envs.core.bounds import VerifiedBounds, verified_bounds
from maint_envs.core.display import Progress
from maint_envs.errors import TooLargeError
from maint_envs.mdp.iteration import backward_induction
from maint_envs.mdp.table import Table
from maint_envs.mdp.table_policy import TablePolicy
from maint_envs.mdp.value_iteration import TableOperator

MAX_DECISIONS = 500_000_000
ROUNDING_ONLY = 1e-9  # the bounds are a worst case of rounding alone, and grow with the horizon
LONG_HORIZON = "rounding errors may add up over this horizon"


class Plan(NamedTuple):
    """The optimal actions as [step, state], and the values by state before the first step and after it."""

    actions: np.ndarray
    values: np.ndarray
    next_values: np.ndarray


def check_horizon(states: int, horizon: int) -> None:
    if horizon * states > MAX_DECISIONS:
        raise TooLargeError(f"horizon x states is {horizon * states:,}; the limit is {MAX_DECISIONS:,}")


def best_plan(table: Table, horizon: int, progress: Progress) -> Plan:
    actions = np.empty((horizon, table.n_states), np.min_scalar_type(table.n_actions))
    first_values = np.zeros((2, table.n_states))
    backward_induction(TableOperator(table), horizon, progress, actions, first_values)
    return Plan(actions, *first_values)


def horizon_usage(table: Table, horizon: int, answer_at: Callable[[int], np.ndarray | None]) -> np.ndarray:
    """Return [action, state]: the expected discounted visits.

    `answer_at` a step is None if it is as in the step before.
    """
    usage = np.zeros(table.cost.shape)
    distribution = table.start.distribution(table.n_states)
    for step in range(horizon):
        answer = answer_at(step)
        if answer is not None:
            policy = TablePolicy.of(table, answer)
            arrivals = policy.transitions().T
        usage[policy.actions, policy.states] += distribution[policy.states] * policy.probabilities
        distribution = arrivals @ distribution
    return usage


def bounds_of_policy(table: Table, horizon: int, cost: float, absolute_cost: float) -> VerifiedBounds:
    """Bound the cost. Each step is off by a share of the absolute cost, which counts every amount as positive."""
    error = horizon * table.rounding * absolute_cost
    return verified_bounds(cost, cost - error, cost + error, absolute_cost, ROUNDING_ONLY)


def bounds_of_optimum(table: Table, plan: Plan, progress: Progress) -> VerifiedBounds:
    horizon = len(plan.actions)
    cost = table.start.mean(plan.values)
    if not table.cost.min() < 0 < table.cost.max():
        return bounds_of_policy(table, horizon, cost, abs(cost))

    # Costs and rewards cancel, so another policy of about this cost may have a larger absolute cost, and more error.
    usage = horizon_usage(table, horizon, lambda step: plan.actions[step])
    absolute_cost = float((usage * np.abs(table.cost)).sum())
    only_rewards = replace(table, cost=np.minimum(table.cost, 0))
    most_rewards = -table.start.mean(best_plan(only_rewards, horizon, progress).values)
    error = horizon * table.rounding * max(absolute_cost, abs(cost) + 2 * most_rewards)
    return verified_bounds(cost, cost - error, cost + error, absolute_cost, ROUNDING_ONLY)
