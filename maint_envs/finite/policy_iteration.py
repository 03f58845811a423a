"""Howard's policy iteration for semi-Markov models, with any number of closed classes.

It ends on every model: an action changes only for one that is surely better, and no policy is tried twice. If the
bounds are then still open, floats were not enough, and it goes on with more and more digits.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from maint_envs.core.solution import out_of_iterations
from maint_envs.display.progress import Progress
from maint_envs.errors import TooLargeError
from maint_envs.finite.bellman import APERIODIC_STEP, TableOperator
from maint_envs.finite.improvement import ActionComparison
from maint_envs.finite.iteration import iterate_policies
from maint_envs.finite.policy_evaluation import MakeValuation, ways_to_value
from maint_envs.finite.propagation import predecessors_of
from maint_envs.finite.result import MethodResult
from maint_envs.finite.table import Table
from maint_envs.finite.table_policy import TablePolicy
from maint_envs.numerics.bounds import Iteration

MAX_POLICIES = 10_000
SMALL = 3000  # states
ROUNDS_WITH_SWEEPS = 8
SWEEPS_IN_A_ROUND = 25


def policy_iteration(
    table: Table, progress: Progress, max_iterations: int = MAX_POLICIES, start: np.ndarray | None = None
) -> MethodResult:
    """Solve the table, from the policy with the actions `start`."""
    search = _Search(table, progress, max_iterations)
    actions = table.carried_out(np.zeros(table.n_states, int) if start is None else start)
    best = None
    for make_valuation in ways_to_value():
        try:
            last = iterate_policies(_ValuedPolicy(search, make_valuation, actions)).comparison
        except TooLargeError:
            if best is None:
                raise
            break
        if best is None or last.bounds.width <= best.bounds.width:
            best = last
        if best.bounds.exact:
            break
        actions = last.actions

    assert best is not None
    history = search.history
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


@dataclass
class _Search:
    """Holds what all the policies of one solve share."""

    table: Table
    progress: Progress
    max_iterations: int
    history: list[Iteration] = field(default_factory=list)

    @cached_property
    def predecessors(self) -> sparse.csr_array | None:
        return predecessors_of(self.table)


class _ValuedPolicy:
    """Is a `ValuedPolicy` on a table. `changes_before` counts the states in which the last one could be improved."""

    def __init__(
        self, search: _Search, make_valuation: MakeValuation, actions: np.ndarray, changes_before: float = np.inf
    ) -> None:
        if len(search.history) >= search.max_iterations:
            raise out_of_iterations("policy iteration", search.history)
        self.comparison = ActionComparison(make_valuation(TablePolicy.of(search.table, actions)))
        self.bounds = self.comparison.bounds
        self.is_final = not self.comparison.improvable_states
        self._search = search
        self._make_valuation = make_valuation
        self._changes_before = changes_before
        search.history.append(self.comparison.iteration)
        search.progress(self.bounds.lower, self.bounds.upper)

    def followed_by(self, actions: np.ndarray) -> "_ValuedPolicy":
        return _ValuedPolicy(self._search, self._make_valuation, actions, self.comparison.improvable_states)

    def improvements(self) -> Iterator[np.ndarray]:
        search = self._search
        # A few changes in each round, again and again, are an improvement that creeps from state to state.
        if self._changes_before / 2 < self.comparison.improvable_states < search.table.n_states / 10:
            yield self.comparison.improved(search.predecessors)
        elif len(search.history) <= ROUNDS_WITH_SWEEPS and self._is_worth_sweeping():
            yield self._after_sweeps()
        yield self.comparison.improved()

    def _is_worth_sweeping(self) -> bool:
        table = self._search.table
        valuation = self.comparison.valuation
        has_few_changes = self.comparison.improvable_states <= table.n_states / 1000
        if table.n_states <= SMALL or has_few_changes or valuation.gain_range:
            return False
        rounding_of_a_sweep = np.abs(valuation.values).max() * table.rounding
        return bool(rounding_of_a_sweep < 1e-4 * abs(valuation.cost) * table.weight.min())

    def _after_sweeps(self) -> np.ndarray:
        """Let a few sweeps settle the fast changes. The policy's values have the slow ones right, such as wear."""
        table = self._search.table
        values = self.comparison.valuation.values
        operator = TableOperator(table, self._search.progress, policy_sweeps=3)
        operator.values += values - table.start.mean(values)
        for _ in range(SWEEPS_IN_A_ROUND):
            operator.sweep(APERIODIC_STEP)
        return operator.actions
