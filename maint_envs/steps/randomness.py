"""Noticing a method that is no function of its arguments. Its listed outcomes would not be those that it samples.

Machine code can neither draw from a generator nor remember anything, so only plain Python is watched.
"""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from maint_envs.steps.references import References

ADVICE = "all randomness must come from `draw`, or the optimum would be wrong"
USES_A_GENERATOR = f"it takes random numbers from another generator; {ADVICE}"
DIFFERS = f"it gave two results for the same state, action and draws, so it is random or remembers something; {ADVICE}"
MAKES_GENERATORS = {"default_rng", "RandomState", "Random", "SystemRandom", "urandom", "secrets", "uuid4"}
SUSPECT_NAMES = {"random", "rvs", "time", "torch"}

CAREFUL_CALLS = 2000
CAREFUL_EVERY = 10


class RandomnessWatch:
    """Watches the global generators and those that the code refers to, and says which calls to make twice."""

    def __init__(self, references: References) -> None:
        self._generators = [random, np.random, *references.generators]
        self._evidence = sorted(references.names & MAKES_GENERATORS)  # such a generator cannot be watched
        if references.has_compiled_helpers and "random" in references.names:
            self._evidence.append("a random number in a compiled function")
        self.is_suspect = bool(references.generators or references.names & SUSPECT_NAMES)
        self.careful_calls = CAREFUL_CALLS
        self._calls = 0

    def is_due(self) -> bool:
        """Return whether to make this call twice. That is slow, so harmless code gets it at first and now and then."""
        if self._evidence:
            raise ValueError(f"it refers to {self._evidence[0]}, which is random; {ADVICE}")
        self._calls += 1
        return self.is_suspect or self._calls <= self.careful_calls or self._calls % CAREFUL_EVERY == 0

    @contextmanager
    def watching(self, complaint: str = USES_A_GENERATOR) -> Iterator[None]:
        before = [_state_of(generator) for generator in self._generators]
        yield
        if [_state_of(generator) for generator in self._generators] != before:
            raise ValueError(complaint)


def _state_of(generator: Any) -> object:
    if isinstance(generator, np.random.Generator):
        return repr(generator.bit_generator.state)
    if hasattr(generator, "get_state"):
        state = generator.get_state(legacy=False)
        return [np.asarray(part).tobytes() if np.ndim(part) else part for part in state["state"].values()]
    return None if isinstance(generator, random.SystemRandom) else generator.getstate()
