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


class Agent(nn.Module):
    def __init__(self, inputs: int, actions: int) -> None:
        super().__init__()
        self.actor = nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, actions))
        self.critic = nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 1))


def greedy(agent: Agent) -> Callable[[np.ndarray], torch.Tensor]:
    """All that scoring needs: a batch of observations in, a batch of actions out."""
    return lambda observations: agent.actor(torch.as_tensor(observations)).argmax(dim=1)


def learn(env: Any, seed: int, steps: int = 500_000, watch: Callable[[int, Any], None] | None = None) -> Any:
    """One-step actor-critic. A benchmark passes `watch`, and draws the gap curve from the calls to it."""
    torch.manual_seed(seed)
    envs = me.VectorRewardRate(gym.make_vec(env.spec.id, COPIES, model=env.unwrapped.model))
    agent = Agent(env.observation_space.shape[0], env.action_space.n)
    optimizer = torch.optim.Adam(agent.parameters(), 0.005)
    seen, scale = torch.as_tensor(envs.reset(seed=seed)[0]), 0.0
    for done in range(COPIES, steps + COPIES, COPIES):
        choice = torch.distributions.Categorical(logits=agent.actor(seen))
        actions = choice.sample()
        following, rewards, terminated, _, info = envs.step(actions.numpy())
        scale = scale or float(np.abs(info["cost"]).mean()) or 1.0
        following = torch.as_tensor(following)
        ahead = agent.critic(following).detach().squeeze(1) * torch.as_tensor(~terminated)
        error = torch.as_tensor(rewards / scale).float() + 0.99 * ahead - agent.critic(seen).squeeze(1)
        loss = error.square() - error.detach() * choice.log_prob(actions) - 0.02 * choice.entropy()
        optimizer.zero_grad()
        loss[torch.as_tensor(info["duration"] > 0)].sum().div(
            COPIES
        ).backward()  # a step that only resets takes no time
        optimizer.step()
        seen = following
        if watch:
            watch(done, greedy(agent))
    return greedy(agent)


if __name__ == "__main__":
    env = gym.make("maint_envs/TimedRepairInstallation-v0")
    print(me.evaluate(env, learn(env, seed=0)))
