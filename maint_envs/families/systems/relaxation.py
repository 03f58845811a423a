"""A fleet: Whittle's lower bound, and an index policy.

If the limit on crews need only hold on average, a price for each repair makes every machine a small problem of its
own. For any price and any values h of those, the least residuals, summed and less price * crews, bound the optimum
from below. The index policy repairs the machines that gain most from it under such values.
"""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.estimates import simulated
from maint_envs.core.family import OWN, Request
from maint_envs.core.guide import Expected, Guide, Steps
from maint_envs.core.solution import Iteration, Solution
from maint_envs.core.types import Parameters, Policy
from maint_envs.families.systems.components import LEAVE, REPAIR
from maint_envs.families.systems.model import SeenSystem

LEAK = 1e-13  # to the new condition, so that every policy of a machine has one gain
PRICE_FACTORS = (1.0, 0.5, 2.0)
MACHINE_STEPS = 40_000_000


class Relaxed(NamedTuple):
    bound: float
    repair_rate: float
    values: np.ndarray
    gains: np.ndarray
    """[machine, condition]: what a repair saves, before the price."""


def relaxed(model: SeenSystem, price: float) -> Relaxed:
    running, prices, _, moves = model.tables
    firsts, counts = (
        np.cumsum([0, *(each.count for each in model.components)])[:-1],
        [each.count for each in model.components],
    )
    real, moves = np.arange(moves.shape[-1]) < model.sizes[firsts, None], moves[firsts]
    costs, machines, conditions = running[firsts, None] + prices[firsts], *np.indices(real.shape)
    costs = costs + price * np.array([0, 1])[:, None]
    chosen = (conditions == model.sizes[firsts, None] - 1).astype(int)
    for _ in range(10 * real.shape[1]):
        system = np.eye(real.shape[1]) - (1 - LEAK) * moves[machines, chosen, conditions]
        system[..., 0] = 1  # h(0) = 0, so its column carries the gain
        values, rates = np.moveaxis(
            np.linalg.solve(system, np.stack([costs[machines, chosen, conditions], chosen], -1)), -1, 0
        )
        values[:, 0] = 0
        values *= real
        worth = costs + (moves @ values[:, None, :, None])[..., 0]
        switch = real & (
            worth[machines, 1 - chosen, conditions]
            < worth[machines, chosen, conditions] - 1e-12 * np.abs(worth).max(axis=1)
        )
        if not switch.any():
            break
        chosen ^= switch
    least = (worth.min(axis=1) - values).min(axis=1, where=real, initial=np.inf) - 1e-14 * real.shape[1] * np.abs(
        values
    ).max(axis=1)
    gains = worth[:, LEAVE] - worth[:, REPAIR] + price
    bound = float(least @ counts - price * model.most_repairs)
    return Relaxed(bound, float(rates[:, 0] @ counts), *(np.repeat(each, counts, axis=0) for each in (values, gains)))


@lru_cache(maxsize=16)
def best_price(model: SeenSystem) -> float:
    """That at which the machines want as many repairs as there are crews; it gives the highest bound."""
    low, high = 0.0, float(np.abs(model.tables[0]).max() + model.tables[1].max()) or 1.0
    if relaxed(model, 0.0).repair_rate <= model.most_repairs:
        return 0.0
    while relaxed(model, high).repair_rate > model.most_repairs:
        low, high = high, 4 * high
    for _ in range(45):
        middle = (low + high) / 2
        low, high = (middle, high) if relaxed(model, middle).repair_rate > model.most_repairs else (low, middle)
    return high


def by_index(model: SeenSystem, gains: np.ndarray, observations: ArrayLike) -> np.ndarray:
    gain = gains[np.arange(len(gains)), model.observed_coordinates(observations)]
    return model.actions_for(model.kept(gain > 0, gain))


def index_policy(model: SeenSystem, price: float) -> Policy:
    return partial(by_index, model, relaxed(model, price).gains)


def relaxed_guide(model: SeenSystem, values: np.ndarray) -> Guide:
    running, prices, _, moves = model.tables
    worth = (running - values)[:, None] + prices + (moves @ values[:, None, :, None])[..., 0]
    first, error = np.arange(len(values)) * worth[0].size, 1e-14 * float(np.abs(values).max(axis=1).sum())

    def expect(steps: Steps) -> Expected:
        conditions = steps.states[:, 1 : 1 + len(values)].astype(np.intp)
        done = model.kept(model.taken(steps), conditions / (model.sizes - 1))
        return Expected(worth.take(first + done * worth.shape[2] + conditions).sum(axis=1), 1.0, error)

    return Guide(expect)


@dataclass(frozen=True, kw_only=True, eq=False)
class FleetSolution(Solution):
    price: float
    """Of a crew for a period, at which the bound is highest."""


def solve_relaxed(model: SeenSystem, request: Request) -> FleetSolution:
    price, steps = best_price(model), int(request.effort * min(MACHINE_STEPS / len(model.units), 500_000))
    lower, _, values, _ = relaxed(model, price)
    guide, costs = relaxed_guide(model, values), {}
    # Queues for the crews make them dearer than the relaxation finds, so the index is tuned, on other random numbers.
    for trial in dict.fromkeys(
        factor * (price or float(model.tables[1].mean())) for factor in (*PRICE_FACTORS, *[0.0] * (price == 0))
    ):
        costs[trial] = simulated(model, index_policy(model, trial), OWN, guide, max(steps // 4, 16_384), seed=1).cost
        request.progress(lower, min(costs.values()))
    policy = index_policy(model, min(costs, key=costs.__getitem__))
    cost, error, notes = simulated(model, policy, OWN, guide, max(steps, 32_768), seed=2)
    return FleetSolution(
        model=model, method="relaxation", policy=policy, price=price, **bracket(lower, cost, error, notes)
    )


def bracket(lower: float, cost: float, error: float, cautions: tuple[str, ...]) -> Parameters:
    """A solution's fields, from a proven bound and a policy's simulated cost."""
    cost = max(cost, lower)
    width = f"{(cost + error - lower) / abs(lower):.2%}" if lower else f"{cost + error:.3g}"
    note = (
        f"the optimum is bracketed to {width}: lower is proven; cost is this policy's by simulation, "
        "and upper holds with 99% confidence"
    )
    return {
        "cost": cost, "lower": lower, "upper": cost + error, "exact": False, "notes": (note, *cautions),
        "cautions": cautions, "history": (Iteration(lower, cost + error, cost),),
    }  # fmt: skip
