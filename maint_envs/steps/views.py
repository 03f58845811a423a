"""The maps and tables of a step model's policies, in the names of its parts."""

import math

import numpy as np

from maint_envs.core.policies import Actor, likeliest_actions
from maint_envs.core.solution import Solution
from maint_envs.core.types import Rows
from maint_envs.core.views import MOST_CELLS, MOST_PANELS, NO_AXIS, NO_STATE, Axis, Map, Views, map_of
from maint_envs.steps.model import StepModel
from maint_envs.steps.numbering import EMPTY


class StepViews(Views[StepModel]):
    """A map shows the first three entries of the state that vary. Any others are as in the likeliest first state."""

    def axes(self) -> list[Axis] | None:
        if self.model.grid is None:
            return None
        index = self.model.grid.index
        rows = index.rows()
        varying = np.flatnonzero(rows.min(axis=0) < rows.max(axis=0)).tolist() or [0]

        def axis(place: int, most: int) -> Axis:
            if place >= len(varying):
                return NO_AXIS
            entry = varying[place]
            values = np.unique(rows[:, entry])
            picks = values[:: math.ceil(len(values) / most)]
            title = index.layout.entry_names[entry]
            if place == 0 and len(varying) > 3:
                title += " (in a policy's map, all that is not shown is as at the start)"
            return Axis(title, picks, [str(pick) for pick in picks], entry)

        return [axis(2, MOST_PANELS), axis(1, MOST_CELLS), axis(0, 3 * MOST_CELLS)]

    def policy_map(self, actor: Actor) -> Map | None:
        axes = self.axes()
        if axes is None or actor.needs_simulation:
            return None
        mesh = np.meshgrid(*(axis.picks for axis in axes), indexing="ij")
        table = self.model._pipeline.table()
        first_state = table.grid.index.rows(np.array([table.as_table().start.likeliest]))
        rows = np.tile(first_state, (mesh[0].size, 1))
        for axis, values in zip(axes, mesh, strict=True):
            if axis.coordinate is not None:
                rows[:, axis.coordinate] = values.ravel()

        states = table.grid.index.find(rows)
        is_reached = states != EMPTY
        actions = np.full(len(rows), NO_STATE)
        if is_reached.any():
            observations = table.grid.observe(states[is_reached])
            wanted = likeliest_actions(actor.ask(observations), actor.space)
            actions[is_reached] = self.model.effective_actions(observations, wanted)
        return self.action_map(axes, actions)

    def gap_map(self, by_state: np.ndarray) -> Map:
        axes = self.axes()
        assert axes is not None
        rows = self.model._pipeline.table().grid.index.rows()
        cells = np.zeros([len(axis.picks) for axis in axes])
        places = [np.searchsorted(axis.picks, rows[:, axis.coordinate or 0], "right").clip(min=1) - 1 for axis in axes]
        np.add.at(cells, tuple(places), by_state)
        return map_of("gap", cells, axes)

    def policy_rows(self, solution: Solution) -> Rows:
        """Return the policy with a column for each entry, which a spreadsheet can filter."""
        grid = self.model._pipeline.table().grid
        state_names = grid.index.layout.entry_names
        action_names = [f"action.{name}" if name in state_names else name for name in grid.action_layout.entry_names]
        entries = np.hstack([grid.index.rows(), grid.actions[solution.actions]])
        return [[*state_names, *action_names], *entries.tolist()]
