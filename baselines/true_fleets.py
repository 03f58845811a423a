"""Simulated fleets whose truth is known, for advice_coverage.py. Most follow none of the models that a fit can choose.

Each kind of fleet draws its size, its parameters and its records, has them fitted as a user would, and returns the true
cost of the advice over that of the best policy. That is None if there is no advice.
"""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import maint_envs as me

TRUE_LIVES = 100_000
RANGES = 100  # of the measurement, from new to failure
GRADES = 4  # that work


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


@contextmanager
def saved(records: pd.DataFrame) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "records.csv")
        records.to_csv(path, index=False)
        yield path


# Lives that no distribution fits. Each function returns the survival at some ages.


def weibull(ages: np.ndarray, shape: float, scale: float) -> np.ndarray:
    return np.exp(-((ages / scale) ** shape))


def some_weak_units(rng: Generator, ages: np.ndarray) -> np.ndarray:
    share = rng.uniform(0.1, 0.3)
    weak = weibull(ages, rng.uniform(1, 3), rng.uniform(40, 150))
    return share * weak + (1 - share) * weibull(ages, rng.uniform(3, 8), 1000)


def two_kinds_of_unit(rng: Generator, ages: np.ndarray) -> np.ndarray:
    share = rng.uniform(0.3, 0.7)
    shape = rng.uniform(3, 7)
    return share * weibull(ages, shape, rng.uniform(250, 500)) + (1 - share) * weibull(ages, shape, 1000)


def bathtub(rng: Generator, ages: np.ndarray) -> np.ndarray:
    return weibull(ages, rng.uniform(0.4, 0.8), rng.uniform(3000, 20_000)) * weibull(ages, rng.uniform(4, 8), 1000)


def lifetimes(survival_at: Callable[[Generator, np.ndarray], np.ndarray], rng: Generator) -> float | None:
    ages = np.geomspace(1e-9, 4000, 40_000)
    survival = survival_at(rng, ages)
    units = round(log_uniform(rng, 60, 600))
    lives = np.interp(rng.random(units), 1 - survival, ages)
    ends = rng.uniform(300, rng.choice([2000, 20_000]), units)
    cm_cost = log_uniform(rng, 3, 30)
    with saved(pd.DataFrame({"hours": np.minimum(lives, ends), "failed": lives < ends})) as path:
        advice = me.lifetime_report(path, pm_cost=1, cm_cost=cm_cost, resamples=0).advice
    if advice is None:
        return None
    costs = (survival + cm_cost * (1 - survival)) / np.cumsum(survival * np.diff(ages, prepend=0))
    return float(np.interp(advice.age, ages, costs) / costs.min())


# Repairs that do not renew. Each function returns the expected failures up to some ages, of which the last is 1000.


def power_law(rng: Generator, ages: np.ndarray) -> np.ndarray:
    return (ages / 1000) ** rng.uniform(1.5, 3.5)


def exponential_growth(rng: Generator, ages: np.ndarray) -> np.ndarray:
    growth = rng.uniform(1, 4)
    return np.expm1(growth * ages / 1000) / np.expm1(growth)


def repairs(failures_by: Callable[[Generator, np.ndarray], np.ndarray], rng: Generator) -> float | None:
    """The command is not told that repairs are minimal. An overhaul costs as much as a few of them."""
    ages = np.linspace(1, 10_000, 10_000)
    expected = log_uniform(rng, 4, 20) * failures_by(rng, ages)
    rows = []
    for machine in range(round(log_uniform(rng, 5, 50))):
        end = rng.uniform(600, 1200)
        times = np.interp(rng.exponential(size=200).cumsum(), np.append(0, expected), np.append(0, ages))
        rows += [(machine, time, "failed") for time in times[times < end]]
        rows.append((machine, end, "running"))
    pm_cost = log_uniform(rng, 1, 8)
    with saved(pd.DataFrame(rows, columns=["asset", "hours", "status"])) as path:
        advice = me.lifetime_report(path, repeats="meter", pm_cost=pm_cost, cm_cost=1, resamples=0).advice
    if advice is None:
        return None
    costs = (pm_cost + expected) / ages
    return float(np.interp(advice.age, ages, costs) / costs.min())


