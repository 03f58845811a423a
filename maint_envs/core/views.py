"""How a model's policies and solutions are shown, as plain data that the command line and the report draw."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar, Generic, NamedTuple, NotRequired, TypedDict, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.grid_model import GridModel
from maint_envs.core.model import Model
from maint_envs.core.policies import Actor, likeliest_actions
from maint_envs.core.solution import Solution
from maint_envs.core.types import Document, Row, Rows
from maint_envs.errors import TooLargeError

# A policy, its control limits or its gap as a map. Maps are plain data, so results can store them.


MOST_CELLS = 60  # along one axis; a longer one is thinned
MOST_PANELS = 12
NO_STATE = -1  # in a map of actions, a cell that stands for no state that can be reached


class Map(TypedDict):
    kind: str
    """One of "actions", "intervals", "limits", "repairs" and "gap"."""
    cells: ArrayLike
    """[panel, row, column]"""
    axes: list[tuple[str, list[str]]]
    """For panels, rows and columns: a title, and a label for each."""
    names: NotRequired[dict[str, str]]
    """The name of each action that occurs."""


class Curves(NamedTuple):
    """A line plot. `lines` has the x and the y values of each named line."""

    title: str
    x_label: str
    y_label: str
    lines: dict[str, tuple[np.ndarray, np.ndarray]]


class Axis(NamedTuple):
    """The panels, the rows or the columns of a map of a policy. `Views.axes` returns one of each.

    Attributes:
        title: what it shows.
        picks: the values at which the policy is asked, such as ages or buffer levels.
        labels: the text for each of them.
        coordinate: on a `GridModel`, the coordinate of the state that they are values of; None by default.

    Example:
        >>> import numpy as np
        >>> Axis("age in years", np.array([0, 5, 10]), ["new", "5", "10"]).labels[0]
        'new'
    """

    title: str
    picks: np.ndarray
    labels: list[str]
    coordinate: int | None = None


NO_AXIS = Axis("", np.zeros(1, int), [""])


def numbered_axis(title: str, coordinate: int, labels: Sequence[object], most: int = MOST_CELLS) -> Axis:
    stride = math.ceil(len(labels) / most)
    picks = np.arange(0, len(labels), stride)
    return Axis(title, picks, [str(labels[pick]) for pick in picks.tolist()], coordinate)


def time_axis(title: str, end: float) -> Axis:
    round_step = float(f"{end / MOST_CELLS:.1g}")
    picks = np.arange(0, end, round_step)
    return Axis(title, picks, [f"{pick:.4g}" for pick in picks])


def policy_title(is_exact: bool) -> str:
    """Return the title for the map of a solver's policy, which is only known to be optimal if the solution is exact."""
    return "optimal policy" if is_exact else "best policy found"


def map_of(kind: str, cells: np.ndarray, axes: list[Axis]) -> Map:
    shape = [len(axis.picks) for axis in axes]
    return {"kind": kind, "cells": cells.reshape(shape), "axes": [(axis.title, axis.labels) for axis in axes]}


# A family's views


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
        """Return the panels, rows and columns of a map; None if there is no map."""
        grid = self.model.grid
        if grid is None:
            return None
        return [NO_AXIS, NO_AXIS, numbered_axis("state", 0, range(grid.n_states), 10 * MOST_CELLS)]

    def observations(self, axes: list[Axis], places: list[np.ndarray]) -> np.ndarray:
        """Return what the agent sees in each cell, given the cell's place along each axis."""
        grid = self.model.grid
        assert isinstance(grid, GridModel)
        coordinates = np.tile(self.resting_coordinates(grid), (len(places[0]), 1))
        for axis, place in zip(axes, places, strict=True):
            if axis.coordinate is not None:
                coordinates[:, axis.coordinate] = place
        return grid.present(grid.box_observations(coordinates))

    def resting_coordinates(self, grid: GridModel) -> tuple[int, ...]:
        """Return where the coordinates stay that no axis shows."""
        return (0,) * len(grid.shape)

    def action_map(self, axes: list[Axis], actions: np.ndarray) -> Map:
        """Return the map from the action in each cell."""
        action_map = map_of("actions", actions, axes)
        names = self.model.action_names
        action_map["names"] = {
            str(action): "never reached" if action == NO_STATE else names[action] for action in np.unique(actions)
        }
        return action_map

    def policy_map(self, actor: Actor) -> Map | None:
        """Return the likeliest action in each cell; None for a policy with memory."""
        axes = self.axes()
        if axes is None or actor.needs_simulation:
            return None
        mesh = np.meshgrid(*(axis.picks for axis in axes), indexing="ij")
        observations = self.observations(axes, [places.ravel() for places in mesh])
        actions = likeliest_actions(actor.ask(observations), actor.space)
        return self.action_map(axes, self.model.effective_actions(observations, actions))

    def gap_map(self, by_state: np.ndarray) -> Map:
        """Return the map in which each cell holds the sum over the states that it stands for."""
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
        """Return where the optimal decision turns, for each named solution."""
        raise ValueError(f"{self.model.name} has no limits to draw")

    def row_count(self) -> int:
        """Return about how long `policy_rows` is."""
        return self.model.grid.n_states if self.model.grid else 0

    def policy_rows(self, solution: Solution) -> Rows:
        """Return the optimal policy as a table with a header; empty if there is none."""
        grid = self.model.grid
        if grid is None:
            return []
        names = self.model.action_names
        rows: list[Row] = [["state", "action"]]
        for state, action in enumerate(solution.actions):
            rows.append([grid.describe(state), names[action]])
        return rows

    def policy_table(self, solution: Solution) -> Rows:
        """Return `policy_rows`, or an error if there are none or too many."""
        if self.row_count() > MAX_ROWS:
            raise TooLargeError(f"the policy table would have {self.row_count():,} rows; the limit is {MAX_ROWS:,}")
        rows = self.policy_rows(solution)
        if not rows:
            raise ValueError(f"{self.model.name} has no table of its policy")
        return rows

    def printed(self, solution: Solution) -> list[str | Printed]:
        """Return what the command line says about the policy."""
        if self.row_count() > MOST_PRINTED_STATES:
            return []
        rows = self.policy_rows(solution)
        return [Printed(rows)] if rows else []

    def summary(self, solution: Solution) -> Document:
        """Return what the command line's JSON has beside the cost."""
        return {}
