"""The sampler of DemandInspection: one step walks through the hidden periods up to the next inspection."""

import numpy as np

from maint_envs.core.draws import draws_left, pick, uniform
from maint_envs.core.loops import RESTART, SKIP, compiled, index


@compiled
def advance(
    source: int,
    seat: int,
    pool: np.ndarray,
    states: np.ndarray,
    commands: np.ndarray,
    observations: np.ndarray,
    outcome: np.ndarray,
    plans: np.ndarray,
    period_cost: np.ndarray,
    calendar: np.ndarray,
    wear_row: np.ndarray,
    offsets: np.ndarray,
    slots: np.ndarray,
    looks: np.ndarray,
) -> int:
    """A state is (period, situation), where a situation numbers a condition and a demand.

    The copies that are still between inspections are kept in a list, and each pass takes them one period on.
    """
    count, start_row = len(commands), len(offsets) - 2
    going, length, pm_period = np.empty(count, np.uint32), np.empty(count, np.int32), np.empty(count, np.int32)
    starting, left, starts = np.empty(count, np.uint32), 0, 0
    for e in range(count):
        period, action = index(states[e, 0]), index(max(commands[e], 0.0))
        length[e], pm_period[e] = plans[period, action, 0], plans[period, action, 1]
        going[left] = starting[starts] = e
        left += commands[e] >= 0
        starts += commands[e] == RESTART
        if commands[e] != SKIP:
            outcome[0, e] = outcome[1, e] = 0.0
    for e in starting[:starts]:
        states[e, 0], states[e, 1] = 0, pick(offsets, slots, start_row, uniform(source, seat))
    passed = 0
    while left:
        passed, listed, left = passed + 1, left, 0
        for k in range(listed):
            e = going[k]
            period, situation, maintained = index(states[e, 0]), index(states[e, 1]), index(passed == pm_period[e])
            outcome[0, e] += calendar[period, 0] * period_cost[index(passed == 1), maintained, situation]
            outcome[1, e] += calendar[period, 1]
            states[e, 0] += 1
            states[e, 1] = pick(offsets, slots, index(wear_row[maintained, situation]), uniform(source, seat))
            going[left] = e
            left += passed < length[e]
    for e in range(count):
        period, situation = index(states[e, 0]), index(states[e, 1])
        for k in range(looks.shape[2]):
            observations[e, k] = looks[situation, period, k]
    return draws_left(pool)
