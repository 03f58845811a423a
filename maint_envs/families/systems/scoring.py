"""The exact cost of any policy on a system whose conditions are seen."""

import math

import numpy as np

from maint_envs.core.actor import Actor
from maint_envs.core.chain import MarkovChain
from maint_envs.core.request import Objective
from maint_envs.core.score import Score, score_from_bounds
from maint_envs.errors import NotConvergedError, TooLargeError, about
from maint_envs.families.systems.afterstates import AfterWear, afterstate_count
from maint_envs.families.systems.chain import PolicyChain
from maint_envs.families.systems.exact import MOST_SWEEPS, SWEEPS, horizon_bounds
from maint_envs.families.systems.free_policies import costs_nothing
from maint_envs.families.systems.iteration import ROUNDING, SLOW, SystemIteration
from maint_envs.families.systems.listing import joint_matrix, listed_policy, listed_table
from maint_envs.families.systems.model import SeenSystem
from maint_envs.finite.horizon import LONG_HORIZON
from maint_envs.finite.policy_evaluation import evaluate_from_start
from maint_envs.finite.result import TOO_STIFF
from maint_envs.finite.table_policy import TablePolicy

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
    values = np.zeros(model.n_states)
    rounding = 0.0
    chain = None
    for step in reversed(range(horizon)):
        if chain is None or actor.takes_step:
            chain = _chain_at(model, actor, wear, step)
        rounding += 2 * wear.backup.move(values, chain.action_values(values)).rounding
    return score_from_bounds(horizon_bounds(wear.backup.at_start(values), rounding), LONG_HORIZON)


def _for_ever(model: SeenSystem, actor: Actor, wear: AfterWear, discount: float | None) -> Score:
    """By sweeps; where those are too slow, by the finite solver or else by Krylov iteration."""
    chain = _chain_at(model, actor, wear, None)
    iteration = SystemIteration(wear.backup, discount)
    closed = iteration.run(chain.action_values, SWEEPS)
    if iteration.may_be_zero and costs_nothing(chain, wear.backup, discounted=discount is not None):
        iteration.settle_at_zero()

    table = None if iteration.bounds.exact else listed_table(model, discount)
    if table is not None:
        _, bounds = evaluate_from_start(TablePolicy.of(table, listed_policy(model, actor)))
        return score_from_bounds(bounds, TOO_STIFF)
    if not (closed or iteration.bounds.exact):
        iteration.start_from(chain.solved(iteration.values))
        iteration.run(chain.action_values, MOST_SWEEPS)

    if iteration.closed():
        return score_from_bounds(iteration.bounds, ROUNDING)
    if iteration.is_within(1e-4):
        return score_from_bounds(iteration.bounds, SLOW)
    raise NotConvergedError(SLOW, iteration.bounds.lower, iteration.bounds.upper)
