"""The exact cost of any policy on a system whose conditions are seen."""

import math
from functools import lru_cache

import numpy as np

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
from maint_envs.models.systems.chain import AfterWear, PolicyChain, afterstate_count, costs_nothing
from maint_envs.models.systems.exact import horizon_bounds, joint_matrix, listed_policy, listed_table
from maint_envs.models.systems.model import SeenSystem

MAX_AFTERSTATES = 60_000_000
MAX_LISTED_TRANSITIONS = 20_000_000


def score(model: SeenSystem, actor: Actor, objective: Objective) -> Score:
    afterstates = afterstate_count(model)
    if afterstates > MAX_AFTERSTATES:
        raise TooLargeError(
            f"exact scoring takes {MAX_AFTERSTATES:,} states after the repairs, not {about(afterstates)}"
        )
    wear = AfterWear(model, objective.discount)
    if objective.horizon is None:
        return _for_ever(model, actor, wear, objective.discount)
    return _over_horizon(model, actor, wear, objective.horizon)


def markov_chain(model: SeenSystem, actor: Actor) -> MarkovChain:
    wear_by_unit = [unit.worn(model.spared) for unit in model.units]
    if math.prod(int(np.count_nonzero(wear)) for wear in wear_by_unit) > MAX_LISTED_TRANSITIONS:
        raise TooLargeError(f"a chain may have {MAX_LISTED_TRANSITIONS:,} transitions")
    wear = joint_matrix(wear_by_unit)
    chain = _chain_at(model, actor, AfterWear(model, None), None)
    repairs = chain.to_afterstates()
    if np.diff(wear.indptr)[repairs.indices].sum(dtype=np.int64) > MAX_LISTED_TRANSITIONS:
        raise TooLargeError(f"a chain may have {MAX_LISTED_TRANSITIONS:,} transitions")
    start = joint_matrix([unit.first[None] for unit in model.units]).toarray()[0]
    return MarkovChain(repairs @ wear, chain.step_costs(), np.ones(model.n_states), start, model.describe)


def _chain_at(model: SeenSystem, actor: Actor, wear: AfterWear, step: int | None) -> PolicyChain:
    return PolicyChain(model, wear, lambda states: actor.ask(model.observe(states), step))


def _over_horizon(model: SeenSystem, actor: Actor, wear: AfterWear, horizon: int) -> Score:
    @lru_cache(1)
    def policy_at(step: int) -> ActionValuesOf:
        return _chain_at(model, actor, wear, step).action_values

    operator = SystemOperator(wear.backup, lambda step: policy_at(step if actor.takes_step else 0))
    rounding = 2 * backward_induction(operator, horizon)
    return score_from_bounds(horizon_bounds(wear.backup.at_start(operator.values), rounding), LONG_HORIZON)


def _for_ever(model: SeenSystem, actor: Actor, wear: AfterWear, discount: float | None) -> Score:
    """Score by sweeps. Where those are too slow, use the finite solver or else Krylov iteration."""
    chain = _chain_at(model, actor, wear, None)
    operator = SystemOperator(wear.backup, lambda step: chain.action_values)
    iteration = ValueIteration(operator)
    closed = sweep_until_closed(iteration, SWEEPS)
    if may_be_zero(iteration.bounds) and costs_nothing(chain, wear.backup, discounted=discount is not None):
        iteration.record(NOTHING)

    table = None if iteration.bounds.exact else listed_table(model, discount)
    if table is not None:
        _, bounds = evaluate_from_start(TablePolicy.of(table, listed_policy(model, actor)))
        return score_from_bounds(bounds, TOO_STIFF)
    if not (closed or iteration.bounds.exact):
        operator.start_from(chain.solved(operator.values))
        sweep_until_closed(iteration, MOST_SWEEPS)

    if has_closed(iteration):
        return score_from_bounds(iteration.bounds, ROUNDING)
    if is_within(iteration.bounds, 1e-4, model):
        return score_from_bounds(iteration.bounds, SLOW)
    raise NotConvergedError(SLOW, iteration.bounds.lower, iteration.bounds.upper)
