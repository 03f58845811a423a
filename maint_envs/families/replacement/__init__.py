"""Models that are plain finite ones: every part but the model and its instances is that of maint_envs.finite."""

from dataclasses import replace
from typing import Any, cast

from maint_envs import finite
from maint_envs.core.family import Family
from maint_envs.families.replacement import instances
from maint_envs.families.replacement.model import MachineReplacement, TabularModel

_FINITE = cast(Family[Any], finite.FAMILY)
MACHINE = replace(_FINITE, model=MachineReplacement, draw=instances.draw)
ARRAYS = replace(_FINITE, model=TabularModel, draw=instances.draw_arrays)
