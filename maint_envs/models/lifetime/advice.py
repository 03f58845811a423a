"""What to do today to units of known ages, and what is coming to them."""

from typing import NamedTuple, cast

import numpy as np
from scipy import fft

from maint_envs.core.advice import CONDITION, ActionCosts, Forecast, SolveLater, Today
from maint_envs.core.numerics import Integral, integrate_panels, integrate_tail
from maint_envs.core.solution import OWN, Objective
from maint_envs.errors import TooLargeError
from maint_envs.models.lifetime.model import AgeReplacement, discount_rate
from maint_envs.models.lifetime.solver import AgeSolution, ages_at_every_scale

# What to do today to units of known ages.
#
# Let D(t) be the discounted survival function, and A(t) its integral from t on. For a unit that works at the age a,
# planning to replace it at T, in place of running it to failure, changes the cost to come by S(T) / D(a), where
#
#     S(T) = (pm_cost - cm_cost) D(T) + k A(T).
#
# For the long-run cost, k is the optimal cost per unit of time. With the discount rate r and the optimal total V, it is
# r (cm_cost + V). The best plan is the T from a on with the least S, and running to failure has S = 0.


AGE = "age"
LEAST_SURVIVAL = 1e-250
UNLIKELY_SURVIVAL = 1e-4
STATUS = ("working", "failed")


def failed_in(today: Today) -> np.ndarray:
    if not today.has(CONDITION):
        return np.zeros(len(today), bool)
    return today.conditions([STATUS]) == STATUS.index("failed")


def work_list(model: AgeReplacement, objective: Objective, today: Today, solve: SolveLater) -> ActionCosts:
    ages = today.amounts(AGE)
    has_failed = failed_in(today)
    as_read: dict[str, np.ndarray | list[str]] = {AGE: ages}
    if today.has(CONDITION):
        as_read[CONDITION] = today.texts(CONDITION)

    best = cast(AgeSolution, solve())
    next_visit = ages + today.period
    plans = _Plans(model, best, discount_rate(objective.discount), np.append(ages, next_visit))
    survival = plans.survival(ages)
    is_too_old = survival < LEAST_SURVIVAL
    now = plans.change_at(ages, survival)
    planned_age, later = plans.best_after(ages)

    replace_now = (ages >= best.age) & (now <= later)
    after_waiting = np.minimum(plans.change_at(next_visit, plans.survival(next_visit)), plans.best_after(next_visit)[1])
    with np.errstate(all="ignore"):
        cost_of_waiting = np.maximum(after_waiting - np.where(replace_now, now, later), 0) / survival
        failure_probability = 1 - model.lifetime.survival(next_visit) / model.lifetime.survival(ages)
        extra_cost = np.maximum(np.where(replace_now, -now, now - later) / survival, 0)
    is_due = replace_now | has_failed | (is_too_old & (model.cm_cost > model.pm_cost))
    extra_cost[is_too_old] = np.nan
    return ActionCosts(
        names=("run", "replace", "run to failure"),
        chosen=is_due.astype(int),
        is_allowed=np.column_stack([~is_due, np.ones(len(ages), bool), is_due & ~has_failed]),
        extra=np.column_stack([np.zeros(len(ages)), np.where(is_due, 0, extra_cost), extra_cost]),
        is_due=is_due,
        as_read={**as_read},
        details={"replace_in": np.where(is_due, 0, planned_age - ages)},
        failure_probability=np.where(has_failed | np.isnan(failure_probability), 1, failure_probability),
        cost_of_waiting=np.where(has_failed | is_too_old, np.nan, cost_of_waiting),
        notes=(*best.notes_on_cost, *plans.notes, *_notes_on_old_units(model, ages[~has_failed])),
    )


def _notes_on_old_units(model: AgeReplacement, ages: np.ndarray) -> list[str]:
    unlikely = ages[model.lifetime.survival(ages) < UNLIKELY_SURVIVAL]
    if not len(unlikely):
        return []
    return [
        f"{len(unlikely):,} of the ages, from {unlikely.min():.4g} on, are reached by under "
        f"{UNLIKELY_SURVIVAL:.2%} of the model's units, whose mean life is {model.lifetime.mean:.4g}; check that they "
        "are in the same unit of time"
    ]


