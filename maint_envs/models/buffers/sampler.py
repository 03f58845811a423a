"""The sampler of a machine with buffers: a state is (condition, buffer levels), stepped one factor at a time.

A *cell* holds all that follows from one (mode, level, condition) of one buffer, so that a step reads one row for each
buffer.
"""

import numpy as np

from maint_envs.core.compiling import compiled, index, inlined
from maint_envs.core.sampling import RESTART, SKIP, Sampler, alias_table, draws_left, pick, take, uniform
from maint_envs.models.buffers.factors import Factors

# The columns of a cell. Only the first buffer's cells use those after SCALED_LEVEL.
COST, LEVEL, SCALED_LEVEL, ROW, DURATION, REPAIR, PER_REPAIR_TIME, PER_OVERRUN = range(8)
CELL_WIDTH = 8
ALIAS_SLOTS = 4  # the position of `slots` among the tables


def sampler_of(factors: Factors, by_condition: np.ndarray) -> Sampler:
    """Return the sampler.

    `by_condition` has the observation's entries that follow from the condition: its value and flags.
    """
    highest = np.maximum(np.array(factors.shape) - 1, 1)
    cells = [_cells_of_buffer(factors, buffer, highest[1 + buffer]) for buffer in range(len(factors.buffers))]
    first_of_buffer = np.cumsum([0, *map(len, cells[:-1])])
    cells_per_mode = np.array([buffer.level[0].size for buffer in factors.buffers])

    tables = (
        np.ascontiguousarray(factors.effective, np.int64),
        first_of_buffer + factors.modes * cells_per_mode,
        np.concatenate(cells),
        *alias_table(factors.rows),
        by_condition,
        np.array([factors.start, factors.start / highest], float),
    )
    return Sampler(advance, tables, len(factors.shape), factors.repair_times)


def _cells_of_buffer(factors: Factors, number: int, highest_level: int) -> np.ndarray:
    buffer = factors.buffers[number]
    cells = np.zeros((*buffer.level.shape, CELL_WIDTH))
    cells[..., COST] = sum(buffer.costs.values())
    cells[..., LEVEL] = buffer.level
    cells[..., SCALED_LEVEL] = buffer.level / highest_level
    if number == 0:
        cells[..., ROW] = factors.row
        cells[..., DURATION] = factors.duration
        cells[..., REPAIR] = factors.repair
        cells[..., PER_REPAIR_TIME] = sum(factors.per_repair_time.values())
        cells[..., PER_OVERRUN] = sum(factors.per_overrun.values())
    return cells.reshape(-1, CELL_WIDTH)


@compiled
def advance(
    rng_function: int,
    rng_state: int,
    pool: np.ndarray,
    states: np.ndarray,
    actions: np.ndarray,
    observations: np.ndarray,
    outcome: np.ndarray,
    effective: np.ndarray,
    first_cell: np.ndarray,
    cells: np.ndarray,
    offsets: np.ndarray,
    slots: np.ndarray,
    by_condition: np.ndarray,
    start: np.ndarray,
) -> int:
    """Take one short loop for each stage of a step, so that the processor works on many copies at once.

    `first_cell` is [action, buffer]. `start` has the first state, and then the same scaled.
    """
    costs, durations = outcome
    buffers = states.shape[1] - 1
    stepping = np.empty(len(actions), np.uint32)
    count = 0
    for copy in range(len(actions)):
        stepping[count] = copy
        count += actions[copy] >= 0
        if actions[copy] != SKIP:
            costs[copy] = 0.0
            durations[copy] = 0.0
        if actions[copy] == RESTART:
            states[copy] = start[0]
            observations[copy, 1 : 1 + buffers] = start[1, 1 : 1 + buffers]

    # The first buffer goes last, and so leaves its cells and its duration for the later stages.
    cell_of = np.empty(len(actions), np.uint32)
    for buffer in range(buffers - 1, -1, -1):
        for k in range(count):
            copy = stepping[k]
            condition = index(states[copy, 0])
            action = index(effective[condition, index(actions[copy])])
            cell = index(first_cell[action, buffer] + int(states[copy, 1 + buffer]) * len(effective) + condition)
            cell_of[k] = cell
            costs[copy] += cells[cell, COST]
            durations[copy] = cells[cell, DURATION]
            states[copy, 1 + buffer] = cells[cell, LEVEL]
            observations[copy, 1 + buffer] = cells[cell, SCALED_LEVEL]

    for k in range(count):
        row = index(cells[cell_of[k], ROW])
        states[stepping[k], 0] = pick(offsets, slots, row, uniform(rng_function, rng_state))

    if len(pool):
        _add_repair_times(pool, cells, stepping, cell_of, count, costs, durations)

    for entry in range(by_condition.shape[1]):
        column = index(buffers + entry if entry else 0)  # the levels lie between the condition and its flags
        for copy in range(len(actions)):
            observations[copy, column] = by_condition[index(states[copy, 0]), entry]
    return draws_left(pool)


@inlined
def _add_repair_times(
    pool: np.ndarray,
    cells: np.ndarray,
    stepping: np.ndarray,
    cell_of: np.ndarray,
    count: int,
    costs: np.ndarray,
    durations: np.ndarray,
) -> None:
    """Add them, after moving the copies under repair to the front of both lists, which needs no branch."""
    repairs = 0
    for k in range(count):
        stepping[repairs] = stepping[k]
        cell_of[repairs] = cell_of[k]
        repairs += cells[cell_of[k], REPAIR] >= 0
    for k in range(repairs):
        copy = stepping[k]
        cell = cell_of[k]
        repair_time = take(pool, index(cells[cell, REPAIR]))
        overrun = max(repair_time - durations[copy], 0.0)
        costs[copy] += cells[cell, PER_REPAIR_TIME] * repair_time + cells[cell, PER_OVERRUN] * overrun
        durations[copy] += overrun
