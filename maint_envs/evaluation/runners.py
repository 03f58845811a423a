"""Stepping many copies of a user's whole stack under a policy."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode

from maint_envs.core.actor import drawn
from maint_envs.core.ledger import Ledger
from maint_envs.core.simulator import Simulator
from maint_envs.core.spaces import spaces_of
from maint_envs.core.types import Observation
from maint_envs.envs.stack import (
    Layer,
    bases,
    chains,
    freeze,
    masks_of,
    names_of,
    pack,
    spaces_around,
    unpack,
    wrappers,
)
from maint_envs.envs.wrapper_kinds import FIXED_MAPS, Kind, kind_of
from maint_envs.evaluation.fixed_maps import shown_by, stacked
from maint_envs.evaluation.policies import Subject

STACKED_COPIES = 64


class LeftItsSpace(Exception):
    """An unknown wrapper showed something outside its space once the episode's usual length had passed."""


class StackRunner:
    """Unless `in_episodes`, nothing is truncated, as the objective has no end."""

    def __init__(self, subject: Subject, ledger: Ledger, seed: int | None, in_episodes: bool) -> None:
        self._model, self._player, self._choices = subject.model, subject.player, np.random.default_rng(seed)
        layers = wrappers(subject.stack)
        ledger.informed = any(
            kind_of(layer) == Kind.UNKNOWN or type(layer).__name__.startswith("Transform") for layer in layers
        )
        dropped = {
            Kind.CHECKS,
            Kind.RECORDS,
            Kind.CONVERTS,
            *[Kind.LIMITS] * (not in_episodes),
            *[Kind.REWARDS] * (not ledger.informed),
        }
        packed = pack(subject.stack, self._model, dropped | FIXED_MAPS if self._player.is_own else dropped)
        self._converters = [layer for layer in layers if kind_of(layer) == Kind.CONVERTS and not self._player.is_own]
        self._envs: list[Layer] = []
        self._simulators: list[Simulator] = []
        while len(ledger.weight) < STACKED_COPIES:
            self._envs.append(env := unpack(packed, self._model, self._seed()))
            for layer in (layer for chain in chains(env) for layer in chain):
                freeze(layer)
            for base in bases(env):
                self._simulators.append(ledger.simulator(getattr(base, "num_envs", 1)))
                base.run_on(self._simulators[-1], endless=not in_episodes)
        self._count, self._width = len(ledger.weight), len(ledger.weight) // len(self._envs)
        self._shown, self._space = spaces_around(env)
        self._bypass = self._player.is_own and self._shown != spaces_of(self._model)[0]
        if self._player.is_own and self._space != spaces_of(self._model)[1]:
            raise ValueError(f"policy is for the model's own actions, which {names_of(wrappers(env))} changes")
        self._watched = ledger.informed and not in_episodes and not ledger.is_total
        self._ended, self._seen, self._steps = np.zeros((len(self._envs), self._width), bool), list[Observation](), 0

    def _seed(self) -> int:
        return int(self._choices.integers(2**30))

    def restart(self) -> None:
        self._seen = [_reset(env, self._seed()) for env in self._envs]
        self._ended[:] = False
        self._player.reset(np.ones(self._count, bool))

    def step(self, number: int | None) -> None:
        seen = self._observations()
        for layer in reversed(self._converters):
            seen = shown_by(layer, seen, self._count)
        actions = drawn(self._player(seen, self._count, self._space, self._masks, number), self._space, self._choices)
        starting = np.zeros(self._ended.shape, bool)
        for k, (env, own) in enumerate(
            zip(self._envs, actions.reshape(*starting.shape, *actions.shape[1:]), strict=True)
        ):
            self._seen[k], starting[k] = _step(env, own, self._ended[k])
        if starting.any():
            self._player.reset(starting.ravel())

    def _observations(self) -> Observation:
        if self._bypass:
            return self._model.present(np.vstack([simulator.boxes for simulator in self._simulators]))
        seen = stacked(self._shown, self._seen) if isinstance(self._envs[0], gym.Env) else _joined(self._seen)
        self._steps += 1
        if self._watched and isinstance(self._shown, spaces.Box) and self._steps % 64 == 1:
            self._watched = bool(((seen >= self._shown.low) & (seen <= self._shown.high)).all())
            if not self._watched and self._steps > 1:
                raise LeftItsSpace
        return seen

    def _masks(self) -> np.ndarray:
        return np.vstack([masks_of(env) for env in self._envs])


def _joined(parts: list[Observation]) -> Observation:
    if isinstance(parts[0], dict):
        return {key: _joined([part[key] for part in parts]) for key in parts[0]}
    return (
        tuple(map(_joined, map(list, zip(*parts, strict=True))))
        if isinstance(parts[0], tuple)
        else np.concatenate(parts)
    )


def _reset(env: Layer, seed: int) -> Observation:
    if isinstance(env, gym.Env | gym.vector.VectorEnv):
        return env.reset(seed=seed)[0]
    env.seed(seed)
    return env.reset()


def _step(env: Layer, actions: np.ndarray, ended: np.ndarray) -> tuple[Observation, np.ndarray | bool]:
    """The next observations, and which of them start an episode. `ended` is kept for a reset on the next step."""
    if isinstance(env, gym.Env):
        seen, _, terminated, truncated, _ = env.step(actions[0])
        return (env.reset()[0], True) if terminated or truncated else (seen, False)
    if not isinstance(env, gym.vector.VectorEnv):
        seen, _, done, _ = env.step(actions)
        return seen, done
    seen, _, terminated, truncated, _ = env.step(actions)
    mode, done = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP), terminated | truncated
    if mode == AutoresetMode.NEXT_STEP:
        done, ended[:] = ended.copy(), done
    elif mode == AutoresetMode.DISABLED and np.any(done):
        seen = env.reset(options={"reset_mask": done})[0]
    return seen, done
