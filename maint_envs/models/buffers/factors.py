"""The factored dynamics of a machine with buffers, from which both the sampler and the table are made.

A state is a machine condition and a level for each buffer. An action puts each buffer in a *mode*; the buffer's
next level and its costs then depend on (mode, its own level, condition) alone. The machine's costs, the step's
duration and the row that moves the condition ride on the first buffer. So the factors grow with the sum of the
capacities, where the state table grows with their product.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cachedmethod
from scipy import sparse

from maint_envs.core.bounds import DATA_ROUNDING, VerifiedBounds, widened
from maint_envs.core.durations import Duration, discount_lost, expected_overrun
from maint_envs.core.solution import Objective
from maint_envs.mdp.table import Costs, Measures, Start, Table, check_table_size, is_constant, weight_remainder


@dataclass(frozen=True)
class Buffer:
    """The next level and the costs, each as [mode, level, condition]."""

    level: np.ndarray
    costs: Costs


class ExpectedRepairs(NamedTuple):
    """Holds E[R] and E[(R - duration)+] for the steps that draw a repair time R, and how far off each may be."""

    time: np.ndarray
    overrun: np.ndarray
    time_error: np.ndarray
    overrun_error: np.ndarray


class Weights(NamedTuple):
    """The expected duration or, when discounting, 1 minus the expected discount factor; and how far off it may be."""

    weight: np.ndarray
    error: np.ndarray


@dataclass(frozen=True)
class Factors:
    """Holds the factors. Arrays are [mode, level, condition] of the first buffer, unless they say otherwise.

    Attributes:
        modes: [action, buffer].
        effective: [condition, action], the allowed action that is carried out.
        rows: [row, next condition], the distributions of wear.
        row: which of them applies.
        duration: that of the step, without any random repair time.
        start: the first condition, and the first level of each buffer.
        running: whether the machine is up.
        failed: [condition], whether it counts as a failure.
        repair: where it is not negative, a time R is drawn from that entry of `repair_times`. The step then lasts
            duration + (R - duration)+, and also costs per_repair_time * R + per_overrun * (R - duration)+.
    """

    buffers: Sequence[Buffer]
    modes: np.ndarray
    effective: np.ndarray
    rows: sparse.csr_array
    row: np.ndarray
    duration: np.ndarray
    start: tuple[int, ...]
    running: np.ndarray
    failed: np.ndarray
    repair: np.ndarray
    repair_times: Sequence[Duration]
    per_repair_time: Costs
    per_overrun: Costs
    _latest_weights: LRUCache[float, Weights] = field(default_factory=lambda: LRUCache(1), repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        """Return the number of conditions, and then that of each buffer's levels."""
        return (len(self.effective), *(buffer.level.shape[1] for buffer in self.buffers))

    @cached_property
    def repairs(self) -> ExpectedRepairs:
        time, overrun, time_error, overrun_error = np.zeros((4, *self.duration.shape))
        for number, distribution in enumerate(self.repair_times):
            draws_it = self.repair == number
            time[draws_it], time_error[draws_it] = distribution.moment(1)
            overrun[draws_it], overrun_error[draws_it] = expected_overrun(distribution, self.duration[draws_it])
        return ExpectedRepairs(time, overrun, _beyond_rounding(time_error, time), _beyond_rounding(overrun_error, time))

    @cached_property
    def expected_duration(self) -> np.ndarray:
        return self.duration + self.repairs.overrun

    @cached_property
    def expected_costs(self) -> list[Costs]:
        """Return the expected costs of each buffer."""
        first = dict(self.buffers[0].costs)
        for kind, price in self.per_repair_time.items():
            first[kind] = first.get(kind, 0) + price * self.repairs.time
        for kind, price in self.per_overrun.items():
            first[kind] = first.get(kind, 0) + price * self.repairs.overrun
        return [first, *(buffer.costs for buffer in self.buffers[1:])]

    @property
    def expected_cost_error(self) -> np.ndarray:
        time_price = sum(map(np.abs, self.per_repair_time.values()))
        overrun_price = sum(map(np.abs, self.per_overrun.values()))
        return time_price * self.repairs.time_error + overrun_price * self.repairs.overrun_error

    def weights(self, discount: float | None) -> Weights:
        if discount is None:
            return Weights(self.expected_duration, self.repairs.overrun_error)
        return self._discounted_weights(discount)

    @cachedmethod(attrgetter("_latest_weights"))
    def _discounted_weights(self, discount: float) -> Weights:
        rate = -np.log(discount)
        lost = -np.expm1(-rate * self.duration)
        error = np.zeros(lost.shape)
        for number, distribution in enumerate(self.repair_times):
            draws_it = self.repair == number
            lost[draws_it], error[draws_it] = discount_lost(distribution, self.duration[draws_it], rate)
        return Weights(lost, _beyond_rounding(error, lost))

    def measures(self, coordinates: np.ndarray, actions: np.ndarray) -> Measures:
        """Return the measures for the pairs of a row of coordinates and an action."""
        condition = coordinates[:, 0]
        modes = self.modes[self.effective[condition, actions]]
        levels = coordinates[:, 1:]

        costs: Costs = {}
        for buffer, own_costs in enumerate(self.expected_costs):
            for kind, amount in own_costs.items():
                costs[kind] = costs.get(kind, 0) + amount[modes[:, buffer], levels[:, buffer], condition]

        on_first_buffer = modes[:, 0], levels[:, 0], condition
        failing_by_row = self.rows @ self.failed.astype(float)
        counts = {
            "availability": self.running[on_first_buffer] * self.expected_duration[on_first_buffer],
            "failure_rate": failing_by_row[self.row[on_first_buffer]] * ~self.failed[condition],
        }
        return Measures(costs, counts)


