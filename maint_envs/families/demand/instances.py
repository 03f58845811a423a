"""Random machines under demand, with costs in terms of a period's whole output."""

import numpy as np

from maint_envs.core.actor import Actor
from maint_envs.core.family import OWN, Request
from maint_envs.core.lots import LEAST_SAVING, Lots, rounded
from maint_envs.families.demand.model import DemandInspection
from maint_envs.families.demand.rules import never_maintain
from maint_envs.families.demand.scoring import score
from maint_envs.families.demand.solver import solve


def draw(kind: type[DemandInspection], lots: Lots) -> DemandInspection | None:
    periods, working, length = lots.whole(4, 52), lots.whole(2, 7), lots.time_unit()
    life = lots.spread(2, max(periods, 4))
    onward = rounded(np.pad(np.triu(lots.wear(working, 100), 1), ((0, 1), (0, 0))) * 100 / life / length)
    output, unit = lots.spread(10, 10_000), lots.cost_unit()
    rate = output / length * (1 - np.linspace(0, 1, working + 1) ** lots.between(0.7, 3))
    model = kind(
        periods=periods, period_length=length, generator=onward - np.diag(onward.sum(axis=1)),
        demands=rounded(output * np.sort(lots.spreads(0.3, 1.1, lots.whole(2, 5)))), production_rate=rounded(rate),
        shortage_cost=rounded(unit / output), inspection_cost=rounded(unit * lots.spread(0.005, 0.15)),
        inspection_time=rounded(length * lots.spread(0.003, 0.05)),
        pm_cost=rounded(unit * lots.spread(0.05, 0.6) * lots.rising(working + 1, 4)),
        pm_time=rounded(length * lots.spread(0.005, 0.05) * lots.rising(working + 1, 4)),
        discount=rounded(1 - lots.spread(0.001, 0.15)),
    )  # fmt: skip
    best = solve(model, Request())
    never = score(model, Actor(model, lambda seen: never_maintain(model, seen)), OWN)
    return model if never.cost > (1 + LEAST_SAVING) * best.cost else None
