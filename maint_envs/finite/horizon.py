"""Backward induction over a fixed number of decisions: V_n(s) = min over a of c(s, a) + value ahead V_(n+1)."""

import numpy as np

from maint_envs.core.errors import TooLargeError
from maint_envs.core.progress import Progress
from maint_envs.finite.table import Table

MAX_DECISIONS = 500_000_000


def backward_induction(table: Table, horizon: int, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
    """The actions by [step, state], and the values by state after the first step."""
    if horizon * table.n_states > MAX_DECISIONS:
        raise TooLargeError(f"horizon x states is {horizon * table.n_states:,}; the limit is {MAX_DECISIONS:,}")
    actions = np.empty((horizon, table.n_states), np.min_scalar_type(len(table.cost)))
    values = np.zeros(table.n_states)
    for step in range(horizon - 1, -1, -1):
        progress.check()
        q_values = table.q_values(values)
        actions[step] = table.carried_out(q_values.argmin(axis=0))
        values = q_values.min(axis=0) if step else values
    return actions, values
