"""From any policy that a user may pass to an Actor. Nothing here imports torch."""

from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.actor import Actor, has_parameter
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.solution import look_up
from maint_envs.core.spaces import spaces_of
from maint_envs.core.types import Policy, PolicyLike

_CHANGE_WHAT_IS_SEEN = (
    gym.ObservationWrapper, gym.ActionWrapper, gym.vector.VectorObservationWrapper, gym.vector.VectorActionWrapper,
)  # fmt: skip


def actor_for(model: Model, policy: PolicyLike, env: EnvLike | None = None, deterministic: bool = True) -> Actor:
    normalizer = _normalizer_of(env, model)
    if hasattr(policy, "predict") and hasattr(policy, "observation_space"):
        predictor = _Predictor(model, policy, normalizer, deterministic)
        return Actor(model, predictor, predictor.needs_simulation)
    policy = _from_table(model, policy) if isinstance(policy, np.ndarray | list | tuple) else policy
    if not callable(policy):
        raise TypeError(f"policy must be a callable, an array by state or a Stable-Baselines3 model, not {policy!r}")
    return Actor(model, policy) if normalizer is None else _Normalized(model, policy, normalizer)


class _Normalized(Actor):
    def __init__(self, model: Model, policy: Callable[..., object], normalizer: Any) -> None:
        super().__init__(model, policy)
        self._normalizer = normalizer

    def _shown(self, observations: np.ndarray) -> np.ndarray:
        return self._normalizer.normalize_obs(observations)


class _Predictor:
    """A Stable-Baselines3 model as a callable."""

    def __init__(self, model: Model, agent: Any, normalizer: Any, deterministic: bool) -> None:
        seen, done = spaces_of(model)
        if (agent.observation_space.shape, agent.action_space) != (seen.shape, done):
            raise ValueError(
                f"policy was trained on {agent.observation_space} and {agent.action_space}, "
                f"but this environment has {seen} and {done}"
            )
        self.model, self.agent, self.deterministic = model, agent, deterministic
        self.network = getattr(agent, "policy", agent)
        self.normalizer = normalizer or getattr(agent, "get_vec_normalize_env", lambda: None)()
        self.masked = has_parameter(agent.predict, "action_masks")
        self.needs_simulation = hasattr(self.network, "lstm_actor") or bool(model.action_size and not deterministic)
        self.state: Any = None
        self.starting: np.ndarray | None = None

    def reset(self, starting: np.ndarray) -> None:
        self.starting = starting

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        masks = {"action_masks": self.model.masks_for(observations)} if self.masked else {}
        if self.normalizer is not None:
            observations = self.normalizer.normalize_obs(observations)
        if self.needs_simulation:
            starting, self.starting = self.starting, None
            actions, self.state = self.agent.predict(observations, self.state, starting, self.deterministic, **masks)
            return actions
        if not self.deterministic and hasattr(self.network, "get_distribution"):
            self.network.set_training_mode(False)
            distribution = self.network.get_distribution(self.network.obs_to_tensor(observations)[0], **masks)
            return distribution.distribution.probs
        greedy = self.agent.predict(observations, deterministic=True, **masks)[0]
        if self.deterministic:
            return greedy
        explore = getattr(self.agent, "exploration_rate", 0.0)
        return explore / self.model.n_actions + (1 - explore) * (greedy[:, None] == np.arange(self.model.n_actions))


def _from_table(model: Model, table: ArrayLike) -> Policy:
    by_state = np.asarray(table)
    if model.grid is None:
        raise TypeError(f"policy must be a callable, because the states of {model.name} are not numbered")
    if by_state.shape[:1] != (model.grid.n_states,):
        raise ValueError(
            f"policy must have an entry for each of the {model.grid.n_states} states, not shape {by_state.shape}"
        )
    return partial(look_up, model.grid, by_state)


def _normalizer_of(env: Any, model: Model) -> Any:
    """The VecNormalize around an environment. Other wrappers that change what the policy sees are refused."""
    layer, normalizer = env, None
    while hasattr(layer, "observation_space"):
        if hasattr(type(layer), "normalize_obs"):
            normalizer = layer
        seen = getattr(layer, "single_observation_space", layer.observation_space)
        if isinstance(layer, _CHANGE_WHAT_IS_SEEN) or seen.shape != spaces_of(model)[0].shape:
            raise ValueError(
                f"env is wrapped in {type(layer).__name__}, which changes observations or actions; pass the "
                "unwrapped environment, and a policy that makes the same change itself"
            )
        inner = vars(layer)
        layer = inner.get("venv") or inner.get("env") or next(iter(inner.get("envs", ())), None)
    return normalizer
