"""A wearing production unit that draws from one buffer (Samaltani 2018, chapter 2)."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from maint_envs.core.parameters import Count, Number, Numbers, PositiveCount, Probabilities, Probability, parameter
from maint_envs.models.buffers.model import BufferParameters, PeriodRepairModel, Step, step_where
from maint_envs.models.buffers.parameters import default, lazy_wear, rising

RUN, MAINTAIN, IDLE = range(3)
WEAR, SLOW_WEAR, IDLE_WEAR = range(3)  # the order of the matrices among the parameters


class BufferedUnit(PeriodRepairModel):
    """A production unit wears as it draws from a buffer; run it or maintain it.

    The unit is in a condition from 0 (new) to m, or has failed. The buffer holds x units, and gains p in each period.
    Running (action 0) draws d, or as much as there is, and the unit then wears. Maintenance (action 1) is forced at
    failure and cannot be interrupted. Each period of it ends it with a fixed probability, in condition 0, while the
    output is lost and the buffer fills. The unit starts new, with a full buffer. The objective is the long-run cost per
    period (Samaltani 2018, chapter 2).

    The observation has the condition and the level, each scaled to [0, 1], and flags for failed and under PM.

    Raises:
        ValueError: if a parameter is not valid, or `demand_rate` does not exceed `supply_rate`.

    Example:
        >>> import maint_envs as me
        >>> print(f"{me.solve(me.BufferedUnit()).cost:.4f}")
        20.9849
    """

    unit_wears: ClassVar[bool] = True

    wear: Probabilities = default("wear", lazy_wear(16, 0.3))
    capacity: Count = default("capacity", 15)
    supply_rate: PositiveCount = default("supply_rate", 2)
    demand_rate: PositiveCount = default("demand_rate", 5)
    running_cost: Numbers = rising("running_cost", 2)
    slow_running_cost: Numbers = rising("slow_running_cost", 1.5)
    pm_cost: Number = default("pm_cost", 20)
    cm_cost: Number = default("cm_cost", 40)
    holding_cost: Number = default("holding_cost", 0.2)
    pm_success: Probability = default("pm_success", 0.5)
    cm_success: Probability = default("cm_success", 0.2)
    downtime_cost: Number = default("downtime_cost", 20)
    overflow_cost: Number = default("overflow_cost", 5)
    slow_wear: Probabilities = parameter(
        lambda given: lazy_wear(len(given["wear"]), 0.2),
        "as wear, for a period in which the buffer is empty; by default uniform wear with a probability of 0.2",
    )

    @property
    def action_names(self) -> Sequence[str]:
        return ("run", "maintain")

    def _steps(self, buffer: BufferParameters) -> list[Step]:
        wear_row = np.where(buffer.levels > 0, self._wear_row(WEAR), self._wear_row(SLOW_WEAR))
        return [buffer.drawn().with_row(wear_row), self._repairing(buffer.undrawn())]


class BufferedUnitRefill(BufferedUnit):
    """A BufferedUnit that, after a repair, waits until the buffer is full.

    So every repair ends in the starting state. The last step of the wait may be shorter than a period, and the
    observation has a third flag, for refilling (Samaltani 2018, section 2.6).

    Raises:
        ValueError: as `BufferedUnit` does.

    Example:
        >>> import maint_envs as me
        >>> print(f"{me.solve(me.BufferedUnitRefill()).cost:.4f}")
        20.5750
    """

    stops: ClassVar[tuple[str, ...]] = ("failed", "under PM", "refilling")
    regenerates: ClassVar[bool] = True

    @property
    def _refilling(self) -> int:
        return self.working + 2

    def _rows(self) -> np.ndarray:
        """Add PM and CM that end in the wait, the end of the wait, and waiting on."""
        waiting = np.eye(self.shape[0])[[0, self._refilling]]
        return np.vstack([super()._rows(), self._repair_rows(ends_in=self._refilling), waiting])

    def _steps(self, buffer: BufferParameters) -> list[Step]:
        run, repair = super()._steps(buffer)
        is_still_short = repair.level < buffer.capacity
        repair_then_wait = repair.with_row(np.where(is_still_short, repair.row + 2, repair.row))

        # Refilling a full buffer never happens; a whole period there keeps its duration positive.
        room = buffer.capacity - buffer.levels
        time = np.where(room > 0, np.minimum(1, room / buffer.supply), 1)
        waiting_on_row = len(self._rows()) - 1
        end_of_wait_row = waiting_on_row - 1
        wait = Step(
            level=repair.level,
            costs={kind: repair.costs[kind] * time for kind in ("holding", "downtime")},
            row=np.where(is_still_short, waiting_on_row, end_of_wait_row),
            duration=time,
        )
        return [run, step_where(self._conditions == self._refilling, wait, repair_then_wait)]


class BufferedUnitIdle(BufferedUnit):
    """A BufferedUnit with a third action: stand idle for a period and let the buffer fill.

    Standing idle (action 2) loses the period's output, and wears the unit by `idle_wear` (Samaltani 2018, section 2.7).

    Raises:
        ValueError: as `BufferedUnit` does.

    Example:
        >>> import maint_envs as me
        >>> print(f"{me.solve(me.BufferedUnitIdle()).cost:.4f}")
        19.0035
    """

    idle_wear: Probabilities = parameter(
        lambda given: lazy_wear(len(given["wear"]), 0.02),
        "as wear, for an idle period; by default uniform wear with a probability of 0.02",
    )

    @property
    def action_names(self) -> Sequence[str]:
        return ("run", "maintain", "idle")

    def serving(self, needs: np.ndarray) -> np.ndarray:
        return np.where(needs[..., 0] < 0, IDLE, RUN)

    def _steps(self, buffer: BufferParameters) -> list[Step]:
        idle = buffer.undrawn().with_row(self._wear_row(IDLE_WEAR))
        return [*super()._steps(buffer), idle]
