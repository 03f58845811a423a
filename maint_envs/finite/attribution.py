"""Where a gap comes from. With g, h and Q those of the optimal policy, any policy has

    cost rate - g = sum over s, a of visit rate(s, a) * (Q(s, a) - h(s)).

Where the optimal cost rate depends on the state, a step into a costlier closed class adds its change of g, once.
"""

import numpy as np

from maint_envs.core.actor import Actor
from maint_envs.core.model import Grid
from maint_envs.core.score import GapExplanation, relative_gap
from maint_envs.core.solution import Solution
from maint_envs.errors import NotConvergedError
from maint_envs.finite.improvement import ActionComparison
from maint_envs.finite.policy_evaluation import evaluate_from_start, evaluate_policy
from maint_envs.finite.table import Table
from maint_envs.finite.table_policy import TablePolicy
from maint_envs.finite.tabulated import Tabulated
from maint_envs.finite.valuation import Valuation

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
