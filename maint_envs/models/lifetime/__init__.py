"""Replacement or overhaul at a chosen age, for any distribution of the lifetime.

This file has the `Family`, and those of its parts that are short.
"""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from maint_envs.core.durations import Duration
from maint_envs.core.family import Family
from maint_envs.core.policies import Actor, likeliest_actions
from maint_envs.core.random_parameters import LEAST_SAVING, ParameterSampler, rounded
from maint_envs.core.sampling import Sampler
from maint_envs.core.simulation_support import Acceleration, Extremes, with_long_draws
from maint_envs.core.solution import Solution
from maint_envs.core.types import Document, Rows
from maint_envs.core.views import NO_AXIS, Axis, Curves, Map, Views, map_of, time_axis
from maint_envs.models.lifetime import advice, minimal_repair
from maint_envs.models.lifetime.model import EARLIEST, ENDINGS, OBSERVATIONS, AgeReplacement
from maint_envs.models.lifetime.solver import AgeSolution, check_objective, control_variate, score, simple_rules, solve

# Random lifetimes and costs.


def draw(kind: type[AgeReplacement], draws: ParameterSampler) -> AgeReplacement | None:
    unit = draws.cost_unit()
    model = kind(
        lifetime=draws.duration(100 * draws.time_unit()), pm_cost=unit, cm_cost=rounded(unit * draws.log_uniform(2, 50))
    )
    costs = model.cost_at(model.lifetime.mean * np.append(np.geomspace(0.01, 3, 50), np.inf))
    run_to_failure = costs[-1]
    return model if run_to_failure > (1 + LEAST_SAVING) * costs.min() else None


# The age at which a policy replaces.


class AgeViews(Views[AgeReplacement]):
    limits_drawn = np.inf

    def policy_map(self, actor: Actor) -> Map | None:
        if actor.needs_simulation:
            return None
        ages = self.model.encode_actions(likeliest_actions(actor.ask(OBSERVATIONS.copy()), actor.space))
        age_axis = time_axis("age", 2 * self.model.lifetime.mean)
        axes = [NO_AXIS, Axis("last unit", np.arange(len(ENDINGS)), list(ENDINGS)), age_axis]
        is_replaced = (age_axis.picks >= ages[:, None]).astype(int)
        action_map = map_of("actions", is_replaced, axes)
        action_map["names"] = {str(action): ("run", "replace")[action] for action in np.unique(is_replaced)}
        return action_map

    def limits(self, solutions: Mapping[str, Solution]) -> Curves:
        lines = {}
        for name, best in solutions.items():
            model = cast(AgeReplacement, best.model)
            earliest = min(cast(AgeSolution, best).age, model.lifetime.mean) / 3
            ages = np.linspace(earliest, 2 * model.lifetime.mean, 200)
            lines[name] = ages, model.cost_at(ages)
        return Curves("AgeReplacement", "age of replacement", "long-run cost", lines)

    def policy_rows(self, solution: Solution) -> Rows:
        best = cast(AgeSolution, solution)
        age = float(f"{best.age:.5g}") if best.age < np.inf else "never"
        return [
            ["replace at age", "cost", "running to failure"],
            [age, f"{best.cost:.6g}", f"{best.run_to_failure:.6g}"],
        ]

    def summary(self, solution: Solution) -> Document:
        return {name: getattr(solution, name) for name in ("age", "run_to_failure")}


# The rarest and costliest events of AgeReplacement: a very long life, and a failure before the age chosen.


def extremes(model: AgeReplacement, sampler: Sampler, rare_probability: float) -> Extremes:
    shortest_life = Duration(max(model.lifetime.lowest, EARLIEST * model.lifetime.mean / 2))
    long_lived = with_long_draws(sampler, rare_probability)
    short_lived = sampler._replace(pooled=[shortest_life])
    return Extremes(
        accelerations=[Acceleration(long_lived, most_steps=2), Acceleration(short_lived, most_steps=2)],
        max_step_cost=float(model.prices.max()),
    )


# The family


FAMILY = Family(
    AgeReplacement,
    solve=solve,
    score=score,
    rules=simple_rules,
    views=AgeViews,
    control_variate=control_variate,
    check_objective=check_objective,
    draw=draw,
    extremes=extremes,
    work_list=advice.work_list,
    forecast=advice.forecast,
)
MINIMAL_REPAIR: Family[Any] = Family(
    minimal_repair.MinimalRepair,
    solve=solve,
    rules=simple_rules,
    views=AgeViews,
    work_list=minimal_repair.work_list,
    forecast=minimal_repair.forecast,
)
