"""Inspection of a system with phase-type wear. What an inspection shows decides how it is solved.

This file has the `Family`, and those of its parts that are short.
"""

from typing import ClassVar, TypeVar

import numpy as np

from maint_envs.core.family import Family
from maint_envs.core.policies import Actor
from maint_envs.core.solution import Request, Solution
from maint_envs.core.types import Document, Row, Rows
from maint_envs.core.views import NO_AXIS, Axis, Map, Views, map_of, numbered_axis, time_axis
from maint_envs.models.inspection import rules, scoring, simulation_support
from maint_envs.models.inspection.age_grid import solve_ages
from maint_envs.models.inspection.improvement import solve_phases
from maint_envs.models.inspection.model import InspectionModel, interval_name
from maint_envs.models.inspection.observed import AgeInspection, HiddenPhaseModel, PhaseInspection, StageInspection
from maint_envs.models.inspection.stage_bracket import solve_stages

# The optimum for each of the three things that an inspection may show. Each method has a file of its own.


MAX_ITERATIONS = 200


def solve_phase_seen(model: PhaseInspection, request: Request) -> Solution:
    request.require_method(model, "policy_improvement")
    return solve_phases(model, request.max_iterations or MAX_ITERATIONS)


def solve_age_seen(model: AgeInspection, request: Request) -> Solution:
    request.require_method(model, "policy_iteration")
    return solve_ages(model, request.progress, request.max_iterations or MAX_ITERATIONS)


def solve_stage_seen(model: StageInspection, request: Request) -> Solution:
    request.require_method(model, "belief_lattice")
    return solve_stages(model, request.progress, request.max_iterations or MAX_ITERATIONS)


# Inspection intervals by phase, or by stage and the time spent in it.


Observed = TypeVar("Observed", bound=InspectionModel)
Hidden = TypeVar("Hidden", bound=HiddenPhaseModel)


class _IntervalViews(Views[Observed]):
    def action_map(self, axes: list[Axis], actions: np.ndarray) -> Map:
        return map_of("intervals", self.model.intervals_of(actions).round(4), axes)


class PhaseViews(_IntervalViews[PhaseInspection]):
    def axes(self) -> list[Axis]:
        return [NO_AXIS, NO_AXIS, numbered_axis("phase", 0, range(self.model.n_phases))]

    def policy_rows(self, solution: Solution) -> Rows:
        rows: list[Row] = [["state", "action"]]
        for phase, interval in enumerate(solution.intervals):
            rows.append([self.model.describe(phase), interval_name(interval)])
        return rows

    def summary(self, solution: Solution) -> Document:
        return {"intervals": solution.intervals}


class _HiddenViews(_IntervalViews[Hidden]):
    across: ClassVar[str]

    def axes(self) -> list[Axis]:
        stages = numbered_axis("stage", 0, range(self.model.n_stages))
        return [NO_AXIS, stages, time_axis(self.across, 1.2 * self.model.stage_means.max())]

    def policy_rows(self, solution: Solution) -> Rows:
        shown = self.policy_map(Actor(self.model, solution.policy))
        assert shown is not None
        title, ages = shown["axes"][2]
        rows: list[Row] = [["stage", f"from {title}", "action"]]
        for stage, intervals in enumerate(np.asarray(shown["cells"])[0]):
            action_before = None
            for age, interval in zip(ages, intervals, strict=True):
                action = interval_name(float(f"{interval:.2g}"))
                if action != action_before:
                    rows.append([stage, age, action])
                action_before = action
        return rows


class AgeViews(_HiddenViews[AgeInspection]):
    across = "time in the stage"

    def observations(self, axes: list[Axis], places: list[np.ndarray]) -> np.ndarray:
        return np.vstack([self.model.observe(stage, axes[2].picks) for stage in axes[1].picks])


class StageViews(_HiddenViews[StageInspection]):
    across = "time in the stage that would give this belief"

    def observations(self, axes: list[Axis], places: list[np.ndarray]) -> np.ndarray:
        return self.model.observe(self.model.beliefs_at(places[1], places[2]))


# The family


PHASE_SEEN = Family(
    PhaseInspection,
    solve=solve_phase_seen,
    score=scoring.score_phase_seen,
    rules=rules.simple_rules,
    views=PhaseViews,
    explain=scoring.explain,
    control_variate=simulation_support.by_phase,
    draw=rules.draw,
    extremes=simulation_support.extremes,
)
AGE_SEEN = Family(
    AgeInspection,
    solve=solve_age_seen,
    score=scoring.score_age_seen,
    rules=rules.simple_rules,
    views=AgeViews,
    control_variate=simulation_support.by_age,
    draw=rules.draw,
    extremes=simulation_support.extremes,
)
STAGE_SEEN = Family(
    StageInspection,
    solve=solve_stage_seen,
    score=scoring.score_stage_seen,
    rules=rules.simple_rules,
    views=StageViews,
    control_variate=simulation_support.by_belief,
    draw=rules.draw,
    extremes=simulation_support.extremes,
)
