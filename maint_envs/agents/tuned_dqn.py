"""DQN for the average cost, with the network that suits these models."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from stable_baselines3 import DQN
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import GymEnv
from stable_baselines3.common.vec_env import VecEnv

from maint_envs.agents.networks import NetworkSettings, network_arguments
from maint_envs.agents.output_layers import ExploredBySpans, made_allowed
from maint_envs.agents.replay import RateReplayBuffer, ScaledReplayBuffer, can_choose_buffer
from maint_envs.agents.rewards import RewardScale, VecRewardScale
from maint_envs.agents.storage import record_class
from maint_envs.agents.tuned_policy import Tuning, tuned_policy_class, with_masks, with_shared_outputs
from maint_envs.catalog import resolve
from maint_envs.stored_names import public_in

# DQN's Huber loss caps errors above 1, and so learns too little of a rare, costly failure. Small values avoid that.
SHRINK = 2.0**-8
ADAM_EPSILON = 1e-8


@public_in("maint_envs.agents")
@dataclass(frozen=True, kw_only=True)
class DQNSettings(NetworkSettings):
    """Holds what `TunedDQN` has beyond the arguments of DQN.

    Attributes:
        reward_size: the root mean square to which rewards are scaled; 0.05 by default.
        bins, net_arch, action_blur, masks: as in `PPOSettings`.
        activation: "relu" or "tanh"; by default DQN's own, which is "relu".
        share_outputs: whether actions share one output, as in a dueling network; True by default.
        squared_loss: whether the values are kept below the point where the Huber loss turns linear, which would make
            rare failures look cheap; True by default.
        average_cost: whether, on a long-run model, each reward is worked out when it is replayed, with the cost rate
            of the greedy steps; True by default. Give `gamma=1` with it.
        action_gap: with `average_cost`, the share by which the differences between actions are widened (advantage
            learning); 0.5 by default.

    Raises:
        ValueError: if the activation is unknown.

    Example:
        >>> DQNSettings(action_gap=0.3).squared_loss
        True
    """

    reward_size: float = 0.05
    share_outputs: bool = True
    action_blur: float = 0.0
    squared_loss: bool = True
    average_cost: bool = True
    action_gap: float = 0.5
    masks: bool = False


@public_in("maint_envs.agents")
class TunedDQN(DQN):
    """Trains DQN for the long-run cost per unit of time, with scaled rewards. `train(env, "dqn")` returns one.

    `train` also chooses DQN's own arguments, such as `buffer_size`; here they keep Stable-Baselines3's defaults. A
    saved agent opens with `TunedDQN.load` and with `DQN.load`.

    Args:
        policy: as for DQN; "MlpPolicy" by default.
        env: an environment of this package with Discrete actions, and any wrappers.
        settings: the `DQNSettings`; by default their defaults.
        **arguments: any other argument of DQN. Entries of `policy_kwargs` take precedence over `settings`. With
            `n_steps` above 1, a `replay_buffer_class` or Dict observations, rewards are replayed as they were paid.

    Raises:
        ValueError: if `bins` does not fit the model.

    Example:
        >>> from maint_envs.agents import make_vec_env
        >>> env = make_vec_env("BufferedUnit", n_envs=16)
        >>> agent = TunedDQN("MlpPolicy", env, settings=DQNSettings(bins=8), gamma=1, buffer_size=1000).learn(512)
        >>> agent.num_timesteps
        512
    """

    def __init__(
        self,
        policy: str | type[BasePolicy] = "MlpPolicy",
        env: GymEnv | None = None,
        *,
        settings: DQNSettings | None = None,
        _init_setup_model: bool = True,
        **arguments: Any,
    ) -> None:
        super().__init__(policy, env, _init_setup_model=False, **arguments)  # type: ignore[arg-type]
        self.settings = settings or DQNSettings()
        if not _init_setup_model:  # `load` sets it up from the file instead
            return
        if self.env is None:
            raise ValueError("env must be given")

        tuning = self._choose_network(self.env)
        if can_choose_buffer(self.env, arguments):
            self._choose_replay_buffer(self.env, tuning.scale)
        self.env = VecRewardScale(self.env, tuning.scale)
        record_class(self)
        self._setup_model()
        if tuning.spans is not None:
            self.action_space = ExploredBySpans(tuning.spans, self.seed)

    def _choose_network(self, env: VecEnv) -> Tuning:
        settings = self.settings
        users_arguments = self.policy_kwargs
        has_own_optimizer = users_arguments.keys() & {"optimizer_class", "optimizer_kwargs"}
        shrink = SHRINK if settings.squared_loss and not has_own_optimizer else 1.0

        tuning = Tuning(RewardScale(settings.reward_size * shrink), shrink=shrink)
        if settings.share_outputs:
            tuning = with_shared_outputs(tuning, env, settings.action_blur)
        if settings.masks:
            tuning = with_masks(tuning, env)

        arguments = network_arguments(env, settings, users_arguments)
        if not has_own_optimizer:  # gradients shrink with the square, and Adam is blind to that but for its epsilon
            arguments["optimizer_kwargs"] = {"fused": True, "eps": ADAM_EPSILON * shrink**2}
        self.policy_class = tuned_policy_class(self.policy_class)
        self.policy_kwargs = arguments | {"tuning": tuning} | users_arguments
        return tuning

    def _choose_replay_buffer(self, env: VecEnv, scale: RewardScale) -> None:
        settings = self.settings
        arguments: dict[str, object] = {"scale": scale}
        self.replay_buffer_class = ScaledReplayBuffer
        if settings.average_cost and resolve(env).long_run:
            self.replay_buffer_class = RateReplayBuffer
            arguments["action_gap"] = settings.action_gap
        self.replay_buffer_kwargs = arguments | self.replay_buffer_kwargs

    def _setup_model(self) -> None:
        super()._setup_model()
        self._lend_target_network()

    def _sample_action(self, *args: Any, **kwargs: Any) -> tuple[np.ndarray, np.ndarray]:
        """Choose the actions. With masks, explore among the allowed ones."""
        actions, to_store = super()._sample_action(*args, **kwargs)
        model = getattr(getattr(self.policy, "tuning", None), "masked_by", None)
        if model is None:
            return actions, to_store
        actions = made_allowed(actions, model.masks_for(self._last_obs), self.action_space.np_random)
        return actions, actions

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        """Make DQN's update, on rewards that the replay buffer works out from this agent's target network."""
        self._lend_target_network()  # the buffer may since have been loaded from a file
        super().train(gradient_steps, batch_size)

    def _lend_target_network(self) -> None:
        if isinstance(self.replay_buffer, RateReplayBuffer):
            self.replay_buffer.target_network = self.q_net_target
