"""Choosing and running a method for a finite model."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.errors import NotConvergedError, unknown
from maint_envs.core.family import Request
from maint_envs.core.solution import GridSolution, Iteration, look_up
from maint_envs.finite.chain import ALWAYS_DIRECT
from maint_envs.finite.horizon import backward_induction
from maint_envs.finite.model import FiniteModel
from maint_envs.finite.policy_iteration import Outcome, policy_iteration
from maint_envs.finite.table import Table
from maint_envs.finite.value_iteration import value_iteration

METHODS = ("policy_iteration", "modified_policy_iteration", "value_iteration", "linear_programming")
POLICY_SWEEPS = 15


@dataclass(frozen=True, kw_only=True, eq=False)
class FiniteSolution(GridSolution):
    model: FiniteModel
    optimal: bool = True
    """False where a control-limit method ended on a policy that some other policy beats."""
    _q_values: Callable[[], np.ndarray] = field(repr=False)

    @cached_property
    def q_values(self) -> np.ndarray:
        """[state, action], on the scale of `values`; infinite where the action is not allowed."""
        return self._q_values()

    @property
    def broken_conditions(self) -> list[str]:
        """The source's conditions for an optimal control-limit policy that the parameters do not meet."""
        return []


def solve(model: FiniteModel, request: Request) -> FiniteSolution:
    return FiniteSolver(model, request).solve()


class FiniteSolver:
    """One solve. A family with methods or structure of its own overrides the parts that differ."""

    methods: ClassVar[tuple[str, ...]] = METHODS
    solution_class: ClassVar[type[FiniteSolution]] = FiniteSolution

    def __init__(self, model: FiniteModel, request: Request) -> None:
        self.model, self.request, self.progress = model, request, request.progress
        self.limit = {"max_iterations": request.max_iterations} if request.max_iterations else {}

    @cached_property
    def table(self) -> Table:
        return self.model.factors.table(self.request.objective.discount)

    def solve(self) -> FiniteSolution:
        method, horizon = self.request.method, self.request.objective.horizon
        if method not in (None, *self.methods, "backward_induction"):
            raise ValueError(unknown("method", method, self.methods))
        if method is not None and (method == "backward_induction") != (horizon is not None):
            raise ValueError("a horizon is solved by backward_induction, and backward_induction needs a horizon")
        work = self._solve_endless if horizon is None else partial(self._solve_horizon, horizon)
        return self.progress.run(work) if self.model.n_states > ALWAYS_DIRECT else work()

    def run(self, method: str) -> Outcome:
        table, progress = self.table, self.progress
        if method == "policy_iteration":
            return policy_iteration(table, progress, start=np.tile(self.model.run_actions, table.blocks), **self.limit)
        if method == "linear_programming":
            from maint_envs.finite.linear_programming import linear_programming  # scipy.optimize is slow to import

            return linear_programming(table, progress, **self.limit)
        sweeps = 0 if method == "value_iteration" else POLICY_SWEEPS
        return value_iteration(table, progress, self.request.tolerance, policy_sweeps=sweeps, **self.limit)

    def settle_ties(self, found: Outcome) -> np.ndarray:
        return found.actions

    def _by_default(self) -> tuple[str, Outcome]:
        if len(self.model.shape) > 2 and self.table.n_states > ALWAYS_DIRECT:
            try:  # with several buffers, solving a policy's equations costs more than sweeping
                return "modified_policy_iteration", self.run("modified_policy_iteration")
            except NotConvergedError:
                if self.limit:
                    raise
        return "policy_iteration", self.run("policy_iteration")

    def _solve_endless(self) -> FiniteSolution:
        model, method = self.model, self.request.method
        method, found = (method, self.run(method)) if method else self._by_default()
        optimal, notes = found.exact or method in METHODS, []
        if not optimal:
            notes.append(
                "this control-limit policy is not optimal among all policies; method='policy_iteration' does better"
            )
            warnings.warn(notes[0], stacklevel=2)
        actions = self.settle_ties(found) if found.exact else found.actions
        return self.solution_class(
            model=model, cost=found.cost, lower=found.history[-1].lower, upper=found.history[-1].upper, method=method,
            exact=found.exact, optimal=optimal, history=tuple(found.history), notes=tuple(notes), values=found.values,
            actions=actions, policy=partial(look_up, model, actions),
            _q_values=partial(q_values_of, model, self.request.objective.discount, found.values, found.gain),
        )  # fmt: skip

    def _solve_horizon(self, horizon: int) -> FiniteSolution:
        model, table = self.model, self.table
        actions, later = backward_induction(table, horizon, self.progress)
        values = table.q_values(later).min(axis=0)
        cost = float(values[table.start])
        return self.solution_class(
            model=model, cost=cost, lower=cost, upper=cost, method="backward_induction", exact=True,
            history=(Iteration(cost, cost, cost),), values=values, actions=actions[0].astype(int),
            policy=partial(look_up_by_step, model, actions),
            _q_values=partial(q_values_of, model, self.request.objective.discount, later, 0.0),
        )  # fmt: skip


def q_values_of(model: FiniteModel, discount: float | None, values: np.ndarray, gain: np.ndarray | float) -> np.ndarray:
    table = model.factors.table(discount)  # rebuilt, so that a kept solution does not keep the table
    return np.where(table.allowed, table.q_values(values, gain), np.inf).T


def look_up_by_step(
    model: FiniteModel, actions: np.ndarray, observations: ArrayLike, step: int | np.ndarray = 0
) -> np.ndarray:
    return actions[step, model.states_of(observations)].astype(int)
