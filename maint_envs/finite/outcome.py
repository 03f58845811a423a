"""What each method for finite models finds."""

from typing import NamedTuple

import numpy as np

from maint_envs.core.solution import Iteration
from maint_envs.core.verdict import Verdict

TOO_STIFF = "its chances or costs span too many orders of magnitude for a model of this size"


class Outcome(NamedTuple):
    verdict: Verdict
    actions: np.ndarray
    gain: np.ndarray | float
    values: np.ndarray
    history: list[Iteration]
    cause: str = TOO_STIFF
    """Why the bounds are open, if they are."""
    advantage: np.ndarray | None = None
    optimal: bool = True
