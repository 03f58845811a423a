"""Random lifetimes and costs."""

import numpy as np

from maint_envs.core.lots import LEAST_SAVING, Lots, rounded
from maint_envs.families.lifetime.model import AgeReplacement


def draw(kind: type[AgeReplacement], lots: Lots) -> AgeReplacement | None:
    unit = lots.cost_unit()
    model = kind(
        lifetime=lots.duration(100 * lots.time_unit()), pm_cost=unit, cm_cost=rounded(unit * lots.spread(2, 50))
    )
    costs = model.cost_at(model.lifetime.mean * np.append(np.geomspace(0.01, 3, 50), np.inf))
    return model if costs[-1] > (1 + LEAST_SAVING) * costs.min() else None
