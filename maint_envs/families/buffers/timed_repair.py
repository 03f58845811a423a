"""Machines with one buffer whose repairs take a random, continuous time (Samaltani 2018, chapter 4).

A repair is one step. It lasts until the repair is done *and* the buffer is back at its starting level.
"""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from maint_envs.core.checks import Chances, Count, Number, Numbers, PositiveCount, parameter
from maint_envs.core.durations import Duration, RandomTime
from maint_envs.families.buffers.model import BufferModel, default, rising
from maint_envs.families.buffers.sampler import Cells, Step, Tank, uniform_wear


class TimedRepairModel(BufferModel):
    stops: ClassVar[tuple[str, ...]] = ("failed",)
    regenerates: ClassVar[bool] = True

    pm_time: RandomTime
    cm_time: RandomTime

    def check(self) -> None:
        super().check()
        if self.pm_time.mean == 0:
            raise ValueError("pm_time is always 0, so maintaining a new machine would be a cycle of zero duration")

    @property
    def action_names(self) -> Sequence[str]:
        return ("run", "maintain")

    def _repair_times(self) -> Sequence[Duration]:
        return self.pm_time, self.cm_time

    def _mean_repair_times(self) -> tuple[float, float]:
        return self.pm_time.mean, self.cm_time.mean

    def _rows(self) -> np.ndarray:
        return np.vstack([self.wear, np.eye(1, self.shape[0])])

    def _repairing(
        self, level: int, time: np.ndarray, costs: Mapping[str, Cells], per_overrun: Mapping[str, Cells]
    ) -> Step:
        """A repair during which the buffer takes `time` to reach `level`; a longer repair overruns."""
        return Step(
            level, costs, row=self.working, duration=time, repair=self._conditions == self.working,
            per_repair_time=self._repair_prices(), per_overrun=per_overrun,
        )  # fmt: skip


class TimedRepairInstallation(TimedRepairModel):
    """An installation wears as it feeds a buffer, and its repairs take a random time."""

    unit_wears: ClassVar[bool] = False

    wear: Chances = default("wear", uniform_wear(20))
    capacity: Count = default("capacity", 10)
    supply_rate: PositiveCount = default("supply_rate", 5)
    demand_rate: PositiveCount = default("demand_rate", 3)
    running_cost: Numbers = rising("running_cost", 0.1)
    slow_running_cost: Numbers = default("slow_running_cost", lambda given: given["running_cost"] / 2)
    pm_cost: Number = default("pm_cost", 1)
    cm_cost: Number = default("cm_cost", 1.5)
    holding_cost: Number = default("holding_cost", 0.3)
    pm_time: RandomTime = default("pm_time", {"distribution": "expon", "scale": 2})
    cm_time: RandomTime = default("cm_time", {"distribution": "expon", "scale": 8})
    shortage_cost: Number = parameter(1, "per unit of demand that is not met (s)")

    def _shortage_price(self) -> float:
        return self.shortage_cost

    def _steps(self, tank: Tank) -> list[Step]:
        emptying = tank.levels / tank.demand
        holding = tank.holding_cost * tank.levels / 2 * emptying
        repair = self._repairing(0, emptying, {"holding": holding}, {"downtime": tank.shortage_cost * tank.demand})
        return [tank.fed().moving(self._wear_row()), repair]


class TimedRepairUnit(TimedRepairModel):
    """A production unit wears as it draws from a buffer, and its repairs take a random time."""

    unit_wears: ClassVar[bool] = True

    wear: Chances = default("wear", uniform_wear(15))
    capacity: Count = default("capacity", 9)
    supply_rate: PositiveCount = default("supply_rate", 5)
    demand_rate: PositiveCount = default("demand_rate", 8)
    running_cost: Numbers = rising("running_cost", 6)
    slow_running_cost: Numbers = default("slow_running_cost", lambda given: given["running_cost"] / 2)
    pm_cost: Number = default("pm_cost", 20)
    cm_cost: Number = default("cm_cost", 30)
    holding_cost: Number = default("holding_cost", 3)
    pm_time: RandomTime = default("pm_time", {"distribution": "gamma", "a": 4, "scale": 0.5})
    cm_time: RandomTime = default("cm_time", {"distribution": "gamma", "a": 14, "scale": 0.5})
    downtime_cost: Number = default("downtime_cost", 10)
    overflow_cost: Number = default("overflow_cost", 15)

    def _steps(self, tank: Tank) -> list[Step]:
        filling = (tank.capacity - tank.levels) / tank.supply
        costs = {
            "holding": tank.holding_cost * (tank.capacity + tank.levels) / 2 * filling,
            "downtime": self.downtime_cost * filling,
        }
        when_full = {name: np.ravel(cost)[-1] for name, cost in tank.undrawn().costs.items()}
        return [tank.drawn().moving(self._wear_row()), self._repairing(tank.capacity, filling, costs, when_full)]
