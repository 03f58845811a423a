"""Value iteration on a system, for the best policy or for a given one, with the bounds that its residuals prove."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from maint_envs.core.progress import Progress
from maint_envs.core.solution import Iteration
from maint_envs.core.verdict import DATA_ROUNDING, EXACT, Verdict, verdict
from maint_envs.families.systems.backups import Backup

Ahead = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
PLAIN_SWEEPS = 30  # before they are damped, as a periodic chain needs
DAMPING = 0.9
SLOW = "the bounds close too slowly, as with very slow wear or a cost that depends on the start"


class Iterate:
    def __init__(self, backup: Backup, discount: float | None, progress: Progress | None = None) -> None:
        self.backup, self._lost, self._progress = backup, 1 - discount if discount else None, progress
        self.values, self.history = np.zeros(backup.n_states), list[Iteration]()
        self.verdict, self._floor, self._shift = Verdict(0.0, -np.inf, np.inf, False), 0.0, 0.0

    def sweep(self, ahead: Ahead, step: float = 1.0) -> None:
        """With a step of 0 the values stay, and so they are those that the bounds are for."""
        start = self.backup.at_start(self.values) if self._lost else 0.0
        least, most, rounding = self.backup.move(self.values, ahead(self.values), step, step * self._shift)
        weight, self._shift = self._lost or 1.0, (least + most) / 2
        lower, upper = start + (least - rounding) / weight, start + (most + rounding) / weight
        self.verdict = verdict((lower + upper) / 2, lower, upper, max(lower, -upper, 0) or self._least_cost)
        self._floor = 3 * rounding / weight
        self.history.append(Iteration(self.verdict.lower, self.verdict.upper))
        if self._progress:
            self._progress(lower, upper)

    @cached_property
    def _least_cost(self) -> float:
        costs = np.abs(np.concatenate([table.ravel() for table in self.backup.model.tables[:2]]))
        return float(costs.min(where=costs > 0, initial=1.0))

    @property
    def width(self) -> float:
        return self.verdict.upper - self.verdict.lower

    def closed(self, tolerance: float = 0.0) -> bool:
        return self.verdict.exact or self.width <= max(
            tolerance, self._floor + 4 * DATA_ROUNDING * abs(self.verdict.cost)
        )

    def run(self, ahead: Ahead, most: int, tolerance: float = 0.0, patient: bool = False) -> bool:
        """Whether the bounds closed. Unless `patient`, it gives up once they would clearly take over `most` sweeps."""
        widths: list[float] = []
        while len(widths) < most:
            stalled = len(widths) >= PLAIN_SWEEPS and widths[PLAIN_SWEEPS - 1] > 0.5 * widths[PLAIN_SWEEPS // 2]
            self.sweep(ahead, DAMPING if stalled else 1.0)
            if self.closed(tolerance):
                return True
            widths.append(self.width)
            pace = math.log(widths[len(widths) // 2] / self.width) / (len(widths) / 2)
            goal = max(tolerance, EXACT * abs(self.verdict.cost), self._floor)
            if not patient and len(widths) >= 3 * PLAIN_SWEEPS and pace * most < math.log(self.width / goal):
                break
        return False

    def totals(self) -> np.ndarray:
        """The values; when discounting, on the scale of total costs."""
        if self._lost:
            self.values += self.verdict.cost - self.backup.at_start(self.values)
        return self.values
