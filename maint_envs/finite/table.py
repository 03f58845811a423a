"""The tabular form that the finite solvers work on.

An action in a state leads to an *afterstate*, and chance then acts on the afterstate alone. States come in
`blocks` of equal size (one block for each combination of buffer levels) and chance never leaves a block, so one
small matrix of `rows` serves them all. A general sparse model is a single block with an afterstate for each pair.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from maint_envs.core.verdict import EPSILON


@dataclass(frozen=True)
class Table:
    """Arrays are [action, state]. A disallowed pair holds a copy of the allowed pair that replaces it."""

    cost: np.ndarray
    after: np.ndarray
    weight: np.ndarray
    """The expected duration or, when `discounted`, 1 - the expected discount factor. Shape (1, 1) if constant."""
    rows: sparse.csr_array
    effective: np.ndarray
    """[state within a block, action]: the action that is carried out."""
    start: int
    discounted: bool = False
    weight_rest: np.ndarray | None = None
    """What a float cannot hold of a weight near 1, and so of a tiny discount factor."""

    @property
    def n_states(self) -> int:
        return self.cost.shape[1]

    @property
    def blocks(self) -> int:
        return self.n_states // self.rows.shape[1]

    @property
    def weights(self) -> np.ndarray:
        return np.broadcast_to(self.weight, self.cost.shape)

    @property
    def allowed(self) -> np.ndarray:
        return np.tile((self.effective == np.arange(len(self.cost))).T, self.blocks)

    @property
    def onward(self) -> np.ndarray:
        """The expected discount factor."""
        return 1 - self.weight if self.weight_rest is None else 1 - self.weight - self.weight_rest

    @cached_property
    def failed_methods(self) -> set[str]:
        """Those of linear.py that did not work for some policy on this table."""
        return set()

    @cached_property
    def rounding(self) -> float:
        """The most that a backup in floats is off, as a share of its terms. A row's sum may be off by as much."""
        return (3 * int(np.diff(self.rows.indptr).max()) + 16) * EPSILON

    @cached_property
    def _dense_columns(self) -> np.ndarray | None:
        small = self.blocks > 1 and self.rows.shape[0] * self.rows.shape[1] <= 50 * self.rows.nnz
        return np.ascontiguousarray(self.rows.T.toarray()) if small else None

    def ahead(self, values: np.ndarray) -> np.ndarray:
        """The expected value of the next state, for each afterstate."""
        if self.blocks == 1:
            return self.rows @ values
        by_block = values.reshape(self.blocks, -1)
        if self._dense_columns is not None:
            return (by_block @ self._dense_columns).ravel()
        return (self.rows @ by_block.T).T.ravel()

    def q_values(self, values: np.ndarray, gain: np.ndarray | float = 0.0) -> np.ndarray:
        ahead = self.ahead(values)[self.after]
        return self.cost + (self.onward * ahead if self.discounted else ahead - gain * self.weight)

    def carried_out(self, actions: np.ndarray) -> np.ndarray:
        """An action for each state, with the disallowed ones replaced."""
        within = np.arange(len(self.effective))
        return self.effective[within, actions.reshape(self.blocks, -1)].ravel()

    def transitions(self, after: np.ndarray) -> sparse.csr_array:
        """The next-state distribution of each afterstate."""
        if self.blocks == 1:
            return self.rows[after]
        block, row = np.divmod(after, self.rows.shape[0])
        local = self.rows[row]
        shift = np.repeat((block * self.rows.shape[1]).astype(local.indices.dtype), np.diff(local.indptr))
        return sparse.csr_array((local.data, local.indices + shift, local.indptr), shape=(len(after), self.n_states))
