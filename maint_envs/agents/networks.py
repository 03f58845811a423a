"""Training a Stable-Baselines3 algorithm on the native vector environment."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule

from maint_envs.agents.features import Thermometer
from maint_envs.agents.replay import RateReplayBuffer
from maint_envs.agents.settings import replays_rate
from maint_envs.agents.shared_outputs import shared_outputs
from maint_envs.agents.vec_env import VecRewardScale, make_vec_env
from maint_envs.core.model import Model
from maint_envs.core.types import Parameters, Trained, Watch


class _Watcher(BaseCallback):
    """Reports each step, and lets the entropy bonus fade, which Stable-Baselines3 has no schedule for."""

    def __init__(self, watch: Watch, steps: int, entropy: float, last: float) -> None:
        super().__init__()
        self.watch, self.steps, self.entropy, self.last = watch, steps, entropy, min(last, entropy)

    def _on_step(self) -> bool:
        if self.entropy:
            left = max(1 - self.num_timesteps / self.steps, 0) ** 2
            self.model.ent_coef = self.last + (self.entropy - self.last) * left  # type: ignore[attr-defined]
        self.watch(self.num_timesteps, self.model)
        return True


def train_network(
    algorithm: Callable[..., Trained], model: Model, seed: int, watch: Watch, *, steps: int, n_envs: int,
    reward_rate: bool, reward_size: float, bins: int, net_arch: list[int], learning_rate: float,
    final_ent_coef: float = 0.0, share_outputs: bool = False, action_blur: float = 0.0, action_gap: float = 0.0,
    rate_margin: float = 0.0, policy: str | type = "MlpPolicy", policy_kwargs: Parameters | None = None, **options: Any,
) -> Trained:  # fmt: skip
    """The learning rate falls linearly to 0, and the final network is returned."""
    env = VecRewardScale(make_vec_env(model, n_envs, reward_rate=reward_rate), reward_size)
    is_dqn = algorithm.__name__ == "DQN"
    if is_dqn and reward_rate and model.long_run and replays_rate(options):
        shaping = {"action_gap": action_gap, "rate_margin": rate_margin}
        options = {"replay_buffer_class": RateReplayBuffer, "replay_buffer_kwargs": shaping} | options
    network: Parameters = {"net_arch": net_arch}
    if algorithm.__name__ in ("PPO", "MaskablePPO", "DQN"):
        network["optimizer_kwargs"] = {"fused": True, "eps": 1e-8 if is_dqn else 1e-5}
    if bins and not model.index_count:
        network |= {"features_extractor_class": Thermometer, "features_extractor_kwargs": {"bins": bins}}
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # faster for networks this small, and the same seed then gives the same result
    try:
        agent = algorithm(
            policy, env, learning_rate=LinearSchedule(learning_rate, 0, 1), seed=seed,
            policy_kwargs=network | (policy_kwargs or {}), **{"device": "cpu"} | options,
        )  # fmt: skip
        if not options.keys() & {"verbose", "tensorboard_log"}:
            agent.set_logger(Logger(None, []))  # the default one leaves a folder behind
        if isinstance(getattr(agent, "replay_buffer", None), RateReplayBuffer):
            agent.replay_buffer.target, agent.replay_buffer.scale = agent.q_net_target, env
        entropy = options.get("ent_coef")
        watcher = _Watcher(watch, steps, entropy if isinstance(entropy, float) else 0, final_ent_coef)
        with shared_outputs(agent.policy, action_blur) if share_outputs else nullcontext():
            return agent.learn(steps, watcher, log_interval=100)
    finally:
        torch.set_num_threads(threads)
