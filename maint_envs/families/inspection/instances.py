"""Random systems with phase-type wear, in terms of a life and of the cost of replacing a new one."""

from typing import TypeVar

import numpy as np

from maint_envs.core.lots import LEAST_SAVING, Lots, rounded
from maint_envs.families.inspection.model import COST, TIME, InspectionModel, series_generator
from maint_envs.families.inspection.per_stage import best_per_stage

M = TypeVar("M", bound=InspectionModel)


def draw(kind: type[M], lots: Lots) -> M | None:
    count, life, unit = lots.whole(2, 5), 100 * lots.time_unit(), lots.cost_unit()
    phases = [lots.whole(1, 4) for _ in range(count)]
    rates = [[float(rounded(size * count / life * lots.spread(0.5, 2)))] * size for size in phases]
    cost, time = lots.rising(count, 2.5), life * lots.spread(0.001, 0.05) * lots.rising(count + 1, 2)
    operating = unit / life * lots.spread(0.1, 2) * lots.rising(count, 8)
    model = kind(
        **series_generator(rates, lots.spread(0.003, 0.2)), operating_cost=rounded(operating),
        replacement_cost=rounded(unit * np.append(cost, cost[-1] * lots.spread(1.5, 20))),
        replacement_time=rounded(time), inspection_cost=rounded(unit * lots.spread(0.002, 0.1)),
        inspection_time=rounded(time[0] * lots.spread(0.003, 0.1)),
        downtime_cost=rounded(unit / life * lots.spread(2, 50)),
    )  # fmt: skip
    best, (never, always) = (
        best_per_stage(model)[0],
        (each[COST] / each[TIME] for each in (model.to_failure[0], model.per_replacement[0])),
    )
    return model if min(never, always) > (1 + LEAST_SAVING) * best else None
