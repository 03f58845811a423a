"""The sampler of every finite model: a state is (condition, buffer levels), stepped one factor at a time."""

import numpy as np

from maint_envs.core.draws import draws_left, pick, take, uniform
from maint_envs.core.loops import RESTART, SKIP, compiled, index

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
    paid: np.ndarray,
) -> int:
    """One short loop for each stage of a step, so that the processor works on many copies at once."""
    conditions, buffers, count = len(effective), states.shape[1] - 1, len(commands)
    shown = observations.shape[1] - looks.shape[1]  # 0 for a model without buffers
    stepping, cell_of, steps = np.empty(count, np.uint32), np.empty(count, np.uint32), 0
    for e in range(count):
        stepping[steps] = e
        steps += commands[e] >= 0
        if commands[e] != SKIP:
            outcome[0, e] = outcome[1, e] = 0.0
        if commands[e] == RESTART:
            states[e] = start[0]
            observations[e, 1 : 1 + shown] = start[1, 1 : 1 + shown]
    for j in range(buffers - 1, -1, -1):
        for k in range(steps):
            e = stepping[k]
            condition = index(states[e, 0])
            action = index(effective[condition, index(commands[e])])
            cell = cell_of[k] = index(first_cell[action, j] + int(states[e, 1 + j]) * conditions + condition)
            outcome[0, e] += cells[cell, COST]
            outcome[1, e] = cells[cell, DURATION]
            states[e, 1 + j] = cells[cell, LEVEL]
            if shown:
                observations[e, 1 + j] = cells[cell, SCALED]
    for k in range(steps):
        states[stepping[k], 0] = pick(offsets, slots, index(cells[cell_of[k], ROW]), uniform(source, seat))
    for k in range(steps if len(paid) else 0):  # each row of `paid` is a next condition and its cost
        e, row = stepping[k], index(cells[cell_of[k], ROW])
        outcome[0, e] += paid[offsets[row] + np.searchsorted(paid[offsets[row] : offsets[row + 1], 0], states[e, 0]), 1]
    repairs = 0
    for k in range(steps if len(pool) else 0):
        stepping[repairs], cell_of[repairs] = stepping[k], cell_of[k]
        repairs += cells[cell_of[k], REPAIR] >= 0
    for k in range(repairs):
        e, cell = stepping[k], cell_of[k]
        repair_time = take(pool, index(cells[cell, REPAIR]))
        overrun = max(repair_time - outcome[1, e], 0.0)
        outcome[0, e] += cells[cell, PER_REPAIR_TIME] * repair_time + cells[cell, PER_OVERRUN] * overrun
        outcome[1, e] += overrun
    for look in range(looks.shape[1]):
        column = index(shown + look if look else 0)
        for e in range(count):
            observations[e, column] = looks[index(states[e, 0]), look]
    return draws_left(pool)
