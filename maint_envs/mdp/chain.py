"""The long-run behaviour of a semi-Markov chain with any class structure and any period.

The gain g (cost per unit of time) and relative values h solve

    g = P g,        h = c - g * duration + P h,

with h = 0 in one state of each closed class, its *anchor*. Cutting the chain off at the anchors leaves one linear
system. That gives the values, the visits in a cycle from anchor to anchor, and the probability of ending in each class.
A discounted chain needs no anchors, since it leaks.

The numbers may be floats or Decimals. SciPy holds no Decimals, so a chain is given as the sparse `pattern` of its moves
between different states, and an array with the `probabilities` of those entries.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from maint_envs.mdp.linear import LinearSystem
from maint_envs.mdp.table import Start

RARE = 1000  # an anchor that is visited this much less than another state would cost digits
MANY_STATES = 3000
ROUGH_STEPS = 20
MOST_ANCHOR_CHANGES = 5


class System(Protocol):
    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray: ...

    def try_harder(self) -> bool: ...


MakeSystem = Callable[[sparse.csr_array, np.ndarray, np.ndarray], System]
"""From the pattern of the moves, their probabilities and the leak."""


class ClosedClasses(NamedTuple):
    """The recurrent states, and for each of them the number of its class."""

    recurrent: np.ndarray
    labels: np.ndarray


def reachable(moves: sparse.csr_array, first_states: np.ndarray) -> np.ndarray:
    count = moves.shape[0]
    source = first_states[0]
    if len(first_states) > 1:  # one more state leads to all of them
        source = count
        first_step = sparse.csr_array(np.isin(np.arange(count), first_states)[None])
        moves = sparse.vstack([moves, first_step], format="csr")
        moves.resize((count + 1, count + 1))
    found = np.sort(breadth_first_order(moves, source, return_predecessors=False))
    return found[found < count]


def closed_classes(moves: sparse.csr_array) -> ClosedClasses:
    count, component = connected_components(moves, connection="strong")
    from_component = np.repeat(component, np.diff(moves.indptr))
    to_component = component[moves.indices]
    is_closed = np.ones(count, bool)
    is_closed[from_component[from_component != to_component]] = False

    recurrent = np.flatnonzero(is_closed[component])
    number_among_closed = np.cumsum(is_closed) - 1
    return ClosedClasses(recurrent, number_among_closed[component[recurrent]])


def in_floats(groups: np.ndarray, failed_methods: set[str] | None = None) -> MakeSystem:
    def make_system(pattern: sparse.csr_array, probabilities: np.ndarray, leak: np.ndarray) -> System:
        moves = sparse.csr_array((probabilities, pattern.indices, pattern.indptr), pattern.shape)
        has_moves = np.diff(pattern.indptr) > 0  # the anchors have none, and form a group of their own
        return LinearSystem(moves, leak, np.where(has_moves, groups, -1), failed_methods)

    return make_system


def _zeros_like(numbers: np.ndarray) -> np.ndarray:
    """Return floats for floats, and Decimals for Decimals."""
    return numbers * 0


def _distribution(start: Start, like: np.ndarray) -> np.ndarray:
    distribution = _zeros_like(like)
    number_type = type(like.item(0))
    distribution[start.states] += np.array(list(map(number_type, start.probabilities.tolist())))
    return distribution


class Chain:
    def __init__(
        self,
        pattern: sparse.csr_array,
        probabilities: np.ndarray,
        durations: np.ndarray,
        make_system: MakeSystem,
        classes: ClosedClasses | None = None,
    ) -> None:
        self._pattern = pattern
        self._probabilities = probabilities
        self._durations = durations
        self._make_system = make_system
        self.recurrent, self._labels = classes or closed_classes(pattern)
        self.n_classes = int(self._labels.max()) + 1

        self.anchors = np.zeros(self.n_classes, int)
        np.maximum.at(self.anchors, self._labels, self.recurrent)
        if len(durations) > MANY_STATES and probabilities.dtype == float:
            # A rare anchor makes the equations too stiff for the quick methods, and the others are slow at this size.
            self._replace_rare_anchors(self._rough_visits())
        self._cut_at_anchors()
        for _ in range(MOST_ANCHOR_CHANGES):
            if not self._replace_rare_anchors(self._visits_in_cycle):
                break
            self._cut_at_anchors()

    def _rough_visits(self) -> np.ndarray:
        """Return the visits per visit to the anchor, after a few steps from all the recurrent states alike."""
        moves = sparse.csr_array(
            (self._probabilities, self._pattern.indices, self._pattern.indptr), self._pattern.shape
        )
        staying = np.maximum(1 - moves.sum(axis=1), 0)
        shares = np.zeros(len(staying))
        shares[self.recurrent] = 1
        for _ in range(ROUGH_STEPS):
            shares = 0.1 * shares + 0.9 * (staying * shares + shares @ moves)  # some stay, in case it is periodic
        return shares[self.recurrent] / shares[self.anchors][self._labels]

    def _replace_rare_anchors(self, visits: np.ndarray) -> bool:
        """Replace them, and return whether there were any.

        `visits` is by recurrent state, for each visit to its anchor.
        """
        by_class_and_visits = np.lexsort((visits.astype(float), self._labels))
        busiest = by_class_and_visits[np.cumsum(np.bincount(self._labels)) - 1]
        is_rare = visits[busiest] > RARE
        self.anchors[is_rare] = self.recurrent[busiest[is_rare]]
        return bool(is_rare.any())

    def _cut_at_anchors(self) -> None:
        """Make each anchor leak in place of its moves. Those moves are the first step of a cycle."""
        pattern = self._pattern
        is_anchor = np.zeros(len(self._durations), bool)
        is_anchor[self.anchors] = True
        row_lengths = np.diff(pattern.indptr)
        is_cut = np.repeat(is_anchor, row_lengths)

        self._first_step = _zeros_like(self._durations)
        self._first_step[pattern.indices[is_cut]] = self._probabilities[is_cut]

        row_starts = np.append(0, np.cumsum(row_lengths * ~is_anchor)).astype(pattern.indices.dtype)
        kept = sparse.csr_array((pattern.data[~is_cut], pattern.indices[~is_cut], row_starts), pattern.shape)
        leak = _zeros_like(self._durations) + is_anchor
        self._system = self._make_system(kept, self._probabilities[~is_cut], leak)
        self._count_visits()

    def _count_visits(self) -> None:
        visits = self._system.solve(self._first_step, transposed=True)
        visits[self.anchors] = 1
        self._visits_in_cycle = np.abs(visits[self.recurrent])
        self._cycle_time = self._per_cycle(self._durations)

    def try_harder(self) -> bool:
        """Move on to a slower and surer way of solving the equations, if there is one."""
        if not self._system.try_harder():
            return False
        self._count_visits()
        return True

    def _per_cycle(self, by_state: np.ndarray) -> np.ndarray:
        """Return, by class, the expected sum over a cycle."""
        totals = _zeros_like(self._durations[: self.n_classes])
        np.add.at(totals, self._labels, self._visits_in_cycle * by_state[self.recurrent])
        return totals

    def _expected_at_first_anchor(self, by_class: np.ndarray | int) -> np.ndarray:
        right = _zeros_like(self._durations)
        right[self.anchors] += by_class
        return self._system.solve(right)

    def gain(self, costs: np.ndarray) -> np.ndarray:
        by_class = self._per_cycle(costs) / self._cycle_time
        if (by_class == by_class[0]).all():
            return _zeros_like(self._durations) + by_class[0]
        # The divisor would be 1 but for an error that is common to all the probabilities.
        gain = self._expected_at_first_anchor(by_class) / self._expected_at_first_anchor(1)
        gain[self.recurrent] = by_class[self._labels]
        is_nan = gain != gain  # np.isnan takes no Decimals
        return np.where(is_nan, by_class.min(), gain)

    def gain_and_values(self, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gain = self.gain(costs)
        excess = costs - gain * self._durations
        excess[self.anchors] *= 0
        return gain, self._system.solve(excess)

    def _visits_up_to_anchor(self, start: Start) -> np.ndarray:
        return self._system.solve(_distribution(start, like=self._durations), transposed=True)

    def visit_rates(self, start: Start) -> np.ndarray:
        """Return the expected long-run number of visits to each state per unit of time."""
        if self.n_classes == 1:
            cycle_rates = 1 / self._cycle_time
        else:
            arrivals = np.abs(self._visits_up_to_anchor(start)[self.anchors])
            cycle_rates = arrivals / arrivals.sum() / self._cycle_time
        rates = _zeros_like(self._durations)
        rates[self.recurrent] = self._visits_in_cycle * cycle_rates[self._labels]
        return rates

    def transient_visits(self, start: Start) -> np.ndarray:
        """Return the expected number of visits to each state before a closed class is entered."""
        visits = self._visits_up_to_anchor(start)
        visits[self.recurrent] *= 0
        return visits


class DiscountedChain:
    """The same questions for a chain whose probabilities include the discount factor, so that each step has a leak."""

    def __init__(
        self, pattern: sparse.csr_array, probabilities: np.ndarray, leak: np.ndarray, make_system: MakeSystem
    ) -> None:
        self._system = make_system(pattern, probabilities, leak)
        self._leak = leak

    def try_harder(self) -> bool:
        return self._system.try_harder()

    def gain_and_values(self, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _zeros_like(self._leak), self._system.solve(costs)

    def visit_rates(self, start: Start) -> np.ndarray:
        """Return the expected discounted number of visits."""
        return self._system.solve(_distribution(start, like=self._leak), transposed=True)
