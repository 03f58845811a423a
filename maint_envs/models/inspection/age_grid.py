"""AgeInspection on a grid of ages: the evaluation of any policy, and its improvement.

(stage, age) is a semi-Markov state. Running for t either stays in the stage, at age + t, or is found in a later
stage at an age that has a density on (0, t). So values are computed stage by stage, from the last. They are linear
between grid ages; the probability of every outcome is exact. The error is estimated by halving the grid's step.

    v(stage, age) = min over t of cost(t) - g * time(t) + P(stay) v(stage, age + t) + E[v(later stage, its age)]
"""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from maint_envs.core.bounds import Iteration
from maint_envs.core.compiling import compiled
from maint_envs.core.display import Progress
from maint_envs.core.numerics import GRID_ESTIMATE, ApproximateCost, refine
from maint_envs.core.solution import Solution, out_of_iterations
from maint_envs.models.inspection.model import COST, TOTALS, cost_rate, excess, long_run_rates
from maint_envs.models.inspection.observed import AgeInspection

FIRST_POINTS = 500
NEGLIGIBLE = 1e-200

Mixture = Iterable[tuple[float | np.ndarray, np.ndarray]]
"""What a policy does at some observations: pairs of a probability and an interval, each by observation."""


class AgeGrid:
    def __init__(self, model: AgeInspection, points: int) -> None:
        self.model = model
        scale = model.stage_means.min() / 4  # even steps below it, and even ratios above
        self.ages = scale * np.sinh(np.linspace(0, np.arcsinh(model.longest_interval / scale), points))
        # For each stage, [age, phase of that stage].
        self._beliefs = [model.beliefs_at(stage, self.ages)[:, own] for stage, own in enumerate(model.in_stage)]
        self._transitions = model.transition(np.diff(self.ages))
        # [time, phase, stage]: the probability of being found in the stage after that time.
        self._found_in_stage = model.transition(self.ages) @ model.in_stage.T
        # For each stage, [time, earlier phase, total]: the mean value of being found in it after that time.
        self._entry_values: dict[int, np.ndarray] = {}

    def interpolate(self, values: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """Interpolate values by grid age, at any ages."""
        return np.interp(np.minimum(ages, self.ages[-1]), self.ages, values)

    def step(self, stage: int, intervals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return [interval, phase of the stage]: a step's totals with all that later stages add; the probability to
        stay.
        """
        model = self.model
        own = np.flatnonzero(model.in_stage[stage])
        totals, found = model.expect(np.eye(model.n_phases)[own], intervals[:, None])
        found_in_stage = found @ model.in_stage.T
        below, share = self._cell_of(intervals)
        for later in range(stage + 1, model.n_stages):
            on_grid = self._entry_values[later][:, own]
            entry_value = on_grid[below] + share[:, None, None] * (on_grid[below + 1] - on_grid[below])
            totals += found_in_stage[..., later, None] * entry_value
        return totals, found_in_stage[..., stage]

    def evaluate(self, mixture_of: Callable[[int], Mixture]) -> np.ndarray:
        """Return the expected totals of a cycle, for the policy that does `mixture_of(stage)` at the grid's ages."""
        for stage in reversed(range(self.model.n_stages)):
            values = self.evaluate_stage(stage, mixture_of(stage))
        return values[0]

    def evaluate_stage(self, stage: int, mixture: Mixture) -> np.ndarray:
        """Return the totals up to the next renewal, by age. The later stages must have been evaluated."""
        size = len(self.ages)
        step_totals = np.zeros((size, len(TOTALS)))
        to_later_age = sparse.csr_array((size, size))
        for probability, intervals in mixture:
            distinct, which = np.unique(np.broadcast_to(intervals, size), return_inverse=True)
            totals, staying = self.step(stage, distinct)
            weights = self._beliefs[stage] * np.reshape(probability, (-1, 1))
            step_totals += np.einsum("ap,apc->ac", weights, totals[which])

            stays = (weights * staying[which]).sum(axis=1)
            below, share = self._cell_of(self.ages + intervals)
            rows = np.tile(np.arange(size), 2)
            columns = np.append(below, below + 1)
            entries = np.append(stays * (1 - share), stays * share)
            to_later_age += sparse.csr_array((entries, (rows, columns)), shape=(size, size))

        system = sparse.eye_array(size, format="csr") - to_later_age
        system.indices = system.indices.astype(np.intc)  # for SciPy 1.15
        system.indptr = system.indptr.astype(np.intc)
        values = spsolve_triangular(system, step_totals, lower=False)
        self._entry_values[stage] = self._value_when_found(stage, values)
        return values

    def greedy(self, stage: int, values: np.ndarray, rate: float, choices: np.ndarray) -> np.ndarray:
        """Return, by age, the best interval when `values` follow."""
        relative_values = excess(values, rate)
        totals, staying = self.step(stage, choices)
        beliefs = self._beliefs[stage]
        next_values = self.interpolate(relative_values, self.ages + choices[:, None])
        q_values = excess(totals, rate) @ beliefs.T + (staying @ beliefs.T) * next_values
        best = q_values.argmin(axis=0)
        if not self.model.continuous:
            return choices[best]
        inspects = (best > 0) & (best < len(choices) - 1)
        polished = self._polished(stage, relative_values, rate, choices[1:-1], best - 1)
        return np.where(inspects, polished, choices[best])

    def _polished(
        self, stage: int, relative_values: np.ndarray, rate: float, coarse: np.ndarray, near: np.ndarray
    ) -> np.ndarray:
        """Return, by age, the best interval between the neighbours of `coarse[near]`.

        The search gets finer as the ages do, so that halving their step shows its error too.
        """
        parts = max(len(self.ages) // FIRST_POINTS, 1)
        ratio = (coarse[1] / coarse[0]) ** (1 / parts)
        centres = np.clip(near, 1, len(coarse) - 2) * parts
        exponents = centres + np.arange(-parts, parts + 1)[:, None]  # [trial, age]
        distinct, which = np.unique(exponents, return_inverse=True)
        which = which.reshape(exponents.shape)
        intervals = coarse[0] * ratio**distinct

        totals, staying = self.step(stage, intervals)
        next_values = self.interpolate(relative_values, self.ages + intervals[which])
        by_phase = excess(totals, rate)[which] + staying[which] * next_values[..., None]
        q_values = (by_phase * self._beliefs[stage]).sum(axis=-1)

        # The vertex of the parabola through the best interval and its neighbours, in the logarithm of time.
        ages = np.arange(len(self.ages))
        middle = np.clip(q_values.argmin(axis=0), 1, len(exponents) - 2)
        before = q_values[middle - 1, ages]
        after = q_values[middle + 1, ages]
        second_difference = before - 2 * q_values[middle, ages] + after
        shift = (before - after) / np.maximum(2 * second_difference, 1e-300)
        return coarse[0] * ratio ** (exponents[middle, ages] + np.clip(shift, -1, 1))

    def _cell_of(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the grid point below each time, and the share of the way to the next one."""
        position = self.interpolate(np.arange(len(self.ages)), times)
        below = np.minimum(position.astype(int), len(self.ages) - 2)
        return below, position - below

    def _value_when_found(self, stage: int, values: np.ndarray) -> np.ndarray:
        """Return [time, earlier phase, total]: the mean of `values` over the age at which the stage is then found."""
        earlier = self.model.first_phases[stage]
        found = self._found_in_stage[:, :earlier, stage]
        transitions = self._transitions[:, :earlier, :earlier]
        # The part of the probability at time t[k + 1] that belongs to ages between t[k] and t[k + 1].
        oldest = found[1:] - np.einsum("kij,kj->ki", transitions, found[:-1])
        weighted = _linear_recurrence(transitions, oldest[..., None] * (values[1:] + values[:-1])[:, None] / 2)
        mean = weighted / np.maximum(found[..., None], NEGLIGIBLE)
        return np.where(found[..., None] > NEGLIGIBLE, mean, values[0])


@compiled
def _linear_recurrence(matrices: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Solve x[0] = 0 and x[k + 1] = matrices[k] @ x[k] + terms[k], for upper triangular matrices."""
    count, size, columns = terms.shape
    x = np.zeros((count + 1, size, columns))
    for k in range(count):
        for i in range(size):
            for column in range(columns):
                total = terms[k, i, column]
                for j in range(i, size):
                    total += matrices[k, i, j] * x[k, j, column]
                x[k + 1, i, column] = total
    return x


def solve_ages(model: AgeInspection, progress: Progress, max_iterations: int) -> Solution:
    """Solve on finer and finer grids.

    Each starts from the policy of the one before, and the first from running to failure.
    """
    ages = np.zeros(1)
    intervals = np.full((model.n_stages, 1), np.inf)

    def on_grid(points: int) -> ApproximateCost:
        nonlocal ages, intervals
        grid = AgeGrid(model, points)
        intervals = intervals.take(_nearest(ages, grid.ages), axis=1)
        ages = grid.ages
        cost = _policy_iteration(grid, intervals, progress, max_iterations)
        return ApproximateCost(cost, 0.0, {}, {})

    best, history = refine(on_grid, first=FIRST_POINTS, most=8000, tolerance=1e-5, floor=2e-6)
    return Solution(
        model=model,
        cost=best.cost,
        lower=history[-1].lower,
        upper=history[-1].upper,
        method="policy_iteration",
        exact=False,
        history=tuple(history),
        policy=partial(act_by_age, model, ages, intervals),
        notes=(GRID_ESTIMATE,),
    )


def _policy_iteration(grid: AgeGrid, intervals: np.ndarray, progress: Progress, max_iterations: int) -> float:
    """Improve `intervals` [stage, age] in place, and return their cost."""
    choices = grid.model.choices(per_doubling=10)
    history: list[Iteration] = []
    cycle = grid.evaluate(lambda stage: [(1.0, intervals[stage])])
    settled = False
    for _ in range(max_iterations):
        rate = float(cost_rate(cycle))
        largest_gain = 0.0
        for stage in reversed(range(grid.model.n_stages)):
            before = grid.evaluate_stage(stage, [(1.0, intervals[stage])])
            intervals[stage] = grid.greedy(stage, before, rate, choices)
            values = grid.evaluate_stage(stage, [(1.0, intervals[stage])])
            largest_gain = max(largest_gain, excess(before - values, rate).max())

        cycle = values[0]
        cost = float(cost_rate(cycle))
        history.append(Iteration(0.0, cost))
        progress(cost, rate)
        if settled and abs(cost - rate) <= 1e-9 * rate:
            return cost
        settled = largest_gain <= 1e-6 * cycle[COST]
    raise out_of_iterations("policy iteration", history)


def evaluate_ages(
    model: AgeInspection, mixture_for: Callable[[np.ndarray], Mixture], tolerance: float
) -> ApproximateCost:
    def on_grid(points: int) -> ApproximateCost:
        grid = AgeGrid(model, points)
        return long_run_rates(grid.evaluate(lambda stage: mixture_for(model.observe(stage, grid.ages))))

    cost, _ = refine(on_grid, first=1000, most=128_000, tolerance=tolerance, floor=2e-5)
    return cost


def _nearest(grid_ages: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Return the place of the grid age that is nearest to each age."""
    return np.searchsorted((grid_ages[1:] + grid_ages[:-1]) / 2, ages)


def act_by_age(model: AgeInspection, ages: np.ndarray, intervals: np.ndarray, observations: ArrayLike) -> np.ndarray:
    nearest = _nearest(ages, model.ages_in(observations))
    return model.actions_for(intervals[model.stages_in(observations), nearest])
