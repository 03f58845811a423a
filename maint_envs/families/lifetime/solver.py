"""The best age, and the cost of any policy, from the renewal-reward formula."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from maint_envs.core.actor import Actor
from maint_envs.core.family import CostOf, Objective, Request
from maint_envs.core.guide import Expected, Guide, Steps
from maint_envs.core.rules import always
from maint_envs.core.score import Score, score_from
from maint_envs.core.solution import Iteration, Solution
from maint_envs.core.types import Policy
from maint_envs.core.verdict import EPSILON, Verdict, verdict
from maint_envs.families.lifetime.model import EARLIEST, FIRST, OBSERVATIONS, AgeReplacement

QUANTILES, DIPS, POINTS, REFINEMENTS = 512, 3, 101, 5
NEVER_PAYS = "early replacement never pays: run each unit until it fails"
CANCELLING = "a failure costs so much more that the rounding of its small chance shows"


@dataclass(frozen=True, kw_only=True, eq=False)
class AgeSolution(Solution):
    age: float
    """Infinite where early replacement never pays."""
    run_to_failure: float


def check_objective(model: AgeReplacement, objective: Objective) -> None:
    if objective.horizon is not None:
        raise ValueError("horizon does not apply to AgeReplacement; it has a long-run and a discounted cost")


def _candidates(model: AgeReplacement, discount: float | None) -> np.ndarray:
    life = model.lifetime
    if not model.continuous:
        return model.menu
    tails = np.geomspace(1e-15, 1e-2, 60)
    if life.is_discrete:  # between two atoms, waiting is free
        ages = life.atoms(life.mean * 1e6)
        return np.append(ages[ages > 0], np.inf)
    with np.errstate(all="ignore"):
        ages = np.concatenate([life.quantiles(QUANTILES), life.distribution.isf(np.append(tails, 1 - tails))])
    ages = np.append(ages, [life.lowest, *life.mean * np.geomspace(EARLIEST, 100, 200)])
    ages = np.unique(ages[(ages > 0) & (ages < np.inf)])
    costs = np.pad(model.cost_at(ages, discount), 1, constant_values=np.inf)
    dips = np.flatnonzero((costs[1:-1] < costs[:-2]) & (costs[1:-1] <= costs[2:]))
    best = dips[np.argsort(costs[1 + dips])[:DIPS]]
    low, high, rows = ages[np.maximum(best - 1, 0)], ages[np.minimum(best + 1, len(ages) - 1)], np.arange(len(best))
    for _ in range(REFINEMENTS):
        grid = np.linspace(low, high, POINTS, axis=1)
        least = model.cost_at(grid, discount).argmin(axis=1)
        low, high = grid[rows, np.maximum(least - 1, 0)], grid[rows, np.minimum(least + 1, POINTS - 1)]
    return np.concatenate([ages[best], grid[rows, least], [np.inf]])


def _bounds(model: AgeReplacement, cost: float, per_life: float) -> Verdict:
    """`per_life` is what a life's cost is divided by."""
    error = 2e-12 * cost + 8 * EPSILON * model.cm_cost / per_life
    return verdict(cost, cost - error, cost + error, cost)


def solve(model: AgeReplacement, request: Request) -> AgeSolution:
    request.require_method(model, "renewal_reward")
    discount = request.objective.discount
    ages, rate = _candidates(model, discount), -np.log(discount or 1)
    costs = model.cost_at(ages, discount)
    best = int(np.argmin(costs)) if costs.min() < costs[-1] * (1 - 1e-12) else -1
    found = _bounds(model, float(costs[best]), float(model.life(ages[[best]], rate).length[0] * (rate or 1)))
    cautions = found.notes("the optimum", CANCELLING)
    return AgeSolution(
        model=model, **found._asdict(), method="renewal_reward", age=float(ages[best]), run_to_failure=float(costs[-1]),
        policy=at_age(model, ages[best]), history=(Iteration(found.lower, found.upper, found.cost),),
        notes=(*[NEVER_PAYS] * (best < 0), *cautions), cautions=cautions,
    )  # fmt: skip


def at_age(model: AgeReplacement, age: float) -> Policy:
    return partial(always, model, model.action_for(age))


def rules(model: AgeReplacement, cost_of: CostOf) -> dict[str, Policy]:
    return {"run to failure": at_age(model, np.inf), "replace at the mean life": at_age(model, model.lifetime.mean)}


def score(model: AgeReplacement, actor: Actor, objective: Objective) -> Score:
    """A policy may choose by how the last life ended, which makes a chain of three states."""
    answer, rate = actor.ask(OBSERVATIONS.copy()), -np.log(objective.discount or 1)
    ages, chances = (model.commands(answer), np.eye(3)) if model.continuous else (model.menu, actor.chances(answer))
    planned, failed, length = (chances @ each for each in model.life(ages, rate))
    if rate:  # written so that nothing cancels as the discount nears 1
        lost, onward = rate * length[1:], np.array([failed[1], planned[2]])
        values = (model.prices[1:] * (lost + onward)[::-1] + onward * model.prices[:0:-1]) / (
            lost.prod() + lost @ onward[::-1]
        )
        cost = float(np.array([planned[FIRST], failed[FIRST]]) @ values)
        return score_from(_bounds(model, cost, lost.min()), CANCELLING)
    shares = np.array([planned[2], failed[1]])
    if not shares.any():  # the first ending repeats for ever
        shares = np.array([planned[FIRST], failed[FIRST]]) / length[1:]
    time = shares @ length[1:]
    parts = shares * model.prices[1:] / time
    return score_from(
        _bounds(model, float(parts.sum()), time / shares.sum()), CANCELLING, failure_rate=float(shares[1] / time),
        components={"planned": float(parts[0]), "failure": float(parts[1])},
    )  # fmt: skip


def guide(model: AgeReplacement, objective: Objective, best: Solution) -> Guide:
    rate = -np.log(objective.discount or 1)
    ahead = best.cost * bool(rate)

    def expect(steps: Steps) -> Expected:
        planned, failed, length = model.life(steps.commands, rate)
        cost = planned * (model.pm_cost + ahead) + failed * (model.cm_cost + ahead) - ahead
        return Expected(cost, length, 1e-12 * (model.prices.max() + ahead))

    return Guide(expect, ahead)
