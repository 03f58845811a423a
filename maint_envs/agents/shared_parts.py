"""Last layers for many like parts, such as the machines of a fleet, in which each learns from all the others' samples.

A part's weights are the sum of ones that all share, ones that follow from the state of the whole, and its own.
"""

import torch
from torch import nn

from maint_envs.core.types import Trained

CONTEXT = 32
WAITING_UPDATES = 300


class _Context(nn.Sequential):
    """From the parts' mean features. Those vary less the more parts there are, so they are stretched to match."""

    def __init__(self, features: int, outputs: int) -> None:
        super().__init__(nn.Linear(features, CONTEXT), nn.Tanh(), nn.Linear(CONTEXT, outputs))
        for parameter in self[-1].parameters():
            nn.init.zeros_(parameter)

    def of(self, parts: torch.Tensor) -> torch.Tensor:
        return self(parts.mean(dim=1) * parts.shape[1] ** 0.25)


class _PartScores(nn.Module):
    """The first choice, to do nothing, has the score 0, and at the start is the likeliest by far.

    Scores wait while the values are first learned. Until then a repair shows only its price, and they would fall so
    far that none is tried again.
    """

    updates: torch.Tensor

    def __init__(self, count: int, features: int, choices: int) -> None:
        super().__init__()
        self.count, self.context = count, _Context(features, (features + 1) * (choices - 1))
        self.register_buffer("updates", torch.tensor(0))
        self.own = nn.Parameter(torch.zeros(choices - 1, count, features + 1))
        nn.init.constant_(self.context.get_parameter("2.bias")[-(choices - 1) :], -2.0)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        parts = features.unflatten(1, (self.count, -1))
        shared = self.context.of(parts).unflatten(1, (parts.shape[2] + 1, -1))
        scores = torch.baddbmm(shared[:, -1:], parts, shared[:, :-1])
        own = torch.einsum("bnf,cnf->bnc", parts, self.own[..., :-1]) + self.own[..., -1].T
        scores = nn.functional.pad(scores + own, (1, 0)).flatten(1)
        self.updates += self.training
        return scores if self.updates > WAITING_UPDATES else scores.detach()


class _PartValues(nn.Module):
    """On centred features: a sum over many parts is nearly constant, and its weights would chase the mean value."""

    centre: torch.Tensor

    def __init__(self, count: int, features: int) -> None:
        super().__init__()
        self.count, self.context = count, _Context(features, 1)
        self.shared, self.own = nn.Parameter(torch.zeros(features)), nn.Parameter(torch.zeros(count, features))
        self.register_buffer("centre", torch.zeros(count * features))

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        if self.training:
            self.centre = features.detach().mean(dim=0)
        features = features - self.centre
        added = features @ (self.shared + self.own / 3).reshape(-1, 1) / self.count**0.5
        return added + self.context.of(features.unflatten(1, (self.count, -1)))


def share_parts(policy: Trained) -> None:
    """Swap the last layers of a new policy that has no hidden ones."""
    counts = policy.action_space.nvec
    features = policy.features_dim // len(counts)
    policy.action_net = _PartScores(len(counts), features, int(counts[0]))
    policy.value_net = _PartValues(len(counts), features)
    policy.optimizer = policy.optimizer_class(policy.parameters(), **policy.optimizer_kwargs)
