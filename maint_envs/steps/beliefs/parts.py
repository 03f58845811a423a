"""Which parts of a state are hidden, and what the agent sees: the other parts, and then perhaps the belief."""

import copy
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.model import checked_observations
from maint_envs.errors import unknown
from maint_envs.steps.layout import Layout
from maint_envs.steps.numbering import ENTRY, BoxForm, BoxObserver

MAX_HIDDEN_VALUES = 10_000
BELIEF = "belief"


class HiddenParts:
    """Numbers the values of the hidden parts together, with the first entry running fastest.

    Attributes:
        is_hidden: by entry of the state.
        shape: the number of values of each hidden entry.
        seen_layout: that of the state, in which the hidden parts have no names.
    """

    def __init__(self, layout: Layout, names: object) -> None:
        if isinstance(names, str) or not isinstance(names, Iterable):
            raise ValueError(f"it must return a list with names of the state's parts, not {names!r}")
        self.layout = layout
        self.names = list(names)
        self.is_hidden = np.zeros(layout.width, bool)
        for name in self.names:
            if not isinstance(name, str) or name not in layout.parts:
                raise ValueError(unknown("part of the state", name, layout.parts))
            self.is_hidden[layout.parts[name].entries] = True
        if self.names and BELIEF in layout.parts:
            raise ValueError(f"no part may be called {BELIEF!r}, since a rule reads the belief under that name")
        self.shape = tuple(layout.sizes[self.is_hidden].tolist())
        self.count = math.prod(self.shape)
        self.seen_layout = copy.copy(layout)
        self.seen_layout.entry_names = layout.entry_names
        self.seen_layout.parts = {name: part for name, part in layout.parts.items() if name not in self.names}
        vars(self.seen_layout).pop("single_entries", None)

    def seen_of(self, rows: np.ndarray) -> np.ndarray:
        """Return the states with each hidden entry at its lowest."""
        return np.where(self.is_hidden, self.layout.low, rows)

    def numbers_of(self, rows: np.ndarray) -> np.ndarray:
        """Return the number of each state's hidden value."""
        return np.ravel_multi_index(tuple((rows - self.layout.low)[:, self.is_hidden].T), self.shape, order="F")

    def values(self) -> np.ndarray:
        """Return [number, hidden entry]."""
        offsets = np.unravel_index(np.arange(self.count), self.shape, order="F")
        return np.column_stack(offsets) + self.layout.low[self.is_hidden]

    def entry_names(self, hidden: bool) -> list[str]:
        return [self.layout.entry_names[entry] for entry in np.flatnonzero(self.is_hidden == hidden)]


class SeenObserver(BoxObserver):
    """Shows the seen entries, then any belief, and over a horizon last the share of the decisions that are taken."""

    def __init__(self, parts: HiddenParts, shows_belief: bool, horizon: int | None) -> None:
        self.parts = parts
        self._form = BoxForm(parts.layout)
        self._horizon = horizon
        self.seen_columns = np.flatnonzero(~parts.is_hidden[self._form.columns[ENTRY].astype(int)])
        self.belief_size = parts.count if shows_belief else 0
        self.size = len(self.seen_columns) + self.belief_size + (horizon is not None)

    @property
    def entry_of_column(self) -> np.ndarray:
        entries = self._form.columns[ENTRY].astype(int)[self.seen_columns]
        return np.pad(entries, (0, self.size - len(entries)), constant_values=-1)

    def seen_boxes(self, rows: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self._form.observations_of(rows)[:, self.seen_columns])

    def observe(self, rows: np.ndarray, decisions: np.ndarray | int = 0) -> np.ndarray:
        """Return the observations of an agent that is sure of these states."""
        boxes = np.zeros((len(rows), self.size), np.float32)
        boxes[:, : len(self.seen_columns)] = self.seen_boxes(rows)
        if self.belief_size:
            boxes[np.arange(len(rows)), len(self.seen_columns) + self.parts.numbers_of(rows)] = 1
        if self._horizon is not None:
            boxes[:, -1] = decisions / self._horizon
        return boxes

    def rows_in(self, observations: ArrayLike) -> np.ndarray:
        """Return the entries of the states along a last axis, with the hidden ones at their lowest."""
        boxes = checked_observations(self.size, observations)
        flat = boxes.reshape(-1, self.size)
        whole = np.zeros((len(flat), self._form.size))
        whole[:, self.seen_columns] = flat[:, : len(self.seen_columns)]
        return self._form.rows_of(whole).reshape(*boxes.shape[:-1], self.parts.layout.width)

    def beliefs_in(self, observations: ArrayLike) -> np.ndarray:
        """Return [observation, hidden value]. It has no columns if the belief is not shown."""
        flat = checked_observations(self.size, observations).reshape(-1, self.size)
        return flat[:, len(self.seen_columns) :][:, : self.belief_size].astype(float)
