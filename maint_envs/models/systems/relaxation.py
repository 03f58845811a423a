"""A fleet: Whittle's lower bound, and an index policy.

If the limit on crews need only hold on average, a price for each repair makes every machine a small problem of its
own. For any price and any values h of those, the least residuals, summed and less price * crews, bound the optimum
from below. The index policy repairs the machines that gain most from it under such values.

    optimum >= sum over machines of min over s, a of (c(s, a) + price * a + P h(s) - h(s)) - price * crews
"""

from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.bounds import Iteration
from maint_envs.core.compiling import compiled, index
from maint_envs.core.simulation_support import ControlVariate, Expected, Steps
from maint_envs.core.solution import OWN, Request, Solution, bracket_width
from maint_envs.core.types import Parameters, Policy
from maint_envs.mdp.simulation.estimates import simulate_policy
from maint_envs.mdp.simulation.intervals import Estimate
from maint_envs.mdp.simulation.plan import Simulation
from maint_envs.models.systems.components import LEAVE, REPAIR
from maint_envs.models.systems.model import SeenSystem
from maint_envs.models.systems.sampler import keep_within_crews

# The solution of a system that is too hard to solve exactly: a proven lower bound, and a policy's simulated cost.


def bracket_fields(lower: float, estimate: Estimate, earlier: tuple[Iteration, ...] = ()) -> Parameters:
    """Return the fields of the `Solution`. Its history starts with the `earlier` bounds."""
    cost = max(estimate.cost, lower)
    upper = max(estimate.high, cost)
    note = (
        f"the optimum is bracketed to {bracket_width(lower, upper)}: its lower bound is proven, and its upper bound "
        "is an estimate, the end of the 99% confidence interval of the solver's own policy"
    )
    on_simulation = tuple(
        "the optimum's upper bound comes from a simulation, in which " + each.replace("raise steps", "raise effort")
        for each in estimate.notes
    )
    return {
        "cost": cost,
        "lower": lower,
        "upper": upper,
        "exact": False,
        "notes": (note, *on_simulation),
        "history": (*earlier, Iteration(lower, upper, cost)),
    }


# The relaxation


LEAK = 1e-13  # to the new condition, so that every policy of a machine has one gain
PRICE_FACTORS = (1.0, 0.5, 2.0)
MACHINE_STEPS = 40_000_000
HALVINGS = 45


@dataclass(frozen=True, kw_only=True, eq=False)
class FleetSolution(Solution):
    price: float
    """Of a crew for a period, at which the bound is highest."""
    gains: np.ndarray = field(repr=False)
    """[machine, condition]: what the index policy takes a repair to save."""


class Relaxed(NamedTuple):
    """The fleet when each machine acts alone, and pays a price for each repair."""

    bound: float
    repair_rate: float
    """Repairs per period, in the whole fleet."""
    values: np.ndarray
    """[machine, condition]: the relative values."""
    gains: np.ndarray
    """[machine, condition]: what a repair saves, before the price."""


