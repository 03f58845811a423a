"""A shop that repairs or replaces the items that arrive."""

from maint_envs.core.family import Family
from maint_envs.families.repair_shop import extremes, instances, rules, scoring, solver, views
from maint_envs.families.repair_shop.model import RepairShop

FAMILY = Family(
    RepairShop,
    solve=solver.solve,
    score=scoring.score,
    rules=rules.simple_rules,
    views=views.ShopViews,
    control_variate=scoring.control_variate,
    draw=instances.draw,
    extremes=extremes.extremes,
)
