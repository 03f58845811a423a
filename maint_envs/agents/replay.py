"""DQN's replay buffer for a long-run cost. Saved agents refer to this class by its path, so it must stay here.

Q-learning judges the greedy policy, whose cost rate is well below that of an exploring agent; and a rate that is too
high by e acts like a toll on every step, which drives the agent to long ones. So a reward is worked out when it is
replayed, from the agent's own target network V = max Q:

    rate * duration - cost - FEEDBACK * mean V + action_gap * (Q(s, a) - V(s))

The rate is that of the replayed steps whose action is the greedy one. The third term keeps undiscounted values from
drifting, as in relative value iteration, and cancels the mean bonus per step that the maximum over noisy values gives.
The last widens the differences between actions without changing their order (advantage learning). What is left of
that bonus favours very short steps, which are a costlier mistake than long ones; `rate_margin` leans the other way.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.type_aliases import ReplayBufferSamples

from maint_envs.envs.reward_rate import RateEstimate

FEEDBACK = 0.1
RATE_MEMORY = 200  # batches


class RateReplayBuffer(ReplayBuffer):
    target: Any = None
    scale: Any = None
    """The agent's target network and its VecRewardScale; set by whoever trains."""

    def __init__(self, *args: Any, action_gap: float = 0.0, rate_margin: float = 0.0, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.action_gap, self.rate_margin, self.estimate = action_gap, rate_margin, RateEstimate(RATE_MEMORY)
        self.outcomes = np.zeros((self.buffer_size, self.n_envs, 2), np.float32)

    def add(self, obs: Any, next_obs: Any, action: Any, reward: Any, done: Any, infos: list[dict[str, Any]]) -> None:
        self.outcomes[self.pos].T[:] = [info["cost"] for info in infos], [info["duration"] for info in infos]
        super().add(obs, next_obs, action, reward, done, infos)

    @torch.no_grad()
    def _get_samples(self, batch_inds: np.ndarray, env: Any = None) -> ReplayBufferSamples:
        if self.target is None:
            raise RuntimeError(
                "to go on training this DQN, load it with replay_buffer_class=None, replay_buffer_kwargs={} "
                "and a gamma below 1"
            )
        chosen = batch_inds * self.n_envs + np.random.randint(self.n_envs, size=len(batch_inds))
        seen, actions, following, outcomes = (
            self.to_torch(stored.reshape(self.buffer_size * self.n_envs, -1).take(chosen, axis=0))
            for stored in (self.observations, self.actions, self.next_observations, self.outcomes)
        )
        cost, duration = outcomes[:, :1] * self.scale.factor, outcomes[:, 1:]
        q_values, ahead = self.target(seen), self.target(following).amax(1, keepdim=True)
        here, best = q_values.max(1, keepdim=True)
        # Adding the change of value corrects for these steps starting where the exploring agent had got to.
        greedy = best == actions
        rate = self.estimate.update(float((cost + here - ahead)[greedy].sum()), float(duration[greedy].sum()))
        rate += self.rate_margin * abs(rate)
        advantage = q_values.gather(1, actions) - here
        rewards = rate * duration - cost - FEEDBACK * here.mean() + self.action_gap * advantage
        return ReplayBufferSamples(seen, actions, following, torch.zeros_like(rewards), rewards)
