"""What the solvers return."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from maint_envs.models.base import GridModel, Model

Policy = Callable[..., np.ndarray]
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


def look_up(model: GridModel, by_state: np.ndarray, observations: Any) -> np.ndarray:
    """A table by state as a policy; bind the first two arguments with functools.partial."""
    return by_state[model.states_of(observations)]
