"""A shop that repairs or replaces the items that arrive.

This file has the `Family`, and those of its parts that are short.
"""

from collections.abc import Mapping
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.family import CostOf, Family
from maint_envs.core.numerics import grid_search, pattern_search
from maint_envs.core.policies import always
from maint_envs.core.random_parameters import ParameterSampler, rounded
from maint_envs.core.sampling import Sampler
from maint_envs.core.simulation_support import Acceleration, Extremes, with_long_draws
from maint_envs.core.solution import Solution
from maint_envs.core.types import Policy, Row, Rows
from maint_envs.core.views import NO_AXIS, Axis, Curves, Views, time_axis
from maint_envs.models.repair_shop.model import REPAIR, REPLACE, RepairShop
from maint_envs.models.repair_shop.solver import ShopSolution, control_variate, score, solve

# Rules of thumb for taking on a repair.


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
    """Search over the logarithms of the line's two intercepts, from twice the best threshold."""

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


# Random shops. Their loads are high enough that always repairing is never optimal.


def draw(kind: type[RepairShop], draws: ParameterSampler) -> RepairShop:
    mean = draws.time_unit()
    unit = draws.cost_unit()
    return kind(
        arrival_rate=rounded(draws.log_uniform(0.8, 3) / mean),
        repair_time=draws.duration(mean),
        replacement_cost=unit,
        waiting_cost=rounded(unit / mean / draws.log_uniform(2, 30)),
    )


# Decisions by workload and repair time.


class ShopViews(Views[RepairShop]):
    limits_drawn = np.inf

    def axes(self) -> list[Axis]:
        return [
            NO_AXIS,
            time_axis("repair time", self.model.break_even * 0.6),
            time_axis("workload", self.model.break_even),
        ]

    def observations(self, axes: list[Axis], places: list[np.ndarray]) -> np.ndarray:
        _, repair_times, workloads = places
        return self.model.observe(workloads, repair_times)

    def limits(self, solutions: Mapping[str, Solution]) -> Curves:
        lines = {name: (cast(ShopSolution, best).workloads, best.limits) for name, best in solutions.items()}
        return Curves("RepairShop: repair below the boundary", "workload w", "repair time g(w)", lines)

    def policy_rows(self, solution: Solution) -> Rows:
        rows: list[Row] = [["workload", "repair if it takes at most"]]
        for workload in np.linspace(0, self.model.break_even, 21):
            rows.append([float(f"{workload:.4g}"), float(f"{solution.boundary(workload):.4g}")])
        return rows


# The rarest and costliest event of RepairShop: a very long repair.


def extremes(model: RepairShop, sampler: Sampler, rare_probability: float) -> Extremes:
    # The items that arrive during a repair all wait for it, so its cost grows with the square of its length.
    long_job = with_long_draws(sampler, rare_probability, power=2)
    return Extremes([Acceleration(long_job, most_steps=1)], max_step_cost=model.replacement_cost)


# The family


FAMILY = Family(
    RepairShop,
    solve=solve,
    score=score,
    rules=simple_rules,
    views=ShopViews,
    control_variate=control_variate,
    draw=draw,
    extremes=extremes,
)
