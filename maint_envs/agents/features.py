"""The first layer of the tuned networks. Saved agents refer to this class by its path, so it must stay here."""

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
