"""What the tuned agents change in a policy. It is part of the policy's class, so a checkpoint loads as it was saved."""

from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import MultiCategoricalDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.dqn.policies import DQNPolicy

from maint_envs import migrations
from maint_envs.agents.joint_choices import EvenChoices, LimitedChoices, ListedChoices
from maint_envs.agents.networks import shows_models_box, takes_models_actions
from maint_envs.agents.output_layers import (
    mask_action_scores,
    mask_q_values,
    share_action_scores,
    share_parts,
    share_q_values,
)
from maint_envs.agents.rewards import RewardScale, learning_policy, scaled_env_was_reset
from maint_envs.agents.settings import MANY_ACTIONS, action_structure
from maint_envs.catalog import resolve
from maint_envs.core.model import Model
from maint_envs.core.types import Parameters, Trained
from maint_envs.stored_names import dumps, public_in


@public_in("maint_envs.agents")
@dataclass(frozen=True)
class Tuning:
    """The argument from which a tuned policy builds itself.

    Attributes:
        scale: that of the rewards, and so of the values.
        blur: that of the shared outputs; None for the stock last layer.
        spans: what the actions are made of, where shared outputs go by that.
        entries: the MultiDiscrete actions, if one of them is drawn whole.
        limit: otherwise, the most entries that are drawn as 1.
        parts: whether like parts share their weights.
        shrink: the factor on Q-values, and on rewards with them.
        masked_by: the model whose masks the outputs keep to, if any.

    Example:
        >>> from maint_envs.agents import train
        >>> train("BufferedUnit", "ppo", steps=512, n_envs=16).policy.tuning.scale.size
        0.3
    """

    scale: RewardScale
    blur: float | None = None
    spans: np.ndarray | None = field(default=None, repr=False, compare=False)
    entries: np.ndarray | None = field(default=None, repr=False, compare=False)
    limit: int | None = None
    parts: bool = False
    shrink: float = 1.0
    masked_by: Model | None = field(default=None, repr=False, compare=False)

    def __getstate__(self) -> Parameters:
        # Stable-Baselines3 would pickle the model's classes by their paths, which are not public.
        return vars(self) | {"masked_by": dumps(self.masked_by)}

    def __setstate__(self, state: Parameters) -> None:
        vars(self).update(state)
        if isinstance(state.get("masked_by"), bytes):
            vars(self)["masked_by"] = migrations.unpickled(state["masked_by"])


def with_shared_outputs(tuning: Tuning, env: VecEnv, blur: float) -> Tuning:
    if not isinstance(env.action_space, spaces.Discrete):
        return tuning
    if not takes_models_actions(env):  # nothing is known of the order of such actions
        return replace(tuning, blur=0.0)
    model = resolve(env)
    spans = action_structure(model).spans if model.n_actions > MANY_ACTIONS else None
    return replace(tuning, blur=blur, spans=spans)


def with_masks(tuning: Tuning, env: VecEnv) -> Tuning:
    """Return the tuning with masks.

    Behind wrappers that change the observations or the actions, the masks do not follow from what is seen.
    """
    if isinstance(env.action_space, spaces.Discrete) and takes_models_actions(env) and shows_models_box(env):
        return replace(tuning, masked_by=resolve(env))
    return tuning


