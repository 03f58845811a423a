"""The exact cost of a policy on a finite model.

Each objective is a sum over state-action pairs of the pair's cost times its *usage*: visits per unit of time for the
long-run cost, and expected discounted visits otherwise. That gives the parts of the cost. The cost itself, with its
bounds, comes from the policy's values.
"""

import math

import numpy as np

from maint_envs.core.actor import Actor
from maint_envs.core.errors import TooLargeError
from maint_envs.core.family import Objective
from maint_envs.core.guide import Expected, Guide, Steps
from maint_envs.core.score import Score, score_from
from maint_envs.core.solution import Solution
from maint_envs.core.verdict import Verdict
from maint_envs.finite.behaviour import Behaviour
from maint_envs.finite.horizon import LONG_HORIZON, horizon_usage, horizon_verdict
from maint_envs.finite.model import FiniteModel
from maint_envs.finite.outcome import TOO_STIFF
from maint_envs.finite.policy_iteration import valuations
from maint_envs.finite.table import Table
from maint_envs.finite.valuation import Valuation
from maint_envs.finite.verification import verify_policy

MAX_KEPT_VALUES = 20_000_000


def score(model: FiniteModel, actor: Actor, objective: Objective) -> Score:
    table = model.factors.table(objective.discount)
    if objective.horizon is not None:
        return _over_horizon(model, table, actor, objective.horizon)
    behaviour = Behaviour.of(table, actor.ask_states()).from_start()
    valuation, found = valued(behaviour)
    usage = valuation.usage()
    while not (
        agrees := abs(usage @ behaviour.costs - found.cost) <= 1e-8 * valuation.costs_met + found.upper - found.lower
    ):
        if not behaviour.chain.try_harder():
            break
        usage = valuation.usage()
    if not (agrees and found.exact):
        return score_from(found, TOO_STIFF)
    components, counts = _totals(model, behaviour.states, np.asarray(behaviour.actions), usage)
    if table.discounted:
        return score_from(found, TOO_STIFF, components=components)
    visits, time_shares = (behaviour.everywhere(behaviour.total(each)) for each in (usage, usage * behaviour.weights))
    if visits[table.start] > 0:
        counts |= {"cycle_time": 1 / float(visits[table.start]), "cycle_cost": found.cost / float(visits[table.start])}
    return score_from(
        found, TOO_STIFF, components=components, stationary_distribution=time_shares, visit_rates=visits, **counts
    )


def valued(behaviour: Behaviour) -> tuple[Valuation, Verdict]:
    """With as many digits as it takes for the bounds to close, or else with the narrowest."""
    found = []
    for value in valuations():
        try:
            valuation = value(behaviour)
            found.append((valuation, verify_policy(valuation)))
        except TooLargeError:
            if not found:
                raise
            break
        if found[-1][1].exact:
            return found[-1]
    return min(found, key=lambda each: each[1].upper - each[1].lower)


def _over_horizon(model: FiniteModel, table: Table, actor: Actor, horizon: int) -> Score:
    usage = horizon_usage(
        table, horizon, lambda step: actor.ask_states(step) if step == 0 or actor.takes_step else None
    )
    actions, states = np.nonzero(usage)
    amounts = usage[actions, states] * table.cost[actions, states]
    found = horizon_verdict(table, horizon, math.fsum(amounts), float(np.abs(amounts).sum()))
    return score_from(found, LONG_HORIZON, components=_totals(model, states, actions, usage[actions, states])[0])


def _totals(model: FiniteModel, states: np.ndarray, actions: np.ndarray, usage: np.ndarray) -> list[dict[str, float]]:
    """The costs by kind, and the other measures."""
    used = np.flatnonzero(usage)
    measures = model.factors.measures(model.coordinates(states[used]), actions[used])
    return [{name: float(usage[used] @ amounts) for name, amounts in group.items()} for group in measures]


def guide(model: FiniteModel, objective: Objective, best: Solution) -> Guide | None:
    table, horizon = model.factors.table(objective.discount), objective.horizon
    if horizon is None:
        values = best.values[None]
    elif horizon * (table.n_states + table.blocks * table.rows.shape[0]) > MAX_KEPT_VALUES:
        return None
    else:
        values = np.zeros((horizon + 1, table.n_states))
        for step in reversed(range(horizon)):
            values[step] = table.q_values(values[step + 1]).min(axis=0)
    if not np.isfinite(values).all():
        return None
    ahead, size = (np.array([table.ahead(each) for each in rows]) for rows in (values, np.abs(values)))
    onward = np.broadcast_to(table.onward if table.discounted else 1.0, table.cost.shape)

    def expect(steps: Steps) -> Expected:
        states = np.ravel_multi_index(steps.states[:, : len(model.shape)].astype(int).T, model.shape, order="F")
        pair, (now, then) = (
            (steps.commands.astype(int), states),
            (steps.numbers, steps.numbers + 1) if horizon else (0, 0),
        )
        cost = table.cost[pair] + onward[pair] * ahead[then, table.after[pair]] - values[now, states]
        error = table.rounding * (size[then, table.after[pair]] + np.abs(values[now, states]))
        return Expected(cost, table.weights[pair], error)

    return Guide(expect, float(values[0, table.start]))
