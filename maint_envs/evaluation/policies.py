"""From a user's policy and the wrappers around their environment to something that can be scored.

A wrapper is harmless only if it is known to be. Fixed maps become part of the policy, which is then a function of the
model's own observations. With any other wrapper, copies of the real stack are simulated.
"""

import pickle
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from gymnasium import spaces

from maint_envs.core.actor import Actor, are_chances
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.solution import look_up
from maint_envs.core.spaces import spaces_of
from maint_envs.core.types import PolicyLike
from maint_envs.envs.stack import (
    Layer,
    chains,
    copy_of,
    freeze,
    is_environment,
    names_of,
    seen_whole,
    spaces_around,
    wrappers,
)
from maint_envs.envs.vector import MaintenanceVectorEnv
from maint_envs.envs.wrapper_kinds import FIXED_MAPS, PASSED_OVER, Kind, kind_of
from maint_envs.evaluation.agent_stack import stack_for
from maint_envs.evaluation.dice import Dice
from maint_envs.evaluation.fixed_maps import MAX_MASKED_STATES, done_by, is_fixed, masks_by_state, shown_by
from maint_envs.evaluation.players import Player, player_for

PROBED_STATES, PROBE_STEPS, PROBE_COPIES = 20_000, 32, 32


@dataclass
class Subject:
    """What is scored: an `actor` on the model's own observations, or else the player within its `stack`."""

    model: Model
    player: Player
    actor: Actor | None = None
    stack: Layer | None = None
    draws: bool = False
    """Whether the policy itself draws at random, perhaps once for a whole batch."""
    notes: list[str] = field(default_factory=list)

    @property
    def without_memory(self) -> Actor | None:
        return None if self.actor is None or self.actor.needs_simulation else self.actor


def subject_for(
    model: Model, policy: PolicyLike, env: EnvLike | None = None, deterministic: bool = True, *, probe: bool = True,
    own_statistics: bool = False,
) -> Subject:  # fmt: skip
    """With `probe`, a callable is tried twice, to see whether it is a function of its observations."""
    player = player_for(model, policy, deterministic)
    if (
        model.action_counts
        and _has_listed_actions(player, policy)
        and not _that_matter(wrappers(env) if is_environment(env) else [], player)
    ):
        model, env = model.listed_actions(), None  # as `train` gives it to an algorithm that needs them
    subject = Subject(model, player, notes=player.notes)
    stack = seen_whole(env, model) if is_environment(env) else None
    if player.agent is not None:
        stack = stack_for(player.agent, stack, model, subject.notes, own_statistics)
    elif (
        isinstance(made_for := getattr(policy, "model", None), Model)
        and player.is_own
        and spaces_of(made_for) != spaces_of(model)
    ):
        raise ValueError(f"policy was made for {spaces_of(made_for)}, but this environment has {spaces_of(model)}")
    layers = [] if stack is None else wrappers(stack)
    if refused := [layer for layer in layers if kind_of(layer) == Kind.REFUSED]:
        raise ValueError(f"env is wrapped in {names_of(refused)}, which {Kind.REFUSED.value}")
    layers = _that_matter(layers, player)
    subject.stack, maps = stack, _as_fixed_maps(stack, layers, model, player) if layers else []
    if maps is None:
        return subject
    statistics = (
        [[each.obs_rms for each in chain if kind_of(each) == Kind.NORMALISES] for chain in chains(stack)]
        if maps
        else []
    )
    if len(set(map(pickle.dumps, statistics))) > 1:
        subject.notes.append("each copy in env has its own statistics of the observations; the first one's are used")
    mapped = _Mapped(model, player, maps)
    listed = isinstance(mapped.space, spaces.Discrete) and isinstance(spaces_of(model)[1], spaces.Discrete)
    if any(kind_of(layer) == Kind.ACTIONS for layer in maps) and not listed and _gives_chances(mapped, model, player):
        return subject  # only chances over Discrete actions can be carried through a map
    subject.actor = Actor(model, mapped, player.must_be_simulated(mapped.space))
    subject.actor.takes_step = player.takes_step
    if probe and player.agent is None and not player.is_own and subject.without_memory:
        _probe(subject, subject.actor, policy)
    return subject


def _has_listed_actions(player: Player, policy: PolicyLike) -> bool:
    if player.agent is not None:
        return isinstance(player.agent.action_space, spaces.Discrete)
    return (
        player.is_own and isinstance(made_for := getattr(policy, "model", None), Model) and not made_for.action_counts
    )


