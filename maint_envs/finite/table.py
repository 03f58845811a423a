"""The tabular form that the finite solvers work on.

An action in a state leads to an *afterstate*, and the random wear then acts on the afterstate alone. States come in
*blocks* of equal size, one block for each combination of buffer levels. Wear never leaves a block, so one small matrix
of `rows` serves them all. A general sparse model is a single block with an afterstate for each state-action pair.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from maint_envs.errors import TooLargeError
from maint_envs.finite.start import Start
from maint_envs.numerics.bounds import EPSILON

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
        """[action, state], also where the weight is constant."""
        return np.broadcast_to(self.weight, self.cost.shape)

    @property
    def allowed(self) -> np.ndarray:
        """[action, state]"""
        within_block = self.effective == np.arange(self.n_actions)
        return np.tile(within_block.T, self.blocks)

    @property
    def discount_factor(self) -> np.ndarray:
        """Its expectation over the step, in the shape of `weight`."""
        if self.weight_remainder is None:
            return 1 - self.weight
        return 1 - self.weight - self.weight_remainder

    @cached_property
    def failed_methods(self) -> set[str]:
        """Those of linear.py that did not work for some policy on this table."""
        return set()

    @cached_property
    def rounding(self) -> float:
        """The most that a backup in floats is off, as a share of its terms. A row's sum may be off by as much."""
        longest_row = int(np.diff(self.rows.indptr).max())
        return (3 * longest_row + 16) * EPSILON

    @cached_property
    def _dense_columns(self) -> np.ndarray | None:
        if self.blocks > 1 and self.rows.shape[0] * self.block_size <= DENSE_RATIO * self.rows.nnz:
            return np.ascontiguousarray(self.rows.T.toarray())
        return None

    def with_discount(self, discount: float | None) -> "Table":
        """Return a new table, so that what one solve has learnt of its equations does not steer the next."""
        if discount is None:
            return replace(self)
        weight = -np.expm1(np.log(discount) * self.weight)
        remainder = weight_remainder(weight, self.weight, discount)
        return replace(self, weight=weight, weight_remainder=remainder, discounted=True)

    def expected_next_values(self, values: np.ndarray) -> np.ndarray:
        """By afterstate."""
        if self.blocks == 1:
            return self.rows @ values
        by_block = values.reshape(self.blocks, -1)
        if self._dense_columns is not None:
            return (by_block @ self._dense_columns).ravel()
        return (self.rows @ by_block.T).T.ravel()

    def q_values(self, values: np.ndarray, gain: np.ndarray | float = 0.0) -> np.ndarray:
        """[action, state]"""
        next_values = self.expected_next_values(values)[self.afterstate]
        if self.discounted:
            return self.cost + self.discount_factor * next_values
        return self.cost + (next_values - gain * self.weight)

    def carried_out(self, actions: np.ndarray) -> np.ndarray:
        """An action for each state, with the disallowed ones replaced."""
        by_block = actions.reshape(self.blocks, -1)
        return self.effective[np.arange(self.block_size), by_block].ravel()

    def transitions(self, afterstates: np.ndarray) -> sparse.csr_array:
        """For each of these, the distribution of the next state."""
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
