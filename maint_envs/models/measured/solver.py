"""Costs and policies from simulated lives, each of which is run to failure once and then cut short by every policy.

With p the probability of failing in a period, a policy costs

    (pm_cost + (cm_cost - pm_cost) E[sum of p over the periods run]) / E[periods run]

per period. The policy replaces once the risk that a unit's readings show reaches a threshold. If that risk can only
rise over a life, no policy is better. The lower bound lets a unit run in just those periods that pay.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.optimize.elementwise import find_root

from maint_envs.core.family import CostOf
from maint_envs.core.policies import Actor
from maint_envs.core.score import Score
from maint_envs.core.solution import Objective, Request, Solution
from maint_envs.core.types import Document, Policy, Row, Rows
from maint_envs.core.views import Views
from maint_envs.models.measured.model import REPLACE, MeasuredWear, Readings

BATCHES = 20
T_99 = 2.861  # Student's t with one degree of freedom fewer than there are batches
RISKS = special.expit(np.linspace(-30, 8, 381))
LIMITS = 400
AS_GOOD = 1e-3  # of the cost
SHOWN_AGES = 7
SIMULATED = "the cost and the bounds on the optimum come from simulated lives, and hold with 99% confidence"


@dataclass(frozen=True, kw_only=True, eq=False)
class RiskSolution(Solution):
    """The policy replaces where the probability of failing within a period is `risk` or more.

    `limit` is the best measurement from which to replace at any age. `limit_costs` has the cost of each of
    `limit_choices`, of which the last is running to failure. `limits_by_age` has rows of an age and the policy's limit.
    """

    risk: float
    limit: float
    limit_choices: np.ndarray = field(repr=False)
    limit_costs: np.ndarray = field(repr=False)
    limits_by_age: np.ndarray = field(repr=False)


class _Visits(NamedTuple):
    """An entry for each period at whose start a simulated unit worked, life by life."""

    life: np.ndarray
    periods: np.ndarray
    wear: np.ndarray
    """As it was measured."""
    risk: np.ndarray
    """That of failing in the period, going by the readings."""
    probability: np.ndarray
    """The same. Where readings have errors, it goes by the unit's true wear and scale."""


class _Costs(NamedTuple):
    cost: np.ndarray
    error: np.ndarray


