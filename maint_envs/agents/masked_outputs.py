"""Networks that never choose an action that is not allowed.

The environment takes such an action as an allowed one. Where most are like that, a learner would spend its samples on
copies of one action. The masks follow from the observation, so the network works them out itself, and `predict` needs
none.
"""

import numpy as np
import torch

from maint_envs.core.model import Model
from maint_envs.types import Trained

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
    """Each action that is not allowed gives way to a random one that is. `masks` is [copy, action]."""
    is_allowed = masks[np.arange(len(actions)), actions]
    if is_allowed.all():
        return actions
    return np.where(is_allowed, actions, (generator.random(masks.shape) + masks).argmax(axis=1))
