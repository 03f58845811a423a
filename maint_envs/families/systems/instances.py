"""Random systems, with costs in terms of one repair."""

import numpy as np

from maint_envs.families.systems.model import ComponentSystem, Fleet, InspectedSystem
from maint_envs.families.systems.relaxation import relaxed
from maint_envs.parameters.random_parameters import ParameterSampler, rounded
from maint_envs.types import Parameters


def draw_seen(model_class: type[ComponentSystem], draws: ParameterSampler) -> ComponentSystem | None:
    count = draws.integer(2, 7)
    life = draws.log_uniform(10, 300)
    cost_unit = draws.cost_unit()
    components = [_component(draws, draws.integer(2, 4), life, cost_unit) for _ in range(count)]
    crews = draws.integer(1, count)
    model = model_class(components=components, crews=crews, **_shared_costs(draws, count, cost_unit))
    return model if _repairs_early(model) else None


def draw_fleet(model_class: type[Fleet], draws: ParameterSampler) -> Fleet | None:
    kinds = draws.integer(2, 8)
    of_each_kind = draws.integer(10, 40)
    working_conditions = draws.integer(2, 6)
    life = draws.log_uniform(15, 100)
    cost_unit = draws.cost_unit()
    components = [
        _component(draws, working_conditions, life, cost_unit) | {"count": of_each_kind} for _ in range(kinds)
    ]
    failure_rate = kinds * of_each_kind / life
    model = model_class(components=components, crews=1 + int(failure_rate * draws.uniform(1.5, 3)))
    return model if _repairs_early(model) else None


def draw_hidden(model_class: type[InspectedSystem], draws: ParameterSampler) -> InspectedSystem | None:
    count = draws.integer(2, 4)
    life = draws.log_uniform(6, 30)
    cost_unit = draws.cost_unit()
    components = [_component(draws, 2, life, cost_unit) for _ in range(count)]
    if not _repairs_early(ComponentSystem(components=components)):
        return None
    for component in components:
        wrong = round(draws.uniform(0.01, 0.12), 3)
        readings = [[1 - wrong, wrong, 0], [wrong, 1 - 2 * wrong, wrong], [0, wrong, 1 - wrong]]
        component["readings"] = np.round(readings, 3)
        component["inspection_cost"] = rounded(component["pm_cost"] * draws.log_uniform(0.02, 0.2))
    discount = round(draws.uniform(0.85, 0.95), 2)
    return model_class(components=components, discount=discount, **_shared_costs(draws, count, cost_unit))


def _component(draws: ParameterSampler, working_conditions: int, life: float, cost_unit: float) -> Parameters:
    price = cost_unit * draws.log_uniform(0.5, 2)
    running = price / life * np.append(draws.rising(working_conditions, 5) - 1, draws.log_uniform(10, 50))
    return {
        "wear": draws.wear(working_conditions, life * draws.log_uniform(0.7, 1.4)),
        "pm_cost": rounded(price),
        "cm_cost": rounded(price * draws.log_uniform(2, 10)),
        "running_cost": rounded(running),
    }


def _shared_costs(draws: ParameterSampler, count: int, cost_unit: float) -> Parameters:
    return {
        "required": count + 1 - draws.integer(1, min(count, 3)),
        "downtime_cost": rounded(cost_unit * draws.log_uniform(2, 50)),
        "setup_cost": rounded(cost_unit * draws.log_uniform(0.05, 2)),
    }


def _repairs_early(model: ComponentSystem | Fleet) -> bool:
    """Whether most components, each on its own, are best repaired before they fail."""
    last_working = model.sizes - 2
    gains = relaxed(model, 0.0).gains[np.arange(len(model.sizes)), last_working]
    return bool((gains > 1e-6 * np.abs(gains).max()).mean() > 0.5)
