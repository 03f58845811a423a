"""Machines with buffers. They are finite models, so their scoring is that of maint_envs.finite."""

from dataclasses import replace
from typing import cast

from maint_envs import finite
from maint_envs.core.family import Family
from maint_envs.families.buffers import extremes, instances, rules, solver, views
from maint_envs.families.buffers.model import BufferModel

FAMILY = replace(
    cast(Family[BufferModel], finite.FAMILY),
    model=BufferModel,  # type: ignore[type-abstract]
    solve=solver.solve,
    rules=rules.simple_rules,
    views=views.BufferViews,
    extremes=extremes.extremes,
    draw=instances.draw,
)
