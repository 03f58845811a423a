"""Any objective as a discounted one, in which the search works.

A step has a *weight* w, which is 1 minus its discount factor, and values solve V = c + (1 - w) P V. A horizon gives
its last decision the weight 1. The long-run cost is stood in for by weights that are a tiny multiple of the durations;
that only steers the search, as the bounds are then proven for the long-run cost itself.

Values are held as a *level*, which is the value of the start, and their differences h from it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab

from maint_envs.core.solution import Objective
from maint_envs.mdp.elimination import Elimination
from maint_envs.mdp.hidden.pomdp import Pomdp, unrolled
from maint_envs.mdp.linear import LinearSystem, quick_elimination, without_diagonal

LONG_RUN_WEIGHT = 1e-9  # of the longest step
SMALL_CHAIN = 3000  # states
MOST_ITERATIONS = 400
WORK_PER_MOVE = 400  # about the operations that `values_of` takes


class Problem(NamedTuple):
    """Holds a model with its objective.

    Attributes:
        weight: [state, action].
        start: the situation before the start, which has one state.
        rate: for the long-run cost, the weight of a unit of time; otherwise None.
    """

    pomdp: Pomdp
    weight: np.ndarray
    start: int
    rate: float | None

    @property
    def is_long_run(self) -> bool:
        return self.rate is not None

    def cost_at(self, level: float) -> float:
        """Return the cost that a value of the start stands for."""
        return level if self.rate is None else level * self.rate


def problem_for(pomdp: Pomdp, objective: Objective) -> Problem:
    start = len(pomdp.allowed) - 1
    if objective.is_own:
        rate = LONG_RUN_WEIGHT / pomdp.duration.max()
        return Problem(pomdp, rate * pomdp.duration, start, rate)
    weight = -np.expm1(np.log(objective.discount or 1.0) * pomdp.duration)
    if objective.horizon is None:
        return Problem(pomdp, weight, start, None)
    copies = unrolled(pomdp, objective.horizon)
    weight = np.tile(weight, (objective.horizon, 1))
    weight[-len(pomdp.cost) : -1] = 1
    return Problem(copies, weight, start, None)


class Values(NamedTuple):
    """Holds the values level + h of a chain, and by state the expected discounted visits from the start.

    `is_iterated` says that the chain is too large to solve directly.
    """

    level: float
    h: np.ndarray
    visits: np.ndarray
    is_iterated: bool = False


def values_of(
    moves: sparse.csr_array,
    cost: np.ndarray,
    weight: np.ndarray,
    start: int,
    groups: np.ndarray,
    failed_methods: set[str],
) -> Values | None:
    """Solve h = c - level * w + (1 - w) P h. Return None if the quick methods, which a large chain needs, fail."""
    discounted = without_diagonal(sparse.csr_array(sparse.diags_array(1 - weight) @ moves))
    if len(cost) <= SMALL_CHAIN:
        return _by_visits(LinearSystem(discounted, weight, groups, failed_methods), cost, weight, start)
    if "elimination" not in failed_methods:
        elimination = quick_elimination(discounted, weight)
        if elimination.finished:
            return _by_visits(elimination, cost, weight, start)
        failed_methods.add("elimination")
    return _by_iteration(discounted, cost, weight, start)


def _by_visits(system: LinearSystem | Elimination, cost: np.ndarray, weight: np.ndarray, start: int) -> Values:
    """Find the level first, so that h keeps its digits."""
    visits = np.maximum(system.solve(np.eye(1, len(cost), start)[0], transposed=True), 0)
    level = float(visits @ cost / (visits @ weight))
    h = system.solve(cost - level * weight)
    return Values(level + float(h[start]), h - h[start], visits)


def _by_iteration(discounted: sparse.csr_array, cost: np.ndarray, weight: np.ndarray, start: int) -> Values | None:
    """Let the level be the unknown in place of h(start), which is 0. Tiny weights then leave the system well posed."""
    diagonal = discounted.sum(axis=1) + weight
    unit = weight.mean()

    def times(unknowns: np.ndarray) -> np.ndarray:
        h = unknowns.copy()
        h[start] = 0
        return diagonal * h - discounted @ h + unknowns[start] * weight / unit

    def transposed_times(visits: np.ndarray) -> np.ndarray:
        product = diagonal * visits - visits @ discounted
        product[start] = visits @ weight / unit
        return product

    def solved(product: Callable[[np.ndarray], np.ndarray], right: np.ndarray) -> np.ndarray | None:
        matrix = LinearOperator(discounted.shape, product, dtype=float)
        guess = np.random.default_rng(0).random(len(right)) * np.abs(right).mean()  # BiCGSTAB may break down from 0
        with np.errstate(all="ignore"):
            solution, _ = bicgstab(matrix, right, guess, rtol=1e-10, maxiter=MOST_ITERATIONS)
            return solution if np.linalg.norm(right - product(solution)) <= 1e-7 * np.linalg.norm(right) else None

    h = solved(times, cost)
    visits = None if h is None else solved(transposed_times, np.eye(1, len(cost), start)[0])
    if h is None or visits is None:
        return None
    level = float(h[start] / unit)
    h[start] = 0
    return Values(level, h, np.maximum(visits, 0) / unit, is_iterated=True)
