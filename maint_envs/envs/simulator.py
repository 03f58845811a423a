"""A batch of simulated copies of a model: the part that the single and the vector environment share."""

from typing import Any

import numpy as np
from gymnasium import spaces

from maint_envs import catalog
from maint_envs.errors import unknown
from maint_envs.kernels.draws import Stream
from maint_envs.models.base import Model

RENDER_MODES = ["ansi", "rgb_array"]


def choose_model(family: str | None, model: Any, parameters: dict[str, Any]) -> Model:
    """The model that the arguments of gym.make describe. Tabular-v0 takes a model of any kind."""
    if model is None:
        return catalog.resolve(family, **parameters)
    chosen = catalog.resolve(model, **parameters)
    if family not in (None, "Tabular") and type(chosen) is not catalog.model_class(str(family)):
        raise ValueError(f"model is a {chosen.name}, which does not fit the id {family}")
    return chosen


def checked_render_mode(render_mode: str | None) -> str | None:
    if render_mode not in (None, *RENDER_MODES):
        raise ValueError(unknown("render_mode", render_mode, RENDER_MODES))
    return render_mode


def spaces_of(model: Model) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
    """The observation space and the action space."""
    return (
        spaces.Discrete(model.index_count) if model.index_count else spaces.Box(0, 1, (model.observation_size,)),
        spaces.Box(-1, 1, (model.action_size,)) if model.action_size else spaces.Discrete(model.n_actions),
    )


def checked_actions(model: Model, given: Any, batch: tuple[int, ...]) -> np.ndarray:
    actions = np.asarray(given)
    if model.action_size:
        expected = f"floats in [-1, 1] of shape {(*batch, model.action_size)}"
        valid = actions.shape == (*batch, model.action_size) and actions.dtype.kind in "fiu"
        valid = valid and bool((np.abs(actions) <= 1).all())
    else:
        expected = f"integers from 0 to {model.n_actions - 1}, of shape {batch}"
        valid = actions.shape == batch and actions.dtype.kind in "iub"
        valid = valid and actions.min() >= 0 and actions.max() < model.n_actions
    if not valid:
        raise ValueError(f"action is outside the action space ({expected}): {given!r}")
    return actions


class Simulator:
    def __init__(self, model: Model, width: int) -> None:
        self.model, self.width = model, width
        self.states = np.zeros((width, model.sampler.state_width))
        self.commands = np.zeros(width)
        self.boxes = np.zeros((width, model.observation_size), np.float32)
        self.outcome = np.zeros((2, width))
        self.stream: Stream | None = None
        self._call: tuple[Any, Any, tuple[Any, ...]] = (None, None, ())

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_call": (None, None, ())}  # it holds addresses

    def advance(self, generator: np.random.Generator) -> None:
        """Carry out `commands`."""
        bound, function, arguments = self._call
        if bound is not generator:
            bound, function, arguments = self._call = self._bind(generator)
        if function(*arguments) < self.width:
            self.stream.refill()  # type: ignore[union-attr]

    def _bind(self, generator: np.random.Generator) -> tuple[Any, Any, tuple[Any, ...]]:
        sampler = self.model.sampler
        if self.stream is None or self.stream.generator is not generator:
            self.stream = Stream(generator, sampler.pooled, self.width)
        arrays = (self.stream.pool, self.states, self.commands, self.boxes, self.outcome, *sampler.tables)
        return generator, sampler.advance, (self.stream.source, self.stream.seat, *arrays)

    def masks(self) -> np.ndarray:
        if len(self.model.masks) == 1:
            return np.ones((self.width, self.model.n_actions), bool)
        return self.model.masks.take(self.states[:, 0].astype(np.intp), axis=0)
