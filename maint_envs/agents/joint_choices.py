"""Distributions over MultiDiscrete actions.

The stock one draws each entry on its own. Where entries share crews or a set-up, that settles on asking for too much,
since no entry gains by changing alone. These draw only sets that can be carried out.
"""

from typing import Self

import numpy as np
import torch
from stable_baselines3.common.distributions import MultiCategoricalDistribution

LARGEST_SCORE = 40.0


class EvenChoices(MultiCategoricalDistribution):
    """For entries with equally many choices: one array, where the stock class loops over the entries."""

    def proba_distribution(self, action_logits: torch.Tensor) -> Self:
        self.logs = action_logits.unflatten(1, (len(self.action_dims), -1)).transpose(1, 2).log_softmax(dim=1)
        return self

    @property  # type: ignore[override]
    def distribution(self) -> list[torch.distributions.Categorical]:
        return [torch.distributions.Categorical(logits=each) for each in self.logs.unbind(2)]

    @distribution.setter
    def distribution(self, unused: object) -> None:
        """The base class assigns None."""

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        return self.logs.gather(1, actions.long()[:, None]).sum(dim=(1, 2))

    def entropy(self) -> torch.Tensor:
        return -(self.logs.exp() * self.logs).sum(dim=(1, 2))

    def sample(self) -> torch.Tensor:
        return (self.logs[:, :-1].exp().cumsum(dim=1) < torch.rand_like(self.logs[:, :1])).sum(dim=1)

    def mode(self) -> torch.Tensor:
        return self.logs.argmax(dim=1)


class ListedChoices(MultiCategoricalDistribution):
    """One of the rows of `entries`, from a score for each."""

    entries_are_dependent = True

    def __init__(self, counts: list[int], entries: np.ndarray) -> None:
        super().__init__(counts)
        self._entries, self._weights = torch.as_tensor(entries).long(), torch.tensor(np.cumprod([1, *counts[:-1]]))
        self._codes, self._rows = (self._entries * self._weights).sum(dim=1).sort()

    def proba_distribution(self, action_logits: torch.Tensor) -> Self:
        self.logs = action_logits.log_softmax(dim=1).cpu()
        self._device = action_logits.device
        return self

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        rows = self._rows[torch.searchsorted(self._codes, (actions.long().cpu() * self._weights).sum(dim=1))]
        return self.logs.gather(1, rows[:, None])[:, 0].to(self._device)

    def entropy(self) -> torch.Tensor:
        return -(self.logs.exp() * self.logs).sum(dim=1).to(self._device)

    def sample(self) -> torch.Tensor:
        return self._entries[(self.logs.exp().cumsum(dim=1)[:, :-1] < torch.rand(len(self.logs), 1)).sum(dim=1)]

    def mode(self) -> torch.Tensor:
        return self._entries[self.logs.argmax(dim=1)]


class LimitedChoices(MultiCategoricalDistribution):
    """Yes or no for each entry, independently, given that there are no more than `limit` yeses."""

    entries_are_dependent = True

    def __init__(self, counts: list[int], limit: int) -> None:
        super().__init__(counts)
        self._limit = limit

    def proba_distribution(self, action_logits: torch.Tensor) -> Self:
        self.scores = (action_logits[:, 1::2] - action_logits[:, ::2]).clamp(-LARGEST_SCORE, LARGEST_SCORE)
        return self

    def _totals(self) -> tuple[list[torch.Tensor], torch.Tensor]:
        """For each size of set: the share of its weight within the first entries, and the logarithm of that weight."""
        odds, shares, logs = self.scores.double().exp(), [], [torch.zeros_like(self.scores[:, :1], dtype=torch.double)]
        within = torch.ones_like(odds)
        for size in range(self._limit):
            sums = (odds[:, size:] * within[:, : odds.shape[1] - size]).cumsum(dim=1)
            shares.append(within := sums / sums[:, -1:])
            logs.append(logs[-1] + sums[:, -1:].log())
        return shares, torch.hstack(logs)

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        return (self.scores * actions).sum(dim=1) - self._totals()[1].logsumexp(dim=1).float()

    def entropy(self) -> None:  # type: ignore[override]
        """Stable-Baselines3 then estimates it from the actions."""

    def sample(self) -> torch.Tensor:
        shares, logs = self._totals()
        count = torch.multinomial(logs.softmax(dim=1), 1)
        chosen, left = torch.zeros_like(self.scores, dtype=torch.long), torch.full_like(count, self.scores.shape[1])
        for size in reversed(range(self._limit)):  # the last entry of the set, then the one before it
            draw = shares[size].gather(1, left - size - 1) * (1 - torch.rand_like(logs[:, :1]))
            place = torch.searchsorted(shares[size], draw) + size
            chosen.scatter_add_(1, place, (count > size).long())
            left = torch.where(count > size, place, left)
        return chosen

    def mode(self) -> torch.Tensor:
        best = self.scores.topk(self._limit, dim=1)
        return torch.zeros_like(self.scores, dtype=torch.long).scatter_(1, best.indices, (best.values > 0).long())
