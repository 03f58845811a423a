"""Value iteration and modified policy iteration, after Schweitzer's data transformation.

With w the expected duration of a step (or 1 - its expected discount factor), each sweep takes

    r(s) = min over a of (c(s, a) + value ahead - h(s)) / w(s, a),        h <- h + step * r.

For a long-run cost the step is a little below the least w. Every state then keeps some chance of staying put,
which makes periodic chains converge, and min r <= optimum <= max r. When discounting, the optimal values lie
between h + min r and h + max r. Modified policy iteration adds cheap sweeps of the greedy policy alone.
"""

import math

import numpy as np

from maint_envs.core.progress import Progress
from maint_envs.core.solution import Iteration, out_of_iterations
from maint_envs.core.verdict import DATA_ROUNDING, EPSILON, EXACT, Verdict
from maint_envs.finite.bellman import best_residual, policy_sweep, select
from maint_envs.finite.outcome import Outcome
from maint_envs.finite.table import Table
from maint_envs.finite.verification import Evidence, verify

APERIODIC_STEP = 0.95
PATIENCE = 2000  # sweeps before the pace at which the bounds close is judged
MAX_ITERATIONS = 1_000_000


class Sweeps:
    """The values so far. `step` improves them, and bounds the optimum."""

    def __init__(self, table: Table, progress: Progress, policy_sweeps: int) -> None:
        self.table, self.progress, self.policy_sweeps = table, progress, policy_sweeps
        self.name = "modified policy iteration" if policy_sweeps else "value iteration"
        self._least_weight = float(table.weight.min())
        if self._least_weight == 0:
            raise ValueError(f'{self.name} needs positive durations; use method="policy_iteration"')
        self._pace = self._least_weight * (1 if table.discounted else APERIODIC_STEP)
        self.values, self._residual = np.zeros(table.n_states), np.empty(table.n_states)
        self._choice = np.zeros(table.n_states, np.int32)
        self.history: list[Iteration] = []
        self._verdict, self._rounding = Verdict(0.0, -np.inf, np.inf, False), 0.0

    def step(self) -> None:
        table, values, residual = self.table, self.values, self._residual
        if self.history:
            self._advance()
        discounting, ahead = float(table.discounted), table.ahead(values)
        best_residual(table.cost, table.after, table.weight, discounting, ahead, values, residual, self._choice)
        # values[start] is 0, so the residuals bound both objectives.
        least, most = float(residual.min()), float(residual.max())
        rounding = table.rounding * max(values.max(), -values.min()) / self._least_weight
        self._rounding = rounding + 8 * EPSILON * max(-least, most)
        middle, distance = (least + most) / 2, Evidence((most - least) / 2 + self._rounding)
        self._verdict = verify(table, middle, distance, distance, max(least, -most, 0))
        self.history.append(Iteration(self._verdict.lower, self._verdict.upper))
        self.progress(self._verdict.lower, self._verdict.upper)

    def _advance(self) -> None:
        table, values, choice = self.table, self.values, self._choice
        self._residual *= self._pace
        values += self._residual
        if self.policy_sweeps:
            cost, after, ahead = select(table.cost, choice), select(table.after, choice), table.ahead
            weight = table.weight[0] if table.weight.size == 1 else select(table.weight, choice)
            if table.rows.shape[0] >= 2 * table.n_states:  # most afterstates belong to other actions
                ahead, after = table.transitions(after).__matmul__, np.arange(len(after), dtype=after.dtype)
            for _ in range(self.policy_sweeps):
                self.progress.check()
                policy_sweep(cost, after, weight, float(table.discounted), ahead(values), values, self._pace)
        values -= values[table.start]

    @property
    def width(self) -> float:
        return self._verdict.upper - self._verdict.lower

    def goal(self, tolerance: float) -> float:
        """The width at which to stop: `tolerance`, and that share of a cost below 1."""
        return tolerance * min(1, max(abs(self._verdict.lower), abs(self._verdict.upper), 1e-6))

    @property
    def exact_width(self) -> float:
        return EXACT * min(abs(self._verdict.lower), abs(self._verdict.upper))

    def reached(self, goal: float) -> bool:
        """Also true where rounding error keeps the bounds from closing further."""
        return self.width <= max(goal, 3 * self._rounding + 4 * DATA_ROUNDING * abs(self._verdict.cost))

    def steps_left(self, goal: float) -> float:
        """At the pace of the later half of the steps so far."""
        earlier = self.history[len(self.history) // 2]
        closed = math.log((earlier.upper - earlier.lower) / self.width)
        return (
            len(self.history) / 2 * math.log(self.width / max(goal, self._rounding)) / closed if closed > 0 else np.inf
        )

    @property
    def actions(self) -> np.ndarray:
        return self.table.carried_out(self._choice)

    def outcome(self, tolerance: float) -> Outcome:
        found, discounted = self._verdict, self.table.discounted
        cause = (
            f"{self.name} stops at the tolerance" if self.width <= self.goal(tolerance) else "rounding stops the sweeps"
        )
        gain, values = (0.0, self.values + found.cost) if discounted else (found.cost, self.values)
        return Outcome(found, self.actions, gain, values, self.history, f'{cause}; method="policy_iteration" goes on')


def value_iteration(
    table: Table, progress: Progress, tolerance: float, max_iterations: int = MAX_ITERATIONS, policy_sweeps: int = 0
) -> Outcome:
    sweeps = Sweeps(table, progress, policy_sweeps)
    patience = min(PATIENCE * table.weight.max() / table.weight.min(), 50 * PATIENCE) // (1 + policy_sweeps) + 2
    for done in range(1, max_iterations + 1):
        sweeps.step()
        if sweeps.reached(goal := sweeps.goal(tolerance)):
            return sweeps.outcome(tolerance)
        if done > 2 * patience and sweeps.steps_left(goal) > 100 * max(max_iterations, MAX_ITERATIONS):
            cause = (
                "the bounds have all but stopped closing, as when the optimum depends on the start or a chance is tiny"
            )
            raise out_of_iterations(sweeps.name, sweeps.history, f'{cause}; use method="policy_iteration"')
    raise out_of_iterations(sweeps.name, sweeps.history, 'leave out max_iterations, and use method="policy_iteration"')
