"""Backward induction over a fixed number of decisions: V_n(s) = min over a of c(s, a) + value ahead V_(n+1)."""

from collections.abc import Callable

import numpy as np

from maint_envs.core.errors import TooLargeError
from maint_envs.core.progress import Progress
from maint_envs.core.verdict import Verdict, verdict
from maint_envs.finite.behaviour import Behaviour
from maint_envs.finite.table import Table

MAX_DECISIONS = 500_000_000
ROUNDING_ONLY = 1e-9  # the bounds are a worst case of rounding alone, and grow with the horizon
LONG_HORIZON = "rounding errors may add up over this horizon"


def backward_induction(table: Table, horizon: int, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
    """The actions by [step, state], and the values by state after the first step."""
    actions = np.empty((horizon, table.n_states), np.min_scalar_type(len(table.cost)))
    values = np.zeros(table.n_states)
    for step in range(horizon - 1, -1, -1):
        progress.check()
        q_values = table.q_values(values)
        actions[step] = table.carried_out(q_values.argmin(axis=0))
        values = q_values.min(axis=0) if step else values
    return actions, values


def check_horizon(states: int, horizon: int) -> None:
    if horizon * states > MAX_DECISIONS:
        raise TooLargeError(f"horizon x states is {horizon * states:,}; the limit is {MAX_DECISIONS:,}")


def horizon_usage(table: Table, horizon: int, answer_at: Callable[[int], np.ndarray | None]) -> np.ndarray:
    """[action, state]: the expected discounted visits. `answer_at` a step is None if it is as in the step before."""
    usage, here = np.zeros(table.cost.shape), np.zeros(table.n_states)
    here[table.start] = 1
    for step in range(horizon):
        if (answer := answer_at(step)) is not None:
            behaviour = Behaviour.of(table, answer)
            arriving = behaviour.moves().T
        usage[behaviour.actions, behaviour.states] += here[behaviour.states] * behaviour.chances
        here = arriving @ here
    return usage


def horizon_verdict(table: Table, horizon: int, cost: float, met: float, at_most: float | None = None) -> Verdict:
    """Each step is off by a share of the costs met, counted as positive. A rival policy may meet `at_most` that."""
    error = horizon * table.rounding * max(met, at_most or 0)
    return verdict(cost, cost - error, cost + error, met, ROUNDING_ONLY)
