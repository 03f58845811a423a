"""Machines with one buffer whose repairs take a random, continuous time (Samaltani 2018, chapter 4).

A repair is one step. It lasts until the repair is done *and* the buffer is back at its starting level.
"""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from maint_envs.core.durations import Duration, RandomTime
from maint_envs.core.parameters import Count, Number, Numbers, PositiveCount, Probabilities, parameter
from maint_envs.models.buffers.model import BufferModel, BufferParameters, Cells, Step
from maint_envs.models.buffers.parameters import default, half_of_running_cost, rising, uniform_wear

PM_TIME, CM_TIME = range(2)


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
        as_new = np.eye(1, self.shape[0])
        return np.vstack([self.wear, as_new])

    def _repairing(
        self, level: int, time: np.ndarray, costs: Mapping[str, Cells], per_overrun: Mapping[str, Cells]
    ) -> Step:
        """Return a repair during which the buffer takes `time` to reach `level`; a longer repair overruns."""
        return Step(
            level,
            costs,
            row=self.working,
            duration=time,
            repair=np.where(self.is_failed, CM_TIME, PM_TIME),
            per_repair_time=self._repair_prices(),
            per_overrun=per_overrun,
        )


class TimedRepairInstallation(TimedRepairModel):
    """An installation wears as it feeds a buffer, and its repairs take a random time.

    The installation is in a condition from 0 (new) to m, or has failed. Running (action 0) lasts a period, adds p - d
    units to the buffer, and wears it. A repair (action 1, forced at failure) is one step, which lasts until the repair
    is done and the buffer is empty. Demand that comes while the buffer is empty is lost. The installation starts new,
    with an empty buffer. The objective is the long-run cost per unit of time (Samaltani 2018, Example 4.1).

    The observation has the condition and the level, each scaled to [0, 1], and a flag for failed.

    Raises:
        ValueError: if a parameter is not valid, or `supply_rate` does not exceed `demand_rate`.

    Example:
        >>> import maint_envs as me
        >>> print(f"{me.solve(me.TimedRepairInstallation()).cost:.4f}")
        2.1456
    """

    unit_wears: ClassVar[bool] = False

    wear: Probabilities = default("wear", uniform_wear(20))
    capacity: Count = default("capacity", 10)
    supply_rate: PositiveCount = default("supply_rate", 5)
    demand_rate: PositiveCount = default("demand_rate", 3)
    running_cost: Numbers = rising("running_cost", 0.1)
    slow_running_cost: Numbers = half_of_running_cost()
    pm_cost: Number = default("pm_cost", 1)
    cm_cost: Number = default("cm_cost", 1.5)
    holding_cost: Number = default("holding_cost", 0.3)
    pm_time: RandomTime = default("pm_time", {"distribution": "expon", "scale": 2})
    cm_time: RandomTime = default("cm_time", {"distribution": "expon", "scale": 8})
    shortage_cost: Number = parameter(1, "per unit of demand that is not met (s)")

    def _shortage_price(self) -> float:
        return self.shortage_cost

    def _steps(self, buffer: BufferParameters) -> list[Step]:
        time_to_empty = buffer.levels / buffer.demand
        repair = self._repairing(
            level=0,
            time=time_to_empty,
            costs={"holding": buffer.holding_cost * buffer.levels / 2 * time_to_empty},
            per_overrun={"downtime": buffer.shortage_cost * buffer.demand},
        )
        return [buffer.fed().with_row(self._wear_row()), repair]


class TimedRepairUnit(TimedRepairModel):
    """A production unit wears as it draws from a buffer, and its repairs take a random time.

    The unit is in a condition from 0 (new) to m, or has failed. Running (action 0) lasts a period, takes d - p units
    from the buffer or as many as there are, and wears it. A repair (action 1, forced at failure) is one step, which
    lasts until the repair is done and the buffer is full. All output is lost meanwhile, and a full buffer spills. The
    unit starts new, with a full buffer. The objective is the long-run cost per unit of time (Samaltani 2018, Example
    4.3).

    The observation has the condition and the level, each scaled to [0, 1], and a flag for failed.

    Raises:
        ValueError: if a parameter is not valid, or `demand_rate` does not exceed `supply_rate`.

    Example:
        >>> import maint_envs as me
        >>> from scipy import stats
        >>> model = me.TimedRepairUnit(pm_time=stats.gamma(4, scale=0.5), cm_time=stats.gamma(14, scale=0.5))
        >>> print(f"{me.solve(model).cost:.4f}")
        76.7519
    """

    unit_wears: ClassVar[bool] = True

    wear: Probabilities = default("wear", uniform_wear(15))
    capacity: Count = default("capacity", 9)
    supply_rate: PositiveCount = default("supply_rate", 5)
    demand_rate: PositiveCount = default("demand_rate", 8)
    running_cost: Numbers = rising("running_cost", 6)
    slow_running_cost: Numbers = half_of_running_cost()
    pm_cost: Number = default("pm_cost", 20)
    cm_cost: Number = default("cm_cost", 30)
    holding_cost: Number = default("holding_cost", 3)
    pm_time: RandomTime = default("pm_time", {"distribution": "gamma", "a": 4, "scale": 0.5})
    cm_time: RandomTime = default("cm_time", {"distribution": "gamma", "a": 14, "scale": 0.5})
    downtime_cost: Number = default("downtime_cost", 10)
    overflow_cost: Number = default("overflow_cost", 15)

    def _steps(self, buffer: BufferParameters) -> list[Step]:
        time_to_fill = (buffer.capacity - buffer.levels) / buffer.supply
        while_filling = {
            "holding": buffer.holding_cost * (buffer.capacity + buffer.levels) / 2 * time_to_fill,
            "downtime": self.downtime_cost * time_to_fill,
        }
        per_period_when_full = {kind: np.ravel(by_level)[-1] for kind, by_level in buffer.undrawn().costs.items()}
        repair = self._repairing(buffer.capacity, time_to_fill, while_filling, per_overrun=per_period_when_full)
        return [buffer.drawn().with_row(self._wear_row()), repair]
