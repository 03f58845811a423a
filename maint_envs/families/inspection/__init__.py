"""Inspection of a system with phase-type wear. What an inspection shows decides how it is solved."""

from maint_envs.core.family import Family
from maint_envs.families.inspection import control_variates, extremes, instances, rules, scoring, solver, views
from maint_envs.families.inspection.observed import AgeInspection, PhaseInspection, StageInspection

PHASE_SEEN = Family(
    PhaseInspection,
    solve=solver.solve_phase_seen,
    score=scoring.score_phase_seen,
    rules=rules.simple_rules,
    views=views.PhaseViews,
    explain=scoring.explain,
    control_variate=control_variates.by_phase,
    draw=instances.draw,
    extremes=extremes.extremes,
)
AGE_SEEN = Family(
    AgeInspection,
    solve=solver.solve_age_seen,
    score=scoring.score_age_seen,
    rules=rules.simple_rules,
    views=views.AgeViews,
    control_variate=control_variates.by_age,
    draw=instances.draw,
    extremes=extremes.extremes,
)
STAGE_SEEN = Family(
    StageInspection,
    solve=solver.solve_stage_seen,
    score=scoring.score_stage_seen,
    rules=rules.simple_rules,
    views=views.StageViews,
    control_variate=control_variates.by_belief,
    draw=instances.draw,
    extremes=extremes.extremes,
)
