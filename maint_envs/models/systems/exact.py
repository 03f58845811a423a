"""The optimum of a system whose conditions are seen.

Value iteration comes first. Where its bounds close too slowly, a small system goes to the finite solver, and a larger
one to policy iteration. A policy is held as a code for each state, as `state_space` explains.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from maint_envs.core.bounds import Iteration, VerifiedBounds, verified_bounds
from maint_envs.core.solution import TOLERANCE, Request, Solution, out_of_iterations
from maint_envs.errors import about
from maint_envs.mdp.horizon import LONG_HORIZON, ROUNDING_ONLY, check_horizon
from maint_envs.mdp.iteration import ValueIteration, backward_induction, iterate_policies
from maint_envs.mdp.policy_iteration import policy_iteration
from maint_envs.models.systems.bellman import (
    MOST_SWEEPS,
    NOTHING,
    ROUNDING,
    SLOW,
    SWEEPS,
    Backup,
    SystemOperator,
    has_closed,
    is_within,
    may_be_zero,
    sweep_until_closed,
)
from maint_envs.models.systems.by_count import ByCount
from maint_envs.models.systems.by_unit import ByUnit
from maint_envs.models.systems.chain import CHUNK, PolicyChain, costs_nothing, with_even_odds
from maint_envs.models.systems.model import SeenSystem
from maint_envs.models.systems.state_space import StateSpace
from maint_envs.models.systems.tables import all_plans, table_of_system

MOST_POLICIES = 40
LEAST_SAVING = 8  # in states, since one set of counts takes about so many times as long
MOST_NUMBERED = 250_000_000


def space_for(model: SeenSystem, discount: float | None) -> StateSpace:
    """Go by counts where that is quicker, or the only way."""
    by_unit = ByUnit(model, discount)
    if not ByCount.applies(model):
        return by_unit
    by_count = ByCount(model, discount)
    if by_count.can_be_solved != by_unit.can_be_solved:
        return by_count if by_count.can_be_solved else by_unit
    return by_count if LEAST_SAVING * by_count.n_afterstates <= by_unit.n_afterstates else by_unit


@dataclass(frozen=True, kw_only=True, eq=False)
class SystemSolution(Solution):
    model: SeenSystem
    _is_by_count: bool = field(repr=False)
    _values: np.ndarray = field(repr=False)

    def _space(self, discount: float | None) -> StateSpace:
        """Return the space whose states `_values` are for."""
        return (ByCount if self._is_by_count else ByUnit)(self.model, discount)

    @property
    def kept_states(self) -> int:
        return len(self._values)

    @cached_property
    def values(self) -> np.ndarray:
        if not self._is_by_count:
            return self._values
        space = self._space(None)
        return np.concatenate([self._values[space.states(self.model.coordinates(some))] for some in self._numbered()])

    @cached_property
    def actions(self) -> np.ndarray:
        return np.concatenate([self.policy(self.model.observe(some)) for some in self._numbered()])

    def _numbered(self) -> list[np.ndarray]:
        count = self.model.n_states
        if count > MOST_NUMBERED:
            raise AttributeError(f"this system has {about(count)} states, too many to list; ask its `policy` instead")
        return np.array_split(np.arange(count), count // CHUNK + 1)


class _Result(NamedTuple):
    bounds: VerifiedBounds
    values: np.ndarray
    history: list[Iteration]
    cause: str
    """Why the bounds are apart, if they are."""


def solve_exactly(model: SeenSystem, request: Request) -> SystemSolution:
    discount, horizon = request.objective
    method = "value_iteration" if horizon is None else "backward_induction"
    request.require_method(model, method)
    space = space_for(model, discount)
    space.check_size()
    check_horizon(space.n_states, horizon or 1)
    backup = space.best_backup()
    codes: np.ndarray = np.zeros((horizon or 1, space.n_states), space.code_type)
    if horizon is None:
        result = _InfiniteHorizon(space, backup, request, codes[0]).solve()
    else:
        result = _over_horizon(backup, request, codes)

    return SystemSolution(
        model=model,
        **result.bounds._asdict(),
        method=method,
        notes=result.bounds.notes("the optimum", result.cause),
        history=tuple(result.history),
        policy=space.policy(codes),
        _is_by_count=isinstance(space, ByCount),
        _values=result.values,
    )


def _over_horizon(backup: Backup, request: Request, codes: np.ndarray) -> _Result:
    operator = SystemOperator(backup)
    rounding = backward_induction(operator, len(codes), request.progress, codes)
    bounds = horizon_bounds(backup.at_start(operator.values), rounding)
    return _Result(bounds, operator.values, [Iteration(bounds.lower, bounds.upper, bounds.cost)], LONG_HORIZON)


def horizon_bounds(cost: float, rounding: float) -> VerifiedBounds:
    return verified_bounds(cost, cost - rounding, cost + rounding, abs(cost), ROUNDING_ONLY)


class _InfiniteHorizon:
    """Solves for the long-run or the discounted cost, and leaves the best policy in `codes`."""

    def __init__(self, space: StateSpace, backup: Backup, request: Request, codes: np.ndarray) -> None:
        self.space = space
        self.model = space.model
        self.request = request
        self.codes = codes
        self.tolerance = request.tolerance if request.tolerance > TOLERANCE else 0.0
        self.operator = space.operator_class(backup)
        self.iteration = ValueIteration(self.operator, request.progress)

    def solve(self) -> _Result:
        iteration = self.iteration
        most_sweeps = self.request.max_iterations
        closed = sweep_until_closed(iteration, most_sweeps or SWEEPS, self.tolerance, patient=bool(most_sweeps))
        if self._greedy_policy_is_free():
            return self._result()
        if not closed and most_sweeps:
            raise out_of_iterations("value iteration", iteration.history, "leave out max_iterations")

        if not (iteration.bounds.exact or iteration.bounds.width <= self.tolerance) and self.space.fits_a_table:
            return self._solve_table()
        if not closed:
            if self._policy_for_even_odds_is_free():
                return self._result()
            self.operator.start_from(iterate_policies(_GreedyPolicy(self)).values)
            sweep_until_closed(iteration, MOST_SWEEPS, self.tolerance)

        self.take_greedy_policy()
        if self._greedy_policy_is_free():
            return self._result()
        bounds = iteration.bounds
        if not (closed or is_within(bounds, 1e-3, self.model) or bounds.width <= 2 * self.tolerance):
            advice = f"{SLOW}; a discount further below 1 closes them faster"
            raise out_of_iterations("value iteration", iteration.history, advice)
        return self._result()

    def _result(self) -> _Result:
        bounds = self.iteration.bounds
        if bounds.width <= self.tolerance:
            cause = "it stops at the tolerance"
        elif has_closed(self.iteration):
            cause = ROUNDING
        else:
            cause = SLOW
        return _Result(bounds, self.operator.totals(bounds.cost), self.iteration.history, cause)

    def _solve_table(self) -> _Result:
        space = self.space
        found = policy_iteration(table_of_system(space), self.request.progress)
        states = np.arange(space.n_states)
        plans = np.minimum(all_plans(space)[found.actions[:-1]], space.group_sizes(states))
        self.codes[:] = space.encoded(states, plans)
        is_free = may_be_zero(found.bounds) and not self.model.has_rewards and costs_nothing(self.chain(self.codes))
        bounds = NOTHING.bounds if is_free else found.bounds
        return _Result(bounds, found.values[:-1], [*self.iteration.history, found.history[-1]], found.cause)

    def take_greedy_policy(self) -> None:
        """Write it into `codes`, and make the bounds those of the present values."""
        self.iteration.record(self.operator.sweep(0.0, self.codes))

    def chain(self, codes: np.ndarray) -> PolicyChain:
        return PolicyChain(self.space, lambda states: self.space.decoded(states, codes[states]))

    # Without rewards, a policy that costs nothing is optimal.

    def _zero_may_be_optimal(self) -> bool:
        return may_be_zero(self.iteration.bounds) and not self.model.has_rewards

    def _greedy_policy_is_free(self) -> bool:
        if not self._zero_may_be_optimal():
            return False
        self.operator.backup.action_values(self.operator.values, self.codes)
        return self._settle_if_free()

    def _policy_for_even_odds_is_free(self) -> bool:
        """Look for one under quick wear, since only the possible moves decide whether a policy is free."""
        if not self._zero_may_be_optimal():
            return False
        space = type(self.space)(with_even_odds(self.model), self.space.discount)
        if space.n_states != self.space.n_states:  # components that differed only in their odds are now alike
            return False
        operator = SystemOperator(space.best_backup())
        quick = ValueIteration(operator)
        sweep_until_closed(quick, SWEEPS)
        operator.backup.action_values(operator.values, self.codes)
        return may_be_zero(quick.bounds) and self._settle_if_free()

    def _settle_if_free(self) -> bool:
        chain = self.chain(self.codes)
        if not costs_nothing(chain):
            return False
        if not has_closed(self.iteration):
            self.operator.start_from(chain.solved(self.operator.values))
        self.iteration.record(NOTHING)
        return True


class _GreedyPolicy:
    """Is a `ValuedPolicy` of a system, with the solver's present values. The next is valued by Krylov iteration."""

    def __init__(self, solver: _InfiniteHorizon, number: int = 1) -> None:
        solver.take_greedy_policy()
        self.values = solver.operator.values
        self.bounds = solver.iteration.bounds
        self.is_final = has_closed(solver.iteration, solver.tolerance)
        self._solver = solver
        self._number = number

    def improvements(self) -> Iterator[np.ndarray]:
        if self._number < MOST_POLICIES:
            yield self._solver.codes

    def followed_by(self, actions: np.ndarray) -> "_GreedyPolicy":
        self._solver.operator.start_from(self._solver.chain(actions).solved(self.values))
        return _GreedyPolicy(self._solver, self._number + 1)
