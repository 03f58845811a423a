"""Systems of several components: k out of n with conditions seen or hidden, and fleets that share crews."""

from maint_envs.core.family import Family
from maint_envs.families.systems import belief_points, exact, instances, rules, scoring, solver, views
from maint_envs.families.systems.model import ComponentSystem, Fleet, InspectedSystem

SEEN = Family(
    ComponentSystem, exact.solve_exactly, scoring.score, rules.system_rules, views.SeenViews,
    guide=scoring.guide_seen, check_objective=solver.check_objective, draw=instances.draw_seen,
)  # fmt: skip
FLEET = Family(
    Fleet, solver.solve_fleet, scoring.score, rules.fleet_rules, views.SeenViews,
    guide=scoring.guide_seen, check_objective=solver.check_objective, draw=instances.draw_fleet,
)  # fmt: skip
HIDDEN = Family(
    InspectedSystem, belief_points.solve_hidden, None, rules.inspection_rules, views.HiddenViews,
    guide=scoring.guide_hidden, check_objective=solver.check_objective, draw=instances.draw_hidden,
)  # fmt: skip
