"""Plans by period, condition and demand."""

import numpy as np

from maint_envs.core.solution import Solution
from maint_envs.core.views import Views
from maint_envs.display.maps import MOST_PANELS, Axis, numbered_axis
from maint_envs.families.demand.model import DemandInspection
from maint_envs.types import Row, Rows


class DemandViews(Views[DemandInspection]):
    def axes(self) -> list[Axis]:
        model = self.model
        periods = numbered_axis("period", 0, range(1, model.periods + 1), MOST_PANELS)
        demands = numbered_axis("demand", 2, [f"{demand:g}" for demand in model.demands])
        return [periods, numbered_axis("condition", 1, range(model.shape[1])), demands]

    def policy_rows(self, solution: Solution) -> Rows:
        model = self.model
        names = model.action_names
        actions = solution.actions.reshape(model.shape, order="F")
        rows: list[Row] = [["period", "condition", *(f"demand {demand:g}" for demand in model.demands)]]
        for period, condition in np.ndindex(model.periods, model.shape[1]):
            rows.append([period + 1, condition, *(names[action] for action in actions[period, condition])])
        return rows
