"""The repair shop's sampler: one step runs from an arrival to the next."""

import numpy as np

from maint_envs.core.draws import draws_left, exponential, take
from maint_envs.core.loops import RESTART, SKIP, compiled, squash_one

WORKLOAD, JOB = 1, 2  # columns of a state


@compiled
def advance(
    source: int,
    seat: int,
    pool: np.ndarray,
    states: np.ndarray,
    commands: np.ndarray,
    observations: np.ndarray,
    outcome: np.ndarray,
    prices: np.ndarray,
    settings: np.ndarray,
) -> int:
    arrival_rate, scale = settings[0], settings[1]
    for e in range(len(commands)):
        action = int(commands[e])
        if action == SKIP:
            continue
        workload = cost = gap = 0.0
        if action != RESTART:
            workload = states[e, WORKLOAD] + action * states[e, JOB]
            cost = prices[action, 0] + prices[action, 1] * workload
            gap = exponential(source, seat) / arrival_rate
        states[e, WORKLOAD], states[e, JOB] = max(workload - gap, 0.0), take(pool, 0)
        observations[e, 0], observations[e, 1] = (
            squash_one(states[e, WORKLOAD], scale),
            squash_one(states[e, JOB], scale),
        )
        outcome[0, e], outcome[1, e] = cost, gap
    return draws_left(pool)
