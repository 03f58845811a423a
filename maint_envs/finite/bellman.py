"""Bellman backups over the afterstate table.

`next_values` is by afterstate. `discounting` is 1 for a discounted table and otherwise 0, so that the next value always
counts 1 - discounting * weight.
"""

import numpy as np

from maint_envs.numerics.compiling import compiled

STATES_AT_ONCE = 4096  # so that the running minimum stays in cache


@compiled
def best_residuals(
    cost: np.ndarray,
    afterstate: np.ndarray,
    weight: np.ndarray,
    discounting: float,
    next_values: np.ndarray,
    values: np.ndarray,
    residuals: np.ndarray,
    best_actions: np.ndarray,
) -> None:
    """Write each state's least (cost + next value - value) / weight, and the action that attains it."""
    for first in range(0, len(values), STATES_AT_ONCE):
        last = min(first + STATES_AT_ONCE, len(values))
        least = residuals[first:last]
        chosen = best_actions[first:last]
        own_values = values[first:last]
        least[:] = np.inf
        for action in range(len(cost)):
            costs = cost[action, first:last]
            afterstates = afterstate[action, first:last]
            if weight.size == 1:  # the value and the weight then change no comparison, and are left for the end
                factor = 1 - discounting * weight[0, 0]
                for s in range(len(least)):
                    q_value = costs[s] + factor * next_values[np.uint32(afterstates[s])]
                    is_better = q_value < least[s]
                    least[s] = q_value if is_better else least[s]
                    chosen[s] = action if is_better else chosen[s]
            else:
                weights = weight[action, first:last]
                for s in range(len(least)):
                    q_value = costs[s] + (1 - discounting * weights[s]) * next_values[afterstates[s]]
                    residual = (q_value - own_values[s]) / weights[s]
                    if residual < least[s]:
                        least[s] = residual
                        chosen[s] = action
        if weight.size == 1:
            for s in range(len(least)):
                least[s] = (least[s] - own_values[s]) / weight[0, 0]


@compiled
def policy_sweep(
    cost: np.ndarray,
    afterstate: np.ndarray,
    weight: np.ndarray,
    discounting: float,
    next_values: np.ndarray,
    values: np.ndarray,
    step_size: float,
) -> None:
    """Move each value by `step_size` times the residual of one fixed policy. A weight of length 1 is shared."""
    if len(weight) == 1:
        factor = 1 - discounting * weight[0]
        scaled_step = step_size / weight[0]
        for s in range(len(values)):
            q_value = cost[s] + factor * next_values[np.uint32(afterstate[s])]
            values[s] += scaled_step * (q_value - values[s])
    else:
        for s in range(len(values)):
            q_value = cost[s] + (1 - discounting * weight[s]) * next_values[afterstate[s]]
            values[s] += step_size / weight[s] * (q_value - values[s])


@compiled
def of_actions(by_pair: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """by_pair[actions[s], s] for every state s."""
    by_state = np.empty(len(actions), by_pair.dtype)
    for s in range(len(actions)):
        by_state[s] = by_pair[actions[s], s]
    return by_state
