"""Value iteration, policy iteration and backward induction, against any Bellman operator.

The operator is T h(s) = min over a of c(s, a) + E[h(next state)], discounted if the objective is. A table supplies one,
and so does a system of components, which never lists its joint transitions.
"""

import hashlib
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from maint_envs.core.bounds import DATA_ROUNDING, EXACT, Iteration, VerifiedBounds
from maint_envs.core.display import Progress


class Sweep(NamedTuple):
    """Holds the bounds on the cost that one sweep proves, and the part of their width that is rounding error."""

    bounds: VerifiedBounds
    rounding: float


class BellmanOperator(Protocol):
    """Holds the values h of all states, and applies T to them in place."""

    values: np.ndarray

    def step_size(self, widths: list[float]) -> float:
        """Return the share of a full step to take next, given the widths of the bounds so far."""

    def sweep(self, step_size: float) -> Sweep:
        """Move h by that share towards T h, but for a constant. The range of T h - h bounds the cost."""

    def back_up(self, step: int, actions: np.ndarray | None) -> float:
        """Replace h by T h at that step of a horizon, write the best actions, and return a bound on the rounding."""


def exact_width(bounds: VerifiedBounds) -> float:
    """Return the width at which these bounds count as exact."""
    return EXACT * min(abs(bounds.lower), abs(bounds.upper))


class ValueIteration:
    """Repeats h <- h + step size * (T h - h), and keeps the bounds of each sweep."""

    def __init__(self, operator: BellmanOperator, progress: Progress | None = None) -> None:
        self.operator = operator
        self.bounds = VerifiedBounds(0.0, -np.inf, np.inf, False)
        self.history: list[Iteration] = []
        self._progress = progress
        self._rounding = 0.0

    def record(self, sweep: Sweep) -> None:
        self.bounds, self._rounding = sweep
        self.history.append(Iteration(self.bounds.lower, self.bounds.upper))
        if self._progress:
            self._progress(self.bounds.lower, self.bounds.upper)

    def run(
        self, goal: Callable[[VerifiedBounds], float], most: int, trial: float = np.inf, most_left: float = np.inf
    ) -> bool:
        """Sweep until the bounds are as narrow as their `goal`, and return whether they got there.

        It gives up after `most` sweeps or, past the `trial` sweeps, once more than `most_left` would still be needed.
        """
        widths: list[float] = []
        while len(widths) < most:
            self.record(self.operator.sweep(self.operator.step_size(widths)))
            if self.has_reached(goal(self.bounds)):
                return True
            widths.append(self.bounds.width)
            if len(widths) >= trial and self._sweeps_left(widths, goal(self.bounds)) > most_left:
                break
        return False

    def has_reached(self, width: float) -> bool:
        """Return whether the bounds are that narrow, or as narrow as rounding lets them be."""
        narrowest = 3 * self._rounding + 4 * DATA_ROUNDING * abs(self.bounds.cost)
        return self.bounds.width <= max(width, narrowest)

    def _sweeps_left(self, widths: list[float], goal: float) -> float:
        """Estimate them from the pace of the later half of the sweeps so far."""
        closed_since_halfway = math.log(widths[len(widths) // 2] / widths[-1])
        if not closed_since_halfway > 0:
            return np.inf
        still_to_close = math.log(widths[-1] / max(goal, self._rounding))
        return len(widths) / 2 * still_to_close / closed_since_halfway


class ValuedPolicy(Protocol):
    """Holds a policy whose equations h = c + P h have been solved, with the bounds on the optimum that follow."""

    @property
    def bounds(self) -> VerifiedBounds: ...

    @property
    def is_final(self) -> bool: ...

    def improvements(self) -> Iterator[np.ndarray]:
        """Yield the actions of better policies, the most promising first."""

    def followed_by(self, actions: np.ndarray) -> Self:
        """Value the policy with these actions."""


P = TypeVar("P", bound=ValuedPolicy)


def iterate_policies(current: P) -> P:
    """Improve and value in turn (Howard). If rounding leads in a circle, return the policy of the narrowest bounds."""
    tried: set[bytes] = set()
    best = current
    while not current.is_final:
        untried = (actions for actions in current.improvements() if _digest(actions) not in tried)
        actions = next(untried, None)
        if actions is None:
            return best
        tried.add(_digest(actions))
        current = current.followed_by(actions)
        if current.bounds.width <= best.bounds.width:
            best = current
    return current


def _digest(actions: np.ndarray) -> bytes:
    return hashlib.sha256(actions.tobytes()).digest()


def backward_induction(
    operator: BellmanOperator,
    horizon: int,
    progress: Progress | None = None,
    actions: np.ndarray | None = None,
    values: np.ndarray | None = None,
) -> float:
    """Apply V_n = T V_(n+1) from the last step to the first, and return a bound on the rounding error.

    The operator starts with V_horizon, and ends with V_0. The rows of `actions` and of `values` get the optimal
    actions and the values at the first steps, as far as they have rows.
    """
    rounding = 0.0
    for step in reversed(range(horizon)):
        if progress:
            progress.check()
        rounding += operator.back_up(step, None if actions is None else actions[step])
        if values is not None and step < len(values):
            values[step] = operator.values
    return rounding


def values_by_step(operator: BellmanOperator, horizon: int, progress: Progress | None = None) -> np.ndarray:
    """Return the optimal values as [step, state], with a last row of zeros."""
    values = np.zeros((horizon + 1, len(operator.values)))
    backward_induction(operator, horizon, progress, values=values)
    return values
