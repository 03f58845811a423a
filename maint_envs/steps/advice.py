"""What to do today in states of a step model, which the user gives by their parts."""

from collections.abc import Callable
from contextlib import closing
from typing import Any, cast

import numpy as np

from maint_envs.core.advice import ActionCosts, SolveLater, Today, require_own_period
from maint_envs.core.display import Progress
from maint_envs.core.solution import Objective, Request
from maint_envs.mdp.advice import extra_costs
from maint_envs.steps.layout import Layout
from maint_envs.steps.model import StepModel
from maint_envs.steps.numbering import EMPTY
from maint_envs.steps.pipeline import StepTable
from maint_envs.steps.program import Program
from maint_envs.steps.search import list_outcomes
from maint_envs.steps.solver import StepSolution, columns_by_part, solve_table


def work_list(model: StepModel, objective: Objective, today: Today, solve: SolveLater) -> ActionCosts:
    require_own_period(today, model.name)
    program = model._pipeline.program
    layout = program.state_layout
    is_one_state = _has_a_row_for_each_entry(layout, today)
    rows = _one_state(layout, today)[None] if is_one_state else rows_in_table(layout, today)

    table, best = _solved_for(rows, model, objective, solve)
    states = table.grid.index.numbers(rows)
    extra = extra_costs(table, best, states)
    actions = best.actions[states]
    if is_one_state:
        return _by_entry(program, today, rows[0], actions[0], extra[0], table.allowed[states[0]], best.notes)

    action_layout = program.action_layout
    chosen = program.actions[actions]
    return ActionCosts(
        names=model.action_names,
        chosen=actions,
        is_allowed=table.allowed[states],
        extra=extra,
        is_due=(chosen != action_layout.low).any(axis=1),
        as_read=columns_by_part(layout, rows),
        details={f"action.{name}": column for name, column in columns_by_part(action_layout, chosen).items()},
        notes=best.notes,
    )


def _solved_for(
    rows: np.ndarray, model: StepModel, objective: Objective, solve: SolveLater
) -> tuple[StepTable, StepSolution]:
    """Return a table that has these states, and its solution. The model's own serves if it reaches them all."""
    table = model._pipeline.table()
    if (table.grid.index.find(rows) != EMPTY).all():
        return table, cast(StepSolution, solve())
    with closing(Progress(None)) as progress:
        program = model._pipeline.program
        table = StepTable(program, list_outcomes(program, progress, first_rows=rows), rows)
        return table, solve_table(model, table, Request(objective, progress=progress))


def _has_a_row_for_each_entry(layout: Layout, today: Today) -> bool:
    """Return whether some part with as many entries as there are rows has a single number in each."""
    for name, part in layout.parts.items():
        if part.shape == (len(today),) and len(today) > 1 and today.has(name):
            return today.has_single_numbers(name)
    return False


def rows_in_table(layout: Layout, today: Today, title_of: Callable[[str], str] = str) -> np.ndarray:
    """Return a state or an action for each row of the table. `title_of` gives the column of a part or an entry."""
    rows = np.tile(layout.low, (len(today), 1))
    high = layout.low + layout.sizes - 1
    for name, part in layout.parts.items():
        if part.shape and not today.has(title_of(layout.entry_names[part.entries.start])):
            rows[:, part.entries] = today.tuples(title_of(name), layout.low[part.entries], high[part.entries])
            continue
        for entry in range(part.entries.start, part.entries.stop):
            rows[:, entry] = today.whole_numbers(title_of(layout.entry_names[entry]), layout.low[entry], high[entry])
    return rows


def _one_state(layout: Layout, today: Today) -> np.ndarray:
    state = np.empty(layout.width, np.int64)
    high = layout.low + layout.sizes - 1
    for name, part in layout.parts.items():
        read = today.whole_numbers if part.shape == (len(today),) else today.common_tuple
        state[part.entries] = read(name, layout.low[part.entries], high[part.entries])
    return state


def _by_entry(
    program: Program,
    today: Today,
    state: np.ndarray,
    action: int,
    extra: np.ndarray,
    is_allowed: np.ndarray,
    notes: tuple[str, ...],
) -> ActionCosts:
    """Give each row its own entries of the action, and the parts of the action that all rows share."""
    count = len(today)
    layout = program.action_layout

    def name_in(row: int, entries: np.ndarray) -> str:
        return ", ".join(f"{name}={value}" for name, value in _as_seen_from(row, count, layout, entries).items())

    by_row = np.array([[name_in(row, entries) for entries in program.actions] for row in range(count)])
    names, numbers = np.unique(by_row, return_inverse=True)
    numbers = numbers.reshape(by_row.shape)
    places = np.arange(count)[:, None], numbers[:, is_allowed]
    least_extra = np.full((count, len(names)), np.inf)
    np.minimum.at(least_extra, places, extra[is_allowed])
    is_open = np.zeros(least_extra.shape, bool)
    is_open[places] = True

    states = [_as_seen_from(row, count, program.state_layout, state) for row in range(count)]
    return ActionCosts(
        names=names.tolist(),
        chosen=numbers[:, action],
        is_allowed=is_open,
        extra=least_extra,
        is_due=by_row[:, action] != [name_in(row, layout.low) for row in range(count)],
        as_read={name: [parts[name] for parts in states] for name in program.state_layout.parts},
        notes=notes,
    )


def _as_seen_from(row: int, count: int, layout: Layout, entries: np.ndarray) -> dict[str, Any]:
    values = layout.values(entries)
    return {name: value[row] if layout.parts[name].shape == (count,) else value for name, value in values.items()}
