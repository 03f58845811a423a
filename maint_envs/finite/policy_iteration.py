"""Howard's policy iteration for semi-Markov models, with any number of closed classes.

It ends on every model: an action changes only for one that is surely better, and no policy is tried twice. If the
bounds are then still open, floats were not enough, and it goes on with more and more digits.
"""

import hashlib
from functools import cached_property

import numpy as np
from scipy import sparse

from maint_envs.core.solution import out_of_iterations
from maint_envs.display.progress import Progress
from maint_envs.errors import TooLargeError
from maint_envs.finite.improvement import ActionComparison
from maint_envs.finite.policy_evaluation import MakeValuation, ways_to_value
from maint_envs.finite.propagation import predecessors_of
from maint_envs.finite.result import MethodResult
from maint_envs.finite.table import Table
from maint_envs.finite.table_policy import TablePolicy
from maint_envs.finite.value_iteration import ValueIteration
from maint_envs.numerics.bounds import Iteration

MAX_ITERATIONS = 10_000
SMALL = 3000  # states
ROUNDS_WITH_SWEEPS = 8
SWEEPS_IN_A_ROUND = 25


def policy_iteration(
    table: Table, progress: Progress, max_iterations: int = MAX_ITERATIONS, start: np.ndarray | None = None
) -> MethodResult:
    """`start` has the actions of the first policy."""
    iteration = _PolicyIteration(table, progress, max_iterations)
    actions = table.carried_out(np.zeros(table.n_states, int) if start is None else start)
    best = None
    for make_valuation in ways_to_value():
        try:
            last = iteration.run(actions, make_valuation)
        except TooLargeError:
            if best is None:
                raise
            break
        best = _narrower(best, last)
        if best.bounds.exact:
            break
        actions = last.actions

    assert best is not None
    history = iteration.history
    if history[-1] != best.iteration:
        history.append(best.iteration)
    return result_of(best, history)


def result_of(comparison: ActionComparison, history: list[Iteration]) -> MethodResult:
    valuation = comparison.valuation
    values = valuation.values
    if not valuation.table.discounted:
        values = values - values[valuation.policy.recurrent[-1]]
    return MethodResult(
        comparison.bounds, comparison.actions, valuation.gain, values, history, advantage=comparison.advantage
    )


def _narrower(earlier: ActionComparison | None, later: ActionComparison) -> ActionComparison:
    if earlier is None or later.bounds.width <= earlier.bounds.width:
        return later
    return earlier


class _PolicyIteration:
    def __init__(self, table: Table, progress: Progress, max_iterations: int) -> None:
        self._table = table
        self._progress = progress
        self._max_iterations = max_iterations
        self.history: list[Iteration] = []

    @cached_property
    def _predecessors(self) -> sparse.csr_array | None:
        return predecessors_of(self._table)

    def run(self, actions: np.ndarray, make_valuation: MakeValuation) -> ActionComparison:
        """Up to a policy that cannot be improved or, if rounding leads in a circle, that of the narrowest bounds."""
        tried = set()
        best = None
        changes_before = np.inf
        while True:
            tried.add(_digest(actions))
            comparison = self._compare(actions, make_valuation)
            changes = comparison.improvable_states
            if not changes:
                return comparison
            best = _narrower(best, comparison)

            # A few changes in each round, again and again, are an improvement that creeps from state to state.
            is_creeping = changes_before / 2 < changes < self._table.n_states / 10
            changes_before = changes
            actions = self._next_policy(comparison, is_creeping)
            if _digest(actions) in tried:
                actions = comparison.improved()
                if _digest(actions) in tried:
                    return best

    def _compare(self, actions: np.ndarray, make_valuation: MakeValuation) -> ActionComparison:
        if len(self.history) >= self._max_iterations:
            raise out_of_iterations("policy iteration", self.history)
        comparison = ActionComparison(make_valuation(TablePolicy.of(self._table, actions)))
        self.history.append(comparison.iteration)
        self._progress(comparison.bounds.lower, comparison.bounds.upper)
        return comparison

    def _next_policy(self, comparison: ActionComparison, is_creeping: bool) -> np.ndarray:
        if is_creeping:
            return comparison.improved(self._predecessors)
        if len(self.history) <= ROUNDS_WITH_SWEEPS and self._is_worth_sweeping(comparison):
            return self._after_sweeps(comparison.valuation.values)
        return comparison.improved()

    def _is_worth_sweeping(self, comparison: ActionComparison) -> bool:
        table = self._table
        valuation = comparison.valuation
        if table.n_states <= SMALL or comparison.improvable_states <= table.n_states / 1000 or valuation.gain_range:
            return False
        rounding_of_a_sweep = np.abs(valuation.values).max() * table.rounding
        return bool(rounding_of_a_sweep < 1e-4 * abs(valuation.cost) * table.weight.min())

    def _after_sweeps(self, values: np.ndarray) -> np.ndarray:
        """The policy's values have the slow changes right, such as wear. A few sweeps then settle the fast ones."""
        sweeps = ValueIteration(self._table, self._progress, policy_sweeps=3)
        sweeps.values += values - self._table.start.mean(values)
        for _ in range(SWEEPS_IN_A_ROUND):
            sweeps.step()
        return sweeps.actions


def _digest(actions: np.ndarray) -> bytes:
    return hashlib.sha256(actions.astype(np.int32).tobytes()).digest()
