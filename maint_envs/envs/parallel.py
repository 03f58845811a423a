"""A model with MultiDiscrete actions as a PettingZoo parallel environment: an agent for each entry."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from maint_envs.core.actor import checked_answer
from maint_envs.core.model import Model
from maint_envs.core.types import Info, Policy, PolicyLike, Space
from maint_envs.envs.arguments import RENDER_MODES
from maint_envs.envs.single import MaintenanceEnv

ByAgent = dict[str, Any]


class MaintenanceParallelEnv(ParallelEnv[str, np.ndarray, int]):
    metadata = {"name": "maint_envs_v0", "render_modes": RENDER_MODES}  # noqa: RUF012 - PettingZoo's own declaration

    def __init__(self, model: Model, shared: bool, render_mode: str | None) -> None:
        if not model.action_counts or model.index_count:
            raise ValueError(
                f"env must be a system with MultiDiscrete actions and Box observations, unlike this {model.name}"
            )
        self.model, self.render_mode, self._env = model, render_mode, MaintenanceEnv(model, render_mode=render_mode)
        self._parts = {
            name: slice(0, model.observation_size) if shared else part for name, part in model.parts().items()
        }
        self.possible_agents, self.state_space = list(self._parts), self._env.observation_space
        self.agents: list[str] = []
        self.observation_spaces = {
            name: spaces.Box(0, 1, (part.stop - part.start,)) for name, part in self._parts.items()
        }
        self.action_spaces = dict(zip(self._parts, map(spaces.Discrete, model.action_counts), strict=True))

    def observation_space(self, agent: str) -> Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Info | None = None) -> tuple[ByAgent, ByAgent]:
        self._seen, info = self._env.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._observations(), self._infos(info)

    def step(self, actions: dict[str, int]) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        self._require_each("actions", actions)
        self._seen, reward, terminated, truncated, info = self._env.step([actions[name] for name in self._parts])
        self.agents = [] if terminated or truncated else self.agents
        rewards, terminations, truncations = (
            dict.fromkeys(self._parts, each) for each in (reward, terminated, truncated)
        )
        return self._observations(), rewards, terminations, truncations, self._infos(info)

    def _require_each(self, argument: str, given: Mapping[str, object]) -> None:
        if wrong := given.keys() ^ self._parts.keys():
            raise ValueError(f"{argument} must have an entry for each agent and no other; see {min(map(str, wrong))!r}")

    def _observations(self) -> ByAgent:
        return {name: self._seen[part].copy() for name, part in self._parts.items()}

    def _infos(self, info: Info) -> ByAgent:
        return {name: {"cost": info["cost"], "duration": info["duration"]} for name in self._parts}

    def state(self) -> np.ndarray:
        return self._seen.copy()

    def render(self) -> str | np.ndarray | None:
        return self._env.render()

    def joint_policy(self, policies: Mapping[str, PolicyLike] | PolicyLike) -> Policy:
        """A policy for each agent, or one for all, as the policy that `evaluate(env.model, ...)` scores."""
        by_agent = dict(policies) if isinstance(policies, Mapping) else dict.fromkeys(self._parts, policies)
        self._require_each("policies", by_agent)
        kind = _JointWithMemory if any(hasattr(each, "reset") for each in by_agent.values()) else _Joint
        return kind([(by_agent[name], part, self.action_spaces[name]) for name, part in self._parts.items()])


class _Joint:
    def __init__(self, members: list[tuple[Any, slice, Any]]) -> None:
        self.members = members

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        chances = []
        for policy, part, space in self.members:
            ask = partial(policy.predict, deterministic=True) if hasattr(policy, "predict") else policy
            answer = checked_answer(ask(observations[:, part]), len(observations), space)
            chances.append(answer if answer.ndim == 2 else np.eye(space.n)[answer])
        return np.hstack(chances)


class _JointWithMemory(_Joint):
    def reset(self, starting: np.ndarray) -> None:
        for policy, _, _ in self.members:
            if hasattr(policy, "reset"):
                policy.reset(starting)
