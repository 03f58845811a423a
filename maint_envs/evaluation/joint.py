"""A policy for each component of a system, as one policy of the whole system."""

import copy
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from maint_envs.core.model import Model
from maint_envs.core.policies import are_probabilities, checked_answer
from maint_envs.core.types import Space, Trained
from maint_envs.envs.stack import Stack, StoredStack, refuse
from maint_envs.envs.wrappers import FIXED_MAPS, PASSED_OVER, Kind, Layer, is_environment, kind_of, wrappers
from maint_envs.evaluation.actors import AgentActor, FunctionActor, ObservationBatch, bare_actor
from maint_envs.evaluation.agent_stack import STORED_STACK, completed, require_statistics, stack_of_agent
from maint_envs.evaluation.fixed_maps import FixedMaps

_TRAINED_BEHIND = "an agent in the joint policy was trained behind"
_NOT_FOR_ONE_COMPONENT = (
    "cannot be run for one component alone; put such a wrapper around the system that `parallel_env` is given, and "
    "pass a function that calls the agent's `predict`"
)


class Member(NamedTuple):
    """One component's policy, its part of the observation, and its actions."""

    policy: Any
    part: slice | np.ndarray
    action_space: spaces.Discrete

    @property
    def width(self) -> int:
        return len(np.r_[self.part])


