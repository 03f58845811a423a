"""AgeInspection on a grid of ages: the evaluation of any policy, and policy iteration.

(stage, age) is a semi-Markov state. Running for t either stays in the stage, at age + t, or is found in a later
stage at an age that has a density on (0, t). So values are computed stage by stage, from the last. They are linear
between grid ages; the chance of every outcome is exact. The error is estimated by halving the grid's step.
"""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from maint_envs.core.progress import Progress
from maint_envs.core.refinement import refine
from maint_envs.core.solution import Iteration, Measured, Solution, out_of_iterations
from maint_envs.families.inspection.flow import linear_recurrence
from maint_envs.families.inspection.model import COST, TIME, TOTALS
from maint_envs.families.inspection.observed import AgeInspection
from maint_envs.families.inspection.phase_improvement import excess, measured

Mixture = Iterable[tuple[float | np.ndarray, np.ndarray]]
"""A policy in one stage: pairs of a probability and an interval, each by age."""


class AgeGrid:
    def __init__(self, model: AgeInspection, points: int) -> None:
        self.model = model
        scale = model.stage_means.min() / 4  # even steps below it, and even ratios above
        self.ages = scale * np.sinh(np.linspace(0, np.arcsinh(model.longest_interval / scale), points))
        self.beliefs = [model.beliefs_at(stage, self.ages) for stage in range(model.n_stages)]
        self._steps = model.transition(np.diff(self.ages))
        self._in_stage_after = model.transition(self.ages) @ model.in_stage.T
        # [stage][time, earlier phase]: the mean value of being found in the stage after that time
        self._entry_values: dict[int, np.ndarray] = {}

    def _bracket(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        position = np.interp(np.minimum(times, self.ages[-1]), self.ages, np.arange(len(self.ages)))
        below = np.minimum(position.astype(int), len(self.ages) - 2)
        return below, position - below

    def _settle(self, stage: int, values: np.ndarray) -> None:
        earlier = self.model.first_phases[stage]
        chance, steps = self._in_stage_after[:, :earlier, stage], self._steps[:, :earlier, :earlier]
        # The part of the chance at time t[k + 1] that belongs to ages between t[k] and t[k + 1].
        oldest = chance[1:] - np.einsum("kij,kj->ki", steps, chance[:-1])
        sums = linear_recurrence(steps, oldest[..., None] * (values[1:] + values[:-1])[:, None] / 2)
        known = chance[..., None] > 1e-200
        self._entry_values[stage] = np.where(known, sums / np.maximum(chance[..., None], 1e-200), values[0])

    def step(self, stage: int, intervals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By phase of the stage: the totals of a step plus all that later stages add, and the chance of staying."""
        model, own = self.model, self.model.in_stage[stage]
        totals, found = model.expect(np.eye(model.n_phases)[own], intervals[:, None])
        chances = found @ model.in_stage.T
        below, share = self._bracket(intervals)
        for later in range(stage + 1, model.n_stages):
            entry = self._entry_values[later][:, np.flatnonzero(own)]
            totals += chances[..., later, None] * (
                entry[below] + share[:, None, None] * (entry[below + 1] - entry[below])
            )
        return totals, chances[..., stage]

    def evaluate_stage(self, stage: int, mixture: Mixture) -> np.ndarray:
        """The totals up to the next renewal, by age. The later stages must have been evaluated."""
        size, beliefs = len(self.ages), self.beliefs[stage][:, self.model.in_stage[stage]]
        right, moves = np.zeros((size, len(TOTALS))), sparse.csr_array((size, size))
        for probability, intervals in mixture:
            distinct, which = np.unique(np.broadcast_to(intervals, size), return_inverse=True)
            totals, staying = self.step(stage, distinct)
            weights = beliefs * np.reshape(probability, (-1, 1))
            right += np.einsum("ap,apc->ac", weights, totals[which])
            stay = (weights * staying[which]).sum(axis=1)
            below, share = self._bracket(self.ages + intervals)
            entries = np.tile(np.arange(size), 2), np.append(below, below + 1)
            moves += sparse.csr_array((np.append(stay * (1 - share), stay * share), entries), shape=(size, size))
        system = sparse.eye_array(size, format="csr") - moves
        system.indices, system.indptr = system.indices.astype(np.intc), system.indptr.astype(np.intc)  # for SciPy 1.15
        values = spsolve_triangular(system, right, lower=False)
        self._settle(stage, values)
        return values

    def evaluate(self, mixture_of: Callable[[int], Mixture]) -> np.ndarray:
        """The expected totals of a cycle."""
        return [self.evaluate_stage(s, mixture_of(s)) for s in reversed(range(self.model.n_stages))][-1][0]

    def greedy(self, stage: int, values: np.ndarray, rate: float, choices: np.ndarray) -> np.ndarray:
        totals, staying = self.step(stage, choices)
        beliefs = self.beliefs[stage][:, self.model.in_stage[stage]]
        ahead = np.interp(np.minimum(self.ages + choices[:, None], self.ages[-1]), self.ages, excess(values, rate))
        q_values = excess(totals, rate) @ beliefs.T + (staying @ beliefs.T) * ahead
        best = q_values.argmin(axis=0)
        if not self.model.continuous:
            return choices[best]
        # The vertex of the parabola through the best interval and its neighbours, in the logarithm of time.
        inner = np.clip(best, 2, len(choices) - 3)
        before, at, after = (q_values[inner + k, np.arange(len(best))] for k in (-1, 0, 1))
        shift = (before - after) / np.maximum(2 * (before - 2 * at + after), 1e-300)
        return choices[best] * (choices[2] / choices[1]) ** np.where(inner == best, np.clip(shift, -0.5, 0.5), 0)


def _iterate(grid: AgeGrid, intervals: np.ndarray, progress: Progress, max_iterations: int) -> float:
    """Improve `intervals` [stage, age] in place, and return their cost."""
    model, choices = grid.model, grid.model.choices(per_doubling=10)
    history: list[Iteration] = []
    cycle, settled = grid.evaluate(lambda stage: [(1.0, intervals[stage])]), False
    for _ in range(max_iterations):
        rate, change = cycle[COST] / cycle[TIME], 0.0
        for stage in reversed(range(model.n_stages)):
            before = grid.evaluate_stage(stage, [(1.0, intervals[stage])])
            intervals[stage] = grid.greedy(stage, before, rate, choices)
            values = grid.evaluate_stage(stage, [(1.0, intervals[stage])])
            change = max(change, excess(before - values, rate).max())
        cycle = values[0]
        history.append(Iteration(0.0, float(cycle[COST] / cycle[TIME])))
        progress(history[-1].upper, rate)
        if settled and abs(history[-1].upper - rate) <= 1e-9 * rate:
            return history[-1].upper
        settled = change <= 1e-6 * cycle[COST]
    raise out_of_iterations("policy iteration", history)


def solve_ages(model: AgeInspection, progress: Progress, max_iterations: int) -> Solution:
    ages, intervals = np.zeros(1), np.full((model.n_stages, 1), np.inf)

    def on_grid(points: int) -> Measured:
        nonlocal ages, intervals
        grid = AgeGrid(model, points)
        ages, intervals = grid.ages, np.array([_nearest(ages, line, grid.ages) for line in intervals])
        return Measured(_iterate(grid, intervals, progress, max_iterations), 0.0, {}, {})

    best, history = refine(on_grid, first=500, most=8000, tolerance=1e-5, floor=2e-6)
    return Solution(
        model=model, cost=best.cost, lower=history[-1].lower, upper=history[-1].upper, method="policy_iteration",
        exact=False, history=tuple(history), policy=partial(act_by_age, model, ages, intervals),
        notes=("the bounds are the grid error, estimated by halving the grid's step",),
    )  # fmt: skip


def evaluate_ages(model: AgeInspection, mixture_for: Callable[[np.ndarray], Mixture], tolerance: float) -> Measured:
    def on_grid(points: int) -> Measured:
        grid = AgeGrid(model, points)
        return measured(grid.evaluate(lambda stage: mixture_for(model.observe(stage, grid.ages))))

    return refine(on_grid, first=1000, most=128_000, tolerance=tolerance, floor=2e-5)[0]


def _nearest(ages: np.ndarray, by_age: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return by_age[..., np.searchsorted((ages[1:] + ages[:-1]) / 2, wanted)]


def act_by_age(model: AgeInspection, ages: np.ndarray, intervals: np.ndarray, observations: ArrayLike) -> np.ndarray:
    nearest = _nearest(ages, np.arange(len(ages)), model.ages_in(observations))
    return model.actions_for(intervals[model.stages_in(observations), nearest])
