"""A policy on a table, as the state-action pairs that it uses and the chance of each in its state."""

from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from maint_envs.core.errors import TooLargeError
from maint_envs.finite.chain import Chain, DiscountedChain, MakeSystem, closed_classes, in_floats, reachable
from maint_envs.finite.linear import without_diagonal
from maint_envs.finite.table import Table

MAX_TRANSITIONS = 250_000_000
MAX_GROUPS = 200


class Behaviour:
    def __init__(self, table: Table, states: np.ndarray, actions: np.ndarray | int, chances: np.ndarray) -> None:
        """The pairs are in the order of their states. Any state that they lead to must have a pair too."""
        self.table, self.states, self.actions, self.chances = table, states, actions, chances

    @classmethod
    def of(cls, table: Table, answer: np.ndarray | int) -> Self:
        """From one action for all states, an action for each, or [state, action] chances."""
        if np.ndim(answer) < 2:
            return cls(table, np.arange(table.n_states), answer, np.ones(table.n_states))
        states, actions = np.nonzero(np.asarray(answer))
        return cls(table, states, actions, np.asarray(answer)[states, actions])

    def from_start(self) -> "Behaviour":
        """The same in the states that can be reached from the start."""
        if len(self.reached) == len(self.owners):
            return self
        kept = np.zeros(self.table.n_states, bool)
        kept[self.owners[self.reached]] = True
        kept = kept[self.states]
        return Behaviour(
            self.table, self.states[kept], np.broadcast_to(self.actions, kept.shape)[kept], self.chances[kept]
        )

    @cached_property
    def first(self) -> np.ndarray:
        """Where each state's pairs begin, and last their number."""
        return np.flatnonzero(np.diff(self.states, prepend=-1, append=-1))

    @cached_property
    def owners(self) -> np.ndarray:
        """The states that have pairs. Arrays by state follow this list."""
        return self.states[self.first[:-1]]

    @cached_property
    def start(self) -> int:
        return int(np.searchsorted(self.owners, self.table.start))

    def of_pairs(self, by_pair: np.ndarray) -> np.ndarray:
        whole = np.broadcast_to(by_pair, self.table.cost.shape)
        return whole[self.actions, self.states] if np.ndim(self.actions) else whole[self.actions].copy()

    @cached_property
    def after(self) -> np.ndarray:
        return self.of_pairs(self.table.after)

    @cached_property
    def costs(self) -> np.ndarray:
        return self.of_pairs(self.table.cost)

    @cached_property
    def weights(self) -> np.ndarray:
        return self.of_pairs(self.table.weight)

    def total(self, amounts: np.ndarray) -> np.ndarray:
        """By state, the sum of an amount for each pair."""
        return amounts if len(self.owners) == len(amounts) else np.add.reduceat(amounts, self.first[:-1])

    def everywhere(self, by_owner: np.ndarray) -> np.ndarray:
        """For all the table's states, with 0 in those that have no pair."""
        by_state = np.zeros(self.table.n_states, by_owner.dtype)
        by_state[self.owners] = by_owner
        return by_state

    def on_pairs(self, by_owner: np.ndarray) -> np.ndarray:
        return np.repeat(by_owner, np.diff(self.first)) * self.chances

    def outcomes(self) -> sparse.csr_array:
        """[pair, next state]"""
        table = self.table
        entries = np.diff(table.rows.indptr)[self.after % table.rows.shape[0]].sum(dtype=np.int64)
        if entries > MAX_TRANSITIONS:
            raise TooLargeError(f"this policy has {entries:,} transitions; exact scoring takes {MAX_TRANSITIONS:,}")
        return table.transitions(self.after)

    def moves(self) -> sparse.csr_array:
        """[state, next state], times the expected discount factor where there is one."""
        moves = self.outcomes()
        shares = self.chances * self.of_pairs(self.table.onward) if self.table.discounted else self.chances
        if len(self.owners) == len(shares):
            moves.data *= np.repeat(shares, np.diff(moves.indptr))
        else:
            moves = (
                sparse.csr_array((shares, np.arange(len(shares), dtype=np.int32), self.first.astype(np.int32))) @ moves
            )
        return moves if len(self.owners) == self.table.n_states else moves[:, self.owners]

    @cached_property
    def links(self) -> sparse.csr_array:
        """`moves` between different states."""
        return without_diagonal(self.moves())

    @cached_property
    def reached(self) -> np.ndarray:
        """The places in `owners` of the states that can be reached from the start."""
        if self.table.discounted and not self.table.onward.all():  # a factor that underflowed hides no state
            return np.arange(len(self.owners))
        return reachable(self.links, self.start)

    @cached_property
    def classes(self) -> tuple[np.ndarray, np.ndarray]:
        return closed_classes(self.links)

    @property
    def recurrent(self) -> np.ndarray:
        """The places in `owners` of the states whose costs count for ever; when discounting, of all."""
        return np.arange(len(self.owners)) if self.table.discounted else self.classes[0]

    def chain_of(
        self, pattern: sparse.csr_array, chances: np.ndarray, weights: np.ndarray, make: MakeSystem
    ) -> Chain | DiscountedChain:
        if self.table.discounted:
            return DiscountedChain(pattern, chances, weights, make)
        return Chain(pattern, chances, weights, make, self.classes)

    @cached_property
    def chain(self) -> Chain | DiscountedChain:
        conditions = self.table.rows.shape[1]
        groups = self.owners % conditions if self.table.blocks > 1 and conditions <= MAX_GROUPS else self.owners * 0
        return self.chain_of(
            self.links,
            self.links.data,
            self.total(self.chances * self.weights),
            in_floats(groups, self.table.failed_methods),
        )
