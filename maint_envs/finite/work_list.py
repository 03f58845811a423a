"""What to do today to machines of a finite model, from the optimal actions' values."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from maint_envs.core.request import Objective
from maint_envs.core.work_list import SolveLater, Today, WorkList, require_own_period
from maint_envs.finite.model import FiniteModel
from maint_envs.finite.solver import FiniteSolution
from maint_envs.finite.tabulated import Tabulated


def work_list(model: FiniteModel, objective: Objective, today: Today, solve: SolveLater) -> WorkList:
    require_own_period(today, model.name)
    conditions, as_read = model.read_conditions(today)
    levels = {title: whole_numbers_in(today, title, 0, size - 1) for title, size in _buffers(model).items()}
    states = np.ravel_multi_index([conditions, *levels.values()], model.shape, order="F")

    best = cast(FiniteSolution, solve())
    actions = best.actions[states]
    extra = extra_costs(model, best, states)
    is_other = model.masks[conditions] & (np.arange(model.n_actions) != actions[:, None])
    next_best, extra_cost = least_extra(extra, is_other, model.action_names)
    waiting = model.run_actions[conditions]
    may_wait = model.masks[conditions, waiting]
    return WorkList(
        action=[model.action_names[action] for action in actions],
        next_best=next_best,
        extra_cost=extra_cost,
        is_due=np.isin(actions, model.maintenance_actions) | ~model.masks[conditions, 0],
        as_read={**as_read, **levels},
        failure_probability=_failure_probabilities(model, states, conditions, may_wait),
        cost_of_waiting=np.where(may_wait, extra[np.arange(len(states)), waiting], np.nan),
        notes=best.cautions,
    )


def _failure_probabilities(
    model: FiniteModel, states: np.ndarray, conditions: np.ndarray, may_wait: np.ndarray
) -> np.ndarray | None:
    failed = model.factors.failed
    if failed is None:
        return None
    if_run = model.measures_of_pairs(states, model.run_actions[conditions]).counts["failure_rate"]
    return np.where(failed[conditions], 1, np.where(may_wait, if_run, np.nan))


def _buffers(model: FiniteModel) -> dict[str, int]:
    """By the title of its column, the number of levels of each."""
    if len(model.shape) == 2:
        return {"buffer": model.shape[1]}
    return {f"buffer {number}": size for number, size in enumerate(model.shape[1:], 1)}


def whole_numbers_in(today: Today, title: str, low: int, high: int) -> np.ndarray:
    numbers = today.numbers(title)
    is_wrong = (numbers % 1 != 0) | (numbers < low) | (numbers > high)
    today.refuse(is_wrong, title, f"is not a whole number from {low} to {high}")
    return numbers.astype(np.int64)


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


def least_extra(extra: np.ndarray, is_other: np.ndarray, names: Sequence[str]) -> tuple[list[str], np.ndarray]:
    """By row, the name and the extra cost of the best of the other actions. The arrays are [row, action]."""
    next_best = np.where(is_other, np.minimum(extra, np.finfo(float).max), np.inf).argmin(axis=1)
    has_a_choice = np.asarray(is_other.any(axis=1))
    cost = np.where(has_a_choice, extra[np.arange(len(extra)), next_best], np.nan)
    return [names[action] if exists else "" for action, exists in zip(next_best, has_a_choice, strict=True)], cost
