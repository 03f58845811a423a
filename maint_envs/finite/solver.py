"""Choosing and running a method for a finite model."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.grid_model import look_up
from maint_envs.core.model import Grid
from maint_envs.core.request import Objective, Request
from maint_envs.core.solution import GridSolution
from maint_envs.errors import unknown
from maint_envs.finite.horizon import LONG_HORIZON, best_plan, bounds_of_optimum, check_horizon
from maint_envs.finite.indifference import policies_tie
from maint_envs.finite.model import FiniteModel
from maint_envs.finite.policy_iteration import SMALL, policy_iteration
from maint_envs.finite.result import MethodResult
from maint_envs.finite.table import MAX_TABLE_BYTES, Table, bytes_to_solve
from maint_envs.finite.tabulated import Tabulated
from maint_envs.finite.underflow import refuse_if_underflow_matters
from maint_envs.finite.value_iteration import POLICY_SWEEPS, sweep_while_it_pays, value_iteration
from maint_envs.numerics.bounds import Iteration

METHODS = ("policy_iteration", "modified_policy_iteration", "value_iteration", "linear_programming")
SMALL_SPARSE = 500  # states, of a model without buffers
ALL_TIE = (
    "every policy has this long-run cost, or every one that finishes, as in a task that ends; to tell policies apart, "
    "pass discount= (or horizon=)"
)


@dataclass(frozen=True, kw_only=True, eq=False)
class FiniteSolution(GridSolution):
    """`Solution` explains the attributes."""

    model: Any
    optimal: bool = True
    gain: np.ndarray | float = field(default=0.0, repr=False)
    _q_values: Callable[[], np.ndarray] = field(repr=False)

    @cached_property
    def q_values(self) -> np.ndarray:
        """[state, action], on the scale of `values`; infinite where the action is not allowed."""
        return self._q_values()

    @property
    def broken_conditions(self) -> list[str]:
        """The source's conditions for an optimal control-limit policy that the parameters do not meet."""
        return []


def solve(model: Tabulated, request: Request) -> FiniteSolution:
    return FiniteSolver(model, request).solve()


