"""Choosing and running a method for a finite model, and reading the structure of its solution."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from maint_envs.errors import NotConvergedError, unknown
from maint_envs.models.buffered_unit import BufferedUnitRefill
from maint_envs.models.buffers import BufferModel
from maint_envs.models.finite import FiniteModel
from maint_envs.models.table import Table
from maint_envs.models.timed_repair import TimedRepairModel
from maint_envs.solvers import control_limits
from maint_envs.solvers.chain import ALWAYS_DIRECT
from maint_envs.solvers.finite_horizon import backward_induction
from maint_envs.solvers.policy_iteration import Appraisal, Outcome, policy_iteration
from maint_envs.solvers.progress import Progress
from maint_envs.solvers.solution import GridSolution, Iteration, look_up
from maint_envs.solvers.value_iteration import value_iteration

METHODS = (
    "policy_iteration", "modified_policy_iteration", "value_iteration", "linear_programming", "control_limit",
    "regenerative",
)  # fmt: skip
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

    @cached_property
    def _maintains(self) -> np.ndarray:
        if not isinstance(self.model, BufferModel):
            raise AttributeError(f"{self.model.name} has no critical numbers; see `actions`")
        return (self.actions == self.model.pm_action).reshape(self.model.shape, order="F")[: self.model.working + 1]

    @property
    def limits(self) -> np.ndarray:
        """The critical numbers i*(x) by buffer level: the lowest condition that is maintained; m + 1 means never."""
        return self._maintains.argmax(axis=0)

    @property
    def is_control_limit(self) -> bool:
        """Whether every condition from the critical number on is maintained."""
        return bool((self._maintains[1:] >= self._maintains[:-1]).all())

    @property
    def broken_conditions(self) -> list[str]:
        """The source's conditions for an optimal control-limit policy that the parameters do not meet."""
        return self.model.broken_conditions() if isinstance(self.model, BufferModel) else []


def solve_finite(
    model: FiniteModel, progress: Progress, method: str | None, discount: float | None, horizon: int | None,
    tolerance: float, max_iterations: int | None,
) -> FiniteSolution:  # fmt: skip
    if method not in (None, *METHODS, "backward_induction"):
        raise ValueError(unknown("method", method, METHODS))
    if method is not None and (method == "backward_induction") != (horizon is not None):
        raise ValueError("a horizon is solved by backward_induction, and backward_induction needs a horizon")
    table = model.factors.table(discount)
    if horizon is not None:
        return _solve_horizon(model, table, discount, horizon, progress)
    run = partial(_run, model, table, progress, tolerance, {"max_iterations": max_iterations} if max_iterations else {})
    if method is None and len(model.shape) > 2 and table.n_states > ALWAYS_DIRECT:
        try:  # with several buffers, solving a policy's equations costs more than sweeping
            method, found = "modified_policy_iteration", run("modified_policy_iteration")
        except NotConvergedError:
            if max_iterations:
                raise
            method, found = "policy_iteration", run("policy_iteration")
    else:
        method = method or "policy_iteration"
        found = run(method)
    optimal, notes = found.exact or method not in ("control_limit", "regenerative"), []
    if not optimal:
        notes.append(
            "this control-limit policy is not optimal among all policies; method='policy_iteration' does better"
        )
        warnings.warn(notes[0], stacklevel=2)
    actions = _monotone_among_ties(model, table, found) if found.exact else found.actions
    return FiniteSolution(
        model=model, cost=found.cost, lower=found.history[-1].lower, upper=found.history[-1].upper, method=method,
        exact=found.exact, optimal=optimal, history=tuple(found.history), notes=tuple(notes), values=found.values,
        actions=actions, policy=partial(look_up, model, actions),
        _q_values=partial(_q_values, model, discount, found.values, found.gain),
    )  # fmt: skip


def _run(
    model: FiniteModel, table: Table, progress: Progress, tolerance: float, limit: dict[str, int], method: str
) -> Outcome:
    if method == "policy_iteration":
        return policy_iteration(table, progress, start=np.tile(model.run_actions, table.blocks), **limit)
    if method == "linear_programming":
        from maint_envs.solvers.linear_programming import linear_programming  # scipy.optimize is slow to import

        return linear_programming(table, progress, **limit)
    if method in ("value_iteration", "modified_policy_iteration"):
        sweeps = 0 if method == "value_iteration" else POLICY_SWEEPS
        return value_iteration(table, progress, tolerance, policy_sweeps=sweeps, **limit)
    if not isinstance(model, BufferModel) or tuple(model.action_names) != ("run", "maintain") or table.discounted:
        raise ValueError(f"method={method!r} is for the long-run cost of single-buffer models with two actions")
    if method == "regenerative" and not isinstance(model, BufferedUnitRefill | TimedRepairModel):
        raise ValueError(
            f"method='regenerative' needs repairs that end in the start, which those of {model.name} do not"
        )
    evaluate = control_limits.by_regeneration if method == "regenerative" else control_limits.on_embedded_states
    return control_limits.control_limit_iteration(table, model.working, evaluate, progress, **limit)


def _solve_horizon(
    model: FiniteModel, table: Table, discount: float | None, horizon: int, progress: Progress
) -> FiniteSolution:
    actions, later = backward_induction(table, horizon, progress)
    values = table.q_values(later).min(axis=0)
    cost = float(values[table.start])
    return FiniteSolution(
        model=model, cost=cost, lower=cost, upper=cost, method="backward_induction", exact=True,
        history=(Iteration(cost, cost, cost),), values=values, actions=actions[0].astype(int),
        policy=partial(_look_up_by_step, model, actions), _q_values=partial(_q_values, model, discount, later, 0.0),
    )  # fmt: skip


def _monotone_among_ties(model: FiniteModel, table: Table, found: Outcome) -> np.ndarray:
    """Where maintaining ties with the best action, settle the tie so that the policy has control-limit form."""
    if not isinstance(model, BufferModel):
        return found.actions
    advantage = Appraisal(table, found.actions, np.asarray(found.gain), found.values).advantage
    may_maintain = (advantage[model.pm_action] == 0).reshape(table.blocks, -1)
    from_here_on = np.logical_and.accumulate(may_maintain[:, ::-1], axis=1)[:, ::-1].ravel()
    others = np.where(table.allowed & (np.arange(len(advantage)) != model.pm_action)[:, None], advantage, np.inf)
    must = (others.min(axis=0) > 0).reshape(table.blocks, -1)
    maintain = must.ravel() | (from_here_on & np.logical_or.accumulate(must, axis=1).ravel())
    return np.where(maintain, model.pm_action, others.argmin(axis=0))


def _q_values(model: FiniteModel, discount: float | None, values: np.ndarray, gain: Any) -> np.ndarray:
    table = model.factors.table(discount)  # rebuilt, so that a kept solution does not keep the table
    return np.where(table.allowed, table.q_values(values, gain), np.inf).T


def _look_up_by_step(model: FiniteModel, actions: np.ndarray, observations: Any, step: Any = 0) -> np.ndarray:
    return actions[step, model.states_of(observations)].astype(int)
