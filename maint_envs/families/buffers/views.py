"""Policies by condition and buffer level."""

from collections.abc import Mapping
from itertools import groupby

import numpy as np

from maint_envs.core.maps import MOST_PANELS, NO_AXIS, Axis, Map, map_of, numbered_axis
from maint_envs.core.model import GridModel
from maint_envs.core.solution import Solution
from maint_envs.core.types import Document, Row, Rows
from maint_envs.core.views import Printed, Views
from maint_envs.families.buffers.model import BufferModel


class BufferViews(Views[BufferModel]):
    limits_drawn = 1

    def axes(self) -> list[Axis]:
        model = self.model
        conditions = model.condition_names[:-1] if model.condition_names else range(model.working)
        if len(model.shape) == 2:
            levels = numbered_axis("buffer level", 1, range(model.shape[1]))
            return [NO_AXIS, numbered_axis("condition", 0, conditions), levels]
        buffers = [numbered_axis(f"buffer {j}", j, range(model.shape[j])) for j in (2, 1)]
        return [numbered_axis("condition", 0, conditions, MOST_PANELS), *buffers]

    def resting_coordinates(self, grid: GridModel) -> tuple[int, ...]:
        return self.model.factors.start

    def limits(self, solutions: Mapping[str, Solution]) -> Map:
        """The critical numbers by the level of the first two buffers; any further ones are empty."""
        (limits,) = (solution.limits for solution in solutions.values())
        limits = limits.reshape(len(limits), limits.shape[1] if limits.ndim > 1 else 1, -1)[..., 0].T
        several = len(self.model.shape) > 2
        rows = numbered_axis("buffer 2", 2, range(len(limits))) if several else NO_AXIS
        columns = numbered_axis("buffer 1" if several else "buffer level", 1, range(limits.shape[1]))
        return map_of("limits", limits[np.ix_(rows.picks, columns.picks)], [NO_AXIS, rows, columns])

    def row_count(self) -> int:
        return self.model.n_states // self.model.shape[0]

    def policy_rows(self, solution: Solution) -> Rows:
        """For each action, the working conditions in which it is taken. Ranges say "to", lest they be read as dates."""
        model, actions = self.model, solution.actions
        conditions = model.condition_names or [str(condition) for condition in range(model.working)]
        by_level = actions.reshape(-1, model.shape[0])[:, : model.working]
        used, buffers = np.unique(by_level).tolist(), len(model.shape) - 1
        header = [f"buffer {j + 1}" if buffers > 1 else "buffer level" for j in range(buffers)]
        rows: list[Row] = [[*header, *(f"{model.action_names[action]} in condition" for action in used)]]
        for levels, line in zip(
            model.coordinates(np.arange(0, model.n_states, model.shape[0]))[:, 1:], by_level, strict=True
        ):
            spans: dict[int, list[str]] = {action: [] for action in used}
            for action, run in groupby(zip(line.tolist(), conditions, strict=False), key=lambda pair: pair[0]):
                first, *rest = (name for _, name in run)
                spans[action].append(f"{first} to {rest[-1]}" if rest else first)
            rows.append([*levels.tolist(), *(" and ".join(span) for span in spans.values())])
        return rows

    def printed(self, solution: Solution) -> list[str | Printed]:
        return [
            *(self._two_buffers(solution) if len(self.model.shape) == 3 else super().printed(solution)),
            f"\nThe policy is {'' if solution.is_control_limit else 'not '}of control-limit form.",
            *(f"The source's condition does not hold: {condition}." for condition in solution.broken_conditions),
        ]

    def _two_buffers(self, solution: Solution) -> list[str | Printed]:
        limits = np.where(solution.limits < self.model.working, solution.limits.astype(str), "never")
        return [
            "Maintain from this condition on, by the level of buffer 1 (across) and buffer 2 (down):",
            Printed([["", *range(len(limits))], *([level, *row] for level, row in enumerate(limits.T))]),
            "\nWhich buffers to serve:",
            Printed(self.policy_table(solution), 12),
        ]

    def summary(self, solution: Solution) -> Document:
        return {
            name: getattr(solution, name) for name in ("optimal", "limits", "is_control_limit", "broken_conditions")
        }
