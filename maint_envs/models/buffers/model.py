"""What the machines with buffers share (Samaltani 2018, chapters 2 to 5).

Conditions 0..m work and m + 1 is failed. Models whose repairs go period by period add m + 2, under PM.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np
from scipy import sparse

from maint_envs.core.bounds import VerifiedBounds
from maint_envs.core.durations import Duration
from maint_envs.core.model import Gauge
from maint_envs.core.parameters import Numbers, OptionalNames, Probabilities, parameter, require_shape
from maint_envs.core.sampling import Sampler
from maint_envs.core.solution import Objective
from maint_envs.errors import TooLargeError
from maint_envs.mdp.model import CONDITION_NAMES, FiniteModel, condition_names
from maint_envs.mdp.table import Costs, Measures, Table
from maint_envs.models.buffers.factors import Buffer, Factors, tabulate, with_integration_error
from maint_envs.models.buffers.sampler import sampler_of

# What one step does to a buffer and to the machine. The finite sampler draws these steps; the table averages them.


Cells = np.ndarray | float
"""What broadcasts to [level, condition]."""


@dataclass(frozen=True)
class Step:
    """One mode of one buffer. `level` is the next level, and `Factors` explains the other fields."""

    level: Cells
    costs: Mapping[str, Cells]
    row: Cells = 0
    duration: Cells = 1.0
    running: Cells = False
    repair: Cells = -1
    per_repair_time: Mapping[str, Cells] = field(default_factory=dict)
    per_overrun: Mapping[str, Cells] = field(default_factory=dict)

    def with_row(self, row: Cells) -> "Step":
        """Return the same step, with the condition moved by that row of the model's matrix."""
        return replace(self, row=row)

    def with_costs(self, **costs: Cells) -> "Step":
        return replace(self, costs={**self.costs, **costs})


def step_where(condition: np.ndarray, if_true: Step, if_false: Step) -> Step:
    """Do as `np.where` does, for whole steps."""
    chosen: dict[str, Any] = {}
    for name in (each.name for each in fields(Step)):
        first = getattr(if_true, name)
        second = getattr(if_false, name)
        if isinstance(second, dict):
            chosen[name] = {
                kind: np.where(condition, first.get(kind, 0), second.get(kind, 0)) for kind in second | first
            }
        else:
            chosen[name] = np.where(condition, first, second)
    return Step(**chosen)


@dataclass(frozen=True, kw_only=True)
class BufferParameters:
    """One buffer's parameters, and the steps that follow from them.

    Attributes:
        shortage_cost: per unit of demand that is not met.
        running_cost, slow_running_cost: by condition, with zeros for those in which the machine cannot run.
    """

    capacity: int
    supply: int
    demand: int
    holding_cost: float
    shortage_cost: float
    overflow_cost: float
    running_cost: np.ndarray
    slow_running_cost: np.ndarray

    @property
    def levels(self) -> np.ndarray:
        """Return the levels as a column."""
        return np.arange(self.capacity + 1)[:, None]

    def fed(self) -> Step:
        """Return the step in which the wearing installation supplies the buffer, slowly when it is full."""
        return self._running(held_back_at=self.capacity)

    def unfed(self) -> Step:
        """Return the step in which the installation leaves the buffer to drain."""
        return self._period(supplied=0, drawn=self.demand)

    def drawn(self) -> Step:
        """Return the step in which the wearing unit draws from the buffer, slowly when it is empty."""
        return self._running(held_back_at=0)

    def undrawn(self) -> Step:
        """Return the step in which the unit leaves the buffer to fill, and loses all its output from it."""
        spilled = np.maximum(self.levels + self.supply - self.capacity, 0)
        filling = self._period(supplied=self.supply, drawn=0)
        return filling.with_costs(downtime=self.shortage_cost * self.demand, overflow=self.overflow_cost * spilled)

    def _period(self, supplied: int, drawn: int) -> Step:
        balance = self.levels + supplied - drawn
        shortage = np.maximum(-balance, 0)
        costs = {"holding": self.holding_cost * self.levels, "downtime": self.shortage_cost * shortage}
        return Step(np.clip(balance, 0, self.capacity), costs)

    def _running(self, held_back_at: int) -> Step:
        running_cost = np.where(self.levels == held_back_at, self.slow_running_cost, self.running_cost)
        period = self._period(supplied=self.supply, drawn=self.demand)
        return replace(period.with_costs(running=running_cost), running=True)


# The model


MAX_FACTOR_CELLS = 5_000_000
MACHINES_OWN_COSTS = ("pm", "cm")

PerBuffer: TypeAlias = Any
"""A number in a model with one buffer, and an array in one with several."""


