"""The three inspection models, which share their dynamics and differ in what an inspection shows."""

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.grid_model import GridModel
from maint_envs.core.model import Gauge, checked_observations
from maint_envs.core.parameters import parameter
from maint_envs.core.sampling import squash
from maint_envs.models.inspection import sampler as kernel
from maint_envs.models.inspection.model import InspectionModel

SETTLED_AFTER = 500  # mean stays of a stage's slowest phase; later, the probabilities underflow


class PhaseInspection(InspectionModel, GridModel):
    """Choose when to inspect or replace a system; an inspection shows its exact phase of wear.

    The system passes through stages and then fails. Its stay in a stage is a series of exponential phases. An action
    replaces it, or runs it for an interval and then inspects it; the last action runs it to failure. A failure shows
    itself at once and forces a replacement. The objective is the long-run cost per unit of time (Yeh and Lam 1993).

    The observation has the phase, scaled to [0, 1] and then one-hot. `intervals_of` and `actions_for` convert between
    actions and intervals.

    Raises:
        ValueError: if a parameter is not valid.
        TooLargeError: if there are over 60 phases.

    Example:
        >>> import maint_envs as me
        >>> best = me.solve(me.PhaseInspection(continuous=True))
        >>> print(f"{best.cost:.2f}", best.intervals.round(1))
        7.11 [25.2 11.8  6.   1.9  0.   0.   0. ]
    """

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.n_phases,)

    def flags(self, coordinates: np.ndarray) -> np.ndarray:
        return coordinates == np.arange(self.n_phases)

    def describe(self, state: int) -> str:
        return f"stage {self.stage_of[state]}, phase {state}"

    def _view(self) -> tuple[int, np.ndarray]:
        return kernel.SHOW_PHASE, self.box_observations(np.arange(self.n_phases)[:, None])

    def _observation_at(self, phase: int, age: float) -> np.ndarray:
        return self.box_observations(np.array([[phase]]))[0]

    def stages_in(self, observations: ArrayLike) -> np.ndarray:
        return self.stage_of[self.states_of(observations)]

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        phase = int(self.locate(box)[0])
        return [Gauge("system", phase / self.n_phases, self.describe(phase))]


class HiddenPhaseModel(InspectionModel):
    """The observation starts with the stage, one-hot."""

    def stages_in(self, observations: ArrayLike) -> np.ndarray:
        return checked_observations(self.observation_size, observations)[..., : self.n_stages].argmax(axis=-1)

    def beliefs_at(self, stages: int | np.ndarray, ages: np.ndarray) -> np.ndarray:
        """Return the probability of each phase, given the stage and the time spent in it."""
        slowest_rates = np.where(self.in_stage, -self.rates.diagonal(), np.inf).min(axis=1)
        ages = np.minimum(ages, SETTLED_AFTER / slowest_rates[stages])
        at_entry = np.eye(self.n_phases)[self.first_phases[stages]]
        weights = self.move(at_entry, ages) * self.in_stage[stages] + 1e-300 * at_entry
        return weights / weights.sum(axis=-1, keepdims=True)

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        stage = int(self.stages_in(box))
        return [Gauge("system", stage / self.n_stages, f"stage {stage}")]


class AgeInspection(HiddenPhaseModel):
    """The system of PhaseInspection, where an inspection shows only the stage and the time spent in it.

    The observation has the stage, one-hot, and then age / (age + the stage's mean stay). `stages_in` and `ages_in`
    convert back. The optimum is found on a grid of ages, so its bounds are estimates.

    Raises:
        ValueError: if a parameter is not valid.
        TooLargeError: if there are over 60 phases.

    Example:
        >>> import maint_envs as me
        >>> model = me.AgeInspection()
        >>> def inspect_every_30(observations):
        ...     return model.actions_for(30 * (model.stages_in(observations) == 0))  # an interval of 0 replaces
        >>> print(f"{me.evaluate(model, inspect_every_30).cost:.2f}")
        8.26
    """

    @property
    def observation_size(self) -> int:
        return self.n_stages + 1

    def _view(self) -> tuple[int, np.ndarray]:
        return kernel.SHOW_AGE, self.in_stage.T

    def observe(self, stage: int, ages: np.ndarray) -> np.ndarray:
        """Return the observation at each of these ages in one stage."""
        one_hot = np.tile(np.arange(self.n_stages) == stage, (len(ages), 1))
        return np.column_stack([one_hot, squash(ages, self.stage_means[stage])]).astype(np.float32)

    def _observation_at(self, phase: int, age: float) -> np.ndarray:
        return self.observe(self.stage_of[phase], np.array([age]))[0]

    def ages_in(self, observations: ArrayLike) -> np.ndarray:
        """Return the time spent in the stage, for each observation."""
        shown = checked_observations(self.observation_size, observations)[..., -1].astype(float)
        return self.stage_means[self.stages_in(observations)] * shown / np.maximum(1 - shown, 1e-9)

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        return [*super().gauges(box), Gauge("age in stage", float(box[-1]), f"{self.ages_in(box):.1f}")]


class StageInspection(HiddenPhaseModel):
    """The system of PhaseInspection, where an inspection shows only the stage.

    The observation has the stage, one-hot, and then the belief: the probability of each phase, given all that was
    seen. `stages_in` and `beliefs_in` take it apart. The optimum is bracketed by a proven lower bound and the cost of
    a good policy.

    Raises:
        ValueError: if a parameter is not valid.
        TooLargeError: if there are over 60 phases.

    Example:
        >>> import maint_envs as me
        >>> best = me.solve(me.StageInspection())
        >>> print(f"{best.lower:.1f} to {best.upper:.1f}", best.exact)
        7.9 to 7.9 False
    """

    belief: bool = parameter(True, "whether the observation adds the probability of each phase, given all seen")

    @property
    def observation_size(self) -> int:
        if self.belief:
            return self.n_stages + self.n_phases
        return self.n_stages

    def _view(self) -> tuple[int, np.ndarray]:
        view = kernel.SHOW_BELIEF if self.belief else kernel.SHOW_STAGE
        return view, self.in_stage.T

    def observe(self, beliefs: np.ndarray) -> np.ndarray:
        """Return observations for beliefs that each lie within one stage."""
        one_hot = self.in_stage.T[beliefs.argmax(axis=1)]
        if not self.belief:
            return one_hot.astype(np.float32)
        return np.hstack([one_hot, beliefs], dtype=np.float32)

    def _observation_at(self, phase: int, age: float) -> np.ndarray:
        return self.observe(np.eye(self.n_phases)[[phase]])[0]

    def beliefs_in(self, observations: ArrayLike) -> np.ndarray:
        """Return the probability of each phase, for each observation."""
        return checked_observations(self.observation_size, observations)[..., self.n_stages :].astype(float)

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        gauges = super().gauges(box)
        if self.belief:
            belief = self.beliefs_in(box)
            for phase in np.flatnonzero(self.in_stage[self.stages_in(box)]):
                gauges.append(Gauge(f"P(phase {phase})", belief[phase], f"{belief[phase]:.0%}"))
        return gauges
