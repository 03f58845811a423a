"""The cost of any policy, from the expected totals of a renewal cycle."""

from functools import partial

import numpy as np
from scipy import sparse

from maint_envs.core.actor import Actor
from maint_envs.core.request import Objective
from maint_envs.core.score import QUADRATURE_TOLERANCE, GapExplanation, Score, score_by_quadrature, score_from_bounds
from maint_envs.core.solution import Solution
from maint_envs.families.inspection.age_grid import Mixture, evaluate_ages
from maint_envs.families.inspection.model import InspectionModel
from maint_envs.families.inspection.observation_tree import evaluate_tree
from maint_envs.families.inspection.observed import AgeInspection, PhaseInspection, StageInspection
from maint_envs.families.inspection.phase_improvement import cycle_bounds
from maint_envs.families.inspection.totals import COST, RENEWALS, TIME, long_run_rates, totals_to_renewal
from maint_envs.finite.attribution import explain_on_table
from maint_envs.finite.start import Start
from maint_envs.finite.table import Table


def score_phase_seen(model: PhaseInspection, actor: Actor, objective: Objective) -> Score:
    return _by_phase(model, _mixture(model, actor, model.observe()))


def score_age_seen(model: AgeInspection, actor: Actor, objective: Objective) -> Score:
    return score_by_quadrature(evaluate_ages(model, partial(_mixture, model, actor), QUADRATURE_TOLERANCE))


def score_stage_seen(model: StageInspection, actor: Actor, objective: Objective) -> Score:
    if not model.belief:
        return _by_phase(model, _mixture(model, actor, model.observe(np.eye(model.n_phases))))
    return score_by_quadrature(evaluate_tree(model, partial(_mixture, model, actor), QUADRATURE_TOLERANCE))


def _mixture(model: InspectionModel, actor: Actor, observations: np.ndarray) -> Mixture:
    return ((probability, model.intervals_of(actions)) for probability, actions in actor.branches(observations))


def _by_phase(model: InspectionModel, mixture: Mixture) -> Score:
    """The action follows from the phase, so the phases form a finite chain."""
    known_phase = np.eye(model.n_phases)
    totals = np.zeros_like(model.to_failure)
    found = np.zeros_like(known_phase)
    for probability, intervals in mixture:
        weights = np.reshape(probability, (-1, 1))
        branch_totals, branch_found = model.expect(known_phase, intervals)
        totals += weights * branch_totals
        found += weights * branch_found
    rates = long_run_rates(totals_to_renewal(totals, found)[0])
    return score_from_bounds(cycle_bounds(model, rates.cost), "rounding", components=rates.components, **rates.extras)


def explain(model: PhaseInspection, actor: Actor, optimal: Solution) -> GapExplanation | None:
    return None if model.continuous else explain_on_table(model, _phase_table(model), actor, optimal)


def _phase_table(model: PhaseInspection) -> Table:
    totals, found = model.expect(np.eye(model.n_phases), model.menu[:, None])
    found[..., 0] += totals[..., RENEWALS]
    actions, phases = found.shape[:2]
    return Table(
        cost=totals[..., COST],
        afterstate=np.arange(actions * phases).reshape(actions, phases),
        weight=totals[..., TIME],
        rows=sparse.csr_array(found.reshape(-1, phases)),
        effective=np.broadcast_to(np.arange(actions), (phases, actions)),
        start=Start.at(0),
    )
