"""Inspection intervals by phase, or by stage and the time spent in it."""

from typing import ClassVar, TypeVar

import numpy as np

from maint_envs.core.actor import Actor
from maint_envs.core.solution import Solution
from maint_envs.core.views import Views
from maint_envs.display.maps import NO_AXIS, Axis, Map, map_of, numbered_axis, time_axis
from maint_envs.families.inspection.model import InspectionModel, interval_name
from maint_envs.families.inspection.observed import AgeInspection, HiddenPhaseModel, PhaseInspection, StageInspection
from maint_envs.types import Document, Row, Rows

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
