"""Inspection of a system with phase-type wear. What an inspection shows decides how it is solved."""

from maint_envs.core.family import Family
from maint_envs.families.inspection import guides, instances, rules, scoring, solver, views
from maint_envs.families.inspection.observed import AgeInspection, PhaseInspection, StageInspection

PHASE_SEEN = Family(
    PhaseInspection, solver.solve_phase_seen, scoring.score_phase_seen, rules.simple_rules, views.PhaseViews,
    explain=scoring.explain, guide=guides.by_phase, draw=instances.draw,
)  # fmt: skip
AGE_SEEN = Family(
    AgeInspection,
    solver.solve_age_seen,
    scoring.score_age_seen,
    rules.simple_rules,
    views.AgeViews,
    guide=guides.by_age,
    draw=instances.draw,
)
STAGE_SEEN = Family(
    StageInspection, solver.solve_stage_seen, scoring.score_stage_seen, rules.simple_rules, views.StageViews,
    guide=guides.by_belief, draw=instances.draw,
)  # fmt: skip
