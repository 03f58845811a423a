"""What the networks of all the algorithms share: their size, their first layer and their policy class."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecEnv

from maint_envs.catalog import resolve
from maint_envs.core.spaces import action_space_of, observation_space_of
from maint_envs.core.types import Parameters
from maint_envs.envs.stack import Stack
from maint_envs.envs.wrappers import PASSED_OVER, Kind
from maint_envs.errors import unknown
from maint_envs.stored_names import public_in

# The first layer of the tuned networks.
#
# It splits an entry in [0, 1] into ramps that rise one after the other, so that a sharp threshold needs only small
# weights. Ramp k of n rises from -0.5 to 0.5 as the entry goes from k / n to (k + 1) / n.


@public_in("maint_envs.agents")
class Thermometer(BaseFeaturesExtractor):
    """A features extractor that splits every entry of the observation into the same number of ramps.

    Args:
        observation_space: a flat Box in [0, 1].
        bins: the number of ramps.

    Example:
        >>> Thermometer(spaces.Box(0, 1, (3,)), bins=4).features_dim
        12
    """

    middles: torch.Tensor

    def __init__(self, observation_space: spaces.Box, bins: int) -> None:
        super().__init__(observation_space, observation_space.shape[0] * bins)
        self.bins = bins
        self.register_buffer("middles", torch.arange(bins) + 0.5)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        ramps = (observations[..., None] * self.bins - self.middles).clamp_(-0.5, 0.5)
        return ramps.flatten(1) * (2 / self.bins**0.25)


@public_in("maint_envs.agents")
class Ramps(BaseFeaturesExtractor):
    """A features extractor that splits each entry of the observation into its own number of ramps.

    Args:
        observation_space: a flat Box in [0, 1].
        bins: the number of ramps for each entry.

    Example:
        >>> Ramps(spaces.Box(0, 1, (2,)), bins=[4, 1]).features_dim
        5
    """

    slopes: torch.Tensor
    shifts: torch.Tensor
    sizes: torch.Tensor

    def __init__(self, observation_space: spaces.Box, bins: list[int]) -> None:
        super().__init__(observation_space, sum(bins))
        counts = torch.tensor(bins)
        slopes = torch.diag(counts.float()).repeat_interleave(counts, dim=1)  # [entry, ramp]
        shifts = -0.5 - torch.cat([torch.arange(count) for count in bins])
        sizes = (2 / counts**0.25).repeat_interleave(counts)
        self.register_buffer("slopes", slopes, persistent=False)
        self.register_buffer("shifts", shifts, persistent=False)
        self.register_buffer("sizes", sizes, persistent=False)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        ramps = torch.addmm(self.shifts, observations, self.slopes).clamp_(-0.5, 0.5)
        return ramps.mul_(self.sizes)


# The network and its policy class


ACTIVATIONS = {"relu": torch.nn.ReLU, "tanh": torch.nn.Tanh}


@dataclass(frozen=True, kw_only=True)
class NetworkSettings:
    """Holds the settings of a network, which `PPOSettings` explains."""

    reward_size: float
    bins: int | Sequence[int] = 16
    net_arch: Sequence[int] | Parameters = (64, 64)
    activation: str | None = None

    def __post_init__(self) -> None:
        if self.activation not in (None, *ACTIVATIONS):
            raise ValueError(unknown("activation", self.activation, ACTIVATIONS))


def network_arguments(env: VecEnv, settings: NetworkSettings, users_arguments: Parameters) -> Parameters:
    """Return the `policy_kwargs` that follow from the settings.

    A user's features extractor replaces the first layer.
    """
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
    """Return one number, if all the entries have the same."""
    if isinstance(bins, int):
        return bins
    return bins[0] if len(set(bins)) == 1 else list(bins)


def shows_models_box(env: VecEnv) -> bool:
    """Return whether observations are sure to be the model's own Box in [0, 1], which the ramps are made for."""
    model = resolve(env)
    if model.index_count or env.observation_space != observation_space_of(model):
        return False
    try:
        return not Stack.of(env, model).other_than(PASSED_OVER | {Kind.REMEMBERS})
    except ValueError:  # an environment of the user's own
        return False


def takes_models_actions(env: VecEnv) -> bool:
    return env.action_space == action_space_of(resolve(env))


def policy_class_for(algorithm: type[BaseAlgorithm], policy: str | type | None, env: VecEnv) -> type:
    """Return the policy's class, which by default is the algorithm's plain one for such observations."""
    if isinstance(policy, type):
        return policy
    by_name = algorithm.policy_aliases
    if policy is None:
        prefix = "MultiInput" if isinstance(env.observation_space, spaces.Dict) else "Mlp"
        policy = next((name for name in by_name if name.startswith(prefix)), prefix + "Policy")
    if policy not in by_name:
        raise ValueError(unknown(f"policy of {algorithm.__name__}", policy, by_name))
    return by_name[policy]
