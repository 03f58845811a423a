"""Value iteration and modified policy iteration on a table: when they stop, and what they then report."""

from maint_envs.core.request import TOLERANCE
from maint_envs.core.solution import out_of_iterations
from maint_envs.display.progress import Progress
from maint_envs.finite.bellman import TableOperator
from maint_envs.finite.iteration import ValueIteration, exact_width
from maint_envs.finite.result import MethodResult
from maint_envs.finite.table import Table
from maint_envs.numerics.bounds import VerifiedBounds

POLICY_SWEEPS = 15
PATIENCE = 2000  # sweeps before the pace at which the bounds close is judged
MAX_SWEEPS = 1_000_000
LARGE = 100_000  # states, above which the default method is content with the tolerance
TRIAL_SWEEPS = 80  # before the default method judges whether sweeping pays
WORTH_SWEEPING = 150  # sweeps that are still to go
MAX_TRIAL_SWEEPS = 1000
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