def _that_matter(layers: list[Layer], player: Player) -> list[Layer]:
    ignored = PASSED_OVER | ({Kind.MASKS} if not player.takes_masks else set())
    if player.is_own:  # it sees the model's own observations, and names the model's own actions
        return [layer for layer in layers if kind_of(layer) not in ignored | FIXED_MAPS]
    return [layer for layer in layers if kind_of(layer) not in ignored]


def _as_fixed_maps(stack: Layer, layers: list[Layer], model: Model, player: Player) -> list[Layer] | None:
    """The wrappers, from a copy if one can be made; None unless each is a fixed map."""
    if any(kind_of(layer) not in FIXED_MAPS for layer in layers):
        return None
    masked = any(kind_of(layer) == Kind.MASKS for layer in layers)
    if masked and (model.grid is None or model.grid.n_states > MAX_MASKED_STATES):
        return None
    try:
        layers = _that_matter(wrappers(copy_of(stack, model, PASSED_OVER)), player)
    except ValueError:
        if masked:
            raise
    for normaliser in layers if masked else ():
        freeze(normaliser)
    seen = _some_observations(model, 64)
    count = len(seen)
    for layer in reversed(layers):
        if not is_fixed(layer, seen, count):
            return None
        seen = shown_by(layer, seen, count)
    return layers


class _Mapped:
    """The player behind its fixed maps."""

    def __init__(self, model: Model, player: Player, layers: list[Layer]) -> None:
        self._model, self._player, self._layers, self.reset = model, player, layers, player.reset
        self.space = (spaces_around(layers[0]) if layers else spaces_of(model))[1]
        masker, grid = next((layer for layer in layers if kind_of(layer) == Kind.MASKS), None), model.grid
        self._masks = partial(look_up, grid, masks_by_state(masker, grid)) if masker and grid else model.masks_for

    def answer(self, observations: np.ndarray, step: int | None = None) -> np.ndarray:
        seen, count = observations, len(observations)
        for layer in reversed(self._layers):
            seen = shown_by(layer, seen, count)
        return self._player(seen, count, self.space, partial(self._masks, observations), step)

    def __call__(self, observations: np.ndarray, step: int | None = None) -> np.ndarray:
        answer = self.answer(observations, step)
        if not any(kind_of(layer) == Kind.ACTIONS for layer in self._layers):
            return answer
        if not are_chances(answer, self.space):
            return self._carried_out(answer)
        return answer @ np.eye(self._model.n_actions)[self._carried_out(self.space.start + np.arange(answer.shape[1]))]  # type: ignore[attr-defined]

    def _carried_out(self, actions: np.ndarray) -> np.ndarray:
        for layer in self._layers:
            actions = done_by(layer, actions)
        return actions


def _gives_chances(mapped: _Mapped, model: Model, player: Player) -> bool:
    return player.must_be_simulated(mapped.space) or are_chances(
        mapped.answer(_some_observations(model, 64), 0), mapped.space
    )


def _probe(subject: Subject, actor: Actor, policy: PolicyLike) -> None:
    seen, dice = _some_observations(subject.model, PROBED_STATES), Dice(policy)
    before, first, second = dice.state(), actor.ask(seen.copy(), 0).copy(), actor.ask(seen.copy(), 0)
    if dice.state() != before:
        draws_at_random(subject)
    elif not np.array_equal(first, second):
        raise ValueError(
            "policy gave two answers for the same observations. If it acts at random, return its probabilities; if "
            'it has memory, give it a method reset(starting); or pass method="simulation"'
        )


def draws_at_random(subject: Subject) -> None:
    assert subject.actor is not None
    subject.draws = subject.actor.needs_simulation = True
    subject.notes.append(
        "the policy draws random numbers, so it is simulated; return its probabilities for a sharper score"
    )


def _some_observations(model: Model, most: int) -> np.ndarray:
    if model.grid is not None and model.grid.n_states < 2**53:
        return model.grid.observe(
            np.unique(np.linspace(0, model.grid.n_states - 1, min(most, model.grid.n_states)).astype(int))
        )
    envs = MaintenanceVectorEnv(model, PROBE_COPIES)
    envs.action_space.seed(0)
    seen = [envs.reset(seed=0)[0], *(envs.step(envs.action_space.sample())[0] for _ in range(PROBE_STEPS))]
    return np.concatenate(seen)[-most:]
