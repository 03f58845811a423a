"""Where a gap comes from. With g, h and Q those of the optimal policy, any policy has

    cost rate - g = sum over s, a of visit rate(s, a) * (Q(s, a) - h(s)).

Where the optimal cost rate depends on the state, a step into a costlier closed class adds its change of g, once.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from maint_envs.catalog import resolve
from maint_envs.evaluation.actors import Actor
from maint_envs.evaluation.finite import Behaviour
from maint_envs.evaluation.score import relative_gap
from maint_envs.models.base import Model
from maint_envs.models.finite import FiniteModel
from maint_envs.models.inspection import COST, TIME
from maint_envs.models.inspection_views import PhaseInspection
from maint_envs.models.table import Table
from maint_envs.solvers.dispatch import optimum
from maint_envs.solvers.policy_iteration import appraise

LISTED_MISTAKES = 10


@dataclass(frozen=True, eq=False)
class GapExplanation:
    excess: float
    """The policy's cost rate minus the optimum."""
    gap: float
    by_state: np.ndarray = field(repr=False)
    """The part of `excess` that is lost in each state."""
    mistakes: tuple[str, ...]
    """The costliest decisions in words, the worst first."""


def can_explain(model: Model) -> bool:
    return isinstance(model, FiniteModel) or (isinstance(model, PhaseInspection) and not model.continuous)


def explain_gap(env: Any, policy: Any, *, deterministic: bool = True) -> GapExplanation:
    """Split a policy's excess long-run cost over the states of a finite model. The arguments are `evaluate`'s."""
    model = resolve(env)
    actor = Actor(model, policy, env, deterministic)
    if not (isinstance(model, FiniteModel | PhaseInspection) and can_explain(model)):
        raise ValueError(
            f"env must have finitely many states and actions and a long-run cost, unlike this {model.name}"
        )
    if actor.needs_simulation:
        raise ValueError("policy must depend on the observation alone; this one has memory")
    table = model.factors.table() if isinstance(model, FiniteModel) else _phase_table(model)
    best, behaviour = appraise(table, optimum(model).actions), Behaviour(table, actor.ask_states())
    rates = behaviour.visit_rates()
    losses = rates * behaviour.of_pairs(best.residual)
    if best.gain_change.any():
        losses += behaviour.passing_visits() * behaviour.of_pairs(best.gain_change)
    cost = float(rates @ behaviour.of_pairs(table.cost))
    excess, names, mistakes = cost - best.cost, model.action_names, []
    for pair in np.argsort(-losses)[:LISTED_MISTAKES]:
        state = int(behaviour.states[pair])
        taken = table.effective[state % len(table.effective), behaviour.actions[pair]]
        if taken != best.actions[state] and losses[pair] > 1e-12 * abs(cost) and excess > 0:
            mistakes.append(
                f"In {model.describe(state)}, it chooses “{names[taken]}” where “{names[best.actions[state]]}” "
                f"is best: {losses[pair]:.3g} per unit of time, {losses[pair] / excess:.0%} of the gap."
            )
    return GapExplanation(excess, relative_gap(cost, best.cost), behaviour.by_state(losses), tuple(mistakes))


def _phase_table(model: PhaseInspection) -> Table:
    totals, found = model.expect(np.eye(model.n_phases), model.menu[:, None])
    found[..., 0] += np.maximum(1 - found.sum(axis=-1), 0)  # a renewal
    actions, phases = found.shape[:2]
    return Table(
        cost=totals[..., COST],
        after=np.arange(actions * phases).reshape(actions, phases),
        weight=totals[..., TIME],
        rows=sparse.csr_array(found.reshape(-1, phases)),
        effective=np.broadcast_to(np.arange(actions), (phases, actions)),
        start=0,
    )
