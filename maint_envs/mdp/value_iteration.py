"""Value iteration and modified policy iteration on a table, after Schweitzer's data transformation.

With w the expected duration of a step (or 1 - its expected discount factor), each sweep takes

    r(s) = min over a of (c(s, a) + expected next value - h(s)) / w(s, a),        h <- h + step * r.

The step is a little below the least w. Every state then keeps some probability of staying put, which makes periodic
chains converge. For a long-run cost, min r <= optimum <= max r. When discounting, the optimal values lie between
h + min r and h + max r. Modified policy iteration adds cheap sweeps of the greedy policy alone.

In `best_residuals`, `next_values` is by afterstate. `discounting` is 1 for a discounted table and otherwise 0, so
that the next value always counts 1 - discounting * weight.
"""

from collections.abc import Callable

import numpy as np

from maint_envs.core.bounds import EPSILON, VerifiedBounds
from maint_envs.core.compiling import compiled
from maint_envs.core.display import Progress
from maint_envs.core.solution import TOLERANCE, out_of_iterations
from maint_envs.mdp.iteration import Sweep, ValueIteration, exact_width
from maint_envs.mdp.table import Table
from maint_envs.mdp.verification import MethodResult, WorstResiduals, verify

APERIODIC_STEP = 0.95
MORE_SWEEPS = 3  # of each greedy policy than of the last, up to `policy_sweeps`, since the first are soon replaced
STATES_AT_ONCE = 4096  # so that the running minimum stays in cache


class TableOperator:
    """Is the `BellmanOperator` of a table. Sweeps keep the mean of its values over the first states at 0."""

    def __init__(self, table: Table, progress: Progress | None = None, policy_sweeps: int = 0) -> None:
        self.table = table
        self.values = np.zeros(table.n_states)
        self._progress = progress
        self._policy_sweeps = policy_sweeps
        self._sweeps_now = MORE_SWEEPS
        self._least_weight = float(table.weight.min())
        self._residuals = np.zeros(0)
        self._range = 0.0, 0.0
        self._greedy_actions = np.zeros(table.n_states, np.int32)

    @property
    def actions(self) -> np.ndarray:
        """Return the greedy actions of the last sweep."""
        return self.table.effective_actions(self._greedy_actions)

    def step_size(self, widths: list[float]) -> float:
        return APERIODIC_STEP

    def sweep(self, step_size: float) -> Sweep:
        """Make the move that the last sweep found, so that the new bounds and actions are those of `values`."""
        table = self.table
        if len(self._residuals):
            self._move_values(step_size * self._least_weight)
        else:
            self._residuals = np.empty(table.n_states)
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
        return self._bounds()

    def back_up(self, step: int, actions: np.ndarray | None) -> float:
        """Return no rounding, since `horizon` bounds it more sharply from the costs that are paid."""
        q_values = self.table.q_values(self.values)
        if actions is not None:
            actions[:] = self.table.effective_actions(q_values.argmin(axis=0))
        self.values = q_values.min(axis=0)
        return 0.0

    def _bounds(self) -> Sweep:
        """Bound either objective by the residuals, as the mean value at the start is 0."""
        least = float(self._residuals.min())
        most = float(self._residuals.max())
        self._range = least, most
        largest_value = max(self.values.max(), -self.values.min())
        rounding = self.table.rounding * largest_value / self._least_weight + 8 * EPSILON * max(-least, most)
        to_either_side = WorstResiduals((most - least) / 2 + rounding)
        least_size = max(least, -most, 0)
        return Sweep(verify(self.table, (least + most) / 2, to_either_side, to_either_side, least_size), rounding)

    def _move_values(self, step: float) -> None:
        if self._policy_sweeps:
            self.values += self._change_under_greedy_policy(step)
        else:
            self._residuals *= step
            self.values += self._residuals
        self.values -= self.table.start.mean(self.values)

    def _change_under_greedy_policy(self, step: float) -> np.ndarray:
        """Sweep the change d of the values, by d <- d + step * (r + (expected next d - d) / w).

        The next sweep works out r anew, and so corrects any error here. Single precision therefore serves, which is
        twice as fast on dense rows. For that, r is centred and scaled to [-1, 1].
        """
        table = self.table
        least, most = self._range
        scale = (most - least) / 2 or 1.0
        precision = np.float32 if table.has_dense_rows else np.float64
        self._residuals -= (least + most) / 2
        residuals = np.multiply(self._residuals, 1 / scale, out=np.empty(table.n_states, precision))
        afterstates = of_actions(table.afterstate, self._greedy_actions)
        weight = table.weight[0] if table.weight.size == 1 else of_actions(table.weight, self._greedy_actions)

        next_change: Callable[[np.ndarray], np.ndarray] = table.expected_next_values
        if table.rows.shape[0] >= 2 * table.n_states:  # most afterstates belong to other actions
            next_change = table.transitions(afterstates).dot
            afterstates = np.arange(table.n_states, dtype=afterstates.dtype)

        # These are the coefficients of d and of the expected next d, and d is counted in steps.
        kept = (1 - step / weight).astype(precision)
        passed_on = (step / weight - step * table.discounted).astype(precision)
        change = residuals.copy()
        self._sweeps_now = min(self._sweeps_now + MORE_SWEEPS, self._policy_sweeps)
        for _ in range(self._sweeps_now):
            if self._progress:
                self._progress.check()
            policy_sweep(change, residuals, kept, passed_on, afterstates, next_change(change))
        return np.multiply(change, step * scale, out=self._residuals, dtype=float)


