"""Choosing and running a method for a finite model."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.errors import unknown
from maint_envs.core.family import TOLERANCE, Objective, Request
from maint_envs.core.solution import GridSolution, Iteration, look_up
from maint_envs.finite.horizon import LONG_HORIZON, backward_induction, check_horizon, horizon_usage, horizon_verdict
from maint_envs.finite.indifference import all_policies_tie
from maint_envs.finite.model import FiniteModel
from maint_envs.finite.outcome import Outcome
from maint_envs.finite.policy_iteration import SMALL, policy_iteration
from maint_envs.finite.table import Table
from maint_envs.finite.value_iteration import Sweeps, value_iteration

METHODS = ("policy_iteration", "modified_policy_iteration", "value_iteration", "linear_programming")
POLICY_SWEEPS = 15
SMALL_SPARSE, LARGE = 500, 100_000  # states
TRIAL_STEPS, WORTH_SWEEPING, MAX_SWEEP_STEPS = 80, 150, 1000
ALL_TIE = (
    "every policy has this long-run cost, as in a task that ends; to tell policies apart, pass discount= (or horizon=)"
)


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
        return self.progress.run(work) if self.model.n_states > SMALL else work()

    def run(self, method: str) -> Outcome:
        table, progress = self.table, self.progress
        if method == "policy_iteration":
            return policy_iteration(table, progress, start=np.tile(self.model.run_actions, table.blocks), **self.limit)
        if method == "linear_programming":
            from maint_envs.finite.linear_programming import linear_programming  # scipy.optimize is slow to import

            return linear_programming(table, progress, **self.limit)
        sweeps = 0 if method == "value_iteration" else POLICY_SWEEPS
        return value_iteration(table, progress, self.request.tolerance, policy_sweeps=sweeps, **self.limit)

    def settle_ties(self, actions: np.ndarray, advantage: np.ndarray) -> np.ndarray:
        """`advantage` is [action, state], and 0 where the action is optimal too."""
        return actions

    def _by_default(self) -> tuple[str, Outcome]:
        """Sweep for as long as that promises to end sooner than solving the policies' equations would."""
        table, tolerance = self.table, self.request.tolerance
        if table.n_states <= (SMALL if table.blocks > 1 else SMALL_SPARSE) or table.weight.min() == 0:
            return "policy_iteration", self.run("policy_iteration")
        sweeps = Sweeps(table, self.progress, POLICY_SWEEPS)
        for done in range(1, self.limit.get("max_iterations", MAX_SWEEP_STEPS) + 1):
            sweeps.step()
            goal = sweeps.goal(tolerance) if tolerance > TOLERANCE else min(sweeps.goal(tolerance), sweeps.exact_width)
            if sweeps.reached(goal):
                if sweeps.width <= (goal if table.n_states <= LARGE else sweeps.goal(tolerance)):
                    return "modified_policy_iteration", sweeps.outcome(tolerance)
                break
            if done >= TRIAL_STEPS and sweeps.steps_left(goal) > WORTH_SWEEPING:
                break
        return "policy_iteration", policy_iteration(table, self.progress, start=sweeps.actions, **self.limit)

    def _solve_endless(self) -> FiniteSolution:
        model, method, table = self.model, self.request.method, self.table
        method, found = (method, self.run(method)) if method else self._by_default()
        if not found.optimal:
            warnings.warn(found.cause, stacklevel=2)
        notes = found.verdict.notes("the optimum", found.cause) if found.optimal else (found.cause,)
        if found.optimal and all_policies_tie(table, found, self.progress):
            notes += (ALL_TIE,)
        actions = (
            found.actions
            if found.advantage is None or not found.verdict.exact
            else self.settle_ties(found.actions, found.advantage)
        )
        return self.solution_class(
            model=model, **found.verdict._asdict(), method=method, optimal=found.optimal, history=tuple(found.history),
            notes=notes, cautions=notes, values=found.values, actions=actions, policy=partial(look_up, model, actions),
            _q_values=partial(q_values_of, model, self.request.objective.discount, found.values, found.gain),
        )  # fmt: skip

    def _solve_horizon(self, horizon: int) -> FiniteSolution:
        model, table = self.model, self.table
        actions, later = backward_induction(table, horizon, self.progress)
        values = table.q_values(later).min(axis=0)
        cost, least = float(values[table.start]), float(table.cost.min())
        met = at_most = abs(cost)
        if least < 0 < table.cost.max():
            met = float((horizon_usage(table, horizon, actions.__getitem__) * np.abs(table.cost)).sum())
            rewards = replace(table, cost=np.minimum(table.cost, 0))
            at_most -= (
                2 * rewards.q_values(backward_induction(rewards, horizon, self.progress)[1])[:, table.start].min()
            )
        found = horizon_verdict(table, horizon, cost, met, at_most)
        notes = found.notes("the optimum", LONG_HORIZON)
        return self.solution_class(
            model=model, **found._asdict(), method="backward_induction", notes=notes, cautions=notes,
            history=(Iteration(found.lower, found.upper, cost),), values=values, actions=actions[0].astype(int),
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


def check_objective(model: FiniteModel, objective: Objective) -> None:
    if objective.horizon is not None and model.factors.fits:  # a larger model can still be simulated
        check_horizon(model.n_states, objective.horizon)
