"""Splitting a belief over chosen beliefs, the *points*, so that its mean is kept and its value is highest.

The *corners* are the beliefs that are sure of one state, and they take whatever the other points p_j leave. With the
gain G_j of a point's value over that of its corners, the best shares w solve a linear programme:

    maximise the sum of w_j G_j, where the sum of w_j p_j <= b and w >= 0.

It is solved by the simplex method on a few columns, to which those are added that its dual prices favour. Any
feasible split gives a valid bound, so it may stop early.
"""

from typing import NamedTuple

import numpy as np

from maint_envs.core.compiling import compiled
from maint_envs.mdp.hidden.pomdp import Columns

MOST_COLUMNS = 64
MOST_PRICINGS = 6
SMALLEST_PIVOT = 1e-9
NEGLIGIBLE = 1e-14  # of a state's probability; so little that is left for a corner is rounding error
IMPOSSIBLE = 1e290


class Scratch(NamedTuple):
    """Holds the work space of a split, and its result: the `columns` that it uses, and their `shares`."""

    columns: np.ndarray
    shares: np.ndarray
    support: np.ndarray
    prices: np.ndarray
    labels: np.ndarray
    tableau: np.ndarray
    demand: np.ndarray
    scores: np.ndarray


@compiled
def new_scratch(width: int, points: int) -> Scratch:
    return Scratch(
        np.empty(MOST_COLUMNS, np.int64),
        np.empty(MOST_COLUMNS),
        np.empty(width, np.int64),
        np.empty(width),
        np.empty(MOST_COLUMNS + width, np.int64),
        np.empty((MOST_COLUMNS + 1, width + 1)),
        np.empty(points),
        np.empty(points),
    )


@compiled
def split(
    points: Columns, gains: np.ndarray, situation: int, size: int, belief: np.ndarray, scratch: Scratch
) -> tuple[int, int]:
    """Return how many columns it uses, and the operations that it took. `belief` is left with the corners' shares."""
    first = points.first[situation]
    count = points.first[situation + 1] - first
    states = 0
    for place in range(size):
        if belief[place] > 0:
            scratch.support[states] = place
            states += 1
    if count == 0 or states < 2:
        return 0, size

    # A point's demand is the reciprocal of the largest share that it can have on its own.
    demand = scratch.demand[:count]
    demand[:] = 0
    for place in range(size):
        scale = 1 / max(belief[place], 1 / IMPOSSIBLE) if belief[place] > 0 else np.inf
        numbers = points.numbers[place, first : first + count]
        for column in range(count):
            own = numbers[column] * scale
            demand[column] = own if own > demand[column] else demand[column]

    used = 0
    operations = size * count
    scratch.prices[:states] = 0
    for _ in range(MOST_PRICINGS):
        width, pricing = _add_columns(points, gains, first, count, states, belief, used, scratch)
        operations += pricing
        if width == used:
            break
        used, pivoting = _simplex(points, gains, first, states, belief, width, scratch)
        operations += pivoting
    _take_shares(points, states, belief, used, scratch)
    return used, operations


