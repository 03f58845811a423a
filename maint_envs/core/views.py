"""How a model's policies and solutions are shown, as plain data that the command line and the report draw."""

from collections.abc import Mapping
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from maint_envs.core.actor import Actor, likeliest
from maint_envs.core.errors import TooLargeError
from maint_envs.core.maps import MOST_CELLS, NO_AXIS, Axis, Curves, Map, map_of, numbered_axis
from maint_envs.core.model import GridModel, Model
from maint_envs.core.solution import Solution
from maint_envs.core.types import Document, Rows

MAX_ROWS = 1_000_000
MOST_PRINTED_STATES = 100_000
M = TypeVar("M", bound=Model)


class Printed(NamedTuple):
    """A table for the terminal, cut off after `most` rows."""

    rows: Rows
    most: int = 60


class Views(Generic[M]):
    """The defaults list numbered states, and show nothing of other models. A family overrides what it can do better."""

    limits_drawn: ClassVar[float] = 0
    """How many solutions `limits` can draw at once."""

    def __init__(self, model: M) -> None:
        self.model = model

    def axes(self) -> list[Axis] | None:
        """The panels, rows and columns of a map."""
        grid = self.model.grid
        return [NO_AXIS, NO_AXIS, numbered_axis("state", 0, range(grid.n_states), 10 * MOST_CELLS)] if grid else None

    def observations(self, axes: list[Axis], places: list[np.ndarray]) -> np.ndarray:
        """What the agent sees in each cell, given the cell's place along each axis."""
        grid = self.model.grid
        assert grid is not None
        coordinates = np.tile(self.resting_coordinates(grid), (len(places[0]), 1))
        for axis, place in zip(axes, places, strict=True):
            if axis.coordinate is not None:
                coordinates[:, axis.coordinate] = place
        return grid.present(grid.boxes(coordinates))

    def resting_coordinates(self, grid: GridModel) -> tuple[int, ...]:
        """Where the coordinates stay that no axis shows."""
        return (0,) * len(grid.shape)

    def action_map(self, axes: list[Axis], actions: np.ndarray) -> Map:
        found, names = map_of("actions", actions, axes), self.model.action_names
        found["names"] = {str(action): names[action] for action in np.unique(actions)}
        return found

    def policy_map(self, actor: Actor) -> Map | None:
        """The likeliest action in each cell; None for a policy with memory."""
        axes = self.axes()
        if axes is None or actor.needs_simulation:
            return None
        places = [place.ravel() for place in np.meshgrid(*(axis.picks for axis in axes), indexing="ij")]
        observations = self.observations(axes, places)
        actions = likeliest(actor.ask(observations), actor.space)
        return self.action_map(axes, self.model.carried_out(observations, actions))

    def gap_map(self, by_state: np.ndarray) -> Map:
        """Each cell holds the sum over the states that it stands for."""
        grid, axes = self.model.grid, self.axes()
        assert grid is not None and axes is not None
        amounts, shown = by_state.reshape(grid.shape, order="F"), [axis for axis in axes if axis.coordinate is not None]
        amounts = np.einsum(amounts, list(range(amounts.ndim)), [axis.coordinate for axis in shown])
        for place, axis in enumerate(shown):
            amounts = np.add.reduceat(amounts, axis.picks, axis=place)
        return map_of("gap", amounts, axes)

    def limits(self, solutions: Mapping[str, Solution]) -> Map | Curves:
        """Where the optimal decision turns, for each named solution."""
        raise ValueError(f"{self.model.name} has no limits to draw")

    def row_count(self) -> int:
        """About how long `policy_rows` is."""
        return self.model.grid.n_states if self.model.grid else 0

    def policy_rows(self, solution: Solution) -> Rows:
        grid, names = self.model.grid, self.model.action_names
        if grid is None:
            return []
        return [["state", "action"], *([grid.describe(k), names[action]] for k, action in enumerate(solution.actions))]

    def policy_table(self, solution: Solution) -> Rows:
        """The optimal policy as rows that an engineer can read."""
        if self.row_count() > MAX_ROWS:
            raise TooLargeError(f"the policy table would have {self.row_count():,} rows; the limit is {MAX_ROWS:,}")
        if not (rows := self.policy_rows(solution)):
            raise ValueError(f"{self.model.name} has no table of its policy")
        return rows

    def printed(self, solution: Solution) -> list[str | Printed]:
        """What the command line says about the policy."""
        rows = self.policy_rows(solution) if self.row_count() <= MOST_PRINTED_STATES else []
        return [Printed(rows)] if rows else []

    def summary(self, solution: Solution) -> Document:
        """What the command line's JSON has beside the cost."""
        return {}
