"""The parts of a step model's family: solving, scoring, heuristics and extremes. Most hand its table to `mdp`."""

from dataclasses import dataclass, field, fields, replace
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from maint_envs.core.family import CostOf, model_and_objective
from maint_envs.core.policies import Actor
from maint_envs.core.random_parameters import LEAST_SAVING, ParameterSampler
from maint_envs.core.sampling import Sampler
from maint_envs.core.score import GapExplanation, MarkovChain, Score
from maint_envs.core.simulation_support import Acceleration, ControlVariate, Extremes
from maint_envs.core.solution import Objective, Request, Solution
from maint_envs.core.types import Policy
from maint_envs.mdp import scoring, solver, traps
from maint_envs.mdp.horizon import check_horizon
from maint_envs.mdp.simulation_support import control_variate_on, slow_moves
from maint_envs.steps.layout import Layout, as_tuples
from maint_envs.steps.model import StepModel
from maint_envs.steps.numbering import StepGrid
from maint_envs.steps.pipeline import Pipeline, StepTable
from maint_envs.steps.program import Program
from maint_envs.steps.rules import HeuristicRule, Rule
from maint_envs.steps.tape import ACCELERATED, LEANING_MODES

if TYPE_CHECKING:
    import pandas as pd

TRANSITIONS_AS_LARGE_AS_A_STATE = 8


@dataclass(frozen=True, kw_only=True, eq=False)
class StepSolution(solver.FiniteSolution):
    """Holds a step model's solution.

    `Solution` explains the attributes, and arrays by state follow the rows of `table`.
    """

    _listed: StepGrid = field(repr=False)
    _horizon: int | None = field(repr=False)
    _transition_count: int = field(repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """Store the Q-values in place of the transitions, which are far larger."""
        return vars(self) | {"_q_values": partial(np.asarray, self.q_values)}

    @property
    def kept_states(self) -> int:
        """Count its model too, which keeps all the transitions, whatever the horizon."""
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
    return scoring.explain(model._pipeline.table(), actor, optimal)


def control_variate(model: StepModel, objective: Objective, best: Solution) -> ControlVariate | None:
    table = model._pipeline.table()
    index = table.grid.index

    def numbers_of(states: np.ndarray) -> np.ndarray:
        offsets = states[:, -index.layout.width :]  # after any clock
        return index.numbers(offsets.astype(np.int64) + index.layout.low)

    return control_variate_on(table.as_table(objective.discount), numbers_of, objective, best)


# A step model's heuristics and random instances, from its optional methods.


EXACT_SEARCH_STATES = 100_000  # past it, candidates are ranked by simulation with common random numbers
RUN_TO_FAILURE = "run to failure"


def candidates_by_name(model: StepModel) -> dict[str, list[Rule]]:
    candidates = {name: list(functions) for name, functions in model.rival_rules().items()}
    for name, functions in candidates.items():
        if not functions:
            raise ValueError(f"{model.name}.rival_rules has no function for {name!r}")
    return candidates


def tuned_rules(model: StepModel, cost_of: CostOf) -> dict[str, Policy]:
    rules: dict[str, Policy] = {}
    for name, candidates in candidates_by_name(model).items():
        best = 0
        if len(candidates) > 1:
            roughly = model.grid is None or model.grid.n_states > EXACT_SEARCH_STATES
            costs = [cost_of(HeuristicRule(model, function), roughly) for function in candidates]
            best = costs.index(min(costs))
        rules[name] = HeuristicRule(model, candidates[best])
    return rules


def drawn_model(model_class: type[StepModel], sampler: ParameterSampler) -> StepModel:
    parameters = model_class.random_parameters(sampler)
    if parameters is None:
        raise ValueError(f"{model_class.__name__} has no random instances, since it defines no random_parameters")
    return model_class(**parameters)


def draw_instance(model_class: type[StepModel], sampler: ParameterSampler) -> StepModel | None:
    """Draw a model. If it has a heuristic that runs to failure, keep it only where the optimum is clearly better."""
    model = drawn_model(model_class, sampler)
    _, objective = model_and_objective(model)
    for function in model.rival_rules().get(RUN_TO_FAILURE, ()):
        listed = model.listed_actions()
        cost = score(listed, Actor(listed, listed.rule(function)), objective).cost
        if cost <= (1 + LEAST_SAVING) * solve(listed, Request(objective)).cost:
            return None
    return model


# The slowest, rarest and costliest events of a step model: from its listing, or else from an accelerated walk.


MOST_SEARCHED_TRANSITIONS = 5_000_000
COPIES = 32
STEPS = 200


def extremes(model: StepModel, sampler: Sampler, rare_probability: float) -> Extremes:
    pipeline = model._pipeline
    if pipeline.table_if_listable() is None:
        return extremes_of_a_walk(pipeline.program, accelerations_of(pipeline))
    return listed_extremes(pipeline, accelerations_of(pipeline))


def accelerations_of(pipeline: Pipeline) -> list[Acceleration]:
    return [Acceleration(pipeline.sampler_for(mode)) for mode in (ACCELERATED, *LEANING_MODES)]


def listed_extremes(pipeline: Pipeline, accelerations: list[Acceleration]) -> Extremes:
    listed = pipeline.table()
    if listed.as_table().rows.nnz <= MOST_SEARCHED_TRANSITIONS:
        found = Extremes(accelerations, _slow_moves(listed))
    else:
        found = extremes_of_a_walk(pipeline.program, accelerations)
    return replace(
        found,
        min_step_cost=listed.tally.min_step_cost,
        max_step_cost=listed.tally.max_step_cost,
        longest_step=listed.tally.longest_step,
    )


def _slow_moves(listed: StepTable) -> list[tuple[str, float]]:
    table = listed.as_table()
    pairs = np.unique(table.afterstate.astype(np.int64) * table.n_states + np.arange(table.n_states))
    rows, states = np.divmod(pairs, table.n_states)
    return slow_moves(table.rows, states, rows, table.start.states, listed.grid.describe)


def extremes_of_a_walk(program: Program, accelerations: list[Acceleration]) -> Extremes:
    states = program.state_layout
    tape = program.workspace.tape
    tape.rarest_deviation = 1.0
    outcomes = np.array(list(islice(program.walk(np.zeros((COPIES, states.width)), from_start=True), STEPS)))

    widest = int(states.sizes.argmax())
    return Extremes(
        accelerations=accelerations,
        slow_moves=[
            ("the rarest outcome of a draw", 1 / tape.rarest_deviation),
            (f"running through the range of {states.entry_names[widest]}", float(states.sizes[widest])),
        ],
        min_step_cost=float(outcomes[:, 0].min()),
        max_step_cost=float(outcomes[:, 0].max()),
        longest_step=float(outcomes[:, 1].max()),
    )