# Wear. Each function returns its process: how to draw the wear of some units by period, where 1 is failure.

Paths = Callable[[Generator, int], np.ndarray]


def gamma_wear(rng: Generator, *, spread: float = 0, age_power: float = 1, wear_power: float = 0) -> Paths:
    """The units' rates are lognormal, where a fit takes their reciprocals to be gamma."""
    life = rng.uniform(8, 30)
    shape = log_uniform(rng, 20, 300)
    clock = np.diff((np.arange(int(4 * life)) / life) ** age_power)

    def draw(rng: Generator, units: int) -> np.ndarray:
        rates = rng.lognormal(0, spread, (units, 1))
        level = np.cumsum(rates * rng.gamma(shape * clock, 1 / shape, (units, len(clock))), axis=1)
        if not wear_power:
            return level
        # By Paris's law, for a crack that fails at twice its first length.
        power = 1 - wear_power
        return np.maximum(1 + level * (2**power - 1), 1e-9) ** (1 / power) - 1

    return draw


def wear_of_like_units(rng: Generator) -> Paths:
    return gamma_wear(rng)


def wear_of_unlike_units(rng: Generator) -> Paths:
    return gamma_wear(rng, spread=rng.uniform(0.2, 0.6))


def wear_of_two_kinds(rng: Generator) -> Paths:
    slow = gamma_wear(rng)
    factor = rng.uniform(1.5, 3)
    return lambda rng, units: slow(rng, units) * rng.choice([1, factor], (units, 1), p=[0.8, 0.2])


def wear_that_speeds_up(rng: Generator) -> Paths:
    return gamma_wear(rng, spread=rng.uniform(0, 0.2), age_power=rng.uniform(1.4, 3))


def wear_that_slows_down(rng: Generator) -> Paths:
    return gamma_wear(rng, spread=rng.uniform(0, 0.1), age_power=rng.uniform(0.5, 0.8))


def cracks(rng: Generator) -> Paths:
    return gamma_wear(rng, spread=rng.uniform(0.05, 0.3), wear_power=rng.uniform(1.5, 3.5))


def wear_in_jumps(rng: Generator) -> Paths:
    """Cut into grades, it is the plain chain."""
    rate = GRADES / rng.uniform(8, 30)
    return lambda rng, units: rng.poisson(rate, (units, int(5 * GRADES / rate))).cumsum(axis=1) / GRADES


def _cost_of(states: np.ndarray, is_due: np.ndarray, cm_cost: float) -> float:
    """`states` is [life, period], where the last state is failure, and `is_due` is [period, state]."""
    failed = is_due.shape[1] - 1
    stops = is_due[np.arange(states.shape[1]), states] | (states == failed)
    stops[:, -1] = True
    last = stops.argmax(axis=1)
    has_failed = states[np.arange(len(states)), last] == failed
    return float(np.where(has_failed, cm_cost, 1).mean() / (last + 1).mean())


def _least_cost(states: np.ndarray, failed: int, cm_cost: float) -> float:
    """Return the least cost of any rule on the age and the state, by backward induction on these very lives."""
    is_due = np.zeros((states.shape[1], failed + 1), bool)
    cost = _cost_of(states, is_due, cm_cost)
    while True:
        to_pay = np.where(states[:, -1] == failed, cm_cost, 1)
        for period in reversed(range(states.shape[1] - 1)):
            here = states[:, period]
            to_pay = to_pay - cost
            is_due[period] = np.bincount(here, to_pay - 1, failed + 1) > 0
            to_pay = np.where(here == failed, cm_cost, np.where(is_due[period, here], 1, to_pay))
        improved = _cost_of(states, is_due, cm_cost)
        if improved > cost * (1 - 1e-4):
            return min(cost, improved)
        cost = improved


