"""`TabularModel`: any finite model from its arrays, and the checks of those."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Never, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PlainValidator
from scipy import sparse

from maint_envs import catalog
from maint_envs.core.family import family_of
from maint_envs.core.parameters import Count, Flags, NonNegatives, parameter, prices, require_shape, stochastic
from maint_envs.core.random_parameters import ParameterSampler
from maint_envs.core.types import Parameters
from maint_envs.errors import TooLargeError
from maint_envs.mdp.model import EPISODE_TIME, FiniteModel, Pairs
from maint_envs.mdp.table import states_in_instant_cycles, substitutes

# Checks of the arrays that a user gives for a whole model.


SparseMatrices = tuple[sparse.csr_array, ...]
"""[action][state, next state]"""

CostTable = np.ndarray | SparseMatrices
"""Costs as an array [state, action], or by transition."""


def as_matrices(value: Iterable[ArrayLike]) -> SparseMatrices:
    try:
        matrices = tuple(_as_sparse(matrix) for matrix in value)
    except (TypeError, ValueError):
        raise ValueError("must be one S x S matrix of numbers for each action") from None
    shapes = sorted({matrix.shape for matrix in matrices})
    if len(shapes) != 1 or len(shapes[0]) != 2 or not 0 < shapes[0][0] == shapes[0][1]:
        raise ValueError(f"must be one S x S matrix for each action, not of shapes {shapes}")
    for matrix in matrices:
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return matrices


def _as_sparse(matrix: ArrayLike) -> sparse.csr_array:
    if not sparse.issparse(matrix):
        matrix = np.array(matrix, float)
    return sparse.csr_array(matrix, dtype=float, copy=True)


def as_costs(value: object) -> CostTable | dict[str, CostTable]:
    if isinstance(value, dict) and value:
        return {str(kind): _as_cost_table(table) for kind, table in value.items()}
    return _as_cost_table(value)


def _as_cost_table(value: object) -> CostTable:
    if isinstance(value, list | tuple) and any(map(sparse.issparse, value)):
        matrices = as_matrices(value)
    else:
        array = prices(value)
        if array.ndim != 3:
            return array
        matrices = as_matrices(array)

    for action, matrix in enumerate(matrices):
        entries = matrix.tocoo()
        is_wrong = ~(entries.data > -np.inf)
        if is_wrong.any():
            first = is_wrong.argmax()
            entry = [action, int(entries.row[first]), int(entries.col[first])]
            raise ValueError(f"entry {entry} is NaN or minus infinity")
    return matrices


def costs_of_possible_transitions(costs: SparseMatrices, transitions: SparseMatrices) -> np.ndarray:
    """Return them in the order of the transitions' stored entries, one action after the other."""
    wanted_shape = (len(transitions), *transitions[0].shape)
    given_shape = (len(costs), *costs[0].shape)
    if given_shape != wanted_shape:
        raise ValueError(f"costs by transition must have shape {wanted_shape}, as transitions do, not {given_shape}")
    by_action = [np.zeros(0)]
    for own_costs, moves in zip(costs, transitions, strict=True):
        if moves.nnz:
            by_action.append(own_costs[moves.tocoo().coords])
    return np.concatenate(by_action)


def without_infinite_costs(
    allowed: np.ndarray, by_pair: Iterable[np.ndarray], by_transition: Iterable[np.ndarray], transitions: SparseMatrices
) -> np.ndarray:
    """Return `allowed`, without the actions that may cost infinitely much."""
    allowed = allowed.copy()
    for costs in by_pair:
        allowed &= np.isfinite(costs)
    for costs in by_transition:
        row_ends = np.concatenate([np.diff(matrix.indptr) for matrix in transitions]).cumsum()
        rows = np.searchsorted(row_ends, np.flatnonzero(np.isinf(costs)), "right")
        actions, states = np.divmod(rows, len(allowed))
        allowed[states, actions] = False
    if not allowed.any(axis=1).all():
        raise ValueError(
            f"costs: state {np.argmin(allowed.any(axis=1))} has no allowed action, since an infinite cost "
            "forbids one; to keep out of a state, make the cost of going there infinite"
        )
    return allowed


def refuse_instant_cycles(rows: sparse.csr_array, is_instant: np.ndarray) -> None:
    """Refuse them. `is_instant` is [action, state], and `rows` has a row for each of its entries."""
    pairs = np.flatnonzero(is_instant)
    trapped = states_in_instant_cycles(pairs % is_instant.shape[1], rows[pairs])[:10].tolist()
    if trapped:
        raise ValueError(f"durations: states {trapped} form a cycle of zero duration, in which time would stand still")


# The model


MAX_STATES = 4_000_000  # beyond this a float32 observation cannot tell neighbouring states apart


Matrices = np.ndarray | Sequence[ArrayLike | sparse.sparray | sparse.spmatrix]
Costs = ArrayLike | Matrices | Mapping[str, ArrayLike | Matrices]


class TabularModel(FiniteModel):
    """A finite model of any kind, from its transition matrices, costs and durations.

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
        """Make the model. Without arrays, those of MachineReplacement serve as an example."""
        if "transitions" in parameters:
            return cls(**parameters)
        example = cast(FiniteModel, catalog.resolve(catalog.SIMPLEST)).tabular().parameters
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
    """Put 0 for an infinite cost, which is never paid, since its action is not allowed."""
    return np.where(np.isinf(costs), 0, costs)


def draw_arrays(kind: type[TabularModel], draws: ParameterSampler) -> TabularModel | None:
    """Return the arrays of a random machine of the simplest kind."""
    example = cast(FiniteModel, catalog.resolve(catalog.SIMPLEST))
    draw = family_of(example).draw
    model = draw(type(example), draws) if draw else None
    if model is None:
        return None
    arrays: Parameters = model.tabular().parameters | {"episode_time": model.episode_time}
    return kind(**arrays)
