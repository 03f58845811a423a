"""The values that take the noise out of a simulation: the optimal ones, or those behind the lower bound."""

from typing import cast

import numpy as np

from maint_envs.core.control_variate import ControlVariate, Expected, Steps
from maint_envs.core.request import Objective
from maint_envs.core.solution import Solution
from maint_envs.families.systems.afterstates import AfterWear, afterstate_count, repairs, state_costs
from maint_envs.families.systems.belief_points import BracketSolution
from maint_envs.families.systems.exact import backup_for
from maint_envs.families.systems.iteration import SystemOperator
from maint_envs.families.systems.model import InspectedSystem, SeenSystem
from maint_envs.families.systems.relaxation import FleetSolution, relaxed, relaxed_control_variate
from maint_envs.finite.iteration import values_by_step

MAX_KEPT_VALUES = 50_000_000


def when_seen(model: SeenSystem, objective: Objective, best: Solution) -> ControlVariate | None:
    if isinstance(best, FleetSolution):
        return relaxed_control_variate(model, relaxed(model, best.price).values)
    if afterstate_count(model) * (objective.horizon or 1) > MAX_KEPT_VALUES:
        return None

    values = _values_by_step(model, objective, best)
    wear = AfterWear(model, objective.discount)
    after_wear = np.array([wear(row) for row in values])
    costs = state_costs(wear.backup)
    error = 1e-13 * float(np.abs(values).max())

    def expect(steps: Steps) -> Expected:
        conditions = steps.states[:, 1 : 1 + len(model.units)].astype(np.intp)
        states = conditions @ wear.backup.strides
        leads_to, prices = repairs(model, conditions, model.taken(steps))
        if objective.horizon is None:
            step = np.zeros_like(steps.step_numbers)
            next_step = step
        else:
            step = steps.step_numbers
            next_step = step + 1
        by_outcome = after_wear[np.repeat(next_step, np.diff(leads_to.indptr)), leads_to.indices]
        expected_next_value = np.add.reduceat(leads_to.data * by_outcome, leads_to.indptr[:-1])
        return Expected(costs[states] + prices + expected_next_value - values[step, states], 1.0, error)

    return ControlVariate(expect, wear.backup.at_start(values[0]))


def _values_by_step(model: SeenSystem, objective: Objective, best: Solution) -> np.ndarray:
    """[step, state], with one row if there is no horizon."""
    if objective.horizon is None:
        return best.values[None]
    return values_by_step(SystemOperator(backup_for(model, objective.discount)), objective.horizon)


def when_hidden(model: InspectedSystem, objective: Objective, best: Solution) -> ControlVariate:
    return cast(BracketSolution, best).policy.control_variate(model)
