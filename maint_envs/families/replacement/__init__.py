"""Models that are plain finite ones: every part but the model is that of maint_envs.finite."""

from maint_envs import finite

FAMILY = finite.FAMILY
