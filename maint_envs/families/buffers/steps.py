"""What one step does to a buffer and to the machine. The finite sampler draws these steps; the table averages them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

Cells = np.ndarray | float
"""What broadcasts to [level, condition]."""


@dataclass(frozen=True)
class Step:
    """One mode of one buffer. `level` is the next level, and `Factors` explains the other fields."""

    level: Cells
    costs: Mapping[str, Cells]
    row: Cells = 0
    duration: Cells = 1.0
    running: Cells = False
    repair: Cells = -1
    per_repair_time: Mapping[str, Cells] = field(default_factory=dict)
    per_overrun: Mapping[str, Cells] = field(default_factory=dict)

    def with_row(self, row: Cells) -> "Step":
        """The same step, with the condition moved by that row of the model's matrix."""
        return replace(self, row=row)

    def with_costs(self, **costs: Cells) -> "Step":
        return replace(self, costs={**self.costs, **costs})


def step_where(condition: np.ndarray, if_true: Step, if_false: Step) -> Step:
    """As `np.where`, for whole steps."""
    chosen: dict[str, Any] = {}
    for name in (each.name for each in fields(Step)):
        first = getattr(if_true, name)
        second = getattr(if_false, name)
        if isinstance(second, dict):
            chosen[name] = {
                kind: np.where(condition, first.get(kind, 0), second.get(kind, 0)) for kind in second | first
            }
        else:
            chosen[name] = np.where(condition, first, second)
    return Step(**chosen)


@dataclass(frozen=True, kw_only=True)
class BufferParameters:
    """One buffer's parameters, and the steps that follow from them.

    Attributes:
        shortage_cost: per unit of demand that is not met.
        running_cost, slow_running_cost: by condition, with zeros for those in which the machine cannot run.
    """

    capacity: int
    supply: int
    demand: int
    holding_cost: float
    shortage_cost: float
    overflow_cost: float
    running_cost: np.ndarray
    slow_running_cost: np.ndarray

    @property
    def levels(self) -> np.ndarray:
        """As a column."""
        return np.arange(self.capacity + 1)[:, None]

    def fed(self) -> Step:
        """The wearing installation supplies the buffer, slowly when it is full."""
        return self._running(held_back_at=self.capacity)

    def unfed(self) -> Step:
        """The installation leaves the buffer to drain."""
        return self._period(supplied=0, drawn=self.demand)

    def drawn(self) -> Step:
        """The wearing unit draws from the buffer, slowly when it is empty."""
        return self._running(held_back_at=0)

    def undrawn(self) -> Step:
        """The unit leaves the buffer to fill, and loses all its output from it."""
        spilled = np.maximum(self.levels + self.supply - self.capacity, 0)
        filling = self._period(supplied=self.supply, drawn=0)
        return filling.with_costs(downtime=self.shortage_cost * self.demand, overflow=self.overflow_cost * spilled)

    def _period(self, supplied: int, drawn: int) -> Step:
        balance = self.levels + supplied - drawn
        shortage = np.maximum(-balance, 0)
        costs = {"holding": self.holding_cost * self.levels, "downtime": self.shortage_cost * shortage}
        return Step(np.clip(balance, 0, self.capacity), costs)

    def _running(self, held_back_at: int) -> Step:
        running_cost = np.where(self.levels == held_back_at, self.slow_running_cost, self.running_cost)
        period = self._period(supplied=self.supply, drawn=self.demand)
        return replace(period.with_costs(running=running_cost), running=True)
