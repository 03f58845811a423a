"""From any policy of a user's, and the wrappers around their environment, to the one `Actor` that is scored.

A policy is a function, an array by state, a trained agent, or one of those for each component. A wrapper is harmless
only if it is known to be. Fixed maps become part of the actor, which is then a function of the model's own
observations. With any other wrapper, copies of the real stack are simulated.
"""

import inspect
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from maint_envs.catalog import resolve
from maint_envs.core.grid_model import look_up
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.policies import Actor, are_probabilities, checked_answer, has_parameter, is_built_in
from maint_envs.core.spaces import Discrete, spaces_of
from maint_envs.core.types import Observation, Parameters, Policy, PolicyLike, Space, Trained
from maint_envs.core.user_code import is_users_own
from maint_envs.envs.references import references_of
from maint_envs.envs.stack import Stack, refuse
from maint_envs.envs.vector import MaintenanceVectorEnv
from maint_envs.envs.wrappers import (
    FIXED_MAPS,
    PASSED_OVER,
    Kind,
    Layer,
    freeze_normalisers,
    kind_of,
    normalisers,
    spaces_around,
    wrappers_by_copy,
)
from maint_envs.evaluation.agent_stack import TRAINING, stack_for_agent
from maint_envs.evaluation.fixed_maps import FixedMaps, RandomGenerators, hiding_wrappers

PROBED_STATES = 20_000
PROBE_STEPS = 32
PROBE_COPIES = 32
DRAWS = "the policy draws random numbers, so it is simulated; return its probabilities for a tighter score"
CHANGES_ITSELF = (
    'the policy changes its own state when it is called, so it is simulated; pass method="exact" if that state does '
    "not affect its actions"
)
OWN_STATISTICS = "each copy in env has its own statistics of the observations; the first one's are used"
PREDICT_DRAWS = "`predict` draws its actions, and is scored so; pass the agent for its best action"


def actor_for(
    model: Model,
    policy: PolicyLike,
    env: EnvLike | None = None,
    deterministic: bool = True,
    own_statistics: bool = False,
) -> "FunctionActor":
    """Return the policy behind the wrappers of `env`. `own_statistics` puts an agent's normaliser before env's."""
    actor = bare_actor(model, policy, deterministic)
    given = Stack.of(env, model)
    if model.action_counts and actor.takes_listed_actions and not actor.cost_changing_wrappers(given):
        given = Stack(model.listed_actions())  # as `train` gives it to an algorithm that needs such actions
    stack = actor.stack_to_score_in(given, own_statistics)
    refuse(stack.of_kind(Kind.REFUSED), Kind.REFUSED.value)
    actor.put_behind(stack)
    return actor


class ObservationBatch(NamedTuple):
    """Holds some observations, as the policy's own wrappers show them."""

    observations: Observation
    size: int
    action_space: Space
    masks: Callable[[], np.ndarray]
    step: int | None = None


