"""The cost of any policy, from the expected totals of a renewal cycle."""

from functools import partial

import numpy as np
from scipy import sparse

from maint_envs.core.actor import Actor
from maint_envs.core.family import Objective
from maint_envs.core.score import QUADRATURE_TOLERANCE, GapExplanation, Score, score_from, score_of
from maint_envs.core.solution import Solution
from maint_envs.families.inspection.age_grid import Mixture, evaluate_ages
from maint_envs.families.inspection.model import COST, RENEWALS, TIME, InspectionModel
from maint_envs.families.inspection.observation_tree import evaluate_tree
from maint_envs.families.inspection.observed import AgeInspection, PhaseInspection, StageInspection
from maint_envs.families.inspection.phase_improvement import cycle_verdict, measured, totals_to_renewal
from maint_envs.finite.attribution import explain_on_table
from maint_envs.finite.table import Table


def score_phase_seen(model: PhaseInspection, actor: Actor, objective: Objective) -> Score:
    return _by_phase(model, _mixture(model, actor, model.observe()))


def score_age_seen(model: AgeInspection, actor: Actor, objective: Objective) -> Score:
    return score_of(evaluate_ages(model, partial(_mixture, model, actor), QUADRATURE_TOLERANCE))


def score_stage_seen(model: StageInspection, actor: Actor, objective: Objective) -> Score:
    if not model.belief:
        return _by_phase(model, _mixture(model, actor, model.observe(np.eye(model.n_phases))))
    return score_of(evaluate_tree(model, partial(_mixture, model, actor), QUADRATURE_TOLERANCE))


def _mixture(model: InspectionModel, actor: Actor, observations: np.ndarray) -> Mixture:
    return ((chance, model.intervals_of(action)) for chance, action in actor.branches(observations))


def _by_phase(model: InspectionModel, mixture: Mixture) -> Score:
    """The action follows from the phase, so the phases form a finite chain."""
    phases = np.eye(model.n_phases)
    totals, found = np.zeros_like(model.to_failure), np.zeros_like(phases)
    for chance, intervals in mixture:
        step = model.expect(phases, intervals)
        totals += np.reshape(chance, (-1, 1)) * step[0]
        found += np.reshape(chance, (-1, 1)) * step[1]
    rates = measured(totals_to_renewal(totals, found)[0])
    return score_from(cycle_verdict(model, rates.cost), "rounding", components=rates.components, **rates.extras)


def explain(model: PhaseInspection, actor: Actor, optimal: Solution) -> GapExplanation | None:
    return None if model.continuous else explain_on_table(model, _phase_table(model), actor, optimal)


def _phase_table(model: PhaseInspection) -> Table:
    totals, found = model.expect(np.eye(model.n_phases), model.menu[:, None])
    found[..., 0] += totals[..., RENEWALS]
    actions, phases = found.shape[:2]
    return Table(
        cost=totals[..., COST],
        after=np.arange(actions * phases).reshape(actions, phases),
        weight=totals[..., TIME],
        rows=sparse.csr_array(found.reshape(-1, phases)),
        effective=np.broadcast_to(np.arange(actions), (phases, actions)),
        start=0,
    )
