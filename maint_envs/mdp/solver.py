"""Choosing and running a method for a finite model."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from maint_envs.core.bounds import Iteration
from maint_envs.core.display import Progress
from maint_envs.core.grid_model import look_up
from maint_envs.core.model import Grid
from maint_envs.core.solution import GridSolution, Objective, Request
from maint_envs.errors import NotConvergedError, unknown
from maint_envs.mdp.horizon import LONG_HORIZON, best_plan, bounds_of_optimum, check_horizon
from maint_envs.mdp.model import FiniteModel
from maint_envs.mdp.policy_iteration import SMALL, policy_iteration
from maint_envs.mdp.table import MAX_TABLE_BYTES, Table, Tabulated, bytes_to_solve
from maint_envs.mdp.table_policy import TablePolicy
from maint_envs.mdp.value_iteration import POLICY_SWEEPS, sweep_while_it_pays, value_iteration
from maint_envs.mdp.verification import MethodResult

# Whether the long-run cost can tell a model's policies apart at all.


def policies_tie(table: Table, best: MethodResult, progress: Progress) -> bool:
    """Return whether all policies have the same long-run cost, or all those do that finish a task.

    Most models show a costlier policy at once: the one that always takes the worst action.
    """
    has_a_choice = (table.effective != table.effective[:, :1]).any()
    if table.discounted or table.blocks > 1 or not has_a_choice:
        return False
    with np.errstate(all="ignore"):
        advantage = table.q_values(best.values, best.gain) - best.values
        rounding = table.rounding * (np.abs(table.cost) + 2 * np.abs(best.values).max())
        is_surely_worse = advantage > rounding + 10 * best.bounds.width * table.weight
    if _comes_to_an_end(table, best, has_no_choice=~is_surely_worse.any(axis=0)):
        return True

    worst_actions = table.effective_actions(advantage.argmax(axis=0))
    worst = TablePolicy.of(table, worst_actions)
    visited_for_ever = np.intersect1d(worst.reached, worst.recurrent, assume_unique=True)
    if worst.on_pairs(is_surely_worse)[visited_for_ever].any():
        return False

    negated = policy_iteration(replace(table, cost=-table.cost), progress, start=worst_actions).bounds
    return negated.exact and -negated.upper <= best.bounds.upper


def _comes_to_an_end(table: Table, best: MethodResult, has_no_choice: np.ndarray) -> bool:
    """Return whether the optimal policy leaves its start for states that no policy leaves, and where none is better."""
    has_unequal_ends = not np.allclose(best.gain, best.bounds.cost, rtol=1e-9, atol=0)
    if has_unequal_ends or not _stays_within(table, has_no_choice).any():
        return False
    policy = TablePolicy.of(table, best.actions).from_start()
    is_end = np.zeros(table.n_states, bool)
    is_end[policy.covered[policy.recurrent]] = True
    is_final = _stays_within(table, is_end & has_no_choice)
    return bool(is_final[is_end].all() and not is_end[table.start.states].all())


def _stays_within(table: Table, is_inside: np.ndarray) -> np.ndarray:
    """Return by state whether it is inside, and every action keeps it there."""
    leaving = table.expected_next_values((~is_inside).astype(float))[table.afterstate]
    return is_inside & ~leaving.any(axis=0)


# Whether a long-run cost depends on probabilities that are too small for a float.
#
# A table has such a probability as a larger one, below its `floor`, so the same states can be reached. That changes a
# total cost by next to nothing. But in the long run even the rarest event happens. The gain g and the values h still
# prove the cost if each such transition keeps g as it is, and either changes h too little to count, or can never be
# taken twice.


LARGEST_HARMLESS_CHANGE = 1e200


def refuse_if_underflow_matters(
    table: Table, afterstates: np.ndarray, states: np.ndarray, gain: np.ndarray | float, values: np.ndarray
) -> None:
    """Refuse it.

    The first two arrays are by pair, for all that the cost's proof covers, and the others are by state.
    """
    transitions = table.transitions(afterstates)
    origins = np.repeat(states, np.diff(transitions.indptr))
    targets = transitions.indices
    moves = sparse.csr_array((np.ones(len(origins), bool), (origins, targets)), shape=(table.n_states,) * 2)
    _, component = connected_components(moves, connection="strong")

    is_tiny = transitions.data < table.floor
    origins = origins[is_tiny]
    targets = targets[is_tiny]
    gain = np.broadcast_to(gain, table.n_states)
    with np.errstate(all="ignore"):
        changes_little = np.abs(values[targets] - values[origins]) < LARGEST_HARMLESS_CHANGE
    is_harmless = (gain[targets] == gain[origins]) & (changes_little | (component[targets] != component[origins]))
    if not is_harmless.all():
        raise underflow_error(table)


def underflow_error(table: Table) -> NotConvergedError:
    return NotConvergedError(
        f"the long-run cost may depend on probabilities below {table.floor:g}, which floats cannot hold; make such "
        "events impossible or less rare, or pass discount= (or horizon=)"
    )


# The solver


METHODS = ("policy_iteration", "modified_policy_iteration", "value_iteration", "linear_programming")
SMALL_SPARSE = 500  # states, of a model without buffers
ALL_TIE = (
    "every policy has this long-run cost, or every one that finishes, as in a task that ends; to tell policies apart, "
    "pass discount= (or horizon=)"
)


@dataclass(frozen=True, kw_only=True, eq=False)
class FiniteSolution(GridSolution):
    """Holds the solution of a finite model. `Solution` explains the attributes."""

    model: Any
    optimal: bool = True
    gain: np.ndarray | float = field(default=0.0, repr=False)
    _q_values: Callable[[], np.ndarray] = field(repr=False)

    @cached_property
    def q_values(self) -> np.ndarray:
        """Return [state, action], on the scale of `values`; infinite where the action is not allowed."""
        return self._q_values()

    @property
    def broken_conditions(self) -> list[str]:
        """Return the source's conditions for an optimal control-limit policy that the parameters do not meet."""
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
            from maint_envs.mdp.linear_programming import linear_programming  # scipy.optimize is slow to import

            return linear_programming(table, self.progress, **self.iteration_limit)
        policy_sweeps = 0 if method == "value_iteration" else POLICY_SWEEPS
        tolerance = self.request.tolerance
        return value_iteration(table, self.progress, tolerance, policy_sweeps=policy_sweeps, **self.iteration_limit)

    def settle_ties(self, actions: np.ndarray, advantage: np.ndarray) -> np.ndarray:
        """Choose among optimal actions. `advantage` is [action, state], and 0 where the action is optimal too."""
        return actions

    def _run_default(self) -> tuple[str, MethodResult]:
        """Return the name of the method that ended it, and its result."""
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
