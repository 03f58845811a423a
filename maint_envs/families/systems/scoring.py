"""The exact cost of any policy on a system whose conditions are seen, and the values for sharp simulation."""

import math
from itertools import product
from typing import cast

import numpy as np

from maint_envs.core.actor import Actor
from maint_envs.core.errors import NotConvergedError, TooLargeError, about
from maint_envs.core.family import Objective
from maint_envs.core.guide import Expected, Guide, Steps
from maint_envs.core.score import Score, score_from
from maint_envs.core.solution import Solution
from maint_envs.families.systems.belief_points import BracketSolution
from maint_envs.families.systems.chain import AfterWear, PolicyChain, Requests, listed_table, repairs, state_costs
from maint_envs.families.systems.components import LEAVE, REPAIR
from maint_envs.families.systems.exact import MOST_SWEEPS, SWEEPS, backup_for, horizon_bounds
from maint_envs.families.systems.iteration import SLOW, Iterate
from maint_envs.families.systems.model import InspectedSystem, SeenSystem
from maint_envs.families.systems.relaxation import FleetSolution, relaxed, relaxed_guide
from maint_envs.finite.behaviour import Behaviour
from maint_envs.finite.horizon import LONG_HORIZON
from maint_envs.finite.outcome import TOO_STIFF
from maint_envs.finite.scoring import valued

MAX_STATES = 60_000_000
MAX_KEPT_VALUES = 50_000_000


def score(model: SeenSystem, actor: Actor, objective: Objective) -> Score:
    if (states := math.prod((model.sizes + model.spared).tolist())) > MAX_STATES:
        raise TooLargeError(
            f"exact scoring takes {MAX_STATES:,} states after the repairs, not {about(states)}; leave out method"
        )
    wear = AfterWear(model, objective.discount)

    def chain_at(step: int | None) -> PolicyChain:
        return PolicyChain(model, wear, lambda states: actor.ask(model.observe(states), step))

    if objective.horizon is not None:
        values, rounding, chain = np.zeros(model.n_states), 0.0, chain_at(objective.horizon - 1)
        for step in reversed(range(objective.horizon)):
            chain = chain_at(step) if actor.takes_step and step < objective.horizon - 1 else chain
            rounding += 2 * wear.backup.move(values, chain.ahead(values)).rounding
        return score_from(horizon_bounds(wear.backup.at_start(values), rounding), LONG_HORIZON)
    iterate, chain = Iterate(wear.backup, objective.discount), chain_at(None)
    closed = iterate.run(chain.ahead, SWEEPS)
    if not iterate.verdict.exact and (listed := listed_table(model, objective.discount)):
        return score_from(
            valued(Behaviour.of(listed[0], _chances_of_sets(model, actor, listed[1])).from_start())[1], TOO_STIFF
        )
    if not closed:
        iterate.values = chain.solved(iterate.values)
        iterate.run(chain.ahead, MOST_SWEEPS)
    if not iterate.width <= 1e-4 * abs(iterate.verdict.cost):
        raise NotConvergedError(f"{SLOW}; leave out method, to simulate", iterate.verdict.lower, iterate.verdict.upper)
    return score_from(iterate.verdict, "rounding stops the sweeps" if iterate.closed() else SLOW)


def _chances_of_sets(model: SeenSystem, actor: Actor, sets: np.ndarray) -> np.ndarray:
    """[state, set], with a last row for the state that draws the start."""
    answer, twin, seen = actor.ask_states(), model.listed_actions(), model.observe()
    chances = np.zeros((model.n_states + 1, len(sets)))
    chances[-1, 0] = 1
    if model.joint_actions:
        chances[:-1] = actor.chances(answer)
        return chances
    asked = answer[:, 1::2] if answer.dtype.kind == "f" else answer
    for entries in product((LEAVE, REPAIR), repeat=len(model.units)):
        chance = np.where(entries, asked, 1 - asked).prod(axis=1)
        states = np.flatnonzero(chance)
        chances[states, twin.actions_for(model.kept(np.tile(entries, (len(states), 1)), model.worn(seen[states])))] += (
            chance[states]
        )
    return chances


def guide_seen(model: SeenSystem, objective: Objective, best: Solution) -> Guide | None:
    if isinstance(best, FleetSolution):
        return relaxed_guide(model, relaxed(model, best.price).values)
    horizon = objective.horizon
    if math.prod((model.sizes + model.spared).tolist()) * (horizon or 1) > MAX_KEPT_VALUES:
        return None
    wear, values = AfterWear(model, objective.discount), best.values[None]
    if horizon is not None:
        backup, values = backup_for(model, objective.discount), np.zeros((horizon + 1, model.n_states))
        for step in reversed(range(horizon)):
            values[step] = values[step + 1]
            backup.move(values[step], backup.ahead(values[step]))
    worn, costs = np.array([wear(each) for each in values]), state_costs(wear.backup)
    error = 1e-13 * float(np.abs(values).max())

    def expect(steps: Steps) -> Expected:
        conditions = steps.states[:, 1 : 1 + len(model.units)].astype(np.intp)
        (leads_to, paid), states = (
            repairs(model, Requests(conditions, model.taken(steps))),
            conditions @ wear.backup.strides,
        )
        now = steps.numbers * bool(horizon)
        then = np.repeat(now + bool(horizon), np.diff(leads_to.indptr))
        ahead = np.add.reduceat(leads_to.data * worn[then, leads_to.indices], leads_to.indptr[:-1])
        return Expected(costs[states] + paid + ahead - values[now, states], 1.0, error)

    return Guide(expect, wear.backup.at_start(values[0]))


def guide_hidden(model: InspectedSystem, objective: Objective, best: Solution) -> Guide:
    return cast(BracketSolution, best).policy.guide(model)
