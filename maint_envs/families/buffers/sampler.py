"""What one step does to a buffer and to the machine. The finite sampler draws these steps; the table averages them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from maint_envs.core.errors import TooLargeError, require_count

MAX_UNIFORM_WEAR = 10_000
Cells = np.ndarray | float
"""What broadcasts to [level, condition]."""


@dataclass(frozen=True)
class Step:
    """One mode of one buffer. See Factors for the meanings."""

    level: Cells
    costs: Mapping[str, Cells]
    row: Cells = 0
    duration: Cells = 1.0
    running: Cells = False
    repair: Cells = -1
    per_repair_time: Mapping[str, Cells] = field(default_factory=dict)
    per_overrun: Mapping[str, Cells] = field(default_factory=dict)

    def moving(self, row: Cells) -> "Step":
        """The same step, with the condition moved by a row of the model's matrix."""
        return replace(self, row=row)

    def costing(self, **costs: Cells) -> "Step":
        return replace(self, costs={**self.costs, **costs})

    def unless(self, where: np.ndarray, other: "Step") -> "Step":
        """This step, but the other one where `where` holds."""

        def choose(mine: Any, theirs: Any) -> Any:
            if isinstance(mine, dict):
                return {name: choose(mine.get(name, 0), theirs.get(name, 0)) for name in mine | theirs}
            return np.where(where, theirs, mine)

        return Step(**{name: choose(value, getattr(other, name)) for name, value in vars(self).items()})


def positive(amount: Cells) -> np.ndarray:
    return np.maximum(amount, 0)


@dataclass(frozen=True)
class Tank:
    """One buffer's parameters."""

    capacity: int
    supply: int
    demand: int
    holding_cost: float
    shortage_cost: float
    """Per unit of demand that is not met."""
    overflow_cost: float
    running_cost: np.ndarray
    slow_running_cost: np.ndarray
    """By condition, padded with zeros for the conditions in which the machine cannot run."""

    @property
    def levels(self) -> np.ndarray:
        return np.arange(self.capacity + 1)[:, None]

    def _period(self, supplied: int, drawn: int) -> Step:
        balance = self.levels + supplied - drawn
        costs = {"holding": self.holding_cost * self.levels, "downtime": self.shortage_cost * positive(-balance)}
        return Step(np.clip(balance, 0, self.capacity), costs)

    def _running(self, held_back_at: int) -> Step:
        cost = np.where(self.levels == held_back_at, self.slow_running_cost, self.running_cost)
        return replace(self._period(self.supply, self.demand).costing(running=cost), running=True)

    def fed(self) -> Step:
        """The wearing installation supplies the buffer, slowly when it is full."""
        return self._running(held_back_at=self.capacity)

    def unfed(self) -> Step:
        """The installation leaves the buffer to drain."""
        return self._period(0, self.demand)

    def drawn(self) -> Step:
        """The wearing unit draws from the buffer, slowly when it is empty."""
        return self._running(held_back_at=0)

    def undrawn(self) -> Step:
        """The unit leaves the buffer to fill, and loses all its output from it."""
        spilled = positive(self.levels + self.supply - self.capacity)
        lost = self.shortage_cost * self.demand
        return self._period(self.supply, 0).costing(downtime=lost, overflow=self.overflow_cost * spilled)


def uniform_wear(highest: int) -> np.ndarray:
    """From condition i, every condition from i to failure is equally likely. `highest` is the source's m."""
    require_count("highest", highest, 0)
    if highest > MAX_UNIFORM_WEAR:
        raise TooLargeError(f"highest is {highest:,}; the limit is {MAX_UNIFORM_WEAR:,}")
    reachable = np.triu(np.ones((highest + 1, highest + 2)))
    return reachable / reachable.sum(axis=1, keepdims=True)


def lazy_wear(working: int, chance: float) -> np.ndarray:
    """Uniform wear with the given chance, and otherwise none."""
    return (1 - chance) * np.eye(working, working + 1) + chance * uniform_wear(working - 1)