def solve_relaxed(model: SeenSystem, request: Request) -> FleetSolution:
    price = best_price(model)
    relaxation = relaxed(model, price)
    steps = int(request.effort * min(MACHINE_STEPS / len(model.units), 500_000))
    simulation = Simulation(
        model=model,
        objective=OWN,
        control_variate=relaxed_control_variate(model, relaxation.values),
        steps=max(steps, 32_768),
    )

    # Queues for the crews make them costlier than the relaxation finds, so the index is tuned, on other random numbers.
    trial_run = replace(simulation, steps=max(steps // 4, 16_384), with_scouts=False)
    costs = {}
    for trial_price in _trial_prices(model, price):
        costs[trial_price] = simulate_policy(trial_run, index_policy(model, trial_price), seed=1).cost
        request.progress(relaxation.bound, min(costs.values()))
    gains = relaxed(model, min(costs, key=costs.__getitem__)).gains
    policy = partial(by_index, model, gains)

    lower = relaxation.bound if model.has_rewards else max(relaxation.bound, 0.0)
    fields = bracket_fields(lower, simulate_policy(simulation, policy, seed=2))
    return FleetSolution(model=model, method="relaxation", policy=policy, price=price, gains=gains, **fields)


def _trial_prices(model: SeenSystem, price: float) -> list[float]:
    if price > 0:
        return [factor * price for factor in PRICE_FACTORS]
    mean_price = float(model.tables.prices.mean())
    return list(dict.fromkeys([*(factor * mean_price for factor in PRICE_FACTORS), 0.0]))


def relaxed(model: SeenSystem, price: float) -> Relaxed:
    """Run policy iteration on one machine of each kind, for all kinds at once."""
    counts = [component.count for component in model.components]
    one_of_each = np.cumsum([0, *counts[:-1]])
    sizes = model.sizes[one_of_each, None]
    moves = model.tables.moves[one_of_each]
    costs = model.tables.running[one_of_each, None] + model.tables.prices[one_of_each]
    costs[:, REPAIR] += price
    most_conditions = moves.shape[-1]
    kinds, conditions = np.indices((len(counts), most_conditions))
    exists = conditions < sizes

    actions = np.where(conditions == sizes - 1, REPAIR, LEAVE)
    for _ in range(10 * most_conditions):
        chosen = (kinds, actions, conditions)
        values, repair_rates = _values_and_repair_rates(moves[chosen], costs[chosen], actions)
        values *= exists
        q_values = costs + (moves @ values[:, None, :, None])[..., 0]
        other = (kinds, 1 - actions, conditions)
        improves = exists & (q_values[other] < q_values[chosen] - 1e-12 * np.abs(q_values).max(axis=1))
        if not improves.any():
            break
        actions = np.where(improves, 1 - actions, actions)

    least_residuals = (q_values.min(axis=1) - values).min(axis=1, where=exists, initial=np.inf)
    rounding = 1e-14 * most_conditions * np.abs(values).max(axis=1)
    gains = q_values[:, LEAVE] - q_values[:, REPAIR] + price
    return Relaxed(
        bound=float((least_residuals - rounding) @ counts - price * model.most_repairs),
        repair_rate=float(repair_rates @ counts),
        values=np.repeat(values, counts, axis=0),
        gains=np.repeat(gains, counts, axis=0),
    )


def _values_and_repair_rates(moves: np.ndarray, costs: np.ndarray, actions: np.ndarray) -> tuple[np.ndarray, ...]:
    """Solve g + h = c + P h for each kind. With 1 for each repair in place of c, the gain g is the rate of repairs."""
    system = np.eye(moves.shape[-1]) - (1 - LEAK) * moves
    system[..., 0] = 1  # h(0) = 0, so its column carries the gain
    unknowns = np.linalg.solve(system, np.stack([costs, actions], axis=-1))
    values = unknowns[..., 0]
    values[:, 0] = 0
    return values, unknowns[:, 0, 1]


@lru_cache(maxsize=16)
def best_price(model: SeenSystem) -> float:
    """Return the price at which the machines want as many repairs as there are crews, which gives the highest bound.

    The rate of repairs is a step function of the price. This finds the side of the step on which the crews suffice,
    which SciPy's root finders do not promise.
    """

    def crews_suffice(price: float) -> bool:
        return relaxed(model, price).repair_rate <= model.most_repairs

    if crews_suffice(0.0):
        return 0.0
    low = 0.0
    high = float(np.abs(model.tables.running).max() + model.tables.prices.max()) or 1.0
    while not crews_suffice(high):
        low = high
        high *= 4
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        if crews_suffice(middle):
            high = middle
        else:
            low = middle
    return high


def index_policy(model: SeenSystem, price: float) -> Policy:
    return partial(by_index, model, relaxed(model, price).gains)


def by_index(model: SeenSystem, gains: np.ndarray, observations: ArrayLike) -> np.ndarray:
    """Repair the machines that gain most, as far as they gain anything."""
    conditions = model.observed_coordinates(observations)
    entries = _largest_gains(gains, conditions.reshape(-1, len(gains)), model.most_repairs)
    return model.actions_for(entries.reshape(conditions.shape))


@compiled
def _largest_gains(gains: np.ndarray, conditions: np.ndarray, crews: int) -> np.ndarray:
    """Return [row, machine]: 1 for those to repair."""
    entries = np.empty(conditions.shape, np.int64)
    gain = np.empty(len(gains))
    waiting = np.empty(len(gains), np.uint32)
    for row in range(len(conditions)):
        for machine in range(len(gains)):
            gain[machine] = gains[machine, index(conditions[row, machine])]
            entries[row, machine] = gain[machine] > 0
        keep_within_crews(entries[row], gain, crews, waiting)
    return entries


def relaxed_control_variate(model: SeenSystem, values: np.ndarray) -> ControlVariate:
    """Take the value of the fleet as the sum of the machines' values."""
    running, prices, _, moves = model.tables
    terms = (running - values)[:, None] + prices + (moves @ values[:, None, :, None])[..., 0]
    error = 1e-14 * float(np.abs(values).max(axis=1).sum())

    def expect(steps: Steps) -> Expected:
        asked = model.taken(steps).astype(np.int8)
        return Expected(_summed_terms(terms, steps.states, asked, model.sizes, model.most_repairs), 1.0, error)

    return ControlVariate(expect)


@compiled
def _summed_terms(
    terms: np.ndarray, states: np.ndarray, asked: np.ndarray, sizes: np.ndarray, crews: int
) -> np.ndarray:
    """Return, by step, the sum of terms[machine, entry carried out, condition].

    `asked` is cut down to the crews in place.
    """
    machines = len(sizes)
    sums = np.zeros(len(states))
    worn = np.empty(machines)
    waiting = np.empty(machines, np.uint32)
    for step in range(len(states)):
        for machine in range(machines):
            worn[machine] = states[step, 1 + machine] / (sizes[machine] - 1)
        keep_within_crews(asked[step], worn, crews, waiting)
        for machine in range(machines):
            sums[step] += terms[machine, index(asked[step, machine]), index(states[step, 1 + machine])]
    return sums