class FunctionActor(Actor):
    """Asks a function. The subclasses ask other kinds of policy.

    Attributes:
        is_built_in: it is this package's own, and so reads the model's observations whatever the wrappers show.
        is_opaque: it is the user's own code, which may draw at random or remember without saying so.
        has_memory: it says that it remembers.
        was_paid_costs: it is from `train`, under which a wrapper that shows rewards has shown minus the cost.
        stack: the wrappers that it is scored behind.
        maps: those wrappers if they are all fixed maps. Otherwise this is None, and only the stack can be run.
    """

    was_paid_costs = False

    def __init__(self, model: Model, policy: Callable[..., object], deterministic: bool = True) -> None:
        super().__init__(model, policy)
        self.is_built_in = is_built_in(policy)
        self.is_opaque = not self.is_built_in or getattr(policy, "runs_users_code", False)
        self.has_memory = hasattr(policy, "reset")
        self.takes_masks = has_parameter(policy, "action_masks")
        self.stack = Stack(model)
        self.maps: FixedMaps | None = FixedMaps([])
        self.notes: list[str] = []
        self._arguments: Parameters = {}
        if not deterministic and has_parameter(policy, "deterministic"):
            self._arguments["deterministic"] = False

    # What depends on the kind of policy

    @property
    def _made_for(self) -> Model | None:
        model = getattr(self.policy, "model", None)
        return model if self.is_built_in and isinstance(model, Model) else None

    @property
    def takes_listed_actions(self) -> bool:
        """Return whether it is known to name a system's whole set of repairs by one number."""
        return self._made_for is not None and not self._made_for.action_counts

    def stack_to_score_in(self, given: Stack, own_statistics: bool) -> Stack:
        """Return the wrappers that were given, completed from any that belong to the policy."""
        if self._made_for is not None and spaces_of(self._made_for) != spaces_of(given.model):
            raise ValueError(
                f"policy was made for {spaces_of(self._made_for)}, but this environment has {spaces_of(given.model)}"
            )
        return given

    def draws_or_remembers(self, action_space: Space) -> bool:
        """Return whether it says that its answer is no function of the observation alone."""
        return self.has_memory

    def answer(self, batch: ObservationBatch) -> np.ndarray:
        """Return an action for each observation, or the probabilities of the actions."""
        arguments = self._arguments | self._masks_argument(batch)
        if self.takes_step and batch.step is not None:
            arguments["step"] = batch.step
        return checked_answer(self.policy(batch.observations, **arguments), batch.size, batch.action_space)

    def _masks_argument(self, batch: ObservationBatch) -> Parameters:
        return {"action_masks": batch.masks()} if self.takes_masks else {}

    # Its wrappers

    def cost_changing_wrappers(self, stack: Stack) -> list[Layer]:
        ignored = set(PASSED_OVER)
        if not self.takes_masks or self.is_built_in:
            ignored.add(Kind.MASKS)
        if self.is_built_in:  # it sees the model's own observations, and names the model's own actions
            ignored |= FIXED_MAPS
        return stack.other_than(ignored)

    def hiding_wrappers(self, env: EnvLike) -> list[Layer]:
        """Return those of `env` that may hide something. Wrappers that an agent brings along are part of its policy."""
        if not self.cost_changing_wrappers(Stack.of(env, resolve(env))):
            return []
        return hiding_wrappers(self.cost_changing_wrappers(self.stack), self.model)

    def put_behind(self, stack: Stack) -> None:
        self.model = stack.model
        self.stack = stack
        self.maps = self._fixed_maps()
        self.needs_simulation = self.maps is None or self.draws_or_remembers(self._outer_actions(self.maps))
        if self.maps and self.maps.layers and _has_several_statistics(stack):
            self.notes.append(OWN_STATISTICS)

    def _fixed_maps(self) -> FixedMaps | None:
        layers = self.cost_changing_wrappers(self.stack)
        if not layers:
            return FixedMaps([])
        if any(kind_of(layer) not in FIXED_MAPS for layer in layers):
            return None
        with suppress(ValueError):  # maps that cannot be copied are applied as they are, which changes nothing in them
            copied = self.stack.copy(PASSED_OVER)
            freeze_normalisers(copied.env)
            layers = self.cost_changing_wrappers(copied)
        maps = FixedMaps(layers)
        observations = _some_observations(self.model, 64)
        if maps.unfixed(observations) or not self._can_map_answers(maps, observations):
            return None
        return maps

    def _can_map_answers(self, maps: FixedMaps, observations: np.ndarray) -> bool:
        """Return whether its answers can go through the maps.

        Probabilities can only if actions are Discrete on both sides.
        """
        outer = self._outer_actions(maps)
        if not maps.changes_actions or all(isinstance(space, spaces.Discrete) for space in (outer, self.space)):
            return True
        if self.draws_or_remembers(outer):
            return False
        return not are_probabilities(self._answer_behind(maps, observations, 0), outer)

    def _outer_actions(self, maps: FixedMaps) -> Space:
        return spaces_around(maps.layers[0])[1] if maps.layers else self.space

    def _answer_behind(self, maps: FixedMaps, observations: np.ndarray, step: int | None) -> np.ndarray:
        size = len(observations)
        masks = partial(self.model.masks_for, observations)
        return self.answer(
            ObservationBatch(maps.shown(observations, size), size, self._outer_actions(maps), masks, step)
        )

    def _ask_batch(self, observations: np.ndarray, step: int | None) -> np.ndarray:
        maps = self.maps
        assert maps is not None
        answer = self._answer_behind(maps, observations, step)
        if not maps.changes_actions:
            return answer
        mapped = maps.effective_actions(answer, self._outer_actions(maps), self.model.n_actions)
        return checked_answer(mapped, len(observations), self.space)

    # Whether it is a function of the observations alone

    def mark_as_random(self) -> None:
        self.needs_simulation = True
        self.notes.append(DRAWS)

    def probe(self, generators: RandomGenerators, may_change_itself: bool = False) -> None:
        """Ask a user's function the same twice, to see whether it is a function of its observations alone."""
        if self.needs_simulation or not self.is_opaque:
            return
        observations = _some_observations(self.model, PROBED_STATES)
        before = generators.state()
        first = self.ask(observations.copy(), 0).copy()
        digest = references_of(self.policy).digest
        second = self.ask(observations.copy(), 0)
        if generators.state() != before:
            self.mark_as_random()
        elif not np.array_equal(first, second):
            raise ValueError(
                "policy gave two answers for the same observations. If it acts at random, return its probabilities; if "
                'it has memory, give it a method reset(starting); or pass method="simulation"'
            )
        elif references_of(self.policy).digest != digest and not may_change_itself:
            self.needs_simulation = True
            self.notes.append(CHANGES_ITSELF)


