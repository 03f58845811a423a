"""A policy's gain and values, good enough to be verified. This is what floats and decimals have in common.

Nothing here needs to be right for a bound to hold. The bounds rest on the residuals of whatever was found.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from maint_envs.finite.chain import Chain
from maint_envs.finite.residuals import TINY
from maint_envs.finite.table_policy import TablePolicy

Number: TypeAlias = Any
"""A float or a Decimal, as the arrays beside it hold."""


class Residuals(NamedTuple):
    """By covered state. `error` bounds the rounding of `amount`, and `doubt` estimates what the values' errors add."""

    amount: np.ndarray
    error: np.ndarray
    doubt: np.ndarray


class GainChanges(NamedTuple):
    """By covered state, what a step does to the gain.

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
    """`gain` and `values` are floats for all the table's states. Gains that are nearly equal are made so."""

    gain: np.ndarray
    values: np.ndarray
    gain_range: float

    def __init__(self, policy: TablePolicy) -> None:
        self.policy = policy
        self.table = policy.table

    @property
    def cost_by_state(self) -> np.ndarray:
        """The policy's cost if it started there."""
        return self.values if self.table.discounted else self.gain

    @property
    def cost(self) -> float:
        return self.policy.start.mean(self.cost_by_state)

    @cached_property
    def absolute_cost(self) -> float:
        """The cost if every amount counted as positive."""
        costs = self.policy.costs
        if costs.min() >= 0 or costs.max() <= 0:
            return abs(self.cost)
        return max(float(self.usage() @ np.abs(costs)), abs(self.cost))

    def usage(self) -> np.ndarray:
        """By pair, the visits per unit of time, or the expected discounted visits."""
        visits = self._ask_chain(lambda chain: chain.visit_rates(self.policy.start_in_covered))
        return self.policy.split_over_pairs(visits)

    def transient_visits(self) -> np.ndarray:
        """By pair, the expected visits before a closed class is entered."""
        visits = self._ask_chain(lambda chain: chain.transient_visits(self.policy.start_in_covered))
        return self.policy.split_over_pairs(visits)

    def gain_changes(self, policy: TablePolicy) -> GainChanges | None:
        """Under this or any other policy; None if the gain is the same in all states."""
        return self._gain_changes(policy) if self.gain_range else None

    @abstractmethod
    def residuals(self, policy: TablePolicy) -> Residuals:
        """Those of this gain and these values, under this or any other policy."""

    @abstractmethod
    def _gain_changes(self, policy: TablePolicy) -> GainChanges: ...

    @abstractmethod
    def _ask_chain(self, question: Callable[[Chain], np.ndarray]) -> np.ndarray:
        """The answer, in floats."""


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
