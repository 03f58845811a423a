"""Random machines under demand, with costs in terms of a period's whole output."""

import numpy as np

from maint_envs.core.actor import Actor
from maint_envs.core.request import OWN, Request
from maint_envs.families.demand.model import DemandInspection
from maint_envs.families.demand.rules import never_maintain
from maint_envs.families.demand.scoring import score
from maint_envs.families.demand.solver import solve
from maint_envs.parameters.random_parameters import LEAST_SAVING, ParameterSampler, rounded


def draw(kind: type[DemandInspection], draws: ParameterSampler) -> DemandInspection | None:
    periods = draws.integer(4, 52)
    working = draws.integer(2, 7)
    length = draws.time_unit()
    life = draws.log_uniform(2, max(periods, 4))

    # A wear matrix for a life of 100 steps gives the shape of the rates.
    moves = np.pad(np.triu(draws.wear(working, 100), 1), ((0, 1), (0, 0)))
    rates = rounded(moves * 100 / life / length)
    output = draws.log_uniform(10, 10_000)
    unit = draws.cost_unit()
    production_rate = output / length * (1 - np.linspace(0, 1, working + 1) ** draws.uniform(0.7, 3))
    model = kind(
        periods=periods,
        period_length=length,
        generator=rates - np.diag(rates.sum(axis=1)),
        demands=rounded(output * np.sort(draws.log_uniforms(0.3, 1.1, draws.integer(2, 5)))),
        production_rate=rounded(production_rate),
        shortage_cost=rounded(unit / output),
        inspection_cost=rounded(unit * draws.log_uniform(0.005, 0.15)),
        inspection_time=rounded(length * draws.log_uniform(0.003, 0.05)),
        pm_cost=rounded(unit * draws.log_uniform(0.05, 0.6) * draws.rising(working + 1, 4)),
        pm_time=rounded(length * draws.log_uniform(0.005, 0.05) * draws.rising(working + 1, 4)),
        discount=rounded(1 - draws.log_uniform(0.001, 0.15)),
    )
    best = solve(model, Request())
    never = score(model, Actor(model, lambda seen: never_maintain(model, seen)), OWN)
    return model if never.cost > (1 + LEAST_SAVING) * best.cost else None
