"""What the simulation of a system is given: its control variate and its extremes."""

from typing import cast

import numpy as np

from maint_envs.core.sampling import Sampler
from maint_envs.core.simulation_support import Acceleration, ControlVariate, Expected, Extremes, Steps
from maint_envs.core.solution import Objective, Solution
from maint_envs.mdp.iteration import values_by_step
from maint_envs.models.systems import sampler as kernel
from maint_envs.models.systems.belief_points import BracketSolution
from maint_envs.models.systems.bellman import SystemOperator
from maint_envs.models.systems.components import Component
from maint_envs.models.systems.exact import SystemSolution
from maint_envs.models.systems.model import InspectedSystem, SeenSystem
from maint_envs.models.systems.relaxation import FleetSolution, relaxed, relaxed_control_variate
from maint_envs.models.systems.system import System

# The values that take the noise out of a simulation: the optimal ones, or those behind the lower bound.


MAX_KEPT_VALUES = 50_000_000


def when_seen(model: SeenSystem, objective: Objective, best: Solution) -> ControlVariate | None:
    if isinstance(best, FleetSolution):
        return relaxed_control_variate(model, relaxed(model, best.price).values)
    assert isinstance(best, SystemSolution)
    space = best._space(objective.discount)
    if space.n_afterstates * (objective.horizon or 1) > MAX_KEPT_VALUES:
        return None

    if objective.horizon is None:
        values = best._values[None]
    else:
        values = values_by_step(SystemOperator(space.best_backup()), objective.horizon)
    after_wear = np.array([space.after_wear(row) for row in values])
    costs = space.backup.costs_by_state()
    error = 1e-13 * float(np.abs(values).max())

    def expect(steps: Steps) -> Expected:
        conditions = steps.states[:, 1 : 1 + len(model.units)].astype(np.intp)
        states = space.states(conditions)
        leads_to, prices = space.repairs(states, space.plans(conditions, model.taken(steps)))
        if objective.horizon is None:
            step = np.zeros_like(steps.step_numbers)
            next_step = step
        else:
            step = steps.step_numbers
            next_step = step + 1
        by_outcome = after_wear[np.repeat(next_step, np.diff(leads_to.indptr)), leads_to.indices]
        expected_next_value = np.add.reduceat(leads_to.data * by_outcome, leads_to.indptr[:-1])
        return Expected(costs[states] + prices + expected_next_value - values[step, states], 1.0, error)

    return ControlVariate(expect, space.backup.at_start(values[0]))


def when_hidden(model: InspectedSystem, objective: Objective, best: Solution) -> ControlVariate:
    return cast(BracketSolution, best).control_variate(model)


# The slowest, rarest and costliest events of a system.


RARE = 1e-3
MOST_WORN_TOGETHER = 32  # a larger system is never all worn at once, and would take too long to recover from it


def extremes(model: System, sampler: Sampler, rare_probability: float) -> Extremes:
    running, prices, _, moves = model.tables
    shared_costs = model.terms[kernel.DOWNTIME] + model.terms[kernel.SETUP]
    return Extremes(
        accelerations=[Acceleration(model.sampler_with(each)) for each in _accelerated_moves(moves)],
        slow_moves=_slow_moves(model),
        min_step_cost=float(running.min(axis=1).sum()),
        max_step_cost=float((running[:, None] + prices).max(axis=(1, 2)).sum() + shared_costs),
        longest_step=1.0,
    )


def _accelerated_moves(moves: np.ndarray) -> list[np.ndarray]:
    """Return moves as [unit, action, condition, next condition] that add a few events to a period at any size."""
    units = len(moves)
    possible = moves > 0
    accelerated = [_mixed(moves, possible, min(0.8, 3 / units))]

    is_rare = possible & (moves < RARE)
    units_with_rare_moves = np.count_nonzero(is_rare.any(axis=(1, 2, 3)))
    if units_with_rare_moves:
        accelerated.append(_mixed(moves, is_rare, min(0.1, 1 / units_with_rare_moves)))

    if units <= MOST_WORN_TOGETHER:
        is_worst = possible & (possible[..., ::-1].cumsum(axis=-1)[..., ::-1] == 1)
        accelerated.append(_mixed(moves, is_worst, 0.95))
    return accelerated


def _mixed(moves: np.ndarray, favoured: np.ndarray, share: float) -> np.ndarray:
    """Give the favoured moves of each row that has any that share of the probability, in equal parts."""
    count = favoured.sum(axis=-1, keepdims=True)
    return np.where(count > 0, (1 - share) * moves + share * favoured / np.maximum(count, 1), moves)


def _slow_moves(model: System) -> list[tuple[str, float]]:
    moves = []
    first_unit = 0
    for component in model.components:
        name = model.unit_names[first_unit]
        first_unit += component.count
        moves.append((f"wearing out {name}", _life(component)))
        if component.repair_success > 0:
            moves.append((f"repairing {name}", 1 / component.repair_success))
    return moves


def _life(component: Component) -> float:
    """Return about the most periods that it can take to wear out: the mean stay in each working condition, summed."""
    leaving = 1 - component.wear.diagonal()
    return float((1 / leaving[leaving > 0]).sum())
