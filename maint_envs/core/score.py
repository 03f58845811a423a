"""What `evaluate` and `explain_gap` return."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from maint_envs.core.bounds import VerifiedBounds
from maint_envs.core.numerics import ApproximateCost
from maint_envs.core.types import Document, Parameters

# The chain that a policy without memory makes of a model with numbered states, and its traps.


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


# The results


QUADRATURE_TOLERANCE = 3e-4  # of the cost
NOTABLE_ERROR = 5e-4


@dataclass(frozen=True, kw_only=True, eq=False)
class Score:
    """A policy's cost beside the optimum, as `evaluate` returns it.

    Costs are per unit of time for a long-run objective, and otherwise the total from the start. What does not apply to
    the model, or was not measured, is None or empty.

    Attributes:
        cost: the policy's cost.
        method: "exact", "quadrature" or "simulation"; or "bounds", where an exact method's bounds did not close.
        interval: the range that holds the cost; for a simulation, with 99% confidence.
        optimum: the cost of the model's `Solution`.
        gap: `(cost - optimum) / abs(optimum)`, so that 0.01 is 1%.
        gap_interval: the range of the gap, given `interval` and the bounds on the optimum. It begins at 0 behind
            wrappers that may hide something.
        trap: if the long-run cost is set by states that an episode seldom reaches, one of those in words.
        time_to_trap: the range that holds the mean time until the policy enters them.
        episode_gap: where there is such a trap, the gap over one episode of the environment.
        holds_for: the time for which a simulated `interval` holds, if a rare trap cannot be ruled out.
        components: the cost by kind, such as "holding" and "repair".
        availability: the share of time in which the machine runs.
        failure_rate: failures per unit of time.
        cycle_time: the expected time from one regeneration to the next.
        cycle_cost: the expected cost of such a cycle.
        stable: on RepairShop, False if the queue grows without end.
        stationary_distribution: by state, the long-run share of time in steps that begin there.
        visit_rates: by state, decisions per unit of time.
        samples: after a simulation, the independent estimates whose mean is the cost: one for each copy or episode.
        notes: whatever casts doubt on these numbers, or explains how they were found.

    Example:
        >>> import maint_envs as me
        >>> score = me.evaluate("MachineReplacement", [0, 0, 0, 2])
        >>> print(f"{score.cost:.0f} against {score.optimum:.0f}: {score.gap:.1%}")
        1923 against 1667: 15.4%
    """

    cost: float
    method: str
    interval: tuple[float, float]
    optimum: float | None = None
    gap: float | None = None
    gap_interval: tuple[float, float] | None = None
    trap: str | None = field(default=None, repr=False)
    time_to_trap: tuple[float, float] | None = field(default=None, repr=False)
    episode_gap: float | None = field(default=None, repr=False)
    holds_for: float | None = field(default=None, repr=False)
    components: dict[str, float] = field(default_factory=dict, repr=False)
    availability: float | None = field(default=None, repr=False)
    failure_rate: float | None = field(default=None, repr=False)
    cycle_time: float | None = field(default=None, repr=False)
    cycle_cost: float | None = field(default=None, repr=False)
    stable: bool | None = field(default=None, repr=False)
    stationary_distribution: np.ndarray | None = field(default=None, repr=False)
    visit_rates: np.ndarray | None = field(default=None, repr=False)
    samples: np.ndarray | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()

    def summary(self) -> Document:
        """Return everything but the arrays, as a dict."""
        arrays = ("stationary_distribution", "visit_rates", "samples")
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name not in arrays}


@dataclass(frozen=True, eq=False)
class GapExplanation:
    """Says where a policy loses against the optimum, as `explain_gap` returns it.

    Attributes:
        excess: the policy's cost per unit of time minus the optimum.
        gap: the same as a share of the optimum.
        by_state: the part of `excess` that is lost in each state.
        mistakes: the costliest decisions in words, the worst first.
    """

    excess: float
    gap: float
    by_state: np.ndarray = field(repr=False)
    mistakes: tuple[str, ...]


def relative_gap(cost: float, optimum: float) -> float:
    if optimum != 0:
        return (cost - optimum) / abs(optimum)
    if cost == 0:
        return 0.0
    return math.copysign(math.inf, cost)


def score_by_quadrature(result: ApproximateCost, notes: Sequence[str] = ()) -> Score:
    """Return the score, with a note if its error is large."""
    if math.isfinite(result.cost) and result.error > NOTABLE_ERROR * abs(result.cost):
        notes = [*notes, f"the finest grid still leaves an error of {result.error / result.cost:.2%} of the cost"]
    measures: Parameters = result.extras
    return Score(
        cost=result.cost,
        method="quadrature",
        interval=(result.cost - result.error, result.cost + result.error),
        components=result.components,
        notes=tuple(notes),
        **measures,
    )


def score_from_bounds(bounds: VerifiedBounds, cause: str, **measures: Any) -> Score:
    """Return the score. `cause` says why the bounds are open, in case they are."""
    return Score(
        cost=bounds.cost,
        method="exact" if bounds.exact else "bounds",
        interval=(bounds.lower, bounds.upper),
        notes=bounds.notes("the cost", cause),
        **measures,
    )
