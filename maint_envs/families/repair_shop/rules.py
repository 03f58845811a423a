"""Rules of thumb for taking on a repair."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.family import CostOf
from maint_envs.families.repair_shop.model import REPAIR, REPLACE, RepairShop
from maint_envs.numerics.search import grid_search, pattern_search
from maint_envs.policies.basic import always
from maint_envs.types import Policy

LINE_STEPS = 16  # to a doubling
MOST_LINES = 60


def simple_rules(model: RepairShop, cost_of: CostOf) -> dict[str, Policy]:
    threshold = _best_threshold(model, cost_of)
    return {
        "always replace": partial(always, model, REPLACE),
        "always repair": partial(always, model, REPAIR),
        "myopic": partial(myopic, model),
        "best workload threshold": partial(up_to_workload, model, threshold),
        "best line": _best_line(model, cost_of, threshold),
    }


def _best_threshold(model: RepairShop, cost_of: CostOf) -> float:
    def cost(threshold: float) -> float:
        return cost_of(partial(up_to_workload, model, threshold))

    _, threshold = grid_search(cost, highest=model.break_even, points=7, step=model.break_even / 1000)
    return threshold


def _best_line(model: RepairShop, cost_of: CostOf, threshold: float) -> Policy:
    """The search is over the logarithms of the line's two intercepts, and starts at twice the best threshold."""

    def line(point: np.ndarray) -> Policy:
        most_workload, longest_job = model.break_even * 2.0 ** (point / LINE_STEPS)
        return partial(below_line, model, most_workload, longest_job)

    workload_share = max(threshold / model.break_even, 0.01) * 2
    start = np.array([round(LINE_STEPS * np.log2(workload_share)), -LINE_STEPS // 2])
    return line(pattern_search(lambda point: cost_of(line(point)), start, np.full(2, LINE_STEPS), MOST_LINES))


def myopic(model: RepairShop, observations: ArrayLike) -> np.ndarray:
    workload, job = model.times_in(observations)
    return (workload + job < model.break_even).astype(int)


def up_to_workload(model: RepairShop, threshold: float, observations: ArrayLike) -> np.ndarray:
    workload, _ = model.times_in(observations)
    return (workload <= threshold).astype(int)


def below_line(model: RepairShop, most_workload: float, longest_job: float, observations: ArrayLike) -> np.ndarray:
    workload, job = model.times_in(observations)
    return (workload / most_workload + job / longest_job <= 1).astype(int)
