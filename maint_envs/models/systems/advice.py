"""Which components of a system to repair today. For each, the next best plan is the best that treats it otherwise."""

from typing import cast

import numpy as np

from maint_envs.core.advice import ASSET, CONDITION, ActionCosts, SolveLater, Today, require_own_period
from maint_envs.core.solution import Objective
from maint_envs.models.systems.components import VERBS
from maint_envs.models.systems.exact import SystemSolution
from maint_envs.models.systems.model import SeenSystem
from maint_envs.models.systems.relaxation import FleetSolution
from maint_envs.models.systems.state_space import plans_within

COMPONENT = "component"
BY_INDEX = (
    "this fleet is too large to solve exactly, so the list is that of the index policy, and the extra costs are "
    "estimates from each machine alone"
)


def work_list(model: SeenSystem, objective: Objective, today: Today, solve: SolveLater) -> ActionCosts:
    """Price the actions. A system of one component stands for as many like ones as the table has rows."""
    require_own_period(today, model.name)
    is_single = len(model.units) == 1 and not model.units[0].name
    units = np.zeros(len(today), int) if is_single else _units_of_rows(model, today)
    conditions = today.conditions([model.units[unit].scale for unit in units])

    best = solve()
    if is_single:
        by_condition = [
            _exact(model, objective, cast(SystemSolution, best), np.array([k])) for k in range(model.sizes[0])
        ]
        entries, extra_cost = np.array(by_condition)[conditions, :, 0].T
    else:
        state = conditions[np.argsort(units)]
        if isinstance(best, FleetSolution):
            entries, extra_cost = _by_index(model, best, state)
        else:
            entries, extra_cost = _exact(model, objective, cast(SystemSolution, best), state)
        entries = entries[units]
        extra_cost = extra_cost[units]

    as_read = {title: today.texts(title) for title in (COMPONENT, CONDITION) if today.has(title)}
    return ActionCosts(
        names=VERBS[:2],
        chosen=entries.astype(int),
        is_allowed=np.ones((len(today), 2), bool),
        extra=np.where(entries[:, None] == np.arange(2), 0, extra_cost[:, None]),
        is_due=entries > 0,
        as_read={**as_read},
        failure_probability=np.array(
            [model.units[unit].worn(False)[k, -1] for unit, k in zip(units, conditions, strict=True)]
        ),
        cost_of_waiting=extra_cost * (entries > 0),
        notes=(BY_INDEX,) if isinstance(best, FleetSolution) else best.notes,
    )


def _units_of_rows(model: SeenSystem, today: Today) -> np.ndarray:
    if len(model.components) == 1 and not model.components[0].name and len(today) == len(model.units):
        return np.arange(len(today))  # all are alike, so any names serve
    shared_names = [unit.name or str(number) for number, unit in enumerate(model.units, 1)]
    return today.components(COMPONENT if today.has(COMPONENT) else ASSET, model.unit_names, shared_names)


def _exact(
    model: SeenSystem, objective: Objective, best: SystemSolution, state: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return, by unit, the optimal entry and the extra cost of the other one."""
    space = best._space(objective.discount)
    after_wear = space.after_wear(best._values)
    number = space.states(state[None])

    def costs_of(plans: np.ndarray) -> np.ndarray:
        leads_to, prices = space.repairs(np.repeat(number, len(plans)), plans)
        return prices + leads_to @ after_wear

    sizes = space.group_sizes(number)[0]
    least_with_one = np.full(len(sizes), np.inf)
    least_without_one = np.full(len(sizes), np.inf)
    for plans in plans_within(np.minimum(sizes, np.maximum(space.most_useful_repairs, 1)), model.most_repairs):
        costs = costs_of(plans)[:, None]
        least_with_one = np.minimum(least_with_one, np.where(plans > 0, costs, np.inf).min(axis=0))
        least_without_one = np.minimum(least_without_one, np.where(plans < sizes, costs, np.inf).min(axis=0))

    chosen = model.entries(best.policy(model.present(model.box_observations(state[None]))))
    groups = space.groups(state[None])[0]
    least_if_otherwise = np.where(chosen[0], least_without_one[groups], least_with_one[groups])
    extra_cost = least_if_otherwise - costs_of(space.plans(state[None], chosen))
    return chosen[0], np.maximum(extra_cost, 0)  # equally good plans may differ by rounding


def _by_index(model: SeenSystem, best: FleetSolution, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Estimate the extra costs.

    A freed crew goes to the machine that gains most, and a needed one leaves the one gaining least.
    """
    entries = model.entries(best.policy(model.present(model.box_observations(state[None]))))[0]
    gains = best.gains[np.arange(len(state)), state]
    is_repaired = entries > 0
    first_waiting = gains.max(where=~is_repaired, initial=0)
    last_served = gains[is_repaired].min() if is_repaired.sum() == model.most_repairs else 0.0
    return entries, np.where(is_repaired, gains - first_waiting, last_served - gains)
