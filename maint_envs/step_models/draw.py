"""The `draw` that a step function is given. Its methods run as they stand in plain Python, and are compiled too."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic, overload

from maint_envs.step_models import tape
from maint_envs.step_models.tape import Tape


class Draw:
    """The one source of randomness in `StepModel.step`. How many draws a step makes may depend on earlier ones."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape

    def bernoulli(self, p: float) -> bool:
        """True with the probability p."""
        return tape.bernoulli(self._tape, p * 1.0)

    def choice(self, probabilities: Sequence[float] | np.ndarray) -> int:
        """An index into a list, tuple or array of probabilities, which must sum to 1."""
        return tape.choice(self._tape, _as_floats(probabilities))

    def integers(self, low: int, high: int) -> int:
        """One of `low` to `high - 1`, all equally likely."""
        return tape.integers(self._tape, low * 1.0, high * 1.0)

    def binomial(self, n: int, p: float) -> int:
        """The number of successes in n trials that each have the probability p."""
        return tape.binomial(self._tape, n * 1.0, p * 1.0)

    def poisson(self, mean: float, at_most: int) -> int:
        """A Poisson count with this mean, or `at_most` if it would be higher."""
        return tape.poisson(self._tape, mean * 1.0, at_most * 1.0)


DRAW_METHODS: dict[str, Any] = {name: method for name, method in vars(Draw).items() if not name.startswith("_")}


def _as_floats(numbers: Any) -> np.ndarray:
    array = np.array(numbers, float)
    if array.ndim != 1:
        raise ValueError("choice needs one list of probabilities")
    return array


@overload(_as_floats, strict=False)
def _as_floats_when_compiled(numbers: Any) -> Callable[..., Any]:
    """Numba can go through any list or array, but through a tuple only if its items have one type."""
    if isinstance(numbers, types.BaseTuple):
        return lambda numbers: _as_tuple_of_floats(numbers)  # type: ignore[call-arg]
    return lambda numbers: numbers


@intrinsic
def _as_tuple_of_floats(typing_context: Any, numbers: Any) -> tuple[Any, Any]:
    floats = types.UniTuple(types.float64, len(numbers))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.cast(builder, arguments[0], numbers, floats)

    return floats(numbers), emit
