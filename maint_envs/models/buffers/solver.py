"""The source's control-limit methods beside the general ones, and the structure of a solution."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from maint_envs.core.bounds import Iteration
from maint_envs.core.display import Progress
from maint_envs.core.solution import Request, out_of_iterations
from maint_envs.errors import TooLargeError
from maint_envs.mdp.chain import Chain, closed_classes, in_floats
from maint_envs.mdp.linear import LinearSystem, without_diagonal
from maint_envs.mdp.policy_iteration import ActionComparison, result_of
from maint_envs.mdp.solver import FiniteSolution, FiniteSolver
from maint_envs.mdp.table import Table
from maint_envs.mdp.table_policy import TablePolicy
from maint_envs.mdp.valuation import FloatValuation, Valuation
from maint_envs.mdp.verification import MethodResult, evaluate_policy
from maint_envs.models.buffers.model import BufferModel

# Policy iteration within the control-limit policies of a single-buffer model (Samaltani 2018, section 2.4).
#
# A control-limit policy maintains exactly when the condition i is at least limits[x]. Each round evaluates it, then
# for each buffer level x moves the limit down, or else up, as far as every state passed over strictly improves.
# A state s improves by the other action a if c(s, a) - g * duration(s, a) + E[h(next state)] < h(s).


MAX_STATES = 20_000
NOT_OPTIMAL = "this control-limit policy is not optimal among all policies; method='policy_iteration' does better"
ValueLimits = Callable[[Table, np.ndarray], Valuation]


def control_limit_iteration(
    table: Table, working: int, value_as_in_source: ValueLimits, progress: Progress, max_iterations: int = 1000
) -> MethodResult:
    """Search with the source's way of valuing a policy, and end with one that can be verified."""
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
    """Return the moved limit. `is_improvable` is by condition."""
    down = len(list(takewhile(bool, is_improvable[:limit][::-1])))
    if down:
        return limit - down
    return limit + len(list(takewhile(bool, is_improvable[limit:])))


def _at_or_above(table: Table, limits: np.ndarray) -> np.ndarray:
    """Return, by state, whether its condition is at least the limit of its buffer level."""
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
    """Return, from each state outside, the expected cost and time until it is inside again, and where it then is."""
    entering = transitions[outside][:, ~outside]
    entrances = np.flatnonzero(entering.sum(axis=0))
    matrix = sparse.csc_array(sparse.eye_array(entering.shape[0]) - transitions[outside][:, outside])
    solution = spsolve(matrix, np.hstack([cost_and_time[outside], entering[:, entrances].toarray()]))

    by_entrance = solution[:, 2:] * (solution[:, 2:] > 1e-15)
    entrances_as_states = sparse.eye_array(entering.shape[1], format="csr")[entrances]
    return solution[:, :2], sparse.csr_array(by_entrance) @ entrances_as_states


def by_regeneration(table: Table, limits: np.ndarray) -> Valuation:
    """Return the gain as the expected cost of a cycle from start to start, over its expected time."""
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


# The solver


OWN_METHODS = {"control_limit": on_embedded_states, "regenerative": by_regeneration}


@dataclass(frozen=True, kw_only=True, eq=False)
class BufferSolution(FiniteSolution):
    """Holds the solution of a machine with buffers. `Solution` explains the attributes."""

    model: BufferModel

    @cached_property
    def _maintains(self) -> np.ndarray:
        """Return whether it maintains, as [condition up to failure, level of each buffer]."""
        maintains = (self.actions == self.model.pm_action).reshape(self.model.shape, order="F")
        return maintains[: self.model.working + 1]

    @property
    def limits(self) -> np.ndarray:
        """Return the critical numbers i*(x) by buffer level: the lowest condition that is maintained; m + 1 means
        never.
        """
        return self._maintains.argmax(axis=0)

    @property
    def is_control_limit(self) -> bool:
        """Return whether every condition from the critical number on is maintained."""
        return bool((self._maintains[1:] >= self._maintains[:-1]).all())

    @property
    def broken_conditions(self) -> list[str]:
        return self.model.broken_conditions()


def solve(model: BufferModel, request: Request) -> FiniteSolution:
    return BufferSolver(model, request).solve()


class BufferSolver(FiniteSolver):
    methods = (*FiniteSolver.methods, *OWN_METHODS)
    solution_class = BufferSolution
    model: BufferModel

    def run(self, method: str) -> MethodResult:
        if method not in OWN_METHODS:
            return super().run(method)
        model = self.model
        if tuple(model.action_names) != ("run", "maintain") or self.table.discounted:
            raise ValueError(f"method={method!r} is for the long-run cost of single-buffer models with two actions")
        if method == "regenerative" and not model.regenerates:
            raise ValueError(
                f"method='regenerative' needs repairs that end in the start, which those of {model.name} do not"
            )
        return control_limit_iteration(
            self.table, model.working, OWN_METHODS[method], self.progress, **self.iteration_limit
        )

    def settle_ties(self, actions: np.ndarray, advantage: np.ndarray) -> np.ndarray:
        """Settle a tie between maintaining and the best action so that the policy has control-limit form."""
        pm_action = self.model.pm_action
        of_others = np.where(self.table.allowed, advantage, np.inf)
        of_others[pm_action] = np.inf

        # These are [buffer levels, condition].
        may_maintain = (advantage[pm_action] == 0).reshape(self.table.blocks, -1)
        must_maintain = (of_others.min(axis=0) > 0).reshape(self.table.blocks, -1)
        may_in_all_worse = np.logical_and.accumulate(may_maintain[:, ::-1], axis=1)[:, ::-1]
        must_in_some_better = np.logical_or.accumulate(must_maintain, axis=1)
        maintains = must_maintain | (may_in_all_worse & must_in_some_better)
        return np.where(maintains.ravel(), pm_action, of_others.argmin(axis=0))
