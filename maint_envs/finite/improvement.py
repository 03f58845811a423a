"""How every action compares with a policy's, and a better policy.

A policy is improved first in its gain, P g, and where that ties in its residual. Each comparison has its own margin,
so a huge cost in one state does not blunt it in another.
"""

import operator
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from maint_envs.core.loops import compiled
from maint_envs.core.solution import Iteration
from maint_envs.finite.behaviour import Behaviour
from maint_envs.finite.residuals import TINY
from maint_envs.finite.table import Table
from maint_envs.finite.valuation import Valuation
from maint_envs.finite.verification import Evidence, evidence, verify_policy

TIE = 1e-12  # of the policy's cost over the step
UPDATES = 3
MAX_LINKS = 50_000_000


class Appraisal:
    def __init__(self, valuation: Valuation) -> None:
        self.valuation, self.table = valuation, valuation.table
        self.actions = np.asarray(valuation.behaviour.actions)
        self.residual, margin = np.empty((2, *self.table.cost.shape))
        self.gain_change = np.zeros(self.table.cost.shape if valuation.spread else (1, 1))
        below = Evidence(0.0)
        for action in range(len(self.residual)):
            pairs = Behaviour.of(self.table, action)
            found, drifts = valuation.residuals(pairs), valuation.drifts(pairs) if valuation.spread else None
            below = below.worse(evidence(pairs, found, drifts, -1))
            self.residual[action], margin[action] = found.amount, found.error + found.doubt
            if drifts:
                self.gain_change[action] = drifts.change
        self.verdict = verify_policy(valuation, below)
        own = self.actions, np.arange(len(self.actions))
        with np.errstate(all="ignore"):
            margin += margin[own] + np.abs(self.residual[own])
            tie = TIE * np.minimum(np.abs(valuation.level), abs(valuation.cost)) * self.table.weight
            margin += tie
            # Negative where the action is surely better, and 0 where it ties with the policy's.
            self.advantage = np.where(np.abs(self.residual) > margin, self.residual, 0)
            self._toll = np.where(np.abs(self.residual) > tie + TINY, margin, 0)
        if valuation.spread:
            self.gain_change[own] = 0
            self.advantage[self.gain_change > 0] = np.inf
        self._on_gain = bool((self.gain_change < 0).any())
        if self._on_gain:
            self.advantage = self.gain_change

    @property
    def bounds(self) -> Iteration:
        return Iteration(self.verdict.lower, self.verdict.upper, self.verdict.cost)

    @cached_property
    def improvable(self) -> int:
        """In how many states."""
        return int((self.advantage < 0).any(axis=0).sum())

    def improved(self, leading_to: sparse.csr_array | None = None) -> np.ndarray:
        """With the states `leading_to` each state, an improvement is also passed back to them."""
        table, rows = self.table, self.table.rows
        better = np.flatnonzero(self.advantage.min(axis=0) < 0)
        actions = self.actions.astype(np.int64)
        if leading_to is None:
            actions[better] = self.advantage[:, better].argmin(axis=0)
        else:
            sure = self.advantage if self._on_gain else self.advantage + self._toll * (self.advantage >= 0)
            sure = np.clip(np.nan_to_num(sure, nan=np.inf, posinf=np.inf), -1e250, None)
            sure[actions, np.arange(len(actions))] = 0
            lost = np.ascontiguousarray(table.weights if table.discounted else np.zeros((1, 1)))
            links = leading_to.indptr, leading_to.indices
            _pass_back(
                sure, table.after, lost, (rows.indptr, rows.indices, rows.data), rows.shape[1], links, better, actions
            )
        return table.carried_out(actions)


def predecessors(table: Table) -> sparse.csr_array | None:
    """[state, state from which some action may lead to it], unless that is too large."""
    if table.cost.size * table.rows.nnz > MAX_LINKS * table.rows.shape[0]:
        return None
    return sparse.csr_array(reduce(operator.add, map(table.transitions, table.after)).T)


@compiled
def _pass_back(
    advantage: np.ndarray, after: np.ndarray, lost: np.ndarray, rows: tuple[np.ndarray, np.ndarray, np.ndarray],
    width: int, leading_to: tuple[np.ndarray, np.ndarray], better: np.ndarray, actions: np.ndarray,
) -> None:  # fmt: skip
    """Lower each value by what its best action gains, given what the next states have gained already.

    So news from the end of a corridor reaches its start in one round. Values only fall, and the policy only improves.
    """
    indptr, indices, data = rows
    count = len(actions)
    fall, updates = np.zeros(count), np.zeros(count, np.int8)
    queue, queued = np.empty(count + 1, np.int64), np.zeros(count, np.bool_)
    queue[: len(better)], queued[better], front, back = better, True, 0, len(better)
    for _ in range(3 * UPDATES * count):
        if front == back:
            break
        state, front = queue[front], (front + 1) % (count + 1)
        queued[state], least, chosen = False, 1.01 * fall[state], -1
        for action in range(len(advantage)):
            block, row = divmod(after[action, state], len(indptr) - 1)
            ahead = leaving = 0.0
            for k in range(indptr[row], indptr[row + 1]):
                if block * width + indices[k] != state:
                    ahead += data[k] * fall[block * width + indices[k]]
                    leaving += data[k]
            leak = lost[action, state] if lost.size > 1 else lost[0, 0]
            trial = (advantage[action, state] + (1 - leak) * ahead) / max(leak + (1 - leak) * leaving, 1e-9)
            if trial < least:
                least, chosen = trial, action
        if chosen >= 0:
            fall[state], actions[state] = min(max(least, -1e280), -1e-200), chosen  # never so small that it stops
            updates[state] += 1
            for source in leading_to[1][leading_to[0][state] : leading_to[0][state + 1]]:
                if not queued[source] and updates[source] < UPDATES and source != state:
                    queue[back], queued[source], back = source, True, (back + 1) % (count + 1)
