"""The factored dynamics of a machine with buffers, from which both the sampler and the table are made.

A state is a machine condition and a level for each buffer. An action puts each buffer in a *mode*; the buffer's
next level and its costs then depend on (mode, its own level, condition) alone. The machine's costs, the step's
duration and the row that moves the condition ride on the first buffer. So the factors grow with the sum of the
capacities, where the state table grows with their product.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cachedmethod
from scipy import sparse

from maint_envs.finite.tabulated import Costs, Measures
from maint_envs.numerics.bounds import DATA_ROUNDING
from maint_envs.parameters.duration_integrals import discount_lost, expected_overrun
from maint_envs.parameters.durations import Duration


@dataclass(frozen=True)
class Buffer:
    """The next level and the costs, each as [mode, level, condition]."""

    level: np.ndarray
    costs: Costs


class ExpectedRepairs(NamedTuple):
    """E[R] and E[(R - duration)+] for the steps that draw a repair time R, and how far off each may be."""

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
    """Arrays are [mode, level, condition] of the first buffer, unless they say otherwise.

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
        """The number of conditions, and then that of each buffer's levels."""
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
        """For each buffer."""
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
        """For the pairs of a row of coordinates and an action."""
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
    """Every verified bound already allows for the rounding of a model's own numbers."""
    return np.maximum(error - DATA_ROUNDING * size, 0)
