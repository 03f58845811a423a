"""Whether the long-run cost can tell a model's policies apart at all."""

from dataclasses import replace

import numpy as np

from maint_envs.core.progress import Progress
from maint_envs.finite.behaviour import Behaviour
from maint_envs.finite.outcome import Outcome
from maint_envs.finite.policy_iteration import policy_iteration
from maint_envs.finite.table import Table


def all_policies_tie(table: Table, best: Outcome, progress: Progress) -> bool:
    """For models given as arrays. Most show a costlier policy at once: the one that always takes the worst action."""
    if table.discounted or table.blocks > 1 or not (table.effective != table.effective[:, :1]).any():
        return False
    found = best.verdict
    slack = 10 * (found.upper - found.lower)
    with np.errstate(all="ignore"):
        excess = table.q_values(best.values, best.gain) - best.values
        rounding = table.rounding * (np.abs(table.cost) + 2 * np.abs(best.values).max()) + slack * table.weight
    worst = Behaviour.of(table, table.carried_out(excess.argmax(axis=0)))
    lasting = np.intersect1d(worst.reached, worst.recurrent, assume_unique=True)
    if worst.of_pairs(excess > rounding)[lasting].any():
        return False
    dearest = policy_iteration(replace(table, cost=-table.cost), progress, start=np.asarray(worst.actions)).verdict
    return dearest.exact and -dearest.upper <= found.upper
