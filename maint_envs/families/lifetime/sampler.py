"""The sampler of AgeReplacement. The state is how the last life ended, and an action is the age at which to replace."""

import numpy as np

from maint_envs.numerics.compiling import compiled
from maint_envs.sampling.draws import draws_left, take
from maint_envs.sampling.sampler import RESTART, SKIP

FIRST, PLANNED, FAILED = range(3)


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
) -> int:
    for copy in range(len(actions)):
        age = actions[copy]
        if age == SKIP:
            continue
        if age == RESTART:
            cost = 0.0
            duration = 0.0
            ending = FIRST
        else:
            cost = prices[int(states[copy, 0])]
            lifetime = take(pool, 0)
            duration = min(lifetime, age)
            ending = FAILED if lifetime < age else PLANNED
        states[copy, 0] = ending
        observations[copy, 0] = ending == PLANNED
        observations[copy, 1] = ending == FAILED
        outcome[0, copy] = cost
        outcome[1, copy] = duration
    return draws_left(pool)
