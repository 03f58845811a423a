"""Any finite model from its arrays, and a machine that is run, overhauled or replaced (Samaltani 2018, chapter 1)."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Never, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PlainValidator
from scipy import sparse

from maint_envs.core.checks import (
    Chances,
    Converted,
    Count,
    Flags,
    KnownKeys,
    NonNegative,
    NonNegatives,
    OptionalNames,
    Price,
    Prices,
    parameter,
    prices,
    require_shape,
    stochastic,
)
from maint_envs.core.errors import TooLargeError
from maint_envs.core.types import Parameters
from maint_envs.finite.factors import Buffer, Factors, substitutes
from maint_envs.finite.model import CONDITION_NAMES, EPISODE_TIME, FiniteModel, condition_names

MAX_STATES = 4_000_000  # beyond this a float32 observation cannot tell neighbouring states apart


Matrices = np.ndarray | Sequence[ArrayLike | sparse.sparray | sparse.spmatrix]
Costs = ArrayLike | Matrices | Mapping[str, ArrayLike | Matrices]
CostTable = np.ndarray | tuple[sparse.csr_array, ...]


def _matrices(value: Iterable[ArrayLike]) -> tuple[sparse.csr_array, ...]:
    try:
        matrices = [sparse.csr_array(m if sparse.issparse(m) else np.array(m, float), dtype=float) for m in value]
    except (TypeError, ValueError):
        raise ValueError("must be one S x S matrix of numbers for each action") from None
    shapes = sorted({matrix.shape for matrix in matrices})
    if len(shapes) != 1 or len(shapes[0]) != 2 or not 0 < shapes[0][0] == shapes[0][1]:
        raise ValueError(f"must be one S x S matrix for each action, not of shapes {shapes}")
    matrices = [matrix.copy() for matrix in matrices]
    for matrix in matrices:
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return tuple(matrices)


def _cost_table(value: object) -> CostTable:
    """[state, action] as an array, or [action][state, next state] as sparse matrices."""
    if isinstance(value, list | tuple) and any(map(sparse.issparse, value)):
        matrices = _matrices(value)
    elif (array := prices(value)).ndim == 3:
        matrices = _matrices(array)
    else:
        return array
    for action, matrix in enumerate(matrices):
        if (wrong := ~(matrix.data > -np.inf)).any():
            entry = [action, *(int(axis[wrong][0]) for axis in matrix.tocoo().coords)]
            raise ValueError(f"entry {entry} is NaN or minus infinity")
    return matrices


def _costs(value: object) -> CostTable | dict[str, CostTable]:
    return (
        {str(k): _cost_table(v) for k, v in value.items()} if isinstance(value, dict) and value else _cost_table(value)
    )


class TabularModel(FiniteModel):
    """Any finite model, from its transition matrices, costs and durations."""

    transitions: Annotated[tuple[sparse.csr_array, ...], PlainValidator(_matrices)] = Field(
        description="[action][state, next state]"
    )
    costs: Annotated[CostTable | dict[str, CostTable], PlainValidator(_costs)] = Field(
        description="[state, action] or [action][state, next state], or a table of such by name; inf forbids an action"
    )
    durations: NonNegatives | None = parameter(None, "[state, action]; 1 by default")
    allowed: Flags | None = parameter(None, "[state, action]; all by default")
    start: Count = parameter(0, "the first state")
    running: Flags | None = parameter(None, "[state, action]: whether the machine is up, for availability")
    failed: Flags | None = parameter(None, "[state]: whether it counts as a failure")
    state_labels: tuple[str, ...] | None = parameter(None, "a name for each state")
    action_labels: tuple[str, ...] | None = parameter(None, "a name for each action")

    generic: ClassVar[bool] = True

    def __init__(
        self, transitions: Matrices | None = None, costs: Costs | None = None, durations: ArrayLike | None = None,
        allowed: ArrayLike | None = None, start: int = 0, *, running: ArrayLike | None = None,
        failed: ArrayLike | None = None, state_labels: Sequence[str] | None = None,
        action_labels: Sequence[str] | None = None, observation: Literal["box", "index"] = "box",
        episode_time: float = EPISODE_TIME, **misspelt: Never,
    ) -> None:  # fmt: skip
        given: Parameters = {
            "transitions": transitions, "costs": costs, "durations": durations, "allowed": allowed, "running": running,
            "failed": failed, "state_labels": state_labels, "action_labels": action_labels,
        }  # fmt: skip
        given = {name: value for name, value in given.items() if value is not None} | misspelt
        given |= {"start": start, "observation": observation, "episode_time": episode_time}
        super().__init__(**given)

    @classmethod
    def env_name(cls) -> str:
        return "Tabular" if cls is TabularModel else cls.__name__

    @classmethod
    def with_defaults(cls, **parameters: Any) -> Self:
        """Without arrays, those of MachineReplacement serve as an example."""
        example = {} if "transitions" in parameters else MachineReplacement.with_defaults().tabular().parameters
        return cls(**example | parameters)

    def tabular(self) -> "TabularModel":
        return self

    @cached_property
    def action_names(self) -> Sequence[str]:
        return self.action_labels or [f"action {a}" for a in range(len(self.transitions))]

    def condition_name(self, condition: int) -> str:
        return self.state_labels[condition] if self.state_labels else f"state {condition}"

    @cached_property
    def factors(self) -> Factors:
        shape = states, actions = self.transitions[0].shape[0], len(self.transitions)
        if states > MAX_STATES:
            raise TooLargeError(f"transitions has {states:,} states; the limit is {MAX_STATES:,}")
        given = self.costs if isinstance(self.costs, dict) else {"total": self.costs}
        costs = {name: table for name, table in given.items() if isinstance(table, np.ndarray)}
        durations = np.ones(shape) if self.durations is None else self.durations
        allowed = np.ones(shape, bool) if self.allowed is None else self.allowed
        self._check_shapes(shape, [*(("costs", c) for c in costs.values()), ("durations", durations)], allowed)
        paid = {name: self._paid(table) for name, table in given.items() if isinstance(table, tuple)}
        allowed = self._affordable(allowed, costs.values(), paid.values())
        checked = [stochastic(m, f"transitions[{a}]", allowed[:, a]) for a, m in enumerate(self.transitions)]
        rows = sparse.vstack(checked, format="csr")
        _refuse_instant_cycles(rows, (allowed & (durations == 0)).T)
        costs, paid = ({k: np.where(np.isinf(c), 0, c) for k, c in each.items()} for each in (costs, paid))
        return Factors(
            buffers=[Buffer(np.zeros((actions, 1, states), int), {k: c.T[:, None] for k, c in costs.items()})],
            modes=np.arange(actions)[:, None],
            effective=substitutes(allowed),
            rows=rows,
            row=np.arange(actions * states).reshape(actions, 1, states),
            duration=durations.T[:, None],
            start=(self.start, 0),
            running=None if self.running is None else self.running.T[:, None],
            failed=self.failed,
            by_transition=paid,
        )

    def _paid(self, by_transition: tuple[sparse.csr_array, ...]) -> np.ndarray:
        """The cost of each transition that can happen, in the order of the transitions' entries."""
        shapes = [(len(each), *each[0].shape) for each in (self.transitions, by_transition)]
        if shapes[0] != shapes[1]:
            raise ValueError(f"costs by transition must have shape {shapes[0]}, as transitions do, not {shapes[1]}")
        possible = zip(by_transition, self.transitions, strict=True)
        return np.concatenate([costs[moves.tocoo().coords] if moves.nnz else [] for costs, moves in possible])

    def _affordable(self, allowed: np.ndarray, costs: Iterable[np.ndarray], paid: Iterable[np.ndarray]) -> np.ndarray:
        """An action that may cost infinitely much is not allowed."""
        allowed = reduce(np.logical_and, map(np.isfinite, costs), allowed.copy())
        for amounts in paid:
            ends = np.concatenate([np.diff(matrix.indptr) for matrix in self.transitions]).cumsum()
            action, state = np.divmod(np.searchsorted(ends, np.flatnonzero(np.isinf(amounts)), "right"), len(allowed))
            allowed[state, action] = False
        if not allowed.any(axis=1).all():
            raise ValueError(
                f"costs: state {np.argmin(allowed.any(axis=1))} has no allowed action, since an infinite cost "
                "forbids one; to keep out of a state, make the cost of going there infinite"
            )
        return allowed

    def _check_shapes(self, shape: tuple[int, int], arrays: list[tuple[str, np.ndarray]], allowed: np.ndarray) -> None:
        for name, array in [*arrays, ("allowed", allowed), ("running", self.running)]:
            if array is not None:
                require_shape(name, array, shape, "states x actions")
        for name, size in (("failed", shape[0]), ("state_labels", shape[0]), ("action_labels", shape[1])):
            if getattr(self, name) is not None:
                require_shape(name, np.array(getattr(self, name)), (size,), "one each")
        if self.start >= shape[0]:
            raise ValueError(f"start must be a state from 0 to {shape[0] - 1}, not {self.start}")
        if not allowed.any(axis=1).all():
            raise ValueError(f"allowed: state {np.argmin(allowed.any(axis=1))} has no allowed action")


