"""A batch of simulated copies of a model: the part that the single and the vector environment share."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from maint_envs import catalog
from maint_envs.core.draws import Stream
from maint_envs.core.errors import unknown
from maint_envs.core.model import EnvLike, Model, Sampler
from maint_envs.core.types import Document, Info, Parameters

RENDER_MODES = ["ansi", "rgb_array"]
BoundSampler = tuple[np.random.Generator, Callable[[], int], Stream]


def choose_model(family: str | None, model: EnvLike | Document | None, parameters: Parameters) -> Model:
    """The model that the arguments of gym.make describe. A generic id takes a model of any kind."""
    if model is None:
        if family is None:
            raise TypeError("model is missing: give a model, an id or a model file")
        return catalog.resolve(family, **parameters)
    chosen = catalog.resolve(catalog.from_document(model, "model") if isinstance(model, dict) else model, **parameters)
    named = type(chosen) if family is None else catalog.model_class(family)
    if not named.generic and type(chosen) is not named:
        raise ValueError(f"model is a {chosen.name}, which does not fit the id {family}")
    return chosen


def checked_render_mode(render_mode: str | None) -> str | None:
    if render_mode not in (None, *RENDER_MODES):
        raise ValueError(unknown("render_mode", render_mode, RENDER_MODES))
    return render_mode


def chosen_start(model: Model, options: Info | None, *others: str) -> tuple[np.ndarray, np.ndarray] | None:
    """The state that the options of `reset` ask for. `others` are the options that the caller knows."""
    for name in (options or {}).keys() - {"state", *others}:
        warnings.warn(f"reset ignores the {unknown('option', name, ['state', *others])}", stacklevel=3)
    return model.sampler_state(options["state"]) if options and "state" in options else None


class Simulator:
    def __init__(self, model: Model, width: int) -> None:
        self.model, self.width = model, width
        self.states = np.zeros((width, model.sampler.state_width))
        self.commands = np.zeros(width)
        self.boxes = np.zeros((width, model.observation_size), np.float32)
        self.outcome = np.zeros((2, width))
        self.stream: Stream | None = None
        self._call: BoundSampler | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_call": None}  # it holds addresses

    def advance(self, generator: np.random.Generator) -> None:
        """Carry out `commands`."""
        call = self._call
        if call is None or call[0] is not generator:
            call = self._call = self._bind(generator)
        if call[1]() < self.width:
            call[2].refill()

    def _bind(self, generator: np.random.Generator) -> BoundSampler:
        sampler = self._sampler()
        if self.stream is None or self.stream.generator is not generator:
            self.stream = Stream(generator, sampler.pooled, self.width)
        arrays = (self.stream.pool, self.states, self.commands, self.boxes, self.outcome, *sampler.tables)
        return generator, partial(sampler.advance, self.stream.source, self.stream.seat, *arrays), self.stream

    def _sampler(self) -> Sampler:
        return self.model.sampler

    def place(self, copies: np.ndarray | int, state: tuple[np.ndarray, np.ndarray]) -> None:
        self.states[copies], self.boxes[copies] = state

    def masks(self) -> np.ndarray:
        if len(self.model.masks) == 1:
            return np.ones((self.width, self.model.n_actions), bool)
        return self.model.masks.take(self.states[:, 0].astype(np.intp), axis=0)
