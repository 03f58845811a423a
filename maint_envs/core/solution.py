"""What the solvers return."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.model import Model
from maint_envs.errors import NotConvergedError
from maint_envs.numerics.bounds import Iteration
from maint_envs.types import Policy

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """The optimum of a model and a policy that attains it, as `solve` returns them.

    Costs are per unit of time for a long-run objective, and otherwise the total from the start.

    Attributes:
        model: the model that was solved.
        cost: the optimum or, where that is only bracketed, the cost of `policy`.
        lower, upper: bounds that enclose the optimum. `notes` says if one is only an estimate.
        method: the name of the method that found it.
        exact: whether `cost` is the optimum to rounding error.
        policy: a function from a batch of observations to a batch of actions. Over a horizon it also takes `step`.
        history: `lower`, `upper` and, where it is known, the policy's `cost` at each iteration.
        notes: whatever else should be known of the result, such as why it is not exact. Scores repeat them.

    Which further attributes it has depends on the model:

    - `actions`, `values` (numbered states): by state, the optimal action and its value. Values are relative ones for a
      long-run cost, and otherwise expected total costs.
    - `q_values` (finite long-run models): the same by state and action; infinite where the action is not allowed.
    - `gain` (finite long-run models): the long-run cost, which may be by state; 0 for another objective.
    - `optimal` (finite long-run models): False if a control-limit method ended on a policy that another one beats.
    - `limits` (buffer models): by buffer level, the lowest condition that is maintained.
    - `is_control_limit` (buffer models): whether every condition from that limit on is maintained.
    - `broken_conditions` (buffer models): the conditions for an optimal control limit that the parameters do not meet.
    - `intervals` (PhaseInspection): by phase, the time to the next inspection; 0 is replace, and infinity never.
    - `boundary(workload)` (RepairShop): the longest repair that is taken on at each workload.
    - `age`, `run_to_failure` (AgeReplacement): the best age to replace at, and the cost of never replacing early.
    - `table()` (step models): a DataFrame with the optimal action in each state, by the names of their parts.
    - `price` (a large Fleet): the worth of a crew for a period, at which the lower bound is highest.
    - `gains` (a large Fleet): by machine and condition, what the index policy takes a repair to save.

    Example:
        >>> import maint_envs as me
        >>> best = me.solve("MachineReplacement")
        >>> print(f"{best.cost:.2f}", best.exact, best.actions)
        1666.67 True [0 0 1 2]
    """

    model: Model
    cost: float
    lower: float
    upper: float
    method: str
    exact: bool
    policy: Policy = field(repr=False)
    history: tuple[Iteration, ...] = field(default=(), repr=False)
    notes: tuple[str, ...] = ()

    @property
    def kept_states(self) -> int:
        """For how many states it holds values, which says how much memory it takes to keep."""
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
        def table(self, step: int = 0) -> "pd.DataFrame": ...


@dataclass(frozen=True, kw_only=True, eq=False)
class GridSolution(Solution):
    """The solution of a model with numbered states."""

    values: np.ndarray = field(repr=False)
    actions: np.ndarray = field(repr=False)


def out_of_iterations(method: str, history: list[Iteration], advice: str = "raise max_iterations") -> NotConvergedError:
    last = history[-1]
    return NotConvergedError(
        f"{method} did not converge in {len(history):,} iterations: the optimum is only known to lie in "
        f"[{last.lower:.10g}, {last.upper:.10g}]; {advice}",
        last.lower,
        last.upper,
    )


def bracket_width(lower: float, upper: float) -> str:
    """As a percentage of the lower bound or, if that is 0, as an amount."""
    if lower == 0:
        return f"{upper:.3g}"
    return f"{100 * (upper - lower) / abs(lower):.3g}%"