@public_in("maint_envs.agents")
class TunedPolicy:
    """A mixin that goes before a Stable-Baselines3 policy class, and swaps some of the layers that it builds.

    Args:
        *args: those of the policy class.
        **kwargs: likewise.
        tuning: the `Tuning` that says which layers.

    Example:
        >>> from maint_envs.agents import TunedPPO
        >>> isinstance(TunedPPO("MlpPolicy", "maint_envs/BufferedUnit-v0").policy, TunedPolicy)
        True
    """

    def __init__(self, *args: Any, tuning: Tuning, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.tuning = tuning
        if isinstance(self, DQNPolicy):
            _tune_q_networks(self, tuning)
        elif hasattr(self, "value_net"):
            _tune_actor_critic(self, tuning)

    def _get_constructor_parameters(self) -> Parameters:
        return super()._get_constructor_parameters() | {"tuning": self.tuning}  # type: ignore[misc]

    def set_training_mode(self, mode: bool) -> None:
        """Set the mode. Algorithms call this before they collect steps, and before they learn from them."""
        super().set_training_mode(mode)  # type: ignore[misc]
        if mode:
            learning_policy.set(self)
        elif scaled_env_was_reset.get():
            self.tuning.scale.applied = True


@public_in("maint_envs.agents")
class TunedActorCriticPolicy(TunedPolicy, ActorCriticPolicy):
    """The policy of `TunedPPO`. It takes the arguments of ActorCriticPolicy, and `tuning`.

    Example:
        >>> from maint_envs.agents import TunedPPO
        >>> type(TunedPPO("MlpPolicy", "maint_envs/BufferedUnit-v0").policy).__name__
        'TunedActorCriticPolicy'
    """


@public_in("maint_envs.agents")
class TunedDQNPolicy(TunedPolicy, DQNPolicy):
    """The policy of `TunedDQN`. It takes the arguments of DQNPolicy, and `tuning`.

    Example:
        >>> from maint_envs.agents import TunedDQN
        >>> type(TunedDQN("MlpPolicy", "maint_envs/BufferedUnit-v0", buffer_size=100).policy).__name__
        'TunedDQNPolicy'
    """


@cache
def tuned_policy_class(policy_class: type) -> Any:
    """Return the subclass of a policy class that has the mixin."""
    if issubclass(policy_class, TunedPolicy):
        return policy_class
    if policy_class is ActorCriticPolicy:
        return TunedActorCriticPolicy
    if policy_class is DQNPolicy:
        return TunedDQNPolicy
    return type(f"Tuned{policy_class.__name__}", (TunedPolicy, policy_class), {"__module__": "maint_envs.agents"})


def _tune_q_networks(policy: DQNPolicy, tuning: Tuning) -> None:
    if tuning.blur is not None:
        share_q_values(policy, tuning.blur, tuning.spans)
    if tuning.shrink != 1:
        for network in (policy.q_net, policy.q_net_target):
            network.q_net.register_forward_hook(partial(_shrunk, tuning.shrink))
    if tuning.masked_by is not None:
        mask_q_values(policy, tuning.masked_by)


def _tune_actor_critic(policy: Trained, tuning: Tuning) -> None:
    if tuning.blur is not None:
        share_action_scores(policy, tuning.blur, tuning.spans)
    if tuning.masked_by is not None:
        mask_action_scores(policy, tuning.masked_by)
    if tuning.parts:
        share_parts(policy)
    if type(policy.action_dist) is MultiCategoricalDistribution:
        policy.action_dist = _distribution(policy.action_dist, tuning)
    policy.value_net.register_forward_hook(partial(_in_units_paid, tuning.scale))


def _distribution(stock: MultiCategoricalDistribution, tuning: Tuning) -> MultiCategoricalDistribution:
    if tuning.entries is not None:
        return ListedChoices(stock.action_dims, tuning.entries)
    if tuning.limit is not None:
        return LimitedChoices(stock.action_dims, tuning.limit)
    if len(set(stock.action_dims)) == 1:
        return EvenChoices(stock.action_dims)
    return stock


def _shrunk(factor: float, layer: object, inputs: object, values: torch.Tensor) -> torch.Tensor:
    return values * factor


def _in_units_paid(scale: RewardScale, layer: object, inputs: object, values: torch.Tensor) -> torch.Tensor:
    """Return the values in the units that are paid.

    Where rewards come unscaled, so are the values. Their gradient is scaled, so that learning goes on as before.
    """
    if scale.applied:
        return values
    zero_with_gradient = values - values.detach()
    return values.detach() / scale.factor + zero_with_gradient * scale.factor
