"""How a model's policies and solutions are shown, as plain data that the command line and the report draw."""

from collections.abc import Mapping
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from maint_envs.core.actor import Actor
from maint_envs.core.answers import likeliest_actions
from maint_envs.core.grid_model import GridModel
from maint_envs.core.model import Model
from maint_envs.core.solution import Solution
from maint_envs.display.maps import MOST_CELLS, NO_AXIS, NO_STATE, Axis, Curves, Map, map_of, numbered_axis
from maint_envs.errors import TooLargeError
from maint_envs.types import Document, Row, Rows

MAX_ROWS = 1_000_000
MOST_PRINTED_STATES = 100_000
M = TypeVar("M", bound=Model)


class Printed(NamedTuple):
    """A table for the terminal, cut off after `most` rows."""

    rows: Rows
    most: int = 60


class Views(Generic[M]):
    """The maps and tables of a model's policies. A family subclasses it, and overrides what it can show better.

    The defaults list the states of a `GridModel`, and show nothing of other models. `axes` and `observations` give the
    map in `solve --plot` and in reports, and `policy_rows` gives the table.

    Args:
        model: the model that is shown.

    Example:
        >>> import maint_envs as me
        >>> model = me.MachineReplacement()
        >>> Views(model).policy_table(me.solve(model))[-1]
        ['failed', 'replace']
    """

    limits_drawn: ClassVar[float] = 0
    """How many solutions `limits` can draw at once."""

    def __init__(self, model: M) -> None:
        self.model = model

    def axes(self) -> list[Axis] | None:
        """The panels, rows and columns of a map; None if there is no map."""
        grid = self.model.grid
        if grid is None:
            return None
        return [NO_AXIS, NO_AXIS, numbered_axis("state", 0, range(grid.n_states), 10 * MOST_CELLS)]

    def observations(self, axes: list[Axis], places: list[np.ndarray]) -> np.ndarray:
        """What the agent sees in each cell, given the cell's place along each axis."""
        grid = self.model.grid
        assert isinstance(grid, GridModel)
        coordinates = np.tile(self.resting_coordinates(grid), (len(places[0]), 1))
        for axis, place in zip(axes, places, strict=True):
            if axis.coordinate is not None:
                coordinates[:, axis.coordinate] = place
        return grid.present(grid.box_observations(coordinates))

    def resting_coordinates(self, grid: GridModel) -> tuple[int, ...]:
        """Where the coordinates stay that no axis shows."""
        return (0,) * len(grid.shape)

    def action_map(self, axes: list[Axis], actions: np.ndarray) -> Map:
        """From the action in each cell."""
        action_map = map_of("actions", actions, axes)
        names = self.model.action_names
        action_map["names"] = {
            str(action): "never reached" if action == NO_STATE else names[action] for action in np.unique(actions)
        }
        return action_map

    def policy_map(self, actor: Actor) -> Map | None:
        """The likeliest action in each cell; None for a policy with memory."""
        axes = self.axes()
        if axes is None or actor.needs_simulation:
            return None
        mesh = np.meshgrid(*(axis.picks for axis in axes), indexing="ij")
        observations = self.observations(axes, [places.ravel() for places in mesh])
        actions = likeliest_actions(actor.ask(observations), actor.space)
        return self.action_map(axes, self.model.carried_out(observations, actions))

    def gap_map(self, by_state: np.ndarray) -> Map:
        """Each cell holds the sum over the states that it stands for."""
        grid = self.model.grid
        axes = self.axes()
        assert isinstance(grid, GridModel)
        assert axes is not None
        shown = [axis for axis in axes if axis.coordinate is not None]
        by_coordinate = by_state.reshape(grid.shape, order="F")
        # This sums over the other coordinates, and puts the shown ones in the order of the axes.
        amounts = np.einsum(by_coordinate, list(range(len(grid.shape))), [axis.coordinate for axis in shown])
        for number, axis in enumerate(shown):
            amounts = np.add.reduceat(amounts, axis.picks, axis=number)
        return map_of("gap", amounts, axes)

    def limits(self, solutions: Mapping[str, Solution]) -> Map | Curves:
        """Where the optimal decision turns, for each named solution."""
        raise ValueError(f"{self.model.name} has no limits to draw")

    def row_count(self) -> int:
        """About how long `policy_rows` is."""
        return self.model.grid.n_states if self.model.grid else 0

    def policy_rows(self, solution: Solution) -> Rows:
        """The optimal policy as a table with a header; empty if there is none."""
        grid = self.model.grid
        if grid is None:
            return []
        names = self.model.action_names
        rows: list[Row] = [["state", "action"]]
        for state, action in enumerate(solution.actions):
            rows.append([grid.describe(state), names[action]])
        return rows

    def policy_table(self, solution: Solution) -> Rows:
        """`policy_rows`, or an error if there are none or too many."""
        if self.row_count() > MAX_ROWS:
            raise TooLargeError(f"the policy table would have {self.row_count():,} rows; the limit is {MAX_ROWS:,}")
        rows = self.policy_rows(solution)
        if not rows:
            raise ValueError(f"{self.model.name} has no table of its policy")
        return rows

    def printed(self, solution: Solution) -> list[str | Printed]:
        """What the command line says about the policy."""
        if self.row_count() > MOST_PRINTED_STATES:
            return []
        rows = self.policy_rows(solution)
        return [Printed(rows)] if rows else []

    def summary(self, solution: Solution) -> Document:
        """What the command line's JSON has beside the cost."""
        return {}
