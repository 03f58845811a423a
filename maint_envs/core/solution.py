"""What a solver is asked for, and what it returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.bounds import Iteration
from maint_envs.core.display import Progress
from maint_envs.core.model import Model
from maint_envs.core.types import Policy
from maint_envs.errors import NotConvergedError

if TYPE_CHECKING:
    import pandas as pd

# What a solver is asked for.


TOLERANCE = 1e-8


class Objective(NamedTuple):
    """Says what is minimised. With neither entry it is the model's own objective, for most the long-run cost.

    Attributes:
        discount: the total cost is discounted by this factor per unit of time; None by default.
        horizon: the total cost is that of this many decisions; None by default.

    Example:
        >>> Objective().is_own, Objective(discount=0.99).is_own
        (True, False)
    """

    discount: float | None = None
    horizon: int | None = None

    @property
    def is_own(self) -> bool:
        """Return whether it is the model's own objective."""
        return self.discount is None and self.horizon is None


OWN = Objective()


@dataclass(frozen=True)
class Request:
    """The arguments of `solve` as a family's solver gets them, checked as far as that does not depend on the model.

    Attributes:
        objective: what is minimised.
        method: the name of the method, or None for the family's choice.
        tolerance: the distance between the bounds, in the unit of the cost, at which an iteration may stop.
        max_iterations: the most iterations, or None for the method's own limit.
        progress: call it with the lower and the upper bound after each iteration. It also lets Ctrl-C end the solve.
        effort: the work that a method which only brackets the optimum may do, as a multiple of its usual amount.

    Example:
        >>> import maint_envs as me
        >>> Request(method="guessing").require_method(me.RepairShop(), "policy_iteration")
        Traceback (most recent call last):
        ValueError: method: RepairShop has the one method 'policy_iteration', not 'guessing'
    """

    objective: Objective = OWN
    method: str | None = None
    tolerance: float = TOLERANCE
    max_iterations: int | None = None
    progress: Progress = field(default_factory=Progress)
    effort: float = 1.0

    def require_method(self, model: Model, name: str) -> None:
        """Raise ValueError if another method was asked for than the model's only one."""
        if self.method not in (None, name):
            raise ValueError(f"method: {model.name} has the one method {name!r}, not {self.method!r}")


def any_objective(model: Model, objective: Objective) -> None:
    """Accept any, for a family whose solver alone can tell whether a horizon is too long."""


def own_objective_only(model: Model, objective: Objective) -> None:
    """Refuse a discount and a horizon, for a family that takes neither."""
    if objective.is_own:
        return
    reason = "its objective is the long-run cost" if model.long_run else "its parameters set its objective"
    raise ValueError(f"discount and horizon apply to the finite long-run models, not to {model.name}: {reason}")


# What the solvers return.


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
    - `cost_if_seen` (step models with hidden parts): the optimum if those parts were seen. No sensor is worth more
      than the difference. `table()` there has the commonest decisions of a simulation.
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
        """Return for how many states it holds values, which says how much memory it takes to keep."""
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
        def cost_if_seen(self) -> float: ...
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
    """Return the width as a percentage of the lower bound or, if that is 0, as an amount."""
    if lower == 0:
        return f"{upper:.3g}"
    return f"{100 * (upper - lower) / abs(lower):.3g}%"
