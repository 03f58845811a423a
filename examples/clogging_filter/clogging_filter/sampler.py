import numpy as np

from maint_envs.core import RESTART, SKIP, compiled, uniform

KEEP, CHANGE = 0, 1


@compiled
def advance(
    source: int, seat: int, pool: np.ndarray, states: np.ndarray, commands: np.ndarray, observations: np.ndarray,
    outcome: np.ndarray, prices: np.ndarray, mean_dirt: np.ndarray,
) -> int:  # fmt: skip
    """Column 1 of a state is the dirt. Column 0 picks the row of the action masks, of which there is one."""
    for copy in range(len(commands)):
        action = int(commands[copy])
        if action == SKIP:
            continue
        outcome[:, copy] = 0
        if action != RESTART:
            outcome[0, copy] = prices[action, 0] + prices[action, 1] * states[copy, 1]
            outcome[1, copy] = 1
        dirt = states[copy, 1] * (action == KEEP) - mean_dirt[0] * np.log(1 - uniform(source, seat))
        states[copy, 1], observations[copy, 0] = dirt, dirt / (dirt + mean_dirt[0])
    return len(commands)  # nothing is drawn from the pool, so it never needs a refill
