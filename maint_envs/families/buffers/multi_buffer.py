"""A wearing machine that serves any subset of several buffers (Samaltani 2018, chapter 3).

Action 0 is maintenance. Any other action is a bit mask: bit j set means that buffer j + 1 is served.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from maint_envs.core.checks import Chance, Chances, Number, Numbers, Wholes, require_shape
from maint_envs.core.errors import TooLargeError
from maint_envs.families.buffers.model import PeriodRepairModel, default
from maint_envs.families.buffers.sampler import Step, Tank, uniform_wear

MAX_BUFFERS = 16  # every subset of the buffers is an action
PASSED_OVER, SERVED, REPAIRING = range(3)


def _each(name: str, *values: float) -> Any:
    """A default for each buffer; with more buffers than values, the values repeat."""
    return default(name, lambda given: np.resize(values, given["capacity"].size))


def _each_rising(name: str, *steps: float) -> Any:
    return default(
        name, lambda given: np.outer(np.resize(steps, given["capacity"].size), np.arange(1, len(given["wear"]) + 1))
    )


class MultiBufferModel(PeriodRepairModel):
    pm_action: ClassVar[int] = 0

    def check(self) -> None:
        if self.capacity.ndim != 1:
            raise ValueError("capacity must be a list with one entry for each buffer")
        if len(self.capacity) > MAX_BUFFERS:
            raise TooLargeError(f"capacity lists {len(self.capacity)} buffers; the limit is {MAX_BUFFERS}")
        for name in ("supply_rate", "demand_rate", "holding_cost", "overflow_cost"):
            if np.ndim(value := self.parameters.get(name, 0)):
                require_shape(name, value, self.capacity.shape, "one for each entry of capacity")
        super().check()

    def _shortage_price(self) -> float:
        return self.parameters["downtime_cost"] / np.broadcast_to(self.demand_rate, self.capacity.shape).sum()

    def _modes(self) -> np.ndarray:
        modes = np.arange(2 ** len(self.capacity))[:, None] >> np.arange(len(self.capacity)) & 1
        modes[0] = REPAIRING
        return modes

    def _steps(self, tank: Tank) -> list[Step]:
        passed_over, served = (tank.undrawn(), tank.drawn()) if self.unit_wears else (tank.unfed(), tank.fed())
        running = [replace(step, row=self._wear_row(), running=True) for step in (passed_over, served)]
        return [*running, self._repairing(passed_over)]

    @cached_property
    def action_names(self) -> Sequence[str]:
        verb = "draw" if self.unit_wears else "feed"
        served = ("+".join(map(str, np.flatnonzero(modes == SERVED) + 1)) for modes in self._modes()[1:])
        return ("maintain", *(f"{verb} {buffers}" for buffers in served))

    def serving(self, needs: np.ndarray) -> np.ndarray:
        """One buffer at least must be served."""
        chosen = (needs >= 0) @ 2 ** np.arange(needs.shape[-1])
        return np.where(chosen, chosen, 2 ** needs.argmax(axis=-1))

    @property
    def run_actions(self) -> np.ndarray:
        return np.full(self.shape[0], self.n_actions - 1)


class MultiBufferInstallation(MultiBufferModel):
    """An installation wears as it feeds several buffers; choose which to feed, or maintain it."""

    unit_wears: ClassVar[bool] = False

    wear: Chances = default("wear", uniform_wear(5))
    capacity: Wholes = default("capacity", (5, 20))
    supply_rate: Wholes = _each("supply_rate", 2)
    demand_rate: Wholes = _each("demand_rate", 1)
    running_cost: Numbers = _each_rising("running_cost", 0.8, 0.7)
    slow_running_cost: Numbers = _each_rising("slow_running_cost", 0.5)
    pm_cost: Number = default("pm_cost", 10)
    cm_cost: Number = default("cm_cost", 15)
    holding_cost: Numbers = _each("holding_cost", 1)
    pm_success: Chance = default("pm_success", 0.6)
    cm_success: Chance = default("cm_success", 0.4)
    downtime_cost: Number = default("downtime_cost", 15.5)


class MultiBufferUnit(MultiBufferModel):
    """A production unit wears as it draws from several buffers; choose which to draw, or maintain it."""

    unit_wears: ClassVar[bool] = True

    wear: Chances = default("wear", uniform_wear(10))
    capacity: Wholes = default("capacity", (7, 10))
    supply_rate: Wholes = _each("supply_rate", 1)
    demand_rate: Wholes = _each("demand_rate", 2)
    running_cost: Numbers = _each_rising("running_cost", 2, 3)
    slow_running_cost: Numbers = _each_rising("slow_running_cost", 1.5, 2.5)
    pm_cost: Number = default("pm_cost", 0.5)
    cm_cost: Number = default("cm_cost", 0.8)
    holding_cost: Numbers = _each("holding_cost", 1, 2)
    pm_success: Chance = default("pm_success", 0.6)
    cm_success: Chance = default("cm_success", 0.4)
    downtime_cost: Number = default("downtime_cost", 0.5)
    overflow_cost: Numbers = _each("overflow_cost", 1)
