"""A batch of simulated copies of a model: what the environments and every simulation step."""

from collections.abc import Callable
from functools import partial

import numpy as np

from maint_envs.core.draws import Stream
from maint_envs.core.model import Model, Sampler

BoundSampler = tuple[np.random.Generator, Callable[[], int], Stream]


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

    def order(self, actions: np.ndarray) -> None:
        """Valid actions, for the next `advance`. A MultiDiscrete one goes into the state's last columns."""
        if entries := len(self.model.action_counts):
            self.states[:, -entries:], self.commands[:] = actions, 0
        else:
            self.commands[:] = self.model.commands(actions)

    def _sampler(self) -> Sampler:
        return self.model.sampler

    def place(self, copies: np.ndarray | int, state: tuple[np.ndarray, np.ndarray]) -> None:
        self.states[copies], self.boxes[copies] = state

    def masks(self) -> np.ndarray:
        if len(self.model.masks) == 1:
            return np.ones((self.width, self.model.n_actions), bool)
        return self.model.masks.take(self.states[:, 0].astype(np.intp), axis=0)
