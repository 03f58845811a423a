"""Any algorithm but the tuned ones. It is made through its own arguments, and only its rewards are scaled."""

from typing import Any

from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from maint_envs.agents.networks import NetworkSettings, network_arguments
from maint_envs.agents.replay import ScaledReplayBuffer, can_choose_buffer
from maint_envs.agents.reward_scale import RewardScale, VecRewardScale
from maint_envs.agents.tuned_policy import Tuning, tuned_policy_class
from maint_envs.types import Parameters, Trained


def stock_agent(algorithm: Any, policy: type, env: VecEnv, settings: NetworkSettings, arguments: Parameters) -> Trained:
    """Its policy or its replay buffer keeps the scale, so that it can go on learning in a plain environment."""
    scale = RewardScale(settings.reward_size)
    arguments = dict(arguments)
    users_arguments = arguments.pop("policy_kwargs", None) or {}
    policy_arguments = network_arguments(env, settings, users_arguments) | users_arguments

    if issubclass(algorithm, OnPolicyAlgorithm):
        policy = tuned_policy_class(policy)
        policy_arguments["tuning"] = Tuning(scale)
    if issubclass(algorithm, OffPolicyAlgorithm) and can_choose_buffer(env, arguments):
        arguments["replay_buffer_class"] = ScaledReplayBuffer
        arguments["replay_buffer_kwargs"] = {"scale": scale} | (arguments.get("replay_buffer_kwargs") or {})
    return algorithm(policy, VecRewardScale(env, scale), policy_kwargs=policy_arguments, **arguments)
