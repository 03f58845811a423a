"""Whether the long-run cost can tell a model's policies apart at all."""

from dataclasses import replace

import numpy as np

from maint_envs.display.progress import Progress
from maint_envs.finite.policy_iteration import policy_iteration
from maint_envs.finite.result import MethodResult
from maint_envs.finite.table import Table
from maint_envs.finite.table_policy import TablePolicy


def all_policies_tie(table: Table, best: MethodResult, progress: Progress) -> bool:
    """For models given as arrays. Most show a costlier policy at once: the one that always takes the worst action."""
    has_a_choice = (table.effective != table.effective[:, :1]).any()
    if table.discounted or table.blocks > 1 or not has_a_choice:
        return False
    with np.errstate(all="ignore"):
        advantage = table.q_values(best.values, best.gain) - best.values
        rounding = table.rounding * (np.abs(table.cost) + 2 * np.abs(best.values).max())
        is_surely_worse = advantage > rounding + 10 * best.bounds.width * table.weight

    worst_actions = table.carried_out(advantage.argmax(axis=0))
    worst = TablePolicy.of(table, worst_actions)
    visited_for_ever = np.intersect1d(worst.reached, worst.recurrent, assume_unique=True)
    if worst.on_pairs(is_surely_worse)[visited_for_ever].any():
        return False

    negated = policy_iteration(replace(table, cost=-table.cost), progress, start=worst_actions).bounds
    return negated.exact and -negated.upper <= best.bounds.upper
