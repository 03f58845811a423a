"""The heuristics for inspection models, and random systems to try them on."""

from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.family import CostOf
from maint_envs.core.grid_model import GridModel
from maint_envs.core.numerics import pattern_search
from maint_envs.core.policies import always
from maint_envs.core.random_parameters import LEAST_SAVING, ParameterSampler, rounded
from maint_envs.core.types import Policy
from maint_envs.models.inspection.improvement import act_by_stage, best_per_stage, optimal_intervals
from maint_envs.models.inspection.model import TIME, InspectionModel, cost_rate
from maint_envs.models.inspection.observed import AgeInspection, StageInspection
from maint_envs.models.inspection.phase_fit import series_generator

# The source's rules for a system whose phase may be hidden, and periodic inspection.


INTERVAL_STEPS = 8  # to a doubling


def simple_rules(model: InspectionModel, cost_of: CostOf) -> dict[str, Policy]:
    found: dict[str, Policy] = {
        "run to failure": partial(always, model, model.actions_for(np.inf)),
        "one action per stage": partial(act_by_stage, model, best_per_stage(model).intervals),
    }
    if isinstance(model, AgeInspection) or (isinstance(model, StageInspection) and model.belief):
        found["most likely phase"] = partial(likeliest_phase, model, optimal_intervals(model).intervals)
    if isinstance(model.grid, GridModel):
        found["best interval and limit"] = _best_periodic(model, model.grid, cost_of)
    return found


def _best_periodic(model: InspectionModel, grid: GridModel, cost_of: CostOf) -> Policy:
    life = model.to_failure[0, TIME]

    def rule_at(point: np.ndarray) -> Policy:
        exponent, limit = point
        return partial(periodic, model, grid, life * 2.0 ** (exponent / INTERVAL_STEPS), limit)

    def cost_at(point: np.ndarray) -> float:
        return cost_of(rule_at(point))

    limits = np.unique(np.linspace(1, grid.n_states - 1, 12).round().astype(int))
    starts = [np.array([-3 * INTERVAL_STEPS, limit]) for limit in limits]  # an eighth of a life
    first_steps = np.array([4 * INTERVAL_STEPS, 2])
    return rule_at(pattern_search(cost_at, min(starts, key=cost_at), first_steps, 100))


def periodic(
    model: InspectionModel, grid: GridModel, interval: float, limit: int, observations: ArrayLike
) -> np.ndarray:
    """Inspect at one interval, and replace from the phase `limit` on."""
    return model.actions_for(np.where(grid.states_of(observations) >= limit, 0.0, interval))


def likeliest_phase(
    model: AgeInspection | StageInspection, intervals: np.ndarray, observations: ArrayLike
) -> np.ndarray:
    """Act as is best when the most likely phase is known to be the true one."""
    if isinstance(model, AgeInspection):
        beliefs = model.beliefs_at(model.stages_in(observations), model.ages_in(observations))
    else:
        beliefs = model.beliefs_in(observations)
    return model.actions_for(intervals[beliefs.argmax(axis=-1)])


# Random systems with phase-type wear, in terms of a life and of the cost of replacing a new one.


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
