"""Howard's policy iteration for semi-Markov models, with any number of closed classes.

A policy is improved first in its gain, P g, and where that ties in

    Q(s, a) = c(s, a) - g(s) * duration(s, a) + sum over s' of P(s' | s, a) h(s').

An action changes only for one that is better by more than rounding error, so ties end the iteration. For any h,
the least and the greatest of the Bellman residuals (Q - h) / duration bound how far the optimum is from g.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from maint_envs.core.progress import Progress
from maint_envs.core.solution import Iteration, out_of_iterations
from maint_envs.finite.chain import Chain, discounted_system
from maint_envs.finite.table import Table

ROUNDING = 1e-13


class Outcome(NamedTuple):
    """What each method for finite models finds. The last iteration has the final bounds."""

    cost: float
    actions: np.ndarray
    gain: np.ndarray | float
    values: np.ndarray
    history: list[Iteration]
    exact: bool = True


@dataclass(frozen=True)
class Appraisal:
    """A policy's gain and values, and how every other action compares."""

    table: Table
    actions: np.ndarray
    gain: np.ndarray
    values: np.ndarray

    @property
    def cost(self) -> float:
        return float((self.values if self.table.discounted else self.gain)[self.table.start])

    @cached_property
    def gain_change(self) -> np.ndarray:
        """[action, state]: how the action changes the gain, with rounding error taken as none."""
        if np.ptp(self.gain) == 0:
            return np.zeros((1, 1))
        change = self.table.ahead(self.gain)[self.table.after] - self.gain
        return np.where(np.abs(change) > 100 * ROUNDING * np.abs(self.gain).max(), change, 0)

    @cached_property
    def residual(self) -> np.ndarray:
        return self.table.q_values(self.values, self.gain) - self.values

    @cached_property
    def advantage(self) -> np.ndarray:
        """[action, state]: negative where the action is better, and 0 where it ties with the policy's."""
        change = self.residual - self.residual[self.actions, np.arange(len(self.actions))]
        # Each pair's own size, so that one forbidding cost does not blunt the comparison of the others.
        size = np.abs(self.table.cost) + self.table.ahead(np.abs(self.values))[self.table.after]
        size += np.abs(self.values) + np.abs(self.gain) * self.table.weight + np.median(np.abs(self.values))
        change[np.abs(change) <= ROUNDING * size] = 0
        if (self.gain_change < 0).any():
            return self.gain_change
        return np.where(self.gain_change > 0, np.inf, change)

    def improved(self) -> np.ndarray:
        best = self.table.carried_out(self.advantage.argmin(axis=0))
        return np.where(self.advantage.min(axis=0) < 0, best, self.actions)

    def bounds(self) -> Iteration:
        weights = self.table.weights
        # A step of no duration cannot be repeated for ever, so its residual matters only while it is an improvement.
        rates = np.divide(self.residual, weights, out=np.where(self.advantage < 0, -np.inf, 0), where=weights > 0)
        if (self.gain_change < 0).any():
            lower = -np.inf
        else:
            lower = self.cost + min(float(np.where(self.gain_change > 0, 0, rates).min()), 0)
        upper = self.cost + max(float(rates[self.actions, np.arange(len(self.actions))].max()), 0)
        slack = 10 * math.ulp(self.cost) * bool(self.cost)
        return Iteration(lower - slack, upper + slack, self.cost)


def appraise(table: Table, actions: np.ndarray) -> Appraisal:
    states = np.arange(table.n_states)
    transitions, costs = table.transitions(states, actions), table.cost[actions, states]
    weights = table.weights[actions, states]
    if table.discounted:
        return Appraisal(table, actions, np.zeros(len(states)), discounted_system(transitions, weights).solve(costs))
    return Appraisal(table, actions, *Chain(transitions, weights).gain_and_values(costs))


def policy_iteration(
    table: Table, progress: Progress, max_iterations: int = 1000, start: np.ndarray | None = None
) -> Outcome:
    actions = table.carried_out(np.zeros(table.n_states, int) if start is None else start)
    history = []
    for _ in range(max_iterations):
        appraisal = appraise(table, actions)
        history.append(appraisal.bounds())
        progress(*history[-1][:2])
        better = appraisal.improved()
        if (better == actions).all():
            return Outcome(appraisal.cost, actions, appraisal.gain, appraisal.values, history)
        actions = better
    raise out_of_iterations("policy iteration", history)
