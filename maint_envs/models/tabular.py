"""A finite semi-Markov decision model given as arrays."""

from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainValidator
from scipy import sparse

from maint_envs.errors import TooLargeError
from maint_envs.models.checks import Count, Flags, NonNegatives, numbers, require_shape, stochastic
from maint_envs.models.factors import Buffer, Factors, substitutes
from maint_envs.models.finite import FiniteModel

MAX_STATES = 4_000_000  # beyond this a float32 observation cannot tell neighbouring states apart


def _matrices(value: Any) -> tuple[sparse.csr_array, ...]:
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


def _costs(value: Any) -> Any:
    return {str(k): numbers(v) for k, v in value.items()} if isinstance(value, dict) and value else numbers(value)


class TabularModel(FiniteModel):
    """Any finite model, from its transition matrices, costs and durations."""

    transitions: Annotated[Any, PlainValidator(_matrices)] = Field(description="[action][state, next state]")
    costs: Annotated[Any, PlainValidator(_costs)] = Field(description="[state, action], or a table of such by name")
    durations: NonNegatives | None = Field(None, description="[state, action]; 1 by default")
    allowed: Flags | None = Field(None, description="[state, action]; all by default")
    start: Count = Field(0, description="the first state")
    running: Flags | None = Field(None, description="[state, action]: whether the machine is up, for availability")
    failed: Flags | None = Field(None, description="[state]: whether it counts as a failure")
    state_labels: tuple[str, ...] | None = Field(None, description="a name for each state")
    action_labels: tuple[str, ...] | None = Field(None, description="a name for each action")

    def __init__(
        self, transitions: Any = None, costs: Any = None, durations: Any = None, allowed: Any = None, start: int = 0,
        **options: Any,
    ) -> None:  # fmt: skip
        given = {"transitions": transitions, "costs": costs, "durations": durations, "allowed": allowed}
        options |= {name: value for name, value in given.items() if value is not None} | {"start": start}
        super().__init__(**options)

    @classmethod
    def with_defaults(cls, **parameters: Any) -> Self:
        """Without arrays, those of MachineReplacement serve as an example."""
        from maint_envs.models.machine_replacement import MachineReplacement

        example = {} if "transitions" in parameters else MachineReplacement.with_defaults().tabular().parameters
        return cls(**example | parameters)

    def tabular(self) -> "TabularModel":
        return self

    @cached_property
    def factors(self) -> Factors:
        shape = states, actions = self.transitions[0].shape[0], len(self.transitions)
        if states > MAX_STATES:
            raise TooLargeError(f"transitions has {states:,} states; the limit is {MAX_STATES:,}")
        costs = self.costs if isinstance(self.costs, dict) else {"total": self.costs}
        durations = np.ones(shape) if self.durations is None else self.durations
        allowed = np.ones(shape, bool) if self.allowed is None else self.allowed
        self._check_shapes(shape, [*(("costs", c) for c in costs.values()), ("durations", durations)], allowed)
        checked = [stochastic(m, f"transitions[{a}]", allowed[:, a]) for a, m in enumerate(self.transitions)]
        rows = sparse.vstack(checked, format="csr")
        _refuse_instant_cycles(rows, (allowed & (durations == 0)).T)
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
        )

    def _check_shapes(self, shape: tuple[int, int], arrays: list[tuple[str, Any]], allowed: np.ndarray) -> None:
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
