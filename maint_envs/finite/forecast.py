"""The work and the failures that are coming to single machines, by carrying their conditions through the chain."""

from typing import cast

import numpy as np

from maint_envs.core.forecast import Forecast, in_rows, whole_periods
from maint_envs.core.work_list import SolveLater, Today
from maint_envs.errors import TooLargeError
from maint_envs.finite.model import FiniteModel
from maint_envs.finite.solver import FiniteSolution

MOST_PERIODS = 100_000
SETTLED = 1e-15  # of the machines


def forecast(model: FiniteModel, today: Today, periods: int, solve: SolveLater) -> Forecast:
    """A failure and its repair count in the period in which it happens, though it is found at the end of that."""
    failed = model.is_failed
    table = model.as_table()
    if len(model.shape) > 1 or failed is None or (table.weights % 1).any():
        raise ValueError(
            f"{model.name} has no forecast, which needs a machine without buffers, with a failed condition and with "
            "repairs that last whole periods"
        )
    period = whole_periods(today.period, model.name)
    horizon = periods * period
    if horizon > MOST_PERIODS:
        raise TooLargeError(
            f"the forecast would cover {horizon:,} of the model's periods; the limit is {MOST_PERIODS:,}"
        )
    machines = np.bincount(model.read_conditions(today)[0], today.counts(), model.n_states)

    actions = cast(FiniteSolution, solve()).actions
    chosen = actions, np.arange(model.n_states)
    moves = table.rows[table.afterstate[chosen]]
    costs = table.cost[chosen]
    durations = table.weights[chosen].astype(int)
    is_planned = np.isin(actions, model.maintenance_actions) & ~failed
    failure_probability = moves @ failed.astype(float) * ~failed

    planned, failures, cost = totals = np.zeros((3, horizon + 1))
    failures[0] = machines @ failed
    arriving = {0: machines}
    for time in range(horizon + 1):
        deciding = arriving.pop(time, np.zeros(model.n_states))
        while deciding.sum() > SETTLED * machines.sum():  # after a repair that takes no time, they decide again
            planned[time] += deciding @ is_planned
            failures[time] += deciding @ failure_probability
            cost[time] += deciding @ (costs * ~failed)
            cost[max(time - 1, 0)] += deciding @ (costs * failed)
            for duration in np.unique(durations[durations > 0]):
                later = (deciding * (durations == duration)) @ moves
                arriving[time + duration] = arriving.get(time + duration, 0) + later
            deciding = (deciding * (durations == 0)) @ moves
    return Forecast(*in_rows(totals[:, :horizon], period))
