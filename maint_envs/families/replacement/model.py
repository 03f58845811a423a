"""Any finite model from its arrays, and a machine that is run, overhauled or replaced (Samaltani 2018, chapter 1)."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Never, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PlainValidator
from scipy import sparse

from maint_envs.core.hooks import FittedWear, as_wear_parameter
from maint_envs.errors import TooLargeError
from maint_envs.families.replacement.arrays import (
    CostTable,
    SparseMatrices,
    as_costs,
    as_matrices,
    costs_of_possible_transitions,
    refuse_instant_cycles,
    without_infinite_costs,
)
from maint_envs.finite.model import CONDITION_NAMES, EPISODE_TIME, FiniteModel, condition_names
from maint_envs.finite.pairs import Pairs
from maint_envs.finite.table import substitutes
from maint_envs.parameters.arrays import require_shape
from maint_envs.parameters.fields import (
    Converted,
    Count,
    Flags,
    KnownKeys,
    NonNegative,
    NonNegatives,
    OptionalNames,
    Price,
    Prices,
    Probabilities,
    parameter,
)
from maint_envs.parameters.probabilities import stochastic
from maint_envs.types import Parameters

MAX_STATES = 4_000_000  # beyond this a float32 observation cannot tell neighbouring states apart


Matrices = np.ndarray | Sequence[ArrayLike | sparse.sparray | sparse.spmatrix]
Costs = ArrayLike | Matrices | Mapping[str, ArrayLike | Matrices]


class TabularModel(FiniteModel):
    """Any finite model, from its transition matrices, costs and durations.

    Taking action a in state s costs costs[s, a], lasts durations[s, a], and leads to state t with the probability
    transitions[a][s, t]. Matrices may be dense or sparse, and a sparse model is never made dense. An action that is not
    allowed acts as the lowest-numbered one that is. The objective is the long-run cost per unit of time.

    The observation has the state's number scaled to [0, 1], and then one-hot; past 64 states, in binary digits.

    Raises:
        ValueError: if the arrays do not fit together, a row does not sum to 1, a state has no allowed action, or steps
            of no duration can form a cycle.
        TooLargeError: if there are more than 4 million states.

    Example:
        >>> import maint_envs as me
        >>> run = [[0.9, 0.1], [0, 1]]
        >>> repair = [[1, 0], [1, 0]]
        >>> model = me.TabularModel([run, repair], costs=[[0, 5], [4, 9]], durations=[[1, 1], [1, 2]])
        >>> print(f"{me.solve(model).cost:.2f}")
        0.75
    """

    transitions: Annotated[SparseMatrices, PlainValidator(as_matrices)] = Field(
        description="[action][state, next state]"
    )
    costs: Annotated[CostTable | dict[str, CostTable], PlainValidator(as_costs)] = Field(
        description="[state, action] or [action][state, next state], or a table of such by name; inf forbids an action"
    )
    durations: NonNegatives | None = parameter(None, "[state, action], in any unit of time; by default 1")
    allowed: Flags | None = parameter(None, "[state, action]; by default all")
    start: Count = parameter(0, "the first state")
    running: Flags | None = parameter(None, "[state, action]: whether the machine is up, for availability")
    failed: Flags | None = parameter(None, "[state]: whether it counts as a failure")
    state_labels: tuple[str, ...] | None = parameter(None, "a name for each state")
    action_labels: tuple[str, ...] | None = parameter(None, "a name for each action")

    generic: ClassVar[bool] = True
    has_named_matrices: ClassVar[bool] = True

    def __init__(
        self,
        transitions: Matrices | None = None,
        costs: Costs | None = None,
        durations: ArrayLike | None = None,
        allowed: ArrayLike | None = None,
        start: int = 0,
        *,
        running: ArrayLike | None = None,
        failed: ArrayLike | None = None,
        state_labels: Sequence[str] | None = None,
        action_labels: Sequence[str] | None = None,
        observation: Literal["box", "index"] = "box",
        episode_time: float = EPISODE_TIME,
        **misspelt: Never,
    ) -> None:
        given: Parameters = {
            "transitions": transitions,
            "costs": costs,
            "durations": durations,
            "allowed": allowed,
            "running": running,
            "failed": failed,
            "state_labels": state_labels,
            "action_labels": action_labels,
        }
        given = {name: value for name, value in given.items() if value is not None} | misspelt
        given |= {"start": start, "observation": observation, "episode_time": episode_time}
        super().__init__(**given)

    @classmethod
    def env_name(cls) -> str:
        return "Tabular" if cls is TabularModel else cls.__name__

    @classmethod
    def with_defaults(cls, **parameters: Any) -> Self:
        """Without arrays, those of MachineReplacement serve as an example."""
        if "transitions" in parameters:
            return cls(**parameters)
        example = MachineReplacement.with_defaults().tabular().parameters
        return cls(**example | parameters)

    def tabular(self) -> "TabularModel":
        return self

    @cached_property
    def action_names(self) -> Sequence[str]:
        return self.action_labels or [f"action {a}" for a in range(len(self.transitions))]

    def condition_name(self, condition: int) -> str:
        return self.state_labels[condition] if self.state_labels else f"state {condition}"

    @cached_property
    def pairs(self) -> Pairs:
        states = self.transitions[0].shape[0]
        actions = len(self.transitions)
        if states > MAX_STATES:
            raise TooLargeError(f"transitions has {states:,} states; the limit is {MAX_STATES:,}")
        self._check_shapes(states, actions)
        durations = np.ones((states, actions)) if self.durations is None else self.durations
        allowed = np.ones((states, actions), bool) if self.allowed is None else self.allowed

        by_pair = {}
        by_transition = {}
        for kind, table in self._costs_by_kind.items():
            if isinstance(table, np.ndarray):
                by_pair[kind] = table
            else:
                by_transition[kind] = costs_of_possible_transitions(table, self.transitions)
        allowed = without_infinite_costs(allowed, by_pair.values(), by_transition.values(), self.transitions)

        matrices = [stochastic(matrix, f"transitions[{a}]", allowed[:, a]) for a, matrix in enumerate(self.transitions)]
        rows = sparse.vstack(matrices, format="csr")
        refuse_instant_cycles(rows, (allowed & (durations == 0)).T)

        return Pairs(
            rows=rows,
            effective=substitutes(allowed),
            costs={kind: _finite_part(table) for kind, table in by_pair.items()},
            by_transition={kind: _finite_part(paid) for kind, paid in by_transition.items()},
            duration=durations,
            start=self.start,
            running=self.running,
            failed=self.failed,
        )

    @property
    def _costs_by_kind(self) -> dict[str, CostTable]:
        return self.costs if isinstance(self.costs, dict) else {"total": self.costs}

    def _check_shapes(self, states: int, actions: int) -> None:
        by_pair: list[tuple[str, object]] = [("costs", table) for table in self._costs_by_kind.values()]
        by_pair += [("durations", self.durations), ("allowed", self.allowed), ("running", self.running)]
        for name, array in by_pair:
            if isinstance(array, np.ndarray):
                require_shape(name, array, (states, actions), "states x actions")
        for name, size in (("failed", states), ("state_labels", states), ("action_labels", actions)):
            if getattr(self, name) is not None:
                require_shape(name, np.array(getattr(self, name)), (size,), "one each")
        if self.start >= states:
            raise ValueError(f"start must be a state from 0 to {states - 1}, not {self.start}")
        if self.allowed is not None and not self.allowed.any(axis=1).all():
            raise ValueError(f"allowed: state {np.argmin(self.allowed.any(axis=1))} has no allowed action")


def _finite_part(costs: np.ndarray) -> np.ndarray:
    """An infinite cost is never paid, since its action is not allowed."""
    return np.where(np.isinf(costs), 0, costs)


class Repair(KnownKeys):
    """One action of MachineReplacement, which puts the machine into the condition `to`."""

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
    """Run, overhaul or replace a machine whose condition is seen every period.

    Running (action 0) lasts a period, costs by the condition, and wears the machine. A failed machine cannot run. Each
    repair is a further action, which has its cost and duration, and leads to a fixed condition. An action that is not
    allowed acts as the lowest-numbered one that is. The machine starts new. The objective is the long-run cost per
    period (Samaltani 2018, chapter 1).

    The observation has the condition scaled to [0, 1], and then one-hot.

    Raises:
        ValueError: if a parameter is not valid, or no repair is allowed after failure.

    Example:
        >>> import maint_envs as me
        >>> model = me.MachineReplacement(
        ...     wear=[[0.9, 0.1, 0], [0, 0.8, 0.2]],
        ...     running_cost=[1, 3],
        ...     repairs=[{"name": "replace", "cost": 10, "allowed_in": [1, 2]}],
        ... )
        >>> [model.action_names[action] for action in me.solve(model).actions]
        ['run', 'replace', 'replace']
    """

    has_named_matrices: ClassVar[bool] = True

    wear: Probabilities = parameter(
        np.array([[0, 7 / 8, 1 / 16, 1 / 16], [0, 3 / 4, 1 / 8, 1 / 8], [0, 0, 1 / 2, 1 / 2]]),
        "next condition after a period of running: a row per working condition, a last column for failure",
    )
    running_cost: Prices = parameter(
        lambda given: 500.0 * np.arange(len(given["wear"])) * np.arange(1, len(given["wear"]) + 1),
        "per period, by working condition; infinite where it may not run; by default 500 i (i + 1) in condition i",
    )
    repairs: Repairs = parameter(
        _usual_repairs,
        "each with a name, cost, conditions it is allowed_in, condition it leads to (0), and duration (1); by default "
        "an overhaul for 4000, from condition 2 on and to 1, and a replacement for 6000, from condition 1 on",
    )

    condition_names: OptionalNames = parameter(None, CONDITION_NAMES)

    def tabular(self) -> TabularModel:
        self._check_parameters()
        failed = len(self.wear)
        conditions = np.arange(failed + 1)
        transitions = [np.vstack([self.wear, np.zeros(len(conditions))])]
        allowed = [conditions != failed]
        for repair in self.repairs:
            targets = np.full(len(conditions), repair.to)
            shape = (len(conditions), len(conditions))
            transitions.append(sparse.csr_array((np.ones(len(conditions)), (conditions, targets)), shape=shape))
            allowed.append(np.isin(conditions, repair.allowed_in))

        is_running = np.zeros((len(conditions), len(allowed)), bool)
        is_running[:, 0] = True
        running_costs = np.append(self.running_cost, 0)[:, None]
        repair_costs = [0, *(repair.cost for repair in self.repairs)]
        durations = [1, *(repair.duration for repair in self.repairs)]
        return TabularModel(
            transitions,
            costs={"running": np.where(is_running, running_costs, 0), "repair": np.where(is_running, 0, repair_costs)},
            durations=np.tile(durations, (len(conditions), 1)),
            allowed=np.transpose(allowed),
            running=is_running,
            failed=conditions == failed,
            state_labels=condition_names(self.condition_names, failed),
            action_labels=("run", *(repair.name for repair in self.repairs)),
        )

    def _check_parameters(self) -> None:
        working = len(self.wear)
        require_shape("wear", self.wear, (working, working + 1), "working conditions x conditions with failure")
        require_shape("running_cost", self.running_cost, (working,), "one for each row of wear")
        for repair in self.repairs:
            if max([repair.to, *repair.allowed_in]) > working:
                raise ValueError(f"repairs: {repair.name!r} names a condition above {working}, which is failure")
        if not any(working in repair.allowed_in for repair in self.repairs):
            raise ValueError(f"repairs: none is allowed in the failed condition {working}, so it has no allowed action")


def with_fitted_wear(model_class: type, fitted: FittedWear, given: Parameters) -> Parameters:
    """A log's renewals take no time, so a repair takes none unless its duration is given. Nor is a cost assumed."""
    changes = as_wear_parameter(model_class, fitted, given)
    if "running_cost" not in given:
        changes["running_cost"] = np.zeros(len(fitted.wear))
    if isinstance(given.get("repairs"), list | tuple):
        changes["repairs"] = [_at_once_by_default(repair) for repair in given["repairs"]]
    return changes


def _at_once_by_default(repair: object) -> object:
    if isinstance(repair, Repair):
        repair = repair.model_dump(exclude_unset=True)
    return {"duration": 0, **repair} if isinstance(repair, Mapping) else repair
