"""The `draw` that a step function is given in plain Python."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from maint_envs.numerics.small_work import uncompiled
from maint_envs.steps import tape as tapes
from maint_envs.steps.tape import Tape

_bernoulli = uncompiled(tapes.bernoulli)
_choice = uncompiled(tapes.choice)
_integers = uncompiled(tapes.integers)


class Draw:
    """The one source of randomness in `StepModel.step`. How many draws a step makes may depend on earlier ones."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self._binomial = partial(uncompiled(tapes.binomial), tape)
        self._poisson = partial(uncompiled(tapes.poisson), tape)

    def _compile_long_draws(self, record: np.void) -> None:
        """`record` is the same tape, as compiled code takes it."""
        self._binomial = partial(tapes.binomial, record)
        self._poisson = partial(tapes.poisson, record)

    def bernoulli(self, p: float) -> bool:
        """Return True with the probability p."""
        return _bernoulli(self._tape, float(p * 1.0))

    def choice(self, probabilities: Sequence[float] | np.ndarray) -> int:
        """Return an index into a list, tuple or array of probabilities, which must sum to 1."""
        numbers = np.asarray(probabilities, float)
        if numbers.ndim != 1:
            raise ValueError("choice needs one list of probabilities")
        return _choice(self._tape, numbers.tolist(), 0, len(numbers), 1)

    def integers(self, low: int, high: int) -> int:
        """Return one of `low` to `high - 1`, all equally likely."""
        return _integers(self._tape, float(low * 1.0), float(high * 1.0))

    def binomial(self, n: int, p: float) -> int:
        """Return the number of successes in n trials that each have the probability p."""
        return self._binomial(float(n * 1.0), float(p * 1.0))

    def poisson(self, mean: float, at_most: int) -> int:
        """Return a Poisson count with this mean, or `at_most` if it would be higher."""
        return self._poisson(float(mean * 1.0), float(at_most * 1.0))
