"""Rules of thumb for taking on a repair."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.family import CostOf
from maint_envs.core.rules import always, search
from maint_envs.core.types import Policy
from maint_envs.families.repair_shop.model import REPAIR, REPLACE, RepairShop


def simple_rules(model: RepairShop, cost_of: CostOf) -> dict[str, Policy]:
    def cost(threshold: float) -> float:
        return cost_of(partial(up_to_workload, model, threshold))

    threshold = search(cost, model.break_even, 7, model.break_even / 1000)[1]
    return {
        "always replace": partial(always, model, REPLACE),
        "always repair": partial(always, model, REPAIR),
        "myopic": partial(myopic, model),
        "best workload threshold": partial(up_to_workload, model, threshold),
    }


def myopic(model: RepairShop, observations: ArrayLike) -> np.ndarray:
    workload, job = model.times_in(observations)
    return (workload + job < model.break_even).astype(int)


def up_to_workload(model: RepairShop, threshold: float, observations: ArrayLike) -> np.ndarray:
    return (model.times_in(observations)[0] <= threshold).astype(int)
