"""Any policy that a user may pass, behind one checked interface. Nothing here imports torch."""

import inspect
from collections.abc import Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from maint_envs.envs.simulator import checked_actions, spaces_of
from maint_envs.models.base import GridModel, Model
from maint_envs.solvers.solution import look_up

BATCH_CELLS = 2**22  # observations times actions in one question to the policy
_CHANGE_WHAT_IS_SEEN = (
    gym.ObservationWrapper, gym.ActionWrapper, gym.vector.VectorObservationWrapper, gym.vector.VectorActionWrapper,
)  # fmt: skip


class Actor:
    """`ask` gives an action for each observation or, with Discrete actions, may give [observation, action] chances."""

    def __init__(self, model: Model, policy: Any, env: Any = None, deterministic: bool = True) -> None:
        self.model = model
        normalizer = _normalizer_of(env, model)
        if hasattr(policy, "predict") and hasattr(policy, "observation_space"):
            policy = _Predictor(model, policy, normalizer, deterministic)
            self.needs_simulation = policy.needs_simulation
        else:
            policy = _from_table(model, policy) if isinstance(policy, np.ndarray | list | tuple) else policy
            self.needs_simulation = hasattr(policy, "reset")
        if not callable(policy):
            raise TypeError(
                f"policy must be a callable, an array by state or a Stable-Baselines3 model, not {policy!r}"
            )
        self._policy, self._normalizer = policy, None if isinstance(policy, _Predictor) else normalizer
        self.takes_step = _has_parameter(policy, "step")

    def reset(self, starting: np.ndarray) -> None:
        if hasattr(self._policy, "reset"):
            self._policy.reset(starting)

    def ask(self, observations: np.ndarray, step: int | None = None) -> np.ndarray:
        size = max(BATCH_CELLS // max(self.model.n_actions, 32), 1024)
        if len(observations) > size and not self.needs_simulation:
            return np.concatenate(
                [self.ask(observations[k : k + size], step) for k in range(0, len(observations), size)]
            )
        seen = observations if self._normalizer is None else self._normalizer.normalize_obs(observations)
        answer = self._policy(seen, step=step) if self.takes_step and step is not None else self._policy(seen)
        if isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None:  # as `predict` returns it
            answer = answer[0]
        return self._checked(np.asarray(answer.detach().cpu() if hasattr(answer, "detach") else answer), len(seen))

    def ask_states(self, step: int | None = None) -> np.ndarray:
        """The answer for every numbered state."""
        model = self.model
        assert isinstance(model, GridModel)
        batches = np.array_split(np.arange(model.n_states), -(-model.n_states // 2**17))
        return np.concatenate([self.ask(model.observe(states), step) for states in batches])

    def chances(self, answer: np.ndarray) -> np.ndarray:
        return answer if answer.ndim == 2 else (answer[:, None] == np.arange(self.model.n_actions)).astype(float)

    def branches(self, observations: np.ndarray) -> Iterator[tuple[Any, Any]]:
        """Pairs of a probability and an action, each either one for all observations or one for each."""
        answer = self.ask(observations)
        if self.model.action_size or answer.ndim == 1:
            yield 1.0, answer
        else:
            yield from ((chance, action) for action, chance in enumerate(answer.T) if chance.any())

    def _checked(self, answer: np.ndarray, count: int) -> np.ndarray:
        model = self.model
        if not model.action_size and answer.shape == (count, model.n_actions) and model.n_actions > 1:
            sums = answer.sum(axis=1, keepdims=True, dtype=float)
            if not ((answer >= 0).all() and (np.abs(sums - 1) <= 0.002).all()):
                raise ValueError("policy: action probabilities must be non-negative and sum to 1 in each row")
            return answer / sums
        if not model.action_size and answer.shape == (count, 1):
            answer = answer[:, 0] * (model.n_actions > 1)
        if (
            not model.action_size
            and answer.dtype.kind in "fb"
            and (np.isfinite(answer) & (answer == np.rint(answer.astype(float)))).all()
        ):
            answer = answer.astype(np.int64)
        try:
            actions = checked_actions(model, answer, (count,))
        except ValueError as error:
            raise ValueError(f"policy must return an action for each of its {count} observations; {error}") from None
        return actions if model.action_size else actions.astype(np.int64)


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
        self.masked = _has_parameter(agent.predict, "action_masks")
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


def _from_table(model: Model, table: Any) -> Any:
    by_state = np.asarray(table)
    if not isinstance(model, GridModel):
        raise TypeError(f"policy must be a callable, because the states of {model.name} are not numbered")
    if by_state.shape[:1] != (model.n_states,):
        raise ValueError(
            f"policy must have an entry for each of the {model.n_states} states, not shape {by_state.shape}"
        )
    return partial(look_up, model, by_state)


def _has_parameter(function: Any, name: str) -> bool:
    try:
        return name in inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False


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
