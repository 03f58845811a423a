"""The best age, from the renewal-reward formula."""

from dataclasses import dataclass

import numpy as np

from maint_envs.core.request import Objective, Request
from maint_envs.core.solution import Solution
from maint_envs.families.lifetime.model import EARLIEST, AgeReplacement, Life, discount_rate
from maint_envs.families.lifetime.rules import at_age
from maint_envs.numerics.bounds import EPSILON, Iteration, VerifiedBounds, verified_bounds

QUANTILES = 512
DIPS = 3
POINTS = 101
REFINEMENTS = 5
NEVER_PAYS = "early replacement never pays: run each unit until it fails"
INEXACT_INTEGRALS = "the lifetime's distribution could not be integrated more precisely"
CANCELLING = "a failure costs so much more that the rounding of its small probability shows"


@dataclass(frozen=True, kw_only=True, eq=False)
class AgeSolution(Solution):
    """`age` is infinite where early replacement never pays. `run_to_failure` is the cost of never replacing early."""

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
    """Ages among which the best one lies. The last is infinite."""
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
    """The places of the lowest local minima."""
    padded = np.pad(costs, 1, constant_values=np.inf)
    dips = np.flatnonzero((costs < padded[:-2]) & (costs <= padded[2:]))
    return dips[np.argsort(costs[dips])[:DIPS]]


def _closed_in_on(model: AgeReplacement, discount: float | None, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The best age in each range, on ever finer grids. One integration serves a whole grid, unlike a scalar search."""
    ranges = np.arange(len(low))
    for _ in range(REFINEMENTS):
        grid = np.linspace(low, high, POINTS, axis=1)
        best = model.cost_at(grid, discount).argmin(axis=1)
        low = grid[ranges, np.maximum(best - 1, 0)]
        high = grid[ranges, np.minimum(best + 1, POINTS - 1)]
    return grid[ranges, best]


def bounds_of(model: AgeReplacement, cost: float, life: Life, rate: float) -> tuple[VerifiedBounds, str]:
    """For a cost that is made of such lives, and the cause of the bounds' being open, in case they are."""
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
