"""The first layer of the tuned networks.

It splits an entry in [0, 1] into ramps that rise one after the other, so that a sharp threshold needs only small
weights. Ramp k of n rises from -0.5 to 0.5 as the entry goes from k / n to (k + 1) / n.
"""

import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from maint_envs.stored_names import public_in


@public_in("maint_envs.agents")
class Thermometer(BaseFeaturesExtractor):
    """A features extractor that splits every entry of the observation into the same number of ramps.

    Args:
        observation_space: a flat Box in [0, 1].
        bins: the number of ramps.

    Example:
        >>> Thermometer(spaces.Box(0, 1, (3,)), bins=4).features_dim
        12
    """

    middles: torch.Tensor

    def __init__(self, observation_space: spaces.Box, bins: int) -> None:
        super().__init__(observation_space, observation_space.shape[0] * bins)
        self.bins = bins
        self.register_buffer("middles", torch.arange(bins) + 0.5)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        ramps = (observations[..., None] * self.bins - self.middles).clamp_(-0.5, 0.5)
        return ramps.flatten(1) * (2 / self.bins**0.25)


@public_in("maint_envs.agents")
class Ramps(BaseFeaturesExtractor):
    """A features extractor that splits each entry of the observation into its own number of ramps.

    Args:
        observation_space: a flat Box in [0, 1].
        bins: the number of ramps for each entry.

    Example:
        >>> Ramps(spaces.Box(0, 1, (2,)), bins=[4, 1]).features_dim
        5
    """

    slopes: torch.Tensor
    shifts: torch.Tensor
    sizes: torch.Tensor

    def __init__(self, observation_space: spaces.Box, bins: list[int]) -> None:
        super().__init__(observation_space, sum(bins))
        counts = torch.tensor(bins)
        slopes = torch.diag(counts.float()).repeat_interleave(counts, dim=1)  # [entry, ramp]
        shifts = -0.5 - torch.cat([torch.arange(count) for count in bins])
        sizes = (2 / counts**0.25).repeat_interleave(counts)
        self.register_buffer("slopes", slopes, persistent=False)
        self.register_buffer("shifts", shifts, persistent=False)
        self.register_buffer("sizes", sizes, persistent=False)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        ramps = torch.addmm(self.shifts, observations, self.slopes).clamp_(-0.5, 0.5)
        return ramps.mul_(self.sizes)
