"""Decisions by workload and repair time."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from maint_envs.core.maps import NO_AXIS, Axis, Curves, time_axis
from maint_envs.core.solution import Solution
from maint_envs.core.types import Rows
from maint_envs.core.views import Views
from maint_envs.families.repair_shop.model import RepairShop
from maint_envs.families.repair_shop.solver import ShopSolution


class ShopViews(Views[RepairShop]):
    limits_drawn = np.inf

    def axes(self) -> list[Axis]:
        return [
            NO_AXIS,
            time_axis("repair time", self.model.break_even * 0.6),
            time_axis("workload", self.model.break_even),
        ]

    def observations(self, axes: list[Axis], places: list[np.ndarray]) -> np.ndarray:
        return self.model.observe(places[2], places[1])

    def limits(self, solutions: Mapping[str, Solution]) -> Curves:
        lines = {name: (cast(ShopSolution, best).workloads, best.limits) for name, best in solutions.items()}
        return Curves("RepairShop: repair below the boundary", "workload w", "repair time g(w)", lines)

    def policy_rows(self, solution: Solution) -> Rows:
        workloads = np.linspace(0, self.model.break_even, 21)
        return [
            ["workload", "repair if it takes at most"],
            *([float(f"{x:.4g}") for x in (w, solution.boundary(w))] for w in workloads),
        ]
