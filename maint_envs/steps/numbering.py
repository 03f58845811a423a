"""What the agent sees of a state, and the numbers of the states and the actions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.model import checked_observations
from maint_envs.errors import TooLargeError, about
from maint_envs.steps.layout import Layout
from maint_envs.steps.observations import BoxForm
from maint_envs.steps.state_index import StateIndex

MOST_NUMBERS = 2**63


class DeclaredStates:
    """Where the model is too large to list, every declared state has a number."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.count = layout.count

    def numbers(self, rows: np.ndarray) -> np.ndarray:
        return self._layout.keys_of(rows)[:, 0]

    def rows(self, numbers: np.ndarray) -> np.ndarray:
        return self._layout.numbered_rows(numbers)


def numbered_rows(states: StateIndex | DeclaredStates, numbers: ArrayLike, demand: str) -> np.ndarray:
    return states.rows(_checked_numbers(numbers, min(states.count, MOST_NUMBERS), demand).ravel())


def _checked_numbers(numbers: ArrayLike, count: int, demand: str) -> np.ndarray:
    array = np.asarray(numbers)
    if array.dtype.kind not in "iu" or ((array < 0) | (array >= count)).any():
        raise ValueError(f"{demand} from 0 to {count - 1}")
    return array


class BoxObserver:
    """It shows the entries of the state and, over a horizon, last the share of the decisions that have been taken."""

    index_count = 0

    def __init__(self, layout: Layout, horizon: int | None) -> None:
        self._form = BoxForm(layout)
        self._horizon = horizon
        self.size = self._form.size + (horizon is not None)

    def observe(self, rows: np.ndarray, decisions: np.ndarray | int = 0) -> np.ndarray:
        boxes = self._form.observations_of(rows)
        if self._horizon is None:
            return boxes
        shares = np.broadcast_to(decisions / self._horizon, len(boxes))
        return np.column_stack([boxes, shares.astype(np.float32)])

    def present(self, boxes: np.ndarray) -> np.ndarray:
        return boxes

    def rows_in(self, observations: ArrayLike) -> np.ndarray:
        """Return the entries of the states that they show, along a last axis."""
        boxes = checked_observations(self.size, observations)
        rows = self._form.rows_of(boxes.reshape(-1, self.size)[:, : self._form.size])
        return rows.reshape(*boxes.shape[:-1], rows.shape[1])

    def decisions_taken(self, observations: ArrayLike) -> np.ndarray | int:
        if self._horizon is None:
            return 0
        shares = checked_observations(self.size, observations)[..., -1]
        return np.rint(shares.astype(float) * self._horizon).astype(np.int64)


class IndexObserver:
    """It shows the state's number. Over a horizon, each decision that has been taken adds the number of states."""

    def __init__(self, boxes: BoxObserver, states: StateIndex | DeclaredStates, horizon: int | None) -> None:
        self._boxes = boxes
        self._states = states
        self.index_count = states.count * ((horizon or 0) + 1)
        if self.index_count >= MOST_NUMBERS:
            raise TooLargeError(f'observation="index" cannot number {about(self.index_count)} states; use "box"')

    def observe(self, rows: np.ndarray, decisions: np.ndarray | int = 0) -> np.ndarray:
        return self._states.numbers(rows) + self._states.count * decisions

    def present(self, boxes: np.ndarray) -> np.ndarray:
        return self.observe(self._boxes.rows_in(boxes), self._boxes.decisions_taken(boxes))

    def rows_in(self, observations: ArrayLike) -> np.ndarray:
        numbers = self._checked(observations) % self._states.count
        rows = self._states.rows(numbers.ravel())
        return rows.reshape(*numbers.shape, rows.shape[1])

    def decisions_taken(self, observations: ArrayLike) -> np.ndarray | int:
        return self._checked(observations) // self._states.count

    def _checked(self, observations: ArrayLike) -> np.ndarray:
        return _checked_numbers(observations, self.index_count, "observations must be state indices").astype(np.int64)


Observer = BoxObserver | IndexObserver


@dataclass(frozen=True, eq=False)
class StepGrid:
    """The states that can be reached, as the rows of `Solution.table`, and a row for each of the actions.

    Stored policies keep it, and so need neither the model nor its transitions.
    """

    index: StateIndex
    observer: Observer
    action_layout: Layout
    actions: np.ndarray

    @property
    def n_states(self) -> int:
        return self.index.count

    def observe(self, states: np.ndarray | None = None) -> np.ndarray:
        return self.observer.observe(self.index.rows(slice(None) if states is None else np.asarray(states)))

    def states_of(self, observations: ArrayLike) -> np.ndarray:
        rows = self.observer.rows_in(observations)
        return self.index.numbers(rows.reshape(-1, rows.shape[-1])).reshape(rows.shape[:-1])

    def decisions_taken(self, observations: ArrayLike) -> np.ndarray | int:
        return self.observer.decisions_taken(observations)

    def coordinates(self, states: np.ndarray) -> np.ndarray:
        return states[:, None]

    def describe(self, state: int) -> str:
        return self.index.layout.describe(self.index.rows(np.array([state]))[0])


def grid_of(index: StateIndex, observation: str, horizon: int | None, layout: Layout, actions: np.ndarray) -> StepGrid:
    boxes = BoxObserver(index.layout, horizon)
    return StepGrid(index, IndexObserver(boxes, index, horizon) if observation == "index" else boxes, layout, actions)
