"""Solving and scoring a step model. Each function hands its table to the one in `finite`."""

from dataclasses import dataclass, field, fields
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from maint_envs.core.actor import Actor
from maint_envs.core.chain import MarkovChain
from maint_envs.core.control_variate import ControlVariate
from maint_envs.core.request import Objective, Request
from maint_envs.core.score import GapExplanation, Score
from maint_envs.core.solution import Solution
from maint_envs.finite import attribution, scoring, solver, traps
from maint_envs.finite.control_variate import control_variate_on
from maint_envs.finite.horizon import check_horizon
from maint_envs.steps.layout import Layout, as_tuples
from maint_envs.steps.model import StepModel
from maint_envs.steps.numbering import StepGrid
from maint_envs.steps.table import StepTable

if TYPE_CHECKING:
    import pandas as pd

TRANSITIONS_AS_LARGE_AS_A_STATE = 8


@dataclass(frozen=True, kw_only=True, eq=False)
class StepSolution(solver.FiniteSolution):
    """`Solution` explains the attributes. The arrays by state follow the rows of `table`."""

    _listed: StepGrid = field(repr=False)
    _horizon: int | None = field(repr=False)
    _transition_count: int = field(repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """The Q-values take the place of the transitions, which are far larger."""
        return vars(self) | {"_q_values": partial(np.asarray, self.q_values)}

    @property
    def kept_states(self) -> int:
        """Its model keeps all the transitions, whatever the horizon."""
        return len(self.values) + self._transition_count // TRANSITIONS_AS_LARGE_AS_A_STATE // (self._horizon or 1)

    def table(self, step: int = 0) -> "pd.DataFrame":
        """Return the optimal policy in the model's own words.

        Args:
            step: over a horizon, the number of the decision, from 0.

        Returns:
            A row for each state that can be reached, and a column for each part of the state and of the action. A part
            with several entries is a tuple. If both have a part `x`, the action's column is `action.x`.

        Raises:
            ValueError: if there is no such decision.
        """
        import pandas as pd

        if step not in range(self._horizon or 1):
            raise ValueError(f"step must be from 0 to {(self._horizon or 1) - 1}, not {step!r}")
        grid = self._listed
        actions = self.policy(grid.observe(), step=step) if step else self.actions
        columns = columns_by_part(grid.index.layout, grid.index.rows())
        for name, column in columns_by_part(grid.action_layout, grid.actions[actions]).items():
            columns[f"action.{name}" if name in columns else name] = column
        return pd.DataFrame(columns)


def columns_by_part(layout: Layout, rows: np.ndarray) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for name, part in layout.parts.items():
        values = rows[:, part.entries].reshape(len(rows), *part.shape)
        if len(part.shape) == 1:
            columns[name] = list(map(tuple, values.tolist()))
        elif part.shape:
            columns[name] = list(map(as_tuples, values.tolist()))
        else:
            columns[name] = values
    return columns


def finite_form(model: StepModel) -> StepTable:
    return model._pipeline.table()


def any_objective(model: StepModel, objective: Objective) -> None:
    """Whether a horizon is too long is only known once the states are listed."""


def solve(model: StepModel, request: Request) -> StepSolution:
    return solve_table(model, model._pipeline.table(request.progress), request)


def solve_table(model: StepModel, table: StepTable, request: Request) -> StepSolution:
    check_horizon(table.grid.n_states, request.objective.horizon or 0)
    solution = solver.solve(table, request)
    found: dict[str, Any] = {each.name: getattr(solution, each.name) for each in fields(solution)}
    found["model"] = model
    return StepSolution(
        **found,
        _listed=table.grid,
        _horizon=request.objective.horizon,
        _transition_count=table.as_table().rows.nnz,
    )


def score(model: StepModel, actor: Actor, objective: Objective) -> Score:
    table = model._pipeline.table()
    check_horizon(table.grid.n_states, objective.horizon or 0)
    if model.own_horizon is None:
        return scoring.score(table, actor, objective)
    observer = table.grid.observer

    def at_its_decision(observations: np.ndarray, step: int) -> np.ndarray:
        return actor.ask(observer.observe(observer.rows_in(observations), step), step)

    return scoring.score(table, Actor(model, at_its_decision), objective)


def markov_chain(model: StepModel, actor: Actor) -> MarkovChain:
    return traps.markov_chain(model._pipeline.table(), actor)


def explain(model: StepModel, actor: Actor, optimal: Solution) -> GapExplanation | None:
    if model.own_horizon or model.own_discount not in (None, 1):
        return None
    return attribution.explain(model._pipeline.table(), actor, optimal)


def control_variate(model: StepModel, objective: Objective, best: Solution) -> ControlVariate | None:
    table = model._pipeline.table()
    index = table.grid.index

    def numbers_of(states: np.ndarray) -> np.ndarray:
        offsets = states[:, -index.layout.width :]  # after any clock
        return index.numbers(offsets.astype(np.int64) + index.layout.low)

    return control_variate_on(table.as_table(objective.discount), numbers_of, objective, best)
