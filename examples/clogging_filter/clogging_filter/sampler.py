import numpy as np

from maint_envs.core import RESTART, SKIP, compiled, uniform

KEEP = 0
CHANGE = 1


@compiled
def advance(
    rng_function: int,
    rng_state: int,
    pool: np.ndarray,
    states: np.ndarray,
    actions: np.ndarray,
    observations: np.ndarray,
    outcome: np.ndarray,
    prices: np.ndarray,
    mean_dirt: np.ndarray,
) -> int:
    """Column 1 of a state is the dirt. Column 0 picks the row of the action masks, of which there is one."""
    costs, durations = outcome
    for copy in range(len(actions)):
        action = int(actions[copy])
        if action == SKIP:
            continue
        outcome[:, copy] = 0
        if action != RESTART:
            costs[copy] = prices[action, 0] + prices[action, 1] * states[copy, 1]
            durations[copy] = 1
        dirt = states[copy, 1] if action == KEEP else 0.0
        dirt -= mean_dirt[0] * np.log(1 - uniform(rng_function, rng_state))  # adds an exponential amount
        states[copy, 1] = dirt
        observations[copy, 0] = dirt / (dirt + mean_dirt[0])
    return len(actions)  # nothing is drawn from the pool, so it never needs a refill
