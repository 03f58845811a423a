"""Noticing a function that is no function of its arguments. Its listed outcomes would not be those that it samples.

Compiled code can only be random through Numba's own generators, which its machine code gives away. Plain Python is
watched as it runs.
"""

import pickle
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from maint_envs.step_models.users_code import UsersCode

ADVICE = "all randomness must come from `draw`, or the optimum would be wrong"
USES_A_GENERATOR = f"it takes random numbers from another generator; {ADVICE}"
DIFFERS = f"it gave two results for the same state, action and draws, so it is random or remembers something; {ADVICE}"
MAKES_GENERATORS = {"default_rng", "RandomState", "Random", "SystemRandom", "urandom", "secrets", "uuid4"}
SUSPECT_NAMES = {"random", "rvs", "time", "torch"}

STARTS_TRIED = 8
CAREFUL_CALLS = 2000
CAREFUL_EVERY = 10


class RandomnessWatch:
    """Watches the global generators and those that the code refers to, and runs some calls twice."""

    def __init__(self, code: UsersCode, uses_numbas_generator: bool = False) -> None:
        found = code.of_each_step
        self._generators = [random, np.random, *found.generators]
        self._is_suspect = bool(uses_numbas_generator or found.generators or found.names & SUSPECT_NAMES)
        self._calls = 0
        self._evidence = sorted(found.names & MAKES_GENERATORS)  # such a generator cannot be watched
        if uses_numbas_generator and found.has_compiled_helpers:
            self._evidence.append("a random number in a compiled function")

    def _state(self) -> bytes:
        states = []
        for generator in self._generators:
            if isinstance(generator, np.random.Generator):
                states.append(generator.bit_generator.state)
            elif hasattr(generator, "get_state"):
                states.append(generator.get_state())
            elif not isinstance(generator, random.SystemRandom):
                states.append(generator.getstate())
        return pickle.dumps(states)

    @contextmanager
    def watching(self) -> Iterator[None]:
        before = self._state()
        yield
        if self._state() != before:
            raise ValueError(USES_A_GENERATOR)

    def check_start(self, model_name: str, run_start: Callable[[], Any]) -> None:
        before = self._state()
        first_states = {repr(run_start()) for _ in range(STARTS_TRIED)}
        if len(first_states) > 1 or self._state() != before:
            raise ValueError(f"{model_name}.start must not be random; draw the first conditions in the first step")

    def call(self, run: Callable[[], Any], run_again: Callable[[Any], Any]) -> Any:
        """The result of `run`. Care is slow, so code that looks harmless gets it only at first, and now and then."""
        self._calls += 1
        if not (self._is_suspect or self._calls <= CAREFUL_CALLS or self._calls % CAREFUL_EVERY == 0):
            return run()
        if self._evidence:
            raise ValueError(f"it refers to {self._evidence[0]}, which is random; {ADVICE}")
        with self.watching():
            result = run()
        if repr(run_again(result)) != repr(result):  # as text, so that NaN equals itself
            raise ValueError(DIFFERS)
        return result
