"""Value iteration and modified policy iteration, after Schweitzer's data transformation.

With w the expected duration of a step (or 1 - its expected discount factor), each sweep takes

    r(s) = min over a of (c(s, a) + expected next value - h(s)) / w(s, a),        h <- h + step size * r.

For a long-run cost the step size is a little below the least w. Every state then keeps some probability of staying
put, which makes periodic chains converge, and min r <= optimum <= max r. When discounting, the optimal values lie
between h + min r and h + max r. Modified policy iteration adds cheap sweeps of the greedy policy alone.
"""

import math
from collections.abc import Callable

import numpy as np

from maint_envs.core.solution import out_of_iterations
from maint_envs.display.progress import Progress
from maint_envs.finite.bellman import best_residuals, of_actions, policy_sweep
from maint_envs.finite.result import MethodResult
from maint_envs.finite.table import Table
from maint_envs.finite.verification import WorstResiduals, verify
from maint_envs.numerics.bounds import DATA_ROUNDING, EPSILON, EXACT, Iteration, VerifiedBounds

APERIODIC_STEP = 0.95
PATIENCE = 2000  # sweeps before the pace at which the bounds close is judged
MAX_ITERATIONS = 1_000_000
STALLED = (
    "the bounds have all but stopped closing, as when the optimum depends on the start or a probability is tiny; "
    'use method="policy_iteration"'
)


def value_iteration(
    table: Table, progress: Progress, tolerance: float, max_iterations: int = MAX_ITERATIONS, policy_sweeps: int = 0
) -> MethodResult:
    iteration = ValueIteration(table, progress, policy_sweeps)
    sweeps_for_longest_step = table.weight.max() / table.weight.min()
    patience = min(PATIENCE * sweeps_for_longest_step, 50 * PATIENCE) // (1 + policy_sweeps) + 2
    for steps in range(1, max_iterations + 1):
        iteration.step()
        goal = iteration.goal(tolerance)
        if iteration.has_reached(goal):
            return iteration.result(tolerance)
        if steps > 2 * patience and iteration.steps_left(goal) > 100 * max(max_iterations, MAX_ITERATIONS):
            raise out_of_iterations(iteration.name, iteration.history, STALLED)
    advice = 'leave out max_iterations, and use method="policy_iteration"'
    raise out_of_iterations(iteration.name, iteration.history, advice)


class ValueIteration:
    """The values so far, whose mean over the first states is 0. `step` improves them, and bounds the optimum."""

    def __init__(self, table: Table, progress: Progress, policy_sweeps: int) -> None:
        self.name = "modified policy iteration" if policy_sweeps else "value iteration"
        self._least_weight = float(table.weight.min())
        if self._least_weight == 0:
            raise ValueError(f'{self.name} needs positive durations; use method="policy_iteration"')
        self._table = table
        self._progress = progress
        self._policy_sweeps = policy_sweeps
        self._step_size = self._least_weight * (1 if table.discounted else APERIODIC_STEP)

        self.values = np.zeros(table.n_states)
        self.history: list[Iteration] = []
        self.bounds = VerifiedBounds(0.0, -np.inf, np.inf, False)
        self._residuals = np.empty(table.n_states)
        self._greedy_actions = np.zeros(table.n_states, np.int32)
        self._rounding = 0.0

    def step(self) -> None:
        """Afterwards the bounds and the actions are those of `values`."""
        table = self._table
        if self.history:
            self._move_values()
        best_residuals(
            table.cost,
            table.afterstate,
            table.weight,
            float(table.discounted),
            table.expected_next_values(self.values),
            self.values,
            self._residuals,
            self._greedy_actions,
        )
        self._update_bounds()
        self.history.append(Iteration(self.bounds.lower, self.bounds.upper))
        self._progress(self.bounds.lower, self.bounds.upper)

    def _update_bounds(self) -> None:
        """The mean value at the start is 0, so the residuals bound both objectives."""
        least = float(self._residuals.min())
        most = float(self._residuals.max())
        largest_value = max(self.values.max(), -self.values.min())
        self._rounding = self._table.rounding * largest_value / self._least_weight + 8 * EPSILON * max(-least, most)
        to_either_side = WorstResiduals((most - least) / 2 + self._rounding)
        least_size = max(least, -most, 0)
        self.bounds = verify(self._table, (least + most) / 2, to_either_side, to_either_side, least_size)

    def _move_values(self) -> None:
        self._residuals *= self._step_size
        self.values += self._residuals
        if self._policy_sweeps:
            self._sweep_greedy_policy()
        self.values -= self._table.start.mean(self.values)

    def _sweep_greedy_policy(self) -> None:
        table = self._table
        cost = of_actions(table.cost, self._greedy_actions)
        afterstates = of_actions(table.afterstate, self._greedy_actions)
        weight = table.weight[0] if table.weight.size == 1 else of_actions(table.weight, self._greedy_actions)

        next_values: Callable[[np.ndarray], np.ndarray] = table.expected_next_values
        if table.rows.shape[0] >= 2 * table.n_states:  # most afterstates belong to other actions
            next_values = table.transitions(afterstates).dot
            afterstates = np.arange(table.n_states, dtype=afterstates.dtype)

        discounting = float(table.discounted)
        for _ in range(self._policy_sweeps):
            self._progress.check()
            policy_sweep(cost, afterstates, weight, discounting, next_values(self.values), self.values, self._step_size)

    def goal(self, tolerance: float) -> float:
        """The width at which to stop: `tolerance`, and that share of a cost below 1."""
        size = max(abs(self.bounds.lower), abs(self.bounds.upper), 1e-6)
        return tolerance * min(1, size)

    @property
    def exact_width(self) -> float:
        return EXACT * min(abs(self.bounds.lower), abs(self.bounds.upper))

    def has_reached(self, goal: float) -> bool:
        """Also true where rounding error keeps the bounds from closing further."""
        narrowest = 3 * self._rounding + 4 * DATA_ROUNDING * abs(self.bounds.cost)
        return self.bounds.width <= max(goal, narrowest)

    def steps_left(self, goal: float) -> float:
        """At the pace of the later half of the steps so far."""
        halfway = self.history[len(self.history) // 2]
        closed_since = math.log((halfway.upper - halfway.lower) / self.bounds.width)
        if not closed_since > 0:
            return np.inf
        still_to_close = math.log(self.bounds.width / max(goal, self._rounding))
        return len(self.history) / 2 * still_to_close / closed_since

    @property
    def actions(self) -> np.ndarray:
        return self._table.carried_out(self._greedy_actions)

    def result(self, tolerance: float) -> MethodResult:
        if self.bounds.width <= self.goal(tolerance):
            cause = f'{self.name} stops at the tolerance; method="policy_iteration" goes on'
        else:
            cause = 'rounding stops the sweeps; method="policy_iteration" goes on'
        if self._table.discounted:
            return MethodResult(self.bounds, self.actions, 0.0, self.values + self.bounds.cost, self.history, cause)
        return MethodResult(self.bounds, self.actions, self.bounds.cost, self.values, self.history, cause)
