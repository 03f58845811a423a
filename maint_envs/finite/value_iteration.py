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
from maint_envs.finite.bellman import best_residual, policy_sweep, select
from maint_envs.finite.policy_iteration import Outcome
from maint_envs.finite.table import Table

APERIODIC_STEP = 0.95
PATIENCE = 2000  # sweeps in which the bounds must close at all


def value_iteration(
    table: Table, progress: Progress, tolerance: float, max_iterations: int = 1_000_000, policy_sweeps: int = 0
) -> Outcome:
    name = "modified policy iteration" if policy_sweeps else "value iteration"
    least_weight, discounting = float(table.weight.min()), float(table.discounted)
    if least_weight == 0:
        raise ValueError(f'{name} needs positive durations; use method="policy_iteration" or "linear_programming"')
    step = least_weight * (1 if table.discounted else APERIODIC_STEP)
    values, residual, choice = np.zeros(table.n_states), np.empty(table.n_states), np.zeros(table.n_states, np.int32)
    history: list[Iteration] = []
    patience = int(PATIENCE * table.weight.max() / least_weight) // (1 + policy_sweeps) + 2
    for _ in range(max_iterations):
        best_residual(table.cost, table.after, table.weight, discounting, table.ahead(values), values, residual, choice)
        lower, upper = float(residual.min()), float(residual.max())
        history.append(Iteration(lower, upper))  # values[start] is 0, so these bound both objectives
        progress(lower, upper)
        rounding = 16 * math.ulp(max(values.max(), -values.min())) / least_weight
        if upper - lower <= max(tolerance * min(1, max(abs(lower), abs(upper), 1e-6)), rounding):
            history[-1] = Iteration(lower - rounding / 4, upper + rounding / 4)
            cost = (lower + upper) / 2
            gain = 0.0 if table.discounted else cost
            return Outcome(cost, table.carried_out(choice), gain, values + discounting * cost, history, exact=False)
        if len(history) > patience and upper - lower >= np.diff(history[-patience][:2])[0] * (1 - 1e-9):
            advice = 'the bounds have stopped closing, as when the optimum depends on the start; use "policy_iteration"'
            raise out_of_iterations(name, history, advice)
        residual *= step
        values += residual
        if policy_sweeps:
            cost_of, after = select(table.cost, choice), select(table.after, choice)
            weight = table.weight[0] if table.weight.size == 1 else select(table.weight, choice)
            for _ in range(policy_sweeps):
                progress.check()
                policy_sweep(cost_of, after, weight, discounting, table.ahead(values), values, step)
        values -= values[table.start]
    raise out_of_iterations(name, history)
