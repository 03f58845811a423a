"""What to do today to each asset of a model with hidden parts, from its history of readings and actions."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from maint_envs.core.advice import PERIOD, ActionCosts, SolveLater, Today, require_own_period
from maint_envs.core.solution import Objective
from maint_envs.mdp.hidden.pomdp import branch_keys, posteriors_of
from maint_envs.steps.advice import rows_in_table
from maint_envs.steps.beliefs.listing import ListedBeliefs
from maint_envs.steps.hidden.solver import HiddenSolution, pipeline_of
from maint_envs.steps.hidden.views import belief_columns
from maint_envs.steps.model import StepModel
from maint_envs.steps.numbering import EMPTY
from maint_envs.steps.solver import columns_by_part

IMPOSSIBLE = "the model cannot show this at the start, or after the asset's earlier rows"


def work_list(model: StepModel, objective: Objective, today: Today, solve: SolveLater) -> ActionCosts:
    require_own_period(today, model.name)
    pipeline = pipeline_of(model)
    listed = pipeline.beliefs()
    seen_layout = pipeline.seen_layout
    histories = today.histories()
    last_rows = np.array([rows[-1] for rows in histories])
    decisions = np.array([len(rows) - 1 for rows in histories])
    if objective.horizon and decisions.max() >= objective.horizon:
        raise today.fault(int(last_rows[decisions.argmax()]), PERIOD, f"lies past the horizon of {objective.horizon}")

    states = rows_in_table(seen_layout, today, lambda name: f"state.{name}" if name == PERIOD else name)
    actions = _actions_taken(model, today, last_rows)
    situations, beliefs = _filtered(listed, today, histories, listed.seen.find(states), actions)

    believed = belief_columns(pipeline.parts, listed.by_value(situations, beliefs))
    costs = costs_at_beliefs(model, solve, situations, beliefs, decisions)
    return replace(costs, rows=last_rows, as_read=columns_by_part(seen_layout, states[last_rows]) | believed)


def costs_at_beliefs(
    model: StepModel, solve: SolveLater, situations: np.ndarray, beliefs: np.ndarray, decisions: np.ndarray | int
) -> ActionCosts:
    """Price the actions after so many decisions. The columns that were read are left to the caller."""
    program = model._pipeline.program
    layout = program.action_layout
    best = cast(HiddenSolution, solve())
    chosen, extra = best._values.choices(best._values.at_decision(situations, decisions), beliefs)
    entries = program.actions[chosen]
    return ActionCosts(
        names=model.action_names,
        chosen=chosen,
        is_allowed=np.isfinite(extra),
        extra=extra,
        is_due=(entries != layout.low).any(axis=1),
        as_read={},
        details={f"action.{name}": column for name, column in columns_by_part(layout, entries).items()},
        notes=best.notes,
    )


def _actions_taken(model: StepModel, today: Today, last_rows: np.ndarray) -> np.ndarray:
    """Return the number of each row's action; EMPTY in an asset's last row, and for one that is never allowed."""
    program = model._pipeline.program
    layout = program.action_layout
    title_of = _titles_of_actions(model, today)
    is_last = np.isin(np.arange(len(today)), last_rows)
    for title in filter(today.has, map(title_of, [*layout.parts, *layout.entry_names])):
        is_filled = np.array(today.texts(title), bool)
        today.refuse(is_filled & is_last, title, "is in the asset's last row; add a row with what was seen after it")

    numbers = np.full(len(today), EMPTY)
    if not is_last.all():
        entries = rows_in_table(layout, today.only(~is_last), title_of)
        nearest = program.nearest_numbers(entries)
        numbers[~is_last] = np.where((program.actions[nearest] == entries).all(axis=1), nearest, EMPTY)
    return numbers


def _titles_of_actions(model: StepModel, today: Today) -> Callable[[str], str]:
    states = model._pipeline.program.state_layout
    taken = {PERIOD, *states.parts, *states.entry_names}
    return lambda name: f"action.{name}" if name in taken or today.has(f"action.{name}") else name


def _filtered(
    listed: ListedBeliefs, today: Today, histories: list[np.ndarray], seen: np.ndarray, actions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each asset's situation and belief after its last row. `seen` and `actions` are by row."""
    pomdp = listed.pomdp
    known_keys = branch_keys(pomdp, listed.seen.count)
    lengths = np.array([len(rows) for rows in histories])
    in_order = np.concatenate(histories)
    first_places = lengths.cumsum() - lengths

    situations = np.full(len(histories), len(pomdp.allowed) - 1)
    beliefs = np.tile(np.eye(1, listed.width), (len(histories), 1))
    taken = np.zeros(len(histories), np.int64)
    for period in range(lengths.max()):
        assets = np.flatnonzero(lengths > period)
        rows = in_order[first_places[assets] + period]
        keys = (situations[assets] * pomdp.allowed.shape[1] + taken[assets]) * listed.seen.count + seen[rows]
        branches = np.searchsorted(known_keys, keys).clip(max=len(known_keys) - 1)
        _refuse(today, rows, (known_keys[branches] != keys) | (seen[rows] == EMPTY), IMPOSSIBLE)
        beliefs[assets], probabilities = posteriors_of(
            pomdp, situations[assets], beliefs[assets], taken[assets], branches
        )
        _refuse(today, rows, probabilities == 0, IMPOSSIBLE)

        situations[assets] = pomdp.branch_situation[branches]
        taken[assets] = actions[rows]
        is_allowed = (actions[rows] != EMPTY) & pomdp.allowed[situations[assets], actions[rows]]
        _refuse(today, rows, ~is_allowed & (lengths[assets] > period + 1), "the model does not allow this action here")
    return situations, beliefs


def _refuse(today: Today, rows: np.ndarray, is_wrong: np.ndarray, fault: str) -> None:
    if is_wrong.any():
        raise today.fault(int(rows[is_wrong.argmax()]), None, fault)
