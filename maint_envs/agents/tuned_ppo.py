"""PPO with the network that suits these models. Its update is Stable-Baselines3's own."""

from dataclasses import dataclass, replace
from typing import Any

from gymnasium import spaces
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import GymEnv
from stable_baselines3.common.vec_env import VecEnv

from maint_envs.agents.networks import (
    NetworkSettings,
    merged_bins,
    network_arguments,
    shows_models_box,
    takes_models_actions,
)
from maint_envs.agents.rewards import RewardScale, VecRewardScale
from maint_envs.agents.settings import action_structure, has_like_parts
from maint_envs.agents.storage import record_class
from maint_envs.agents.tuned_policy import Tuning, tuned_policy_class, with_masks, with_shared_outputs
from maint_envs.catalog import resolve
from maint_envs.core.model import Model
from maint_envs.stored_names import public_in


@public_in("maint_envs.agents")
@dataclass(frozen=True, kw_only=True)
class PPOSettings(NetworkSettings):
    """Holds what `TunedPPO` has beyond the arguments of PPO.

    Attributes:
        reward_size: the root mean square to which rewards are scaled, so that one learning rate serves any unit of
            cost; 0.3 by default.
        bins: the number of ramps into which each entry of the observation is split, or a number for each entry, so that
            a sharp threshold needs only small weights; 16 by default, and 0 for none.
        net_arch: the sizes of the hidden layers; two of 64 by default.
        activation: "relu", the default, or "tanh".
        share_outputs: whether Discrete actions share one output, and so learn from each other's samples; False by
            default.
        action_blur: with `share_outputs`, the distance in places on a menu of intervals within which actions share most
            of the rest; 0 by default.
        share_parts: whether the like components of a system share most of their weights; False by default.
        joint_choice: whether a MultiDiscrete action is drawn as a whole set within the crews; True by default.
        masks: whether the network works out the action masks from the observation, and keeps to them; False by default.

    Raises:
        ValueError: if the activation is unknown.

    Example:
        >>> PPOSettings(bins=8).net_arch
        (64, 64)
    """

    reward_size: float = 0.3
    activation: str | None = "relu"
    share_outputs: bool = False
    action_blur: float = 0.0
    share_parts: bool = False
    joint_choice: bool = True
    masks: bool = False


@public_in("maint_envs.agents")
class TunedPPO(PPO):
    """Trains PPO with scaled rewards and a network made for maintenance models. `train(env, "ppo")` returns one.

    `train` also chooses PPO's own arguments, such as `n_steps`; here they keep Stable-Baselines3's defaults. A saved
    agent opens with `TunedPPO.load` and with `PPO.load`.

    Args:
        policy: as for PPO; "MlpPolicy" by default.
        env: an environment of this package, with any wrappers.
        settings: the `PPOSettings`; by default their defaults.
        **arguments: any other argument of PPO. Entries of `policy_kwargs` take precedence over `settings`.

    Raises:
        ValueError: if `bins` or `share_parts` does not fit the model.

    Example:
        >>> from maint_envs.agents import make_vec_env
        >>> env = make_vec_env("BufferedUnit", n_envs=16)
        >>> agent = TunedPPO("MlpPolicy", env, settings=PPOSettings(bins=8), n_steps=16).learn(512)
        >>> agent.num_timesteps
        512
    """

    def __init__(
        self,
        policy: str | type[BasePolicy] = "MlpPolicy",
        env: GymEnv | None = None,
        *,
        settings: PPOSettings | None = None,
        _init_setup_model: bool = True,
        **arguments: Any,
    ) -> None:
        super().__init__(policy, env, _init_setup_model=False, **arguments)  # type: ignore[arg-type]
        self.settings = settings or PPOSettings()
        if _init_setup_model:  # `load` sets it up from the file instead
            _tune(self, self.settings)
            self._setup_model()


@public_in("maint_envs.agents")
class TunedMaskablePPO(MaskablePPO):
    """Trains MaskablePPO with the changes of `TunedPPO`. `train(env, "maskable-ppo")` returns one.

    The entries of a MultiDiscrete action are always drawn one by one.

    Args:
        policy, env, settings: as for `TunedPPO`.
        **arguments: any other argument of MaskablePPO.

    Example:
        >>> from maint_envs.agents import make_vec_env
        >>> TunedMaskablePPO("MlpPolicy", make_vec_env("BufferedUnit", n_envs=4), n_steps=16).learn(64).num_timesteps
        64
    """

    def __init__(
        self,
        policy: str | type[BasePolicy] = "MlpPolicy",
        env: GymEnv | None = None,
        *,
        settings: PPOSettings | None = None,
        _init_setup_model: bool = True,
        **arguments: Any,
    ) -> None:
        super().__init__(policy, env, _init_setup_model=False, **arguments)  # type: ignore[arg-type]
        self.settings = replace(settings or PPOSettings(), joint_choice=False, masks=False)
        if _init_setup_model:
            _tune(self, self.settings)
            self._setup_model()


def _tune(agent: PPO | MaskablePPO, settings: PPOSettings) -> None:
    """Give an agent that is not set up yet its scaled environment, its policy class and that policy's arguments."""
    env = agent.env
    if env is None:
        raise ValueError("env must be given")
    users_arguments = agent.policy_kwargs
    arguments = network_arguments(env, settings, users_arguments)
    if "optimizer_class" not in users_arguments:
        arguments["optimizer_kwargs"] = {"fused": True, "eps": 1e-5}

    tuning = Tuning(RewardScale(settings.reward_size))
    if settings.share_outputs:
        tuning = with_shared_outputs(tuning, env, settings.action_blur)
    if settings.masks:
        tuning = with_masks(tuning, env)
    is_plain_policy = not users_arguments and agent.policy_class is agent.policy_aliases["MlpPolicy"]
    if settings.share_parts and is_plain_policy and shows_models_box(env) and takes_models_actions(env):
        _require_like_parts(resolve(env), settings)
        tuning = replace(tuning, parts=True)
        arguments["net_arch"] = []
    if settings.joint_choice and isinstance(env.action_space, spaces.MultiDiscrete) and takes_models_actions(env):
        tuning = _with_joint_choice(tuning, env)

    agent.env = VecRewardScale(env, tuning.scale)
    agent.policy_class = tuned_policy_class(agent.policy_class)
    agent.policy_kwargs = arguments | {"tuning": tuning} | users_arguments
    record_class(agent)


def _require_like_parts(model: Model, settings: PPOSettings) -> None:
    if not (has_like_parts(model) and isinstance(merged_bins(settings.bins), int)):
        raise ValueError("share_parts needs MultiDiscrete actions for parts of one size, and one number for bins")


def _with_joint_choice(tuning: Tuning, env: VecEnv) -> Tuning:
    """Give each of a few sets an output. Of many, draw the entries under the condition that they keep to the limit."""
    model = resolve(env)
    structure = action_structure(model)
    if structure.entries is not None and not tuning.parts:
        spans = action_structure(model.listed_actions()).spans
        return replace(tuning, blur=0.0, spans=spans, entries=structure.entries)
    if set(model.action_counts) == {2}:
        return replace(tuning, limit=structure.limit)
    return tuning