@lru_cache(1)
def _simulate(model: MeasuredWear) -> _Visits:
    rng = np.random.default_rng(0)
    process = model.process
    per_batch = -(-model.simulated_lives // BATCHES)
    lives = np.arange(per_batch * BATCHES)
    scales = process.scales(process.prior, (lives // BATCHES + rng.random(len(lives))) / per_batch)  # stratified

    blocks = []
    working = lives
    levels = np.zeros(len(lives))
    periods = np.arange(int(model.mean_life / 4) + 2)
    while len(working):
        rises = model.worn(scales[working, None], periods * model.period, model.period, rng)
        at_ends = levels[:, None] + rises.cumsum(axis=1)
        at_starts = np.column_stack([levels, at_ends[:, :-1]])
        rows, columns = np.nonzero(at_starts < model.failure_level)
        blocks.append(np.array([working[rows], periods[columns], at_starts[rows, columns]]))
        goes_on = at_ends[:, -1] < model.failure_level
        working, levels = working[goes_on], at_ends[goes_on, -1]
        periods = periods + len(periods)
    visits = np.hstack(blocks)
    life, periods, levels = visits[:, np.argsort(visits[0], kind="stable")]

    ages = periods * model.period
    wear = model.read(levels, rng)
    risk = model.risk(Readings(wear, ages), model.period)
    probability = risk
    if model.noise:
        clock = process.clock(ages + model.period) - process.clock(ages)
        probability = special.gammaincc(clock, (model.failure_level - levels) / scales[life.astype(int)])
    return _Visits(life.astype(int), periods, wear, risk, probability)


def _costs(model: MeasuredWear, visits: _Visits, sum_by_batch: Callable[[np.ndarray], np.ndarray]) -> _Costs:
    """Return the costs. `sum_by_batch` sums amounts over the periods that are run, as [batch] or as [batch, policy]."""
    lives = (visits.life[-1] + 1) / BATCHES
    costs = model.pm_cost * lives + (model.cm_cost - model.pm_cost) * sum_by_batch(visits.probability)
    lengths = sum_by_batch(np.ones(len(visits.life)))
    cost = costs.sum(axis=0) / lengths.sum(axis=0)
    deviation = (costs - cost * lengths).std(axis=0, ddof=1) / lengths.mean(axis=0)
    return _Costs(cost, T_99 * deviation / np.sqrt(BATCHES))


def _costs_by_threshold(
    model: MeasuredWear, visits: _Visits, amounts: np.ndarray, thresholds: np.ndarray, ends_life: bool = True
) -> _Costs:
    """Return the cost of running while the amount is below each threshold, and last that of always running."""
    size = len(thresholds) + 1
    reached = np.searchsorted(thresholds, amounts, "right") * (visits.periods > 0)
    if ends_life:
        reached = np.maximum.accumulate(visits.life * size + reached) % size
    cells = visits.life % BATCHES * size + reached

    def sum_by_batch(amounts: np.ndarray) -> np.ndarray:
        return np.bincount(cells, amounts, BATCHES * size).reshape(BATCHES, size).cumsum(axis=1)

    return _costs(model, visits, sum_by_batch)


def solve(model: MeasuredWear, request: Request) -> RiskSolution:
    request.require_method(model, "simulation")
    visits = _simulate(model)
    by_risk = _costs_by_threshold(model, visits, visits.risk, RISKS)
    chosen = _chosen_risk(model, by_risk.cost)
    risk = float(np.append(RISKS, np.inf)[chosen])
    cost = float(by_risk.cost[chosen])

    relaxed = _costs_by_threshold(model, visits, visits.probability, RISKS, ends_life=False)
    lower = float((relaxed.cost - relaxed.error)[relaxed.cost.argmin()])

    limits = _rounded(model, model.distance * np.arange(1, LIMITS) / LIMITS)
    limit_costs = _costs_by_threshold(model, visits, visits.wear, model.wear_of(limits)).cost
    limit_choices = np.append(limits, model.failure_limit)
    pays = limit_costs.min() < (1 - AS_GOOD) * limit_costs[-1]
    return RiskSolution(
        model=model,
        cost=cost,
        lower=min(lower, cost),
        upper=cost + float(by_risk.error[chosen]),
        method="simulation",
        exact=False,
        policy=partial(_from_risk, model, risk),
        risk=risk,
        limit=float(limit_choices[limit_costs.argmin() if pays else -1]),
        limit_choices=limit_choices,
        limit_costs=limit_costs,
        limits_by_age=_limits_by_age(model, visits, risk),
        notes=(SIMULATED,),
    )


def _chosen_risk(model: MeasuredWear, costs: np.ndarray) -> int:
    """Take, of the thresholds that cost about the least, the nearest to that at which one more period just pays."""
    are_as_good = costs <= (1 + AS_GOOD) * costs.min()
    if are_as_good[-1]:
        return len(RISKS)
    break_even = costs.min() / (model.cm_cost - model.pm_cost)
    return int(np.where(are_as_good[:-1], np.abs(np.log(RISKS / break_even)), np.inf).argmin())


def _rounded(model: MeasuredWear, wear: np.ndarray) -> np.ndarray:
    """Return the measurements, with no more digits than matter."""
    return model.measurement_of(wear).round(3 - int(np.floor(np.log10(model.distance)))) + 0.0


def _limits_by_age(model: MeasuredWear, visits: _Visits, risk: float) -> np.ndarray:
    """Return them for some ages in the range in which units are replaced."""
    is_due = (visits.risk >= risk) & (visits.periods > 0)
    if not is_due.any():
        return np.zeros((0, 2))
    _, firsts = np.unique(visits.life[is_due], return_index=True)
    periods = np.quantile(visits.periods[is_due][firsts], np.linspace(0.02, 0.98, SHOWN_AGES), method="nearest")
    ages = np.unique(periods) * model.period

    def excess_risk(wear: np.ndarray, ages: np.ndarray) -> np.ndarray:
        return model.risk(Readings(wear, ages), model.period) - risk

    root = find_root(excess_risk, (0.0, model.distance), args=(ages,))
    at_an_end = np.where(excess_risk(np.zeros(len(ages)), ages) >= 0, 0, model.distance)
    return np.column_stack([ages, _rounded(model, np.where(root.success, root.x, at_an_end))])


def _from_risk(model: MeasuredWear, risk: float, observations: ArrayLike) -> np.ndarray:
    readings, has_failed = model.observed(observations)
    return (has_failed | ((model.risk(readings, model.period) >= risk) & (readings.age > 0))).astype(int)


def score(model: MeasuredWear, actor: Actor, objective: Objective) -> Score:
    visits = _simulate(model)
    answer = actor.ask(model.observe(visits.wear, visits.periods, np.zeros(len(visits.life))))
    keeping = np.where(visits.periods > 0, 1 - actor.probabilities(answer)[:, REPLACE], 1)
    logs = np.cumsum(np.log(np.maximum(keeping, 1e-18)))
    running = np.exp(logs - logs[visits.periods == 0][visits.life])
    cost, error = map(
        float, _costs(model, visits, lambda amounts: np.bincount(visits.life % BATCHES, amounts * running))
    )
    return Score(cost=cost, method="simulation", interval=(cost - error, cost + error))


def simple_rules(model: MeasuredWear, cost_of: CostOf) -> dict[str, Policy]:
    best_limit = solve(model, Request()).limit
    return {
        "run to failure": model.limit_policy(model.failure_limit),
        "best control limit": model.limit_policy(best_limit),
    }


class LimitViews(Views[MeasuredWear]):
    def policy_rows(self, solution: Solution) -> Rows:
        best = cast(RiskSolution, solution)
        rows: list[Row] = [["age", "replace from"]]
        if not self.model.process.depends_on_age or not len(best.limits_by_age):
            limit = best.limits_by_age[0, 1] if len(best.limits_by_age) else self.model.failure_limit
            return [*rows, ["any", f"{limit:.10g}"]]
        return [*rows, *([f"{age:.6g}", f"{limit:.10g}"] for age, limit in best.limits_by_age)]

    def summary(self, solution: Solution) -> Document:
        return {name: getattr(solution, name) for name in ("risk", "limit", "limits_by_age")}
