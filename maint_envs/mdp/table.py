"""The tabular form that the finite solvers work on.

An action in a state leads to an *afterstate*, and the random wear then acts on the afterstate alone. States come in
*blocks* of equal size, one block for each combination of buffer levels. Wear never leaves a block, so one small matrix
of `rows` serves them all. A general sparse model is a single block with an afterstate for each state-action pair.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from maint_envs.core.bounds import EPSILON, VerifiedBounds
from maint_envs.core.model import Grid
from maint_envs.core.solution import Objective
from maint_envs.errors import TooLargeError

# Where a table's process begins.


class Start(NamedTuple):
    """The possible first states, in rising order, and their probabilities."""

    states: np.ndarray
    probabilities: np.ndarray

    @classmethod
    def at(cls, state: int) -> "Start":
        return cls(np.array([state]), np.ones(1))

    @property
    def is_random(self) -> bool:
        return len(self.states) > 1

    @property
    def likeliest(self) -> int:
        return int(self.states[self.probabilities.argmax()])

    def mean(self, by_state: np.ndarray) -> float:
        """Return the mean over the first states. An amount that is the same in all comes out without rounding."""
        amounts = by_state[self.states]
        if not np.isfinite(amounts).all():
            return float(sum(amounts.tolist()))
        mean = math.fsum(amounts * self.probabilities) / math.fsum(self.probabilities)
        return float(np.clip(mean, amounts.min(), amounts.max()))

    def distribution(self, state_count: int) -> np.ndarray:
        return np.bincount(self.states, self.probabilities, state_count)


# The table


MAX_TABLE_BYTES = 8 * 2**30
SOLVER_BYTES_PER_STATE = 120
DENSE_RATIO = 50  # a dense product is faster than a sparse one with this many times fewer entries


@dataclass(frozen=True)
class Table:
    """A disallowed pair holds a copy of the allowed pair that replaces it.

    Attributes:
        cost: [action, state], the expected cost.
        afterstate: [action, state], numbered as block * len(rows) + row.
        weight: [action, state], or of shape (1, 1) if it is constant. It is the expected duration or, when
            `discounted`, 1 minus the expected discount factor.
        rows: [row, state within a block], the distributions of the next state.
        effective: [state within a block, action], the action that is carried out.
        start: the first states.
        weight_remainder: what a float cannot hold of a weight near 1, and so of a tiny discount factor.
        floor: a probability below it stands for a smaller one that would underflow; 0 if there are none.
    """

    cost: np.ndarray
    afterstate: np.ndarray
    weight: np.ndarray
    rows: sparse.csr_array
    effective: np.ndarray
    start: Start
    discounted: bool = False
    weight_remainder: np.ndarray | None = None
    floor: float = 0.0

    @property
    def n_actions(self) -> int:
        return self.cost.shape[0]

    @property
    def n_states(self) -> int:
        return self.cost.shape[1]

    @property
    def block_size(self) -> int:
        return self.rows.shape[1]

    @property
    def blocks(self) -> int:
        return self.n_states // self.block_size

    @property
    def weights(self) -> np.ndarray:
        """Return the weights as [action, state], also where they are constant."""
        return np.broadcast_to(self.weight, self.cost.shape)

    @property
    def allowed(self) -> np.ndarray:
        """Return whether each pair is allowed, as [action, state]."""
        within_block = self.effective == np.arange(self.n_actions)
        return np.tile(within_block.T, self.blocks)

    @property
    def discount_factor(self) -> np.ndarray:
        """Return its expectation over the step, in the shape of `weight`."""
        if self.weight_remainder is None:
            return 1 - self.weight
        return 1 - self.weight - self.weight_remainder

    @cached_property
    def failed_methods(self) -> set[str]:
        """Return the methods of linear.py that did not work for some policy on this table."""
        return set()

    @cached_property
    def rounding(self) -> float:
        """Return the most that a backup in floats is off, as a share of its terms.

        A row's sum may be off by as much.
        """
        longest_row = int(np.diff(self.rows.indptr).max())
        return (3 * longest_row + 16) * EPSILON

    @cached_property
    def has_dense_rows(self) -> bool:
        return self.blocks > 1 and self.rows.shape[0] * self.block_size <= DENSE_RATIO * self.rows.nnz

    @cached_property
    def _dense_columns(self) -> np.ndarray:
        return np.ascontiguousarray(self.rows.T.toarray())

    def with_discount(self, discount: float | None) -> "Table":
        """Return a new table, so that what one solve has learnt of its equations does not steer the next."""
        if discount is None:
            return replace(self)
        weight = -np.expm1(np.log(discount) * self.weight)
        remainder = weight_remainder(weight, self.weight, discount)
        return replace(self, weight=weight, weight_remainder=remainder, discounted=True)

    def expected_next_values(self, values: np.ndarray) -> np.ndarray:
        """Return the expected value of the next state, by afterstate."""
        if self.blocks == 1:
            return self.rows @ values
        by_block = values.reshape(self.blocks, -1)
        if self.has_dense_rows:
            columns = self._dense_columns.astype(np.result_type(values, np.float32), copy=False)
            return (by_block @ columns).ravel()
        return (self.rows @ by_block.T).T.ravel()

    def q_values(self, values: np.ndarray, gain: np.ndarray | float = 0.0) -> np.ndarray:
        """Return Q(s, a) = c(s, a) - gain * duration + E[discounted next value], as [action, state]."""
        next_values = self.expected_next_values(values)[self.afterstate]
        if self.discounted:
            return self.cost + self.discount_factor * next_values
        return self.cost + (next_values - gain * self.weight)

    def effective_actions(self, actions: np.ndarray) -> np.ndarray:
        """Return an action for each state, with the disallowed ones replaced."""
        by_block = actions.reshape(self.blocks, -1)
        return self.effective[np.arange(self.block_size), by_block].ravel()

    def transitions(self, afterstates: np.ndarray) -> sparse.csr_array:
        """Return, for each of these, the distribution of the next state."""
        if self.blocks == 1:
            return self.rows[afterstates]
        block, row = np.divmod(afterstates, self.rows.shape[0])
        within_block = self.rows[row]
        first_state = (block * self.block_size).astype(within_block.indices.dtype)
        next_states = within_block.indices + np.repeat(first_state, np.diff(within_block.indptr))
        shape = (len(afterstates), self.n_states)
        return sparse.csr_array((within_block.data, next_states, within_block.indptr), shape=shape)


def table_of_pairs(
    cost: np.ndarray, duration: np.ndarray, row: np.ndarray, rows: sparse.csr_array, effective: np.ndarray, start: Start
) -> Table:
    """Return the undiscounted table of one block, from arrays [state, action]. `row` is that of each pair in `rows`."""

    def by_action_and_state(by_pair: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(np.take_along_axis(by_pair, effective, axis=1).T)

    weight = by_action_and_state(duration)
    if is_constant(weight):
        weight = weight[:1, :1].copy()
    return Table(by_action_and_state(cost), by_action_and_state(row), weight, rows, effective, start)


def substitutes(allowed: np.ndarray) -> np.ndarray:
    """Return, as [state, action], each action where it is allowed, and otherwise the lowest-numbered one that is."""
    first_allowed = allowed.argmax(axis=1)[:, None]
    return np.where(allowed, np.arange(allowed.shape[1]), first_allowed)


def weight_remainder(weight: np.ndarray, duration: np.ndarray, discount: float | None) -> np.ndarray | None:
    """Return `Table.weight_remainder` for steps of fixed durations."""
    if discount is None or weight.max() <= 0.9:
        return None
    return np.where(weight > 0.5, (1 - weight) - discount**duration, 0)


def is_constant(term: np.ndarray) -> bool:
    return bool((term == term.flat[0]).all())


def bytes_to_solve(states: int, actions: int, has_weights: bool) -> int:
    bytes_per_pair = 8 + 4  # the cost and the afterstate
    if has_weights:
        bytes_per_pair += 8
    return states * (actions * bytes_per_pair + SOLVER_BYTES_PER_STATE)


def check_table_size(states: int, actions: int, has_weights: bool) -> None:
    needed = bytes_to_solve(states, actions, has_weights)
    if needed > MAX_TABLE_BYTES:
        raise TooLargeError(
            f"this model has {states:,} states and {actions:,} actions; solving it would need about "
            f"{needed / 2**30:,.0f} GB of memory, and the limit is {MAX_TABLE_BYTES // 2**30} GB. It can still be "
            "simulated and trained on"
        )


# What the finite solvers need of a model. A `FiniteModel` supplies it, and so does the table of a step model.


Costs = dict[str, np.ndarray]
"""Amounts by kind, such as "holding" and "repair"."""


class Measures(NamedTuple):
    """Holds, by pair, the expected costs by kind, and the time running and the failures where those are known."""

    costs: Costs
    counts: dict[str, np.ndarray]


class Tabulated(Protocol):
    @property
    def grid(self) -> Grid: ...

    @property
    def run_actions(self) -> np.ndarray:
        """Return, by state within a block, the action with which policy iteration begins."""

    def as_table(self, discount: float | None = None) -> Table: ...

    def measures_of_pairs(self, states: np.ndarray, actions: np.ndarray) -> Measures: ...

    def with_integration_error(
        self, bounds: VerifiedBounds, cause: str, table: Table, objective: Objective, values: np.ndarray | None = None
    ) -> tuple[VerifiedBounds, str]:
        """Return the bounds for the true model, and the cause of their being open, from those for its table."""


# Cycles of steps that take no time, in which a model's clock would stand still.


def states_in_instant_cycles(state_of_pair: np.ndarray, transitions: sparse.csr_array) -> np.ndarray:
    """Return the states that actions of zero duration need never leave.

    Both arguments are by pair, for those actions alone.

    A state is *safe* if it has no such action left. An action that may lead to a safe state is struck out, which may
    make its own state safe in turn.
    """
    if not len(state_of_pair):
        return state_of_pair
    leads_to = sparse.csc_array(transitions)
    actions_left = np.bincount(state_of_pair, minlength=transitions.shape[1])
    is_struck_out = np.zeros(len(state_of_pair), bool)

    newly_safe = np.flatnonzero(actions_left == 0)
    while len(newly_safe):
        leaving = np.unique(leads_to[:, newly_safe].indices)
        leaving = leaving[~is_struck_out[leaving]]
        is_struck_out[leaving] = True
        affected = state_of_pair[leaving]
        np.subtract.at(actions_left, affected, 1)
        newly_safe = np.unique(affected[actions_left[affected] == 0])
    return np.flatnonzero(actions_left)
