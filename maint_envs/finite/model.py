"""The base class of finite long-run models."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.grid_model import GridModel
from maint_envs.core.model import Gauge
from maint_envs.core.request import Objective
from maint_envs.core.work_list import CONDITION, Today
from maint_envs.finite.pairs import Pairs
from maint_envs.finite.table import Table
from maint_envs.finite.tabulated import Measures
from maint_envs.numerics.bounds import VerifiedBounds
from maint_envs.parameters.fields import Positive, parameter
from maint_envs.sampling.sampler import Sampler

EPISODE_TIME = 1000.0
ONE_HOT_STATES = 64
CONDITION_NAMES = "a name for each working condition, and last for failure"


def condition_names(given: tuple[str, ...] | None, working: int) -> tuple[str, ...]:
    if given is None:
        return (*(f"condition {number}" for number in range(working)), "failed")
    if len(given) != working + 1:
        raise ValueError(
            f"condition_names must have {working + 1} entries, one for each column of wear, not {len(given)}"
        )
    return given


class FiniteModel(GridModel):
    """The base class of finite semi-Markov decision models.

    Subclass it with annotated parameters and a method `tabular`. That gives the environments, every solver, the
    heuristics, training and model files. The heuristics take action 0 for running, and higher states for worse ones.

    Raises:
        ValueError: if a parameter, or the arrays that follow from them, are not valid.

    Example:
        >>> import maint_envs as me
        >>> class Fuse(me.FiniteModel):
        ...     failure_probability: float = 0.1
        ...     def tabular(self):
        ...         p = self.failure_probability
        ...         return me.TabularModel([[[1 - p, p], [1, 0]]], costs=[[0], [11]])
        >>> print(f"{me.solve(Fuse()).cost:.3f}")
        1.000
    """

    episode_time: Positive = parameter(EPISODE_TIME, "model time after which an episode is truncated")

    def tabular(self) -> FiniteModel:
        """The model as a `TabularModel`."""
        raise NotImplementedError(f"{self.name} must define tabular(), which returns the model as arrays")

    @cached_property
    def _arrays(self) -> FiniteModel:
        return self.tabular()

    def check(self) -> None:
        self.pairs  # noqa: B018 - faults in the arrays show when the model is made

    # The dynamics. A model with more structure than pairs overrides all of these.

    @cached_property
    def pairs(self) -> Pairs:
        """Return its checked arrays, from which both the sampler and the solvers' table are made."""
        return self._arrays.pairs

    @property
    def effective(self) -> np.ndarray:
        """Return, as [condition, action], the allowed action that is carried out."""
        return self.pairs.effective

    @property
    def is_failed(self) -> np.ndarray | None:
        """Return, by condition, whether it counts as a failure; None if the model does not say."""
        return self.pairs.failed

    @cached_property
    def sampler(self) -> Sampler:
        return self.pairs.sampler(self.box_observations(np.arange(self.n_states)[:, None]))

    def as_table(self, discount: float | None = None) -> Table:
        """Return all its states and actions in the form that the solvers take."""
        return self.pairs.table(discount)

    def measures_of_pairs(self, states: np.ndarray, actions: np.ndarray) -> Measures:
        """Return the expected costs by kind, and what else is known of these state-action pairs."""
        return self.pairs.measures(states, actions)

    def with_integration_error(
        self, bounds: VerifiedBounds, cause: str, table: Table, objective: Objective, values: np.ndarray | None = None
    ) -> tuple[VerifiedBounds, str]:
        """Return bounds that allow for the errors of any numerical integrals, and the cause of their being open."""
        return bounds, cause

    # What follows from the dynamics

    @property
    def grid(self) -> Self:
        return self

    @cached_property
    def action_names(self) -> Sequence[str]:
        return self._arrays.action_names

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return self.effective.shape[:1]

    @property
    def ages_per_condition(self) -> int:
        """How many states share a condition, since they also count the periods since the last renewal."""
        return 1

    def states_at(self, conditions: ArrayLike, periods: ArrayLike = 0) -> np.ndarray:
        """Return the states of machines in these conditions, so many periods after their renewals."""
        ages = np.minimum(np.rint(periods), self.ages_per_condition - 1).astype(int)
        return np.asarray(conditions, int) * self.ages_per_condition + ages

    @property
    def n_actions(self) -> int:
        return self.effective.shape[1]

    @property
    def time_limit(self) -> float:
        return self.episode_time

    @cached_property
    def masks(self) -> np.ndarray:
        return self.effective == np.arange(self.n_actions)

    def sampler_state(self, state: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        coordinates = self.checked_coordinates(state)
        return coordinates, self.box_observations(coordinates[None])[0]

    def carried_out(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return self.effective[self.observed_coordinates(observations)[:, 0], actions]

    def flags(self, coordinates: np.ndarray) -> np.ndarray:
        """One for each state or, where those are many, the binary digits of its number."""
        state = coordinates[:, :1]
        if self.n_states <= ONE_HOT_STATES:
            return state == np.arange(self.n_states)
        digits = np.arange((self.n_states - 1).bit_length())
        return (state >> digits) % 2 == 1

    def condition_name(self, condition: int) -> str:
        """The name of a value of the state's first coordinate."""
        return self._arrays.condition_name(condition)

    def read_conditions(self, today: Today) -> tuple[np.ndarray, dict[str, list[str] | np.ndarray]]:
        """Return the state's first coordinate for each of today's machines, and the columns that gave it."""
        names = [self.condition_name(condition) for condition in range(self.shape[0])]
        return today.conditions([names]), {CONDITION: today.texts(CONDITION)}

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
