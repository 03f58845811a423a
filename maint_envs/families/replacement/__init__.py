"""Models that are plain finite ones: every part but the model and its instances is that of maint_envs.finite."""

from dataclasses import replace
from typing import Any, cast

from maint_envs import finite
from maint_envs.core.family import Family
from maint_envs.families.replacement import instances
from maint_envs.families.replacement.ageing import AgeingMachine, AgeingViews
from maint_envs.families.replacement.model import MachineReplacement, TabularModel, with_fitted_wear

_FINITE = cast(Family[Any], finite.FAMILY)
MACHINE = replace(_FINITE, model=MachineReplacement, draw=instances.draw, fitted_parameters=with_fitted_wear)
AGEING = replace(_FINITE, model=AgeingMachine, views=AgeingViews)
ARRAYS = replace(_FINITE, model=TabularModel, draw=instances.draw_arrays)
