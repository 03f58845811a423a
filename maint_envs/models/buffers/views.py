"""Policies by condition and buffer level."""

from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np

from maint_envs.core.grid_model import GridModel
from maint_envs.core.solution import Solution
from maint_envs.core.types import Document, Row, Rows
from maint_envs.core.views import MOST_PANELS, NO_AXIS, Axis, Map, Printed, Views, map_of, numbered_axis
from maint_envs.models.buffers.model import BufferModel


class BufferViews(Views[BufferModel]):
    limits_drawn = 1

    @property
    def _buffers(self) -> int:
        return len(self.model.shape) - 1

    @property
    def _working_conditions(self) -> Sequence[str]:
        if self.model.condition_names:
            return self.model.condition_names[:-1]
        return [str(condition) for condition in range(self.model.working)]

    def _level_axis(self, buffer: int) -> Axis:
        """Return the axis of a buffer, which counts from 1."""
        title = f"buffer {buffer}" if self._buffers > 1 else "buffer level"
        return numbered_axis(title, buffer, range(self.model.shape[buffer]))

    def axes(self) -> list[Axis]:
        if self._buffers == 1:
            return [NO_AXIS, numbered_axis("condition", 0, self._working_conditions), self._level_axis(1)]
        panels = numbered_axis("condition", 0, self._working_conditions, MOST_PANELS)
        return [panels, self._level_axis(2), self._level_axis(1)]

    def resting_coordinates(self, grid: GridModel) -> tuple[int, ...]:
        return self.model.factors.start

    def limits(self, solutions: Mapping[str, Solution]) -> Map:
        """Return the critical numbers by the level of the first two buffers; any further ones are empty."""
        (solution,) = solutions.values()
        columns = self._level_axis(1)
        if self._buffers == 1:
            return map_of("limits", solution.limits[columns.picks], [NO_AXIS, NO_AXIS, columns])
        rows = self._level_axis(2)
        by_first_two = solution.limits.reshape(*solution.limits.shape[:2], -1)[..., 0]
        return map_of("limits", by_first_two.T[np.ix_(rows.picks, columns.picks)], [NO_AXIS, rows, columns])

    def row_count(self) -> int:
        return self.model.n_states // self.model.shape[0]

    def policy_rows(self, solution: Solution) -> Rows:
        """Return, for each combination of levels and each action, the working conditions in which it is taken."""
        model = self.model
        conditions = model.shape[0]
        actions = solution.actions.reshape(-1, conditions)[:, : model.working]  # [levels, condition]
        all_levels = model.coordinates(np.arange(0, model.n_states, conditions))[:, 1:]
        used = np.unique(actions).tolist()

        header = [self._level_axis(buffer).title for buffer in range(1, self._buffers + 1)]
        header += [f"{model.action_names[action]} in condition" for action in used]
        rows: list[Row] = [header]
        names = self._working_conditions
        for levels, by_condition in zip(all_levels.tolist(), actions.tolist(), strict=True):
            ranges = _ranges_by_action(by_condition, names)
            rows.append([*levels, *(" and ".join(ranges.get(action, [])) for action in used)])
        return rows

    def printed(self, solution: Solution) -> list[str | Printed]:
        lines = self._for_two_buffers(solution) if self._buffers == 2 else super().printed(solution)
        if solution.is_control_limit:
            lines.append("\nThe policy is of control-limit form.")
        else:
            lines.append("\nThe policy is not of control-limit form.")
        for condition in solution.broken_conditions:
            lines.append(f"The source's condition does not hold: {condition}.")
        return lines

    def _for_two_buffers(self, solution: Solution) -> list[str | Printed]:
        limits = np.where(solution.limits < self.model.working, solution.limits.astype(str), "never")
        rows: list[Row] = [["", *range(len(limits))]]
        for second_level, by_first_level in enumerate(limits.T):
            rows.append([second_level, *by_first_level])
        return [
            "Maintain from this condition on, by the level of buffer 1 (across) and buffer 2 (down):",
            Printed(rows),
            "\nWhich buffers to serve:",
            Printed(self.policy_table(solution), most=12),
        ]

    def summary(self, solution: Solution) -> Document:
        return {
            "optimal": solution.optimal,
            "limits": solution.limits,
            "is_control_limit": solution.is_control_limit,
            "broken_conditions": solution.broken_conditions,
        }


def _ranges_by_action(actions: list[int], names: Sequence[str]) -> dict[int, list[str]]:
    """Return the ranges with "to", lest a spreadsheet read them as dates."""
    ranges: dict[int, list[str]] = {}
    for action, run in groupby(range(len(actions)), key=actions.__getitem__):
        first, *rest = (names[condition] for condition in run)
        ranges.setdefault(action, []).append(f"{first} to {rest[-1]}" if rest else first)
    return ranges
