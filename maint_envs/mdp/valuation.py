"""A policy's gain and values, good enough to be verified: in pairs of floats, or in decimals of many digits.

Nothing here needs to be right for a bound to hold. The bounds rest on the residuals of whatever was found.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from decimal import Decimal, localcontext
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from scipy import sparse

from maint_envs.core.bounds import EPSILON
from maint_envs.core.compiling import quickest
from maint_envs.errors import TooLargeError
from maint_envs.mdp.chain import Chain, DiscountedChain, System
from maint_envs.mdp.elimination import Elimination
from maint_envs.mdp.residuals import OPERATIONS_PER_PRODUCT, TINY, add_into, residuals_by_state
from maint_envs.mdp.table_policy import TablePolicy

Number: TypeAlias = Any
"""A float or a Decimal, as the arrays beside it hold."""


class Residuals(NamedTuple):
    """Holds them by covered state.

    `error` bounds the rounding of `amount`, and `doubt` estimates the values' errors.
    """

    amount: np.ndarray
    error: np.ndarray
    doubt: np.ndarray


class GainChanges(NamedTuple):
    """Holds, by covered state, what a step does to the gain.

    Attributes:
        may_change: whether some next state has another gain.
        mean: the mean change, or 0 if that is within doubt.
        lowest_drift, highest_drift: bounds on the mean change over the mean squared change.
    """

    may_change: np.ndarray
    mean: np.ndarray
    lowest_drift: np.ndarray
    highest_drift: np.ndarray


class Arithmetic(NamedTuple):
    """A kind of number.

    Attributes:
        convert: from an array of floats.
        rounding: the relative error of one operation.
        equal_gains: the share by which gains may differ and still be taken as equal.
    """

    convert: Callable[[np.ndarray], np.ndarray]
    rounding: Number
    equal_gains: Number


class Valuation(ABC):
    """Holds `gain` and `values` as floats for all the table's states. Gains that are nearly equal are made so."""

    gain: np.ndarray
    values: np.ndarray
    gain_range: float

    def __init__(self, policy: TablePolicy) -> None:
        self.policy = policy
        self.table = policy.table

    @property
    def cost_by_state(self) -> np.ndarray:
        """Return the policy's cost if it started there."""
        return self.values if self.table.discounted else self.gain

    @property
    def cost(self) -> float:
        return self.policy.start.mean(self.cost_by_state)

    @cached_property
    def absolute_cost(self) -> float:
        """Return the cost if every amount counted as positive."""
        costs = self.policy.costs
        if costs.min() >= 0 or costs.max() <= 0:
            return abs(self.cost)
        return max(float(self.usage() @ np.abs(costs)), abs(self.cost))

    def usage(self) -> np.ndarray:
        """Return, by pair, the visits per unit of time, or the expected discounted visits."""
        visits = self._ask_chain(lambda chain: chain.visit_rates(self.policy.start_in_covered))
        return self.policy.split_over_pairs(visits)

    def transient_visits(self) -> np.ndarray:
        """Return, by pair, the expected visits before a closed class is entered."""
        visits = self._ask_chain(lambda chain: chain.transient_visits(self.policy.start_in_covered))
        return self.policy.split_over_pairs(visits)

    def gain_changes(self, policy: TablePolicy) -> GainChanges | None:
        """Return them under this or any other policy; None if the gain is the same in all states."""
        return self._gain_changes(policy) if self.gain_range else None

    @abstractmethod
    def residuals(self, policy: TablePolicy) -> Residuals:
        """Return the residuals of this gain and these values, under this or any other policy."""

    @abstractmethod
    def _gain_changes(self, policy: TablePolicy) -> GainChanges: ...

    @abstractmethod
    def _ask_chain(self, question: Callable[[Chain], np.ndarray]) -> np.ndarray:
        """Return the answer, in floats."""


def with_near_ties_equal(gain: np.ndarray, tolerance: Number) -> np.ndarray:
    if (gain == gain[0]).all():
        return gain
    distinct, place = np.unique(gain, return_inverse=True)
    starts_a_group = np.append(True, np.diff(distinct) > abs(distinct[1:]) * tolerance)
    group = np.cumsum(starts_a_group) - 1
    return distinct[starts_a_group][group][place]


def gain_changes_under(policy: TablePolicy, gain: np.ndarray, arithmetic: Arithmetic) -> GainChanges:
    outcomes = policy.outcomes()
    outcomes_of_pair = np.diff(outcomes.indptr)
    action_probability = np.repeat(arithmetic.convert(policy.probabilities), outcomes_of_pair)
    probability = arithmetic.convert(outcomes.data) * action_probability
    before = np.repeat(gain[policy.states], outcomes_of_pair)
    after = gain[outcomes.indices]
    change = after - before
    first_outcome = outcomes.indptr[policy.first_pair]

    def by_state(by_outcome: np.ndarray) -> np.ndarray:
        return np.add.reduceat(by_outcome, first_outcome[:-1])

    may_change = by_state((change != 0).astype(int)) > 0
    mean = by_state(probability * change)
    mean_square = np.where(may_change, by_state(probability * change * change), 1)
    operations = (np.diff(first_outcome) + 8).astype(gain.dtype)
    error = by_state(probability * abs(change)) * operations * arithmetic.rounding

    size_of_gains = by_state(probability * (change != 0) * (abs(after) + abs(before)))
    doubt = error + size_of_gains * (4 * arithmetic.equal_gains)
    sure_sign = (mean > doubt).astype(int) - (mean < -doubt).astype(int)
    return GainChanges(
        may_change=may_change,
        mean=sure_sign * np.maximum(np.abs(mean.astype(float)), TINY),
        lowest_drift=((mean - error) / mean_square).astype(float),
        highest_drift=((mean + error) / mean_square).astype(float),
    )


# A policy's gain and values in pairs of floats, by iterative refinement.


FLOATS = Arithmetic(np.asarray, rounding=EPSILON, equal_gains=16 * EPSILON)
MOST_REFINEMENTS = 8
SETTLED = 1e-19  # of the cost per step: far enough below a tie for the values' errors to decide nothing

# About how far off the values are, as a share of their size.
GIVEN_PRECISION = 1e-13
SINGLE_PRECISION = 1e-14
PAIR_PRECISION = 1e-27


class FloatValuation(Valuation):
    """Keeps `_gain` and `_values` with a row (high, low) for each state, whose sum is the number."""

    def __init__(self, policy: TablePolicy, given: tuple[np.ndarray, np.ndarray] | None = None) -> None:
        """Solve the policy's equations, unless a gain and values are `given`."""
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
        """Solve with ever surer methods, and return the precision that was reached."""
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


# A policy's gain and values in decimals of many digits.
#
# This is for small chains whose numbers span more than floats do, such as a probability of 2^-100 of leaving a class.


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
        """Return the residuals by the formula of residuals.py."""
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
    """Return the pattern of the moves between different states, and the summed probability of each of its entries."""
    is_move = sources != targets
    entries, entry_of_move = np.unique((sources * states + targets)[is_move], return_inverse=True)
    summed = _decimals(np.zeros(len(entries)))
    np.add.at(summed, entry_of_move, probabilities[is_move])
    pattern = sparse.csr_array((np.ones(len(entries)), np.divmod(entries, states)), shape=(states, states))
    return pattern, summed
