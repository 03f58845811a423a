"""What a piece of advice would have done to the very units in the records."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from maint_envs.records.lives import Lives

LATEST_START = 0.25  # of the advised age: records that begin later do not show the cost
LEAST_SURVIVAL = 0.02
MOST_VISITS = 200_000
SPARSEST = 2  # periods between inspections


class Replay(NamedTuple):
    """The advice as it would have gone on the records.

    Attributes:
        planned: how many units it would have replaced or overhauled as planned.
        failures: how many failures there would have been.
        unfinished: how many lives end on record before either.
        cost: per unit of time for lifetimes, and otherwise per period; None if the records do not show it.
        least_cost: the same for the best age or limit in hindsight.
    """

    planned: int
    failures: int
    unfinished: int
    cost: float | None
    least_cost: float | None


def replay_age(lives: Lives, age: float, pm_cost: float, cm_cost: float) -> Replay:
    """The cost comes from the records' own survival curve, which allows for the unfinished lives."""
    ends = np.where(lives.is_interval_censored, (lives.lower + lives.upper) / 2, lives.lower)
    planned = lives.counts @ (ends >= age)
    failures = lives.counts @ ((ends < age) & (lives.upper < np.inf))
    counts = round(planned), round(failures), round(lives.counts.sum() - planned - failures)

    start = lives.well_watched_from()
    ages, survival = lives.from_age(start).survival()
    is_covered = age <= lives.oldest or survival[-1] < LEAST_SURVIVAL
    if not is_covered or start > LATEST_START * min(age, lives.oldest):
        return Replay(*counts, None, None)

    def cost_at(choices: np.ndarray) -> np.ndarray:
        """Just before each of the choices."""
        edges = np.append(0, ages)
        levels = np.append(1, survival)
        step = np.searchsorted(ages, choices)
        areas = np.append(0, np.cumsum(np.diff(edges) * levels[:-1]))
        reaching = np.interp(choices, edges, levels) if lives.is_interval_censored.any() else levels[step]
        length = areas[step] + (levels[step] + reaching) / 2 * (choices - edges[step])
        return (pm_cost * reaching + cm_cost * (1 - reaching)) / length

    cost = float(cost_at(np.array([min(age, np.nextafter(max(ages[-1], lives.oldest), np.inf))]))[0])
    return Replay(*counts, cost, min(cost, float(cost_at(ages).min())))


def replay_overhauls(history: Lives, age: float, pm_cost: float, cm_cost: float) -> Replay | None:
    """Replay each machine up to its first overhaul. `history` has a row for each stretch between two events."""
    if age > history.oldest:
        return None
    ages, mean_failures = history.mean_failures()
    mean_failures = np.append(0, mean_failures)
    choices = np.append(ages, age)
    costs = (pm_cost + cm_cost * mean_failures[np.searchsorted(ages, choices)]) / choices
    planned = int(np.count_nonzero((history.entry < age) & (history.lower >= age)))
    unfinished = int(np.count_nonzero(history.entry == 0)) - planned
    return Replay(planned, int(np.count_nonzero(ages < age)), unfinished, float(costs[-1]), float(costs.min()))


class Visits(NamedTuple):
    """The lives in a log as they were at each multiple of the period, from the first on."""

    life: np.ndarray
    number: np.ndarray
    wear: np.ndarray
    """A grade's place on the scale, or the wear from new."""


def visits_of(rows: pd.DataFrame, failure: float, period: float, is_gradual: bool) -> Visits | None:
    """Return None if inspections were too far apart. `rows` have a `life`, an `age` from 0 on, and the `wear`.

    Gradual wear is interpolated between the inspections, and a grade is that at the nearest one.
    """
    lives, ages, wear = (rows[title].to_numpy() for title in ("life", "age", "wear"))
    goes_on = np.diff(lives) == 0
    if not goes_on.any() or np.median(np.diff(ages)[goes_on]) > SPARSEST * period * (1 + 1e-9):
        return None
    firsts = np.flatnonzero(np.diff(lives, prepend=-1))
    lasts = np.append(firsts[1:], len(lives)) - 1
    reach = ages[lasts] / period + (0 if is_gradual else 0.5)
    counts = np.where(wear[lasts] >= failure, np.ceil(ages[lasts] / period - 1e-9), np.floor(reach + 1e-9)).astype(int)
    kept = np.flatnonzero((counts > 0) & (counts.cumsum() <= max(MOST_VISITS, counts.max())))
    if not len(kept):
        return None

    life = np.repeat(kept, counts[kept])
    number = 1 + np.arange(len(life)) - np.searchsorted(life, life)
    # All lives lie on one axis, each after the one before.
    offsets = np.append(0, np.cumsum(ages[lasts] + period))[:-1]
    axis = ages + np.repeat(offsets, lasts - firsts + 1)
    times = offsets[life] + np.minimum(number * period, ages[lasts][life])
    if is_gradual:
        return Visits(life, number, np.interp(times, axis, wear))
    return Visits(life, number, wear[np.rint(np.interp(times, axis, np.arange(len(axis)))).astype(int)])


class Prices(NamedTuple):
    """By visit: the cost of the period before it, and the cost and the duration of a renewal at it."""

    running: np.ndarray
    renewal: np.ndarray
    duration: np.ndarray


def replay_visits(
    visits: Visits, has_failed: np.ndarray, is_due: np.ndarray, prices: Prices | None, limits: np.ndarray
) -> Replay:
    """The cost is all that is paid over all the time on record, if most lives reach a renewal.

    `limits` are those to try in hindsight.
    """
    lives = len(np.unique(visits.life))

    def ends_under(is_due: np.ndarray) -> np.ndarray:
        stops = np.flatnonzero(is_due | has_failed)
        return stops[np.diff(visits.life[stops], prepend=-1) != 0]

    def cost_of(ends: np.ndarray) -> float:
        if prices is None or 2 * len(ends) < lives:
            return np.inf
        last_numbers = np.full(visits.life[-1] + 1, np.inf)
        last_numbers[visits.life[ends]] = visits.number[ends]
        is_reached = visits.number <= last_numbers[visits.life]
        total = prices.running[is_reached].sum() + prices.renewal[ends].sum()
        return float(total / (is_reached.sum() + prices.duration[ends].sum()))

    ends = ends_under(is_due)
    failures = int(has_failed[ends].sum())
    counts = len(ends) - failures, failures, lives - len(ends)
    cost = cost_of(ends)
    if cost == np.inf:
        return Replay(*counts, None, None)
    return Replay(*counts, cost, min(cost_of(ends_under(visits.wear >= limit)) for limit in limits))
