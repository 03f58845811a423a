"""The base class of finite long-run models."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.checks import Positive, parameter
from maint_envs.core.model import Gauge, GridModel, Sampler
from maint_envs.finite.factors import Factors

EPISODE_TIME = 1000.0
ONE_HOT_STATES = 64
CONDITION_NAMES = "a name for each working condition, and last for failure"


def condition_names(given: tuple[str, ...] | None, working: int) -> tuple[str, ...]:
    if given is not None and len(given) != working + 1:
        raise ValueError(
            f"condition_names must have {working + 1} entries, one for each column of wear, not {len(given)}"
        )
    return given or (*(f"condition {i}" for i in range(working)), "failed")


class FiniteModel(GridModel):
    """A finite semi-Markov decision model. Subclass it with annotated parameters and a `tabular` method."""

    episode_time: Positive = parameter(EPISODE_TIME, "model time after which an episode is truncated")

    def tabular(self) -> FiniteModel:
        """The model as arrays."""
        raise NotImplementedError(f"{self.name} must define tabular(), which returns the model as arrays")

    @cached_property
    def _arrays(self) -> FiniteModel:
        return self.tabular()

    def check(self) -> None:
        self.factors  # noqa: B018 - faults in the arrays show when the model is made

    @cached_property
    def factors(self) -> Factors:
        return self._arrays.factors

    @cached_property
    def action_names(self) -> Sequence[str]:
        return self._arrays.action_names

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return self.factors.shape[:1]

    @property
    def n_actions(self) -> int:
        return len(self.factors.modes)

    @property
    def time_limit(self) -> float:
        return self.episode_time

    @cached_property
    def masks(self) -> np.ndarray:
        return self.factors.effective == np.arange(self.n_actions)

    def sampler_state(self, state: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        place = self.checked_coordinates(state)
        return np.pad(place, (0, self.sampler.state_width - len(place))), self.boxes(place[None])[0]

    def carried_out(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return self.factors.effective[self.observed_coordinates(observations)[:, 0], actions]

    @cached_property
    def sampler(self) -> Sampler:
        conditions = np.zeros((self.shape[0], len(self.shape)), int)
        conditions[:, 0] = np.arange(self.shape[0])
        looks = np.delete(self.boxes(conditions), range(1, len(self.shape)), axis=1)
        return self.factors.sampler(np.ascontiguousarray(looks))

    def flags(self, coordinates: np.ndarray) -> np.ndarray:
        state = coordinates[:, :1]
        if self.n_states <= ONE_HOT_STATES:
            return state == np.arange(self.n_states)
        return (state >> np.arange((self.n_states - 1).bit_length())) & 1 == 1

    def condition_name(self, condition: int) -> str:
        return self._arrays.condition_name(condition)

    def describe(self, state: int) -> str:
        return self.condition_name(state)

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        return [Gauge("machine", float(box[0]), self.condition_name(int(self.locate(box)[0])))]

    @property
    def run_actions(self) -> np.ndarray:
        """By condition, the action that lets the machine run on."""
        return np.zeros(self.shape[0], int)

    @property
    def maintenance_actions(self) -> Sequence[int]:
        """The actions that a single control limit may switch to."""
        return range(1, self.n_actions)
