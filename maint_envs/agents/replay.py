"""A replay buffer for the rate-corrected reward. Saved agents refer to this class by its path, so it must stay here.

A rate that is too high by e acts on Q-learning like a toll of e times the mean duration on every step, which drives
it to long steps. The rate of an exploring agent is too high, so a reward is worked out when it is replayed, with a
rate that is lowered for as long as the Q-values drift upward, as in relative value iteration.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.type_aliases import ReplayBufferSamples

FEEDBACK = 0.1  # the share of the Q-values' level that is taken off a step of mean duration


def present_reward(agent: Any, estimate: Any, scale: Any) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """The reward for costs and durations, from a DQN, its VecRewardRate and its VecRewardScale."""

    def reward_of(cost: np.ndarray, duration: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            level = agent.q_net_target(agent.replay_buffer.to_torch(agent.replay_buffer.observations[0, :1])).max()
        return scale.factor * (estimate.rate * duration - cost) - FEEDBACK * float(level) * duration / (duration.mean() or 1)

    return reward_of


class RateReplayBuffer(ReplayBuffer):
    reward_of: Any = None
    """The present reward for costs and durations; set by whoever trains."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.outcomes = np.zeros((self.buffer_size, self.n_envs, 2), np.float32)

    def add(self, obs: Any, next_obs: Any, action: Any, reward: Any, done: Any, infos: list[dict[str, Any]]) -> None:
        self.outcomes[self.pos].T[:] = [info["cost"] for info in infos], [info["duration"] for info in infos]
        super().add(obs, next_obs, action, reward, done, infos)

    def _get_samples(self, batch_inds: np.ndarray, env: Any = None) -> ReplayBufferSamples:
        chosen = batch_inds * self.n_envs + np.random.randint(self.n_envs, size=len(batch_inds))

        def pick(stored: np.ndarray) -> np.ndarray:
            return stored.reshape(self.buffer_size * self.n_envs, -1).take(chosen, axis=0)

        outcomes, ended = pick(self.outcomes), pick(self.dones) * (1 - pick(self.timeouts))
        rewards = self.reward_of(outcomes[:, :1], outcomes[:, 1:]).astype(np.float32)
        samples = pick(self.observations), pick(self.actions), pick(self.next_observations), ended, rewards
        return ReplayBufferSamples(*map(self.to_torch, samples))
