"""A CleanRL-style torch agent, trained and scored: python examples/own_agent.py

From this folder it also enters a benchmark: maint-envs benchmark --env BufferedUnit --algo own_agent:learn
"""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import maint_envs as me

COPIES = 256
LEARNING_RATE = 0.005
GAMMA = 0.99
ENTROPY_BONUS = 0.02


class Agent(nn.Module):
    def __init__(self, inputs: int, actions: int) -> None:
        super().__init__()
        self.actor = nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, actions))
        self.critic = nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 1))

    def value(self, observations: np.ndarray) -> torch.Tensor:
        return self.critic(torch.as_tensor(observations)).squeeze(1)


def greedy(agent: Agent) -> Callable[[np.ndarray], torch.Tensor]:
    """All that scoring needs: a batch of observations in, a batch of actions out."""
    return lambda observations: agent.actor(torch.as_tensor(observations)).argmax(dim=1)


def learn(env: Any, seed: int, steps: int = 500_000, watch: Callable[[int, Any], None] | None = None) -> Any:
    """One-step actor-critic. A benchmark passes `watch`, and draws the gap curve from the calls to it."""
    torch.manual_seed(seed)
    envs = me.VectorRewardRate(gym.make_vec(env.spec.id, COPIES, model=env.unwrapped.model))
    agent = Agent(env.observation_space.shape[0], env.action_space.n)
    optimizer = torch.optim.Adam(agent.parameters(), LEARNING_RATE)

    observations, _ = envs.reset(seed=seed)
    reward_scale = None
    for steps_done in range(COPIES, steps + COPIES, COPIES):
        distribution = torch.distributions.Categorical(logits=agent.actor(torch.as_tensor(observations)))
        actions = distribution.sample()
        next_observations, rewards, terminated, _, info = envs.step(actions.numpy())
        if reward_scale is None:
            reward_scale = float(np.abs(info["cost"]).mean()) or 1.0

        next_values = agent.value(next_observations).detach() * torch.as_tensor(~terminated)
        targets = torch.as_tensor(rewards / reward_scale).float() + GAMMA * next_values
        td_errors = targets - agent.value(observations)
        critic_loss = td_errors.square()
        actor_loss = -td_errors.detach() * distribution.log_prob(actions)
        losses = critic_loss + actor_loss - ENTROPY_BONUS * distribution.entropy()

        took_time = torch.as_tensor(info["duration"] > 0)  # a step that only resets a copy teaches nothing
        loss = losses[took_time].sum() / COPIES
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()

        observations = next_observations
        if watch:
            watch(steps_done, greedy(agent))
    return greedy(agent)


if __name__ == "__main__":
    env = gym.make("maint_envs/TimedRepairInstallation-v0")
    print(me.evaluate(env, learn(env, seed=0)))
