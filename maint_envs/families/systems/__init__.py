"""Systems of several components: k out of n with conditions seen or hidden, and fleets that share crews."""

from pathlib import Path

from maint_envs.core.family import Family
from maint_envs.core.types import Parameters
from maint_envs.families.systems import belief_points, exact, rules, scoring, solver, views
from maint_envs.families.systems.model import ComponentSystem, Fleet, InspectedSystem

_SHARED: Parameters = {"check_objective": solver.check_objective, "settings": Path(__file__).with_name("settings.toml")}
SEEN = Family(
    ComponentSystem,
    exact.solve_exactly,
    scoring.score,
    rules.system_rules,
    views.SeenViews,
    guide=scoring.guide_seen,
    **_SHARED,
)
FLEET = Family(
    Fleet, solver.solve_fleet, scoring.score, rules.fleet_rules, views.SeenViews, guide=scoring.guide_seen, **_SHARED
)
HIDDEN = Family(
    InspectedSystem,
    belief_points.solve_hidden,
    None,
    rules.inspection_rules,
    views.HiddenViews,
    guide=scoring.guide_hidden,
    **_SHARED,
)
