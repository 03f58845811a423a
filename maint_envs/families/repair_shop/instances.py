"""Random shops. Their loads are high enough that always repairing is never optimal."""

from maint_envs.families.repair_shop.model import RepairShop
from maint_envs.parameters.random_parameters import ParameterSampler, rounded


def draw(kind: type[RepairShop], draws: ParameterSampler) -> RepairShop:
    mean = draws.time_unit()
    unit = draws.cost_unit()
    return kind(
        arrival_rate=rounded(draws.log_uniform(0.8, 3) / mean),
        repair_time=draws.duration(mean),
        replacement_cost=unit,
        waiting_cost=rounded(unit / mean / draws.log_uniform(2, 30)),
    )