class JointPolicy:
    """Is what `joint_policy` returns.

    `evaluate` asks each member as it would ask it alone: with its normaliser, memory, masks, `step` and
    `deterministic`. Called directly, agents take their best action.
    """

    # Files of earlier releases have neither.
    model: Model | None = None
    stack: StoredStack | None = None

    def __init__(self, members: Sequence[Member], model: Model, stack: StoredStack | None) -> None:
        self.members = members
        self.model = model
        self.stack = stack

    def make_actor(self, model: Model | None, deterministic: bool) -> "JointActor":
        return JointActor(self.model or model, self, deterministic)

    @cached_property
    def _actor(self) -> "JointActor":
        return self.make_actor(None, deterministic=True)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_actor"}

    def __call__(
        self, observations: np.ndarray, step: int | None = None, action_masks: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the probabilities of each component's actions, in one row for each observation."""
        size = len(observations)
        action_space = self._actor.action_space
        masks = np.ones((size, action_space.nvec.sum()), bool) if action_masks is None else action_masks
        return self._actor.answer(ObservationBatch(observations, size, action_space, lambda: masks, step))


class JointPolicyWithMemory(JointPolicy):
    """A joint policy of which some member remembers."""

    def reset(self, starting: np.ndarray) -> None:
        self._actor.reset(starting)


class JointActor(FunctionActor):
    def __init__(self, model: Any, joint: JointPolicy, deterministic: bool) -> None:
        super().__init__(model, joint)
        members = [Member(*each) for each in joint.members]
        counts = np.array([member.action_space.n for member in members])
        self.action_space = spaces.MultiDiscrete(counts)
        self._columns = [slice(end - count, end) for count, end in zip(counts, counts.cumsum(), strict=True)]
        self._stored_stack = joint.stack
        self._groups = _grouped(members, deterministic, model)

        actors = [group.actor for group in self._groups]
        self.is_built_in = False
        self.is_opaque = any(actor.is_opaque for actor in actors)
        self.has_memory = any(actor.has_memory for actor in actors)
        self.takes_step = any(actor.takes_step for actor in actors)
        self.takes_masks = any(actor.takes_masks for actor in actors)
        self.notes = list(dict.fromkeys(note for actor in actors for note in actor.notes))

    def stack_to_score_in(self, given: Stack, own_statistics: bool) -> Stack:
        stack = given
        if self._stored_stack is not None:
            stack = completed(given, self._stored_stack.around(given.model), self.notes)
        if stack.spaces[1] != self.action_space:
            raise ValueError(f"policy is a joint one for {self.action_space}, but env takes {stack.spaces[1]}")
        if any(group.actor.is_built_in for group in self._groups):
            refuse(
                stack.other_than(PASSED_OVER | {Kind.MASKS, Kind.REPEATS}),
                "changes what a solution or a heuristic in the joint policy would see",
            )
        return stack

    def draws_or_remembers(self, action_space: Space) -> bool:
        return any(group.actor.draws_or_remembers(group.action_space) for group in self._groups)

    def reset(self, starting: np.ndarray) -> None:
        for group in self._groups:
            group.actor.reset(np.tile(starting, len(group.members)))

    def answer(self, batch: ObservationBatch) -> np.ndarray:
        masks = batch.masks().reshape(batch.size, -1) if self.takes_masks else None
        probabilities = np.empty((batch.size, self._columns[-1].stop))
        for group in self._groups:
            columns = [self._columns[number] for number in group.members]
            own_masks = None if masks is None else np.concatenate([masks[:, each] for each in columns])
            answers = group.probabilities(batch.observations, own_masks, batch.step)
            for each, answer in zip(columns, np.split(answers, len(columns)), strict=True):
                probabilities[:, each] = answer
        return probabilities


class _Group:
    """Holds components that one policy answers for in one batch, with a block of rows for each."""

    def __init__(self, member: Member, deterministic: bool, model: Model) -> None:
        self.members: dict[int, Member] = {}
        self.actor = _member_actor(member.policy, deterministic, model)
        self._own_actions = member.action_space
        self.action_space: Space = member.action_space
        self._maps = FixedMaps([])
        if isinstance(self.actor, AgentActor):
            self.action_space = self.actor.agent.action_space
            self._maps = _maps_of_member(self.actor, member, model)

    def probabilities(self, observations: Any, masks: np.ndarray | None, step: int | None) -> np.ndarray:
        parts = [observations[..., member.part] for member in self.members.values()]
        own = parts[0] if len(parts) == 1 else np.concatenate(parts)
        size = len(own)
        batch = ObservationBatch(self._maps.shown(own, size), size, self.action_space, lambda: np.asarray(masks), step)
        answer = self.actor.answer(batch)

        count = int(self._own_actions.n)
        if not isinstance(self.action_space, spaces.Discrete) and are_probabilities(answer, self.action_space):
            refuse(self._maps.layers if self._maps.changes_actions else [], _NOT_FOR_ONE_COMPONENT, _TRAINED_BEHIND)
        answer = checked_answer(self._maps.effective_actions(answer, self.action_space, count), size, self._own_actions)
        return answer if answer.ndim == 2 else np.eye(count)[answer]


def _grouped(members: list[Member], deterministic: bool, model: Model) -> list[_Group]:
    """Group the components.

    A policy with memory that serves several is asked for all at once, and has a row for each.
    """
    groups: list[_Group] = []
    remembering: dict[tuple[int, int, int], _Group] = {}
    for number, member in enumerate(members):
        key = (id(member.policy), member.width, int(member.action_space.n))
        group = remembering.get(key)
        if group is None:
            if hasattr(member.policy, "reset") and any(other[0] == key[0] for other in remembering):
                member = member._replace(policy=copy.deepcopy(member.policy))  # parts of another size cannot join
            group = _Group(member, deterministic, model)
            groups.append(group)
            if group.actor.has_memory:
                remembering[key] = group
        group.members[number] = member
    return groups


def _member_actor(policy: Any, deterministic: bool, model: Model) -> FunctionActor:
    if isinstance(policy, np.ndarray | list | tuple):
        raise TypeError("policies must be callables or agents; an array is by the states of the whole system")
    if hasattr(policy, "predict") and not hasattr(policy, "observation_space"):
        actor = FunctionActor(model, partial(policy.predict, deterministic=deterministic))
        if hasattr(policy, "reset"):
            actor.policy.reset = policy.reset  # type: ignore[attr-defined]
            actor.has_memory = True
        return actor
    return bare_actor(model, policy, deterministic)


def _maps_of_member(actor: AgentActor, member: Member, model: Model) -> FixedMaps:
    """Return the wrappers that an agent was trained in, all of which must be fixed maps."""
    ignored = PASSED_OVER if actor.takes_masks else PASSED_OVER | {Kind.MASKS}
    layers = [layer for layer in _wrappers_of_member(actor.agent, model) if kind_of(layer) not in ignored]
    uncarried = [layer for layer in layers if kind_of(layer) not in FIXED_MAPS]
    refuse(uncarried, _NOT_FOR_ONE_COMPONENT, _TRAINED_BEHIND)

    maps = FixedMaps(layers)
    require_statistics(actor.agent, [layer for layer in layers if kind_of(layer) == Kind.NORMALISES], actor.notes)
    some_observations = np.linspace(0, 1, 8, dtype=np.float32)[:, None].repeat(member.width, 1)
    refuse(maps.unfixed(some_observations), _NOT_FOR_ONE_COMPONENT, _TRAINED_BEHIND)
    return maps


def _wrappers_of_member(agent: Trained, model: Model) -> list[Layer]:
    try:
        return stack_of_agent(agent, model).layers
    except (TypeError, ValueError):
        # An environment of another library, such as one component's view of the system, shows only its outer wrappers.
        env = vars(agent).get("env")
        if STORED_STACK in vars(agent) or not is_environment(env):
            raise
        return wrappers(env)
