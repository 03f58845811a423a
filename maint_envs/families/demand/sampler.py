"""The sampler of DemandInspection: one step walks through the hidden periods up to the next inspection.

A state is (period, situation), where a *situation* numbers a condition and a demand.
"""

import numpy as np

from maint_envs.numerics.compiling import compiled, index
from maint_envs.sampling.alias_tables import pick
from maint_envs.sampling.draws import draws_left, uniform
from maint_envs.sampling.sampler import RESTART, SKIP

PERIOD, SITUATION = range(2)  # the columns of a state
WEIGHT, LENGTH = range(2)  # the columns of the calendar
ALIAS_SLOTS = 5  # the position of `slots` among the tables


@compiled
def advance(
    rng_function: int,
    rng_state: int,
    pool: np.ndarray,
    states: np.ndarray,
    actions: np.ndarray,
    observations: np.ndarray,
    outcome: np.ndarray,
    plans: np.ndarray,
    period_cost: np.ndarray,
    calendar: np.ndarray,
    wear_row: np.ndarray,
    offsets: np.ndarray,
    slots: np.ndarray,
    all_observations: np.ndarray,
) -> int:
    """The copies that are still between inspections are kept in a list, and each pass takes them one period on.

    The tables are plans[period, action] = (l, a), period_cost[inspected, maintained, situation],
    wear_row[maintained, situation] and all_observations[situation, period]. The last alias row draws the start.
    """
    copies = len(actions)
    length = np.empty(copies, np.int32)
    pm_period = np.empty(copies, np.int32)
    going = np.empty(copies, np.uint32)
    starting = np.empty(copies, np.uint32)
    going_count = 0
    starting_count = 0
    for copy in range(copies):
        period = index(states[copy, PERIOD])
        action = index(max(actions[copy], 0.0))
        length[copy] = plans[period, action, 0]
        pm_period[copy] = plans[period, action, 1]
        # A copy is written to both lists, and stays in one only if that one's count moves on. This needs no branch.
        going[going_count] = copy
        starting[starting_count] = copy
        going_count += actions[copy] >= 0
        starting_count += actions[copy] == RESTART
        if actions[copy] != SKIP:
            outcome[0, copy] = 0.0
            outcome[1, copy] = 0.0

    start_row = len(offsets) - 2
    for copy in starting[:starting_count]:
        states[copy, PERIOD] = 0
        states[copy, SITUATION] = pick(offsets, slots, start_row, uniform(rng_function, rng_state))

    period_of_plan = 0
    while going_count:
        period_of_plan += 1
        inspected = index(period_of_plan == 1)
        still_going = 0
        for k in range(going_count):
            copy = going[k]
            period = index(states[copy, PERIOD])
            situation = index(states[copy, SITUATION])
            maintained = index(period_of_plan == pm_period[copy])
            outcome[0, copy] += calendar[period, WEIGHT] * period_cost[inspected, maintained, situation]
            outcome[1, copy] += calendar[period, LENGTH]
            states[copy, PERIOD] += 1
            row = index(wear_row[maintained, situation])
            states[copy, SITUATION] = pick(offsets, slots, row, uniform(rng_function, rng_state))
            going[still_going] = copy
            still_going += period_of_plan < length[copy]
        going_count = still_going

    for copy in range(copies):
        period = index(states[copy, PERIOD])
        situation = index(states[copy, SITUATION])
        for entry in range(all_observations.shape[2]):
            observations[copy, entry] = all_observations[situation, period, entry]
    return draws_left(pool)
