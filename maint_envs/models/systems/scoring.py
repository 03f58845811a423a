"""The exact cost of a policy on a system whose conditions are seen."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy import sparse

from maint_envs.core.policies import Actor
from maint_envs.core.score import MarkovChain, Score, score_from_bounds
from maint_envs.core.solution import Objective
from maint_envs.errors import NotConvergedError, TooLargeError, about
from maint_envs.mdp.horizon import LONG_HORIZON
from maint_envs.mdp.iteration import ValueIteration, backward_induction
from maint_envs.mdp.table_policy import TablePolicy
from maint_envs.mdp.verification import TOO_STIFF, evaluate_from_start
from maint_envs.models.systems.bellman import (
    MOST_SWEEPS,
    NOTHING,
    ROUNDING,
    SLOW,
    SWEEPS,
    ActionValuesOf,
    SystemOperator,
    has_closed,
    is_within,
    may_be_zero,
    sweep_until_closed,
)
from maint_envs.models.systems.by_count import ByCount
from maint_envs.models.systems.by_unit import ByUnit
from maint_envs.models.systems.chain import PolicyChain, costs_nothing
from maint_envs.models.systems.components import REPAIR
from maint_envs.models.systems.exact import horizon_bounds, space_for
from maint_envs.models.systems.model import SeenSystem
from maint_envs.models.systems.rules import goes_by_counts
from maint_envs.models.systems.state_space import Repairs, StateSpace
from maint_envs.models.systems.tables import table_of_chain

MAX_AFTERSTATES = 60_000_000
MAX_ASKED_UNITS = 10**9  # sets of counts times units
MAX_LISTED_TRANSITIONS = 20_000_000


def score(model: SeenSystem, actor: Actor, objective: Objective) -> Score | None:
    """Return None for a policy that may tell like units apart, where only their counts are few enough."""
    space = space_for(model, objective.discount)
    if isinstance(space, ByCount) and goes_by_counts(model, actor.policy):
        space.check_size()
        if space.n_states * len(model.units) > MAX_ASKED_UNITS:
            raise TooLargeError(f"exact scoring takes {MAX_ASKED_UNITS:,} sets of counts times components")
    else:
        was_by_count = isinstance(space, ByCount)
        space = ByUnit(model, objective.discount)
        if space.n_afterstates > MAX_AFTERSTATES:
            if was_by_count:
                return None
            raise TooLargeError(
                f"exact scoring takes {MAX_AFTERSTATES:,} states after the repairs, not {about(space.n_afterstates)}"
            )
    chain_at = partial(_chain_of, space, actor)
    if objective.horizon is None:
        return _for_ever(chain_at(None))
    return _over_horizon(space, chain_at, actor.takes_step, objective.horizon)


def markov_chain(model: SeenSystem, actor: Actor) -> MarkovChain:
    if math.prod(int(np.count_nonzero(unit.worn(model.spared))) for unit in model.units) > MAX_LISTED_TRANSITIONS:
        raise TooLargeError(f"a chain may have {MAX_LISTED_TRANSITIONS:,} transitions")
    space = ByUnit(model, None)
    wear = space.wear_matrix()
    chain = _chain_of(space, actor, None)
    repairs = chain.to_afterstates()
    if np.diff(wear.indptr)[repairs.indices].sum(dtype=np.int64) > MAX_LISTED_TRANSITIONS:
        raise TooLargeError(f"a chain may have {MAX_LISTED_TRANSITIONS:,} transitions")
    return MarkovChain(repairs @ wear, chain.step_costs(), np.ones(model.n_states), space.start(), model.describe)


def _chain_of(space: StateSpace, actor: Actor, step: int | None) -> PolicyChain:
    model = space.model

    def answer_for(states: np.ndarray) -> np.ndarray:
        """Return it in its smallest form."""
        answer = actor.ask(space.observe(states), step)
        if model.joint_actions:
            return answer
        if answer.dtype.kind == "f":
            return answer[:, REPAIR :: model.choices].copy()
        return answer.astype(np.int8)

    def list_repairs(states: np.ndarray, answer: np.ndarray) -> Repairs:
        draws_a_set = model.joint_actions and answer.ndim == 2
        if not draws_a_set:
            return space.repairs(states, space.plans(space.conditions(states), model.entries(answer)))
        row, action = np.nonzero(answer)
        mixing = sparse.csr_array((answer[row, action], (row, np.arange(len(row)))))
        leads_to, prices = list_repairs(states[row], action)
        return Repairs(mixing @ leads_to, mixing @ prices)

    return PolicyChain(space, answer_for, list_repairs)


def _over_horizon(space: StateSpace, chain_at: Callable[[int], PolicyChain], takes_step: bool, horizon: int) -> Score:
    @lru_cache(1)
    def policy_at(step: int) -> ActionValuesOf:
        return chain_at(step).action_values

    operator = SystemOperator(space.backup, lambda step: policy_at(step if takes_step else 0))
    rounding = 2 * backward_induction(operator, horizon)
    return score_from_bounds(horizon_bounds(space.backup.at_start(operator.values), rounding), LONG_HORIZON)


def _for_ever(chain: PolicyChain) -> Score:
    """Score by sweeps. Where those are too slow, use the finite solver or else Krylov iteration."""
    space = chain.space
    operator = space.operator_class(space.backup, lambda step: chain.action_values)
    iteration = ValueIteration(operator)
    closed = sweep_until_closed(iteration, SWEEPS)
    if may_be_zero(iteration.bounds) and costs_nothing(chain):
        iteration.record(NOTHING)

    if not iteration.bounds.exact and space.fits_a_table:
        _, bounds = evaluate_from_start(TablePolicy.of(table_of_chain(chain), 0))
        return score_from_bounds(bounds, TOO_STIFF)
    if not (closed or iteration.bounds.exact):
        operator.start_from(chain.solved(operator.values))
        sweep_until_closed(iteration, MOST_SWEEPS)

    if has_closed(iteration):
        return score_from_bounds(iteration.bounds, ROUNDING)
    if is_within(iteration.bounds, 1e-4, space.model):
        return score_from_bounds(iteration.bounds, SLOW)
    raise NotConvergedError(SLOW, iteration.bounds.lower, iteration.bounds.upper)
