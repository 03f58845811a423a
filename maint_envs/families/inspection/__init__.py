"""Inspection of a system with phase-type wear. What an inspection shows decides how it is solved."""

from maint_envs.core.family import Family
from maint_envs.families.inspection import control_variates, extremes, instances, rules, scoring, solver, views
from maint_envs.families.inspection.observed import AgeInspection, PhaseInspection, StageInspection

PHASE_SEEN = Family(
    PhaseInspection,
    solver.solve_phase_seen,
    scoring.score_phase_seen,
    rules.simple_rules,
    views.PhaseViews,
    explain=scoring.explain,
    control_variate=control_variates.by_phase,
    draw=instances.draw,
    extremes=extremes.extremes,
)
AGE_SEEN = Family(
    AgeInspection,
    solver.solve_age_seen,
    scoring.score_age_seen,
    rules.simple_rules,
    views.AgeViews,
    control_variate=control_variates.by_age,
    draw=instances.draw,
    extremes=extremes.extremes,
)
STAGE_SEEN = Family(
    StageInspection,
    solver.solve_stage_seen,
    scoring.score_stage_seen,
    rules.simple_rules,
    views.StageViews,
    control_variate=control_variates.by_belief,
    draw=instances.draw,
    extremes=extremes.extremes,
)
