"""What to do today to the machines of a finite model, and what is coming to them."""

from typing import cast

import numpy as np

from maint_envs.core.advice import ActionCosts, Forecast, SolveLater, Today, in_rows, require_own_period, whole_periods
from maint_envs.core.solution import Objective
from maint_envs.errors import TooLargeError
from maint_envs.mdp.model import FiniteModel
from maint_envs.mdp.solver import FiniteSolution
from maint_envs.mdp.table import Tabulated

# What to do today to machines of a finite model, from the optimal actions' values.


def work_list(model: FiniteModel, objective: Objective, today: Today, solve: SolveLater) -> ActionCosts:
    require_own_period(today, model.name)
    conditions, as_read = model.read_conditions(today)
    levels = {title: today.whole_numbers(title, 0, size - 1) for title, size in _buffers(model).items()}
    states = np.ravel_multi_index([conditions, *levels.values()], model.shape, order="F")

    best = cast(FiniteSolution, solve())
    actions = best.actions[states]
    extra = extra_costs(model, best, states)
    waiting = model.run_actions[conditions]
    may_wait = model.masks[conditions, waiting]
    return ActionCosts(
        names=model.action_names,
        chosen=actions,
        is_allowed=model.masks[conditions],
        extra=extra,
        is_due=np.isin(actions, model.maintenance_actions) | ~model.masks[conditions, 0],
        as_read={**as_read, **levels},
        failure_probability=_failure_probabilities(model, states, conditions, may_wait),
        cost_of_waiting=np.where(may_wait, extra[np.arange(len(states)), waiting], np.nan),
        notes=best.notes,
    )


def _failure_probabilities(
    model: FiniteModel, states: np.ndarray, conditions: np.ndarray, may_wait: np.ndarray
) -> np.ndarray | None:
    failed = model.is_failed
    if failed is None:
        return None
    if_run = model.measures_of_pairs(states, model.run_actions[conditions]).counts["failure_rate"]
    return np.where(failed[conditions], 1, np.where(may_wait, if_run, np.nan))


def _buffers(model: FiniteModel) -> dict[str, int]:
    """Return, by the title of its column, the number of levels of each."""
    if len(model.shape) == 2:
        return {"buffer": model.shape[1]}
    return {f"buffer {number}": size for number, size in enumerate(model.shape[1:], 1)}


def extra_costs(model: Tabulated, best: FiniteSolution, states: np.ndarray) -> np.ndarray:
    """Return [row, action]: the cost beyond the optimal action's, or infinity where it raises the long-run cost for
    good.
    """
    q_values = best.q_values[states]
    extra = q_values - np.take_along_axis(q_values, best.actions[states, None], axis=1)
    if np.ptp(best.gain):
        table = model.as_table()
        gain = np.asarray(best.gain)
        next_gain = table.expected_next_values(gain)[table.afterstate].T[states]
        extra[next_gain > gain[states, None] + 1e-9 * np.abs(gain).max()] = np.inf
    return np.maximum(extra, 0)  # equally good actions may differ by rounding


# The work and the failures that are coming to single machines, by carrying their conditions through the chain.


MOST_PERIODS = 100_000
SETTLED = 1e-15  # of the machines


def forecast(model: FiniteModel, today: Today, periods: int, solve: SolveLater) -> Forecast:
    """Forecast the work.

    A failure and its repair count in the period in which it happens, though it is found at its end.
    """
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
