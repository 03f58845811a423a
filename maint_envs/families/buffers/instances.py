"""Random machines with buffers. Their costs are in terms of a period of running as new."""

import numpy as np

from maint_envs.families.buffers.model import BufferModel
from maint_envs.families.buffers.multi_buffer import MultiBufferModel
from maint_envs.finite.instances import is_worth_maintaining
from maint_envs.parameters.random_parameters import ParameterSampler, rounded, with_rest_on_diagonal
from maint_envs.types import Parameters

LARGEST_CAPACITY = {1: 60, 2: 20, 3: 8}  # by the number of buffers


def draw(kind: type[BufferModel], draws: ParameterSampler) -> BufferModel | None:
    """It draws the parameters of all the buffer models, and gives each kind those that it has."""
    has_several = issubclass(kind, MultiBufferModel)
    buffers = draws.one_of([2, 2, 3]) if has_several else 1
    working = draws.integer(3, 20)
    unit = draws.cost_unit()
    life = draws.log_uniform(2 * working, 1000)
    wear = draws.wear(working, life)

    capacity = np.array([draws.integer(3, LARGEST_CAPACITY[buffers]) for _ in range(buffers)])
    slower_rate = np.array([draws.integer(1, 2 if has_several else 5) for _ in range(buffers)])
    faster_rate = slower_rate + [draws.integer(1, 2 if has_several else 3) for _ in range(buffers)]
    supply = slower_rate if kind.unit_wears else faster_rate
    demand = faster_rate if kind.unit_wears else slower_rate
    running_cost = np.outer(unit * draws.log_uniforms(0.7, 1.4, buffers) / buffers, draws.rising(working, 10))

    pm_time = draws.log_uniform(1.2, 6)
    pm_cost = unit * draws.log_uniform(2, 30)
    cm_time = pm_time * draws.log_uniform(1.2, 5)
    downtime_cost = unit * draws.log_uniform(5, 100)

    parameters: Parameters = {
        "capacity": capacity,
        "supply_rate": supply,
        "demand_rate": demand,
        "running_cost": rounded(running_cost),
        "slow_running_cost": rounded(running_cost * draws.uniform(0.5, 1)),
        "holding_cost": rounded(unit * draws.log_uniforms(0.1, 3, buffers) / capacity / buffers),
        "overflow_cost": rounded(unit * draws.log_uniforms(0.2, 5, buffers) / supply / buffers),
    }
    if not has_several:
        parameters = {name: by_buffer[0].tolist() for name, by_buffer in parameters.items()}
    parameters |= {
        "wear": wear,
        "slow_wear": with_rest_on_diagonal(wear * draws.uniform(0.4, 1)),
        "idle_wear": with_rest_on_diagonal(wear * draws.log_uniform(0.02, 0.3)),
        "pm_cost": rounded(pm_cost),
        "cm_cost": rounded(pm_cost * draws.log_uniform(1.2, 10)),
        "pm_success": rounded(1 / pm_time),
        "cm_success": rounded(1 / cm_time),
        "pm_time": draws.duration(pm_time),
        "cm_time": draws.duration(cm_time),
        "downtime_cost": rounded(downtime_cost),
        "shortage_cost": rounded(downtime_cost / demand.sum()),
        "episode_time": max(1000, round(10 * life)),
    }
    model = kind(**{name: value for name, value in parameters.items() if name in kind.model_fields})
    return model if is_worth_maintaining(model) else None
