"""The first layer of the tuned networks. Saved agents refer to these classes by their path, so they must stay here."""

import torch
from gymnasium import spaces
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor


class Thermometer(BaseFeaturesExtractor):
    """Each entry in [0, 1] as `bins` ramps, one after the other, so that a sharp threshold needs only small weights."""

    def __init__(self, observation_space: spaces.Box, bins: int) -> None:
        super().__init__(observation_space, observation_space.shape[0] * bins)
        self.bins = bins
        self.register_buffer("middles", torch.arange(bins) + 0.5)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        ramps = (observations[..., None] * self.bins - self.get_buffer("middles")).clamp_(-0.5, 0.5)
        return ramps.flatten(1) * (2 / self.bins**0.25)


class Ramps(BaseFeaturesExtractor):
    """As Thermometer, with a number of ramps for each entry."""

    def __init__(self, observation_space: spaces.Box, bins: list[int]) -> None:
        super().__init__(observation_space, sum(bins))
        counts = torch.tensor(bins)
        self.register_buffer("stretch", torch.diag(counts.float()).repeat_interleave(counts, dim=1), persistent=False)
        self.register_buffer("shifts", -0.5 - torch.cat([torch.arange(count) for count in bins]), persistent=False)
        self.register_buffer("sizes", (2 / counts**0.25).repeat_interleave(counts), persistent=False)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        ramps = torch.addmm(self.get_buffer("shifts"), observations, self.get_buffer("stretch"))
        return ramps.clamp_(-0.5, 0.5).mul_(self.get_buffer("sizes"))
