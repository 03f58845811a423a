"""What the networks of all the algorithms share: their size, their first layer and their policy class."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv

from maint_envs.agents.features import Ramps, Thermometer
from maint_envs.catalog import resolve
from maint_envs.core.spaces import action_space_of, observation_space_of
from maint_envs.envs.wrappers.kinds import PASSED_OVER, Kind
from maint_envs.envs.wrappers.stack import Stack
from maint_envs.errors import unknown
from maint_envs.types import Parameters

ACTIVATIONS = {"relu": torch.nn.ReLU, "tanh": torch.nn.Tanh}


@dataclass(frozen=True, kw_only=True)
class NetworkSettings:
    """`PPOSettings` explains them."""

    reward_size: float
    bins: int | Sequence[int] = 16
    net_arch: Sequence[int] | Parameters = (64, 64)
    activation: str | None = None

    def __post_init__(self) -> None:
        if self.activation not in (None, *ACTIVATIONS):
            raise ValueError(unknown("activation", self.activation, ACTIVATIONS))


def network_arguments(env: VecEnv, settings: NetworkSettings, users_arguments: Parameters) -> Parameters:
    """The `policy_kwargs` that follow from the settings. A user's features extractor replaces the first layer."""
    net_arch = settings.net_arch
    arguments: Parameters = {"net_arch": list(net_arch) if isinstance(net_arch, tuple) else net_arch}
    if settings.activation:
        arguments["activation_fn"] = ACTIVATIONS[settings.activation]

    has_own_extractor = users_arguments.keys() & {"features_extractor_class", "features_extractor_kwargs"}
    if settings.bins and shows_models_box(env) and not has_own_extractor:
        bins = merged_bins(settings.bins)
        size = resolve(env).observation_size
        if not isinstance(bins, int) and len(bins) != size:
            raise ValueError(f"bins must be one number, or one for each of the {size} observed")
        arguments["features_extractor_class"] = Thermometer if isinstance(bins, int) else Ramps
        arguments["features_extractor_kwargs"] = {"bins": bins}
    return arguments


def merged_bins(bins: int | Sequence[int]) -> int | list[int]:
    """One number, if all the entries have the same."""
    if isinstance(bins, int):
        return bins
    return bins[0] if len(set(bins)) == 1 else list(bins)


def shows_models_box(env: VecEnv) -> bool:
    """Whether observations are sure to be the model's own Box in [0, 1], which the ramps are made for."""
    model = resolve(env)
    if model.index_count or env.observation_space != observation_space_of(model):
        return False
    try:
        return not Stack.of(env, model).other_than(PASSED_OVER | {Kind.REMEMBERS})
    except ValueError:  # an environment of the user's own
        return False


def takes_models_actions(env: VecEnv) -> bool:
    return env.action_space == action_space_of(resolve(env))


def policy_class_for(algorithm: Any, policy: str | type | None, env: VecEnv) -> type:
    """By default, the algorithm's plain policy for such observations."""
    if isinstance(policy, type):
        return policy
    by_name = algorithm.policy_aliases
    if policy is None:
        prefix = "MultiInput" if isinstance(env.observation_space, spaces.Dict) else "Mlp"
        policy = next((name for name in by_name if name.startswith(prefix)), prefix + "Policy")
    if policy not in by_name:
        raise ValueError(unknown(f"policy of {algorithm.__name__}", policy, by_name))
    return by_name[policy]
