"""Random systems with phase-type wear, in terms of a life and of the cost of replacing a new one."""

from typing import TypeVar

import numpy as np

from maint_envs.families.inspection.generators import series_generator
from maint_envs.families.inspection.model import InspectionModel
from maint_envs.families.inspection.per_stage import best_per_stage
from maint_envs.families.inspection.totals import cost_rate
from maint_envs.parameters.random_parameters import LEAST_SAVING, ParameterSampler, rounded

M = TypeVar("M", bound=InspectionModel)


def draw(model_class: type[M], draws: ParameterSampler) -> M | None:
    stages = draws.integer(2, 5)
    life = 100 * draws.time_unit()
    cost_unit = draws.cost_unit()
    phase_counts = [draws.integer(1, 4) for _ in range(stages)]
    rates_by_stage = []
    for phases in phase_counts:
        rate = float(rounded(phases * stages / life * draws.log_uniform(0.5, 2)))
        rates_by_stage.append([rate] * phases)
    replacement_cost = draws.rising(stages, 2.5)
    replacement_time = life * draws.log_uniform(0.001, 0.05) * draws.rising(stages + 1, 2)
    operating_cost = cost_unit / life * draws.log_uniform(0.1, 2) * draws.rising(stages, 8)
    failure_probability = draws.log_uniform(0.003, 0.2)
    failure_cost = replacement_cost[-1] * draws.log_uniform(1.5, 20)

    model = model_class(
        **series_generator(rates_by_stage, failure_probability),
        operating_cost=rounded(operating_cost),
        replacement_cost=rounded(cost_unit * np.append(replacement_cost, failure_cost)),
        replacement_time=rounded(replacement_time),
        inspection_cost=rounded(cost_unit * draws.log_uniform(0.002, 0.1)),
        inspection_time=rounded(replacement_time[0] * draws.log_uniform(0.003, 0.1)),
        downtime_cost=rounded(cost_unit / life * draws.log_uniform(2, 50)),
    )
    run_to_failure = float(cost_rate(model.to_failure[0]))
    always_replace = float(cost_rate(model.per_replacement[0]))
    if min(run_to_failure, always_replace) > (1 + LEAST_SAVING) * best_per_stage(model).cost:
        return model
    return None
