"""A wearing production unit that draws from one buffer (Samaltani 2018, chapter 2)."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from maint_envs.core.checks import Chance, Chances, Count, Number, Numbers, PositiveCount, parameter
from maint_envs.families.buffers.model import PeriodRepairModel, default, rising
from maint_envs.families.buffers.sampler import Step, Tank, lazy_wear


class BufferedUnit(PeriodRepairModel):
    """A production unit wears as it draws from a buffer; run it or maintain it."""

    unit_wears: ClassVar[bool] = True

    wear: Chances = default("wear", lazy_wear(16, 0.3))
    capacity: Count = default("capacity", 15)
    supply_rate: PositiveCount = default("supply_rate", 2)
    demand_rate: PositiveCount = default("demand_rate", 5)
    running_cost: Numbers = rising("running_cost", 2)
    slow_running_cost: Numbers = rising("slow_running_cost", 1.5)
    pm_cost: Number = default("pm_cost", 20)
    cm_cost: Number = default("cm_cost", 40)
    holding_cost: Number = default("holding_cost", 0.2)
    pm_success: Chance = default("pm_success", 0.5)
    cm_success: Chance = default("cm_success", 0.2)
    downtime_cost: Number = default("downtime_cost", 20)
    overflow_cost: Number = default("overflow_cost", 5)
    slow_wear: Chances = parameter(
        lambda given: lazy_wear(len(given["wear"]), 0.2), "as wear, for a period in which the buffer is empty"
    )

    @property
    def action_names(self) -> Sequence[str]:
        return ("run", "maintain")

    def _steps(self, tank: Tank) -> list[Step]:
        run = tank.drawn().moving(np.where(tank.levels > 0, self._wear_row(0), self._wear_row(1)))
        return [run, self._repairing(tank.undrawn())]


class BufferedUnitRefill(BufferedUnit):
    """As BufferedUnit, but after a repair the unit waits until the buffer is full."""

    stops: ClassVar[tuple[str, ...]] = ("failed", "under PM", "refilling")
    regenerates: ClassVar[bool] = True

    def _rows(self) -> np.ndarray:
        refilling = self.working + 2
        return np.vstack([super()._rows(), self._repair_rows(refilling), np.eye(self.shape[0])[[0, refilling]]])

    def _steps(self, tank: Tank) -> list[Step]:
        run, repair = super()._steps(tank)
        short = repair.level < tank.capacity
        # (refilling, K) is never reached; a whole period there keeps its duration positive.
        time = np.where(tank.levels < tank.capacity, np.minimum(1, (tank.capacity - tank.levels) / tank.supply), 1)
        costs = {name: repair.costs[name] * time for name in ("holding", "downtime")}
        wait = Step(repair.level, costs, row=2 * self.working + 4 + short, duration=time)
        return [run, repair.moving(repair.row + 2 * short).unless(self._conditions == self.working + 2, wait)]


class BufferedUnitIdle(BufferedUnit):
    """As BufferedUnit, with a third action: stand idle for a period and let the buffer fill."""

    idle_wear: Chances = parameter(lambda given: lazy_wear(len(given["wear"]), 0.02), "as wear, for an idle period")

    @property
    def action_names(self) -> Sequence[str]:
        return ("run", "maintain", "idle")

    def serving(self, needs: np.ndarray) -> np.ndarray:
        return np.where(needs[..., 0] < 0, 2, 0)

    def _steps(self, tank: Tank) -> list[Step]:
        return [*super()._steps(tank), tank.undrawn().moving(self._wear_row(2))]