@compiled
def _add_columns(
    points: Columns,
    gains: np.ndarray,
    first: int,
    count: int,
    states: int,
    belief: np.ndarray,
    used: int,
    scratch: Scratch,
) -> tuple[int, int]:
    """Add, after those in use, the columns that would gain most on their own at the present prices."""
    scores = scratch.scores[:count]
    own_gains = gains[first : first + count]
    for column in range(count):
        scores[column] = own_gains[column] * (1 - 1e-10)
    passes = 4
    for row in range(states):
        if scratch.prices[row] > 0:
            passes += 1
            price = scratch.prices[row] / belief[scratch.support[row]]
            numbers = points.numbers[scratch.support[row], first : first + count]
            for column in range(count):
                scores[column] -= price * numbers[column]
    demand = scratch.demand[:count]
    for column in range(count):
        scores[column] /= demand[column]

    # They are kept in falling order of their scores, which wait in `shares` meanwhile.
    room = min(used + states + 6, MOST_COLUMNS, used + MOST_COLUMNS // 3)
    width = used
    least = 0.0
    for column in range(count):
        if scores[column] > least and demand[column] < IMPOSSIBLE and used < room:
            place = min(width, room - 1)
            while place > used and scratch.shares[place - 1] < scores[column]:
                scratch.shares[place] = scratch.shares[place - 1]
                scratch.columns[place] = scratch.columns[place - 1]
                place -= 1
            scratch.shares[place] = scores[column]
            scratch.columns[place] = first + column
            width = min(width + 1, room)
            if width == room:
                least = scratch.shares[room - 1]
    return width, passes * count


@compiled
def _simplex(
    points: Columns, gains: np.ndarray, first: int, states: int, belief: np.ndarray, width: int, scratch: Scratch
) -> tuple[int, int]:
    """Solve on these columns, keep those that get a share, and set the prices. Return their number, and the work.

    The tableau is [column, row], with the right-hand side as a last column and the gains as a last row. It is scaled
    so that the right-hand side and each column's largest entry are 1. A label below `width` is a column's, and any
    other a corner's.
    """
    tableau = scratch.tableau
    labels = scratch.labels
    largest_gain = 0.0
    for k in range(width):
        column = scratch.columns[k]
        share = 1 / scratch.demand[column - first]
        for row in range(states):
            place = scratch.support[row]
            tableau[k, row] = points.numbers[place, column] * share / belief[place]
        tableau[k, states] = gains[column] * share
        largest_gain = max(largest_gain, tableau[k, states])
    tableau[width, :states] = 1
    tableau[width, states] = 0
    for label in range(width + states):
        labels[label] = label

    pivots = 0
    while pivots < 3 * width:
        entering = -1
        steepest = 1e-12 * largest_gain
        for k in range(width):
            if tableau[k, states] > steepest:
                entering = k
                steepest = tableau[k, states]
        if entering < 0:
            break
        leaving = _leaving_row(tableau, entering, width, states)
        if leaving < 0:
            break
        _pivot(tableau, entering, leaving, width, states)
        labels[entering], labels[width + leaving] = labels[width + leaving], labels[entering]
        pivots += 1

    scratch.prices[:states] = 0
    for k in range(width):
        scratch.shares[k] = 0
        if labels[k] >= width:
            scratch.prices[labels[k] - width] = -tableau[k, states]
    for row in range(states):
        if labels[width + row] < width:
            scratch.shares[labels[width + row]] = tableau[width, row]
    used = 0
    for k in range(width):
        if scratch.shares[k] > NEGLIGIBLE:
            scratch.columns[used] = scratch.columns[k]
            scratch.shares[used] = scratch.shares[k] / scratch.demand[scratch.columns[k] - first]
            used += 1
    return used, (pivots + 12) * width * (states + 8)


@compiled
def _leaving_row(tableau: np.ndarray, entering: int, width: int, states: int) -> int:
    leaving = -1
    least = np.inf
    for row in range(states):
        if tableau[entering, row] > SMALLEST_PIVOT:
            ratio = (max(tableau[width, row], 0.0) + 1e-15) / tableau[entering, row]  # of ties, the largest pivot
            if ratio < least:
                leaving = row
                least = ratio
    return leaving


@compiled
def _pivot(tableau: np.ndarray, entering: int, leaving: int, width: int, states: int) -> None:
    pivot_column = tableau[entering]
    pivot = pivot_column[leaving]
    for k in range(width + 1):
        if k != entering:
            column = tableau[k]
            factor = column[leaving] / pivot
            for row in range(states + 1):
                column[row] -= factor * pivot_column[row]
            column[leaving] = factor
    for row in range(states + 1):
        pivot_column[row] /= -pivot
    pivot_column[leaving] = 1 / pivot


@compiled
def _take_shares(points: Columns, states: int, belief: np.ndarray, used: int, scratch: Scratch) -> None:
    """Take the points' shares off the belief. They are first cut down if rounding has made them too large."""
    taken = scratch.prices
    excess = 1.0
    for row in range(states):
        place = scratch.support[row]
        taken[row] = 0
        for k in range(used):
            taken[row] += scratch.shares[k] * points.numbers[place, scratch.columns[k]]
        excess = max(excess, taken[row] / belief[place])
    for k in range(used):
        scratch.shares[k] /= excess
    for row in range(states):
        place = scratch.support[row]
        left = belief[place] - taken[row] / excess
        belief[place] = left if left > NEGLIGIBLE * belief[place] else 0.0
