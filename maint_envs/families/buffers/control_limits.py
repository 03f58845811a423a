"""Policy iteration within the control-limit policies of a single-buffer model (Samaltani 2018, section 2.4).

A control-limit policy maintains exactly when the condition i is at least limits[x]. Each round evaluates it, then
for each buffer level x moves the limit down, or else up, as far as every state passed over strictly improves.
"""

from collections.abc import Callable
from itertools import takewhile

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from maint_envs.core.solution import out_of_iterations
from maint_envs.display.progress import Progress
from maint_envs.errors import TooLargeError
from maint_envs.finite.chain import Chain, closed_classes, in_floats
from maint_envs.finite.float_valuation import FloatValuation
from maint_envs.finite.improvement import ActionComparison
from maint_envs.finite.linear import LinearSystem, without_diagonal
from maint_envs.finite.policy_evaluation import evaluate_policy
from maint_envs.finite.policy_iteration import result_of
from maint_envs.finite.result import MethodResult
from maint_envs.finite.table import Table
from maint_envs.finite.table_policy import TablePolicy
from maint_envs.finite.valuation import Valuation
from maint_envs.numerics.bounds import Iteration

MAX_STATES = 20_000
NOT_OPTIMAL = "this control-limit policy is not optimal among all policies; method='policy_iteration' does better"
ValueLimits = Callable[[Table, np.ndarray], Valuation]


def control_limit_iteration(
    table: Table, working: int, value_as_in_source: ValueLimits, progress: Progress, max_iterations: int = 1000
) -> MethodResult:
    """The source's way of valuing a policy leads the search, and one that can be verified ends it."""
    if table.n_states > MAX_STATES:
        raise TooLargeError(
            f"the control-limit methods take up to {MAX_STATES:,} states, not {table.n_states:,}; leave out method"
        )
    limits = np.full(table.blocks, working)
    history: list[Iteration] = []
    for value_limits in (value_as_in_source, _verifiably):
        tried: set[bytes] = set()
        while limits.tobytes() not in tried:
            if len(history) >= max_iterations:
                raise out_of_iterations("control-limit policy iteration", history)
            if history and not tried:
                history.pop()  # the same policy is valued again
            tried.add(limits.tobytes())
            comparison = ActionComparison(value_limits(table, limits))
            history.append(comparison.iteration)
            progress(comparison.bounds.lower, comparison.bounds.upper)

            is_improvable = (comparison.advantage.min(axis=0) < 0).reshape(table.blocks, -1)[:, :working]
            limits = np.array([_moved(limit, row) for limit, row in zip(limits, is_improvable, strict=True)])

    result = result_of(comparison, history)
    if is_improvable.any() and not result.bounds.exact:
        return result._replace(optimal=False, cause=NOT_OPTIMAL)
    return result


def _moved(limit: int, is_improvable: np.ndarray) -> int:
    """`is_improvable` is by condition."""
    down = len(list(takewhile(bool, is_improvable[:limit][::-1])))
    if down:
        return limit - down
    return limit + len(list(takewhile(bool, is_improvable[limit:])))


def _at_or_above(table: Table, limits: np.ndarray) -> np.ndarray:
    """By state, whether its condition is at least the limit of its buffer level."""
    return (np.arange(table.block_size) >= limits[:, None]).ravel()


def _policy_of(table: Table, limits: np.ndarray) -> TablePolicy:
    return TablePolicy.of(table, _at_or_above(table, limits).astype(int))


def _verifiably(table: Table, limits: np.ndarray) -> Valuation:
    return evaluate_policy(_policy_of(table, limits)).valuation


def on_embedded_states(table: Table, limits: np.ndarray) -> Valuation:
    """Solve the equations only on the states with i < max(limit, 1); the other values follow in one step.

    Outside those states the machine is under repair. Such a *detour* ends inside them.
    """
    policy = _policy_of(table, limits)
    transitions = policy.outcomes()
    cost_and_time = np.column_stack([policy.costs, policy.weights])
    outside = _at_or_above(table, np.maximum(limits, 1))
    inside = ~outside
    detour, detour_end = _detours(transitions, cost_and_time, outside)

    leaving = transitions[inside][:, outside]
    cost, time = (cost_and_time[inside] + leaving @ detour).T
    moves = without_diagonal(sparse.csr_array(transitions[inside][:, inside] + leaving @ detour_end))
    embedded = Chain(moves, moves.data, time, in_floats(groups=np.zeros(len(time), int)))

    gain = np.zeros(table.n_states)
    values = np.zeros(table.n_states)
    gain[inside], values[inside] = embedded.gain_and_values(cost)
    gain[outside] = detour_end @ gain[inside] if np.ptp(gain[inside]) else gain[0]
    detour_cost, detour_time = detour.T
    values[outside] = detour_cost - gain[outside] * detour_time + detour_end @ values[inside]
    return FloatValuation(policy, (gain, values))


def _detours(
    transitions: sparse.csr_array, cost_and_time: np.ndarray, outside: np.ndarray
) -> tuple[np.ndarray, sparse.csr_array]:
    """From each state outside: the expected cost and time until it is inside again, and where it then is."""
    entering = transitions[outside][:, ~outside]
    entrances = np.flatnonzero(entering.sum(axis=0))
    matrix = sparse.csc_array(sparse.eye_array(entering.shape[0]) - transitions[outside][:, outside])
    solution = spsolve(matrix, np.hstack([cost_and_time[outside], entering[:, entrances].toarray()]))

    by_entrance = solution[:, 2:] * (solution[:, 2:] > 1e-15)
    entrances_as_states = sparse.eye_array(entering.shape[1], format="csr")[entrances]
    return solution[:, :2], sparse.csr_array(by_entrance) @ entrances_as_states


def by_regeneration(table: Table, limits: np.ndarray) -> Valuation:
    """The gain as the expected cost of a cycle from start to start, over its expected time."""
    policy = _policy_of(table, limits)
    transitions = policy.outcomes()
    classes = closed_classes(transitions)
    start = table.start.likeliest
    if start not in classes.recurrent or classes.labels.any():
        raise ValueError('method="regenerative" needs a machine that always comes back to its start; leave out method')

    is_other_state = np.arange(table.n_states) != start
    within_cycle = without_diagonal(transitions @ sparse.diags_array(is_other_state.astype(float)))
    ending_cycle = transitions[:, [start]].toarray().ravel()
    system = LinearSystem(within_cycle, leak=ending_cycle, groups=np.zeros(table.n_states, int))
    cost_to_end = system.solve(policy.costs)
    time_to_end = system.solve(policy.weights)
    gain = cost_to_end[start] / time_to_end[start]
    return FloatValuation(policy, (np.full(table.n_states, gain), cost_to_end - gain * time_to_end))
