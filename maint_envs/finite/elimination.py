"""Sparse elimination without cancellation, after Grassmann, Taksar and Heyman (1985).

    x(s) * (leak(s) + sum over t of chances(s, t)) = b(s) + sum over t of chances(s, t) x(t),        t other than s

Taking a state out sends its visitors on to where it leads. Its pivot is the sum of its ways out, and never 1 minus
its chance of staying, so nothing is subtracted and a chance of 1e-30 keeps all its digits.

The same code runs compiled on floats, and in plain Python on arrays of Decimal.
"""

import numpy as np
from scipy import sparse

from maint_envs.core.loops import F, compiled

Lists = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""By state, where its list begins and how long it is; then the states and the chances of all lists."""


class Elimination:
    def __init__(
        self, pattern: sparse.csr_array, chances: np.ndarray, leak: np.ndarray, budget: int, room: int
    ) -> None:
        """`budget` limits the operations, and `room` the entries. If either runs out, `finished` is false."""
        self._compiled = chances.dtype != object
        self.work, self._order, self._pivots, self._into, self._out = self._form(_eliminate)(
            pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32), chances, leak.copy(), budget, room
        )
        self.finished = len(self._order) == len(leak)

    def _form(self, function: F) -> F:
        return function if self._compiled else getattr(function, "py_func", function)

    def try_harder(self) -> bool:
        return False

    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        forward, back = (self._out, self._into) if transposed else (self._into, self._out)
        return self._form(_substitute)(self._order, self._pivots, forward, back, right.copy())


@compiled
def _eliminate(
    indptr: np.ndarray, indices: np.ndarray, chances: np.ndarray, leak: np.ndarray, budget: int, room: int
) -> tuple[int, np.ndarray, np.ndarray, Lists, Lists]:  # fmt: skip
    """Each pass takes out the eighth of the states that add the fewest entries (Markowitz's rule)."""
    count, used = len(leak), len(indices)
    begin, length = indptr[:-1].copy(), indptr[1:] - indptr[:-1]
    targets, shares, capacity = np.empty(room, np.int32), np.empty(room, chances.dtype), length.copy()
    targets[:used], shares[:used] = indices, chances
    # For each state, a linked list of those that lead to it.
    head, entering, links = np.full(count, -1), np.zeros(count, np.int64), used
    source, following = np.empty(room, np.int32), np.empty(room, np.int32)
    for state in range(count):
        for k in range(indptr[state], indptr[state + 1]):
            source[k], following[k], head[indices[k]] = state, head[indices[k]], k
            entering[indices[k]] += 1
    first_visitor, visitor_count, listed = np.zeros(count, np.int64), np.zeros(count, np.int64), 0
    visitors, visits = np.empty(room, np.int32), np.empty(room, chances.dtype)
    order, pivots, gone = np.empty(count, np.int32), leak.copy(), np.zeros(count, np.bool_)
    into, out = (first_visitor, visitor_count, visitors, visits), (begin, length, targets, shares)
    live, stack, place = np.arange(count), np.empty(2 * count + 1, np.int64), np.full(count, -1)
    done = work = most = 0
    while len(live) and work + len(live) * most <= budget:
        for candidate in live:
            stack[0], waiting = candidate, 1
            while waiting:
                waiting -= 1
                state = stack[waiting]
                if gone[state] or entering[state] * length[state] > most:
                    continue
                first, last, pivot = begin[state], begin[state] + length[state], leak[state]
                for k in range(first, last):
                    pivot += shares[k]
                first_visitor[state], link = listed, head[state]
                while link >= 0:
                    visitor, link = source[link], following[link]
                    if gone[visitor]:
                        continue
                    needed = length[visitor] + length[state]
                    work += needed
                    if work > budget or max(used, links) + 2 * needed > room:
                        return work, order[:done], pivots, into, out
                    if needed - 1 > capacity[visitor]:
                        for k in range(length[visitor]):
                            targets[used + k], shares[used + k] = (
                                targets[begin[visitor] + k],
                                shares[begin[visitor] + k],
                            )
                        begin[visitor], capacity[visitor] = used, needed + needed // 2
                        used += capacity[visitor]
                    start, end = begin[visitor], begin[visitor] + length[visitor] - 1
                    for k in range(start, end + 1):
                        place[targets[k]] = k
                    at = place[state]
                    visitors[listed], visits[listed] = visitor, shares[at]
                    listed += 1
                    passed = shares[at] / pivot
                    place[targets[end]] = at
                    targets[at], shares[at] = targets[end], shares[end]
                    place[state] = -1
                    leak[visitor] += passed * leak[state]
                    for k in range(first, last):
                        target = targets[k]
                        if place[target] >= 0:
                            shares[place[target]] += passed * shares[k]
                        elif target != visitor:
                            targets[end], shares[end] = target, passed * shares[k]
                            source[links], following[links], head[target] = visitor, head[target], links
                            end, links = end + 1, links + 1
                            entering[target] += 1
                    for k in range(start, end):
                        place[targets[k]] = -1
                    length[visitor] = end - start
                    if end == start:
                        stack[waiting], waiting = visitor, waiting + 1
                for k in range(first, last):
                    entering[targets[k]] -= 1
                    if entering[targets[k]] == 0:
                        stack[waiting], waiting = targets[k], waiting + 1
                visitor_count[state], pivots[state], gone[state] = listed - first_visitor[state], pivot, True
                order[done], done = state, done + 1
        live = live[~gone[live]]
        if len(live):
            most = np.sort(entering[live] * length[live])[len(live) // 8]
    return work, order[:done], pivots, into, out


@compiled
def _substitute(order: np.ndarray, pivots: np.ndarray, forward: Lists, back: Lists, x: np.ndarray) -> np.ndarray:
    begin, length, states, chances = forward
    for state in order:
        passed = x[state] / pivots[state]
        for k in range(begin[state], begin[state] + length[state]):
            x[states[k]] += chances[k] * passed
    begin, length, states, chances = back
    for state in order[::-1]:
        total = x[state]
        for k in range(begin[state], begin[state] + length[state]):
            total += chances[k] * x[states[k]]
        x[state] = total / pivots[state]
    return x