def _refuse_instant_cycles(rows: sparse.csr_array, instant: np.ndarray) -> None:
    """Find a set of states that actions of zero duration need never leave."""
    pairs = np.flatnonzero(instant)
    if not len(pairs):
        return
    owner = pairs % instant.shape[1]
    leads_to = sparse.csc_array(rows[pairs])
    options = np.bincount(owner, minlength=instant.shape[1])
    alive = np.ones(len(pairs), bool)
    safe = np.flatnonzero(options == 0)
    while len(safe):
        leaving = np.unique(leads_to[:, safe].indices)
        leaving = leaving[alive[leaving]]
        alive[leaving] = False
        np.subtract.at(options, owner[leaving], 1)
        safe = np.unique(owner[leaving][options[owner[leaving]] == 0])
    if options.any():
        trapped = np.flatnonzero(options)[:10].tolist()
        raise ValueError(f"durations: states {trapped} form a cycle of zero duration, in which time would stand still")


class Repair(KnownKeys):
    name: str
    cost: Price
    allowed_in: tuple[Count, ...]
    to: Count = 0
    duration: NonNegative = 1.0


if TYPE_CHECKING:
    Repairs: TypeAlias = Converted[Sequence[Repair | Mapping[str, object]], tuple[Repair, ...]]
else:
    Repairs = tuple[Repair, ...]