class BufferModel(FiniteModel):
    has_named_matrices: ClassVar[bool] = True

    wear: Probabilities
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

    # What each model defines

    @abstractmethod
    def _steps(self, buffer: BufferParameters) -> list[Step]:
        """Return a buffer's step in each mode. In a stopped condition the repair mode says what happens."""

    @abstractmethod
    def _rows(self) -> np.ndarray:
        """Return the distributions of the next condition that the steps refer to."""

    @abstractmethod
    def _mean_repair_times(self) -> tuple[float, float]:
        """Return those of PM and of CM."""

    def _modes(self) -> np.ndarray:
        """Return the mode of each buffer, as [action, buffer]."""
        return np.arange(len(self.action_names))[:, None]

    def _repair_times(self) -> Sequence[Duration]:
        return ()

    def _shortage_price(self) -> float:
        return self.parameters["downtime_cost"] / np.sum(self.demand_rate)

    def serving(self, needs: np.ndarray) -> np.ndarray:
        """Return the action that serves the buffers whose need [..., buffer] is 0 or more, if there is a choice."""
        return np.zeros(needs.shape[:-1], int)

    # Parameters

    @property
    def working(self) -> int:
        """Return the number of working conditions, which is also the number of the failed one."""
        return len(self.wear)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        levels = np.atleast_1d(self.capacity) + 1
        return (self.working + len(self.stops), *levels.tolist())

    @property
    def _conditions(self) -> np.ndarray:
        return np.arange(self.shape[0])

    @property
    def is_failed(self) -> np.ndarray:
        return self._conditions == self.working

    def _wear_matrices(self) -> dict[str, np.ndarray]:
        return {name: value for name, value in self.parameters.items() if name.endswith("wear")}

    def check(self) -> None:
        condition_names(self.condition_names, self.working)
        for name, matrix in self._wear_matrices().items():
            require_shape(name, matrix, (self.working, self.working + 1), "working conditions x those and failure")
        for name in ("running_cost", "slow_running_cost"):
            shape = (*np.shape(self.capacity), self.working)
            require_shape(name, getattr(self, name), shape, "one for each row of wear, and each buffer if several")

        faster = "demand_rate" if self.unit_wears else "supply_rate"
        slower = "supply_rate" if self.unit_wears else "demand_rate"
        if np.any(getattr(self, faster) <= getattr(self, slower)) or np.any(getattr(self, slower) < 1):
            raise ValueError(f"{faster} must exceed {slower}, and {slower} must be at least 1")

        cells = 3 * self.shape[0] * sum(self.shape[1:])
        if cells > MAX_FACTOR_CELLS:
            raise TooLargeError(
                f"capacity is too large: {self.n_states:,} states, and 3 x conditions x levels is {cells:,}, "
                f"above the limit of {MAX_FACTOR_CELLS:,}"
            )

    def broken_conditions(self) -> list[str]:
        """Return which of the source's conditions for an optimal control-limit policy these parameters break."""
        pm_time, cm_time = self._mean_repair_times()
        holds = {
            "running_cost rises with the condition": (np.diff(self.running_cost) >= 0).all(),
            "slow_running_cost rises with the condition": (np.diff(self.slow_running_cost) >= 0).all(),
            "slow_running_cost <= running_cost": (self.slow_running_cost <= self.running_cost).all(),
            "PM is quicker than CM on average": pm_time < cm_time,
            "pm_cost <= cm_cost": self.pm_cost <= self.cm_cost,
        }
        for name, matrix in self._wear_matrices().items():
            tail_sums = matrix[:, ::-1].cumsum(axis=1)
            holds[f"every tail sum of {name} rises with the condition"] = (np.diff(tail_sums, axis=0) >= -1e-12).all()
        return [condition for condition, is_met in holds.items() if not is_met]

    # Dynamics

    @cached_property
    def factors(self) -> Factors:
        steps = [self._steps(self._buffer_parameters(number)) for number in range(len(self.shape) - 1)]
        first = steps[0]
        modes = self._modes()
        is_stopped = self._conditions[:, None] >= self.working
        first_levels = [size - 1 if self.unit_wears else 0 for size in self.shape[1:]]
        return Factors(
            buffers=[self._buffer(number, by_mode) for number, by_mode in enumerate(steps)],
            modes=modes,
            effective=np.where(is_stopped, self.pm_action, np.arange(len(modes))),
            rows=sparse.csr_array(self._rows()),
            row=self._stacked([step.row for step in first]).astype(np.int64),
            duration=self._stacked([step.duration for step in first]),
            start=(0, *first_levels),
            running=self._stacked([step.running for step in first]),
            failed=self.is_failed,
            repair=self._stacked([step.repair for step in first]),
            repair_times=self._repair_times(),
            per_repair_time=self._stacked_costs([step.per_repair_time for step in first]),
            per_overrun=self._stacked_costs([step.per_overrun for step in first]),
        )

    @property
    def effective(self) -> np.ndarray:
        return self.factors.effective

    @cached_property
    def sampler(self) -> Sampler:
        with_empty_buffers = np.zeros((self.shape[0], len(self.shape)), int)
        with_empty_buffers[:, 0] = self._conditions
        level_columns = range(1, len(self.shape))
        by_condition = np.delete(self.box_observations(with_empty_buffers), level_columns, axis=1)
        return sampler_of(self.factors, np.ascontiguousarray(by_condition))

    def as_table(self, discount: float | None = None) -> Table:
        return tabulate(self.factors, discount)

    def measures_of_pairs(self, states: np.ndarray, actions: np.ndarray) -> Measures:
        return self.factors.measures(self.coordinates(states), actions)

    def with_integration_error(
        self, bounds: VerifiedBounds, cause: str, table: Table, objective: Objective, values: np.ndarray | None = None
    ) -> tuple[VerifiedBounds, str]:
        return with_integration_error(bounds, cause, self.factors, table, objective, values)

    def _buffer_parameters(self, number: int) -> BufferParameters:
        def of_this_buffer(value: PerBuffer) -> Any:
            return np.broadcast_to(value, len(self.shape) - 1)[number]

        def in_all_conditions(costs: np.ndarray) -> np.ndarray:
            return np.pad(np.atleast_2d(costs)[number], (0, len(self.stops)))

        return BufferParameters(
            capacity=of_this_buffer(self.capacity),
            supply=of_this_buffer(self.supply_rate),
            demand=of_this_buffer(self.demand_rate),
            holding_cost=of_this_buffer(self.holding_cost),
            shortage_cost=self._shortage_price(),
            overflow_cost=of_this_buffer(self.parameters.get("overflow_cost", 0.0)),
            running_cost=in_all_conditions(self.running_cost),
            slow_running_cost=in_all_conditions(self.slow_running_cost),
        )

    def _buffer(self, number: int, by_mode: list[Step]) -> Buffer:
        costs = self._stacked_costs([step.costs for step in by_mode], number)
        if number > 0:  # the machine's own costs are charged once, on the first buffer
            costs = {kind: amounts for kind, amounts in costs.items() if kind not in MACHINES_OWN_COSTS}
        return Buffer(self._stacked([step.level for step in by_mode], number).astype(np.int64), costs)

    def _stacked(self, by_mode: list[Cells], buffer: int = 0) -> np.ndarray:
        """Stack the cells as [mode, level, condition]."""
        shape = (self.shape[1 + buffer], self.shape[0])
        return np.array([np.broadcast_to(cells, shape) for cells in by_mode], float)

    def _stacked_costs(self, by_mode: list[Mapping[str, Cells]], buffer: int = 0) -> Costs:
        kinds = dict.fromkeys(kind for costs in by_mode for kind in costs)
        return {kind: self._stacked([costs.get(kind, 0) for costs in by_mode], buffer) for kind in kinds}

    def _wear_row(self, matrix: int = 0) -> np.ndarray:
        """Return, by condition, the row of that wear matrix; the matrices are stacked in `_rows`."""
        return matrix * self.working + np.minimum(self._conditions, self.working - 1)

    def _repair_prices(self) -> dict[str, np.ndarray]:
        return {"pm": self.pm_cost * ~self.is_failed, "cm": self.cm_cost * self.is_failed}

    @property
    def maintenance_actions(self) -> Sequence[int]:
        return [self.pm_action]

    # What is shown

    def flags(self, coordinates: np.ndarray) -> np.ndarray:
        return coordinates[:, :1] == self._conditions[self.working :]

    def condition_name(self, condition: int) -> str:
        up_to_failure = condition_names(self.condition_names, self.working)
        return (*up_to_failure, *self.stops[1:])[condition]

    def describe(self, state: int) -> str:
        condition, *levels = self.coordinates(np.array(state)).tolist()
        noun = "buffers" if len(levels) > 1 else "buffer"
        return f"{self.condition_name(condition)}, {noun} {'/'.join(map(str, levels))}"

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        condition, *levels = self.locate(box).tolist()
        machine = "unit" if self.unit_wears else "installation"
        gauges = [Gauge(machine, min(condition / self.working, 1), self.condition_name(condition))]
        for number, level in enumerate(levels, 1):
            label = f"buffer {number}" if len(levels) > 1 else "buffer"
            gauges.append(Gauge(label, float(box[number]), f"{level}/{self.shape[number] - 1}"))
        return gauges


