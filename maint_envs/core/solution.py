"""What the solvers return."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.errors import NotConvergedError
from maint_envs.core.model import GridModel, Model
from maint_envs.core.types import Policy

"""A batch of observations in; a batch of actions, or of action probabilities, out."""


class Iteration(NamedTuple):
    """Bounds on the optimum at one iteration, and the cost of that iteration's policy where it is known."""

    lower: float
    upper: float
    cost: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    model: Model
    cost: float
    lower: float
    upper: float
    """`lower` and `upper` enclose the optimum."""
    method: str
    exact: bool
    """Whether `cost` is the optimum to rounding error."""
    policy: Policy = field(repr=False)
    history: tuple[Iteration, ...] = field(default=(), repr=False)
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = field(default=(), repr=False)
    """Those of the notes that every score on this model repeats."""

    @property
    def kept_states(self) -> int:
        """For how many states it holds values."""
        return len(getattr(self, "values", ()))

    if TYPE_CHECKING:  # Which of these a solution has depends on its model, which an id does not tell a type checker.

        @property
        def values(self) -> np.ndarray: ...
        @property
        def actions(self) -> np.ndarray: ...
        @property
        def q_values(self) -> np.ndarray: ...
        @property
        def limits(self) -> np.ndarray: ...
        @property
        def intervals(self) -> np.ndarray: ...
        @property
        def optimal(self) -> bool: ...
        @property
        def is_control_limit(self) -> bool: ...
        @property
        def broken_conditions(self) -> list[str]: ...
        def boundary(self, workload: ArrayLike) -> np.ndarray: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class GridSolution(Solution):
    """The solution of a model with numbered states."""

    values: np.ndarray = field(repr=False)
    """By state: relative values for a long-run cost, and otherwise the expected total cost."""
    actions: np.ndarray = field(repr=False)


class Measured(NamedTuple):
    """A policy's cost, the half-width of the range that holds it, and whatever else was measured on the way."""

    cost: float
    error: float
    components: dict[str, float]
    extras: dict[str, float]


def look_up(model: GridModel, by_state: np.ndarray, observations: ArrayLike) -> np.ndarray:
    """A table by state as a policy; bind the first two arguments with functools.partial."""
    return by_state[model.states_of(observations)]


def out_of_iterations(method: str, history: list[Iteration], advice: str = "raise max_iterations") -> NotConvergedError:
    lower, upper, _ = history[-1]
    return NotConvergedError(
        f"{method} did not converge in {len(history):,} iterations: the optimum is only known to lie in "
        f"[{lower:.10g}, {upper:.10g}]; {advice}",
        lower,
        upper,
    )
