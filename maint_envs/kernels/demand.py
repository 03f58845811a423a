"""The sampler of DemandInspection: one step walks through the hidden periods up to the next inspection."""

import numpy as np

from maint_envs.kernels import RESTART, SKIP, compiled
from maint_envs.kernels.draws import draws_left, pick, uniform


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
    """A state is (period, situation), where a situation numbers a condition and a demand."""
    start_row = len(offsets) - 2
    for e in range(len(commands)):
        command = int(commands[e])
        if command == SKIP:
            continue
        cost = time = 0.0
        if command == RESTART:
            period, situation = 0, pick(offsets, slots, start_row, uniform(source, seat))
        else:
            period, situation = int(states[e, 0]), int(states[e, 1])
            length, pm_period = plans[period, command, 0], plans[period, command, 1]
            for k in range(1, length + 1):
                maintained = int(k == pm_period)
                cost += calendar[period, 0] * period_cost[int(k == 1), maintained, situation]
                time += calendar[period, 1]
                situation = pick(offsets, slots, wear_row[maintained, situation], uniform(source, seat))
                period += 1
        states[e, 0], states[e, 1] = period, situation
        outcome[0, e], outcome[1, e] = cost, time
        for k in range(looks.shape[2]):
            observations[e, k] = looks[situation, period, k]
    return draws_left(pool)
