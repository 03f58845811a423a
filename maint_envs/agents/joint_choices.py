"""Distributions over MultiDiscrete actions.

The stock one draws each entry on its own. Where entries share crews or a set-up, that settles on asking for too much,
since no entry gains by changing alone. `ListedChoices` and `LimitedChoices` draw only sets that can be carried out.
"""

from typing import Self

import numpy as np
import torch
from stable_baselines3.common.distributions import MultiCategoricalDistribution

LARGEST_SCORE = 40.0


class EvenChoices(MultiCategoricalDistribution):
    """The stock distribution for entries with equally many choices, on one array and without a loop."""

    def proba_distribution(self, action_logits: torch.Tensor) -> Self:
        by_entry = action_logits.unflatten(1, (len(self.action_dims), -1))
        self.log_probabilities = by_entry.transpose(1, 2).log_softmax(dim=1)  # [batch, choice, entry]
        return self

    @property  # type: ignore[override]
    def distribution(self) -> list[torch.distributions.Categorical]:
        return [torch.distributions.Categorical(logits=each) for each in self.log_probabilities.unbind(2)]

    @distribution.setter
    def distribution(self, unused: object) -> None:
        """Ignore the None that the base class assigns."""

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        return self.log_probabilities.gather(1, actions.long()[:, None]).sum(dim=(1, 2))

    def entropy(self) -> torch.Tensor:
        return -(self.log_probabilities.exp() * self.log_probabilities).sum(dim=(1, 2))

    def sample(self) -> torch.Tensor:
        thresholds = self.log_probabilities[:, :-1].exp().cumsum(dim=1)
        return (thresholds < torch.rand_like(self.log_probabilities[:, :1])).sum(dim=1)

    def mode(self) -> torch.Tensor:
        return self.log_probabilities.argmax(dim=1)


class ListedChoices(MultiCategoricalDistribution):
    """One of the rows of `entries`, from a score for each."""

    entries_are_dependent = True

    def __init__(self, counts: list[int], entries: np.ndarray) -> None:
        super().__init__(counts)
        self._entries = torch.as_tensor(entries).long()
        self._place_values = torch.tensor(np.cumprod([1, *counts[:-1]]))
        self._sorted_codes, self._row_of_code = self._codes(self._entries).sort()

    def _codes(self, actions: torch.Tensor) -> torch.Tensor:
        """Return each action as one number, with its entries for digits."""
        return (actions * self._place_values).sum(dim=1)

    def proba_distribution(self, action_logits: torch.Tensor) -> Self:
        self.log_probabilities = action_logits.log_softmax(dim=1).cpu()
        self._device = action_logits.device
        return self

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        rows = self._row_of_code[torch.searchsorted(self._sorted_codes, self._codes(actions.long().cpu()))]
        return self.log_probabilities.gather(1, rows[:, None])[:, 0].to(self._device)

    def entropy(self) -> torch.Tensor:
        return -(self.log_probabilities.exp() * self.log_probabilities).sum(dim=1).to(self._device)

    def sample(self) -> torch.Tensor:
        thresholds = self.log_probabilities.exp().cumsum(dim=1)[:, :-1]
        rows = (thresholds < torch.rand(len(thresholds), 1)).sum(dim=1)
        return self._entries[rows]

    def mode(self) -> torch.Tensor:
        return self._entries[self.log_probabilities.argmax(dim=1)]


class LimitedChoices(MultiCategoricalDistribution):
    """Draws yes or no for each entry, independently, given that there are no more than `limit` yeses.

    A set's weight is the product of its entries' odds, and its probability is its share of the weight of all the
    allowed sets. This is the conditional Bernoulli distribution.
    """

    entries_are_dependent = True

    def __init__(self, counts: list[int], limit: int) -> None:
        super().__init__(counts)
        self._limit = limit

    def proba_distribution(self, action_logits: torch.Tensor) -> Self:
        log_odds = action_logits[:, 1::2] - action_logits[:, ::2]
        self.scores = log_odds.clamp(-LARGEST_SCORE, LARGEST_SCORE)
        return self

    def _weights_by_size(self) -> tuple[list[torch.Tensor], torch.Tensor]:
        """Return, for each size of set from 1 on, the share of the weight whose last entry is no later than each place.

        Beside that, as [batch, size] from size 0 on, the logarithm of their whole weight.
        """
        odds = self.scores.double().exp()
        entries = odds.shape[1]
        shares = []
        log_weights = [torch.zeros_like(odds[:, :1])]
        share = torch.ones_like(odds)
        for smaller_size in range(self._limit):
            # A set is its last entry, and a set that is smaller by one among the entries before it.
            weight = (odds[:, smaller_size:] * share[:, : entries - smaller_size]).cumsum(dim=1)
            share = weight / weight[:, -1:]
            shares.append(share)
            log_weights.append(log_weights[-1] + weight[:, -1:].log())
        return shares, torch.hstack(log_weights)

    def log_prob(self, actions: torch.Tensor) -> torch.Tensor:
        log_weight = (self.scores * actions).sum(dim=1)
        _, log_weights = self._weights_by_size()
        return log_weight - log_weights.logsumexp(dim=1).float()

    def entropy(self) -> None:  # type: ignore[override]
        """Return None, so that Stable-Baselines3 estimates the entropy from the actions."""

    def sample(self) -> torch.Tensor:
        """Draw the size of the set, then its last entry, then the one before that, and so on."""
        shares, log_weights = self._weights_by_size()
        size = torch.multinomial(log_weights.softmax(dim=1), 1)
        chosen = torch.zeros_like(self.scores, dtype=torch.long)
        end = torch.full_like(size, self.scores.shape[1])  # the next entry lies before this place
        for rank in reversed(range(self._limit)):
            share_before_end = shares[rank].gather(1, end - rank - 1)
            draw = share_before_end * (1 - torch.rand_like(log_weights[:, :1]))
            place = torch.searchsorted(shares[rank], draw) + rank
            is_in_set = size > rank
            chosen.scatter_add_(1, place, is_in_set.long())
            end = torch.where(is_in_set, place, end)
        return chosen

    def mode(self) -> torch.Tensor:
        best = self.scores.topk(self._limit, dim=1)
        return torch.zeros_like(self.scores, dtype=torch.long).scatter_(1, best.indices, (best.values > 0).long())
