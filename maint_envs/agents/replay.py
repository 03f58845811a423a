"""The replay buffers of `train`.

Q-learning judges the greedy policy, whose cost rate is well below that of an exploring agent. A rate that is too high
acts like a toll on every step, which drives the agent to long ones. So `RateReplayBuffer` works out a reward when it is
replayed, from the agent's own target network V = max Q:

    rate * duration - cost - FEEDBACK * mean V + action_gap * (Q(s, a) - V(s))

The rate is that of the replayed steps whose action is the greedy one. The third term keeps undiscounted values from
drifting, as in relative value iteration, and cancels the mean bonus per step that the maximum over noisy values gives.
The last widens the differences between actions without changing their order (advantage learning).
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.type_aliases import ReplayBufferSamples
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from maint_envs.agents.rewards import CHARGED, SCALED, RewardScale, learning_policy
from maint_envs.agents.settings import has_plain_replay
from maint_envs.core.types import Info, Parameters
from maint_envs.envs.reward_rate import RateEstimate
from maint_envs.stored_names import public_in

FEEDBACK = 0.1
RATE_MEMORY = 200  # batches


def can_choose_buffer(env: VecEnv, arguments: Parameters) -> bool:
    """Return whether one of these buffers can serve an off-policy algorithm with those arguments."""
    return has_plain_replay(arguments) and not isinstance(env.observation_space, spaces.Dict)


@public_in("maint_envs.agents")
class ScaledReplayBuffer(ReplayBuffer):
    """Keeps rewards on the scale of the agent's values, also once the agent is loaded into a plain environment.

    Args:
        *args: those of Stable-Baselines3's ReplayBuffer.
        **kwargs: likewise.
        scale: the agent's `RewardScale`.

    Example:
        >>> from maint_envs.agents import train
        >>> type(train("DemandInspection", "dqn", steps=512, n_envs=16).replay_buffer).__name__
        'ScaledReplayBuffer'
    """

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
        if SCALED not in infos[0]:
            reward = reward * self.scale.factor
        super().add(obs, next_obs, action, reward, done, infos)


class _Batch(NamedTuple):
    """Holds replayed steps. The last three are columns."""

    observations: torch.Tensor
    next_observations: torch.Tensor
    actions: torch.Tensor
    cost: torch.Tensor
    duration: torch.Tensor


@public_in("maint_envs.agents")
class RateReplayBuffer(ReplayBuffer):
    """Keeps each step's cost and duration in `outcomes`, and makes its reward from those when it is replayed.

    Args:
        *args: those of Stable-Baselines3's ReplayBuffer.
        **kwargs: likewise.
        scale: the agent's `RewardScale`.
        action_gap: the share by which the differences between actions are widened; 0 by default.

    Example:
        >>> from maint_envs.agents import train
        >>> train("BufferedUnit", "dqn", steps=512, n_envs=16).replay_buffer.action_gap
        0.5
    """

    target_network: torch.nn.Module | None = None
    """`TunedDQN` sets it."""

    def __init__(
        self,
        *args: Any,
        scale: RewardScale,
        action_gap: float = 0.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        self.action_gap = action_gap
        self.scale = scale
        self.estimate = RateEstimate(RATE_MEMORY)
        self.outcomes = np.zeros((self.buffer_size, self.n_envs, 2), np.float32)

    def __getstate__(self) -> Parameters:
        return {name: value for name, value in vars(self).items() if name != "target_network"}

    def add(
        self,
        obs: np.ndarray,
        next_obs: np.ndarray,
        action: np.ndarray,
        reward: np.ndarray,
        done: np.ndarray,
        infos: list[Info],
    ) -> None:
        if SCALED not in infos[0]:  # a loaded agent has a plain environment, which does not complete the scale
            self.scale.learn_from(reward)
        outcomes = self.outcomes[self.pos]
        if CHARGED in infos[0]:
            outcomes[:] = [info[CHARGED] for info in infos]
        else:
            outcomes[:, 0] = [info["cost"] for info in infos]
            outcomes[:, 1] = [info["duration"] for info in infos]
        if self.optimize_memory_usage:  # the next observation is then lost at a reset, so the step counts for nothing
            outcomes[np.flatnonzero(done)] = np.nan
        super().add(obs, next_obs, action, reward, done, infos)

    @torch.no_grad()
    def _get_samples(self, batch_inds: np.ndarray, env: VecNormalize | None = None) -> ReplayBufferSamples:
        network = self.target_network or learning_policy.get().q_net_target
        batch = self._batch(batch_inds, env)
        rewards = self._rewards(batch, network)
        never_done = torch.zeros_like(rewards)
        return ReplayBufferSamples(batch.observations, batch.actions, batch.next_observations, never_done, rewards)

    def _batch(self, positions: np.ndarray, normaliser: VecNormalize | None) -> _Batch:
        """Return a step of a random copy from each of those positions."""
        rows = positions * self.n_envs + np.random.randint(self.n_envs, size=len(positions))
        if self.optimize_memory_usage:
            rows = rows[~np.isnan(_take_rows(self.outcomes, rows)[:, 0])]
            next_rows = (rows + self.n_envs) % (self.buffer_size * self.n_envs)
            next_observations = _take_rows(self.observations, next_rows)
        else:
            next_observations = _take_rows(self.next_observations, rows)

        outcomes = self.to_torch(_take_rows(self.outcomes, rows))
        return _Batch(
            observations=self._as_seen(_take_rows(self.observations, rows), normaliser),
            next_observations=self._as_seen(next_observations, normaliser),
            actions=self.to_torch(_take_rows(self.actions, rows)),
            cost=outcomes[:, :1] * self.scale.factor,
            duration=outcomes[:, 1:],
        )

    def _as_seen(self, observations: np.ndarray, normaliser: VecNormalize | None) -> torch.Tensor:
        return self.to_torch(np.asarray(self._normalize_obs(observations, normaliser)))

    def _rewards(self, batch: _Batch, network: torch.nn.Module) -> torch.Tensor:
        q_values = network(batch.observations)
        value, greedy_action = q_values.max(1, keepdim=True)
        next_value = network(batch.next_observations).amax(1, keepdim=True)

        # Adding the change of value corrects for these steps starting where the exploring agent had got to.
        corrected_cost = batch.cost + value - next_value
        is_greedy = greedy_action == batch.actions
        rate = self.estimate.update(float(corrected_cost[is_greedy].sum()), float(batch.duration[is_greedy].sum()))

        advantage = q_values.gather(1, batch.actions) - value
        return rate * batch.duration - batch.cost - FEEDBACK * value.mean() + self.action_gap * advantage


def _take_rows(stored: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Take rows from [position, copy, ...], with positions and copies numbered as one."""
    return stored.reshape(-1, *stored.shape[2:]).take(rows, axis=0)
