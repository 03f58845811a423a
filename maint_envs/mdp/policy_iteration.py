"""Howard's policy iteration for semi-Markov models, with any number of closed classes.

Each round solves g = P g and h = c - g * duration + P h for the present policy, and then takes

    a(s) = argmin over a of c(s, a) - g(s) * duration(s, a) + sum over t of P(t | s, a) h(t).

It ends on every model: an action changes only for one that is surely better, and no policy is tried twice. If the
bounds are then still open, floats were not enough, and it goes on with more and more digits.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from maint_envs.core.bounds import Iteration
from maint_envs.core.compiling import compiled
from maint_envs.core.display import Progress
from maint_envs.core.solution import out_of_iterations
from maint_envs.errors import TooLargeError
from maint_envs.mdp.iteration import iterate_policies
from maint_envs.mdp.residuals import TINY
from maint_envs.mdp.table import Table
from maint_envs.mdp.table_policy import TablePolicy
from maint_envs.mdp.valuation import Valuation
from maint_envs.mdp.value_iteration import APERIODIC_STEP, TableOperator
from maint_envs.mdp.verification import (
    BELOW,
    MakeValuation,
    MethodResult,
    WorstResiduals,
    verify_policy,
    ways_to_value,
    worst_residuals,
)

# Passing an improvement back through the states that lead to it.
#
# Policy iteration alone moves news from the end of a corridor by one state in each round. Here each state's value is
# lowered by what its best action saves, given what the next states have saved already. Values only fall, and so the
# policy only improves.


MOST_UPDATES = 3  # of one state
MAX_LINKS = 50_000_000


def predecessors_of(table: Table) -> sparse.csr_array | None:
    """Return [state, state from which some action may lead to it], unless that is too large."""
    if table.cost.size * table.rows.nnz > MAX_LINKS * table.rows.shape[0]:
        return None
    under_any_action = table.transitions(table.afterstate[0])
    for afterstates in table.afterstate[1:]:
        under_any_action = under_any_action + table.transitions(afterstates)
    return sparse.csr_array(under_any_action.T)


def propagate_improvement(
    table: Table, advantage: np.ndarray, predecessors: sparse.csr_array, improvable: np.ndarray, actions: np.ndarray
) -> None:
    """Change `actions` in place, starting from the `improvable` states."""
    leaks = np.ascontiguousarray(table.weights if table.discounted else np.zeros((1, 1)))
    rows = table.rows.indptr, table.rows.indices, table.rows.data
    links = predecessors.indptr, predecessors.indices
    _propagate(advantage, table.afterstate, leaks, rows, table.block_size, links, improvable, actions)


@compiled
def _propagate(
    advantage: np.ndarray,
    afterstate: np.ndarray,
    leaks: np.ndarray,
    rows: tuple[np.ndarray, np.ndarray, np.ndarray],
    block_size: int,
    links: tuple[np.ndarray, np.ndarray],
    improvable: np.ndarray,
    actions: np.ndarray,
) -> None:
    first_link, predecessors = links
    states = len(actions)
    value_change = np.zeros(states)
    updates = np.zeros(states, np.int8)

    queue = np.empty(states + 1, np.int64)  # a ring, from `front` up to `back`
    is_queued = np.zeros(states, np.bool_)
    queue[: len(improvable)] = improvable
    is_queued[improvable] = True
    front = 0
    back = len(improvable)

    for _ in range(3 * MOST_UPDATES * states):
        if front == back:
            break
        state = queue[front]
        front = (front + 1) % len(queue)
        is_queued[state] = False

        least = 1.01 * value_change[state]  # a smaller saving is not worth passing on
        best_action = -1
        for action in range(len(advantage)):
            leak = leaks[action, state] if leaks.size > 1 else leaks[0, 0]
            from_next, leaving = _over_other_states(value_change, state, afterstate[action, state], rows, block_size)
            change = (advantage[action, state] + (1 - leak) * from_next) / max(leak + (1 - leak) * leaving, 1e-9)
            if change < least:
                least = change
                best_action = action
        if best_action < 0:
            continue

        value_change[state] = min(max(least, -1e280), -1e-200)  # never so small that it stops
        actions[state] = best_action
        updates[state] += 1
        for predecessor in predecessors[first_link[state] : first_link[state + 1]]:
            if not is_queued[predecessor] and updates[predecessor] < MOST_UPDATES and predecessor != state:
                queue[back] = predecessor
                back = (back + 1) % len(queue)
                is_queued[predecessor] = True


@compiled
def _over_other_states(
    amounts: np.ndarray, state: int, afterstate: int, rows: tuple[np.ndarray, np.ndarray, np.ndarray], block_size: int
) -> tuple[float, float]:
    """Return the sum of probability times amount, and that of the probabilities, over the other next states."""
    first_entry, columns, probabilities = rows
    block, row = divmod(afterstate, len(first_entry) - 1)
    expected = 0.0
    leaving = 0.0
    for k in range(first_entry[row], first_entry[row + 1]):
        next_state = block * block_size + columns[k]
        if next_state != state:
            expected += probabilities[k] * amounts[next_state]
            leaving += probabilities[k]
    return expected, leaving


# The improvement step of policy iteration: how every action compares with a policy's, and a better policy.
#
# A policy is improved first in its gain, P g, and where that ties in its residual. Each comparison has its own margin,
# so a huge cost in one state does not blunt it in another.


TIE = 1e-12  # of the policy's cost over the step


class ActionComparison:
    """Compares every action with a deterministic policy that covers all states.

    Attributes:
        actions: the policy's own, by state.
        bounds: those on the optimum.
        residual: [action, state], under the policy's gain and values.
        gain_change: [action, state], or of shape (1, 1) where the gain is the same in all states.
        advantage: [action, state]. It is negative where the action is surely better, and 0 where it ties.
    """

    advantage: np.ndarray

    def __init__(self, valuation: Valuation) -> None:
        self.valuation = valuation
        self.table = valuation.table
        self.actions = np.asarray(valuation.policy.actions)
        self._own_pairs = self.actions, np.arange(len(self.actions))

        uncertainty = self._try_all_actions()
        self._compare_residuals(uncertainty)
        if valuation.gain_range:
            self.gain_change[self._own_pairs] = 0
            self.advantage[self.gain_change > 0] = np.inf
        self._improves_gain = bool((self.gain_change < 0).any())
        if self._improves_gain:
            self.advantage = self.gain_change

    def _try_all_actions(self) -> np.ndarray:
        """Set `residual`, `gain_change` and `bounds`, and return how far off each residual may be."""
        valuation = self.valuation
        shape = self.table.cost.shape
        self.residual = np.empty(shape)
        uncertainty = np.empty(shape)
        self.gain_change = np.zeros(shape if valuation.gain_range else (1, 1))
        below = WorstResiduals(0.0)
        for action in range(self.table.n_actions):
            always = TablePolicy.of(self.table, action)
            residuals = valuation.residuals(always)
            gain_changes = valuation.gain_changes(always)
            below = below.combined_with(worst_residuals(always, residuals, gain_changes, BELOW))
            self.residual[action] = residuals.amount
            uncertainty[action] = residuals.error + residuals.doubt
            if gain_changes is not None:
                self.gain_change[action] = gain_changes.mean
        self.bounds = verify_policy(valuation, below)
        return uncertainty

    def _compare_residuals(self, uncertainty: np.ndarray) -> None:
        valuation = self.valuation
        with np.errstate(all="ignore"):
            tie = TIE * np.minimum(np.abs(valuation.cost_by_state), abs(valuation.cost)) * self.table.weight
            margin = uncertainty  # in place, as the table may be large
            margin += uncertainty[self._own_pairs] + np.abs(self.residual[self._own_pairs])
            margin += tie
            self.advantage = np.where(np.abs(self.residual) > margin, self.residual, 0)
            self._margin_unless_tied = np.where(np.abs(self.residual) > tie + TINY, margin, 0)

    @property
    def iteration(self) -> Iteration:
        return Iteration(self.bounds.lower, self.bounds.upper, self.bounds.cost)

    @cached_property
    def improvable_states(self) -> int:
        return int((self.advantage < 0).any(axis=0).sum())

    def improved(self, predecessors: sparse.csr_array | None = None) -> np.ndarray:
        """Return the actions of a better policy.

        An improvement is also passed back to any predecessors that are given.
        """
        improvable = np.flatnonzero(self.advantage.min(axis=0) < 0)
        actions = self.actions.astype(np.int64)
        if predecessors is None:
            actions[improvable] = self.advantage[:, improvable].argmin(axis=0)
        else:
            propagate_improvement(self.table, self._cautious_advantage(), predecessors, improvable, actions)
        return self.table.effective_actions(actions)

    def _cautious_advantage(self) -> np.ndarray:
        """Return the advantages, where an action that is not surely better counts as worse by its whole margin."""
        advantage = self.advantage
        if not self._improves_gain:
            advantage = advantage + self._margin_unless_tied * (advantage >= 0)
        advantage = np.clip(np.nan_to_num(advantage, nan=np.inf, posinf=np.inf), -1e250, None)
        advantage[self._own_pairs] = 0
        return advantage


# The iteration


MAX_POLICIES = 10_000
SMALL = 3000  # states
ROUNDS_WITH_SWEEPS = 8
SWEEPS_IN_A_ROUND = 25


def policy_iteration(
    table: Table, progress: Progress, max_iterations: int = MAX_POLICIES, start: np.ndarray | None = None
) -> MethodResult:
    """Solve the table, from the policy with the actions `start`."""
    search = _Search(table, progress, max_iterations)
    actions = table.effective_actions(np.zeros(table.n_states, int) if start is None else start)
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
