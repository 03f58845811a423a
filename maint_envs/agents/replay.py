"""The replay buffers of `train`. Saved agents refer to these classes by their path, so they must stay here.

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
from stable_baselines3.common.vec_env import VecNormalize

from maint_envs.agents.rewards import CALIBRATION_STEPS, CHARGED, RewardScale, calling_agent
from maint_envs.agents.vec_env import make_vec_env
from maint_envs.catalog import resolve
from maint_envs.core.model import Model
from maint_envs.core.types import Info
from maint_envs.envs.reward_rate import RateEstimate

FEEDBACK = 0.1
RATE_MEMORY = 200  # batches
FIRST_REWARD_SIZE = 0.05  # of agents that were saved without their scale


class ScaledReplayBuffer(ReplayBuffer):
    """Keeps rewards on the scale of the agent's values, also once it is loaded into a plain environment."""

    def __init__(self, *args: Any, scale: RewardScale, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.scale = scale

    def add(
        self,
        obs: np.ndarray,
        next_obs: np.ndarray,
        action: np.ndarray,
        reward: np.ndarray,
        done: np.ndarray,
        infos: list[Info],
    ) -> None:
        super().add(obs, next_obs, action, reward if self.scale.applied else reward * self.scale.factor, done, infos)


class RateReplayBuffer(ReplayBuffer):
    def __init__(
        self,
        *args: Any,
        action_gap: float = 0.0,
        rate_margin: float = 0.0,
        scale: RewardScale | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        self.action_gap, self.rate_margin, self.estimate = action_gap, rate_margin, RateEstimate(RATE_MEMORY)
        self.outcomes, self.scale = np.zeros((self.buffer_size, self.n_envs, 2), np.float32), scale

    def add(
        self,
        obs: np.ndarray,
        next_obs: np.ndarray,
        action: np.ndarray,
        reward: np.ndarray,
        done: np.ndarray,
        infos: list[Info],
    ) -> None:
        self.outcomes[self.pos].T[:] = [info["cost"] for info in infos], [info["duration"] for info in infos]
        if CHARGED in infos[0]:
            self.outcomes[self.pos] = [info[CHARGED] for info in infos]
        if self.optimize_memory_usage:  # the next observation is then lost at a reset, so the step counts for nothing
            self.outcomes[self.pos, np.flatnonzero(done)] = np.nan
        super().add(obs, next_obs, action, reward, done, infos)

    @torch.no_grad()
    def _get_samples(self, batch_inds: np.ndarray, env: VecNormalize | None = None) -> ReplayBufferSamples:
        agent = calling_agent()
        if getattr(agent, "replay_buffer", None) is not self:
            raise RuntimeError(
                "this buffer works out rewards from its agent's network, so only that agent can sample it"
            )
        self.scale = self.scale or _first_scale(resolve(agent.env))
        chosen = batch_inds * self.n_envs + np.random.randint(self.n_envs, size=len(batch_inds))
        if self.optimize_memory_usage:
            chosen = chosen[~np.isnan(self._rows(self.outcomes, chosen)[:, 0])]
            later = self._rows(self.observations, (chosen + self.n_envs) % (self.buffer_size * self.n_envs))
        else:
            later = self._rows(self.next_observations, chosen)
        both = (np.asarray(self._normalize_obs(each, env)) for each in (self._rows(self.observations, chosen), later))
        seen, following = map(self.to_torch, both)
        actions, outcomes = (self.to_torch(self._rows(stored, chosen)) for stored in (self.actions, self.outcomes))
        cost, duration = outcomes[:, :1] * self.scale.factor, outcomes[:, 1:]
        q_values, ahead = agent.q_net_target(seen), agent.q_net_target(following).amax(1, keepdim=True)
        here, best = q_values.max(1, keepdim=True)
        # Adding the change of value corrects for these steps starting where the exploring agent had got to.
        greedy = best == actions
        rate = self.estimate.update(float((cost + here - ahead)[greedy].sum()), float(duration[greedy].sum()))
        rate += self.rate_margin * abs(rate)
        advantage = q_values.gather(1, actions) - here
        rewards = rate * duration - cost - FEEDBACK * here.mean() + self.action_gap * advantage
        return ReplayBufferSamples(seen, actions, following, torch.zeros_like(rewards), rewards)

    def _rows(self, stored: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        return stored.reshape(-1, *stored.shape[2:]).take(chosen, axis=0)


def _first_scale(model: Model) -> RewardScale:
    """As it was found in training, from the first steps, which are random."""
    scale, env, choices = (
        RewardScale(FIRST_REWARD_SIZE),
        make_vec_env(model, 256, 0, reward_rate=True),
        np.random.default_rng(0),
    )
    env.reset()
    while scale.count < CALIBRATION_STEPS:
        scale.learn_from(env.step(choices.integers(model.n_actions, size=256))[1])
    return scale
