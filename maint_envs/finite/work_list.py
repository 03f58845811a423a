"""What to do today to machines of a finite model, from the optimal actions' values."""

from typing import cast

import numpy as np

from maint_envs.core.request import Objective
from maint_envs.core.work_list import ActionCosts, SolveLater, Today, require_own_period
from maint_envs.finite.model import FiniteModel
from maint_envs.finite.solver import FiniteSolution
from maint_envs.finite.tabulated import Tabulated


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
    """By the title of its column, the number of levels of each."""
    if len(model.shape) == 2:
        return {"buffer": model.shape[1]}
    return {f"buffer {number}": size for number, size in enumerate(model.shape[1:], 1)}


def extra_costs(model: Tabulated, best: FiniteSolution, states: np.ndarray) -> np.ndarray:
    """[row, action]: beyond the optimal action's. It is infinite where the action raises the long-run cost for good."""
    q_values = best.q_values[states]
    extra = q_values - np.take_along_axis(q_values, best.actions[states, None], axis=1)
    if np.ptp(best.gain):
        table = model.as_table()
        gain = np.asarray(best.gain)
        next_gain = table.expected_next_values(gain)[table.afterstate].T[states]
        extra[next_gain > gain[states, None] + 1e-9 * np.abs(gain).max()] = np.inf
    return np.maximum(extra, 0)  # equally good actions may differ by rounding
