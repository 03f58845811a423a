"""What the finite solvers need of a model. A `FiniteModel` supplies it, and so does the table of a step model."""

from typing import NamedTuple, Protocol

import numpy as np

from maint_envs.core.model import Grid
from maint_envs.core.request import Objective
from maint_envs.finite.table import Table
from maint_envs.numerics.bounds import VerifiedBounds

Costs = dict[str, np.ndarray]
"""Amounts by kind, such as "holding" and "repair"."""


class Measures(NamedTuple):
    """By state-action pair: the expected costs by kind, and the time running and the failures where those are known."""

    costs: Costs
    counts: dict[str, np.ndarray]


class Tabulated(Protocol):
    @property
    def grid(self) -> Grid: ...

    @property
    def run_actions(self) -> np.ndarray:
        """By state within a block, the action with which policy iteration begins."""

    def as_table(self, discount: float | None = None) -> Table: ...

    def measures_of_pairs(self, states: np.ndarray, actions: np.ndarray) -> Measures: ...

    def with_integration_error(
        self, bounds: VerifiedBounds, cause: str, table: Table, objective: Objective, values: np.ndarray | None = None
    ) -> tuple[VerifiedBounds, str]:
        """Return the bounds for the true model, and the cause of their being open, from those for its table."""
