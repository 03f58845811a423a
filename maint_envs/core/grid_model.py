"""A model whose observed states can be numbered."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.model import Grid, Model, checked_observations
from maint_envs.core.parameters import parameter
from maint_envs.errors import TooLargeError, about


class GridModel(Model):
    """The base class of models whose observed states form a grid, such as condition by buffer level.

    A subclass defines `shape`, `flags` and `describe`, beside what any `Model` does. States are numbered with the first
    coordinate running fastest. A Box observation has the coordinates, each scaled to [0, 1], and then the flags.

    Example:
        >>> import maint_envs as me
        >>> model = me.MachineReplacement()
        >>> model.describe(3)
        'failed'
        >>> model.states_of(model.observe()).tolist()
        [0, 1, 2, 3]
    """

    observation: Literal["box", "index"] = parameter("box", '"box" for scaled floats, "index" for Discrete')

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """Return the size of each coordinate."""

    @abstractmethod
    def flags(self, coordinates: np.ndarray) -> np.ndarray:
        """Return, for each row, the entries of the Box observation that follow the scaled coordinates."""

    @abstractmethod
    def describe(self, state: int) -> str:
        """Return a numbered state in words."""

    @property
    def grid(self) -> Self | None:
        return self

    @cached_property
    def n_states(self) -> int:
        """Return the number of states."""
        return math.prod(int(size) for size in self.shape)

    @cached_property
    def _highest_coordinates(self) -> np.ndarray:
        return np.maximum(np.array(self.shape) - 1, 1)

    @cached_property
    def _strides(self) -> np.ndarray:
        return np.cumprod((1, *self.shape[:-1]))

    @cached_property
    def observation_size(self) -> int:
        first_state = np.zeros((1, len(self.shape)), int)
        return self.box_observations(first_state).shape[1]

    @property
    def index_count(self) -> int:
        if self.observation != "index":
            return 0
        if self.n_states >= 2**63:
            raise TooLargeError(f'observation="index" cannot number {about(self.n_states)} states; use "box"')
        return self.n_states

    def coordinates(self, states: np.ndarray) -> np.ndarray:
        """Return a row for each numbered state."""
        return np.asarray(states)[..., None] // self._strides % self.shape

    def checked_coordinates(self, state: ArrayLike) -> np.ndarray:
        """Return the coordinates from one state's number, or its coordinates."""
        given = np.asarray(state)
        if given.dtype.kind in "iu":
            if given.shape == () and 0 <= given < self.n_states:
                return self.coordinates(given)
            if given.shape == (len(self.shape),) and ((given >= 0) & (given < self.shape)).all():
                return given
        raise ValueError(
            f"state must be a whole number below {self.n_states}, or coordinates below {self.shape}, not {state!r}"
        )

    def box_observations(self, coordinates: np.ndarray) -> np.ndarray:
        """Return a Box observation for each row of coordinates."""
        return np.hstack([coordinates / self._highest_coordinates, self.flags(coordinates)], dtype=np.float32)

    def locate(self, boxes: np.ndarray) -> np.ndarray:
        """Return the coordinates that Box observations show."""
        return np.rint(boxes[..., : len(self.shape)] * self._highest_coordinates).astype(np.int64)

    def observe(self, states: np.ndarray | None = None) -> np.ndarray:
        """Return what the agent sees in numbered states; by default in all of them."""
        if states is None:
            states = np.arange(self.n_states)
        if self.observation == "index":
            return states
        return self.box_observations(self.coordinates(states))

    def observed_coordinates(self, observations: ArrayLike) -> np.ndarray:
        """Return the coordinates behind what the agent sees."""
        if self.observation != "index":
            return self.locate(checked_observations(self.observation_size, observations))
        states = np.asarray(observations)
        if states.dtype.kind not in "iu" or ((states < 0) | (states >= self.n_states)).any():
            raise ValueError(f"observations must be state indices from 0 to {self.n_states - 1}")
        return self.coordinates(states)

    def states_of(self, observations: ArrayLike) -> np.ndarray:
        """Return the number of the state that each observation shows."""
        return self.observed_coordinates(observations) @ self._strides

    def decisions_taken(self, observations: ArrayLike) -> np.ndarray | int:
        """Return 0, since the observations do not show how far a horizon has run."""
        return 0

    def present(self, boxes: np.ndarray) -> np.ndarray:
        if self.observation == "index":
            return self.locate(boxes) @ self._strides
        return boxes

    def masks_for(self, observations: np.ndarray) -> np.ndarray:
        first_coordinate = self.observed_coordinates(observations)[..., 0]
        return self.masks[first_coordinate % len(self.masks)]  # a single row serves all states


def look_up(grid: Grid, by_state: np.ndarray, observations: ArrayLike) -> np.ndarray:
    """Act by a table by state. Bind the first two arguments with functools.partial to make it a policy."""
    return by_state[grid.states_of(observations)]
