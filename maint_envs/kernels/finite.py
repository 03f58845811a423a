"""The sampler of every finite model: a state is (condition, buffer levels), stepped one factor at a time."""

import numpy as np

from maint_envs.kernels import RESTART, SKIP, compiled
from maint_envs.kernels.draws import draws_left, pick, take, uniform

# Columns of a cell. Only the first buffer's cells use those after SCALED.
COST, LEVEL, SCALED, ROW, DURATION, REPAIR, PER_REPAIR_TIME, PER_OVERRUN = range(8)


@compiled
def advance(
    source: int,
    seat: int,
    pool: np.ndarray,
    states: np.ndarray,
    commands: np.ndarray,
    observations: np.ndarray,
    outcome: np.ndarray,
    effective: np.ndarray,
    first_cell: np.ndarray,
    cells: np.ndarray,
    offsets: np.ndarray,
    slots: np.ndarray,
    looks: np.ndarray,
    start: np.ndarray,
) -> int:
    conditions, buffers = len(effective), states.shape[1] - 1
    shown = observations.shape[1] - looks.shape[1]  # 0 for a model without buffers
    for e in range(len(commands)):
        command = int(commands[e])
        if command == SKIP:
            continue
        cost = duration = 0.0
        if command == RESTART:
            condition = int(start[0, 0])
            for j in range(buffers):
                states[e, 1 + j] = start[0, 1 + j]
                if shown:
                    observations[e, 1 + j] = start[1, 1 + j]
        else:
            condition = int(states[e, 0])
            action = effective[condition, command]
            cell = 0
            for j in range(buffers - 1, -1, -1):
                cell = first_cell[action, j] + int(states[e, 1 + j]) * conditions + condition
                cost += cells[cell, COST]
                states[e, 1 + j] = cells[cell, LEVEL]
                if shown:
                    observations[e, 1 + j] = cells[cell, SCALED]
            duration = cells[cell, DURATION]
            if cells[cell, REPAIR] >= 0:
                repair_time = take(pool, int(cells[cell, REPAIR]))
                overrun = max(repair_time - duration, 0.0)
                cost += cells[cell, PER_REPAIR_TIME] * repair_time + cells[cell, PER_OVERRUN] * overrun
                duration += overrun
            condition = pick(offsets, slots, int(cells[cell, ROW]), uniform(source, seat))
        states[e, 0] = condition
        observations[e, 0] = looks[condition, 0]
        for k in range(1, looks.shape[1]):
            observations[e, shown + k] = looks[condition, k]
        outcome[0, e], outcome[1, e] = cost, duration
    return draws_left(pool)
