"""From a user's policy and the wrappers around their environment to something that can be scored.

A wrapper is harmless only if it is known to be. Fixed maps become part of the policy, which is then a function of the
model's own observations. With any other wrapper, copies of the real stack are simulated.
"""

import pickle
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from gymnasium import spaces

from maint_envs.catalog import resolve
from maint_envs.core.actor import Actor
from maint_envs.core.answers import are_probabilities
from maint_envs.core.grid_model import look_up
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.spaces import action_space_of
from maint_envs.envs.vector import MaintenanceVectorEnv
from maint_envs.envs.wrappers.kinds import FIXED_MAPS, PASSED_OVER, Kind, kind_of
from maint_envs.envs.wrappers.layers import Layer, freeze_normalisers, normalisers, spaces_around, wrappers_by_copy
from maint_envs.envs.wrappers.references import references_of
from maint_envs.envs.wrappers.stack import Stack, refuse
from maint_envs.evaluation.adapters import PolicyAdapter, Question, adapter_for
from maint_envs.evaluation.fixed_maps import FixedMaps
from maint_envs.evaluation.fixed_masks import MOST_MASKED_STATES, masks_by_state
from maint_envs.evaluation.generators import RandomGenerators
from maint_envs.evaluation.hiding import hiding_wrappers
from maint_envs.types import PolicyLike

PROBED_STATES = 20_000
PROBE_STEPS = 32
PROBE_COPIES = 32
DRAWS = "the policy draws random numbers, so it is simulated; return its probabilities for a tighter score"
CHANGES_ITSELF = (
    'the policy changes its own state when it is called, so it is simulated; pass method="exact" if that state does '
    "not affect its actions"
)
OWN_STATISTICS = "each copy in env has its own statistics of the observations; the first one's are used"


@dataclass
class PreparedPolicy:
    """A policy within its stack. Where the two together are a function of the model's observations, `actor` is that."""

    adapter: PolicyAdapter
    stack: Stack
    actor: Actor | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def model(self) -> Model:
        return self.stack.model

    @property
    def without_memory(self) -> Actor | None:
        """The actor, if it can be scored without simulation."""
        if self.actor is None or self.actor.needs_simulation:
            return None
        return self.actor

    def mark_as_unsteady(self) -> None:
        """Record that it has turned out to be no function of the observations alone."""
        if self.actor is not None:
            self.actor.needs_simulation = True

    def mark_as_random(self) -> None:
        self.mark_as_unsteady()
        self.notes.append(DRAWS)

    def probe(self, generators: RandomGenerators, may_change_itself: bool = False) -> None:
        """Ask a user's function the same twice, to see whether it is a function of its observations alone."""
        actor = self.without_memory
        if actor is None or not self.adapter.is_opaque:
            return
        observations = _some_observations(self.model, PROBED_STATES)
        before = generators.state()
        first = actor.ask(observations.copy(), 0).copy()
        digest = references_of(self.adapter.policy).digest
        second = actor.ask(observations.copy(), 0)
        if generators.state() != before:
            self.mark_as_random()
        elif not np.array_equal(first, second):
            raise ValueError(
                "policy gave two answers for the same observations. If it acts at random, return its probabilities; if "
                'it has memory, give it a method reset(starting); or pass method="simulation"'
            )
        elif references_of(self.adapter.policy).digest != digest and not may_change_itself:
            self.mark_as_unsteady()
            self.notes.append(CHANGES_ITSELF)


def prepare(
    model: Model,
    policy: PolicyLike,
    env: EnvLike | None = None,
    deterministic: bool = True,
    own_statistics: bool = False,
) -> PreparedPolicy:
    """`own_statistics` puts an agent's own normaliser before that of `env`."""
    adapter = adapter_for(policy, deterministic, model)
    given = Stack.of(env, model)
    if model.action_counts and adapter.takes_listed_actions and not _that_matter(given, adapter):
        given = Stack(model.listed_actions())  # as `train` gives it to an algorithm that needs such actions
    stack = adapter.stack_to_score_in(given, own_statistics)
    refuse(stack.of_kind(Kind.REFUSED), Kind.REFUSED.value)

    prepared = PreparedPolicy(adapter, stack, notes=adapter.notes)
    mapped = _behind_fixed_maps(stack, adapter)
    if mapped is not None:
        prepared.actor = Actor(stack.model, mapped, adapter.needs_simulation(mapped.action_space))
        prepared.actor.takes_step = adapter.takes_step
        if mapped.maps.layers and _has_several_statistics(stack):
            prepared.notes.append(OWN_STATISTICS)
    return prepared


