"""The three inspection models, which share their dynamics and differ in what an inspection shows."""

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.checks import parameter
from maint_envs.core.loops import squash
from maint_envs.core.model import Gauge, GridModel, checked_boxes
from maint_envs.families.inspection import sampler as kernel
from maint_envs.families.inspection.model import InspectionModel


class PhaseInspection(InspectionModel, GridModel):
    """Choose when to inspect or replace a system; an inspection shows its exact phase of wear."""

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.n_phases,)

    def flags(self, coordinates: np.ndarray) -> np.ndarray:
        return coordinates == np.arange(self.n_phases)

    def describe(self, state: int) -> str:
        return f"stage {self.stage_of[state]}, phase {state}"

    def _view(self) -> tuple[int, np.ndarray]:
        return kernel.SHOW_PHASE, self.boxes(np.arange(self.n_phases)[:, None])

    def _first_look(self, phase: int, age: float) -> np.ndarray:
        return self._view()[1][phase]

    def stages_in(self, observations: ArrayLike) -> np.ndarray:
        return self.stage_of[self.states_of(observations)]

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        phase = int(self.locate(box)[0])
        return [Gauge("system", phase / self.n_phases, self.describe(phase))]


class HiddenPhaseModel(InspectionModel):
    """The observation starts with the stage, one-hot."""

    def stages_in(self, observations: ArrayLike) -> np.ndarray:
        return checked_boxes(self, observations)[..., : self.n_stages].argmax(axis=-1)

    def beliefs_at(self, stages: int | np.ndarray, ages: np.ndarray) -> np.ndarray:
        """The chance of each phase, given the stage and the time spent in it."""
        slowest = np.where(self.in_stage, -self.rates.diagonal(), np.inf).min(axis=1)
        settled = np.minimum(ages, 500 / slowest[stages])  # later, the chances underflow
        entry = np.eye(self.n_phases)[self.first_phases[stages]]
        weights = self.move(entry, settled) * self.in_stage[stages] + 1e-300 * entry
        return weights / weights.sum(axis=-1, keepdims=True)

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        stage = int(self.stages_in(box))
        return [Gauge("system", stage / self.n_stages, f"stage {stage}")]


class AgeInspection(HiddenPhaseModel):
    """As PhaseInspection, but an inspection shows only the stage and the time spent in it."""

    @property
    def observation_size(self) -> int:
        return self.n_stages + 1

    def _view(self) -> tuple[int, np.ndarray]:
        return kernel.SHOW_AGE, self.in_stage.T

    def observe(self, stage: int, ages: np.ndarray) -> np.ndarray:
        shown = squash(ages, self.stage_means[stage])
        return np.column_stack([np.tile(np.arange(self.n_stages) == stage, (len(ages), 1)), shown]).astype(np.float32)

    def _first_look(self, phase: int, age: float) -> np.ndarray:
        return self.observe(self.stage_of[phase], np.array([age]))[0]

    def ages_in(self, observations: ArrayLike) -> np.ndarray:
        shown = checked_boxes(self, observations)[..., -1].astype(float)
        return self.stage_means[self.stages_in(observations)] * shown / np.maximum(1 - shown, 1e-9)

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        return [*super().gauges(box), Gauge("age in stage", float(box[-1]), f"{self.ages_in(box):.1f}")]


class StageInspection(HiddenPhaseModel):
    """As PhaseInspection, but an inspection shows only the stage."""

    belief: bool = parameter(True, "whether the observation adds the chance of each phase, given all seen")

    @property
    def observation_size(self) -> int:
        return self.n_stages + self.belief * self.n_phases

    def _view(self) -> tuple[int, np.ndarray]:
        return kernel.SHOW_BELIEF if self.belief else kernel.SHOW_STAGE, self.in_stage.T

    def observe(self, beliefs: np.ndarray) -> np.ndarray:
        """Observations for beliefs that each lie within one stage."""
        stage = self.in_stage.T[beliefs.argmax(axis=1)]
        return np.hstack([stage, beliefs][: 1 + self.belief], dtype=np.float32)

    def _first_look(self, phase: int, age: float) -> np.ndarray:
        return self.observe(np.eye(self.n_phases)[[phase]])[0]

    def beliefs_in(self, observations: ArrayLike) -> np.ndarray:
        return checked_boxes(self, observations)[..., self.n_stages :].astype(float)

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        phases = np.flatnonzero(self.in_stage[self.stages_in(box)]) if self.belief else ()
        chances = self.beliefs_in(box)
        return [*super().gauges(box), *(Gauge(f"P(phase {j})", chances[j], f"{chances[j]:.0%}") for j in phases)]
