"""What the simulation of a finite model is given: its control variate and its extremes."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from maint_envs.core.sampling import Sampler, with_even_odds
from maint_envs.core.simulation_support import Acceleration, ControlVariate, Expected, Extremes, Steps
from maint_envs.core.solution import Objective, Solution
from maint_envs.mdp.iteration import values_by_step
from maint_envs.mdp.model import ALIAS_SLOTS, FiniteModel
from maint_envs.mdp.table import Table
from maint_envs.mdp.value_iteration import TableOperator

# The optimal values of a finite model as the control variate of its simulations.


MAX_KEPT_VALUES = 20_000_000


def control_variate(model: FiniteModel, objective: Objective, best: Solution) -> ControlVariate | None:
    def numbers_of(states: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(states[:, : len(model.shape)].astype(int).T, model.shape, order="F")

    return control_variate_on(model.as_table(objective.discount), numbers_of, objective, best)


def control_variate_on(
    table: Table, numbers_of: Callable[[np.ndarray], np.ndarray], objective: Objective, best: Solution
) -> ControlVariate | None:
    """Return the control variate. `numbers_of` gives the table's states for those of the sampler.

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


# The slowest, rarest and costliest events of a finite model.


def extremes(model: FiniteModel, sampler: Sampler, rare_probability: float) -> Extremes:
    pairs = model.pairs
    allowed = np.nonzero(model.masks)
    costs = sum(pairs.costs.values(), np.zeros(model.masks.shape))[allowed]
    transition_costs = sum(pairs.by_transition.values(), np.zeros(1))
    return Extremes(
        accelerations=[Acceleration(with_even_odds(sampler, ALIAS_SLOTS))],
        slow_moves=slow_moves(pairs.rows, allowed[0], pairs.row[allowed], np.array([pairs.start]), model.describe),
        min_step_cost=float(costs.min() + transition_costs.min()),
        max_step_cost=float(costs.max() + transition_costs.max()),
        longest_step=float(pairs.duration[allowed].max()),
    )


def slow_moves(
    wear: sparse.csr_array,
    conditions: np.ndarray,
    rows: np.ndarray,
    first_conditions: np.ndarray,
    name_of: Callable[[int], str],
) -> list[tuple[str, float]]:
    """Return the condition that takes longest to reach, and the one that takes longest to leave.

    `conditions` and `rows` pair each condition with every row of `wear` that some action applies to it.
    """
    steps_to_reach = _steps_to_reach(wear, conditions, rows, first_conditions)
    reachable = np.isfinite(steps_to_reach)
    farthest = int(np.argmax(np.where(reachable, steps_to_reach, -1)))
    moves = [(f"reaching “{name_of(farthest)}”", float(steps_to_reach[farthest]))]

    leaving = 1 - wear[rows, conditions]
    can_be_left = reachable[conditions] & (leaving > 0)
    if can_be_left.any():
        slowest = np.argmin(np.where(can_be_left, leaving, np.inf))
        moves.append((f"leaving “{name_of(int(conditions[slowest]))}”", float(1 / leaving[slowest])))
    return moves


def _steps_to_reach(
    wear: sparse.csr_array, conditions: np.ndarray, rows: np.ndarray, first_conditions: np.ndarray
) -> np.ndarray:
    """Return the steps along the quickest path from the start, by condition.

    A move of probability p takes 1 / p steps.
    """
    row_count, count = wear.shape
    choosing = sparse.csr_array((np.full(len(rows), 1e-9), (conditions, rows)), shape=(count, row_count))
    wearing = sparse.csr_array(wear, copy=True)
    wearing.eliminate_zeros()
    wearing.data = 1 / np.maximum(wearing.data, 1e-200)
    graph = sparse.csr_array(sparse.block_array([[None, choosing], [wearing, None]]))
    graph.indices = graph.indices.astype(np.intc)  # SciPy 1.15 takes no wider ones
    graph.indptr = graph.indptr.astype(np.intc)
    return dijkstra(graph, indices=first_conditions, min_only=True)[:count]
