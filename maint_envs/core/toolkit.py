"""What a family in another package needs from the layers below this one. `maint_envs.core` passes it on."""

from maint_envs.display.maps import Axis
from maint_envs.numerics.compiling import compiled
from maint_envs.parameters.fields import parameter
from maint_envs.sampling.draws import uniform
from maint_envs.sampling.sampler import RESTART, SKIP, Sampler
from maint_envs.types import Policy, PolicyLike, Rows

__all__ = ["RESTART", "SKIP", "Axis", "Policy", "PolicyLike", "Rows", "Sampler", "compiled", "parameter", "uniform"]
