"""The long-run behaviour of a semi-Markov chain with any class structure and any period.

The gain g (cost per unit of time) and relative values h solve

    g = P g,        h = c - g * duration + P h,

with h = 0 in one state of each closed class, its anchor. Cutting the chain off at the anchors leaves one linear
system, which gives the values, the visits in a cycle from anchor to anchor, and the chance of ending in each class.
A discounted chain needs no anchors: it leaks. The numbers may be floats or Decimals.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from maint_envs.finite.linear import LinearSystem

RARE = 1000  # an anchor that is visited this much less than another state would cost digits


class System(Protocol):
    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray: ...

    def try_harder(self) -> bool: ...


MakeSystem = Callable[[sparse.csr_array, np.ndarray, np.ndarray], System]
"""From the pattern of the moves, their chances and the leak."""


def reachable(moves: sparse.csr_array, start: int) -> np.ndarray:
    return np.sort(breadth_first_order(moves, start, return_predecessors=False))


def closed_classes(moves: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The recurrent states, and the number of each one's class."""
    count, label = connected_components(moves, connection="strong")
    origin = np.repeat(label, np.diff(moves.indptr))
    leaky = np.zeros(count, bool)
    leaky[origin[origin != label[moves.indices]]] = True
    recurrent = np.flatnonzero(~leaky[label])
    return recurrent, (np.cumsum(~leaky) - 1)[label[recurrent]]


def in_floats(groups: np.ndarray, failed: set[str] | None = None) -> MakeSystem:
    def make(pattern: sparse.csr_array, chances: np.ndarray, leak: np.ndarray) -> System:
        moves = sparse.csr_array((chances, pattern.indices, pattern.indptr), pattern.shape)
        return LinearSystem(moves, leak, np.where(np.diff(pattern.indptr), groups, -1), failed)

    return make


class Chain:
    def __init__(
        self,
        pattern: sparse.csr_array,
        chances: np.ndarray,
        durations: np.ndarray,
        make: MakeSystem,
        classes: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        """`chances` are those of the entries of `pattern`, which has none on its diagonal."""
        self._pattern, self._chances, self._durations, self._make = pattern, chances, durations, make
        self.recurrent, self._class = classes or closed_classes(pattern)
        self.n_classes = int(self._class.max()) + 1
        self.anchors = np.zeros(self.n_classes, int)
        np.maximum.at(self.anchors, self._class, self.recurrent)
        self._cut()
        for _ in range(5):
            by_visits = np.lexsort((self._cycle.astype(float), self._class))
            busiest = by_visits[np.cumsum(np.bincount(self._class)) - 1]
            if not (rare := self._cycle[busiest] > RARE).any():
                break
            self.anchors[rare] = self.recurrent[busiest[rare]]
            self._cut()

    def _zeros(self) -> np.ndarray:
        return self._durations * 0

    def _cut(self) -> None:
        pattern, is_anchor = self._pattern, np.zeros(len(self._durations), bool)
        is_anchor[self.anchors] = True
        lengths = np.diff(pattern.indptr)
        cut, self._first_step = np.repeat(is_anchor, lengths), self._zeros()
        self._first_step[pattern.indices[cut]] = self._chances[cut]
        starts = np.append(0, np.cumsum(lengths * ~is_anchor)).astype(pattern.indices.dtype)
        kept = sparse.csr_array((pattern.data[~cut], pattern.indices[~cut], starts), pattern.shape)
        self._system = self._make(kept, self._chances[~cut], self._zeros() + is_anchor)
        self._count_visits()

    def _count_visits(self) -> None:
        visits = self._system.solve(self._first_step, transposed=True)
        visits[self.anchors] = 1
        self._cycle = np.abs(visits[self.recurrent])
        self._cycle_time = self._by_class(self._cycle * self._durations[self.recurrent])

    def try_harder(self) -> bool:
        if harder := self._system.try_harder():
            self._count_visits()
        return harder

    def _by_class(self, amounts: np.ndarray) -> np.ndarray:
        totals = self._zeros()[: self.n_classes]
        np.add.at(totals, self._class, amounts)
        return totals

    def _at_anchors(self, amounts: np.ndarray | int) -> np.ndarray:
        right = self._zeros()
        right[self.anchors] += amounts
        return self._system.solve(right)

    def gain(self, costs: np.ndarray) -> np.ndarray:
        by_class = self._by_class(self._cycle * costs[self.recurrent]) / self._cycle_time
        if (by_class == by_class[0]).all():
            return self._zeros() + by_class[0]
        # Weighing the classes twice takes out an error that is common to all the chances.
        gain = self._at_anchors(by_class) / self._at_anchors(1)
        gain[self.recurrent] = by_class[self._class]
        return np.where(gain == gain, gain, by_class.min())

    def gain_and_values(self, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gain = self.gain(costs)
        excess = costs - gain * self._durations
        excess[self.anchors] *= 0
        return gain, self._system.solve(excess)

    def _visits_from(self, start: int) -> np.ndarray:
        return self._system.solve(self._zeros() + (np.arange(len(self._durations)) == start), transposed=True)

    def visit_rates(self, start: int) -> np.ndarray:
        """The expected long-run number of visits to each state per unit of time."""
        arrival = np.abs(self._visits_from(start)[self.anchors]) if self.n_classes > 1 else self._zeros()[:1] + 1
        rates = self._zeros()
        rates[self.recurrent] = self._cycle * (arrival / arrival.sum() / self._cycle_time)[self._class]
        return rates

    def passing_visits(self, start: int) -> np.ndarray:
        """The expected number of visits to each transient state, before a closed class is entered."""
        visits = self._visits_from(start)
        visits[self.recurrent] *= 0
        return visits


class DiscountedChain:
    """The same questions for a chain whose chances include the discount factor, so that each step loses `lost`."""

    def __init__(self, pattern: sparse.csr_array, chances: np.ndarray, lost: np.ndarray, make: MakeSystem) -> None:
        self._system, self._zeros = make(pattern, chances, lost), lost * 0

    def try_harder(self) -> bool:
        return self._system.try_harder()

    def gain_and_values(self, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._zeros, self._system.solve(costs)

    def visit_rates(self, start: int) -> np.ndarray:
        """The expected discounted number of visits."""
        return self._system.solve(self._zeros + (np.arange(len(self._zeros)) == start), transposed=True)
