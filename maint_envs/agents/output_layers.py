"""The last layers of the tuned networks: with masks, and with outputs that like actions or like parts share."""

from typing import Any

import numpy as np
import torch
from torch import nn

from maint_envs.core import spaces
from maint_envs.core.model import Model
from maint_envs.core.types import Trained
from maint_envs.stored_names import public_in

# Networks that never choose an action that is not allowed.
#
# The environment takes such an action as an allowed one. Where most are like that, a learner would spend its samples on
# copies of one action. The masks follow from the observation, so the network works them out itself, and `predict` needs
# none.


NEVER = -1e4  # far below any score or scaled value
BELOW_BEST = 70.0  # a probability of 1e-30; exp is several times slower where it underflows


class _MaskedOutputs:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._observations = torch.zeros(0)

    def keep_observations(self, layer: object, inputs: tuple[torch.Tensor]) -> None:
        (self._observations,) = inputs

    def mask_values(self, layer: object, inputs: object, values: torch.Tensor) -> torch.Tensor:
        return torch.where(self._masks(values.device), values, NEVER)

    def mask_scores(self, layer: object, inputs: object, scores: torch.Tensor) -> torch.Tensor:
        is_allowed = self._masks(scores.device)
        best = torch.where(is_allowed, scores.detach(), NEVER).amax(dim=1, keepdim=True)
        return torch.where(is_allowed, scores, best - BELOW_BEST)

    def _masks(self, device: torch.device) -> torch.Tensor:
        return torch.as_tensor(self._model.masks_for(self._observations.detach().cpu().numpy()), device=device)


def mask_q_values(policy: Trained, model: Model) -> None:
    for network in (policy.q_net, policy.q_net_target):
        masked = _MaskedOutputs(model)
        network.features_extractor.register_forward_pre_hook(masked.keep_observations)
        network.q_net.register_forward_hook(masked.mask_values)


def mask_action_scores(policy: Trained, model: Model) -> None:
    masked = _MaskedOutputs(model)
    policy.pi_features_extractor.register_forward_pre_hook(masked.keep_observations)
    policy.action_net.register_forward_hook(masked.mask_scores)


def made_allowed(actions: np.ndarray, masks: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Replace each action that is not allowed by a random one that is. `masks` is [copy, action]."""
    is_allowed = masks[np.arange(len(actions)), actions]
    if is_allowed.all():
        return actions
    return np.where(is_allowed, actions, (generator.random(masks.shape) + masks).argmax(axis=1))


# A last layer in which actions learn from each other's samples.
#
# Actions here differ by far less than states do: the wrong inspection interval loses 1 where a stage of wear is worth
# 500. With an output of its own, each action would have to learn the state's value to that precision. So all actions
# share one output (a dueling network) and, on a menu of intervals, neighbours share most of the rest. Where many
# actions are made of a few spans of time, those with like spans share.
#
# A *mixing* matrix is [output, action]: how much each learned output adds to each action.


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
    """Share the outputs of an actor-critic policy. With spans, it starts by trying each output equally often."""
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
    """Return, for each kind of span, straight lines between knots that lie ever wider apart."""
    outputs = list(np.eye(min(WITH_OWN_OUTPUT, len(spans)), len(spans)))
    for span in spans.T:
        knot_count = 2 + int(np.log(span.max()) / np.log(KNOT_RATIO))
        knots = np.unique(np.geomspace(1, span.max(), knot_count).round())
        for at_one_knot in np.eye(len(knots)):
            outputs.append(np.interp(span, knots, at_one_knot) * (span > 0))
    return np.array(outputs)


def _exploring_probabilities(spans: np.ndarray) -> np.ndarray:
    """Return probabilities by action, so that each output is tried as often as any other."""
    mixing = _mixing_by_spans(spans)
    return (mixing / mixing.sum(axis=1, keepdims=True)).mean(axis=0)


@public_in("maint_envs.agents")
class ExploredBySpans(spaces.Discrete):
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
        """Return the probability with which `sample` gives each action."""
        return np.diff(self._edges, prepend=0, append=1)

    def sample(self, *args: Any, **kwargs: Any) -> np.int64:
        if args or kwargs:  # a mask
            return super().sample(*args, **kwargs)
        return self._edges.searchsorted(self.np_random.random())


# Last layers for many like parts, such as the machines of a fleet, in which each learns from all the others' samples.
#
# A part's weights are the sum of ones that all share, ones that follow from the state of the whole, and its own.
# `features` is [batch, part * feature] throughout, and `parts` is the same as [batch, part, feature].


CONTEXT_SIZE = 32
WAITING_UPDATES = 300
FIRST_SCORE = -2.0
OWN_VALUE_DIVISOR = 3


class _Context(nn.Sequential):
    """Holds what follows from the state of the whole. Its last bias is what all the parts share in every state."""

    def __init__(self, features: int, outputs: int) -> None:
        super().__init__(nn.Linear(features, CONTEXT_SIZE), nn.Tanh(), nn.Linear(CONTEXT_SIZE, outputs))
        for parameter in self[-1].parameters():
            nn.init.zeros_(parameter)

    def of(self, parts: torch.Tensor) -> torch.Tensor:
        """Stretch the mean features, which vary less the more parts there are."""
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
    """Works on centred features, since a sum over many parts is nearly constant, and its weights would drift."""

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
