"""The expectation over one period's wear, on the counts of like components.

Wear never improves a unit, so it is a row of binomial *thinnings*, the worst condition first. Each moves some units
from a condition i to a worse one j, with the probability q of that move given that no earlier thinning took them. An
expectation undoes them in the other order:

    h(x) <- sum over t of binomial(x_i, t) q^t (1 - q)^(x_i - t) h(x - t e_i + t e_j).

The afterstates that differ only by such moves form a *line*. Lines of about one length are summed side by side.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from maint_envs.core.bounds import EPSILON
from maint_envs.core.compiling import compiled
from maint_envs.models.systems.array_loops import on_all_cores
from maint_envs.models.systems.counts import Counts, Group, Kind

LANES = 32  # lines side by side
NEGLIGIBLE = 1e-20  # of the probability that any unit moves; such terms are far below the rounding error


class Binomials(NamedTuple):
    """Holds the probabilities [units, units that move - `fewest`] up to `most` that move, which are by units."""

    probabilities: np.ndarray
    fewest: np.ndarray
    most: np.ndarray


def binomials(units: int, moving: float, staying: float, negligible: float = 0.0) -> Binomials:
    """Find them by Pascal's rule, in the longest floats. The odds of a move are `moving` to `staying`."""
    odds = np.array([staying, moving], np.longdouble)
    odds /= odds.sum()
    rows = [np.ones(1, np.longdouble)]
    fewest = [0]
    for _ in range(units):
        row = np.append(odds[0] * rows[-1], 0)
        row[1:] += odds[1] * rows[-1]
        first, last = np.flatnonzero(row > negligible * odds[1] / units)[[0, -1]]
        rows.append(row[first : last + 1])
        fewest.append(fewest[-1] + first)

    lengths = np.array([len(row) for row in rows])
    probabilities = np.zeros((units + 1, lengths.max()))
    probabilities[np.arange(lengths.max()) < lengths[:, None]] = np.concatenate(rows)
    return Binomials(probabilities, np.array(fewest), fewest + lengths - 1)


def moves_of(kind: Kind) -> list[tuple[int, int]]:
    """Return the pairs of conditions between which its units move, in the order of an expectation."""
    sources, targets = np.nonzero(np.triu(kind.component.wear, 1))
    return list(zip(sources.tolist(), targets.tolist(), strict=True))


class Thinning:
    """Is one such pass over the values by afterstate, which have one spare entry at their end.

    Attributes:
        rounding: the most error that it adds, as a share of the largest value.
    """

    def __init__(self, counts: Counts, group: Group, target: int, negligible: float) -> None:
        kind = counts.kinds[group.kind]
        units = len(kind.units)
        wear = kind.component.wear[group.condition].astype(np.longdouble)
        self._binomials = binomials(units, wear[target], wear[:target].sum(), negligible)

        lengths = counts.count_in(group)
        heads = np.flatnonzero((lengths > 0) & (counts.count_in(Group(group.kind, target)) == 0))
        heads = heads[np.argsort(-lengths[heads], kind="stable")]
        self._first_row = np.append(0, (lengths[heads[::LANES]] + 1).cumsum())
        self._places = _lines(counts.moved(group, target), heads, lengths[heads], self._first_row)

        # A sum begins with the most moves, so its partial sums add up to at most 1 plus the mean number of moves.
        mean_moves = units * float(wear[target] / wear[: target + 1].sum())
        self.rounding = (mean_moves + 4) * EPSILON + 4 * units * (float(np.finfo(np.longdouble).eps) + negligible)

    def apply(self, values: np.ndarray) -> None:
        rows = len(self._places)
        arguments = values, self._places, self._first_row, *self._binomials
        on_all_cores(_thin, *arguments, count=rows, elements=rows * LANES // 10)


@compiled
def _lines(moved: np.ndarray, heads: np.ndarray, lengths: np.ndarray, first_row: np.ndarray) -> np.ndarray:
    """Return the afterstates as [row, lane]. From a bundle's first row on, they have 0, 1, 2... units that may move."""
    places = np.full((first_row[-1], LANES), len(moved), np.uint32)
    for line in range(len(heads)):
        place = heads[line]
        for units in range(lengths[line], -1, -1):
            places[first_row[line // LANES] + units, line % LANES] = place
            place = moved[place]
    return places


@compiled
def _thin(
    values: np.ndarray,
    places: np.ndarray,
    first_row: np.ndarray,
    probabilities: np.ndarray,
    fewest: np.ndarray,
    most: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Work on the bundles of lines that begin in these rows."""
    before = np.empty(len(probabilities) * LANES)
    sums = np.empty(LANES)
    # A length that the compiler does not know gets vector instructions.
    lanes = range(uint64(places.shape[1]))  # type: ignore[call-overload]
    for bundle in range(np.searchsorted(first_row, first), np.searchsorted(first_row, last)):
        for units in range(first_row[bundle + 1] - first_row[bundle]):
            row = first_row[bundle] + units
            for lane in lanes:
                before[uint64(units * LANES) + lane] = values[places[row, lane]]
                sums[lane] = 0.0

            moving = most[units]
            while moving - 3 >= fewest[units]:  # four terms at a time spare most stores
                column = moving - fewest[units]
                p0 = probabilities[units, column]
                p1 = probabilities[units, column - 1]
                p2 = probabilities[units, column - 2]
                p3 = probabilities[units, column - 3]
                at = uint64((units - moving) * LANES)
                for lane in lanes:
                    total = sums[lane] + p0 * before[at + lane]
                    total += p1 * before[at + uint64(LANES) + lane]
                    total += p2 * before[at + uint64(2 * LANES) + lane]
                    sums[lane] = total + p3 * before[at + uint64(3 * LANES) + lane]
                moving -= 4
            while moving >= fewest[units]:
                p0 = probabilities[units, moving - fewest[units]]
                at = uint64((units - moving) * LANES)
                for lane in lanes:
                    sums[lane] += p0 * before[at + lane]
                moving -= 1

            for lane in lanes:
                values[places[row, lane]] = sums[lane]
