"""Random lifetimes and costs."""

import numpy as np

from maint_envs.families.lifetime.model import AgeReplacement
from maint_envs.parameters.random_parameters import LEAST_SAVING, ParameterSampler, rounded


def draw(kind: type[AgeReplacement], draws: ParameterSampler) -> AgeReplacement | None:
    unit = draws.cost_unit()
    model = kind(
        lifetime=draws.duration(100 * draws.time_unit()), pm_cost=unit, cm_cost=rounded(unit * draws.log_uniform(2, 50))
    )
    costs = model.cost_at(model.lifetime.mean * np.append(np.geomspace(0.01, 3, 50), np.inf))
    run_to_failure = costs[-1]
    return model if run_to_failure > (1 + LEAST_SAVING) * costs.min() else None
