"""The chain that a policy without memory makes of a model with numbered states, and its traps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

LEAST_GAP = 0.01  # a smaller one misleads nobody
TRAP_MATTERS = 0.8  # if an episode shows less than this share of the gap
SLOW_STATES_MATTER = 0.5  # the same, for states that the policy leaves again


class MarkovChain(NamedTuple):
    """The arrays are by state.

    Attributes:
        transitions: [state, next state].
        costs, durations: those of a step, as expected.
        start: the probability of beginning there.
        describe: from a state's number to words.
    """

    transitions: sparse.csr_array
    costs: np.ndarray
    durations: np.ndarray
    start: np.ndarray
    describe: Callable[[int], str]


class Trap(NamedTuple):
    """Says why a policy's long-run cost is not what an episode shows.

    Attributes:
        state: a typical state of those that set the long-run cost, in words.
        is_closed: whether the policy never leaves them, or was not seen to in a simulation.
        mean_time: the range that holds the mean time until it enters them.
        episode_time: the length of the episode.
        episode_cost: the cost per unit of time over an episode.
        episode_interval: its 99% confidence interval, if it was simulated.
        time_per_entry: the same for the time of the simulated episodes, divided by their entries into those states.
    """

    state: str
    is_closed: bool
    mean_time: tuple[float, float]
    episode_time: float
    episode_cost: float
    episode_interval: tuple[float, float] | None = None
    time_per_entry: tuple[float, float] | None = None
