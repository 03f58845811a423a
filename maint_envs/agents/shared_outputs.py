"""A last layer in which actions learn from each other's samples.

Actions here differ by far less than states do: the wrong inspection interval loses 1 where a stage of wear is worth
500. With an output of its own, each action would have to learn the state's value to that precision. So all actions
share one output (a dueling network) and, on a menu of intervals, neighbours share most of the rest. Where many actions
are made of a few spans of time, those with like spans share.

A *mixing* matrix is [output, action]: how much each learned output adds to each action.
"""

from typing import Any

import numpy as np
import torch
from torch import nn

from maint_envs.core import action_spaces
from maint_envs.stored_names import public_in
from maint_envs.types import Trained

OWN_SIZE = 0.3  # so that the differences between actions learn more slowly, and with less noise, than their mean
KNOT_RATIO = 1.35
WITH_OWN_OUTPUT = 44  # the first so many actions

# Powers of ten for the size of an output, at the shortest and at the longest interval of a menu.
Q_VALUE_SIZES = (-1.0, 0.3)  # the values of long intervals spread most
SCORE_SIZES = (0.5, 0.5)


class _SharedOutputs(nn.Module):
    mixing: torch.Tensor
    prior: torch.Tensor | None

    def __init__(self, inputs: int, mixing: torch.Tensor, prior: torch.Tensor | None = None) -> None:
        super().__init__()
        self.linear = nn.Linear(inputs, 1 + len(mixing))
        for parameter in self.linear.parameters():
            nn.init.zeros_(parameter)
        shared_by_all = torch.ones(mixing.shape[1])
        self.register_buffer("mixing", torch.vstack([shared_by_all, OWN_SIZE * mixing]), persistent=False)
        self.register_buffer("prior", prior, persistent=False)

    def forward(self, hidden: torch.Tensor) -> torch.Tensor:
        outputs = self.linear(hidden)
        if self.prior is None:
            return outputs @ self.mixing
        return torch.addmm(self.prior, outputs, self.mixing)


def share_q_values(policy: Trained, blur: float, spans: np.ndarray | None) -> None:
    """Swap the last layers of a new DQN policy. `blur` is a width in actions, or 0 where they are in no order."""
    mixing = _mixing(policy, blur, spans, Q_VALUE_SIZES)
    for layers in (policy.q_net.q_net, policy.q_net_target.q_net):
        layers[-1] = _SharedOutputs(layers[-1].in_features, mixing)
    policy.optimizer = policy.optimizer_class(policy.q_net.parameters(), **policy.optimizer_kwargs)


def share_action_scores(policy: Trained, blur: float, spans: np.ndarray | None) -> None:
    """The same for an actor-critic policy. With spans, it starts by trying each output equally often."""
    prior = None
    if spans is not None:
        prior = torch.tensor(np.log(_exploring_probabilities(spans)), dtype=torch.float32)
    mixing = _mixing(policy, blur, spans, SCORE_SIZES)
    policy.action_net = _SharedOutputs(policy.action_net.in_features, mixing, prior)
    policy.optimizer = policy.optimizer_class(policy.parameters(), **policy.optimizer_kwargs)


def _mixing(policy: Trained, blur: float, spans: np.ndarray | None, sizes: tuple[float, float]) -> torch.Tensor:
    if spans is None:
        return _mixing_of_neighbours(policy.action_space.n, blur, sizes)
    return torch.tensor(_mixing_by_spans(spans), dtype=torch.float32)


def _mixing_of_neighbours(actions: int, blur: float, sizes: tuple[float, float]) -> torch.Tensor:
    mixing = torch.eye(actions)
    if blur and actions > 2:  # the first and the last action, replace and run to failure, stay apart
        places = torch.arange(actions - 2)
        nearness = torch.exp(-(places[:, None] - places).abs() / blur)  # a bell curve would leave ripples
        mixing[1:-1, 1:-1] = nearness / nearness.sum(dim=0) * torch.logspace(*sizes, actions - 2)
    return mixing


def _mixing_by_spans(spans: np.ndarray) -> np.ndarray:
    """For each kind of span, straight lines between knots that lie ever wider apart."""
    outputs = list(np.eye(min(WITH_OWN_OUTPUT, len(spans)), len(spans)))
    for span in spans.T:
        knot_count = 2 + int(np.log(span.max()) / np.log(KNOT_RATIO))
        knots = np.unique(np.geomspace(1, span.max(), knot_count).round())
        for at_one_knot in np.eye(len(knots)):
            outputs.append(np.interp(span, knots, at_one_knot) * (span > 0))
    return np.array(outputs)


def _exploring_probabilities(spans: np.ndarray) -> np.ndarray:
    """By action, so that each output is tried as often as any other."""
    mixing = _mixing_by_spans(spans)
    return (mixing / mixing.sum(axis=1, keepdims=True)).mean(axis=0)


@public_in("maint_envs.agents")
class ExploredBySpans(action_spaces.Discrete):
    """The action space through which DQN explores many actions that are made of spans of time.

    Args:
        spans: the spans that make up each action, [action, kind of span].
        seed: that of `sample`, or None.

    Example:
        >>> space = ExploredBySpans(np.arange(1, 101)[:, None], seed=0)
        >>> bool(space.sample_probabilities[0] > space.sample_probabilities[-1])
        True
    """

    def __init__(self, spans: np.ndarray, seed: int | None) -> None:
        super().__init__(len(spans), seed)
        self._edges = _exploring_probabilities(spans).cumsum()[:-1]

    @property
    def sample_probabilities(self) -> np.ndarray:
        """The probability with which `sample` gives each action."""
        return np.diff(self._edges, prepend=0, append=1)

    def sample(self, *args: Any, **kwargs: Any) -> np.int64:
        if args or kwargs:  # a mask
            return super().sample(*args, **kwargs)
        return self._edges.searchsorted(self.np_random.random())
