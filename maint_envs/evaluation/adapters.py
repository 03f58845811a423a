"""One way to ask any kind of policy: a function, an array by state, a trained agent, or a policy for each component."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from maint_envs.core import action_spaces
from maint_envs.core.actor import has_parameter
from maint_envs.core.answers import checked_answer
from maint_envs.core.grid_model import look_up
from maint_envs.core.model import Model
from maint_envs.core.spaces import spaces_of
from maint_envs.envs.wrappers.stack import Stack
from maint_envs.evaluation.agent_stack import TRAINING, stack_for_agent
from maint_envs.origins import is_users_own
from maint_envs.policies.built_in import is_built_in
from maint_envs.types import Observation, Parameters, Policy, Space, Trained

PREDICT_DRAWS = "`predict` draws its actions, and is scored so; pass the agent for its best action"


class Question(NamedTuple):
    """A batch of observations, as the policy's own wrappers show them."""

    observations: Observation
    size: int
    action_space: Space
    masks: Callable[[], np.ndarray]
    step: int | None = None


class PolicyAdapter:
    """Asks a function. The subclasses ask other kinds of policy.

    Attributes:
        is_built_in: it is this package's own, and so reads the model's observations whatever the wrappers show.
        is_opaque: it is the user's own code, which may draw at random or remember without saying so.
        has_memory: it says that it remembers.
        was_paid_costs: it is from `train`, under which a wrapper that shows rewards has shown minus the cost.
    """

    was_paid_costs = False

    def __init__(self, policy: Callable[..., object], deterministic: bool = True) -> None:
        self.policy = policy
        self.is_built_in = is_built_in(policy)
        self.is_opaque = not self.is_built_in or getattr(policy, "runs_users_code", False)
        self.has_memory = hasattr(policy, "reset")
        self.takes_step = has_parameter(policy, "step")
        self.takes_masks = has_parameter(policy, "action_masks")
        self.notes: list[str] = []
        self._arguments: Parameters = {}
        if not deterministic and has_parameter(policy, "deterministic"):
            self._arguments["deterministic"] = False

    @property
    def _made_for(self) -> Model | None:
        model = getattr(self.policy, "model", None)
        return model if self.is_built_in and isinstance(model, Model) else None

    @property
    def takes_listed_actions(self) -> bool:
        """Whether it is known to name a system's whole set of repairs by one number."""
        return self._made_for is not None and not self._made_for.action_counts

    def stack_to_score_in(self, given: Stack, own_statistics: bool) -> Stack:
        """The wrappers that were given, completed from any that belong to the policy."""
        if self._made_for is not None and spaces_of(self._made_for) != spaces_of(given.model):
            raise ValueError(
                f"policy was made for {spaces_of(self._made_for)}, but this environment has {spaces_of(given.model)}"
            )
        return given

    def needs_simulation(self, action_space: Space) -> bool:
        """Whether its answer is no function of the observation alone."""
        return self.has_memory

    def reset(self, starting: np.ndarray) -> None:
        if hasattr(self.policy, "reset"):
            self.policy.reset(starting)

    def answer(self, question: Question) -> np.ndarray:
        """An action for each observation, or the probabilities of the actions."""
        arguments = self._arguments | self._masks_argument(question)
        if self.takes_step and question.step is not None:
            arguments["step"] = question.step
        return checked_answer(self.policy(question.observations, **arguments), question.size, question.action_space)

    def _masks_argument(self, question: Question) -> Parameters:
        return {"action_masks": question.masks()} if self.takes_masks else {}


class AgentAdapter(PolicyAdapter):
    """Asks a Stable-Baselines3 model or its policy, or anything else with their `predict`."""

    def __init__(self, agent: Trained, deterministic: bool) -> None:
        super().__init__(agent.predict)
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

    def needs_simulation(self, action_space: Space) -> bool:
        return self.has_memory or not (self._deterministic or self._has_probabilities(action_space))

    def _has_probabilities(self, action_space: Space) -> bool:
        """Whether the probabilities with which `predict` draws can be listed."""
        if self.is_opaque or not isinstance(action_space, spaces.Discrete | spaces.MultiDiscrete):
            return False
        if hasattr(self._network, "get_distribution"):
            return not hasattr(getattr(self._network, "action_dist", None), "entries_are_dependent")
        return _exploration_probabilities(self.agent.action_space) is not None

    def reset(self, starting: np.ndarray) -> None:
        self._starting = starting
        if hasattr(self.agent, "reset"):
            self.agent.reset(starting)

    def answer(self, question: Question) -> np.ndarray:
        was_training = getattr(self._network, "training", False)
        masks = self._masks_argument(question)
        if self.needs_simulation(question.action_space):
            answer = self._drawn(question.observations, masks)
        elif self._deterministic:
            answer = self._greedy(question.observations, masks)
        else:
            answer = self._probabilities(question.observations, masks)
        if was_training:  # `predict` switches it off
            self._network.set_training_mode(True)
        return checked_answer(answer, question.size, question.action_space)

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
    """Those of `action_space.sample`, through which DQN explores; None if they are not known."""
    if hasattr(action_space, "sample_probabilities"):
        return action_space.sample_probabilities
    if type(action_space) in (spaces.Discrete, action_spaces.Discrete) and "sample" not in vars(action_space):
        return np.full(action_space.n, 1 / action_space.n)
    return None


def adapter_for(policy: Any, deterministic: bool, model: Model) -> PolicyAdapter:
    """`model` numbers the states of a policy that is an array."""
    if hasattr(type(policy), "make_adapter"):
        return policy.make_adapter(deterministic, model)
    if _is_agent(policy):
        return AgentAdapter(policy, deterministic)
    if isinstance(policy, np.ndarray | list | tuple):
        return PolicyAdapter(_from_array(model, policy))
    if not callable(policy):
        raise TypeError(f"policy must be a callable, an array by state or a Stable-Baselines3 model, not {policy!r}")
    return _adapter_for_predict(policy) or PolicyAdapter(policy, deterministic)


def _is_agent(policy: object) -> bool:
    return hasattr(policy, "predict") and hasattr(policy, "observation_space")


def _adapter_for_predict(policy: Any) -> AgentAdapter | None:
    """For `agent.predict`, perhaps with `deterministic` bound: it is scored as it acts when it is called."""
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
    adapter = AgentAdapter(agent, deterministic)
    if not deterministic:
        adapter.notes.append(PREDICT_DRAWS)
    return adapter


def _from_array(model: Model, array: ArrayLike) -> Policy:
    by_state = np.asarray(array)
    if model.grid is None:
        raise TypeError(f"policy must be a callable, because the states of {model.name} are not numbered")
    if by_state.shape[:1] != (model.grid.n_states,):
        raise ValueError(
            f"policy must have an entry for each of the {model.grid.n_states} states, not shape {by_state.shape}"
        )
    return partial(look_up, model.grid, by_state)
