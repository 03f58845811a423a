"""What pickled policies and solutions of step models held before they had a `StepGrid`."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.finite.table import Table
from maint_envs.steps.layout import Layout
from maint_envs.steps.numbering import StepGrid, grid_of
from maint_envs.steps.state_index import StateIndex


class ListedModel:
    """It has the numbers of the states. Whatever else is asked for comes from its model, which is `source`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored = state.get("__dict__", state)
        self.source: Any = stored["source"]
        self.states: StateIndex = stored["states"]
        self.observation: str = stored["observation"]

    def __getstate__(self) -> dict[str, Any]:
        return {"source": self.source, "states": self.states, "observation": self.observation}

    @cached_property
    def _grid(self) -> StepGrid:
        return grid_of(self.states, self.observation, None, self.states.layout, np.zeros((0, 0), int))

    @property
    def index(self) -> StateIndex:
        return self.states

    def observe(self, states: np.ndarray | None = None) -> np.ndarray:
        return self._grid.observe(states)

    def states_of(self, observations: ArrayLike) -> np.ndarray:
        return self._grid.states_of(observations)

    def decisions_taken(self, observations: ArrayLike) -> int:
        return 0

    @property
    def action_layout(self) -> Layout:
        return self.source._pipeline.program.action_layout

    @property
    def actions(self) -> np.ndarray:
        return self.source._pipeline.program.actions

    def as_table(self, discount: float | None = None) -> Table:
        return self.source._pipeline.table().as_table(discount)
