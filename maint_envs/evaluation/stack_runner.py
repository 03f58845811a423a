"""Stepping many copies of a user's whole stack under a policy."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode

from maint_envs.core.answers import draw_actions
from maint_envs.core.spaces import spaces_of
from maint_envs.envs.wrappers.copying import unpack
from maint_envs.envs.wrappers.kinds import FIXED_MAPS, ONLY_WATCH, Kind, users_function
from maint_envs.envs.wrappers.layers import Layer, freeze_normalisers, innermost, masks_of, spaces_around, wrappers
from maint_envs.envs.wrappers.stack import Stack, refuse
from maint_envs.evaluation.actors import FunctionActor, ObservationBatch
from maint_envs.evaluation.fixed_maps import FixedMaps, stacked
from maint_envs.simulation.recorder import StepRecorder
from maint_envs.simulation.simulator import Simulator
from maint_envs.types import Observation

ROUNDS_BETWEEN_CHECKS = 64


class LeftItsSpace(Exception):
    """An unknown wrapper showed something outside its space once the episode's usual length had passed."""


def runs_users_code(stack: Stack) -> bool:
    """Such a stack may keep a calendar, or show the policy what was paid."""
    has_function = any(users_function(layer) is not None for layer in stack.of_kind(*FIXED_MAPS))
    return has_function or bool(stack.of_kind(Kind.UNKNOWN, Kind.MASKS))


def copies_in(stack: Stack) -> int:
    return getattr(stack.env, "num_envs", 1)


class StackRunner:
    """Unless `in_episodes`, nothing is truncated, as the objective has no end."""

    def __init__(self, actor: FunctionActor, recorder: StepRecorder, seed: int | None, in_episodes: bool) -> None:
        self._actor = actor
        stack = actor.stack
        self._model = stack.model
        self._generator = np.random.default_rng(seed)
        self._size = recorder.simulation.all_copies
        recorder.policy_sees_costs = runs_users_code(stack)

        self._simulators: list[Simulator] = []
        packed = stack.packed(self._dropped_kinds(stack, in_episodes))
        self._envs = [self._new_copy(packed, recorder, in_episodes) for _ in range(self._size // copies_in(stack))]
        self._converters = FixedMaps([] if actor.is_built_in else stack.of_kind(Kind.CONVERTS))
        self._observation_space, self._action_space = spaces_around(self._envs[0])

        model_observations, model_actions = spaces_of(self._model)
        self._reads_the_model = actor.is_built_in and self._observation_space != model_observations
        if actor.is_built_in and self._action_space != model_actions:
            refuse(wrappers(self._envs[0]), "changes the actions; this policy is for the model's own")

        self._may_leave_its_space = runs_users_code(stack) and not (in_episodes or recorder.simulation.is_total)
        self._observations: list[Observation] = []
        self._ended = np.zeros((len(self._envs), copies_in(stack)), bool)
        self._round = 0

    def _dropped_kinds(self, stack: Stack, in_episodes: bool) -> set[Kind]:
        dropped = {*ONLY_WATCH, Kind.CONVERTS}
        if not in_episodes:
            dropped.add(Kind.LIMITS)
        if not runs_users_code(stack):
            dropped.add(Kind.REWARDS)
        if self._actor.is_built_in:
            dropped |= {*FIXED_MAPS, Kind.MASKS}
        return dropped

    def _new_copy(self, packed: bytes, recorder: StepRecorder, in_episodes: bool) -> Layer:
        env = unpack(packed, self._model, self._new_seed())
        freeze_normalisers(env)
        for base in innermost(env):
            simulator = recorder.new_simulator(getattr(base, "num_envs", 1))
            base.run_on(simulator, endless=not in_episodes)
            base.withhold_rate(self._actor.was_paid_costs)
            self._simulators.append(simulator)
        return env

    def _new_seed(self) -> int:
        return int(self._generator.integers(2**30))

    def restart(self) -> None:
        self._observations = [_reset(env, self._new_seed()) for env in self._envs]
        self._ended[:] = False
        self._actor.reset(np.ones(self._size, bool))

    def step(self, number: int | None) -> None:
        observations = self._converters.shown(self._batch_of_observations(), self._size)
        answer = self._actor.answer(ObservationBatch(observations, self._size, self._action_space, self._masks, number))
        actions = draw_actions(answer, self._action_space, self._generator)
        actions_by_env = actions.reshape(*self._ended.shape, *actions.shape[1:])

        starting = np.zeros(self._ended.shape, bool)
        for k, env in enumerate(self._envs):
            self._observations[k], starting[k] = _step(env, actions_by_env[k], self._ended[k])
        if starting.any():
            self._actor.reset(starting.ravel())
        self._round += 1

    def _batch_of_observations(self) -> Observation:
        if self._reads_the_model:
            return self._model.present(np.vstack([simulator.observations for simulator in self._simulators]))
        if isinstance(self._envs[0], gym.Env):
            observations = stacked(self._observation_space, self._observations)
        else:
            observations = _joined(self._observations)
        if self._may_leave_its_space and self._round % ROUNDS_BETWEEN_CHECKS == 0:
            self._check_space(observations)
        return observations

    def _check_space(self, observations: Observation) -> None:
        space = self._observation_space
        if not isinstance(space, spaces.Box) or ((observations >= space.low) & (observations <= space.high)).all():
            return
        if self._round > 0:
            raise LeftItsSpace
        self._may_leave_its_space = False  # it was never in it, so that is no sign of a clock

    def _masks(self) -> np.ndarray:
        return np.concatenate([masks_of(env) for env in self._envs])


def _joined(batches: list[Observation]) -> Observation:
    if isinstance(batches[0], dict):
        return {key: _joined([batch[key] for batch in batches]) for key in batches[0]}
    if isinstance(batches[0], tuple):
        return tuple(_joined(list(parts)) for parts in zip(*batches, strict=True))
    return np.concatenate(batches)


def _reset(env: Layer, seed: int) -> Observation:
    if isinstance(env, gym.Env | gym.vector.VectorEnv):
        return env.reset(seed=seed)[0]
    env.seed(seed)
    return env.reset()


def _step(env: Layer, actions: np.ndarray, ended: np.ndarray) -> tuple[Observation, np.ndarray | bool]:
    """The next observations, and which of them start an episode. `ended` is kept for a reset on the next step."""
    if isinstance(env, gym.Env):
        observation, _, terminated, truncated, _ = env.step(actions[0])
        if terminated or truncated:
            return env.reset()[0], True
        return observation, False
    if isinstance(env, gym.vector.VectorEnv):
        return _step_vector(env, actions, ended)
    observations, _, done, _ = env.step(actions)
    return observations, done


def _step_vector(env: Layer, actions: np.ndarray, ended: np.ndarray) -> tuple[Observation, np.ndarray]:
    observations, _, terminated, truncated, _ = env.step(actions)
    done = terminated | truncated
    mode = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
    if mode == AutoresetMode.NEXT_STEP:
        starting = ended.copy()
        ended[:] = done
        return observations, starting
    if mode == AutoresetMode.DISABLED and done.any():
        observations = env.reset(options={"reset_mask": done})[0]
    return observations, done
