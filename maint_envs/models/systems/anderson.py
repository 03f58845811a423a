"""Value iteration with Anderson's extrapolation, which needs about a third of the sweeps but keeps earlier values.

With the moves f_k = T h_k - h_k, less their means, the next values are the mixture of the last few h_k + f_k whose
moves cancel best. Any values give valid bounds. If those stop narrowing, plain sweeps take over for a while.
"""

from collections.abc import Callable

import numpy as np

from maint_envs.mdp.iteration import Sweep
from maint_envs.models.systems.bellman import ActionValuesOf, Backup, SystemOperator

MEMORY = 4
PATIENCE = 20  # sweeps
RIDGE = 1e-10


class ExtrapolatingOperator(SystemOperator):
    """Its `values` are those that the last sweep's bounds were found from."""

    def __init__(self, backup: Backup, policy_at: Callable[[int], ActionValuesOf] | None = None) -> None:
        super().__init__(backup, policy_at)
        self._changes = np.empty((2, MEMORY, backup.n_states))  # of the move, and of the moved values
        self.start_from(self.values)

    def start_from(self, values: np.ndarray) -> None:
        super().start_from(values)
        self._next = self._best = values
        self._best_width = np.inf
        self._sweeps_since_best = 0
        self._plain_sweeps = 0
        self._last: np.ndarray | None = None
        self._count = 0

    def sweep(self, step_size: float, actions: np.ndarray | None = None) -> Sweep:
        if step_size == 0:
            return super().sweep(0.0, actions)
        before = self._next
        self.values = before.copy()
        found = super().sweep(step_size, actions)
        move = self.values - before
        move -= move.mean()
        self.values = before

        self._sweeps_since_best += 1
        if found.bounds.width < self._best_width or self._plain_sweeps:
            self._best = before
            self._best_width = found.bounds.width
            self._sweeps_since_best = 0
        if self._sweeps_since_best == PATIENCE:
            self.start_from(self._best)
            self._plain_sweeps = PATIENCE
            return self.sweep(step_size, actions)
        self._next = self._extrapolated(move, before + move)
        return found

    def _extrapolated(self, move: np.ndarray, moved: np.ndarray) -> np.ndarray:
        if self._plain_sweeps:
            self._plain_sweeps -= 1
            return moved
        last = self._last
        self._last = np.array([move, moved])
        if last is None:
            return moved
        np.subtract(self._last, last, out=self._changes[:, self._count % MEMORY])
        self._count += 1

        of_move, of_moved = self._changes[:, : self._count]
        products = of_move @ of_move.T
        weights = np.linalg.lstsq(products + RIDGE * np.diag(products.diagonal()), of_move @ move, rcond=1e-15)[0]
        return moved - weights @ of_moved
