"""The Bellman operator of a system, for the best policy or for a given one, and when its sweeps stop.

With r = T h - h, the long-run cost lies between min r and max r. With the discount factor b, the total from the start
lies between h(start) + min r / (1 - b) and h(start) + max r / (1 - b).
"""

from collections.abc import Callable

import numpy as np

from maint_envs.families.systems.backups import ActionValues, Backup
from maint_envs.families.systems.system import System
from maint_envs.finite.iteration import Sweep, ValueIteration, exact_width
from maint_envs.numerics.bounds import VerifiedBounds, verified_bounds

ActionValuesOf = Callable[[np.ndarray], ActionValues]
SWEEPS = 400
MOST_SWEEPS = 3000
PLAIN_SWEEPS = 30  # before they are damped, as a periodic chain needs
DAMPING = 0.9
SLOW = "the bounds close too slowly, as with very slow wear or a cost that depends on the start"
ROUNDING = "rounding stops the sweeps"
NOTHING = Sweep(VerifiedBounds(0.0, 0.0, 0.0, True), 0.0)
"""Stands for a sweep, once it is proven that the cost is 0."""


class SystemOperator:
    """Is the `BellmanOperator` of a system or, given `policy_at` each step, that of one policy on it."""

    def __init__(self, backup: Backup, policy_at: Callable[[int], ActionValuesOf] | None = None) -> None:
        self.backup = backup
        self.values = np.zeros(backup.n_states)
        self._policy_at = policy_at
        self._is_discounted = backup.discount < 1
        self._drift = 0.0  # of all values in a sweep; it is taken off, to keep them small

    def start_from(self, values: np.ndarray) -> None:
        self.values = values
        self._drift = 0.0

    def step_size(self, widths: list[float]) -> float:
        has_stalled = len(widths) >= PLAIN_SWEEPS and widths[PLAIN_SWEEPS - 1] > 0.5 * widths[PLAIN_SWEEPS // 2]
        return DAMPING if has_stalled else 1.0

    def sweep(self, step_size: float, actions: np.ndarray | None = None) -> Sweep:
        """Bound the cost by the values before the move. So with a step size of 0, the bounds are those of `values`."""
        backup = self.backup
        start = backup.at_start(self.values) if self._is_discounted else 0.0
        weight = 1 - backup.discount if self._is_discounted else 1.0
        action_values = self._action_values(0, actions)
        least, most, rounding = backup.move(self.values, action_values, step_size, shift=step_size * self._drift)
        self._drift = (least + most) / 2

        lower = start + (least - rounding) / weight
        upper = start + (most + rounding) / weight
        if not backup.model.has_rewards:
            lower = max(lower, 0.0)
        return Sweep(verified_bounds((lower + upper) / 2, lower, upper, max(lower, -upper, 0)), rounding / weight)

    def back_up(self, step: int, actions: np.ndarray | None) -> float:
        return self.backup.move(self.values, self._action_values(step, actions)).rounding

    def _action_values(self, step: int, actions: np.ndarray | None) -> ActionValues:
        if self._policy_at is None:
            return self.backup.action_values(self.values, actions)
        return self._policy_at(step)(self.values)

    def totals(self, cost: float) -> np.ndarray:
        """Return the values. When discounting, they are first shifted so that the start has this cost."""
        if self._is_discounted:
            self.values += cost - self.backup.at_start(self.values)
        return self.values


def sweep_until_closed(iteration: ValueIteration, most: int, tolerance: float = 0.0, patient: bool = False) -> bool:
    """Return whether the bounds closed. Unless `patient`, give up once they would clearly take over `most` sweeps."""
    trial = np.inf if patient else 3 * PLAIN_SWEEPS
    return iteration.run(lambda bounds: max(tolerance, exact_width(bounds)), most, trial, most)


def has_closed(iteration: ValueIteration, tolerance: float = 0.0) -> bool:
    return iteration.bounds.exact or iteration.has_reached(tolerance)


def may_be_zero(bounds: VerifiedBounds) -> bool:
    return bounds.lower <= 0 <= bounds.upper


def is_within(bounds: VerifiedBounds, share: float, model: System) -> bool:
    """Return whether the bounds are that close, as a share of the cost or, near 0, of a small part of a price."""
    prices = np.abs(np.append(model.tables.running, model.tables.prices))
    least_price = float(prices.min(where=prices > 0, initial=1.0))
    return bounds.width <= share * max(abs(bounds.cost), 1e-3 * least_price)