@compiled
def best_residuals(
    cost: np.ndarray,
    afterstate: np.ndarray,
    weight: np.ndarray,
    discounting: float,
    next_values: np.ndarray,
    values: np.ndarray,
    residuals: np.ndarray,
    best_actions: np.ndarray,
) -> None:
    """Write each state's least (cost + next value - value) / weight, and the action that attains it."""
    for first in range(0, len(values), STATES_AT_ONCE):
        last = min(first + STATES_AT_ONCE, len(values))
        least = residuals[first:last]
        chosen = best_actions[first:last]
        own_values = values[first:last]
        least[:] = np.inf
        for action in range(len(cost)):
            costs = cost[action, first:last]
            afterstates = afterstate[action, first:last]
            if weight.size == 1:  # the value and the weight then change no comparison, and are left for the end
                factor = 1 - discounting * weight[0, 0]
                for s in range(len(least)):
                    q_value = costs[s] + factor * next_values[np.uint32(afterstates[s])]
                    is_better = q_value < least[s]
                    least[s] = q_value if is_better else least[s]
                    chosen[s] = action if is_better else chosen[s]
            else:
                weights = weight[action, first:last]
                for s in range(len(least)):
                    q_value = costs[s] + (1 - discounting * weights[s]) * next_values[afterstates[s]]
                    residual = (q_value - own_values[s]) / weights[s]
                    if residual < least[s]:
                        least[s] = residual
                        chosen[s] = action
        if weight.size == 1:
            for s in range(len(least)):
                least[s] = (least[s] - own_values[s]) / weight[0, 0]


@compiled
def policy_sweep(
    change: np.ndarray,
    residuals: np.ndarray,
    kept: np.ndarray,
    passed_on: np.ndarray,
    afterstate: np.ndarray,
    next_change: np.ndarray,
) -> None:
    """Set change = residuals + kept * change + passed_on * next change. Coefficients of length 1 are shared."""
    if len(kept) == 1:
        own_share = kept[0]
        next_share = passed_on[0]
        for s in range(len(change)):
            change[s] = residuals[s] + own_share * change[s] + next_share * next_change[np.uint32(afterstate[s])]
    else:
        for s in range(len(change)):
            change[s] = residuals[s] + kept[s] * change[s] + passed_on[s] * next_change[np.uint32(afterstate[s])]


