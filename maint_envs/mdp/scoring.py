"""The exact cost of a policy on a finite model, and where its gap comes from.

Each objective is a sum over state-action pairs of the pair's cost times its *usage*: visits per unit of time for the
long-run cost, and expected discounted visits otherwise. That gives the parts of the cost. The cost itself, with its
bounds, comes from the policy's values.
"""

import math
from contextlib import suppress

import numpy as np

from maint_envs.core.bounds import VerifiedBounds
from maint_envs.core.model import Grid
from maint_envs.core.policies import Actor
from maint_envs.core.score import GapExplanation, Score, relative_gap, score_from_bounds
from maint_envs.core.solution import Objective, Solution
from maint_envs.errors import NotConvergedError
from maint_envs.mdp.horizon import LONG_HORIZON, bounds_of_policy, horizon_usage
from maint_envs.mdp.policy_iteration import ActionComparison
from maint_envs.mdp.solver import refuse_if_underflow_matters, underflow_error
from maint_envs.mdp.table import Table, Tabulated
from maint_envs.mdp.table_policy import TablePolicy
from maint_envs.mdp.valuation import Valuation
from maint_envs.mdp.verification import TOO_STIFF, evaluate_from_start, evaluate_policy

Totals = dict[str, float]


def score(model: Tabulated, actor: Actor, objective: Objective) -> Score:
    table = model.as_table(objective.discount)
    if objective.horizon is not None:
        return _over_horizon(model, table, actor, objective, objective.horizon)

    valuation, on_table = evaluate_from_start(TablePolicy.of(table, actor.ask_states()))
    if table.floor and not table.discounted:
        _refuse_if_underflow_matters(table, valuation)
    values = None if valuation is None else valuation.values
    bounds, cause = model.with_integration_error(on_table, TOO_STIFF, table, objective, values)
    if valuation is None or not on_table.exact:
        return score_from_bounds(bounds, cause)
    usage = _checked_usage(valuation, on_table)
    if usage is None:
        return score_from_bounds(bounds, cause)

    policy = valuation.policy
    components, measures = _totals(model, policy.states, np.asarray(policy.actions), usage)
    if table.discounted:
        return score_from_bounds(bounds, cause, components=components)

    visit_rates = policy.in_all_states(policy.sum_by_state(usage))
    time_shares = policy.in_all_states(policy.sum_by_state(usage * policy.weights))
    cycle_rate = float(visit_rates[table.start.likeliest])
    if cycle_rate > 0 and not table.start.is_random:
        measures["cycle_time"] = 1 / cycle_rate
        measures["cycle_cost"] = bounds.cost / cycle_rate
    return score_from_bounds(
        bounds, cause, components=components, stationary_distribution=time_shares, visit_rates=visit_rates, **measures
    )


def _refuse_if_underflow_matters(table: Table, valuation: Valuation | None) -> None:
    if valuation is None:
        raise underflow_error(table)
    policy = valuation.policy
    refuse_if_underflow_matters(table, policy.afterstates, policy.states, valuation.gain, valuation.values)


def _checked_usage(valuation: Valuation, bounds: VerifiedBounds) -> np.ndarray | None:
    """Return the usage by pair, if it can be found so that it gives the verified cost."""
    with suppress(NotConvergedError):
        while True:
            usage = valuation.usage()
            difference = abs(usage @ valuation.policy.costs - bounds.cost)
            if difference <= 1e-8 * valuation.absolute_cost + bounds.width:
                return usage
            if not valuation.policy.chain.try_harder():
                break
    return None


def _over_horizon(model: Tabulated, table: Table, actor: Actor, objective: Objective, horizon: int) -> Score:
    def answer_at(step: int) -> np.ndarray | None:
        return actor.ask_states(step) if step == 0 or actor.takes_step else None

    usage = horizon_usage(table, horizon, answer_at)
    actions, states = np.nonzero(usage)
    costs = usage[actions, states] * table.cost[actions, states]
    bounds = bounds_of_policy(table, horizon, math.fsum(costs), float(np.abs(costs).sum()))
    bounds, cause = model.with_integration_error(bounds, LONG_HORIZON, table, objective)
    components, _ = _totals(model, states, actions, usage[actions, states])
    return score_from_bounds(bounds, cause, components=components)


def _totals(model: Tabulated, states: np.ndarray, actions: np.ndarray, usage: np.ndarray) -> tuple[Totals, Totals]:
    """Return the costs by kind, and the other measures."""
    used = np.flatnonzero(usage)
    by_pair = model.measures_of_pairs(states[used], actions[used])
    costs = {kind: float(usage[used] @ amounts) for kind, amounts in by_pair.costs.items()}
    counts = {name: float(usage[used] @ amounts) for name, amounts in by_pair.counts.items()}
    return costs, counts


# Where a gap comes from. With g, h and Q those of the optimal policy, any policy has
#
#     cost rate - g = sum over s, a of visit rate(s, a) * (Q(s, a) - h(s)).
#
# Where the optimal cost rate depends on the state, a step into a costlier closed class adds its change of g, once.


LISTED_MISTAKES = 10


def explain(model: Tabulated, actor: Actor, optimal: Solution) -> GapExplanation:
    return explain_on_table(model.grid, model.as_table(), actor, optimal)


def explain_on_table(grid: Grid, table: Table, actor: Actor, optimal: Solution) -> GapExplanation:
    best = ActionComparison(evaluate_policy(TablePolicy.of(table, optimal.actions)).valuation)
    policy = TablePolicy.of(table, actor.ask_states())
    valuation: Valuation | None
    if best.gain_change.any():  # the transient states then have a share in the gap
        valuation, bounds = evaluate_policy(policy.from_start())
    else:
        valuation, bounds = evaluate_from_start(policy)
    if valuation is None:
        raise NotConvergedError("the policy leaves its transient states too rarely to tell in which class it ends")

    policy = valuation.policy
    losses = valuation.usage() * policy.on_pairs(best.residual)
    if best.gain_change.any():
        losses += valuation.transient_visits() * policy.on_pairs(best.gain_change)
    excess = bounds.cost - best.bounds.cost

    names = actor.model.action_names
    mistakes = []
    for pair in np.argsort(-losses)[:LISTED_MISTAKES]:
        state = int(policy.states[pair])
        taken = table.effective[state % table.block_size, np.asarray(policy.actions)[pair]]
        better = best.actions[state]
        if taken != better and losses[pair] > 1e-12 * abs(bounds.cost) and excess > 0:
            mistakes.append(
                f"In {grid.describe(state)}, it chooses “{names[taken]}” where “{names[better]}” "
                f"is best: {losses[pair]:.3g} per unit of time, {losses[pair] / excess:.0%} of the gap."
            )
    by_state = policy.in_all_states(policy.sum_by_state(losses))
    return GapExplanation(excess, relative_gap(bounds.cost, best.bounds.cost), by_state, tuple(mistakes))
