"""Measured wear whose pace differs between units, or changes over a life.

This file has the `Family`, and those of its parts that are short.
"""

from typing import NamedTuple, cast

import numpy as np

from maint_envs.core.advice import (
    CONDITION,
    INSPECT,
    ActionCosts,
    Forecast,
    SolveLater,
    Today,
    in_rows,
    require_own_period,
    whole_periods,
)
from maint_envs.core.family import Family
from maint_envs.core.solution import Objective
from maint_envs.core.wear_process import Belief
from maint_envs.errors import TooLargeError
from maint_envs.models.measured import solver
from maint_envs.models.measured.model import MeasuredWear, Readings
from maint_envs.models.measured.solver import BATCHES, T_99, RiskSolution

# What to do today to units with known readings, and what is coming to them.


AGE = "age"
FIRST_CONDITION = "first condition"
FIRST_AGE = "first age"
ELAPSED = "elapsed"
ACTIONS = ("run", "replace", "replace after failure", INSPECT)
RUN, REPLACE, AFTER_FAILURE, LOOK = range(4)
MOST_PERIODS = 10_000
SIMULATED_VISITS = 2_000_000
SIMULATED_UNITS = (2000, 200_000)


class _Units(NamedTuple):
    readings: Readings
    elapsed: np.ndarray
    """The time since the last reading."""
    has_failed: np.ndarray


def _units_in(model: MeasuredWear, today: Today) -> _Units:
    if model.process.depends_on_age and not today.has(AGE):
        raise today.fault(None, None, f"this model also goes by each unit's age, so it needs a column {AGE!r}")
    wear = model.wear_of(today.numbers(CONDITION))
    first_wear = model.wear_of(today.numbers(FIRST_CONDITION)) if today.has(FIRST_CONDITION) else np.zeros(len(today))
    ages = today.amounts(AGE, 0.0)
    first_ages = today.amounts(FIRST_AGE, 0.0)
    if today.has(FIRST_AGE):
        today.refuse(first_ages > ages, FIRST_AGE, "lies after the unit's age")
    readings = Readings(np.minimum(wear, model.distance), ages, np.minimum(first_wear, model.distance), first_ages)
    return _Units(readings, today.amounts(ELAPSED, 0.0), has_failed=wear >= model.distance)


def _is_due(model: MeasuredWear, best: RiskSolution, readings: Readings) -> np.ndarray:
    is_new = (readings.age == 0) & (readings.wear <= 0)
    return (model.risk(readings, model.period) >= best.risk) & ~is_new


def work_list(model: MeasuredWear, objective: Objective, today: Today, solve: SolveLater) -> ActionCosts:
    """Price the actions. Waiting for a period risks the cost of a failure, and earns the optimal cost of one period."""
    require_own_period(today, model.name)
    readings, elapsed, has_failed = _units_in(model, today)
    best = cast(RiskSolution, solve())
    is_due = has_failed | _is_due(model, best, readings)

    by_today = np.where(elapsed > 0, model.risk(readings, elapsed), 0)
    by_next_visit = np.where(has_failed, 1, model.risk(readings, elapsed + model.period))
    if_working = np.where(by_today < 1 - 1e-9, (by_next_visit - by_today) / np.maximum(1 - by_today, 1e-9), 1)
    expected = _carried_forward(model, readings, elapsed)
    is_likely_due = (by_today > 0.5) | _is_due(model, best, expected)
    needs_a_look = ~is_due & (elapsed > 0) & (is_likely_due | (if_working >= best.risk))

    waiting = np.maximum((model.cm_cost - model.pm_cost) * if_working - best.cost, 0) * (is_due | needs_a_look)
    waiting[has_failed] = np.nan
    as_read = {title: today.numbers(title) for title in (CONDITION, AGE) if today.has(title)}
    chosen = np.select([has_failed, is_due, needs_a_look], [AFTER_FAILURE, REPLACE, LOOK], RUN)
    is_allowed = np.arange(len(ACTIONS)) == chosen[:, None]
    is_allowed[:, RUN] = ~has_failed
    is_allowed[:, REPLACE] |= chosen == RUN
    extra = np.full(is_allowed.shape, np.nan)  # only that of waiting is known
    extra[:, RUN] = waiting
    return ActionCosts(
        names=ACTIONS,
        chosen=chosen,
        is_allowed=is_allowed,
        extra=extra,
        is_due=is_due | (needs_a_look & is_likely_due),
        as_read={**as_read},
        failure_probability=by_next_visit,
        cost_of_waiting=waiting,
    )


