"""A last layer in which actions learn from each other's samples.

Actions here differ by far less than states do: the wrong inspection interval loses 1 where a stage of wear is worth
500. With an output of its own, each action would have to learn the state's value to that precision. So all actions
share one output (a dueling network) and, on a menu of intervals, neighbours share most of the rest. Where many actions
are made of a few spans of time, those with like spans share.

Saved agents refer to these classes by their path, so they must stay here.
"""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch import nn

from maint_envs.core.types import Trained

OWN_SIZE = 0.3  # so that the differences between actions learn more slowly, and with less noise, than their mean
KNOT_RATIO = 1.35
WITH_OWN_OUTPUT = 44


class _SharedOutputs(nn.Module):
    mixing: torch.Tensor
    prior: torch.Tensor | None

    def __init__(self, inputs: int, mixing: torch.Tensor, prior: torch.Tensor | None) -> None:
        super().__init__()
        self.linear = nn.Linear(inputs, 1 + len(mixing))
        for parameter in self.linear.parameters():
            nn.init.zeros_(parameter)
        self.register_buffer("mixing", torch.vstack([torch.ones(mixing.shape[1]), OWN_SIZE * mixing]), persistent=False)
        self.register_buffer("prior", prior, persistent=False)

    def forward(self, hidden: torch.Tensor) -> torch.Tensor:
        outputs = self.linear(hidden)
        return outputs @ self.mixing if self.prior is None else torch.addmm(self.prior, outputs, self.mixing)


def _blurred(actions: int, blur: float, sizes: tuple[float, float]) -> torch.Tensor:
    mixing = torch.eye(actions)
    if blur and actions > 2:  # the first and the last action, replace and run to failure, stay apart
        places = torch.arange(actions - 2)
        near = torch.exp(-(places[:, None] - places).abs() / blur)  # a bell curve would leave ripples
        mixing[1:-1, 1:-1] = near / near.sum(dim=0) * torch.logspace(*sizes, actions - 2)
    return mixing


def _by_spans(spans: np.ndarray) -> np.ndarray:
    """[output, action]: straight lines between knots that lie ever wider apart."""
    rows = [*np.eye(min(WITH_OWN_OUTPUT, len(spans)), len(spans))]
    for span in spans.T:
        knots = np.unique(np.geomspace(1, span.max(), 2 + int(np.log(span.max()) / np.log(KNOT_RATIO))).round())
        rows += [np.interp(span, knots, peak) * (span > 0) for peak in np.eye(len(knots))]
    return np.array(rows)


def _chances(spans: np.ndarray) -> np.ndarray:
    """For exploring: each output is tried as often as any other."""
    mixing = _by_spans(spans)
    return (mixing / mixing.sum(axis=1, keepdims=True)).mean(axis=0)


class ExploredBySpans(spaces.Discrete):
    def __init__(self, spans: np.ndarray, seed: int) -> None:
        super().__init__(len(spans), seed)
        self._edges = _chances(spans).cumsum()[:-1]

    def sample(self, *args: Any, **kwargs: Any) -> np.int64:
        return super().sample(*args, **kwargs) if args or kwargs else self._edges.searchsorted(self.np_random.random())


def share_outputs(policy: Trained, blur: float, spans: np.ndarray | None = None) -> None:
    """Swap a new policy's last layer. `blur` is a width in actions, or 0 where they are in no order."""
    prior = None
    if hasattr(policy, "q_net"):
        learning, last = policy.q_net, str(len(policy.q_net.q_net) - 1)
        places = [(policy.q_net.q_net, last), (policy.q_net_target.q_net, last)]
        sizes = -1.0, 0.3  # powers of ten, from the shortest interval to the longest, where the values spread most
    else:
        learning, places, sizes = policy, [(policy, "action_net")], (0.5, 0.5)
        prior = None if spans is None else torch.tensor(np.log(_chances(spans)), dtype=torch.float32)
    if spans is None:
        mixing = _blurred(policy.action_space.n, blur, sizes)
    else:
        mixing = torch.tensor(_by_spans(spans), dtype=torch.float32)
    for owner, name in places:
        setattr(owner, name, _SharedOutputs(getattr(owner, name).in_features, mixing, prior))
    policy.optimizer = policy.optimizer_class(learning.parameters(), **policy.optimizer_kwargs)