class AgentActor(FunctionActor):
    """Asks a Stable-Baselines3 model or its policy, or anything else with their `predict`."""

    def __init__(self, model: Model, agent: Trained, deterministic: bool) -> None:
        super().__init__(model, agent.predict)
        self.agent = agent
        self._network: Trained = getattr(agent, "policy", agent)
        self._deterministic = deterministic
        self._memory: object = None
        self._starting: np.ndarray | None = None
        self.is_built_in = False
        self.was_paid_costs = hasattr(agent, TRAINING)
        self.is_opaque = is_users_own(agent.predict)
        self.has_memory = hasattr(self._network, "lstm_actor") or hasattr(agent, "reset")

    @property
    def takes_listed_actions(self) -> bool:
        return isinstance(self.agent.action_space, spaces.Discrete)

    def stack_to_score_in(self, given: Stack, own_statistics: bool) -> Stack:
        return stack_for_agent(self.agent, given, self.notes, own_statistics)

    def draws_or_remembers(self, action_space: Space) -> bool:
        return self.has_memory or not (self._deterministic or self._has_probabilities(action_space))

    def _has_probabilities(self, action_space: Space) -> bool:
        """Return whether the probabilities with which `predict` draws can be listed."""
        if self.is_opaque or not isinstance(action_space, spaces.Discrete | spaces.MultiDiscrete):
            return False
        if hasattr(self._network, "get_distribution"):
            return not hasattr(getattr(self._network, "action_dist", None), "entries_are_dependent")
        return _exploration_probabilities(self.agent.action_space) is not None

    def reset(self, starting: np.ndarray) -> None:
        self._starting = starting
        if hasattr(self.agent, "reset"):
            self.agent.reset(starting)

    def answer(self, batch: ObservationBatch) -> np.ndarray:
        was_training = getattr(self._network, "training", False)
        masks = self._masks_argument(batch)
        if self.draws_or_remembers(batch.action_space):
            answer = self._drawn(batch.observations, masks)
        elif self._deterministic:
            answer = self._greedy(batch.observations, masks)
        else:
            answer = self._probabilities(batch.observations, masks)
        if was_training:  # `predict` switches it off
            self._network.set_training_mode(True)
        return checked_answer(answer, batch.size, batch.action_space)

    def _drawn(self, observations: Observation, masks: Parameters) -> object:
        starting = self._starting
        self._starting = None
        actions, self._memory = self.agent.predict(observations, self._memory, starting, self._deterministic, **masks)
        return actions

    def _greedy(self, observations: Observation, masks: Parameters) -> np.ndarray:
        actions, memory = self.agent.predict(observations, deterministic=True, **masks)
        if memory is not None:
            raise ValueError(
                f"policy is a {type(self.agent).__name__} whose `predict` returns a state, so it has memory; "
                "give it a method reset(starting), and it is simulated with that state"
            )
        return actions

    def _probabilities(self, observations: Observation, masks: Parameters) -> np.ndarray:
        if hasattr(self._network, "get_distribution"):
            self._network.set_training_mode(False)
            found = self._network.get_distribution(self._network.obs_to_tensor(observations)[0], **masks)
            by_entry = getattr(found, "distributions", None) or found.distribution
            if not isinstance(by_entry, list):
                by_entry = [by_entry]
            return np.hstack([each.probs.detach().cpu().numpy() for each in by_entry])

        exploring = _exploration_probabilities(self.agent.action_space)
        assert exploring is not None
        is_greedy = self._greedy(observations, masks)[:, None] == np.arange(len(exploring))
        exploration_rate = getattr(self.agent, "exploration_rate", 0.0)
        return exploration_rate * exploring + (1 - exploration_rate) * is_greedy


