"""The random generators that a policy may draw from: to see whether it does, to seed them, and to put them back."""

import pickle
import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from maint_envs.envs.wrappers.references import references_of


class RandomGenerators:
    """The global generators of Python, NumPy and torch, and those that `holder` refers to."""

    def __init__(self, holder: object = None) -> None:
        self._generators: list[Any] = [random, np.random]
        if "torch" in sys.modules:
            self._generators.append(sys.modules["torch"].default_generator)
        if holder is not None:
            self._generators += references_of(holder).generators

    def state(self) -> bytes:
        """It differs from an earlier one if any of them has drawn since."""
        states = [_state_of(generator) for generator in self._generators]
        return pickle.dumps([state.numpy() if hasattr(state, "numpy") else state for state in states])

    @contextmanager
    def seeded(self, seed: int | None) -> Iterator[None]:
        """Each has a stream of its own within the block, and is afterwards as it was before."""
        before = [_state_of(generator) for generator in self._generators]
        seeds = np.random.SeedSequence(seed).generate_state(len(self._generators)).tolist()
        for generator, own_seed in zip(self._generators, seeds, strict=True):
            _seed(generator, own_seed)
        try:
            yield
        finally:
            for generator, state in zip(self._generators, before, strict=True):
                _restore(generator, state)


def _state_of(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if hasattr(generator, "getstate"):
        return generator.getstate()
    return generator.get_state()


def _restore(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    elif hasattr(generator, "setstate"):
        generator.setstate(state)
    else:
        generator.set_state(state)


def _seed(generator: Any, seed: int) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = type(generator.bit_generator)(seed).state
    elif hasattr(generator, "manual_seed"):
        generator.manual_seed(seed)
    else:
        generator.seed(seed)
