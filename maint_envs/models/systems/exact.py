"""The optimum of a system whose conditions are seen.

Value iteration comes first. Where its bounds close too slowly, a small system goes to the finite solver, and a larger
one to policy iteration. A policy is held as a *code* for each state, in which bit i is set if unit i is repaired.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from maint_envs.core.bounds import Iteration, VerifiedBounds, verified_bounds
from maint_envs.core.policies import Actor
from maint_envs.core.solution import TOLERANCE, Request, Solution, out_of_iterations
from maint_envs.errors import TooLargeError, about
from maint_envs.mdp.horizon import LONG_HORIZON, ROUNDING_ONLY
from maint_envs.mdp.iteration import ValueIteration, backward_induction, iterate_policies
from maint_envs.mdp.policy_iteration import policy_iteration
from maint_envs.mdp.table import Start, Table
from maint_envs.models.systems.bellman import (
    MOST_SWEEPS,
    NOTHING,
    ROUNDING,
    SLOW,
    SWEEPS,
    Backup,
    SureBackup,
    SystemOperator,
    condition_axes,
    has_closed,
    is_within,
    may_be_zero,
    sweep_until_closed,
)
from maint_envs.models.systems.chain import AfterWear, PolicyChain, costs_nothing, repairs, state_costs, with_even_odds
from maint_envs.models.systems.components import LEAVE, REPAIR
from maint_envs.models.systems.model import SeenSystem
from maint_envs.models.systems.system import MAX_JOINT_ACTIONS

# A small system as a table for the finite solver, which settles the chains that sweeps cannot.


MAX_TRANSITIONS = 10_000_000


def listed_table(model: SeenSystem, discount: float | None, limit: int = MAX_TRANSITIONS) -> Table | None:
    """Return the table, whose actions are those of `model.listed_actions()`.

    A last state of no duration draws the start.
    """
    successors = math.prod(int(np.count_nonzero(unit.moves(model.spared), axis=-1).max()) for unit in model.units)
    if model.n_states * successors * model.set_count > limit or model.set_count > MAX_JOINT_ACTIONS:
        return None
    backup = Backup(model, condition_axes(model), discount)
    sets = model.listed_actions().sets
    states = model.n_states
    conditions = model.coordinates(np.arange(states))

    blocks = []
    costs = np.zeros((len(sets), states + 1))
    for action, entries in enumerate(sets):
        blocks.append(joint_matrix([axis.moves[entry] for axis, entry in zip(backup.axes, entries, strict=True)]))
        _, prices = repairs(model, conditions, np.tile(entries, (states, 1)))
        costs[action, :-1] = state_costs(backup) + prices
    start = joint_matrix([axis.start[None] for axis in backup.axes])
    rows = sparse.csr_array(sparse.vstack([*blocks, start]))
    rows.resize((rows.shape[0], states + 1))

    pairs = len(sets) * states
    afterstate = np.column_stack([np.arange(pairs).reshape(len(sets), states), np.full(len(sets), pairs)])
    weight = np.zeros(costs.shape)
    weight[:, :-1] = 1 - discount if discount else 1.0
    effective = np.broadcast_to(np.arange(len(sets)), (states + 1, len(sets)))
    return Table(costs, afterstate, weight, rows, effective, Start.at(states), discount is not None)


def joint_matrix(matrices: list[np.ndarray]) -> sparse.csr_array:
    """Return the Kronecker product, with the first running fastest."""
    joint = sparse.csr_array(matrices[0])
    for matrix in matrices[1:]:
        joint = sparse.kron(sparse.csr_array(matrix), joint, "csr")
    return joint


def listed_policy(model: SeenSystem, actor: Actor) -> np.ndarray:
    """Return [state, action] of the table: the probability that the set is carried out."""
    listed = model.listed_actions()
    answer = actor.ask_states()
    probabilities = np.zeros((model.n_states + 1, len(listed.sets)))
    probabilities[-1, 0] = 1
    if model.joint_actions:
        probabilities[:-1] = actor.probabilities(answer)
        return probabilities

    asking = answer[:, REPAIR :: model.choices] if answer.dtype.kind == "f" else answer
    worn = model.worn(model.observe())
    for entries in product((LEAVE, REPAIR), repeat=len(model.units)):
        probability = np.where(entries, asking, 1 - asking).prod(axis=1)
        states = np.flatnonzero(probability)
        effective_actions = model.kept(np.tile(entries, (len(states), 1)), worn[states])
        probabilities[states, listed.actions_for(effective_actions)] += probability[states]
    return probabilities


# The solver


GIGABYTE = 2**30
MAX_BYTES = 10 * GIGABYTE
MAX_WORK = 2 * 10**10  # states x sets in a sweep, where each set must be tried
MOST_POLICIES = 40


@dataclass(frozen=True, kw_only=True, eq=False)
class SystemSolution(Solution):
    model: SeenSystem
    values: np.ndarray = field(repr=False)
    codes: np.ndarray = field(repr=False)
    """[step, state]: bit i is set where component i is repaired."""

    @cached_property
    def actions(self) -> np.ndarray:
        return _actions_of(self.model, self.codes[0])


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
    backup = backup_for(model, discount)
    codes: np.ndarray = np.zeros((horizon or 1, model.n_states), _code_type(model))
    if horizon is None:
        result = _InfiniteHorizon(model, backup, request, codes[0]).solve()
    else:
        result = _over_horizon(backup, request, codes)

    notes = result.bounds.notes("the optimum", result.cause)
    return SystemSolution(
        model=model,
        **result.bounds._asdict(),
        method=method,
        notes=notes,
        history=tuple(result.history),
        values=result.values,
        codes=codes,
        policy=partial(act_by_codes, model, codes),
    )


def act_by_codes(
    model: SeenSystem, codes: np.ndarray, observations: ArrayLike, step: int | np.ndarray = 0
) -> np.ndarray:
    if len(codes) == 1:
        step = 0
    return _actions_of(model, codes[step, model.states_of(observations)])


def _actions_of(model: SeenSystem, codes: np.ndarray) -> np.ndarray:
    bits = (codes[..., None] >> np.arange(len(model.units), dtype=codes.dtype)) & 1
    return model.actions_for(bits)


def _code_type(model: SeenSystem) -> type:
    return np.uint16 if len(model.units) <= 16 else np.uint32


def backup_for(model: SeenSystem, discount: float | None) -> Backup:
    _check_size(model)
    backup_class = SureBackup if SureBackup.applies(model) else Backup
    return backup_class(model, condition_axes(model), discount)


def _check_size(model: SeenSystem) -> None:
    repairs_are_sure = SureBackup.applies(model)
    layers = SureBackup.layer_count(model) if repairs_are_sure else 2
    needed = model.n_states * (8 + layers * (8 + np.dtype(_code_type(model)).itemsize))
    if needed > MAX_BYTES:
        gigabytes = about(needed // GIGABYTE + 1)
        cause = f"solving it would need {gigabytes} GB of memory, and the limit is {MAX_BYTES // GIGABYTE} GB"
    elif not repairs_are_sure and model.n_states * model.set_count > MAX_WORK:
        cause = (
            f"each of {model.set_count:,} sets of repairs must be tried in each, and the limit is {MAX_WORK:,} in all"
        )
    else:
        return
    raise TooLargeError(
        f"this system has {about(model.n_states)} states; {cause}. It can still be simulated and trained on"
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

    def __init__(self, model: SeenSystem, backup: Backup, request: Request, codes: np.ndarray) -> None:
        self.model = model
        self.request = request
        self.codes = codes
        self.discount = request.objective.discount
        self.tolerance = request.tolerance if request.tolerance > TOLERANCE else 0.0
        self.operator = SystemOperator(backup)
        self.iteration = ValueIteration(self.operator, request.progress)

    def solve(self) -> _Result:
        iteration = self.iteration
        most_sweeps = self.request.max_iterations
        closed = sweep_until_closed(iteration, most_sweeps or SWEEPS, self.tolerance, patient=bool(most_sweeps))
        if self._greedy_policy_is_free():
            return self._result()
        if not closed and most_sweeps:
            raise out_of_iterations("value iteration", iteration.history, "leave out max_iterations")

        if not (iteration.bounds.exact or iteration.bounds.width <= self.tolerance):
            table = listed_table(self.model, self.discount)
            if table is not None:
                return self._solve_table(table)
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

    def _solve_table(self, table: Table) -> _Result:
        found = policy_iteration(table, self.request.progress)
        entries = self.model.listed_actions().sets[found.actions[:-1]]
        self.codes[:] = entries @ (1 << np.arange(len(self.model.units)))
        return _Result(found.bounds, found.values[:-1], [*self.iteration.history, found.history[-1]], found.cause)

    def take_greedy_policy(self) -> None:
        """Write it into `codes`, and make the bounds those of the present values."""
        self.iteration.record(self.operator.sweep(0.0, self.codes))

    @cached_property
    def _after_wear(self) -> AfterWear:
        return AfterWear(self.model, self.discount)

    def chain(self, codes: np.ndarray) -> PolicyChain:
        return PolicyChain(self.model, self._after_wear, lambda states: _actions_of(self.model, codes[states]))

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
        operator = SystemOperator(backup_for(with_even_odds(self.model), self.discount))
        quick = ValueIteration(operator)
        sweep_until_closed(quick, SWEEPS)
        operator.backup.action_values(operator.values, self.codes)
        return may_be_zero(quick.bounds) and self._settle_if_free()

    def _settle_if_free(self) -> bool:
        chain = self.chain(self.codes)
        if not costs_nothing(chain, self._after_wear.backup, discounted=self.discount is not None):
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