def _exploration_probabilities(action_space: Any) -> np.ndarray | None:
    """Return the probabilities of `action_space.sample`, through which DQN explores; None if they are not known."""
    if hasattr(action_space, "sample_probabilities"):
        return action_space.sample_probabilities
    if type(action_space) in (spaces.Discrete, Discrete) and "sample" not in vars(action_space):
        return np.full(action_space.n, 1 / action_space.n)
    return None


def bare_actor(model: Model, policy: Any, deterministic: bool) -> FunctionActor:
    """Return the actor for its kind of policy, not yet behind any wrappers."""
    if hasattr(type(policy), "make_actor"):
        return policy.make_actor(model, deterministic)
    if _is_agent(policy):
        return AgentActor(model, policy, deterministic)
    if isinstance(policy, np.ndarray | list | tuple):
        return FunctionActor(model, _from_array(model, policy))
    if not callable(policy):
        raise TypeError(f"policy must be a callable, an array by state or a Stable-Baselines3 model, not {policy!r}")
    return _actor_for_predict(model, policy) or FunctionActor(model, policy, deterministic)


def _is_agent(policy: object) -> bool:
    return hasattr(policy, "predict") and hasattr(policy, "observation_space")


def _actor_for_predict(model: Model, policy: Any) -> AgentActor | None:
    """Return the actor for `agent.predict`, perhaps with `deterministic` bound. It is scored as it acts."""
    method = policy
    bound: Parameters = {}
    if isinstance(policy, partial) and not policy.args:
        method = policy.func
        bound = policy.keywords
    agent = getattr(method, "__self__", None)
    if getattr(method, "__name__", "") != "predict" or not _is_agent(agent) or bound.keys() - {"deterministic"}:
        return None

    parameter = inspect.signature(method).parameters.get("deterministic")
    deterministic = bound.get("deterministic", parameter is None or parameter.default is True)
    actor = AgentActor(model, agent, deterministic)
    if not deterministic:
        actor.notes.append(PREDICT_DRAWS)
    return actor


def _from_array(model: Model, array: ArrayLike) -> Policy:
    by_state = np.asarray(array)
    if model.grid is None:
        raise TypeError(f"policy must be a callable, because the states of {model.name} are not numbered")
    if by_state.shape[:1] != (model.grid.n_states,):
        raise ValueError(
            f"policy must have an entry for each of the {model.grid.n_states} states, not shape {by_state.shape}"
        )
    return partial(look_up, model.grid, by_state)


def _has_several_statistics(stack: Stack) -> bool:
    by_copy = [[each.obs_rms for each in normalisers(layers)] for layers in wrappers_by_copy(stack.env)]
    return len({pickle.dumps(statistics) for statistics in by_copy}) > 1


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
