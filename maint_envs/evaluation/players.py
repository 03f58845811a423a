"""A user's policy as it is called within its own stack: observations and masks in, a checked answer out."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from maint_envs.core.actor import checked_answer, has_parameter
from maint_envs.core.model import Model
from maint_envs.core.own_policies import is_own
from maint_envs.core.solution import look_up
from maint_envs.core.types import Observation, Parameters, Policy, Space, Trained

Masks = Callable[[], np.ndarray]


class Player:
    """A callable."""

    agent: Trained = None

    def __init__(self, policy: Callable[..., object]) -> None:
        self._policy, self.is_own = policy, is_own(policy)
        self.takes_step, self.takes_masks = (has_parameter(policy, name) for name in ("step", "action_masks"))
        self.notes: list[str] = []

    def must_be_simulated(self, space: Space) -> bool:
        return hasattr(self._policy, "reset")

    def reset(self, starting: np.ndarray) -> None:
        if hasattr(self._policy, "reset"):
            self._policy.reset(starting)

    def __call__(self, seen: Observation, count: int, space: Space, masks: Masks, step: int | None) -> np.ndarray:
        given: Parameters = {"step": step} if self.takes_step and step is not None else {}
        return checked_answer(
            self._policy(seen, **given, **{"action_masks": masks()} if self.takes_masks else {}), count, space
        )


class AgentPlayer(Player):
    """A Stable-Baselines3 model, or its policy."""

    def __init__(self, agent: Trained, deterministic: bool) -> None:
        super().__init__(agent.predict)
        self.agent, self._deterministic = agent, deterministic
        self._network: Trained = getattr(agent, "policy", agent)
        self._memory: object = None
        self._starting: np.ndarray | None = None

    def must_be_simulated(self, space: Space) -> bool:
        by_entry = not hasattr(getattr(self._network, "action_dist", None), "entries_are_dependent")
        listed = hasattr(self._network, "set_training_mode") and by_entry
        return hasattr(self._network, "lstm_actor") or not (
            self._deterministic or (listed and isinstance(space, spaces.Discrete | spaces.MultiDiscrete))
        )

    def reset(self, starting: np.ndarray) -> None:
        self._starting = starting

    def __call__(self, seen: Observation, count: int, space: Space, masks: Masks, step: int | None) -> np.ndarray:
        given, was_training = (
            {"action_masks": masks()} if self.takes_masks else {},
            getattr(self._network, "training", False),
        )
        answer = self._answer(seen, space, given)
        if was_training:  # `predict` switches it off
            self._network.set_training_mode(True)
        return checked_answer(answer, count, space)

    def _answer(self, seen: Observation, space: Space, masks: Parameters) -> object:
        if self.must_be_simulated(space):
            starting, self._starting = self._starting, None
            actions, self._memory = self.agent.predict(seen, self._memory, starting, self._deterministic, **masks)
            return actions
        if not self._deterministic and hasattr(self._network, "get_distribution"):
            self._network.set_training_mode(False)
            found = self._network.get_distribution(self._network.obs_to_tensor(seen)[0], **masks)
            parts = getattr(found, "distributions", None) or found.distribution
            return np.hstack(
                [each.probs.detach().cpu().numpy() for each in (parts if isinstance(parts, list) else [parts])]
            )
        greedy = self.agent.predict(seen, deterministic=True, **masks)[0]
        if self._deterministic or not isinstance(space, spaces.Discrete):
            return greedy
        explore = getattr(self.agent, "exploration_rate", 0.0)
        return explore / space.n + (1 - explore) * (greedy[:, None] == np.arange(space.n))


def player_for(model: Model, policy: Any, deterministic: bool) -> Player:
    if _is_agent(policy):
        return AgentPlayer(policy, deterministic)
    method: Any
    method, bound = (policy.func, policy.keywords) if isinstance(policy, partial) and not policy.args else (policy, {})
    if (
        getattr(method, "__name__", "") == "predict"
        and _is_agent(getattr(method, "__self__", None))
        and bound.keys() <= {"deterministic"}
    ):
        usual = inspect.signature(method).parameters.get("deterministic")
        player = AgentPlayer(
            method.__self__, greedy := bound.get("deterministic", usual is None or usual.default is True)
        )
        player.notes += ["`predict` draws its actions, and is scored so; pass the agent for its best action"] * (
            not greedy
        )
        return player
    if isinstance(policy, np.ndarray | list | tuple):
        return Player(_from_table(model, policy))
    if not callable(policy):
        raise TypeError(f"policy must be a callable, an array by state or a Stable-Baselines3 model, not {policy!r}")
    return Player(policy)


def _is_agent(policy: object) -> bool:
    return hasattr(policy, "predict") and hasattr(policy, "observation_space")


def _from_table(model: Model, table: ArrayLike) -> Policy:
    by_state = np.asarray(table)
    if model.grid is None:
        raise TypeError(f"policy must be a callable, because the states of {model.name} are not numbered")
    if by_state.shape[:1] != (model.grid.n_states,):
        raise ValueError(
            f"policy must have an entry for each of the {model.grid.n_states} states, not shape {by_state.shape}"
        )
    return partial(look_up, model.grid, by_state)
