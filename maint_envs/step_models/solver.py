"""Solving and scoring a step model. Each function hands its listed form to the one in `finite`."""

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from maint_envs.core.actor import Actor
from maint_envs.core.control_variate import ControlVariate, Expected, Steps
from maint_envs.core.request import Objective, Request
from maint_envs.core.score import GapExplanation, Score
from maint_envs.core.solution import Solution
from maint_envs.finite import attribution, scoring, solver
from maint_envs.finite import control_variate as finite_control_variate
from maint_envs.step_models.layout import Layout, as_tuples
from maint_envs.step_models.listed import ListedModel
from maint_envs.step_models.model import StepModel

if TYPE_CHECKING:
    import pandas as pd

TRANSITIONS_AS_LARGE_AS_A_STATE = 8


@dataclass(frozen=True, kw_only=True, eq=False)
class StepSolution(solver.FiniteSolution):
    """`Solution` explains the attributes. The arrays by state follow the rows of `table`."""

    model: Any
    _listed: ListedModel = field(repr=False)
    _horizon: int | None = field(repr=False)
    _transition_count: int = field(repr=False)

    @property
    def kept_states(self) -> int:
        """Its model keeps all the transitions, whatever the horizon."""
        return len(self.values) + self._transition_count // TRANSITIONS_AS_LARGE_AS_A_STATE // (self._horizon or 1)

    def table(self, step: int = 0) -> "pd.DataFrame":
        """The optimal policy in the model's own words.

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
        actions = self.policy(self._listed.observe(), step=step) if step else self.actions
        program = self.model._program
        columns = columns_by_part(program.definition.states, self._listed.index.rows())
        for name, column in columns_by_part(program.definition.actions, program.actions[actions]).items():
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


def finite_form(model: StepModel) -> ListedModel:
    return model._listed()


def any_objective(model: StepModel, objective: Objective) -> None:
    """Whether a horizon is too long is only known once the states are listed."""


def solve(model: StepModel, request: Request) -> StepSolution:
    listed = model._listed(request.progress)
    solver.check_objective(listed, request.objective)
    solution = solver.solve(listed, request)
    found: dict[str, Any] = {each.name: getattr(solution, each.name) for each in fields(solution)}
    found["model"] = model
    return StepSolution(
        **found,
        _listed=listed,
        _horizon=request.objective.horizon,
        _transition_count=listed.factors.rows.nnz,
    )


def score(model: StepModel, actor: Actor, objective: Objective) -> Score:
    listed = model._listed()
    solver.check_objective(listed, objective)
    return scoring.score(listed, actor, objective)


def explain(model: StepModel, actor: Actor, optimal: Solution) -> GapExplanation:
    return attribution.explain(model._listed(), actor, optimal)


def control_variate(model: StepModel, objective: Objective, best: Solution) -> ControlVariate | None:
    listed = model._listed()
    by_number = finite_control_variate.control_variate(listed, objective, best)
    if by_number is None:
        return None

    def expect(steps: Steps) -> Expected:
        numbers = listed.index.numbers(steps.states.astype(np.int64) + listed.index.layout.low)
        return by_number.expect(steps._replace(states=numbers[:, None]))

    return by_number._replace(expect=expect)
