"""What a controller's alpha vectors say of any belief b: its value h(b), the least of their means, and what to do.

For any h, c + E[discounted h(b')] - h(b) has the same sum as the cost c, and far less noise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from maint_envs.core.simulation_support import ControlVariate, Expected, Steps
from maint_envs.mdp.hidden.controller import Nodes, beliefs_met, later_values
from maint_envs.mdp.hidden.objective import Problem
from maint_envs.mdp.hidden.pomdp import Columns, lowest_vectors, means_of

SAMPLED_BELIEFS = 500
ROUNDING = 1e-14
TIE = 1e-9

Locate = Callable[[Steps], tuple[np.ndarray, np.ndarray, np.ndarray]]
"""From simulated steps to their situations, their beliefs and the numbers of their actions."""


class BeliefValues(NamedTuple):
    """Holds a controller with its values, which are relative ones for the long-run cost.

    Attributes:
        gain: the long-run cost from the start, or else 0.
        has_one_gain: whether that is the same from all nodes and states. Only then can the vectors be compared, and
            the policy of the least mean never costs more than the controller.
    """

    problem: Problem
    nodes: Nodes
    vectors: Columns
    gain: float
    has_one_gain: bool

    def at_decision(self, situations: np.ndarray, decisions: np.ndarray | int) -> np.ndarray:
        """Return the copies of these situations that serve after so many decisions. Only a horizon has several."""
        count = self.problem.start + 1
        return situations + count * np.minimum(decisions, len(self.problem.pomdp.allowed) // count - 1)

    def best_nodes(self, situations: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
        return lowest_vectors(self.vectors, situations, beliefs)[0]

    def best_actions(self, situations: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
        return self.nodes.actions[self.best_nodes(situations, beliefs)]

    def of_step(self, situations: np.ndarray, beliefs: np.ndarray, actions: np.ndarray) -> Expected:
        pomdp = self.problem.pomdp

        def mean(by_pair: np.ndarray) -> np.ndarray:
            return means_of(by_pair, pomdp.first_state, situations, beliefs)[np.arange(len(actions)), actions]

        later = later_values(pomdp, self.vectors, situations, beliefs, actions)[1]
        if not self.problem.is_long_run:
            later *= 1 - mean(self.problem.weight)
        now = lowest_vectors(self.vectors, situations, beliefs)[1]
        return Expected(mean(pomdp.cost) + later - now, mean(pomdp.duration), ROUNDING * (np.abs(later) + np.abs(now)))

    def advantages(self, situations: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
        """Return [belief, action], what each action adds to the total cost; infinite where it is not allowed."""
        allowed = self.problem.pomdp.allowed[situations]
        advantages = np.empty(allowed.shape)
        for action, is_allowed in enumerate(allowed.T):
            actions = np.full(is_allowed.sum(), action)
            step = self.of_step(situations[is_allowed], beliefs[is_allowed], actions)
            advantages[is_allowed, action] = step.cost - self.gain * step.duration
        return np.where(allowed, advantages, np.inf)

    def choices(self, situations: np.ndarray, beliefs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the actions that are best one step ahead, and as [belief, action] how much more each would cost."""
        if not self.has_one_gain:
            raise ValueError("the long-run cost depends on what is hidden at the start, so give a discount for advice")
        advantages = self.advantages(situations, beliefs)
        extra = advantages - advantages.min(axis=1, keepdims=True)
        own = self.best_actions(situations, beliefs)
        is_as_good = extra[np.arange(len(own)), own] <= TIE * np.abs(self.vectors.numbers).max()
        return np.where(is_as_good, own, extra.argmin(axis=1)), extra

    def control_variate(self, locate: Locate) -> ControlVariate:
        pomdp = self.problem.pomdp

        def expect(steps: Steps) -> Expected:
            situations, beliefs, actions = locate(steps)
            situations = self.at_decision(situations, steps.step_numbers)
            allowed = pomdp.allowed[situations]
            actions = np.where(allowed[np.arange(len(actions)), actions], actions, allowed.argmax(axis=1))
            return self.of_step(situations, beliefs, actions)

        # The first of these is the belief before the start.
        met = beliefs_met(self.problem, self.vectors, self.nodes.actions, SAMPLED_BELIEFS, np.random.default_rng(0))
        start = later_values(pomdp, self.vectors, met.situations[:1], met.beliefs[:1], np.zeros(1, np.int64))[1]
        advantages = self.advantages(met.situations, met.beliefs)
        return ControlVariate(expect, start.item(), largest_advantage=float(advantages[np.isfinite(advantages)].max()))