class PeriodRepairModel(BufferModel):
    """A buffer model in which each period of repair ends it with a fixed probability."""

    pm_success: float
    cm_success: float

    def _mean_repair_times(self) -> tuple[float, float]:
        return 1 / self.pm_success, 1 / self.cm_success

    def _rows(self) -> np.ndarray:
        """Return the wear matrices, and then a row for PM and one for CM."""
        further_stops = len(self.stops) - 1
        wear = [np.pad(matrix, ((0, 0), (0, further_stops))) for matrix in self._wear_matrices().values()]
        return np.vstack([*wear, self._repair_rows(ends_in=0)])

    def _repair_rows(self, ends_in: int) -> np.ndarray:
        """Return the next condition after a period of PM, and after one of CM."""
        failed = self.working
        under_pm = self.working + 1
        rows = np.zeros((2, self.shape[0]))
        rows[0, [ends_in, under_pm]] = self.pm_success, 1 - self.pm_success
        rows[1, [ends_in, failed]] = self.cm_success, 1 - self.cm_success
        return rows

    def _repairing(self, buffer_step: Step) -> Step:
        pm_row = len(self._wear_matrices()) * self.working
        row = np.where(self.is_failed, pm_row + 1, pm_row)
        return buffer_step.with_costs(**self._repair_prices()).with_row(row)
