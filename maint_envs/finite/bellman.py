"""Bellman backups over the afterstate table."""

import numpy as np

from maint_envs.core.loops import compiled

BLOCK = 4096  # states at a time, so that the running minimum stays in cache


@compiled
def best_residual(
    cost: np.ndarray,
    after: np.ndarray,
    weight: np.ndarray,
    discounting: float,
    ahead: np.ndarray,
    values: np.ndarray,
    residual: np.ndarray,
    choice: np.ndarray,
) -> None:
    """For each state, the least (cost + value ahead - value) / weight and its action.

    A weight of shape (1, 1) is the same for all pairs. The value ahead counts 1 - discounting * weight.
    """
    same = weight.size == 1
    for first in range(0, len(values), BLOCK):
        last = min(first + BLOCK, len(values))
        least, chosen, here = residual[first:last], choice[first:last], values[first:last]
        least[:] = np.inf
        for action in range(len(cost)):
            costs, targets = cost[action, first:last], after[action, first:last]
            if same:
                factor = 1 - discounting * weight[0, 0]
                for s in range(len(least)):
                    trial = costs[s] + factor * ahead[np.uint32(targets[s])]
                    better = trial < least[s]
                    least[s] = trial if better else least[s]
                    chosen[s] = action if better else chosen[s]
            else:
                weights = weight[action, first:last]
                for s in range(len(least)):
                    trial = (costs[s] + (1 - discounting * weights[s]) * ahead[targets[s]] - here[s]) / weights[s]
                    if trial < least[s]:
                        least[s], chosen[s] = trial, action
        if same:
            for s in range(len(least)):
                least[s] = (least[s] - here[s]) / weight[0, 0]


@compiled
def policy_sweep(
    cost: np.ndarray, after: np.ndarray, weight: np.ndarray, discounting: float, ahead: np.ndarray,
    values: np.ndarray, step: float,
) -> None:  # fmt: skip
    """Move each value by step times the residual of one fixed policy. A weight of length 1 is shared."""
    if len(weight) == 1:
        factor, pace = 1 - discounting * weight[0], step / weight[0]
        for s in range(len(values)):
            values[s] += pace * (cost[s] + factor * ahead[np.uint32(after[s])] - values[s])
    else:
        for s in range(len(values)):
            values[s] += step / weight[s] * (cost[s] + (1 - discounting * weight[s]) * ahead[after[s]] - values[s])


@compiled
def select(table: np.ndarray, choice: np.ndarray) -> np.ndarray:
    """table[choice[s], s] for every state."""
    out = np.empty(len(choice), table.dtype)
    for s in range(len(choice)):
        out[s] = table[choice[s], s]
    return out
