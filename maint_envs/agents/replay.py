"""A replay buffer for the rate-corrected reward. Saved agents refer to this class by its path, so it must stay here.

A rate that is too high by e acts on Q-learning like a toll of e times the mean duration on every step, which drives
it to long steps. Early rates are too high, so stored rewards are corrected to the present one when they are replayed.
"""

from typing import Any

import numpy as np
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.type_aliases import ReplayBufferSamples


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
