"""The improvement step of policy iteration: how every action compares with a policy's, and a better policy.

A policy is improved first in its gain, P g, and where that ties in its residual. Each comparison has its own margin,
so a huge cost in one state does not blunt it in another.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from maint_envs.finite.propagation import propagate_improvement
from maint_envs.finite.residuals import TINY
from maint_envs.finite.table_policy import TablePolicy
from maint_envs.finite.valuation import Valuation
from maint_envs.finite.verification import BELOW, WorstResiduals, verify_policy, worst_residuals
from maint_envs.numerics.bounds import Iteration

TIE = 1e-12  # of the policy's cost over the step


class ActionComparison:
    """For a deterministic policy that covers all states.

    Attributes:
        actions: the policy's own, by state.
        bounds: those on the optimum.
        residual: [action, state], under the policy's gain and values.
        gain_change: [action, state], or of shape (1, 1) where the gain is the same in all states.
        advantage: [action, state]. It is negative where the action is surely better, and 0 where it ties.
    """

    advantage: np.ndarray

    def __init__(self, valuation: Valuation) -> None:
        self.valuation = valuation
        self.table = valuation.table
        self.actions = np.asarray(valuation.policy.actions)
        self._own_pairs = self.actions, np.arange(len(self.actions))

        uncertainty = self._try_all_actions()
        self._compare_residuals(uncertainty)
        if valuation.gain_range:
            self.gain_change[self._own_pairs] = 0
            self.advantage[self.gain_change > 0] = np.inf
        self._improves_gain = bool((self.gain_change < 0).any())
        if self._improves_gain:
            self.advantage = self.gain_change

    def _try_all_actions(self) -> np.ndarray:
        """Set `residual`, `gain_change` and `bounds`, and return how far off each residual may be."""
        valuation = self.valuation
        shape = self.table.cost.shape
        self.residual = np.empty(shape)
        uncertainty = np.empty(shape)
        self.gain_change = np.zeros(shape if valuation.gain_range else (1, 1))
        below = WorstResiduals(0.0)
        for action in range(self.table.n_actions):
            always = TablePolicy.of(self.table, action)
            residuals = valuation.residuals(always)
            gain_changes = valuation.gain_changes(always)
            below = below.combined_with(worst_residuals(always, residuals, gain_changes, BELOW))
            self.residual[action] = residuals.amount
            uncertainty[action] = residuals.error + residuals.doubt
            if gain_changes is not None:
                self.gain_change[action] = gain_changes.mean
        self.bounds = verify_policy(valuation, below)
        return uncertainty

    def _compare_residuals(self, uncertainty: np.ndarray) -> None:
        valuation = self.valuation
        with np.errstate(all="ignore"):
            tie = TIE * np.minimum(np.abs(valuation.cost_by_state), abs(valuation.cost)) * self.table.weight
            margin = uncertainty  # in place, as the table may be large
            margin += uncertainty[self._own_pairs] + np.abs(self.residual[self._own_pairs])
            margin += tie
            self.advantage = np.where(np.abs(self.residual) > margin, self.residual, 0)
            self._margin_unless_tied = np.where(np.abs(self.residual) > tie + TINY, margin, 0)

    @property
    def iteration(self) -> Iteration:
        return Iteration(self.bounds.lower, self.bounds.upper, self.bounds.cost)

    @cached_property
    def improvable_states(self) -> int:
        return int((self.advantage < 0).any(axis=0).sum())

    def improved(self, predecessors: sparse.csr_array | None = None) -> np.ndarray:
        """The actions of a better policy. An improvement is also passed back to any predecessors that are given."""
        improvable = np.flatnonzero(self.advantage.min(axis=0) < 0)
        actions = self.actions.astype(np.int64)
        if predecessors is None:
            actions[improvable] = self.advantage[:, improvable].argmin(axis=0)
        else:
            propagate_improvement(self.table, self._cautious_advantage(), predecessors, improvable, actions)
        return self.table.carried_out(actions)

    def _cautious_advantage(self) -> np.ndarray:
        """An action that is not surely better counts as worse by its whole margin."""
        advantage = self.advantage
        if not self._improves_gain:
            advantage = advantage + self._margin_unless_tied * (advantage >= 0)
        advantage = np.clip(np.nan_to_num(advantage, nan=np.inf, posinf=np.inf), -1e250, None)
        advantage[self._own_pairs] = 0
        return advantage
