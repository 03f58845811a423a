"""A policy's gain and values in decimals of many digits.

This is for small chains whose numbers span more than floats do, such as a probability of 2^-100 of leaving a class.
"""

from collections.abc import Callable
from decimal import Decimal, localcontext
from typing import cast

import numpy as np
from scipy import sparse

from maint_envs.errors import TooLargeError
from maint_envs.finite.chain import Chain, DiscountedChain, System
from maint_envs.finite.elimination import Elimination
from maint_envs.finite.residuals import TINY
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

DECIMAL_WORK = 20_000_000  # operations in one solve or score, of about a microsecond each


class WorkBudget:
    """The work in decimals that is left. It is counted and not timed, so that results repeat."""

    def __init__(self) -> None:
        self.left = DECIMAL_WORK

    def spend(self, operations: int, digits: int) -> None:
        self.left -= int(operations * (1 + (digits / 200) ** 1.6))
        if self.left < 0:
            raise TooLargeError("the model is too large for decimal arithmetic")


class DecimalValuation(Valuation):
    def __init__(self, policy: TablePolicy, digits: int, budget: WorkBudget) -> None:
        super().__init__(policy)
        budget.spend(20 * (policy.moves.nnz + len(policy.states)), digits)
        self._digits = digits
        self._budget = budget
        rounding = Decimal(10) ** (1 - digits)
        self._arithmetic = Arithmetic(_decimals, rounding, equal_gains=rounding * 10**6)

        with localcontext(prec=digits):
            self._chain = self._make_chain()
            costs = policy.sum_by_state(_decimals(policy.probabilities) * _decimals(policy.costs))
            gain, values = self._chain.gain_and_values(costs)
            gain = with_near_ties_equal(gain, self._arithmetic.equal_gains)
            self.gain_range = float(np.ptp(gain))
        self._gain = policy.in_all_states(gain)
        self._values = policy.in_all_states(values)
        self.gain = self._gain.astype(float)
        self.values = self._values.astype(float)

    def _weights(self, policy: TablePolicy) -> np.ndarray:
        remainder = self.table.weight_remainder
        if remainder is None:
            return _decimals(policy.weights) + 0  # which rounds them to the digits in use
        return _decimals(policy.weights) + _decimals(policy.on_pairs(remainder))

    def _make_chain(self) -> Chain | DiscountedChain:
        policy = self.policy
        outcomes = policy.outcomes()
        weights = self._weights(policy)
        action_probabilities = _decimals(policy.probabilities)
        shares = action_probabilities * (1 - weights) if self.table.discounted else action_probabilities

        pair_of_outcome = np.repeat(np.arange(len(shares)), np.diff(outcomes.indptr))
        sources = np.searchsorted(policy.covered, policy.states[pair_of_outcome])
        targets = np.searchsorted(policy.covered, outcomes.indices)
        probabilities = _decimals(outcomes.data) * shares[pair_of_outcome]
        pattern, merged = _moves(sources, targets, probabilities, len(policy.covered))
        return policy.chain_of(pattern, merged, policy.sum_by_state(action_probabilities * weights), self._make_system)

    def _make_system(self, pattern: sparse.csr_array, probabilities: np.ndarray, leak: np.ndarray) -> System:
        room = min(10**6, 8 * len(leak) ** 2) + 5 * pattern.nnz
        # A dry run in floats finds out quickly how much work it is.
        dry_run = Elimination(pattern, np.ones(pattern.nnz), np.ones(len(leak)), self._budget.left, room)
        self._budget.spend(dry_run.work if dry_run.finished else DECIMAL_WORK + 1, self._digits)
        return Elimination(pattern, probabilities, leak, DECIMAL_WORK, room)

    def residuals(self, policy: TablePolicy) -> Residuals:
        """As in residuals.py."""
        outcomes = policy.outcomes()
        self._budget.spend(2 * outcomes.nnz, self._digits)
        outcomes_of_pair = np.diff(outcomes.indptr)
        with localcontext(prec=self._digits):
            probabilities = _decimals(outcomes.data)
            before = np.repeat(self._values[policy.states], outcomes_of_pair)
            after = self._values[outcomes.indices]
            value_change = np.add.reduceat(probabilities * (after - before), outcomes.indptr[:-1])
            value_size = np.add.reduceat(probabilities * (abs(after) + abs(before)), outcomes.indptr[:-1])

            shares = _decimals(policy.probabilities)
            costs = _decimals(policy.costs)
            weights = self._weights(policy)
            if self.table.discounted:
                level = self._values[policy.states] + value_change
            else:
                level = self._gain[policy.states]
            amount = policy.sum_by_state(shares * (costs + value_change - weights * level)).astype(float)

            size = policy.sum_by_state(shares * (2 * value_size + abs(costs) + weights * abs(level)))
            rounding = size * self._arithmetic.rounding
            operations = policy.sum_by_state(outcomes_of_pair + 8)
            error = 4 * EPSILON * np.abs(amount) + rounding.astype(float) * operations + TINY
            doubt = rounding * 10 ** (self._digits // 4)  # solving may have cost a quarter of the digits
            return Residuals(amount, error, doubt.astype(float))

    def _gain_changes(self, policy: TablePolicy) -> GainChanges:
        with localcontext(prec=self._digits):
            return gain_changes_under(policy, self._gain, self._arithmetic)

    def _ask_chain(self, question: Callable[[Chain], np.ndarray]) -> np.ndarray:
        with localcontext(prec=self._digits):
            return question(cast(Chain, self._chain)).astype(float)


def _decimals(numbers: np.ndarray) -> np.ndarray:
    return np.array([Decimal(number) for number in numbers.tolist()], object)


def _moves(
    sources: np.ndarray, targets: np.ndarray, probabilities: np.ndarray, states: int
) -> tuple[sparse.csr_array, np.ndarray]:
    """The pattern of the moves between different states, and the summed probability of each of its entries."""
    is_move = sources != targets
    entries, entry_of_move = np.unique((sources * states + targets)[is_move], return_inverse=True)
    summed = _decimals(np.zeros(len(entries)))
    np.add.at(summed, entry_of_move, probabilities[is_move])
    pattern = sparse.csr_array((np.ones(len(entries)), np.divmod(entries, states)), shape=(states, states))
    return pattern, summed