class _Plans:
    def __init__(self, model: AgeReplacement, best: AgeSolution, rate: float, ages: np.ndarray) -> None:
        self._model = model
        self._rate = rate
        self._best_age = best.age
        self._cost_of_time = rate * (model.cm_cost + best.cost) if rate else best.cost

        lifetime = model.lifetime
        knots = lifetime.atoms(lifetime.mean * 1e6) if lifetime.is_discrete else ages_at_every_scale(model)
        choices = np.union1d(model.choices_among(knots), [best.age])
        self._choices = choices[choices < np.inf]
        last = max(ages.max(), knots[-1])
        self._cuts = np.unique(np.concatenate([ages, knots, self._choices, np.geomspace(knots[-1], 2 * last, 200)]))
        areas, error = self._areas_from_each_cut()
        self._areas = areas
        self.notes = ["the lifetime is hard to integrate, so the extra costs are rough"] if error > 1e-6 else []

    def survival(self, ages: np.ndarray) -> np.ndarray:
        return self._model.lifetime.survival(ages) * np.exp(-self._rate * ages)

    def _areas_from_each_cut(self) -> Integral[np.ndarray]:
        """Integrate each panel relative to its own size, so that the far tail keeps its digits."""
        cuts = self._cuts
        at_cuts = self.survival(cuts)
        sizes = np.where(at_cuts[:-1] > LEAST_SURVIVAL / 1e30, at_cuts[:-1] * np.diff(cuts), np.inf)
        shares = integrate_panels(lambda ages: self.survival(ages) / sizes, cuts, 1e-10 * len(cuts))
        areas = shares.value * np.where(sizes < np.inf, sizes, 0)
        tail = 0.0
        if at_cuts[-1] > LEAST_SURVIVAL:
            tail = integrate_tail(self.survival, cuts[-1], cuts[-1] / 64, 1e-10 * at_cuts[-1] * cuts[-1]).value
        return Integral(np.append(areas, tail)[::-1].cumsum()[::-1], shares.error / len(cuts))

    def change_at(self, ages: np.ndarray, survival: np.ndarray) -> np.ndarray:
        """Return S at some of the cuts."""
        model = self._model
        areas = self._areas[np.searchsorted(self._cuts, ages)]
        return (model.pm_cost - model.cm_cost) * survival + self._cost_of_time * areas

    def best_after(self, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the best age of replacement past each of these, and its S."""
        reaching = self.survival(np.nextafter(self._choices, 0))  # an atom at that very age is no failure
        changes = np.append(self.change_at(self._choices, reaching), 0)
        choices = np.append(self._choices, np.inf)
        best_from = np.arange(len(choices))
        for place in reversed(range(len(choices) - 1)):
            if changes[best_from[place + 1]] <= changes[place]:
                best_from[place] = best_from[place + 1]
        places = best_from[np.searchsorted(choices, ages, "right")]
        places[ages < self._best_age] = np.searchsorted(choices, self._best_age)
        return choices[places], changes[places]


# The replacements and the failures that are coming to units of known ages, from the renewal equation.
#
# A new unit that is replaced at the age T, as are its successors, sees its first failure after a time Y with
#
#     P(Y > y) = R(T) ** floor(y / T) * R(y mod T).
#
# So failures are a renewal process. If F0(t) is the expected number of first failures by the time t, the expected
# number of all is M = F0 + F_Y * dM. A planned replacement follows j T after a new start with the probability R(T) **
# j.


STEPS_PER_LIFE = 200
LEAST_STEPS = 4000
MOST_LIVES = 1000
MOST_EVALUATIONS = 20_000_000
DAMPING = 1e-3  # over the whole forecast, so that what lies beyond it does not wrap round in the transform


class _Units(NamedTuple):
    ages: np.ndarray
    counts: np.ndarray
    replace_in: np.ndarray
    reaching: np.ndarray
    """How many of them are expected to work until then."""


def forecast(model: AgeReplacement, today: Today, periods: int, solve: SolveLater) -> Forecast:
    work = work_list(model, OWN, today, solve)
    best_age = cast(AgeSolution, solve()).age
    edges = today.period * np.arange(periods + 1)
    lives = edges[-1] / model.life(np.array([best_age])).length[0]
    if lives > MOST_LIVES:
        raise TooLargeError(f"the forecast would cover {lives:,.0f} lives of a unit; the limit is {MOST_LIVES:,}")

    has_failed = failed_in(today)
    counts = today.counts()
    ages = today.numbers(AGE)[~has_failed]
    replace_in = np.asarray(work.details["replace_in"])[~has_failed]
    reaching = counts[~has_failed] * _surviving(model, ages, np.nextafter(replace_in, 0))
    units = _Units(ages, counts[~has_failed], replace_in, reaching)
    failed_today = counts[has_failed].sum()

    steps = periods * int(np.ceil(max(LEAST_STEPS, STEPS_PER_LIFE * lives) / periods))
    rough = _expected(model, best_age, units, failed_today, edges, steps)
    planned, failures = fine = _expected(model, best_age, units, failed_today, edges, 2 * steps)
    cost = model.pm_cost * planned + model.cm_cost * failures
    return Forecast(planned, failures, cost, error=float(2 * np.abs(fine - rough).max()))


def _surviving(model: AgeReplacement, ages: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the probability that units of these ages work for so much longer. One too old for any life cannot."""
    now = model.lifetime.survival(ages)
    with np.errstate(all="ignore"):
        later = np.where(now > 0, model.lifetime.survival(np.minimum(ages + times, 1e300)) / now, 0)
    return np.where(times > 0, np.where(times < np.inf, later, 0), 1)


def _expected(
    model: AgeReplacement, age: float, units: _Units, failed_today: float, edges: np.ndarray, steps: int
) -> np.ndarray:
    """Return the planned replacements and the failures in each period, from a grid of so many steps."""
    times = np.linspace(0, edges[-1], steps + 1)
    step = times[1]
    age = min(age, 2 * edges[-1])
    survival_to_age = float(model.lifetime.survival(np.nextafter(np.array(age), 0)))

    def first_failure(times: np.ndarray) -> np.ndarray:
        return 1 - survival_to_age ** (times // age) * model.lifetime.survival(times % age)

    # A new start between two times of the grid is shared between them.
    starts = np.zeros(steps + 2)
    is_within = units.replace_in <= edges[-1]
    below, above = np.divmod(units.replace_in[is_within] / step, 1)
    np.add.at(starts, below.astype(int), units.reaching[is_within] * (1 - above))
    np.add.at(starts, below.astype(int) + 1, units.reaching[is_within] * above)
    starts[0] += failed_today

    damping = DAMPING ** (np.arange(steps + 1) / steps)
    size = fft.next_fast_len(5 * steps, real=True)

    def transform(amounts: np.ndarray) -> np.ndarray:
        return fft.rfft(amounts * damping, size)

    first = transform(np.diff(_failures_of_present_units(model, units, times), prepend=0))
    first += transform(starts[:-1]) * transform(np.diff(first_failure(times), prepend=0))
    renewal = 1 - transform(np.diff(first_failure(times + step / 2), prepend=0))  # by the midpoint rule
    failures = np.cumsum(fft.irfft(first / renewal, size)[: steps + 1] / damping)

    # Until a failure breaks it, the series of planned replacements keeps its exact times.
    firsts = np.append(units.replace_in, age)
    order = np.argsort(firsts)
    by_first = np.append(0, np.append(units.reaching, failed_today * survival_to_age)[order].cumsum())
    planned = np.zeros(len(edges))
    for number in range(int(edges[-1] / age) + 1):
        before = edges - number * age
        planned += survival_to_age**number * by_first[np.searchsorted(firsts[order], before * (1 - 1e-12))]
        planned += survival_to_age ** (number + 1) * np.interp(before - age, times, failures, left=0)
    failed = np.interp(edges, times, failures) + failed_today * (edges > 0)
    return np.maximum(np.diff([planned, failed]), 0)


def _failures_of_present_units(model: AgeReplacement, units: _Units, times: np.ndarray) -> np.ndarray:
    """Return how many have failed by each time. If they are many, those of like ages are taken together."""
    runs = units.replace_in > 0
    runs &= units.counts > 0
    ages, counts, replace_in = units.ages[runs], units.counts[runs], units.replace_in[runs]
    distinct, group = np.unique(ages, return_inverse=True)
    most_groups = max(MOST_EVALUATIONS // len(times), 50)
    if len(distinct) > most_groups:
        _, group = np.unique(group * most_groups // len(distinct), return_inverse=True)

    failed = np.zeros(len(times))
    sizes = np.bincount(group, counts)
    mean_ages = np.bincount(group, counts * ages) / sizes
    mean_times_left = np.bincount(group, counts * replace_in) / sizes
    for size, age, time_left in zip(sizes, mean_ages, mean_times_left, strict=True):
        failed += size * (1 - _surviving(model, np.array(age), np.minimum(times, np.nextafter(time_left, 0))))
    return failed
