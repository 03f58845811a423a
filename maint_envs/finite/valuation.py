"""A policy's gain and values, good enough to be verified: first in pairs of floats, and failing that in decimals.

Nothing here needs to be right for a bound to hold. The bounds rest on the residuals of whatever was found.
"""

from abc import abstractmethod
from collections.abc import Callable
from decimal import Decimal, localcontext
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from scipy import sparse

from maint_envs.core.errors import TooLargeError
from maint_envs.core.verdict import EPSILON
from maint_envs.finite.behaviour import Behaviour
from maint_envs.finite.chain import Chain, DiscountedChain, System
from maint_envs.finite.elimination import Elimination
from maint_envs.finite.residuals import TINY, add_into, residuals_by_state

Number: TypeAlias = Any
"""A float or a Decimal, as the arrays beside it hold."""
ROUNDS = 8
EQUAL_GAINS = 16 * EPSILON
SETTLED = 1e-19  # of the cost per step: far enough below a tie for the values' errors to decide nothing
DIGITS = (60, 240, 960, 3840)
DECIMAL_WORK = 20_000_000  # operations in one solve or score, of about a microsecond each


class Residuals(NamedTuple):
    """By state. `error` bounds the rounding of `amount`, and `doubt` estimates what the values' own errors add."""

    amount: np.ndarray
    error: np.ndarray
    doubt: np.ndarray


class Drifts(NamedTuple):
    """By state, what a step does to the gain. `low` and `high` bound its mean change over its mean squared change."""

    moves: np.ndarray
    change: np.ndarray
    """The mean change, or 0 if that is within doubt."""
    low: np.ndarray
    high: np.ndarray


class Valuation:
    """`gain` and `values` are floats for all the table's states. Gains that are nearly equal are made so."""

    gain: np.ndarray
    values: np.ndarray
    spread: float
    """The range of the gains."""

    def __init__(self, behaviour: Behaviour) -> None:
        self.behaviour, self.table = behaviour, behaviour.table

    @property
    def level(self) -> np.ndarray:
        return self.values if self.table.discounted else self.gain

    @property
    def cost(self) -> float:
        return float(self.level[self.table.start])

    @cached_property
    def costs_met(self) -> float:
        behaviour = self.behaviour
        if behaviour.costs.min() >= 0 or behaviour.costs.max() <= 0:
            return abs(self.cost)
        return max(float(self.usage() @ np.abs(behaviour.costs)), abs(self.cost))

    def usage(self) -> np.ndarray:
        """By pair, the visits per unit of time, or the expected discounted visits."""
        return self.behaviour.on_pairs(self._ask(lambda chain: chain.visit_rates(self.behaviour.start)))

    def passing_visits(self) -> np.ndarray:
        """By pair, the expected visits before a closed class is entered."""
        return self.behaviour.on_pairs(self._ask(lambda chain: chain.passing_visits(self.behaviour.start)))

    @abstractmethod
    def _ask(self, question: Callable[[Chain], np.ndarray]) -> np.ndarray: ...

    @abstractmethod
    def residuals(self, pairs: Behaviour) -> Residuals: ...

    @abstractmethod
    def drifts(self, pairs: Behaviour) -> Drifts: ...


