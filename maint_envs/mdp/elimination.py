"""Sparse elimination without cancellation, after Grassmann, Taksar and Heyman (1985).

    x(s) * (leak(s) + sum over t of P(s, t)) = b(s) + sum over t of P(s, t) x(t),        t other than s

Taking a state out sends its *visitors*, the states that lead to it, on to where it leads. Its pivot is the sum of its
ways out, and never 1 minus its probability of staying. So nothing is subtracted, and a probability of 1e-30 keeps all
its digits.

The same code runs compiled on floats, and in plain Python on arrays of Decimal and on a first few small chains.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from scipy import sparse

from maint_envs.core.compiling import compiled, is_quicker_in_python, plain, quickest

# The entries of the array `used`: operations, places for moves, for links and for visits, and states waiting.
WORK, MOVES, LINKS, VISITS, WAITING = range(5)

USUAL_WORK_PER_ENTRY = 30
BRIEF_WORK = 100_000  # a small, dense chain needs more than the usual, and is still done in a moment

# For functions that allocate nothing, and so are faster without counting references. In Python they stay as they are.
_in_place = register_jitable(error_model="numpy", forceinline=True, _nrt=False)


class Lists(NamedTuple):
    """Holds, for each state, a list of other states with a probability each.

    All the lists lie in one pair of arrays.
    """

    begin: np.ndarray
    length: np.ndarray
    states: np.ndarray
    probabilities: np.ndarray


class _Links(NamedTuple):
    """Holds, for each state, a linked list of its visitors, and how many of those are still there."""

    head: np.ndarray
    visitor: np.ndarray
    following: np.ndarray
    count: np.ndarray  # type: ignore[assignment]


class _Workspace(NamedTuple):
    """Holds what changes as states are taken out.

    Attributes:
        moves: where each state leads. They stay as they are once it is out.
        capacity: how long its list of moves may grow before that must move to a new place.
        visits: for a state that is out, the moves that led to it.
        place: for the visitor at hand, where in its moves each state stands; -1 for none.
        waiting: a stack of states that may have become cheap to take out.
    """

    moves: Lists
    capacity: np.ndarray
    links: _Links
    visits: Lists
    leak: np.ndarray
    pivots: np.ndarray
    is_out: np.ndarray
    place: np.ndarray
    waiting: np.ndarray
    used: np.ndarray


class Elimination:
    def __init__(
        self, pattern: sparse.csr_array, probabilities: np.ndarray, leak: np.ndarray, budget: int, room: int
    ) -> None:
        """Eliminate the states.

        `budget` limits the operations, and `room` the entries. If either runs out, `finished` is false.
        """
        self._is_in_floats = probabilities.dtype != object
        chain = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32), probabilities
        if not self._is_in_floats:
            self._keep(plain(_eliminate)(*chain, leak.copy(), budget, room))
            return

        # The work is not known beforehand, so plain Python stops at the usual amount.
        usual_work = min(USUAL_WORK_PER_ENTRY * (pattern.nnz + len(leak)), budget)
        if is_quicker_in_python(_eliminate, usual_work):
            self._keep(plain(_eliminate)(*chain, leak.copy(), min(max(usual_work, BRIEF_WORK), budget), room))
            if self.finished:
                return
        self._keep(_eliminate(*chain, leak.copy(), budget, room))

    def _keep(self, result: tuple[int, np.ndarray, np.ndarray, Lists, Lists]) -> None:
        self.work, self._order, self._pivots, self._visits, self._moves = result
        self.finished = len(self._order) == len(self._pivots)

    def try_harder(self) -> bool:
        return False

    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        if self._is_in_floats:
            substitute = quickest(_substitute, operations=len(right) + self.work // 4)
        else:
            substitute = plain(_substitute)
        if transposed:
            return substitute(self._order, self._pivots, self._moves, self._visits, right.copy())
        return substitute(self._order, self._pivots, self._visits, self._moves, right.copy())


@compiled
def _eliminate(
    indptr: np.ndarray, indices: np.ndarray, probabilities: np.ndarray, leak: np.ndarray, budget: int, room: int
) -> tuple[int, np.ndarray, np.ndarray, Lists, Lists]:
    """Take out, in each pass, the eighth of the states that add the fewest entries (Markowitz's rule)."""
    space = _new_workspace(indptr, indices, probabilities, leak, room)
    visitor_count = space.links.count
    move_count = space.moves.length
    used = space.used
    order = np.empty(len(leak), np.int32)
    done = 0
    left = np.arange(len(leak))
    most_new_entries = 0
    while len(left) and used[WORK] + len(left) * most_new_entries <= budget:
        for candidate in left:
            space.waiting[0] = candidate
            used[WAITING] = 1
            while used[WAITING]:
                used[WAITING] -= 1
                state = space.waiting[used[WAITING]]
                if space.is_out[state] or visitor_count[state] * move_count[state] > most_new_entries:
                    continue
                if not _take_out(space, state, budget, room):
                    return used[WORK], order[:done], space.pivots, space.visits, space.moves
                order[done] = state
                done += 1
        left = left[~space.is_out[left]]
        if len(left):
            most_new_entries = np.sort(visitor_count[left] * move_count[left])[len(left) // 8]
    return used[WORK], order[:done], space.pivots, space.visits, space.moves


@register_jitable
def _new_workspace(
    indptr: np.ndarray, indices: np.ndarray, probabilities: np.ndarray, leak: np.ndarray, room: int
) -> _Workspace:
    states = len(leak)
    number_type = probabilities.dtype
    moves = Lists(indptr[:-1].copy(), indptr[1:] - indptr[:-1], np.empty(room, np.int32), np.empty(room, number_type))
    moves.states[: len(indices)] = indices
    moves.probabilities[: len(indices)] = probabilities

    links = _Links(np.full(states, -1), np.empty(room, np.int32), np.empty(room, np.int32), np.zeros(states, np.int64))
    for state in range(states):
        for k in range(indptr[state], indptr[state + 1]):
            _add_link(links, k, state, indices[k])

    no_entries = np.zeros(states, np.int64)
    used = np.zeros(5, np.int64)
    used[MOVES] = len(indices)
    used[LINKS] = len(indices)
    return _Workspace(
        moves=moves,
        capacity=moves.length.copy(),
        links=links,
        visits=Lists(no_entries, no_entries.copy(), np.empty(room, np.int32), np.empty(room, number_type)),
        leak=leak,
        pivots=leak.copy(),
        is_out=np.zeros(states, np.bool_),
        place=np.full(states, -1),
        waiting=np.empty(2 * states + 1, np.int64),
        used=used,
    )


@_in_place
def _take_out(space: _Workspace, state: int, budget: int, room: int) -> bool:
    """Take out one state, and return False if the budget or the room has run out."""
    moves = space.moves
    links = space.links
    used = space.used
    own_moves = range(moves.begin[state], moves.begin[state] + moves.length[state])
    pivot = space.leak[state]
    for k in own_moves:
        pivot += moves.probabilities[k]

    space.visits.begin[state] = used[VISITS]
    link = links.head[state]
    while link >= 0:
        visitor = links.visitor[link]
        link = links.following[link]
        if space.is_out[visitor]:
            continue
        needed = moves.length[visitor] + moves.length[state]
        used[WORK] += needed
        if used[WORK] > budget or max(used[MOVES], used[LINKS]) + 2 * needed > room:
            return False
        if needed - 1 > space.capacity[visitor]:
            _move_to_larger_place(space, visitor, needed + needed // 2)
        _send_on(space, visitor, state, pivot)
        if moves.length[visitor] == 0:
            _add_to_waiting(space, visitor)

    for k in own_moves:
        target = moves.states[k]
        links.count[target] -= 1
        if links.count[target] == 0:
            _add_to_waiting(space, target)
    space.visits.length[state] = used[VISITS] - space.visits.begin[state]
    space.pivots[state] = pivot
    space.is_out[state] = True
    return True


@_in_place
def _send_on(space: _Workspace, visitor: int, state: int, pivot: float) -> None:
    """Replace the visitor's move to the state by the state's own ways out, but for one back to the visitor."""
    begin, length, targets, probabilities = space.moves
    place = space.place
    start = begin[visitor]
    end = start + length[visitor]
    for k in range(start, end):
        place[targets[k]] = k

    # That move is recorded as a visit, and the visitor's last move fills the gap.
    gap = place[state]
    _add_visit(space, visitor, probabilities[gap])
    passed_on = probabilities[gap] / pivot
    end -= 1
    place[targets[end]] = gap
    targets[gap] = targets[end]
    probabilities[gap] = probabilities[end]
    place[state] = -1

    space.leak[visitor] += passed_on * space.leak[state]
    for k in range(begin[state], begin[state] + length[state]):
        target = targets[k]
        if place[target] >= 0:
            probabilities[place[target]] += passed_on * probabilities[k]
        elif target != visitor:
            targets[end] = target
            probabilities[end] = passed_on * probabilities[k]
            end += 1
            _add_link(space.links, space.used[LINKS], visitor, target)
            space.used[LINKS] += 1

    for k in range(start, end):
        place[targets[k]] = -1
    length[visitor] = end - start


@_in_place
def _move_to_larger_place(space: _Workspace, state: int, capacity: int) -> None:
    begin, length, targets, probabilities = space.moves
    new_begin = space.used[MOVES]
    for k in range(length[state]):
        targets[new_begin + k] = targets[begin[state] + k]
        probabilities[new_begin + k] = probabilities[begin[state] + k]
    begin[state] = new_begin
    space.capacity[state] = capacity
    space.used[MOVES] += capacity


@_in_place
def _add_visit(space: _Workspace, visitor: int, probability: float) -> None:
    space.visits.states[space.used[VISITS]] = visitor
    space.visits.probabilities[space.used[VISITS]] = probability
    space.used[VISITS] += 1


@_in_place
def _add_link(links: _Links, link: int, visitor: int, target: int) -> None:
    """Add a link at the free place `link`."""
    links.visitor[link] = visitor
    links.following[link] = links.head[target]
    links.head[target] = link
    links.count[target] += 1


@_in_place
def _add_to_waiting(space: _Workspace, state: int) -> None:
    space.waiting[space.used[WAITING]] = state
    space.used[WAITING] += 1


@compiled
def _substitute(order: np.ndarray, pivots: np.ndarray, forward: Lists, backward: Lists, x: np.ndarray) -> np.ndarray:
    """Turn the right-hand side in `x` into the solution, in place."""
    begin, length, states, probabilities = forward
    for state in order:
        passed_on = x[state] / pivots[state]
        for k in range(begin[state], begin[state] + length[state]):
            x[states[k]] += probabilities[k] * passed_on

    begin, length, states, probabilities = backward
    for state in order[::-1]:
        total = x[state]
        for k in range(begin[state], begin[state] + length[state]):
            total += probabilities[k] * x[states[k]]
        x[state] = total / pivots[state]
    return x