def _carried_forward(model: MeasuredWear, readings: Readings, elapsed: np.ndarray) -> Readings:
    """Return the readings that are expected today."""
    process = model.process
    rise = model.belief(readings).scale * (process.clock(readings.age + elapsed) - process.clock(readings.age))
    level = np.minimum(process.level(readings.wear) + rise, model.failure_level)
    return readings._replace(wear=process.wear(level), age=readings.age + elapsed)


def forecast(model: MeasuredWear, today: Today, periods: int, solve: SolveLater) -> Forecast:
    """Simulate many copies of the units, of which each stands for an equal share of them all."""
    period = whole_periods(today.period, model.name)
    horizon = periods * period
    if horizon > MOST_PERIODS:
        raise TooLargeError(
            f"the forecast would cover {horizon:,} of the model's periods; the limit is {MOST_PERIODS:,}"
        )
    units = _units_in(model, today)
    best = cast(RiskSolution, solve())

    rng = np.random.default_rng(0)
    counts = today.counts()
    per_batch = int(np.clip(SIMULATED_VISITS / horizon, *SIMULATED_UNITS)) // BATCHES
    places = (np.arange(per_batch) + rng.random((BATCHES, 1))) / per_batch * counts.sum()
    rows = np.minimum(np.searchsorted(counts.cumsum(), places.ravel(), "right"), len(counts) - 1)
    by_copy = _simulated_events(model, best, units, rows, horizon, rng)

    by_batch = in_rows(by_copy, period) * counts.sum() / per_batch
    planned, failures = by_batch.mean(axis=1)
    error = T_99 * by_batch.std(axis=1, ddof=1).max() / np.sqrt(BATCHES)
    return Forecast(planned, failures, model.pm_cost * planned + model.cm_cost * failures, float(error))


def _simulated_events(
    model: MeasuredWear, best: RiskSolution, units: _Units, rows: np.ndarray, horizon: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the planned replacements and the failures of copies of these rows, as [kind, batch, period]."""
    process = model.process
    wear, ages, first_wear, first_ages = (np.asarray(column)[rows] for column in units.readings)
    elapsed = units.elapsed[rows]
    belief = Belief(*(column[rows] for column in model.belief(units.readings)))
    scales = process.scales(belief, rng.random(len(rows))).copy()
    levels = process.level(wear) + rng.normal(0, process.error(wear))
    levels = np.minimum(levels, np.nextafter(model.failure_level, 0)) + model.worn(scales, ages, elapsed, rng)
    ages += elapsed
    wear = np.where(elapsed > 0, model.read(levels, rng), wear)
    has_failed = units.has_failed[rows] | (levels >= model.failure_level)

    events = np.zeros((2, BATCHES, horizon))
    events[1, :, 0] = has_failed.reshape(BATCHES, -1).sum(axis=1)
    for time in range(horizon):
        is_planned = ~has_failed & _is_due(model, best, Readings(wear, ages, first_wear, first_ages))
        is_new = has_failed | is_planned
        for column in (levels, ages, first_wear, first_ages):
            column[is_new] = 0
        scales[is_new] = process.scales(process.prior, rng.random(is_new.sum()))
        levels += model.worn(scales, ages, model.period, rng)
        ages += model.period
        wear = model.read(levels, rng)
        has_failed = levels >= model.failure_level
        events[:, :, time] += np.reshape([is_planned, has_failed], (2, BATCHES, -1)).sum(axis=2)
    return events


# The family


FAMILY = Family(
    MeasuredWear,
    solve=solver.solve,
    score=solver.score,
    rules=solver.simple_rules,
    views=solver.LimitViews,
    work_list=work_list,
    forecast=forecast,
)