def wrappers_that_hide(policy: PreparedPolicy, env: EnvLike) -> list[Layer]:
    """Those that an agent brings along are part of the policy, and those around `env` are part of the problem."""
    if not _that_matter(Stack.of(env, resolve(env)), policy.adapter):
        return []
    return hiding_wrappers(_that_matter(policy.stack, policy.adapter), policy.model)


def _that_matter(stack: Stack, adapter: PolicyAdapter) -> list[Layer]:
    """The wrappers that can change the policy's cost."""
    ignored = set(PASSED_OVER)
    if not adapter.takes_masks:
        ignored.add(Kind.MASKS)
    if adapter.is_built_in:  # it sees the model's own observations, and names the model's own actions
        ignored |= FIXED_MAPS
    return stack.other_than(ignored)


def _has_several_statistics(stack: Stack) -> bool:
    by_copy = [[each.obs_rms for each in normalisers(layers)] for layers in wrappers_by_copy(stack.env)]
    return len({pickle.dumps(statistics) for statistics in by_copy}) > 1


class _MappedPolicy:
    """A policy behind its fixed maps, as a function of the model's own observations."""

    def __init__(self, model: Model, adapter: PolicyAdapter, maps: FixedMaps, masks: np.ndarray | None = None) -> None:
        """`masks` is by state, where they are not the model's own."""
        self._model = model
        self._adapter = adapter
        self.maps = maps
        self.reset = adapter.reset
        self.action_space = spaces_around(maps.layers[0])[1] if maps.layers else action_space_of(model)
        self._masks_for = model.masks_for
        if masks is not None and model.grid is not None:
            self._masks_for = partial(look_up, model.grid, masks)

    def own_answer(self, observations: np.ndarray, step: int | None) -> np.ndarray:
        size = len(observations)
        masks = partial(self._masks_for, observations)
        return self._adapter.answer(Question(self.maps.shown(observations, size), size, self.action_space, masks, step))

    def __call__(self, observations: np.ndarray, step: int | None = None) -> np.ndarray:
        return self.maps.carried_out(self.own_answer(observations, step), self.action_space, self._model.n_actions)


def _behind_fixed_maps(stack: Stack, adapter: PolicyAdapter) -> _MappedPolicy | None:
    """None unless every wrapper that matters is a fixed map."""
    model = stack.model
    layers = _that_matter(stack, adapter)
    if not layers:
        return _MappedPolicy(model, adapter, FixedMaps([]))
    if any(kind_of(layer) not in FIXED_MAPS for layer in layers):
        return None

    has_masker = any(kind_of(layer) == Kind.MASKS for layer in layers)
    try:
        stack = stack.copy(PASSED_OVER)
        freeze_normalisers(stack.env)
    except ValueError:
        if has_masker:  # only masks need the environment to be stepped
            raise
    maps = FixedMaps(_that_matter(stack, adapter))
    observations = _some_observations(model, 64)
    if maps.unfixed(observations):
        return None

    masks = None
    if has_masker:
        masks = _fixed_masks(stack)
        if masks is None:
            return None
    mapped = _MappedPolicy(model, adapter, maps, masks)
    return mapped if _can_map_answers(mapped, adapter, model, observations) else None


def _fixed_masks(stack: Stack) -> np.ndarray | None:
    grid = stack.model.grid
    if grid is None or grid.n_states > MOST_MASKED_STATES or stack.model.own_horizon:
        return None
    return masks_by_state(stack.of_kind(Kind.MASKS)[0], grid, stack.model.final_key)


def _can_map_answers(mapped: _MappedPolicy, adapter: PolicyAdapter, model: Model, observations: np.ndarray) -> bool:
    """Probabilities can be carried through a map of actions only if the actions are Discrete on both sides."""
    if not mapped.maps.changes_actions:
        return True
    if all(isinstance(space, spaces.Discrete) for space in (mapped.action_space, action_space_of(model))):
        return True
    if adapter.needs_simulation(mapped.action_space):
        return False
    return not are_probabilities(mapped.own_answer(observations, 0), mapped.action_space)


def _some_observations(model: Model, most: int) -> np.ndarray:
    grid = model.grid
    if grid is not None and grid.n_states < 2**53:
        states = np.linspace(0, grid.n_states - 1, min(most, grid.n_states)).astype(int)
        return grid.observe(np.unique(states))
    envs = MaintenanceVectorEnv(model, PROBE_COPIES)
    envs.action_space.seed(0)
    observations = [envs.reset(seed=0)[0]]
    for _ in range(PROBE_STEPS):
        observations.append(envs.step(envs.action_space.sample())[0])
    return np.concatenate(observations)[-most:]
