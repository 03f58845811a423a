"""What the machines with buffers share (Samaltani 2018, chapters 2 to 5).

Conditions 0..m work and m + 1 is failed. Models whose repairs go period by period add m + 2, under PM.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np
from scipy import sparse

from maint_envs.core.checks import Chances, Numbers, OptionalNames, parameter, require_shape
from maint_envs.core.durations import Duration
from maint_envs.core.errors import TooLargeError
from maint_envs.core.model import Gauge
from maint_envs.families.buffers.sampler import Cells, Step, Tank
from maint_envs.finite.factors import Buffer, Factors
from maint_envs.finite.model import CONDITION_NAMES, FiniteModel, condition_names

MAX_FACTOR_CELLS = 5_000_000
_MEANINGS = {
    "wear": "next condition after a period of running (p_ij): a row per working condition, a last column for failure",
    "capacity": "units that the buffer holds (K)",
    "supply_rate": "units into the buffer per period (p)",
    "demand_rate": "units out of the buffer per period (d)",
    "running_cost": "per period, by working condition (c_i)",
    "slow_running_cost": "the same, when the buffer holds the machine back (c~_i)",
    "pm_cost": "per unit of time under preventive maintenance (c_p)",
    "cm_cost": "per unit of time under corrective maintenance (c_f)",
    "pm_success": "chance that preventive maintenance ends this period (a)",
    "cm_success": "chance that corrective maintenance ends this period (b)",
    "pm_time": "length of preventive maintenance: a distribution or a number (R)",
    "cm_time": "length of corrective maintenance: a distribution or a number (R)",
    "holding_cost": "per unit held per period (h)",
    "downtime_cost": "per period of lost output (C)",
    "overflow_cost": "per unit spilled (P)",
}


def default(name: str, value: object) -> Any:
    """A field with the meaning that all buffer models give it. A function derives it from the earlier fields."""
    return parameter(value, _MEANINGS[name])


def rising(name: str, step: float) -> Any:
    """The default cost step * (i + 1) in condition i."""
    return default(name, lambda given: step * np.arange(1, len(given["wear"]) + 1))


PerBuffer: TypeAlias = Any
"""A number in a model with one buffer, and an array in one with several."""


class BufferModel(FiniteModel):
    wear: Chances
    capacity: PerBuffer
    supply_rate: PerBuffer
    demand_rate: PerBuffer
    running_cost: Numbers
    slow_running_cost: Numbers
    pm_cost: float
    cm_cost: float
    holding_cost: PerBuffer
    condition_names: OptionalNames = parameter(None, CONDITION_NAMES)

    unit_wears: ClassVar[bool]
    """True where the production unit wears and starts with full buffers; False where the installation does."""
    stops: ClassVar[tuple[str, ...]] = ("failed", "under PM")
    """The conditions after m, in which the machine cannot run."""
    pm_action: ClassVar[int] = 1
    regenerates: ClassVar[bool] = False
    """Whether every repair ends in the starting state."""

    @abstractmethod
    def _steps(self, tank: Tank) -> list[Step]:
        """A buffer's step in each mode. In a stopped condition the repair mode says what happens."""

    @abstractmethod
    def _rows(self) -> np.ndarray:
        """The distributions of the next condition that the steps refer to."""

    @abstractmethod
    def _mean_repair_times(self) -> tuple[float, float]: ...

    def _modes(self) -> np.ndarray:
        return np.arange(len(self.action_names))[:, None]

    def _repair_times(self) -> Sequence[Duration]:
        return ()

    def _shortage_price(self) -> float:
        return self.parameters["downtime_cost"] / np.sum(self.demand_rate)

    @property
    def working(self) -> int:
        return len(self.wear)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return (self.working + len(self.stops), *(np.atleast_1d(self.capacity) + 1).tolist())

    @property
    def _conditions(self) -> np.ndarray:
        return np.arange(self.shape[0])

    def _wear_matrices(self) -> dict[str, np.ndarray]:
        return {name: value for name, value in self.parameters.items() if name.endswith("wear")}

    def check(self) -> None:
        condition_names(self.condition_names, self.working)
        for name, matrix in self._wear_matrices().items():
            require_shape(name, matrix, (self.working, self.working + 1), "working conditions x those and failure")
        for name in ("running_cost", "slow_running_cost"):
            shape = (*np.shape(self.capacity), self.working)
            require_shape(name, getattr(self, name), shape, "one for each row of wear, and each buffer if several")
        faster, slower = ("demand_rate", "supply_rate") if self.unit_wears else ("supply_rate", "demand_rate")
        if np.any(getattr(self, faster) <= getattr(self, slower)) or np.any(getattr(self, slower) < 1):
            raise ValueError(f"{faster} must exceed {slower}, and {slower} must be at least 1")
        if (cells := 3 * self.shape[0] * sum(self.shape[1:])) > MAX_FACTOR_CELLS:
            raise TooLargeError(
                f"capacity is too large: {self.n_states:,} states, and 3 x conditions x levels is {cells:,}, "
                f"above the limit of {MAX_FACTOR_CELLS:,}"
            )

    def _tanks(self) -> list[Tank]:
        def padded(costs: np.ndarray) -> np.ndarray:
            return np.pad(np.atleast_2d(costs), ((0, 0), (0, len(self.stops))))

        columns = np.broadcast_arrays(
            np.atleast_1d(self.capacity), self.supply_rate, self.demand_rate, self.holding_cost,
            self._shortage_price(), self.parameters.get("overflow_cost", 0.0),
        )  # fmt: skip
        costs = padded(self.running_cost), padded(self.slow_running_cost)
        return [Tank(*values) for values in zip(*columns, *costs, strict=True)]

    @cached_property
    def factors(self) -> Factors:
        steps = [self._steps(tank) for tank in self._tanks()]
        # The machine's own costs are charged once, on the first buffer.
        buffers = [
            Buffer(
                self._stack(j, [step.level for step in modes]).astype(np.int64),
                self._stack_costs(j, [step.costs for step in modes], without=("pm", "cm") if j else ()),
            )
            for j, modes in enumerate(steps)
        ]
        lead, modes = steps[0], self._modes()
        stopped = self._conditions[:, None] >= self.working
        return Factors(
            buffers=buffers,
            modes=modes,
            effective=np.where(stopped, self.pm_action, np.arange(len(modes))),
            rows=sparse.csr_array(self._rows()),
            row=self._stack(0, [step.row for step in lead]).astype(np.int64),
            duration=self._stack(0, [step.duration for step in lead]),
            start=(0, *(size - 1 if self.unit_wears else 0 for size in self.shape[1:])),
            running=self._stack(0, [step.running for step in lead]),
            failed=self._conditions == self.working,
            repair=self._stack(0, [step.repair for step in lead]),
            repair_times=self._repair_times(),
            per_repair_time=self._stack_costs(0, [step.per_repair_time for step in lead]),
            per_overrun=self._stack_costs(0, [step.per_overrun for step in lead]),
        )

    def _stack(self, buffer: int, by_mode: list[Cells]) -> np.ndarray:
        return np.array([np.broadcast_to(part, (self.shape[1 + buffer], self.shape[0])) for part in by_mode], float)

    def _stack_costs(
        self, buffer: int, by_mode: list[Mapping[str, Cells]], without: Sequence[str] = ()
    ) -> dict[str, np.ndarray]:
        names = dict.fromkeys(name for costs in by_mode for name in costs if name not in without)
        return {name: self._stack(buffer, [costs.get(name, 0) for costs in by_mode]) for name in names}

    def _padded(self, wear: np.ndarray) -> np.ndarray:
        return np.pad(wear, ((0, 0), (0, len(self.stops) - 1)))

    def _wear_row(self, matrix: int = 0) -> np.ndarray:
        """By condition, the row of the given wear matrix; the matrices are stacked in `_rows`."""
        return matrix * self.working + np.minimum(self._conditions, self.working - 1)

    def _repair_prices(self) -> dict[str, np.ndarray]:
        failed = self._conditions == self.working
        return {"pm": self.pm_cost * ~failed, "cm": self.cm_cost * failed}

    def broken_conditions(self) -> list[str]:
        """Which of the source's conditions for an optimal control-limit policy these parameters break."""
        pm_time, cm_time = self._mean_repair_times()
        holds = {
            f"{name} rises with the condition": (np.diff(getattr(self, name)) >= 0).all()
            for name in ("running_cost", "slow_running_cost")
        }
        holds["slow_running_cost <= running_cost"] = (self.slow_running_cost <= self.running_cost).all()
        holds["PM is quicker than CM on average"] = pm_time < cm_time
        holds["pm_cost <= cm_cost"] = self.pm_cost <= self.cm_cost
        for name, matrix in self._wear_matrices().items():
            tails = matrix[:, ::-1].cumsum(axis=1)
            holds[f"every tail sum of {name} rises with the condition"] = (np.diff(tails, axis=0) >= -1e-12).all()
        return [condition for condition, met in holds.items() if not met]

    def flags(self, coordinates: np.ndarray) -> np.ndarray:
        return coordinates[:, :1] == self._conditions[self.working :]

    def condition_name(self, condition: int) -> str:
        return (*condition_names(self.condition_names, self.working), *self.stops[1:])[condition]

    def describe(self, state: int) -> str:
        condition, *levels = self.coordinates(np.array(state)).tolist()
        return f"{self.condition_name(condition)}, buffer{'s' * (len(levels) > 1)} {'/'.join(map(str, levels))}"

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        condition, *levels = self.locate(box).tolist()
        machine = "unit" if self.unit_wears else "installation"
        gauges = [Gauge(machine, min(condition / self.working, 1), self.condition_name(condition))]
        for j, level in enumerate(levels, 1):
            label = f"buffer {j}" if len(levels) > 1 else "buffer"
            gauges.append(Gauge(label, float(box[j]), f"{level}/{self.shape[j] - 1}"))
        return gauges

    def serving(self, needs: np.ndarray) -> np.ndarray:
        """The action that serves the buffers whose need [..., buffer] is 0 or more, as far as there is a choice."""
        return np.zeros(needs.shape[:-1], int)

    @property
    def maintenance_actions(self) -> Sequence[int]:
        return [self.pm_action]


class PeriodRepairModel(BufferModel):
    """A buffer model in which each period of repair ends it with a fixed chance."""

    pm_success: float
    cm_success: float

    def _mean_repair_times(self) -> tuple[float, float]:
        return 1 / self.pm_success, 1 / self.cm_success

    def _repair_rows(self, ends_in: int = 0) -> np.ndarray:
        """The next condition after a period of PM, and after one of CM."""
        rows = np.zeros((2, self.shape[0]))
        rows[:, ends_in] = self.pm_success, self.cm_success
        rows[[0, 1], [self.working + 1, self.working]] = 1 - self.pm_success, 1 - self.cm_success
        return rows

    def _rows(self) -> np.ndarray:
        return np.vstack([*map(self._padded, self._wear_matrices().values()), self._repair_rows()])

    def _repairing(self, buffer_step: Step) -> Step:
        pm_row = len(self._wear_matrices()) * self.working
        return buffer_step.costing(**self._repair_prices()).moving(pm_row + (self._conditions == self.working))