def _usual_repairs(given: Parameters) -> list[Parameters]:
    failed = len(given["wear"])
    overhaul = {"name": "overhaul", "cost": 4000, "allowed_in": range(2, failed), "to": 1}
    return [overhaul, {"name": "replace", "cost": 6000, "allowed_in": range(1, failed + 1)}]


class MachineReplacement(FiniteModel):
    """Run, overhaul or replace a machine whose condition is seen every period."""

    wear: Chances = parameter(
        np.array([[0, 7 / 8, 1 / 16, 1 / 16], [0, 3 / 4, 1 / 8, 1 / 8], [0, 0, 1 / 2, 1 / 2]]),
        "next condition after a period of running: a row per working condition, a last column for failure",
    )
    running_cost: Prices = parameter(
        lambda given: 500.0 * np.arange(len(given["wear"])) * np.arange(1, len(given["wear"]) + 1),
        "per period, by working condition",
    )
    repairs: Repairs = parameter(
        _usual_repairs, "each with a name, cost, conditions it is allowed_in, condition it leads to, and duration"
    )

    condition_names: OptionalNames = parameter(None, CONDITION_NAMES)

    def tabular(self) -> TabularModel:
        working = len(self.wear)
        require_shape("wear", self.wear, (working, working + 1), "working conditions x conditions with failure")
        require_shape("running_cost", self.running_cost, (working,), "one for each row of wear")
        names = condition_names(self.condition_names, working)
        conditions = np.arange(working + 1)
        allowed = [conditions < working]
        transitions = [np.vstack([self.wear, np.zeros(working + 1)])]
        for repair in self.repairs:
            if max([repair.to, *repair.allowed_in]) > working:
                raise ValueError(f"repairs: {repair.name!r} names a condition above {working}, which is failure")
            allowed.append(np.isin(conditions, repair.allowed_in))
            targets = conditions, np.full(working + 1, repair.to)
            transitions.append(sparse.csr_array((np.ones(working + 1), targets), shape=(working + 1,) * 2))
        if not any(working in repair.allowed_in for repair in self.repairs):
            raise ValueError(f"repairs: none is allowed in the failed condition {working}, so it has no allowed action")
        is_run = np.tile(np.arange(len(allowed)) == 0, (working + 1, 1))
        return TabularModel(
            transitions,
            costs={
                "running": np.where(is_run, np.append(self.running_cost, 0)[:, None], 0),
                "repair": np.where(is_run, 0, [0, *(repair.cost for repair in self.repairs)]),
            },
            durations=np.tile([1, *(repair.duration for repair in self.repairs)], (working + 1, 1)),
            allowed=np.transpose(allowed),
            running=is_run,
            failed=conditions == working,
            state_labels=names,
            action_labels=("run", *(repair.name for repair in self.repairs)),
        )