def _log_of(rng: Generator, readings: np.ndarray, has_failed: np.ndarray) -> pd.DataFrame:
    """Return each unit's readings from new, until it fails or the records end after 0.8 to 1.5 median lives."""
    lives = (~has_failed).sum(axis=1) + 1
    watched = min(round(np.median(lives) * rng.uniform(0.8, 1.5)), readings.shape[1])
    rows = []
    for unit, life in enumerate(lives):
        rows += [(unit, time, value) for time, value in enumerate([0, *readings[unit, : min(life, watched)]])]
    return pd.DataFrame(rows, columns=["asset", "time", "reading"])


def _excess_of(report: Any, states: np.ndarray, conditions: np.ndarray, cm_cost: float) -> float | None:
    """`conditions` has what `advise` is told of each state."""
    if report.advice is None:
        return None
    ages = np.arange(1, states.shape[1] + 1)
    table = pd.MultiIndex.from_product([ages, conditions], names=["age", "condition"]).to_frame(index=False)
    is_due = me.advise(report.model, table)["due"].to_numpy().reshape(len(ages), -1)
    return _cost_of(states, is_due, cm_cost) / _least_cost(states, len(conditions) - 1, cm_cost)


def measurements(process: Callable[[Generator], Paths], rng: Generator, noise: float = 0) -> float | None:
    draw = process(rng)
    cm_cost = log_uniform(rng, 3, 30)

    def drawn(units: int) -> tuple[np.ndarray, np.ndarray]:
        wear = np.minimum(draw(rng, units), 3)
        readings = wear + rng.normal(0, noise, wear.shape)
        return np.where(wear < 1, np.minimum(readings, 0.9999), np.maximum(readings, 1)), wear >= 1

    log = _log_of(rng, *drawn(round(log_uniform(rng, 15, 100))))
    with saved(log.round(4)) as path:
        report = me.measurement_report(
            path, 1, measurement="reading", period=1, pm_cost=1, cm_cost=cm_cost, resamples=0
        )
    readings, _ = drawn(TRUE_LIVES)
    states = np.asfortranarray(np.clip(readings * RANGES, 0, RANGES).astype(int))
    return _excess_of(report, states, (np.arange(RANGES + 1) + 0.5) / RANGES, cm_cost)


def grades(process: Callable[[Generator], Paths], rng: Generator) -> float | None:
    draw = process(rng)
    cm_cost = log_uniform(rng, 3, 30)

    def drawn(units: int) -> np.ndarray:
        return np.asfortranarray(np.minimum(draw(rng, units) * GRADES, GRADES).astype(int))

    seen = drawn(round(log_uniform(rng, 40, 200)))
    with saved(_log_of(rng, seen, seen == GRADES)) as path:
        report = me.inspection_report(
            path, condition="reading", order=range(GRADES + 1), period=1, pm_cost=1, cm_cost=cm_cost, resamples=0
        )
    return _excess_of(report, drawn(TRUE_LIVES), np.arange(GRADES + 1), cm_cost)


FLEETS: dict[str, Callable[[Generator], float | None]] = {
    "lifetimes, with some weak units": partial(lifetimes, some_weak_units),
    "lifetimes of two kinds": partial(lifetimes, two_kinds_of_unit),
    "lifetimes, with early failures and wear-out": partial(lifetimes, bathtub),
    "minimal repairs, by a power law": partial(repairs, power_law),
    "minimal repairs, whose rate grows exponentially": partial(repairs, exponential_growth),
    "measurements of a plain gamma process": partial(measurements, wear_of_like_units),
    "measurements with errors": partial(measurements, wear_of_like_units, noise=0.02),
    "measurements, with lognormal rates": partial(measurements, wear_of_unlike_units),
    "measurements, with a fast fifth": partial(measurements, wear_of_two_kinds),
    "measurements that speed up with age": partial(measurements, wear_that_speeds_up),
    "measurements that slow down with age": partial(measurements, wear_that_slows_down),
    "measurements of cracks": partial(measurements, cracks),
    "grades of a plain chain": partial(grades, wear_in_jumps),
    "grades of steady wear": partial(grades, wear_of_like_units),
    "grades, with lognormal rates": partial(grades, wear_of_unlike_units),
    "grades that speed up with age": partial(grades, wear_that_speeds_up),
    "grades of cracks": partial(grades, cracks),
}
