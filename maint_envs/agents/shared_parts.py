"""Last layers for many like parts, such as the machines of a fleet, in which each learns from all the others' samples.

A part's weights are the sum of ones that all share, ones that follow from the state of the whole, and its own.
`features` is [batch, part * feature] throughout, and `parts` is the same as [batch, part, feature].
"""

import torch
from torch import nn

from maint_envs.types import Trained

CONTEXT_SIZE = 32
WAITING_UPDATES = 300
FIRST_SCORE = -2.0
OWN_VALUE_DIVISOR = 3


class _Context(nn.Sequential):
    """What follows from the state of the whole. Its last bias is what all the parts share in every state."""

    def __init__(self, features: int, outputs: int) -> None:
        super().__init__(nn.Linear(features, CONTEXT_SIZE), nn.Tanh(), nn.Linear(CONTEXT_SIZE, outputs))
        for parameter in self[-1].parameters():
            nn.init.zeros_(parameter)

    def of(self, parts: torch.Tensor) -> torch.Tensor:
        """The mean features vary less the more parts there are, so they are stretched to match."""
        return self(parts.mean(dim=1) * parts.shape[1] ** 0.25)


class _PartScores(nn.Module):
    """The score of each choice for each part. The first choice, to do nothing, has 0, and starts as the likeliest.

    Scores wait while the values are first learned. Until then a repair shows only its price, and they would fall so
    far that none is tried again.
    """

    updates: torch.Tensor

    def __init__(self, count: int, features: int, choices: int) -> None:
        super().__init__()
        self.count = count
        scored_choices = choices - 1
        weights_and_bias = features + 1
        self.context = _Context(features, weights_and_bias * scored_choices)
        self.register_buffer("updates", torch.tensor(0))
        self.own = nn.Parameter(torch.zeros(scored_choices, count, weights_and_bias))
        shared_biases = self.context.get_parameter("2.bias")[-scored_choices:]
        nn.init.constant_(shared_biases, FIRST_SCORE)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        parts = features.unflatten(1, (self.count, -1))
        shared = self.context.of(parts).unflatten(1, (parts.shape[2] + 1, -1))  # [batch, weights and bias, choice]
        from_shared = torch.baddbmm(shared[:, -1:], parts, shared[:, :-1])
        from_own = torch.einsum("bpf,cpf->bpc", parts, self.own[..., :-1]) + self.own[..., -1].T
        scores = nn.functional.pad(from_shared + from_own, (1, 0)).flatten(1)

        if self.training:
            self.updates += 1
        if self.updates <= WAITING_UPDATES:
            return scores.detach()
        return scores


class _PartValues(nn.Module):
    """On centred features: a sum over many parts is nearly constant, and its weights would chase the mean value."""

    centre: torch.Tensor

    def __init__(self, count: int, features: int) -> None:
        super().__init__()
        self.count = count
        self.context = _Context(features, 1)
        self.shared = nn.Parameter(torch.zeros(features))
        self.own = nn.Parameter(torch.zeros(count, features))
        self.register_buffer("centre", torch.zeros(count * features))

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        if self.training:
            self.centre = features.detach().mean(dim=0)
        centred = features - self.centre
        weights = (self.shared + self.own / OWN_VALUE_DIVISOR).reshape(-1, 1)
        sum_over_parts = centred @ weights / self.count**0.5
        return sum_over_parts + self.context.of(centred.unflatten(1, (self.count, -1)))


def share_parts(policy: Trained) -> None:
    """Swap the last layers of a new policy that has no hidden ones."""
    choices = policy.action_space.nvec
    features = policy.features_dim // len(choices)
    policy.action_net = _PartScores(len(choices), features, int(choices[0]))
    policy.value_net = _PartValues(len(choices), features)
    policy.optimizer = policy.optimizer_class(policy.parameters(), **policy.optimizer_kwargs)
