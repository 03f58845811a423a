"""Rules that renew from some limit on, and what a piece of advice would have done to the units in the records."""

from functools import partial
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from maint_envs.core.model import Model
from maint_envs.core.solution import Solution
from maint_envs.core.types import Policy
from maint_envs.evaluation.scoring import policy_cost
from maint_envs.fitting.records.lives import Lives
from maint_envs.mdp.model import FiniteModel
from maint_envs.mdp.rules import control_limit_policy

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
    """Replay an age. The cost comes from the records' own survival curve, which allows for the unfinished lives."""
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
        """Return the cost just before each of the choices."""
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
    """Holds, by visit, the cost of the period before it, and the cost and the duration of a renewal at it."""

    running: np.ndarray
    renewal: np.ndarray
    duration: np.ndarray


def replay_visits(
    visits: Visits, has_failed: np.ndarray, is_due: np.ndarray, prices: Prices | None, limits: np.ndarray
) -> Replay:
    """Replay a limit. The cost is all that is paid over all the time on record, if most lives reach a renewal.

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


# Rules that renew a machine from some condition on, and what each such limit costs.


MOST_LIMITS = 100
MOST_STATES = 20_000


class CostsByLimit(NamedTuple):
    limits: np.ndarray
    """The lowest condition that is maintained."""
    costs: np.ndarray


def limit_policy(model: FiniteModel, limit: int) -> Policy:
    """Return the policy that, from the limit on, takes the last kind of maintenance that each condition allows."""
    first_state = model.states_at(limit)
    by_action = {action: control_limit_policy(model, first_state, action) for action in model.maintenance_actions}
    return partial(_last_allowed, model, by_action)


def _last_allowed(model: Model, by_action: dict[int, Policy], observations: np.ndarray) -> np.ndarray:
    allowed = model.masks_for(observations)
    first_policy = next(iter(by_action.values()))
    chosen = first_policy(observations)
    for action, policy in by_action.items():
        chosen = np.where((policy(observations) == action) & allowed[..., action], action, chosen)
    return chosen


def costs_by_limit(model: Model, working_conditions: int) -> CostsByLimit | None:
    """Return each limit's cost, or None for a model without such rules, or one on which they take long to score."""
    if not isinstance(model, FiniteModel) or model.n_states > MOST_STATES or not model.maintenance_actions:
        return None
    limits = np.unique(np.linspace(1, working_conditions, MOST_LIMITS).round().astype(int))
    return CostsByLimit(limits, np.array([policy_cost(model, limit_policy(model, limit)) for limit in limits]))


def limit_of(solution: Solution) -> int | None:
    """Return the lowest condition that is maintained, if it is worn and all worse ones are too, at any age after 0."""
    model = solution.model
    if not isinstance(model, FiniteModel) or len(model.shape) > 1:
        return None
    maintains = np.isin(solution.actions, model.maintenance_actions).reshape(-1, model.ages_per_condition)
    if model.ages_per_condition > 1:
        maintains = maintains[:, 1:]
    limit = int(maintains.any(axis=1).argmax())
    return limit if limit and maintains[limit:].all() else None


def is_single_machine(model: Model) -> bool:
    """Return whether it has no buffers, and is run by its action 0 and repaired by the others."""
    return isinstance(model, FiniteModel) and len(model.shape) == 1 and model.is_failed is not None


def repairs_of(solution: Solution) -> np.ndarray:
    """Return for each state the policy's repair or, where it runs, the last one that is allowed; 0 if there is none."""
    model = cast(FiniteModel, solution.model)
    return np.where(solution.actions > 0, solution.actions, limit_policy(model, 0)(model.observe()))


def renewal_prices(solution: Solution, before: np.ndarray, states: np.ndarray) -> Prices | None:
    """Return those of visits that find these states, or None unless each repair of the policy makes a machine new.

    `before` is the state at the visit before.
    """
    model = cast(FiniteModel, solution.model)
    table = model.as_table()
    chosen = repairs_of(solution), np.arange(model.n_states)
    makes_new = table.rows[table.afterstate[chosen]][:, [0]].toarray().ravel() == 1
    if not makes_new[solution.actions > 0].all():
        return None
    renewal = np.where(makes_new & (chosen[0] > 0), table.cost[chosen], np.inf)
    running = np.where(model.masks[:, 0], table.cost[0], 0)
    return Prices(running[before], renewal[states], table.weights[chosen][states])
