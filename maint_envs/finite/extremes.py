"""The slowest, rarest and costliest events of a finite model."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from maint_envs.core.extremes import Acceleration, Extremes
from maint_envs.finite.model import FiniteModel
from maint_envs.finite.pairs import ALIAS_SLOTS
from maint_envs.sampling.alias_tables import with_even_odds
from maint_envs.sampling.sampler import Sampler


def extremes(model: FiniteModel, sampler: Sampler, rare_probability: float) -> Extremes:
    pairs = model.pairs
    allowed = np.nonzero(model.masks)
    costs = sum(pairs.costs.values(), np.zeros(model.masks.shape))[allowed]
    transition_costs = sum(pairs.by_transition.values(), np.zeros(1))
    return Extremes(
        accelerations=[Acceleration(with_even_odds(sampler, ALIAS_SLOTS))],
        slow_moves=slow_moves(pairs.rows, allowed[0], pairs.row[allowed], np.array([pairs.start]), model.describe),
        cheapest_step=float(costs.min() + transition_costs.min()),
        dearest_step=float(costs.max() + transition_costs.max()),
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
    """By condition, along the quickest path from the start. A move of probability p takes 1 / p steps."""
    row_count, count = wear.shape
    choosing = sparse.csr_array((np.full(len(rows), 1e-9), (conditions, rows)), shape=(count, row_count))
    wearing = sparse.csr_array(wear, copy=True)
    wearing.eliminate_zeros()
    wearing.data = 1 / np.maximum(wearing.data, 1e-200)
    graph = sparse.csr_array(sparse.block_array([[None, choosing], [wearing, None]]))
    graph.indices = graph.indices.astype(np.intc)  # SciPy 1.15 takes no wider ones
    graph.indptr = graph.indptr.astype(np.intc)
    return dijkstra(graph, indices=first_conditions, min_only=True)[:count]
