"""What `train` adds to a policy class. It is part of the class, so that a checkpoint loads as it was saved.

Saved agents refer to these classes by their path, so they must stay here.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.distributions import MultiCategoricalDistribution

from maint_envs.agents.joint_choices import EvenChoices, LimitedChoices, ListedChoices
from maint_envs.agents.rewards import RewardScale
from maint_envs.agents.shared_outputs import share_outputs
from maint_envs.agents.shared_parts import share_parts
from maint_envs.core.types import Parameters


@dataclass(frozen=True)
class Tuning:
    scale: RewardScale
    blur: float | None = None
    """That of the shared outputs; None for the stock last layer."""
    spans: np.ndarray | None = field(default=None, repr=False, compare=False)
    entries: np.ndarray | None = field(default=None, repr=False, compare=False)
    """The MultiDiscrete actions, if one of them is drawn whole."""
    limit: int | None = None
    """Otherwise, the most entries that are drawn as 1."""
    parts: bool = False
    shrink: float = 1.0
    """The factor on Q-values, and on rewards with them."""


class Tuned:
    def __init__(self, *args: Any, tuning: Tuning, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.tuning = tuning
        if tuning.blur is not None:
            share_outputs(self, tuning.blur, tuning.spans)
        if tuning.shrink != 1:
            for name in ("q_net", "q_net_target"):
                getattr(self, name).q_net.register_forward_hook(partial(_shrunk, tuning.shrink))
        if tuning.parts:
            share_parts(self)
        choices = vars(self).get("action_dist")
        if type(choices) is MultiCategoricalDistribution:
            self.action_dist = _distribution(choices, tuning)
        if hasattr(self, "value_net"):
            self.value_net.register_forward_hook(partial(_in_units_paid, tuning.scale))

    def _get_constructor_parameters(self) -> Parameters:
        return super()._get_constructor_parameters() | {"tuning": self.tuning}  # type: ignore[misc]


def _distribution(stock: MultiCategoricalDistribution, tuning: Tuning) -> MultiCategoricalDistribution:
    if tuning.entries is not None:
        return ListedChoices(stock.action_dims, tuning.entries)
    if tuning.limit is not None:
        return LimitedChoices(stock.action_dims, tuning.limit)
    return EvenChoices(stock.action_dims) if len(set(stock.action_dims)) == 1 else stock


def _shrunk(factor: float, layer: object, inputs: object, values: torch.Tensor) -> torch.Tensor:
    return values * factor


def _in_units_paid(scale: RewardScale, layer: object, inputs: object, values: torch.Tensor) -> torch.Tensor:
    """Where rewards come unscaled, so are the values; their gradient is scaled so that learning goes on as before."""
    if scale.applied:
        return values
    return values.detach() / scale.factor + (values - values.detach()) * scale.factor


def tuned(policy_class: type) -> type:
    """It keeps the name of the stock class, and is pickled by value, as nothing but its two bases."""
    return type(policy_class)(policy_class.__name__, (Tuned, policy_class), {"__module__": policy_class.__module__})
