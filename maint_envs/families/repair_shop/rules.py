"""Rules of thumb for taking on a repair."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.family import CostOf
from maint_envs.core.rules import always, pattern_search, search
from maint_envs.core.types import Policy
from maint_envs.families.repair_shop.model import REPAIR, REPLACE, RepairShop

LINE_STEPS = 16  # to a doubling
MOST_LINES = 60


def simple_rules(model: RepairShop, cost_of: CostOf) -> dict[str, Policy]:
    def cost(threshold: float) -> float:
        return cost_of(partial(up_to_workload, model, threshold))

    threshold = search(cost, model.break_even, 7, model.break_even / 1000)[1]

    def line(point: np.ndarray) -> Policy:
        return partial(below_line, model, *model.break_even * 2.0 ** (point / LINE_STEPS))

    start = np.array([round(LINE_STEPS * np.log2(max(threshold / model.break_even, 0.01) * 2)), -LINE_STEPS // 2])
    best = pattern_search(lambda point: cost_of(line(point)), start, np.full(2, LINE_STEPS), MOST_LINES)
    return {
        "always replace": partial(always, model, REPLACE),
        "always repair": partial(always, model, REPAIR),
        "myopic": partial(myopic, model),
        "best workload threshold": partial(up_to_workload, model, threshold),
        "best line": line(best),
    }


def myopic(model: RepairShop, observations: ArrayLike) -> np.ndarray:
    workload, job = model.times_in(observations)
    return (workload + job < model.break_even).astype(int)


def up_to_workload(model: RepairShop, threshold: float, observations: ArrayLike) -> np.ndarray:
    return (model.times_in(observations)[0] <= threshold).astype(int)


def below_line(model: RepairShop, most_workload: float, longest_job: float, observations: ArrayLike) -> np.ndarray:
    workload, job = model.times_in(observations)
    return (workload / most_workload + job / longest_job <= 1).astype(int)