class FloatValuation(Valuation):
    def __init__(self, behaviour: Behaviour, given: tuple[np.ndarray, np.ndarray] | None = None) -> None:
        """Solves the policy's equations, unless a gain and values are `given`."""
        super().__init__(behaviour)
        self._gain, self._values = np.zeros((2, self.table.n_states, 2))
        with np.errstate(all="ignore"):
            if given:
                (self._gain[:, 0], self._values[:, 0]), self._precision = given, 1e-13
            else:
                while not (settled := self._refine()) and behaviour.chain.try_harder():
                    pass
                self._precision = 1e-27 if settled else 1e-14
        gain = _equalised(self._gain[behaviour.owners, 0], EQUAL_GAINS)
        self.gain, self.values, self.spread = behaviour.everywhere(gain), self._values[:, 0].copy(), float(np.ptp(gain))
        self._gain[:, 0], self._gain[:, 1] = self.gain, 0

    def _refine(self) -> bool:
        """Solve, and then solve for the residuals while that shrinks them. True if they end negligible."""
        behaviour, best = self.behaviour, (np.inf, self._gain, self._values)
        weights = behaviour.total(behaviour.chances * behaviour.weights)
        self._gain, self._values = np.zeros((2, self.table.n_states, 2))
        left = behaviour.total(behaviour.chances * behaviour.costs)
        for turn in range(ROUNDS):
            for pairs, change in zip((self._gain, self._values), behaviour.chain.gain_and_values(left), strict=True):
                add_into(pairs, behaviour.owners, change)
            left, errors, _ = self._residuals(behaviour)
            level = (self._values if self.table.discounted else self._gain)[self.table.start, 0]
            excess = float((np.abs(left) / (SETTLED * abs(level) * weights + 4 * errors)).max())
            if excess <= 1:
                return True
            largest = float(np.abs(left).max())
            if turn and not largest < best[0] * (1 if turn < 3 else 0.5):
                break
            best = largest, self._gain.copy(), self._values.copy()
        _, self._gain, self._values = best
        left, _, sizes = self._residuals(behaviour)
        return bool((np.abs(left) <= 1e-14 * abs(level) * weights + 1e-27 * sizes).all())

    def _residuals(self, pairs: Behaviour) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        table, rows = self.table, self.table.rows
        return residuals_by_state(
            pairs.first, pairs.states, pairs.after, pairs.chances, pairs.costs, pairs.weights,
            np.zeros(0) if table.weight_rest is None else pairs.of_pairs(table.weight_rest),
            (rows.indptr, rows.indices, rows.data), rows.shape[1], table.discounted,
            self._values if table.discounted else self._gain, self._values,
        )  # fmt: skip

    def _ask(self, question: Callable[[Chain], np.ndarray]) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.maximum(question(cast(Chain, self.behaviour.chain)), 0)

    def residuals(self, pairs: Behaviour) -> Residuals:
        amount, error, size = self._residuals(pairs)
        return Residuals(amount, error, self._precision * size)

    def drifts(self, pairs: Behaviour) -> Drifts:
        with np.errstate(all="ignore"):
            return _drifts(pairs, self.gain, np.asarray, EPSILON, EQUAL_GAINS)


class Allowance:
    """The work in decimals that is left. It is counted and not timed, so that results repeat."""

    def __init__(self) -> None:
        self.left = DECIMAL_WORK

    def spend(self, operations: int, digits: int) -> None:
        self.left -= int(operations * (1 + (digits / 200) ** 1.6))
        if self.left < 0:
            raise TooLargeError("the model is too large for decimal arithmetic")


