"""The best age of replacement, and the cost of any policy, from the renewal-reward formula.

With S the survival function, replacing at the age T has the long-run cost

    g(T) = (pm_cost S(T) + cm_cost (1 - S(T))) / (integral of S from 0 to T).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from maint_envs.core.bounds import EPSILON, Iteration, VerifiedBounds, verified_bounds
from maint_envs.core.family import CostOf
from maint_envs.core.policies import Actor, always
from maint_envs.core.score import Score, score_from_bounds
from maint_envs.core.simulation_support import ControlVariate, Expected, Steps
from maint_envs.core.solution import Objective, Request, Solution
from maint_envs.core.types import Policy
from maint_envs.models.lifetime.model import (
    EARLIEST,
    FAILED,
    FIRST,
    OBSERVATIONS,
    PLANNED,
    AgeReplacement,
    Life,
    discount_rate,
)

# Replacing at a fixed age.


def at_age(model: AgeReplacement, age: float) -> Policy:
    return partial(always, model, model.action_for(age))


def simple_rules(model: AgeReplacement, cost_of: CostOf) -> dict[str, Policy]:
    return {"run to failure": at_age(model, np.inf), "replace at the mean life": at_age(model, model.lifetime.mean)}


# The best age


QUANTILES = 512
DIPS = 3
POINTS = 101
REFINEMENTS = 5
NEVER_PAYS = "early replacement never pays: run each unit until it fails"
INEXACT_INTEGRALS = "the lifetime's distribution could not be integrated more precisely"
CANCELLING = "a failure costs so much more that the rounding of its small probability shows"


@dataclass(frozen=True, kw_only=True, eq=False)
class AgeSolution(Solution):
    """Holds the best `age`, which is infinite where early replacement never pays, and the cost of `run_to_failure`."""

    model: AgeReplacement
    age: float
    run_to_failure: float

    @property
    def notes_on_cost(self) -> list[str]:
        """Return the notes without the one that only puts an infinite age into words."""
        return [note for note in self.notes if note != NEVER_PAYS]


def check_objective(model: AgeReplacement, objective: Objective) -> None:
    if objective.horizon is not None:
        raise ValueError("horizon does not apply to AgeReplacement; it has a long-run and a discounted cost")


def solve(model: AgeReplacement, request: Request) -> AgeSolution:
    request.require_method(model, "renewal_reward")
    discount = request.objective.discount
    ages = _candidates(model, discount)
    costs = model.cost_at(ages, discount)
    run_to_failure = float(costs[-1])
    pays = costs.min() < run_to_failure * (1 - 1e-12)
    age = float(ages[costs.argmin()]) if pays else np.inf

    # On its own, so that the error is that of this age.
    rate = discount_rate(discount)
    life = model.life(np.array([age]), rate)
    bounds, cause = bounds_of(model, float(model.cost_of(life, rate)[0]), life, rate)
    notes = bounds.notes("the optimum", cause)
    return AgeSolution(
        model=model,
        **bounds._asdict(),
        method="renewal_reward",
        age=age,
        run_to_failure=run_to_failure,
        policy=at_age(model, age),
        history=(Iteration(bounds.lower, bounds.upper, bounds.cost),),
        notes=notes if pays else (NEVER_PAYS, *notes),
    )


def _candidates(model: AgeReplacement, discount: float | None) -> np.ndarray:
    """Return ages among which the best one lies. The last is infinite."""
    lifetime = model.lifetime
    if not model.continuous:
        return model.menu
    if lifetime.is_discrete:  # between two atoms, waiting is free
        atoms = lifetime.atoms(lifetime.mean * 1e6)
        return np.append(atoms[atoms > 0], np.inf)

    ages = ages_at_every_scale(model)
    dips = _lowest_dips(model.cost_at(ages, discount))
    low = ages[np.maximum(dips - 1, 0)]
    high = ages[np.minimum(dips + 1, len(ages) - 1)]
    return np.concatenate([ages[dips], _closed_in_on(model, discount, low, high), [np.inf]])


def ages_at_every_scale(model: AgeReplacement) -> np.ndarray:
    lifetime = model.lifetime
    tails = np.geomspace(1e-15, 1e-2, 60)
    with np.errstate(all="ignore"):
        in_body = lifetime.quantiles(QUANTILES)
        in_tails = lifetime.distribution.isf(np.append(tails, 1 - tails))
    by_scale = lifetime.mean * np.geomspace(EARLIEST, model.latest_age, 200)
    ages = np.concatenate([in_body, in_tails, [lifetime.lowest], by_scale])
    return np.unique(ages[(ages > 0) & (ages < np.inf)])


def _lowest_dips(costs: np.ndarray) -> np.ndarray:
    """Return the places of the lowest local minima."""
    padded = np.pad(costs, 1, constant_values=np.inf)
    dips = np.flatnonzero((costs < padded[:-2]) & (costs <= padded[2:]))
    return dips[np.argsort(costs[dips])[:DIPS]]


def _closed_in_on(model: AgeReplacement, discount: float | None, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the best age in each range, on ever finer grids.

    One integration serves a whole grid, unlike a scalar search.
    """
    ranges = np.arange(len(low))
    for _ in range(REFINEMENTS):
        grid = np.linspace(low, high, POINTS, axis=1)
        best = model.cost_at(grid, discount).argmin(axis=1)
        low = grid[ranges, np.maximum(best - 1, 0)]
        high = grid[ranges, np.minimum(best + 1, POINTS - 1)]
    return grid[ranges, best]


