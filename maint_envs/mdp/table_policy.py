"""A policy on a table, as the state-action pairs that it uses and the probability of each in its state."""

from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from maint_envs.errors import TooLargeError
from maint_envs.mdp.chain import Chain, ClosedClasses, DiscountedChain, MakeSystem, closed_classes, in_floats, reachable
from maint_envs.mdp.linear import without_diagonal
from maint_envs.mdp.table import Start, Table

MAX_TRANSITIONS = 250_000_000
MAX_GROUPS = 200


class TablePolicy:
    """Holds a policy by its pairs. `states`, `actions` and `probabilities` are by pair, in the order of the states.

    The policy need not cover all the table's states, but it must cover any that it can lead to. Arrays *by covered
    state* follow `covered`. `actions` may be one number for all the pairs.
    """

    def __init__(self, table: Table, states: np.ndarray, actions: np.ndarray | int, probabilities: np.ndarray) -> None:
        self.table = table
        self.states = states
        self.actions = actions
        self.probabilities = probabilities
        self.start = table.start

    @classmethod
    def of(cls, table: Table, answer: np.ndarray | int) -> Self:
        """Make it from one action for all states, an action for each, or [state, action] probabilities."""
        if np.ndim(answer) < 2:
            return cls(table, np.arange(table.n_states), answer, np.ones(table.n_states))
        probabilities = np.asarray(answer)
        states, actions = np.nonzero(probabilities)
        return cls(table, states, actions, probabilities[states, actions])

    def from_start(self) -> "TablePolicy":
        """Return the same policy, covering only the states that can be reached from the start."""
        if len(self.reached) == len(self.covered):
            return self
        return self._only_in(self.reached)

    def in_closed_classes(self) -> "TablePolicy":
        """Return the same policy on the recurrent states alone.

        If the start is transient, one of those takes its place.
        """
        if len(self.recurrent) == len(self.covered):
            return self
        policy = self._only_in(self.recurrent)
        if not np.isin(self.start.states, policy.covered).all():
            policy.start = Start.at(int(policy.covered[0]))
        return policy

    def _only_in(self, places: np.ndarray) -> "TablePolicy":
        is_kept = np.zeros(self.table.n_states, bool)
        is_kept[self.covered[places]] = True
        kept = is_kept[self.states]
        actions = np.broadcast_to(self.actions, kept.shape)
        return TablePolicy(self.table, self.states[kept], actions[kept], self.probabilities[kept])

    @cached_property
    def first_pair(self) -> np.ndarray:
        """Return, by covered state, where its pairs begin; and last the number of pairs."""
        return np.flatnonzero(np.diff(self.states, prepend=-1, append=-1))

    @cached_property
    def covered(self) -> np.ndarray:
        return self.states[self.first_pair[:-1]]

    @cached_property
    def start_in_covered(self) -> Start:
        """Return the start, with places in `covered` for the states."""
        return self.start._replace(states=np.searchsorted(self.covered, self.start.states))

    @property
    def is_deterministic(self) -> bool:
        return len(self.covered) == len(self.states)

    def on_pairs(self, by_action_and_state: np.ndarray) -> np.ndarray:
        """Return the entries of a table's array that the policy uses."""
        whole = np.broadcast_to(by_action_and_state, self.table.cost.shape)
        if np.ndim(self.actions) == 0:
            return whole[self.actions].copy()
        return whole[self.actions, self.states]

    @cached_property
    def afterstates(self) -> np.ndarray:
        return self.on_pairs(self.table.afterstate)

    @cached_property
    def costs(self) -> np.ndarray:
        return self.on_pairs(self.table.cost)

    @cached_property
    def weights(self) -> np.ndarray:
        return self.on_pairs(self.table.weight)

    def sum_by_state(self, by_pair: np.ndarray) -> np.ndarray:
        """Sum amounts by pair into amounts by covered state."""
        if self.is_deterministic:
            return by_pair
        return np.add.reduceat(by_pair, self.first_pair[:-1])

    def mean_by_state(self, by_pair: np.ndarray) -> np.ndarray:
        return self.sum_by_state(self.probabilities * by_pair)

    def split_over_pairs(self, by_covered_state: np.ndarray) -> np.ndarray:
        """Split amounts by state over their pairs, in proportion to the probabilities."""
        return np.repeat(by_covered_state, np.diff(self.first_pair)) * self.probabilities

    def in_all_states(self, by_covered_state: np.ndarray) -> np.ndarray:
        """Return the amounts for all states, with 0 in those that are not covered."""
        by_state = np.zeros(self.table.n_states, by_covered_state.dtype)
        by_state[self.covered] = by_covered_state
        return by_state

    def outcomes(self) -> sparse.csr_array:
        """Return the probabilities as [pair, next state]."""
        rows = self.table.rows
        entries = np.diff(rows.indptr)[self.afterstates % rows.shape[0]].sum(dtype=np.int64)
        if entries > MAX_TRANSITIONS:
            raise TooLargeError(f"this policy has {entries:,} transitions; exact scoring takes {MAX_TRANSITIONS:,}")
        return self.table.transitions(self.afterstates)

    def transitions(self) -> sparse.csr_array:
        """Return the probabilities between covered states, times the expected discount factor where there is one."""
        shares = self.probabilities
        if self.table.discounted:
            shares = shares * self.on_pairs(self.table.discount_factor)

        transitions = self.outcomes()
        if self.is_deterministic:
            transitions.data *= np.repeat(shares, np.diff(transitions.indptr))
        else:
            pairs = np.arange(len(shares), dtype=np.int32)
            mixing = sparse.csr_array((shares, pairs, self.first_pair.astype(np.int32)))  # [covered state, pair]
            transitions = mixing @ transitions
        if len(self.covered) < self.table.n_states:
            return transitions[:, self.covered]
        return transitions

    @cached_property
    def moves(self) -> sparse.csr_array:
        """Return the transitions between different states."""
        return without_diagonal(self.transitions())

    @cached_property
    def reached(self) -> np.ndarray:
        """Return the places in `covered` of the states that can be reached from the start."""
        if self.table.discounted and not self.table.discount_factor.all():  # a factor that underflowed hides no state
            return np.arange(len(self.covered))
        return reachable(self.moves, self.start_in_covered.states)

    @cached_property
    def classes(self) -> ClosedClasses:
        return closed_classes(self.moves)

    @property
    def recurrent(self) -> np.ndarray:
        """Return the places in `covered` of the states whose costs count for ever; when discounting, of all."""
        if self.table.discounted:
            return np.arange(len(self.covered))
        return self.classes.recurrent

    def chain_of(
        self, pattern: sparse.csr_array, probabilities: np.ndarray, weights: np.ndarray, make_system: MakeSystem
    ) -> Chain | DiscountedChain:
        if self.table.discounted:
            return DiscountedChain(pattern, probabilities, weights, make_system)
        return Chain(pattern, probabilities, weights, make_system, self.classes)

    @cached_property
    def chain(self) -> Chain | DiscountedChain:
        """Return the chain in floats. Wear is slow beside the buffers, so states are grouped by condition."""
        table = self.table
        groups = np.zeros_like(self.covered)
        if table.blocks > 1 and table.block_size <= MAX_GROUPS:
            groups = self.covered % table.block_size
        make_system = in_floats(groups, table.failed_methods)
        return self.chain_of(self.moves, self.moves.data, self.mean_by_state(self.weights), make_system)
