"""Value iteration on a system, for the best policy or for a given one, with the bounds that its residuals prove."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from maint_envs.display.progress import Progress
from maint_envs.families.systems.backups import ActionValues, Backup
from maint_envs.numerics.bounds import DATA_ROUNDING, EXACT, Iteration, VerifiedBounds, verified_bounds

ActionValuesOf = Callable[[np.ndarray], ActionValues]
PLAIN_SWEEPS = 30  # before they are damped, as a periodic chain needs
DAMPING = 0.9
SLOW = "the bounds close too slowly, as with very slow wear or a cost that depends on the start"
ROUNDING = "rounding stops the sweeps"


class SystemIteration:
    def __init__(self, backup: Backup, discount: float | None, progress: Progress | None = None) -> None:
        self.backup = backup
        self.values = np.zeros(backup.n_states)
        self.bounds = VerifiedBounds(0.0, -np.inf, np.inf, False)
        self.history: list[Iteration] = []
        self._discount = discount
        self._progress = progress
        self._least_width = 0.0  # what rounding leaves
        self._drift = 0.0  # of all values in a sweep; it is taken off, to keep them small

    def sweep(self, action_values_of: ActionValuesOf, step: float = 1.0) -> None:
        """With a step of 0 the values stay, and so they are those that the bounds are for."""
        start = self.backup.at_start(self.values) if self._discount else 0.0
        weight = 1 - self._discount if self._discount else 1.0
        action_values = action_values_of(self.values)
        least, most, rounding = self.backup.move(self.values, action_values, step, shift=step * self._drift)
        self._drift = (least + most) / 2
        self._least_width = 3 * rounding / weight

        lower = start + (least - rounding) / weight
        upper = start + (most + rounding) / weight
        if not self.backup.model.has_rewards:
            lower = max(lower, 0.0)
        self.bounds = verified_bounds((lower + upper) / 2, lower, upper, max(lower, -upper, 0))
        self.history.append(Iteration(self.bounds.lower, self.bounds.upper))
        if self._progress:
            self._progress(lower, upper)

    def run(self, action_values_of: ActionValuesOf, most: int, tolerance: float = 0.0, patient: bool = False) -> bool:
        """Whether the bounds closed. Unless `patient`, it gives up once they would clearly take over `most` sweeps."""
        widths: list[float] = []
        while len(widths) < most:
            stalled = len(widths) >= PLAIN_SWEEPS and widths[PLAIN_SWEEPS - 1] > 0.5 * widths[PLAIN_SWEEPS // 2]
            self.sweep(action_values_of, DAMPING if stalled else 1.0)
            if self.closed(tolerance):
                return True
            widths.append(self.width)
            if not patient and len(widths) >= 3 * PLAIN_SWEEPS and self._is_too_slow(widths, most, tolerance):
                break
        return False

    def _is_too_slow(self, widths: list[float], most: int, tolerance: float) -> bool:
        """At the pace of the later half of the sweeps so far."""
        pace = math.log(widths[len(widths) // 2] / self.width) / (len(widths) / 2)
        goal = max(tolerance, EXACT * abs(self.bounds.cost), self._least_width)
        return pace * most < math.log(self.width / goal)

    def start_from(self, values: np.ndarray) -> None:
        """The drift that was measured on other values says nothing of these."""
        self.values = values
        self._drift = 0.0

    def settle_at_zero(self) -> None:
        """Once it is proven that the cost is 0."""
        self.bounds = VerifiedBounds(0.0, 0.0, 0.0, True)
        self.history.append(Iteration(0.0, 0.0, 0.0))

    @property
    def width(self) -> float:
        return self.bounds.upper - self.bounds.lower

    @property
    def may_be_zero(self) -> bool:
        return self.bounds.lower <= 0 <= self.bounds.upper

    def closed(self, tolerance: float = 0.0) -> bool:
        """Whether the bounds are within the tolerance, or as close as rounding lets them come."""
        closest = self._least_width + 4 * DATA_ROUNDING * abs(self.bounds.cost)
        return self.bounds.exact or self.width <= max(tolerance, closest)

    def is_within(self, share: float) -> bool:
        """Whether the bounds are that close, as a share of the cost or, near 0, of a thousandth of the least price."""
        return self.width <= share * max(abs(self.bounds.cost), 1e-3 * self._least_price)

    @cached_property
    def _least_price(self) -> float:
        tables = self.backup.model.tables
        prices = np.abs(np.append(tables.running, tables.prices))
        return float(prices.min(where=prices > 0, initial=1.0))

    def totals(self) -> np.ndarray:
        """The values; when discounting, on the scale of total costs."""
        if self._discount:
            self.values += self.bounds.cost - self.backup.at_start(self.values)
        return self.values
