"""Decisions by workload and repair time."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from maint_envs.core.solution import Solution
from maint_envs.core.views import Views
from maint_envs.display.maps import NO_AXIS, Axis, Curves, time_axis
from maint_envs.families.repair_shop.model import RepairShop
from maint_envs.families.repair_shop.solver import ShopSolution
from maint_envs.types import Row, Rows


class ShopViews(Views[RepairShop]):
    limits_drawn = np.inf

    def axes(self) -> list[Axis]:
        return [
            NO_AXIS,
            time_axis("repair time", self.model.break_even * 0.6),
            time_axis("workload", self.model.break_even),
        ]

    def observations(self, axes: list[Axis], places: list[np.ndarray]) -> np.ndarray:
        _, repair_times, workloads = places
        return self.model.observe(workloads, repair_times)

    def limits(self, solutions: Mapping[str, Solution]) -> Curves:
        lines = {name: (cast(ShopSolution, best).workloads, best.limits) for name, best in solutions.items()}
        return Curves("RepairShop: repair below the boundary", "workload w", "repair time g(w)", lines)

    def policy_rows(self, solution: Solution) -> Rows:
        rows: list[Row] = [["workload", "repair if it takes at most"]]
        for workload in np.linspace(0, self.model.break_even, 21):
            rows.append([float(f"{workload:.4g}"), float(f"{solution.boundary(workload):.4g}")])
        return rows
