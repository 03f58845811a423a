"""Where a gap comes from. With g, h and Q those of the optimal policy, any policy has

    cost rate - g = sum over s, a of visit rate(s, a) * (Q(s, a) - h(s)).

Where the optimal cost rate depends on the state, a step into a costlier closed class adds its change of g, once.
"""

import numpy as np

from maint_envs.core.actor import Actor
from maint_envs.core.model import GridModel
from maint_envs.core.score import GapExplanation, relative_gap
from maint_envs.core.solution import Solution
from maint_envs.finite.behaviour import Behaviour
from maint_envs.finite.improvement import Appraisal
from maint_envs.finite.model import FiniteModel
from maint_envs.finite.scoring import valued
from maint_envs.finite.table import Table

LISTED_MISTAKES = 10


def explain_on_table(model: GridModel, table: Table, actor: Actor, optimal: Solution) -> GapExplanation:
    best = Appraisal(valued(Behaviour.of(table, optimal.actions))[0])
    behaviour = Behaviour.of(table, actor.ask_states()).from_start()
    valuation, found = valued(behaviour)
    losses = valuation.usage() * behaviour.of_pairs(best.residual)
    if best.gain_change.any():
        losses += valuation.passing_visits() * behaviour.of_pairs(best.gain_change)
    cost, least, actions = found.cost, best.verdict.cost, np.asarray(behaviour.actions)
    excess, names, mistakes = cost - least, model.action_names, []
    for pair in np.argsort(-losses)[:LISTED_MISTAKES]:
        state = int(behaviour.states[pair])
        taken = table.effective[state % len(table.effective), actions[pair]]
        if taken != best.actions[state] and losses[pair] > 1e-12 * abs(cost) and excess > 0:
            mistakes.append(
                f"In {model.describe(state)}, it chooses “{names[taken]}” where “{names[best.actions[state]]}” "
                f"is best: {losses[pair]:.3g} per unit of time, {losses[pair] / excess:.0%} of the gap."
            )
    by_state = behaviour.everywhere(behaviour.total(losses))
    return GapExplanation(excess, relative_gap(cost, least), by_state, tuple(mistakes))


def explain(model: FiniteModel, actor: Actor, optimal: Solution) -> GapExplanation:
    return explain_on_table(model, model.factors.table(), actor, optimal)
