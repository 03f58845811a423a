"""What each method for finite models finds."""

from typing import NamedTuple

import numpy as np

from maint_envs.numerics.bounds import Iteration, VerifiedBounds

TOO_STIFF = "its probabilities or costs span too many orders of magnitude for a model of this size"


class MethodResult(NamedTuple):
    """The arrays are by state, but for `advantage`.

    Attributes:
        cause: why the bounds are open, if they are.
        advantage: [action, state], 0 where the action is optimal too; None if the method does not know it.
        optimal: False where a control-limit method ended on a policy that some other policy beats.
        notes: on how it was found, where that is not as asked.
    """

    bounds: VerifiedBounds
    actions: np.ndarray
    gain: np.ndarray | float
    values: np.ndarray
    history: list[Iteration]
    cause: str = TOO_STIFF
    advantage: np.ndarray | None = None
    optimal: bool = True
    notes: tuple[str, ...] = ()
