"""The slowest, rarest and dearest events of a finite model, from its factors and so at any size."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from maint_envs.core.extremes import Acceleration, Extremes, with_long_draws
from maint_envs.finite.factors import Factors
from maint_envs.finite.model import FiniteModel
from maint_envs.finite.sampler import ALIAS_SLOTS
from maint_envs.sampling.alias_tables import with_even_odds
from maint_envs.sampling.sampler import Sampler


def extremes(model: FiniteModel, sampler: Sampler, rare_probability: float) -> Extremes:
    factors = model.factors
    accelerated = with_long_draws(with_even_odds(sampler, ALIAS_SLOTS), rare_probability)
    costs = [
        np.broadcast_to(sum(buffer.costs.values()), buffer.level.shape)[_is_used(factors, number)]
        for number, buffer in enumerate(factors.buffers)
    ]
    costs.append(sum(factors.by_transition.values(), np.zeros(1)))
    return Extremes(
        accelerations=[Acceleration(accelerated)],
        slow_moves=_slow_moves(model),
        cheapest_step=float(sum(part.min() for part in costs)),
        dearest_step=float(sum(part.max() for part in costs)),
        longest_step=float(factors.duration[_is_used(factors, 0)].max()),
    )


def _is_used(factors: Factors, buffer: int) -> np.ndarray:
    """[mode, level, condition]: whether some allowed action puts that buffer in that mode."""
    is_used = np.zeros(factors.buffers[buffer].level.shape, bool)
    conditions = np.arange(factors.shape[0])[:, None]
    is_used[factors.modes[factors.effective, buffer], :, conditions] = True
    return is_used


def _slow_moves(model: FiniteModel) -> list[tuple[str, float]]:
    factors = model.factors
    moves = slow_moves(factors.rows, *_rows_by_condition(factors), np.array(factors.start[:1]), model.condition_name)
    return [*moves, ("filling a buffer", float(max(factors.shape[1:])))]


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


def _rows_by_condition(factors: Factors) -> tuple[np.ndarray, np.ndarray]:
    count = factors.shape[0]
    pairs = np.unique((factors.row.astype(np.int64) * count + np.arange(count))[_is_used(factors, 0)])
    return pairs % count, pairs // count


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
