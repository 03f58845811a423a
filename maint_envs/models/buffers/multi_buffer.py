"""A wearing machine that serves any subset of several buffers (Samaltani 2018, chapter 3).

Action 0 is maintenance. Any other action is a bit mask: bit j set means that buffer j + 1 is served.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from maint_envs.core.parameters import (
    Number,
    Numbers,
    Probabilities,
    Probability,
    WholeNumbers,
    parameter,
    require_shape,
)
from maint_envs.errors import TooLargeError
from maint_envs.models.buffers.model import BufferParameters, PeriodRepairModel, Step
from maint_envs.models.buffers.parameters import default, for_each_buffer, rising_for_each_buffer, uniform_wear

MAX_BUFFERS = 16  # every subset of the buffers is an action
PASSED_OVER, SERVED, REPAIRING = range(3)  # the modes of a buffer
_CAPACITIES = "units that each buffer holds (K), as a list"


class MultiBufferModel(PeriodRepairModel):
    pm_action: ClassVar[int] = 0

    def check(self) -> None:
        if self.capacity.ndim != 1:
            raise ValueError("capacity must be a list with one entry for each buffer")
        if len(self.capacity) > MAX_BUFFERS:
            raise TooLargeError(f"capacity lists {len(self.capacity)} buffers; the limit is {MAX_BUFFERS}")
        for name in ("supply_rate", "demand_rate", "holding_cost", "overflow_cost"):
            value = self.parameters.get(name, 0)
            if np.ndim(value):  # one number serves all the buffers
                require_shape(name, value, self.capacity.shape, "one for each entry of capacity")
        super().check()

    def _shortage_price(self) -> float:
        total_demand = np.broadcast_to(self.demand_rate, self.capacity.shape).sum()
        return self.parameters["downtime_cost"] / total_demand

    def _modes(self) -> np.ndarray:
        buffers = np.arange(len(self.capacity))
        actions = np.arange(2 ** len(buffers))[:, None]
        modes = np.where((actions >> buffers) & 1, SERVED, PASSED_OVER)
        modes[self.pm_action] = REPAIRING
        return modes

    def _steps(self, buffer: BufferParameters) -> list[Step]:
        passed_over = buffer.undrawn() if self.unit_wears else buffer.unfed()
        served = buffer.drawn() if self.unit_wears else buffer.fed()
        return [
            replace(passed_over, row=self._wear_row(), running=True),
            replace(served, row=self._wear_row(), running=True),
            self._repairing(passed_over),
        ]

    @cached_property
    def action_names(self) -> Sequence[str]:
        verb = "draw" if self.unit_wears else "feed"
        names = ["maintain"]
        for modes in self._modes()[1:]:
            served = np.flatnonzero(modes == SERVED) + 1
            names.append(f"{verb} {'+'.join(map(str, served))}")
        return tuple(names)

    def serving(self, needs: np.ndarray) -> np.ndarray:
        """Return the action that serves those buffers, or else one of them, since one at least must be served."""
        all_in_need = (needs >= 0) @ 2 ** np.arange(needs.shape[-1])
        only_neediest = 2 ** needs.argmax(axis=-1)
        return np.where(all_in_need > 0, all_in_need, only_neediest)

    @property
    def run_actions(self) -> np.ndarray:
        serve_all = self.n_actions - 1
        return np.full(self.shape[0], serve_all)


class MultiBufferInstallation(MultiBufferModel):
    """An installation wears as it feeds several buffers; choose which to feed, or maintain it.

    Each buffer loses its demand in every period, and demand that it cannot meet is charged as downtime. Action 0
    maintains, as in `BufferedUnit`. Any other action is a bit mask, whose bit j feeds buffer j + 1. The installation
    starts new, with empty buffers. The objective is the long-run cost per period (Samaltani 2018, Example 3.1).

    The observation has the condition and each level, scaled to [0, 1], and flags for failed and under PM.

    Raises:
        ValueError: if a parameter is not valid, or some `supply_rate` does not exceed its `demand_rate`.
        TooLargeError: if there are more than 16 buffers.

    Example:
        >>> import maint_envs as me
        >>> me.MultiBufferInstallation(capacity=[3, 4]).action_names
        ('maintain', 'feed 1', 'feed 2', 'feed 1+2')
    """

    unit_wears: ClassVar[bool] = False

    wear: Probabilities = default("wear", uniform_wear(5))
    capacity: WholeNumbers = parameter((5, 20), _CAPACITIES)
    supply_rate: WholeNumbers = for_each_buffer("supply_rate", 2)
    demand_rate: WholeNumbers = for_each_buffer("demand_rate", 1)
    running_cost: Numbers = rising_for_each_buffer("running_cost", 0.8, 0.7)
    slow_running_cost: Numbers = rising_for_each_buffer("slow_running_cost", 0.5)
    pm_cost: Number = default("pm_cost", 10)
    cm_cost: Number = default("cm_cost", 15)
    holding_cost: Numbers = for_each_buffer("holding_cost", 1)
    pm_success: Probability = default("pm_success", 0.6)
    cm_success: Probability = default("cm_success", 0.4)
    downtime_cost: Number = default("downtime_cost", 15.5)


class MultiBufferUnit(MultiBufferModel):
    """A production unit wears as it draws from several buffers; choose which to draw, or maintain it.

    Each buffer gains its supply in every period, and spills what it cannot hold. One that is not drawn loses its share
    of the output. Action 0 maintains, as in `BufferedUnit`. Any other action is a bit mask, whose bit j draws from
    buffer j + 1. The unit starts new, with full buffers. The objective is the long-run cost per period (Samaltani 2018,
    Example 3.3).

    The observation has the condition and each level, scaled to [0, 1], and flags for failed and under PM.

    Raises:
        ValueError: if a parameter is not valid, or some `demand_rate` does not exceed its `supply_rate`.
        TooLargeError: if there are more than 16 buffers.

    Example:
        >>> import maint_envs as me
        >>> print(f"{me.solve(me.MultiBufferUnit()).cost:.2f}")
        15.67
    """

    unit_wears: ClassVar[bool] = True

    wear: Probabilities = default("wear", uniform_wear(10))
    capacity: WholeNumbers = parameter((7, 10), _CAPACITIES)
    supply_rate: WholeNumbers = for_each_buffer("supply_rate", 1)
    demand_rate: WholeNumbers = for_each_buffer("demand_rate", 2)
    running_cost: Numbers = rising_for_each_buffer("running_cost", 2, 3)
    slow_running_cost: Numbers = rising_for_each_buffer("slow_running_cost", 1.5, 2.5)
    pm_cost: Number = default("pm_cost", 0.5)
    cm_cost: Number = default("cm_cost", 0.8)
    holding_cost: Numbers = for_each_buffer("holding_cost", 1, 2)
    pm_success: Probability = default("pm_success", 0.6)
    cm_success: Probability = default("cm_success", 0.4)
    downtime_cost: Number = default("downtime_cost", 0.5)
    overflow_cost: Numbers = for_each_buffer("overflow_cost", 1)
