"""The factored dynamics of a finite model, and their two readings: as a sampler and as a table.

A state is a machine condition and a level for each buffer. An action puts each buffer in a *mode*; the buffer's
next level and its costs then depend on (mode, its own level, condition) alone. The machine's costs, the step's
duration and the row that moves the condition ride on the first buffer. A model without buffers has one of
capacity 0. So the factors grow with the sum of the capacities, where the state table grows with their product.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from maint_envs.core.draws import alias_table
from maint_envs.core.durations import Duration
from maint_envs.core.errors import TooLargeError
from maint_envs.core.model import Sampler
from maint_envs.finite import sampler as kernel
from maint_envs.finite.residuals import row_products
from maint_envs.finite.table import Table

MAX_TABLE_BYTES = 8 * 2**30
Costs = dict[str, np.ndarray]


@dataclass(frozen=True)
class Buffer:
    """Arrays are [mode, level, condition]."""

    level: np.ndarray
    costs: Costs


@dataclass(frozen=True)
class Factors:
    """Arrays are [mode, level, condition] of the first buffer, unless they say otherwise.

    Where `repair` is not negative, a time R is drawn from that entry of `repair_times`. The step then lasts
    duration + (R - duration)+, and also costs per_repair_time * R + per_overrun * (R - duration)+.
    """

    buffers: Sequence[Buffer]
    modes: np.ndarray
    """[action, buffer]"""
    effective: np.ndarray
    """[condition, action]: the allowed action that is carried out."""
    rows: sparse.csr_array
    """Distributions of the next condition."""
    row: np.ndarray
    duration: np.ndarray
    start: tuple[int, ...]
    running: np.ndarray | None = None
    failed: np.ndarray | None = None
    """[condition]"""
    repair: np.ndarray | None = None
    repair_times: Sequence[Duration] = ()
    per_repair_time: Costs = field(default_factory=dict)
    per_overrun: Costs = field(default_factory=dict)
    by_transition: Costs = field(default_factory=dict)
    """What is also paid for each entry of `rows`, when it is the one drawn."""

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.effective), *(buffer.level.shape[1] for buffer in self.buffers))

    def sampler(self, looks: np.ndarray) -> Sampler:
        """`looks` is the part of the observation that depends on the condition."""
        sizes = np.array([buffer.level[0].size for buffer in self.buffers])
        first = np.append(0, np.cumsum([buffer.level.size for buffer in self.buffers]))
        spans = np.maximum(np.array(self.shape) - 1, 1)
        cells = np.zeros((first[-1], 8))
        for j, buffer in enumerate(self.buffers):
            part = cells[first[j] : first[j + 1]].reshape(*buffer.level.shape, 8)
            part[..., kernel.COST] = sum(buffer.costs.values())
            part[..., kernel.LEVEL] = buffer.level
            part[..., kernel.SCALED] = buffer.level / spans[1 + j]
            if j == 0:
                part[..., kernel.ROW], part[..., kernel.DURATION] = self.row, self.duration
                part[..., kernel.REPAIR] = -1 if self.repair is None else self.repair
                part[..., kernel.PER_REPAIR_TIME] = sum(self.per_repair_time.values())
                part[..., kernel.PER_OVERRUN] = sum(self.per_overrun.values())
        start = np.array([self.start, self.start / spans], float)
        effective = np.ascontiguousarray(self.effective, np.int64)
        paid = (
            np.column_stack([self.rows.indices, sum(self.by_transition.values())])
            if self.by_transition
            else np.zeros((0, 2))
        )
        tables = (effective, first[:-1] + self.modes * sizes, cells, *alias_table(self.rows), looks, start, paid)
        return Sampler(kernel.advance, tables, len(self.shape), self.repair_times)

    @cached_property
    def expected(self) -> tuple[list[Costs], np.ndarray]:
        """Each buffer's expected costs, and the expected duration."""
        repair_time, overrun = np.zeros((2, *self.duration.shape))
        for index, time in enumerate(self.repair_times):
            drawn = self.repair == index
            repair_time[drawn], overrun[drawn] = time.mean, time.overrun(self.duration[drawn])
        lead = dict(self.buffers[0].costs)
        for prices, amount in ((self.per_repair_time, repair_time), (self.per_overrun, overrun)):
            for name, price in prices.items():
                lead[name] = lead.get(name, 0) + price * amount
        for name, paid in self.by_transition.items():
            lead[name] = lead.get(name, 0) + row_products(self.rows.indptr, self.rows.data, paid)[self.row]
        return [lead, *(buffer.costs for buffer in self.buffers[1:])], self.duration + overrun

    def _discount_lost(self, discount: float) -> np.ndarray:
        rate = -np.log(discount)
        lost = -np.expm1(-rate * self.duration)
        for index, time in enumerate(self.repair_times):
            drawn = self.repair == index
            lost[drawn] = time.discount_lost(self.duration[drawn], rate)
        return lost

    @property
    def _table_bytes(self) -> int:
        per_pair = 12 if (self.duration == self.duration.flat[0]).all() and not self.repair_times else 20
        return math.prod(self.shape) * (len(self.modes) * per_pair + 120)

    @property
    def fits(self) -> bool:
        return self._table_bytes <= MAX_TABLE_BYTES

    def check_size(self) -> None:
        states, needed = math.prod(self.shape), self._table_bytes
        if not self.fits:
            raise TooLargeError(
                f"this model has {states:,} states and {len(self.modes):,} actions; solving it would need about "
                f"{needed / 2**30:,.0f} GB of memory, and the limit is {MAX_TABLE_BYTES // 2**30} GB. "
                "It can still be simulated and trained on"
            )

    def table(self, discount: float | None = None) -> Table:
        self.check_size()
        costs, duration = self.expected
        weight = duration if discount is None else self._discount_lost(discount)
        rest = None
        if discount is not None and weight.max() > 0.9:
            fixed = True if self.repair is None else self.repair < 0
            rest = np.where(fixed & (weight > 0.5), (1 - weight) - discount**self.duration, 0)
        strides = np.cumprod((1, *self.shape[1:-1]))
        targets = [b.level * (stride * self.rows.shape[0]) for b, stride in zip(self.buffers, strides, strict=True)]
        targets[0] = targets[0] + self.row
        return Table(
            cost=self._spread([sum(part.values(), np.zeros(1)) for part in costs], np.float64),
            after=self._spread(targets, np.int32),
            weight=self._spread_if_it_varies(weight),
            weight_rest=None if rest is None else self._spread_if_it_varies(rest),
            rows=self.rows,
            effective=self.effective,
            start=int(np.ravel_multi_index(self.start, self.shape, order="F")),
            discounted=discount is not None,
        )

    def _spread_if_it_varies(self, term: np.ndarray) -> np.ndarray:
        return (
            np.full((1, 1), term.flat[0], float) if (term == term.flat[0]).all() else self._spread([term], np.float64)
        )

    def _spread(self, terms: list[np.ndarray], dtype: type) -> np.ndarray:
        """The sum of one term for each buffer, as an [action, state] array."""
        conditions = np.arange(self.shape[0])
        out: np.ndarray = np.empty((len(self.modes), int(np.prod(self.shape))), dtype)
        for action, line in enumerate(out):
            modes = self.modes[self.effective[:, action]]
            picked: list[np.ndarray] = [t[modes[:, j], :, conditions].T.astype(dtype, "C") for j, t in enumerate(terms)]
            total = picked[0]
            for term in picked[1:]:
                total = (term[:, None, :] + total).reshape(-1, len(conditions))
            line.reshape(-1, total.size)[:] = total.ravel()
        return out

    def measures(self, coordinates: np.ndarray, actions: np.ndarray) -> tuple[Costs, Costs]:
        """For each pair, the expected cost by component, and the time running and failures where known."""
        condition = coordinates[:, 0]
        modes = self.modes[self.effective[condition, actions]]
        levels = coordinates[:, 1:] if coordinates.shape[1] > 1 else np.zeros_like(coordinates)
        costs: Costs = {}
        for j, part in enumerate(self.expected[0]):
            for name, amount in part.items():
                costs[name] = costs.get(name, 0) + amount[modes[:, j], levels[:, j], condition]
        lead = modes[:, 0], levels[:, 0], condition
        counts: Costs = {}
        if self.running is not None:
            counts["availability"] = self.running[lead] * self.expected[1][lead]
        if self.failed is not None:
            counts["failure_rate"] = (self.rows @ self.failed.astype(float))[self.row[lead]] * ~self.failed[condition]
        return costs, counts


def substitutes(allowed: np.ndarray) -> np.ndarray:
    """Each action where it is allowed, and otherwise the lowest-numbered action that is."""
    return np.where(allowed, np.arange(allowed.shape[1]), allowed.argmax(axis=1)[:, None])
