"""A model with MultiDiscrete actions as a PettingZoo parallel environment: an agent for each entry."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from maint_envs.catalog import resolve
from maint_envs.core.spaces import Discrete, action_space_of
from maint_envs.core.types import Env, Info, Policy, PolicyLike, Space
from maint_envs.envs.base import RENDER_MODES
from maint_envs.envs.stack import Stack, StoredStack, refuse
from maint_envs.envs.wrappers import PASSED_OVER, Kind, masks_of
from maint_envs.evaluation.joint import JointPolicy, JointPolicyWithMemory, Member

ByAgent = dict[str, Any]


class MaintenanceParallelEnv(ParallelEnv[str, np.ndarray, int]):
    """Steps one single environment, with its wrappers, and gives each agent its part of what that shows."""

    metadata = {"name": "maint_envs_v0", "render_modes": RENDER_MODES}  # noqa: RUF012 - PettingZoo's own declaration

    def __init__(self, env: Env, shared: bool) -> None:
        self.model = resolve(env)
        self.render_mode = env.render_mode
        self._env = env
        self._stack = Stack.of(env, self.model)
        self.state_space = self._checked_state_space()
        a_wrapper_defines_masks = any(hasattr(type(layer), "action_masks") for layer in self._stack.layers)
        self._has_own_masks = a_wrapper_defines_masks or bool(self._stack.of_kind(Kind.MASKS))

        whole = slice(0, self.model.observation_size)
        self._parts = {name: whole if shared else part for name, part in self.model.parts().items()}
        self.possible_agents = list(self._parts)
        self.agents: list[str] = []
        self.observation_spaces = {}
        self.action_spaces = {}
        low = self.state_space.low
        high = self.state_space.high
        for number, (name, part) in enumerate(self._parts.items()):
            self.observation_spaces[name] = spaces.Box(low[..., part], high[..., part], dtype=low.dtype.type)
            self.action_spaces[name] = Discrete(self.model.action_counts[number])
            self.action_spaces[name].stream = number

    def _checked_state_space(self) -> spaces.Box:
        model = self.model
        if not model.action_counts or model.index_count:
            raise ValueError(
                f"env must have MultiDiscrete actions and Box observations, unlike this {model.name}; a system or a "
                "step model has such actions with joint_actions=False"
            )
        observation_space, action_space = self._stack.spaces
        if (
            not isinstance(observation_space, spaces.Box)
            or observation_space.shape[-1:] != (model.observation_size,)
            or action_space != action_space_of(model)
        ):
            refuse(self._stack.other_than(PASSED_OVER), "leaves no part of the spaces for each component")
        refuse(self._stack.of_kind(Kind.CONVERTS, Kind.REFUSED), "needs arrays or an environment of another library")
        assert isinstance(observation_space, spaces.Box)
        return observation_space

    def observation_space(self, agent: str) -> Space:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: Info | None = None) -> tuple[ByAgent, ByAgent]:
        self._state, info = self._env.reset(seed=seed, options=options)
        self.agents = list(self.possible_agents)
        return self._observations(), self._infos(info)

    def step(self, actions: dict[str, int]) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        self._require_each("actions", actions)
        joint_action = np.array([actions[name] for name in self._parts])
        self._state, reward, terminated, truncated, info = self._env.step(joint_action)
        if terminated or truncated:
            self.agents = []
        rewards = dict.fromkeys(self._parts, reward)
        terminations = dict.fromkeys(self._parts, terminated)
        truncations = dict.fromkeys(self._parts, truncated)
        return self._observations(), rewards, terminations, truncations, self._infos(info)

    def _require_each(self, argument: str, given: Mapping[str, object]) -> None:
        wrong = given.keys() ^ self._parts.keys()
        if wrong:
            raise ValueError(f"{argument} must have an entry for each agent and no other; see {min(map(str, wrong))!r}")

    def _observations(self) -> ByAgent:
        return {name: self._state[..., part].copy() for name, part in self._parts.items()}

    def _infos(self, info: Info) -> ByAgent:
        for_all = {key: value for key, value in info.items() if key != "action_mask"}
        infos = {name: dict(for_all) for name in self._parts}
        if self._has_own_masks:
            masks = np.split(masks_of(self._env).ravel(), np.cumsum(self.model.action_counts)[:-1])
            for own_info, mask in zip(infos.values(), masks, strict=True):
                own_info["action_mask"] = mask.astype(np.int8)
        return infos

    def state(self) -> np.ndarray:
        return self._state.copy()

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()

    def joint_policy(self, policies: Mapping[str, PolicyLike] | PolicyLike) -> Policy:
        """Join the agents' policies into the one that `evaluate(env.model, ...)` scores.

        The result brings along the wrappers that `parallel_env` was given, and each trained agent its own normaliser
        and fixed maps. It cannot see PettingZoo wrappers around this environment: apply those in a function.

        Args:
            policies: a function or a trained agent for each agent by name, or one for all. Each is asked as in
                `evaluate`, but about batches of its own observations and actions.

        Returns:
            A policy of the whole system.

        Raises:
            ValueError: if an agent is missing, or was trained behind a wrapper that cannot run for one component.
        """
        by_agent = dict(policies) if isinstance(policies, Mapping) else dict.fromkeys(self._parts, policies)
        self._require_each("policies", by_agent)
        members = [Member(by_agent[name], part, self.action_spaces[name]) for name, part in self._parts.items()]
        stack = StoredStack(self._env, self.model) if self._stack.other_than(PASSED_OVER) else None

        joint = JointPolicy(members, self.model, stack)
        if joint.make_actor(self.model, True).has_memory:
            return JointPolicyWithMemory(members, self.model, stack)
        return joint
