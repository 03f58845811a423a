"""Whether the long-run cost can tell a model's policies apart at all."""

from dataclasses import replace

import numpy as np

from maint_envs.display.progress import Progress
from maint_envs.finite.policy_iteration import policy_iteration
from maint_envs.finite.result import MethodResult
from maint_envs.finite.table import Table
from maint_envs.finite.table_policy import TablePolicy


def policies_tie(table: Table, best: MethodResult, progress: Progress) -> bool:
    """Return whether all policies have the same long-run cost, or all those do that finish a task.

    Most models show a costlier policy at once: the one that always takes the worst action.
    """
    has_a_choice = (table.effective != table.effective[:, :1]).any()
    if table.discounted or table.blocks > 1 or not has_a_choice:
        return False
    with np.errstate(all="ignore"):
        advantage = table.q_values(best.values, best.gain) - best.values
        rounding = table.rounding * (np.abs(table.cost) + 2 * np.abs(best.values).max())
        is_surely_worse = advantage > rounding + 10 * best.bounds.width * table.weight
    if _comes_to_an_end(table, best, has_no_choice=~is_surely_worse.any(axis=0)):
        return True

    worst_actions = table.carried_out(advantage.argmax(axis=0))
    worst = TablePolicy.of(table, worst_actions)
    visited_for_ever = np.intersect1d(worst.reached, worst.recurrent, assume_unique=True)
    if worst.on_pairs(is_surely_worse)[visited_for_ever].any():
        return False

    negated = policy_iteration(replace(table, cost=-table.cost), progress, start=worst_actions).bounds
    return negated.exact and -negated.upper <= best.bounds.upper


def _comes_to_an_end(table: Table, best: MethodResult, has_no_choice: np.ndarray) -> bool:
    """Return whether the optimal policy leaves its start for states that no policy leaves, and where none is better."""
    has_unequal_ends = not np.allclose(best.gain, best.bounds.cost, rtol=1e-9, atol=0)
    if has_unequal_ends or not _stays_within(table, has_no_choice).any():
        return False
    policy = TablePolicy.of(table, best.actions).from_start()
    is_end = np.zeros(table.n_states, bool)
    is_end[policy.covered[policy.recurrent]] = True
    is_final = _stays_within(table, is_end & has_no_choice)
    return bool(is_final[is_end].all() and not is_end[table.start.states].all())


def _stays_within(table: Table, is_inside: np.ndarray) -> np.ndarray:
    """Return by state whether it is inside, and every action keeps it there."""
    leaving = table.expected_next_values((~is_inside).astype(float))[table.afterstate]
    return is_inside & ~leaving.any(axis=0)
