"""The optimal values of a finite model as the control variate of its simulations."""

from collections.abc import Callable

import numpy as np

from maint_envs.core.control_variate import ControlVariate, Expected, Steps
from maint_envs.core.request import Objective
from maint_envs.core.solution import Solution
from maint_envs.finite.bellman import TableOperator
from maint_envs.finite.iteration import values_by_step
from maint_envs.finite.model import FiniteModel
from maint_envs.finite.table import Table

MAX_KEPT_VALUES = 20_000_000


def control_variate(model: FiniteModel, objective: Objective, best: Solution) -> ControlVariate | None:
    def numbers_of(states: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(states[:, : len(model.shape)].astype(int).T, model.shape, order="F")

    return control_variate_on(model.as_table(objective.discount), numbers_of, objective, best)


def control_variate_on(
    table: Table, numbers_of: Callable[[np.ndarray], np.ndarray], objective: Objective, best: Solution
) -> ControlVariate | None:
    """`numbers_of` gives the table's states for those of the sampler.

    The arrays here are by step. Without a horizon they have a single row, which serves all steps.
    """
    horizon = objective.horizon
    if horizon is None:
        values = best.values[None]
        later_values = values
    elif horizon * (table.n_states + table.blocks * table.rows.shape[0]) <= MAX_KEPT_VALUES:
        by_step = values_by_step(TableOperator(table), horizon)
        values = by_step[:-1]
        later_values = by_step[1:]
    else:
        return None
    if not np.isfinite(values).all():
        return None

    next_values = np.array([table.expected_next_values(row) for row in later_values])
    next_sizes = np.array([table.expected_next_values(np.abs(row)) for row in later_values])
    discount_factor = np.broadcast_to(table.discount_factor if table.discounted else 1.0, table.cost.shape)

    def expect(steps: Steps) -> Expected:
        states = numbers_of(steps.states)
        pairs = steps.actions.astype(int), states
        step = steps.step_numbers if horizon else 0
        afterstates = table.afterstate[pairs]
        cost = table.cost[pairs] + discount_factor[pairs] * next_values[step, afterstates] - values[step, states]
        error = table.rounding * (next_sizes[step, afterstates] + np.abs(values[step, states]))
        return Expected(cost, table.weights[pairs], error)

    gain = best.cost if objective.is_own else 0.0
    largest_advantage = 0.0
    for now, later in zip(values, later_values, strict=True):
        largest_advantage = max(largest_advantage, float((table.q_values(later, gain) - now).max()))
    return ControlVariate(expect, start=table.start.mean(values[0]), largest_advantage=largest_advantage)