def bounds_of(model: AgeReplacement, cost: float, life: Life, rate: float) -> tuple[VerifiedBounds, str]:
    """Return the bounds on a cost that is made of such lives, and the cause of their being open, in case they are."""
    per_life = life.length * (rate or 1)  # what a life's cost is divided by
    rounding = 2e-12 * cost + float((8 * EPSILON * model.cm_cost / per_life).max())
    from_lengths = cost * life.length_error / life.length
    from_probabilities = model.prices.max() * life.probability_error / per_life
    integration = float((from_lengths + from_probabilities).max())
    error = rounding + integration
    if model.cm_cost == 0 and not life.planned.any():  # nothing is ever paid
        error = 0.0
    cause = INEXACT_INTEGRALS if integration > rounding else CANCELLING
    return verified_bounds(cost, cost - error, cost + error, cost), cause


# The exact cost of any policy. It may choose by how the last life ended, which makes a chain of three states.


LATER = [PLANNED, FAILED]  # the states that recur


def score(model: AgeReplacement, actor: Actor, objective: Objective) -> Score:
    rate = discount_rate(objective.discount)
    life = _life_by_state(model, actor, rate)
    if rate:
        return _discounted(model, life, rate)
    return _long_run(model, life)


def _life_by_state(model: AgeReplacement, actor: Actor, rate: float) -> Life:
    answer = actor.ask(OBSERVATIONS.copy())
    if model.continuous:
        return model.life(model.encode_actions(answer), rate)
    probabilities = actor.probabilities(answer)
    return Life(*(probabilities @ by_age for by_age in model.life(model.menu, rate)))


def _discounted(model: AgeReplacement, life: Life, rate: float) -> Score:
    """Solve the two equations for the values by Cramer's rule, so that nothing cancels as the discount nears 1."""
    lost_after_planned, lost_after_failed = rate * life.length[LATER]
    to_failed = life.failed[PLANNED]
    to_planned = life.planned[FAILED]
    cross_terms = lost_after_planned * to_planned + lost_after_failed * to_failed
    determinant = lost_after_planned * lost_after_failed + cross_terms
    value_of_planned = (model.pm_cost * (lost_after_failed + to_planned) + to_failed * model.cm_cost) / determinant
    value_of_failed = (model.cm_cost * (lost_after_planned + to_failed) + to_planned * model.pm_cost) / determinant

    cost = float(life.planned[FIRST] * value_of_planned + life.failed[FIRST] * value_of_failed)
    later_lives = Life(*(by_state[LATER] for by_state in life))
    return score_from_bounds(*bounds_of(model, cost, later_lives, rate))


def _long_run(model: AgeReplacement, life: Life) -> Score:
    # Each of the two states is visited in proportion to the probability of changing to it from the other.
    visits = np.array([life.planned[FAILED], life.failed[PLANNED]])
    if not visits.any():  # the first ending repeats for ever
        visits = np.array([life.planned[FIRST], life.failed[FIRST]]) / life.length[LATER]
    time = visits @ life.length[LATER]
    planned_cost, failure_cost = (visits * model.prices[LATER] / time).tolist()

    mean_life = Life(*(np.array([visits @ by_state[LATER] / visits.sum()]) for by_state in life))
    bounds, cause = bounds_of(model, planned_cost + failure_cost, mean_life, rate=0.0)
    components = {"planned": planned_cost, "failure": failure_cost}
    return score_from_bounds(bounds, cause, failure_rate=float(visits[1] / time), components=components)


def control_variate(model: AgeReplacement, objective: Objective, best: Solution) -> ControlVariate:
    """Charge a life for the replacement that ends it, so that every life begins with the same value."""
    rate = discount_rate(objective.discount)
    value = best.cost if rate else 0.0

    def expect(steps: Steps) -> Expected:
        life = model.life(steps.actions, rate)
        cost = life.planned * (model.pm_cost + value) + life.failed * (model.cm_cost + value) - value
        error = (1e-12 + life.probability_error) * (model.prices.max() + value)
        if not rate:
            error = error + best.cost * life.length_error
        return Expected(cost, life.length, error)

    return ControlVariate(expect, start=value)
