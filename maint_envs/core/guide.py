"""Sharp simulation: what a family supplies so that a policy's cost is simulated with far less noise.

For any function h of the state, a step's cost can be replaced by its expectation plus the expected change of h, since
those changes add up to nothing in the long run. With the optimal values for h, what is left beside the optimum is the
step's advantage, which is 0 wherever the policy is right. A poor h makes it noisier, and never biased.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from maint_envs.core.model import Sampler


class Steps(NamedTuple):
    """Simulated steps: the sampler's arrays before each, and the number of each within its episode."""

    states: np.ndarray
    boxes: np.ndarray
    commands: np.ndarray
    numbers: np.ndarray
    paid: np.ndarray
    informed: bool
    """Whether the policy may know more than the observations have shown, such as the costs paid."""


class Expected(NamedTuple):
    cost: np.ndarray
    """The expected cost, plus the expected value ahead (discounted, if the objective is), less the value before."""
    duration: np.ndarray | float
    error: np.ndarray | float = 0.0
    """How far off the expectation in `cost` may be."""


class Guide(NamedTuple):
    expect: Callable[[Steps], Expected]
    start: float = 0.0
    """For a total cost, the expected value of the first state."""
    sampler: Sampler | None = None
    """One that draws the same as the model's own, but keeps more in its states."""
