"""The long-run behaviour of a semi-Markov chain with any class structure and any period.

The gain g (cost per unit of time) and relative values h solve

    g = P g,        h = c - g * duration + P h,

with h = 0 in the last state of each closed class. Only sparse matrices are formed.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import SuperLU, bicgstab, splu

ALWAYS_DIRECT = 3000


class LinearSystem:
    """Solves to rounding error: by Krylov iteration where that converges fast, since LU would fill in, else by LU."""

    def __init__(self, matrix: sparse.sparray) -> None:
        self.matrix = sparse.csr_array(matrix)
        self._factors: SuperLU | None = None

    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        matrix = self.matrix.T if transposed else self.matrix
        if not right.any():
            return np.zeros(len(right))
        if self._factors is None and len(right) > ALWAYS_DIRECT and (found := _iterate(matrix, right)) is not None:
            return found
        self._factors = self._factors or splu(sparse.csc_array(self.matrix))
        mode = "T" if transposed else "N"
        first = self._factors.solve(right, mode)
        return first + self._factors.solve(right - matrix @ first, mode)


def _iterate(matrix: sparse.sparray, right: np.ndarray) -> np.ndarray | None:
    size = np.abs(right).max()
    # A random start keeps BiCGSTAB from breaking down on a right-hand side with few non-zeros.
    found = np.random.default_rng(0).random(len(right)) * size / len(right)
    before = np.inf
    for _ in range(40):
        residual = right - matrix @ found
        error, floor = np.abs(residual).max(), 1e-14 * (size + np.abs(found).max())
        if error <= floor:
            return found
        if not error < before / 3:
            return found if error <= 100 * floor else None
        before = error
        with np.errstate(all="ignore"):
            found = (
                found + error * bicgstab(matrix, residual / error, rtol=max(floor / error / 10, 1e-11), maxiter=200)[0]
            )
    return None


def identity_minus(matrix: sparse.sparray) -> sparse.csr_array:
    return sparse.eye_array(matrix.shape[0], format="csr") - matrix


def reachable(transitions: sparse.csr_array, start: int) -> np.ndarray:
    return np.sort(breadth_first_order(transitions, start, return_predecessors=False))


class Chain:
    def __init__(self, transitions: sparse.csr_array, durations: np.ndarray) -> None:
        self.transitions, self.durations = transitions, durations
        count, label = connected_components(transitions, connection="strong")
        origin = np.repeat(label, np.diff(transitions.indptr))
        leaky = np.zeros(count, bool)
        leaky[origin[origin != label[transitions.indices]]] = True
        self.recurrent, self.transient = np.flatnonzero(~leaky[label]), np.flatnonzero(leaky[label])
        self._class = np.unique(label[self.recurrent], return_inverse=True)[1]
        self.n_classes = int(self._class.max()) + 1
        self._anchor = np.zeros(self.n_classes, int)
        np.maximum.at(self._anchor, self._class, np.arange(len(self.recurrent)))

    @cached_property
    def _closed(self) -> LinearSystem:
        """I - P on the closed classes. Each anchor's value is 0, so its column is free to carry its class's gain."""
        size = len(self.recurrent)
        matrix = identity_minus(self.transitions[self.recurrent][:, self.recurrent])
        matrix.data[self._anchor[self._class[matrix.indices]] == matrix.indices] = 0
        gains = (self.durations[self.recurrent], (np.arange(size), self._anchor[self._class]))
        return LinearSystem(matrix + sparse.csr_array(gains, shape=(size, size)))

    @cached_property
    def _passing(self) -> tuple[LinearSystem, sparse.csr_array]:
        rows = self.transitions[self.transient]
        return LinearSystem(identity_minus(rows[:, self.transient])), rows[:, self.recurrent]

    def gain_and_values(self, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        closed = self._closed.solve(costs[self.recurrent])
        gain, values = np.full(len(costs), closed[self._anchor[0]]), np.zeros(len(costs))
        gain[self.recurrent] = closed[self._anchor[self._class]]
        closed[self._anchor] = 0
        values[self.recurrent] = closed
        if len(self.transient):
            system, entering = self._passing
            if self.n_classes > 1:
                gain[self.transient] = system.solve(entering @ gain[self.recurrent])
            values[self.transient] = system.solve((costs - gain * self.durations)[self.transient] + entering @ closed)
        return gain, values

    def visit_rates(self, start: int) -> np.ndarray:
        """The expected long-run number of visits to each state per unit of time."""
        arrival = (self.recurrent == start).astype(float)
        if self.n_classes == 1:
            arrival = np.eye(1, len(arrival))[0]
        elif not arrival.any():
            arrival = self.passing_visits(start)[self.transient] @ self._passing[1]
        share = np.zeros(len(self.recurrent))
        share[self._anchor] = np.bincount(self._class, arrival)
        rates = np.zeros(len(self.durations))
        rates[self.recurrent] = np.maximum(self._closed.solve(share, transposed=True), 0)
        return rates

    def passing_visits(self, start: int) -> np.ndarray:
        """The expected number of visits to each transient state, before a closed class is entered."""
        visits = np.zeros(len(self.durations))
        if not self.regenerates_at(start):
            visits[self.transient] = self._passing[0].solve((self.transient == start).astype(float), transposed=True)
        return visits

    def regenerates_at(self, state: int) -> bool:
        return bool((self.recurrent == state).any())


def discounted_system(transitions: sparse.csr_array, lost: np.ndarray) -> LinearSystem:
    """I - D P, where D holds each state's expected discount factor 1 - lost."""
    return LinearSystem(identity_minus(sparse.diags_array(1 - lost) @ transitions))
