"""The replacements and the failures that are coming to units of known ages, from the renewal equation.

A new unit that is replaced at the age T, as are its successors, sees its first failure after a time Y with

    P(Y > y) = R(T) ** floor(y / T) * R(y mod T).

So failures are a renewal process. If F0(t) is the expected number of first failures by the time t, the expected number
of all is M = F0 + F_Y * dM. A planned replacement follows j T after a new start with the probability R(T) ** j.
"""

from typing import NamedTuple, cast

import numpy as np
from scipy import fft

from maint_envs.core.forecast import Forecast
from maint_envs.core.request import OWN
from maint_envs.core.work_list import SolveLater, Today
from maint_envs.errors import TooLargeError
from maint_envs.families.lifetime.model import AgeReplacement
from maint_envs.families.lifetime.solver import AgeSolution
from maint_envs.families.lifetime.work_list import AGE, failed_in, work_list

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