class FiniteSolver:
    """One solve. A family with methods or structure of its own overrides the parts that differ."""

    methods: ClassVar[tuple[str, ...]] = METHODS
    solution_class: ClassVar[type[FiniteSolution]] = FiniteSolution

    def __init__(self, model: Tabulated, request: Request) -> None:
        self.model = model
        self.request = request
        self.progress = request.progress
        self.iteration_limit = {"max_iterations": request.max_iterations} if request.max_iterations else {}

    @cached_property
    def table(self) -> Table:
        return self.model.as_table(self.request.objective.discount)

    def solve(self) -> FiniteSolution:
        method = self.request.method
        horizon = self.request.objective.horizon
        if method not in (None, *self.methods, "backward_induction"):
            raise ValueError(unknown("method", method, self.methods))
        if method is not None and (method == "backward_induction") != (horizon is not None):
            raise ValueError("a horizon is solved by backward_induction, and backward_induction needs a horizon")

        work = self._solve_without_horizon if horizon is None else partial(self._solve_over_horizon, horizon)
        if self.model.grid.n_states <= SMALL:
            return work()
        return self.progress.run(work)

    def run(self, method: str) -> MethodResult:
        table = self.table
        if method == "policy_iteration":
            running_on = np.tile(self.model.run_actions, table.blocks)
            return policy_iteration(table, self.progress, start=running_on, **self.iteration_limit)
        if method == "linear_programming":
            from maint_envs.finite.linear_programming import linear_programming  # scipy.optimize is slow to import

            return linear_programming(table, self.progress, **self.iteration_limit)
        policy_sweeps = 0 if method == "value_iteration" else POLICY_SWEEPS
        tolerance = self.request.tolerance
        return value_iteration(table, self.progress, tolerance, policy_sweeps=policy_sweeps, **self.iteration_limit)

    def settle_ties(self, actions: np.ndarray, advantage: np.ndarray) -> np.ndarray:
        """`advantage` is [action, state], and 0 where the action is optimal too."""
        return actions

    def _run_default(self) -> tuple[str, MethodResult]:
        """The name of the method that ended it, and its result."""
        table = self.table
        is_small = table.n_states <= (SMALL if table.blocks > 1 else SMALL_SPARSE)
        if is_small or table.weight.min() == 0:
            return "policy_iteration", self.run("policy_iteration")
        swept, is_solved = sweep_while_it_pays(table, self.progress, self.request.tolerance, **self.iteration_limit)
        if is_solved:
            return "modified_policy_iteration", swept
        return "policy_iteration", policy_iteration(table, self.progress, start=swept.actions, **self.iteration_limit)

    def _solve_without_horizon(self) -> FiniteSolution:
        model = self.model
        objective = self.request.objective
        method = self.request.method
        if method is None:
            method, result = self._run_default()
        else:
            result = self.run(method)
        table = self.table
        if table.floor and not table.discounted:
            actions, states = np.nonzero(table.allowed)
            refuse_if_underflow_matters(table, table.afterstate[actions, states], states, result.gain, result.values)
        bounds, cause = model.with_integration_error(result.bounds, result.cause, table, objective, result.values)

        if result.optimal:
            notes = bounds.notes("the optimum", cause)
            if policies_tie(table, result, self.progress):
                notes += (ALL_TIE,)
        else:
            warnings.warn(result.cause, stacklevel=2)
            notes = (result.cause,)

        actions = result.actions
        if result.advantage is not None and result.bounds.exact:
            actions = self.settle_ties(actions, result.advantage)
        return self.solution_class(
            model=model,
            **bounds._asdict(),
            method=method,
            optimal=result.optimal,
            gain=result.gain,
            history=tuple(result.history),
            notes=(*result.notes, *notes),
            values=result.values,
            actions=actions,
            policy=partial(look_up, model.grid, actions),
            _q_values=partial(q_values_of, model, objective.discount, result.values, result.gain),
        )

    def _solve_over_horizon(self, horizon: int) -> FiniteSolution:
        model = self.model
        objective = self.request.objective
        plan = best_plan(self.table, horizon, self.progress)
        bounds = bounds_of_optimum(self.table, plan, self.progress)
        bounds, cause = model.with_integration_error(bounds, LONG_HORIZON, self.table, objective)
        notes = bounds.notes("the optimum", cause)
        return self.solution_class(
            model=model,
            **bounds._asdict(),
            method="backward_induction",
            notes=notes,
            history=(Iteration(bounds.lower, bounds.upper, self.table.start.mean(plan.values)),),
            values=plan.values,
            actions=plan.actions[0].astype(int),
            policy=partial(look_up_by_step, model.grid, plan.actions),
            _q_values=partial(q_values_of, model, objective.discount, plan.next_values, 0.0),
        )


def q_values_of(model: Tabulated, discount: float | None, values: np.ndarray, gain: np.ndarray | float) -> np.ndarray:
    table = model.as_table(discount)  # made again, so that a kept solution does not keep the table
    return np.where(table.allowed, table.q_values(values, gain), np.inf).T


def look_up_by_step(
    grid: Grid, actions: np.ndarray, observations: ArrayLike, step: int | np.ndarray | None = None
) -> np.ndarray:
    if step is None:
        step = np.minimum(grid.decisions_taken(observations), len(actions) - 1)
    return actions[step, grid.states_of(observations)].astype(int)


def check_objective(model: FiniteModel, objective: Objective) -> None:
    may_fit = bytes_to_solve(model.n_states, model.n_actions, has_weights=False) <= MAX_TABLE_BYTES
    if objective.horizon is not None and may_fit:  # a larger model can still be simulated
        check_horizon(model.n_states, objective.horizon)
