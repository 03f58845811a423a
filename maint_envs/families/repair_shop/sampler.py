"""The repair shop's sampler: one step runs from an arrival to the next."""

import numpy as np

from maint_envs.numerics.compiling import compiled
from maint_envs.sampling.draws import draws_left, exponential, take
from maint_envs.sampling.sampler import RESTART, SKIP, squash_one

# The columns of a state.
WORKLOAD = 1
JOB = 2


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
    settings: np.ndarray,
) -> int:
    arrival_rate = settings[0]
    scale = settings[1]
    for copy in range(len(actions)):
        action = int(actions[copy])
        if action == SKIP:
            continue
        workload = 0.0
        cost = 0.0
        duration = 0.0
        if action != RESTART:
            workload = states[copy, WORKLOAD] + action * states[copy, JOB]  # 1 repairs, and 0 does not
            cost = prices[action, 0] + prices[action, 1] * workload
            duration = exponential(rng_function, rng_state) / arrival_rate
        states[copy, WORKLOAD] = max(workload - duration, 0.0)
        states[copy, JOB] = take(pool, 0)
        observations[copy, 0] = squash_one(states[copy, WORKLOAD], scale)
        observations[copy, 1] = squash_one(states[copy, JOB], scale)
        outcome[0, copy] = cost
        outcome[1, copy] = duration
    return draws_left(pool)