@compiled
def of_actions(by_pair: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """Return by_pair[actions[s], s] for every state s."""
    by_state = np.empty(len(actions), by_pair.dtype)
    for s in range(len(actions)):
        by_state[s] = by_pair[actions[s], s]
    return by_state


# Value iteration and modified policy iteration on a table: when they stop, and what they then report.


POLICY_SWEEPS = 27
PATIENCE = 2000  # sweeps before the pace at which the bounds close is judged
MAX_SWEEPS = 1_000_000
LARGE = 100_000  # states, above which the default method is content with the tolerance
TRIAL_SWEEPS = 50  # before the default method judges whether sweeping pays
WORTH_SWEEPING = 90  # sweeps that are still to go
MAX_TRIAL_SWEEPS = 600
STALLED = (
    "the bounds have all but stopped closing, as when the optimum depends on the start or a probability is tiny; "
    'use method="policy_iteration"'
)


def value_iteration(
    table: Table, progress: Progress, tolerance: float, max_iterations: int = MAX_SWEEPS, policy_sweeps: int = 0
) -> MethodResult:
    name = "modified policy iteration" if policy_sweeps else "value iteration"
    if table.weight.min() == 0:
        raise ValueError(f'{name} needs positive durations; use method="policy_iteration"')
    operator = TableOperator(table, progress, policy_sweeps)
    iteration = ValueIteration(operator, progress)
    sweeps_for_longest_step = table.weight.max() / table.weight.min()
    patience = min(PATIENCE * sweeps_for_longest_step, 50 * PATIENCE) // (1 + policy_sweeps) + 2
    hopeless = 100 * max(max_iterations, MAX_SWEEPS)
    if iteration.run(lambda bounds: _stopping_width(bounds, tolerance), max_iterations, 2 * patience, hopeless):
        return _result(name, operator, iteration, tolerance)
    if len(iteration.history) < max_iterations:
        raise out_of_iterations(name, iteration.history, STALLED)
    raise out_of_iterations(name, iteration.history, 'leave out max_iterations, and use method="policy_iteration"')


def sweep_while_it_pays(
    table: Table, progress: Progress, tolerance: float, max_iterations: int = MAX_TRIAL_SWEEPS
) -> tuple[MethodResult, bool]:
    """Run modified policy iteration while it promises to beat solving the policies' equations. Say if it sufficed."""

    def goal(bounds: VerifiedBounds) -> float:
        if tolerance > TOLERANCE:  # the user has asked for less than an exact result
            return _stopping_width(bounds, tolerance)
        return min(_stopping_width(bounds, tolerance), exact_width(bounds))

    operator = TableOperator(table, progress, POLICY_SWEEPS)
    iteration = ValueIteration(operator, progress)
    has_stopped = iteration.run(goal, max_iterations, TRIAL_SWEEPS, WORTH_SWEEPING)  # perhaps by rounding
    bounds = iteration.bounds
    good_enough = goal(bounds) if table.n_states <= LARGE else _stopping_width(bounds, tolerance)
    result = _result("modified policy iteration", operator, iteration, tolerance)
    return result, has_stopped and bounds.width <= good_enough


def _stopping_width(bounds: VerifiedBounds, tolerance: float) -> float:
    """Return the tolerance, or that share of a cost below 1."""
    size = max(abs(bounds.lower), abs(bounds.upper), 1e-6)
    return tolerance * min(1, size)


def _result(name: str, operator: TableOperator, iteration: ValueIteration, tolerance: float) -> MethodResult:
    bounds = iteration.bounds
    if bounds.width <= _stopping_width(bounds, tolerance):
        cause = f'{name} stops at the tolerance; method="policy_iteration" goes on'
    else:
        cause = 'rounding stops the sweeps; method="policy_iteration" goes on'
    if operator.table.discounted:
        return MethodResult(bounds, operator.actions, 0.0, operator.values + bounds.cost, iteration.history, cause)
    return MethodResult(bounds, operator.actions, bounds.cost, operator.values, iteration.history, cause)
