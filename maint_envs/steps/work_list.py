"""What to do today in states of a step model, which the user gives by their parts."""

import re
from contextlib import closing
from typing import Any, cast

import numpy as np

from maint_envs.core.request import Objective, Request
from maint_envs.core.work_list import SolveLater, Today, WorkList, require_own_period
from maint_envs.display.progress import Progress
from maint_envs.finite.work_list import extra_costs, least_extra, whole_numbers_in
from maint_envs.steps.layout import Layout
from maint_envs.steps.model import StepModel
from maint_envs.steps.program import Program
from maint_envs.steps.solver import StepSolution, columns_by_part, solve_table
from maint_envs.steps.state_index import EMPTY
from maint_envs.steps.table import StepTable


def work_list(model: StepModel, objective: Objective, today: Today, solve: SolveLater) -> WorkList:
    require_own_period(today, model.name)
    program = model._pipeline.program
    layout = program.state_layout
    is_one_state = _has_a_row_for_each_entry(layout, today)
    rows = _one_state(layout, today)[None] if is_one_state else _a_state_in_each_row(layout, today)

    table, best = _solved_for(rows, model, objective, solve)
    states = table.grid.index.numbers(rows)
    extra = extra_costs(table, best, states)
    actions = best.actions[states]
    if is_one_state:
        return _by_entry(program, today, rows[0], actions[0], extra[0], table.allowed[states[0]], best.cautions)

    is_other = table.allowed[states] & (np.arange(model.n_actions) != actions[:, None])
    next_best, extra_cost = least_extra(extra, is_other, model.action_names)
    action_layout = program.action_layout
    chosen = program.actions[actions]
    return WorkList(
        action=[model.action_names[action] for action in actions],
        next_best=next_best,
        extra_cost=extra_cost,
        is_due=(chosen != action_layout.low).any(axis=1),
        as_read=columns_by_part(layout, rows),
        details={f"action.{name}": column for name, column in columns_by_part(action_layout, chosen).items()},
        notes=best.cautions,
    )


def _solved_for(
    rows: np.ndarray, model: StepModel, objective: Objective, solve: SolveLater
) -> tuple[StepTable, StepSolution]:
    """Return a table that has these states, and its solution. The model's own serves if it reaches them all."""
    table = model._pipeline.table()
    if (table.grid.index.find(rows) != EMPTY).all():
        return table, cast(StepSolution, solve())
    with closing(Progress(None)) as progress:
        table = StepTable(model._pipeline.program, progress, first_rows=rows)
        return table, solve_table(model, table, Request(objective, progress=progress))


def _numbers_in(cell: str) -> list[str]:
    return re.findall(r"[^\s,;()\[\]]+", cell)


def _has_a_row_for_each_entry(layout: Layout, today: Today) -> bool:
    """Whether some part with as many entries as there are rows has a single number in each."""
    for name, part in layout.parts.items():
        if part.shape == (len(today),) and len(today) > 1 and today.has(name):
            return all(len(_numbers_in(cell)) == 1 for cell in today.texts(name))
    return False


def _a_state_in_each_row(layout: Layout, today: Today) -> np.ndarray:
    rows = np.empty((len(today), layout.width), np.int64)
    high = layout.low + layout.sizes - 1
    for name, part in layout.parts.items():
        if part.shape and not today.has(layout.entry_names[part.entries.start]):
            for row, cell in enumerate(today.texts(name)):
                rows[row, part.entries] = _entries_in(layout, today, name, row, cell)
            continue
        for entry in range(part.entries.start, part.entries.stop):
            rows[:, entry] = whole_numbers_in(today, layout.entry_names[entry], layout.low[entry], high[entry])
    return rows


def _one_state(layout: Layout, today: Today) -> np.ndarray:
    """A part that is not by entry stands in one row, or is the same in all."""
    state = np.empty(layout.width, np.int64)
    for name, part in layout.parts.items():
        cells = today.texts(name)
        if part.shape == (len(today),):
            for row, cell in enumerate(cells):
                entry = slice(part.entries.start + row, part.entries.start + row + 1)
                state[entry] = _entries_in(layout, today, name, row, cell, entry)
            continue
        filled = [row for row, cell in enumerate(cells) if cell] or [0]
        values = [_entries_in(layout, today, name, row, cells[row]) for row in filled]
        for row, value in zip(filled, values, strict=True):
            if value != values[0]:
                raise today.fault(row, name, "differs from an earlier row, though all rows make up one state")
        state[part.entries] = values[0]
    return state


def _entries_in(
    layout: Layout, today: Today, name: str, row: int, cell: str, entries: slice | None = None
) -> list[int]:
    """The numbers in a cell, which are those of the part unless `entries` says which."""
    entries = entries or layout.parts[name].entries
    lows = layout.low[entries]
    highs = lows + layout.sizes[entries] - 1
    words = _numbers_in(cell)
    if len(words) != len(lows) or not all(re.fullmatch(r"[-+]?\d+(\.0*)?", word) for word in words):
        wanted = "one whole number" if len(lows) == 1 else f"{len(lows)} whole numbers, such as {tuple(lows.tolist())}"
        raise today.fault(row, name, f"must be {wanted}")
    values = [int(word.partition(".")[0]) for word in words]
    for value, low, high in zip(values, lows.tolist(), highs.tolist(), strict=True):
        if not low <= value <= high:
            raise today.fault(row, name, f"has {value}, outside its range of {low} to {high}")
    return values


def _by_entry(
    program: Program,
    today: Today,
    state: np.ndarray,
    action: int,
    extra: np.ndarray,
    is_allowed: np.ndarray,
    notes: tuple[str, ...],
) -> WorkList:
    """Each row gets its own entries of the action, and the parts of the action that all rows share."""
    count = len(today)
    actions = []
    next_best: list[str] = []
    extra_cost: list[float] = []
    is_due = []
    for row in range(count):
        as_seen = [_as_seen_from(row, count, program.action_layout, each) for each in program.actions]
        names = [", ".join(f"{name}={value}" for name, value in parts.items()) for parts in as_seen]
        is_other = is_allowed & (np.array(names) != names[action])
        name, cost = least_extra(extra[None], is_other[None], names)
        actions.append(names[action])
        next_best += name
        extra_cost += cost.tolist()
        is_due.append(as_seen[action] != _as_seen_from(row, count, program.action_layout, program.action_layout.low))

    states = [_as_seen_from(row, count, program.state_layout, state) for row in range(count)]
    return WorkList(
        action=actions,
        next_best=next_best,
        extra_cost=np.array(extra_cost),
        is_due=np.array(is_due),
        as_read={name: [parts[name] for parts in states] for name in program.state_layout.parts},
        notes=notes,
    )


def _as_seen_from(row: int, count: int, layout: Layout, entries: np.ndarray) -> dict[str, Any]:
    values = layout.values(entries)
    return {name: value[row] if layout.parts[name].shape == (count,) else value for name, value in values.items()}
