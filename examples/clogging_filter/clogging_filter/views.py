import numpy as np

import maint_envs as me
from clogging_filter.model import CloggingFilter
from maint_envs.core import Axis, Rows, Views


class FilterViews(Views[CloggingFilter]):
    def axes(self) -> list[Axis]:
        dirt = self.model.mean_dirt * np.arange(0, 15, 0.25)
        unused = Axis("", np.zeros(1), [""])
        return [unused, unused, Axis("dirt", dirt, [f"{amount:g}" for amount in dirt])]

    def observations(self, axes: list[Axis], places: list[np.ndarray]) -> np.ndarray:
        return self.model.observe(places[2])

    def policy_rows(self, solution: me.Solution) -> Rows:
        return [["change from the dirt"], [solution.cost / self.model.dirt_cost]]
