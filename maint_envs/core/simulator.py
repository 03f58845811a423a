"""A batch of copies of a model: what the environments and every simulation step."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from maint_envs.core.model import Model
from maint_envs.core.sampling import RandomStream, Sampler


class _BoundSampler(NamedTuple):
    """A sampler with all its arguments, which are the same arrays in every step."""

    generator: np.random.Generator
    advance: Callable[[], int]
    stream: RandomStream


class Simulator:
    """Holds the arrays that a sampler works on, with a row or an entry for each of `width` copies.

    Attributes:
        states: whatever the sampler keeps.
        actions: what the next `advance` does: an action in the sampler's form, RESTART or SKIP.
        observations: in the Box form.
        outcome: the last step's costs in row 0, and its durations in row 1.
    """

    def __init__(self, model: Model, width: int, sampler: Sampler | None = None) -> None:
        """Make the copies. `sampler` takes the place of the model's own."""
        self.model = model
        self.width = width
        self.states = np.zeros((width, self._own_sampler.state_width))
        self.actions = np.zeros(width)
        self.observations = np.zeros((width, model.observation_size), np.float32)
        self.outcome = np.zeros((2, width))
        self.stream: RandomStream | None = None
        self._other_sampler = sampler
        self._bound: _BoundSampler | None = None

    @cached_property
    def _own_sampler(self) -> Sampler:
        """Return the sampler that the arrays fit, whatever becomes of the model's code."""
        return self.model.sampler

    def __getstate__(self) -> dict[str, object]:
        state = vars(self) | {"_bound": None}  # it holds addresses
        state.pop("_own_sampler", None)
        return state

    def __setstate__(self, state: dict[str, object]) -> None:
        earlier_names = {"commands": "actions", "boxes": "observations", "_call": "_bound"}
        self._other_sampler = None
        for name, value in state.items():
            setattr(self, earlier_names.get(name, name), value)

    def set_actions(self, actions: np.ndarray) -> None:
        """Set valid actions, for the next `advance`. A MultiDiscrete one goes into the last columns of the state."""
        entries = len(self.model.action_counts)
        if entries:
            self.states[:, -entries:] = actions
            self.actions[:] = 0
        else:
            self.actions[:] = self.model.encode_actions(actions)

    def advance(self, generator: np.random.Generator) -> None:
        bound = self._bound
        if bound is None or bound.generator is not generator:
            bound = self._bind(generator)
            self._bound = bound
        draws_left = bound.advance()
        if draws_left < self.width:
            bound.stream.refill()

    def _bind(self, generator: np.random.Generator) -> _BoundSampler:
        sampler = self._other_sampler or self._own_sampler
        if self.stream is None or self.stream.generator is not generator:
            self.stream = RandomStream(generator, sampler.pooled, self.width)
        advance = partial(
            sampler.advance,
            self.stream.rng_function,
            self.stream.rng_state,
            self.stream.pool,
            self.states,
            self.actions,
            self.observations,
            self.outcome,
            *sampler.tables,
        )
        return _BoundSampler(generator, advance, self.stream)

    def with_sampler(self, sampler: Sampler) -> "Simulator":
        """Return another simulator of the very same copies, with actions of its own."""
        other = Simulator(self.model, self.width, sampler)
        other.states = self.states
        other.observations = self.observations
        other.outcome = self.outcome
        return other

    def place(self, copies: np.ndarray | int, state: tuple[np.ndarray, np.ndarray]) -> None:
        """Put copies into a state, as `Model.sampler_state` gives it."""
        self.states[copies], self.observations[copies] = state

    def masks(self) -> np.ndarray:
        masks_of = self._own_sampler.masks
        if masks_of is not None:
            return masks_of(self.states)
        if len(self.model.masks) == 1:
            return np.ones((self.width, self.model.n_actions), bool)
        return self.model.masks.take(self.states[:, 0].astype(np.intp), axis=0)