def _beyond_rounding(error: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Return the error beyond rounding, for which every verified bound already allows."""
    return np.maximum(error - DATA_ROUNDING * size, 0)


# From a model's factors to its table of all states, if that fits into memory.


def tabulate(factors: Factors, discount: float | None = None) -> Table:
    has_weights = bool(factors.repair_times) or not is_constant(factors.duration)
    check_table_size(math.prod(factors.shape), len(factors.modes), has_weights)
    total_costs = [sum(costs.values(), np.zeros(1)) for costs in factors.expected_costs]
    weight = factors.weights(discount).weight
    remainder = weight_remainder(weight, factors.duration, discount)
    if remainder is not None:
        remainder[factors.repair >= 0] = 0
    return Table(
        cost=_sum_over_buffers(factors, total_costs, np.float64),
        afterstate=_sum_over_buffers(factors, _afterstate_terms(factors), np.int32),
        weight=_by_pair_unless_constant(factors, weight),
        weight_remainder=None if remainder is None else _by_pair_unless_constant(factors, remainder),
        rows=factors.rows,
        effective=factors.effective,
        start=Start.at(int(np.ravel_multi_index(factors.start, factors.shape, order="F"))),
        discounted=discount is not None,
    )


def _afterstate_terms(factors: Factors) -> list[np.ndarray]:
    """Return what each buffer adds to the number of the afterstate."""
    terms = []
    stride = factors.rows.shape[0]
    for buffer, levels in zip(factors.buffers, factors.shape[1:], strict=True):
        terms.append(buffer.level.astype(np.int64) * stride)
        stride *= levels
    terms[0] = terms[0] + factors.row
    return terms


def _by_pair_unless_constant(factors: Factors, term: np.ndarray) -> np.ndarray:
    if is_constant(term):
        return np.full((1, 1), term.flat[0], float)
    return _sum_over_buffers(factors, [term], np.float64)


def _sum_over_buffers(factors: Factors, terms: list[np.ndarray], dtype: type) -> np.ndarray:
    """Return [action, state], from a term [mode, level, condition] for each of the first buffers."""
    conditions = np.arange(factors.shape[0])
    by_pair: np.ndarray = np.empty((len(factors.modes), math.prod(factors.shape)), dtype)
    for action, by_state in enumerate(by_pair):
        modes = factors.modes[factors.effective[:, action]]  # [condition, buffer]
        total = None  # [levels of the buffers so far, condition]
        for buffer, term in enumerate(terms):
            by_condition = term[modes[:, buffer], :, conditions]
            own: np.ndarray = by_condition.T.astype(dtype, "C")  # [level, condition]
            total = own if total is None else (own[:, None, :] + total).reshape(-1, len(conditions))
        assert total is not None
        by_state.reshape(-1, total.size)[:] = total.ravel()  # the same for all levels of any further buffers
    return by_pair


# What the errors of a model's expected repair times add to the bounds of a cost.
#
# The solvers verify their bounds for the table as it stands. Where a step has a random repair time, its expected cost c
# and its weight w (a duration, or 1 minus a discount factor) are numerical integrals, with errors dc and dw. Every cost
# rate is a ratio of sums of those, so for any policy, and so for the optimum too, it is off by at most
#
#     max(dc / w) + |cost rate| * max(dw / w).
#
# The same holds for a discounted total, with the largest value of any state in place of the cost rate.


INEXACT_INTEGRALS = "the expected repair times could not be integrated more precisely"


def with_integration_error(
    bounds: VerifiedBounds,
    cause: str,
    factors: Factors,
    table: Table,
    objective: Objective,
    values: np.ndarray | None = None,
) -> tuple[VerifiedBounds, str]:
    """Return the bounds for the true model, and the cause of their being open. `values` are those behind `bounds`."""
    if not factors.repair_times:
        return bounds, cause
    size = abs(bounds.cost) if bounds.exact else max(abs(bounds.lower), abs(bounds.upper))
    error = _error_from_costs(size, factors, table, objective)

    if objective.discount is None:
        # A horizon counts decisions, so their durations do not matter.
        largest_value = size if objective.horizon is None else 0.0
    elif values is not None and bounds.exact:
        largest_value = float(np.abs(values).max())
    else:
        largest_value = _largest_ratio(np.abs(table.cost), table.weights)
    weight, weight_error = factors.weights(objective.discount)
    error += largest_value * _largest_ratio(weight_error, weight)

    result = widened(bounds, error)
    if bounds.exact and not result.exact:
        return result, INEXACT_INTEGRALS
    return result, cause


def _error_from_costs(size: float, factors: Factors, table: Table, objective: Objective) -> float:
    drawn = factors.repair >= 0
    cost_error = factors.expected_cost_error[drawn]
    if objective.horizon is None:
        weight, _ = factors.weights(objective.discount)
        error = _largest_ratio(cost_error, weight[drawn])
    else:
        error = objective.horizon * float(cost_error.max(initial=0))
    if table.cost.min() < 0:
        return error

    # With no rewards, each error is also a share of a cost, and so of the total.
    repairs = factors.repairs
    own_cost = sum(factors.per_repair_time.values()) * repairs.time
    own_cost = own_cost + sum(factors.per_overrun.values()) * repairs.overrun
    return min(error, size * _largest_ratio(cost_error, own_cost[drawn]))


def _largest_ratio(amounts: np.ndarray, weights: np.ndarray) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float((amounts / weights).max(where=amounts > 0, initial=0))