class DecimalValuation(Valuation):
    """For small chains whose numbers span more than floats do, such as a chance of 2^-100 of leaving a class."""

    def __init__(self, behaviour: Behaviour, digits: int, allowance: Allowance) -> None:
        super().__init__(behaviour)
        self._digits, self._allowance, self._unit = digits, allowance, Decimal(10) ** (1 - digits)
        allowance.spend(20 * (behaviour.links.nnz + len(behaviour.states)), digits)
        with localcontext(prec=digits):
            self._chain = self._make_chain()
            gain, values = self._chain.gain_and_values(
                behaviour.total(_decimals(behaviour.chances) * _decimals(behaviour.costs))
            )
            self._gain, self._values = (
                behaviour.everywhere(_equalised(gain, self._unit * 10**6)),
                behaviour.everywhere(values),
            )
            self.spread = float(np.ptp(self._gain[behaviour.owners]))
        self.gain, self.values = self._gain.astype(float), self._values.astype(float)

    def _weights(self, pairs: Behaviour) -> np.ndarray:
        rest = self.table.weight_rest
        return _decimals(pairs.weights) + (0 if rest is None else _decimals(pairs.of_pairs(rest)))

    def _make_chain(self) -> Chain | DiscountedChain:
        behaviour, outcomes, count = self.behaviour, self.behaviour.outcomes(), len(self.behaviour.owners)
        shares, weights = _decimals(behaviour.chances), self._weights(behaviour)
        pair = np.repeat(np.arange(len(shares)), np.diff(outcomes.indptr))
        chances = _decimals(outcomes.data) * (shares * (1 - weights) if self.table.discounted else shares)[pair]
        source, target = (
            np.searchsorted(behaviour.owners, each) for each in (behaviour.states[pair], outcomes.indices)
        )
        entries, entry = np.unique((source * count + target)[source != target], return_inverse=True)
        merged = _decimals(np.zeros(len(entries)))
        np.add.at(merged, entry, chances[source != target])
        pattern = sparse.csr_array((np.ones(len(entries)), np.divmod(entries, count)), shape=(count, count))
        return behaviour.chain_of(pattern, merged, behaviour.total(shares * weights), self._system)

    def _system(self, pattern: sparse.csr_array, chances: np.ndarray, leak: np.ndarray) -> System:
        # A dry run in floats finds out quickly how much work it is.
        room = min(10**6, 8 * len(leak) ** 2) + 5 * pattern.nnz
        trial = Elimination(pattern, np.ones(pattern.nnz), np.ones(len(leak)), self._allowance.left, room)
        self._allowance.spend(trial.work if trial.finished else DECIMAL_WORK + 1, self._digits)
        return Elimination(pattern, chances, leak, DECIMAL_WORK, room)

    def _ask(self, question: Callable[[Chain], np.ndarray]) -> np.ndarray:
        with localcontext(prec=self._digits):
            return question(cast(Chain, self._chain)).astype(float)

    def residuals(self, pairs: Behaviour) -> Residuals:
        outcomes = pairs.outcomes()
        self._allowance.spend(2 * outcomes.nnz, self._digits)
        with localcontext(prec=self._digits):
            chances, here, there = _ends(pairs, outcomes, self._values, _decimals)
            change, size = (
                np.add.reduceat(chances * each, outcomes.indptr[:-1]) for each in (there - here, abs(there) + abs(here))
            )
            shares, costs, weights = _decimals(pairs.chances), _decimals(pairs.costs), self._weights(pairs)
            level = self._values[pairs.states] + change if self.table.discounted else self._gain[pairs.states]
            amount = pairs.total(shares * (costs + change - weights * level)).astype(float)
            rounding = pairs.total(shares * (2 * size + abs(costs) + weights * abs(level))) * self._unit
            terms = pairs.total(np.diff(outcomes.indptr) + 8)
            error = 4 * EPSILON * np.abs(amount) + rounding.astype(float) * terms + TINY
            return Residuals(amount, error, (rounding * 10 ** (self._digits // 4)).astype(float))

    def drifts(self, pairs: Behaviour) -> Drifts:
        with localcontext(prec=self._digits):
            return _drifts(pairs, self._gain, _decimals, self._unit, self._unit * 10**6)


def _decimals(numbers: np.ndarray) -> np.ndarray:
    return np.array(list(map(Decimal, numbers.tolist())), object)


def _equalised(gain: np.ndarray, tolerance: Number) -> np.ndarray:
    if (gain == gain[0]).all():
        return gain
    distinct, which = np.unique(gain, return_inverse=True)
    new = np.append(True, np.diff(distinct) > abs(distinct[1:]) * tolerance)
    return distinct[new][np.cumsum(new) - 1][which]


Convert = Callable[[np.ndarray], np.ndarray]


def _ends(
    pairs: Behaviour, outcomes: sparse.csr_array, by_state: np.ndarray, convert: Convert
) -> tuple[np.ndarray, ...]:
    """For each outcome of each pair: its chance, the amount where it starts, and that where it ends."""
    return (
        convert(outcomes.data),
        np.repeat(by_state[pairs.states], np.diff(outcomes.indptr)),
        by_state[outcomes.indices],
    )


def _drifts(pairs: Behaviour, gain: np.ndarray, convert: Convert, unit: Number, equal: Number) -> Drifts:
    """`unit` is the rounding of one operation, and `equal` the share by which equal gains may differ."""
    outcomes = pairs.outcomes()
    chances, here, there = _ends(pairs, outcomes, gain, convert)
    chances, step = chances * np.repeat(convert(pairs.chances), np.diff(outcomes.indptr)), there - here

    def total(amounts: np.ndarray) -> np.ndarray:
        return np.add.reduceat(amounts, outcomes.indptr[pairs.first[:-1]])

    moves, terms = total((step != 0).astype(int)) > 0, (np.diff(outcomes.indptr[pairs.first]) + 8).astype(gain.dtype)
    mean, square, error = total(chances * step), total(chances * step * step), total(chances * abs(step)) * terms * unit
    doubt = error + total(chances * (step != 0) * (abs(there) + abs(here))) * (4 * equal)
    low, high = (((mean + side * error) / np.where(moves, square, 1)).astype(float) for side in (-1, 1))
    sure = np.where(mean > doubt, 1, np.where(mean < -doubt, -1, 0))
    return Drifts(moves, sure * np.maximum(np.abs(mean.astype(float)), TINY), low, high)
