"""The first layer of the tuned networks. Saved agents refer to these classes by their path.

It splits an entry in [0, 1] into ramps that rise one after the other, so that a sharp threshold needs only small
weights. Ramp k of n rises from -0.5 to 0.5 as the entry goes from k / n to (k + 1) / n.
"""

import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor


class Thermometer(BaseFeaturesExtractor):
    """With the same number of ramps for every entry."""

    middles: torch.Tensor

    def __init__(self, observation_space: spaces.Box, bins: int) -> None:
        super().__init__(observation_space, observation_space.shape[0] * bins)
        self.bins = bins
        self.register_buffer("middles", torch.arange(bins) + 0.5)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        ramps = (observations[..., None] * self.bins - self.middles).clamp_(-0.5, 0.5)
        return ramps.flatten(1) * (2 / self.bins**0.25)


class Ramps(BaseFeaturesExtractor):
    """With a number of ramps for each entry."""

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
