"""A policy's gain and values in pairs of floats, by iterative refinement."""

from collections.abc import Callable
from typing import cast

import numpy as np

from maint_envs.finite.chain import Chain
from maint_envs.finite.residuals import OPERATIONS_PER_PRODUCT, add_into, residuals_by_state
from maint_envs.finite.table_policy import TablePolicy
from maint_envs.finite.valuation import (
    Arithmetic,
    GainChanges,
    Residuals,
    Valuation,
    gain_changes_under,
    with_near_ties_equal,
)
from maint_envs.numerics.bounds import EPSILON
from maint_envs.numerics.small_work import quickest

FLOATS = Arithmetic(np.asarray, rounding=EPSILON, equal_gains=16 * EPSILON)
MOST_REFINEMENTS = 8
SETTLED = 1e-19  # of the cost per step: far enough below a tie for the values' errors to decide nothing

# About how far off the values are, as a share of their size.
GIVEN_PRECISION = 1e-13
SINGLE_PRECISION = 1e-14
PAIR_PRECISION = 1e-27


class FloatValuation(Valuation):
    """`_gain` and `_values` have a row (high, low) for each state, whose sum is the number."""

    def __init__(self, policy: TablePolicy, given: tuple[np.ndarray, np.ndarray] | None = None) -> None:
        """It solves the policy's equations, unless a gain and values are `given`."""
        super().__init__(policy)
        self._start_from_zero()
        if given is None:
            self._precision = self._solve()
        else:
            self._gain[:, 0], self._values[:, 0] = given
            self._precision = GIVEN_PRECISION

        gain = with_near_ties_equal(self._gain[policy.covered, 0], FLOATS.equal_gains)
        self.gain = policy.in_all_states(gain)
        self.gain_range = float(np.ptp(gain))
        self.values = self._values[:, 0].copy()
        self._gain[:, 0] = self.gain
        self._gain[:, 1] = 0

    def _start_from_zero(self) -> None:
        self._gain = np.zeros((self.table.n_states, 2))
        self._values = np.zeros((self.table.n_states, 2))

    def _solve(self) -> float:
        """With ever surer methods. It returns the precision that was reached."""
        with np.errstate(all="ignore"):
            while not self._refine():
                if not self.policy.chain.try_harder():
                    return SINGLE_PRECISION
        return PAIR_PRECISION

    def _refine(self) -> bool:
        """Solve, and then solve for the residuals while that shrinks them. True if they end negligible."""
        policy = self.policy
        weights = policy.mean_by_state(policy.weights)
        residuals = policy.mean_by_state(policy.costs)  # as they are for a gain and values of 0
        self._start_from_zero()
        best = self._gain, self._values
        best_size = np.inf
        for refinement in range(MOST_REFINEMENTS):
            gain_change, value_change = policy.chain.gain_and_values(residuals)
            add = quickest(add_into, operations=4 * len(policy.covered))
            add(self._gain, policy.covered, gain_change)
            add(self._values, policy.covered, value_change)
            residuals, errors, _ = self._residuals(policy)
            cost = abs(policy.start.mean(self._cost_pairs[:, 0]))
            if (np.abs(residuals) / (SETTLED * cost * weights + 4 * errors)).max() <= 1:
                return True

            size = float(np.abs(residuals).max())
            wanted_size = best_size if refinement < 3 else best_size / 2
            if refinement > 0 and not size < wanted_size:
                break
            best = self._gain.copy(), self._values.copy()
            best_size = size

        self._gain, self._values = best
        residuals, _, sizes = self._residuals(policy)
        return bool((np.abs(residuals) <= SINGLE_PRECISION * cost * weights + PAIR_PRECISION * sizes).all())

    @property
    def _cost_pairs(self) -> np.ndarray:
        return self._values if self.table.discounted else self._gain

    def _residuals(self, policy: TablePolicy) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        table = self.table
        remainders = np.zeros(0) if table.weight_remainder is None else policy.on_pairs(table.weight_remainder)
        products_per_pair = 3 + table.rows.nnz // table.rows.shape[0]
        residuals = quickest(residuals_by_state, OPERATIONS_PER_PRODUCT * products_per_pair * len(policy.states))
        return residuals(
            policy.first_pair,
            policy.states,
            policy.afterstates,
            policy.probabilities,
            policy.costs,
            policy.weights,
            remainders,
            (table.rows.indptr, table.rows.indices, table.rows.data),
            table.block_size,
            table.discounted,
            self._cost_pairs,
            self._values,
        )

    def residuals(self, policy: TablePolicy) -> Residuals:
        amount, error, size = self._residuals(policy)
        return Residuals(amount, error, doubt=self._precision * size)

    def _gain_changes(self, policy: TablePolicy) -> GainChanges:
        with np.errstate(all="ignore"):
            return gain_changes_under(policy, self.gain, FLOATS)

    def _ask_chain(self, question: Callable[[Chain], np.ndarray]) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.maximum(question(cast(Chain, self.policy.chain)), 0)
