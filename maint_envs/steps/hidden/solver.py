"""The parts of the family of hidden step models: solving, scoring, heuristics and the control variate."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from maint_envs.core.family import CostOf, model_and_objective
from maint_envs.core.policies import Actor
from maint_envs.core.random_parameters import LEAST_SAVING, ParameterSampler
from maint_envs.core.sampling import Sampler
from maint_envs.core.score import Score, score_from_bounds
from maint_envs.core.simulation_support import Acceleration, ControlVariate, Extremes, Steps
from maint_envs.core.solution import Objective, Request, Solution
from maint_envs.core.types import Policy
from maint_envs.mdp.hidden.controller import Nodes
from maint_envs.mdp.hidden.imitation import affordable_nodes, following, memoryless
from maint_envs.mdp.hidden.objective import Problem, problem_for
from maint_envs.mdp.hidden.pomdp import even_beliefs, owners
from maint_envs.mdp.hidden.solver import METHOD, bracket_of, cost_of_controller
from maint_envs.mdp.hidden.values import BeliefValues
from maint_envs.mdp.verification import TOO_STIFF
from maint_envs.steps import solver
from maint_envs.steps.beliefs.leaks import walked_states
from maint_envs.steps.beliefs.listing import ListedBeliefs
from maint_envs.steps.beliefs.pipeline import HiddenPipeline
from maint_envs.steps.beliefs.rules import BeliefHeuristic, BeliefRule, SeenState
from maint_envs.steps.hidden.policies import BeliefPolicy, ControllerPolicy
from maint_envs.steps.hidden.views import decision_table
from maint_envs.steps.model import StepModel
from maint_envs.steps.rules import NamedRule, Rule
from maint_envs.steps.runner import spread
from maint_envs.steps.tape import ACCELERATED

if TYPE_CHECKING:
    import pandas as pd

SCREENING_EFFORT = 0.02
TRIED_STATES = 200
RULE_NODES = 400
RULE_MOVES = 4_000_000


def pipeline_of(model: StepModel) -> HiddenPipeline:
    return cast(HiddenPipeline, model._pipeline)


@dataclass(frozen=True, kw_only=True, eq=False)
class HiddenSolution(Solution):
    """Holds the solution of a model with hidden parts. `Solution` explains the attributes."""

    cost_if_seen: float
    _values: BeliefValues = field(repr=False)
    _horizon: int | None = field(repr=False)

    @property
    def kept_states(self) -> int:
        return (self._values.vectors.numbers.size + len(self._values.problem.pomdp.entry_outcome)) // (
            self._horizon or 1
        )

    def table(self, step: int = 0) -> "pd.DataFrame":
        """Return the decisions that the policy takes most often in a simulation, with their `share` of them all.

        Args:
            step: over a horizon, the number of the decision, from 0.

        Returns:
            A row for each, with the seen parts, the belief and the action. A belief over more than eight values is
            given by the mean of each hidden entry.

        Raises:
            ValueError: if there is no such decision.
        """
        import pandas as pd

        if step not in range(self._horizon or 1):
            raise ValueError(f"step must be from 0 to {(self._horizon or 1) - 1}, not {step!r}")
        header, *rows = decision_table(cast(StepModel, self.model), self.policy, step if self._horizon else None)
        return pd.DataFrame(rows, columns=header)


def check_objective(model: StepModel, objective: Objective) -> None:
    """Refuse a discount where the time that has passed is not known, since it would tell of the hidden parts."""
    pipeline = pipeline_of(model)
    listed = None if objective.discount is None else pipeline.beliefs_if_listable
    if listed is None:
        return
    pomdp = listed.pomdp
    situations = owners(pomdp.first_state)
    differs = (pomdp.duration != pomdp.duration[pomdp.first_state[situations]]) & pomdp.allowed[situations]
    if differs.any() or pipeline.table().tally.has_random_durations:
        raise ValueError(
            f"discount: {model.name} has hidden parts, so it can be discounted only if each step's duration follows "
            "from the seen parts and the action; leave out discount, for the long-run cost"
        )


def solve(model: StepModel, request: Request) -> HiddenSolution:
    request.require_method(model, METHOD)
    listed = pipeline_of(model).beliefs(request.progress)
    problem = problem_for(listed.pomdp, request.objective)
    first_nodes = list(_first_controllers(model, listed, problem))
    bracket = request.progress.run(lambda: bracket_of(problem, first_nodes, request))
    reads_belief = listed.observer.belief_size and bracket.values.has_one_gain
    return HiddenSolution(
        model=model,
        **bracket.fields(),
        method=METHOD,
        policy=(BeliefPolicy if reads_belief else ControllerPolicy)(listed, bracket.values),
        cost_if_seen=bracket.cost_if_seen,
        _values=bracket.values,
        _horizon=request.objective.horizon,
    )


# Rules on the seen parts alone are controllers, and so have exact costs.


class _Answers(NamedTuple):
    """Holds a rule's action for each seen value at an even belief, and whether it has read that belief."""

    actions: np.ndarray
    reads_belief: bool


def _answers_of(model: StepModel, listed: ListedBeliefs, function: Rule) -> _Answers:
    parts = listed.observer.parts
    even = listed.by_value(np.arange(len(listed.pomdp.allowed)), even_beliefs(listed.pomdp))
    rows = listed.seen.rows()
    states = [SeenState(parts, row, even[situation]) for row, situation in zip(rows, listed.situation_of, strict=True)]
    rule = NamedRule(model, function)
    actions = model._pipeline.program.nearest_numbers(np.array([rule.action_for(state) for state in states]))
    return _Answers(actions, any(state._has_read_belief for state in states))


def _first_controllers(model: StepModel, listed: ListedBeliefs, problem: Problem) -> Iterator[Nodes]:
    """Yield those that keep to the first or the last action, and those of the model's heuristics."""
    by_seen = [np.full(listed.seen.count, action) for action in (0, model.n_actions - 1)]
    for function in chain.from_iterable(model.rival_rules().values()):
        answers = _answers_of(model, listed, function)
        by_seen.append(answers.actions)
        if answers.reads_belief:
            decide = partial(_action_of, NamedRule(model, function), listed)
            yield following(
                problem, decide, min(RULE_NODES, affordable_nodes(problem.pomdp, RULE_MOVES)), goes_by_seen=True
            )
    for actions in np.unique(by_seen, axis=0):
        yield memoryless(problem, actions)


def _action_of(rule: NamedRule, listed: ListedBeliefs, situation: int, seen: int, belief: np.ndarray) -> int:
    by_value = listed.by_value(listed.situation_of[[seen]], belief[None])[0]
    state = SeenState(listed.observer.parts, listed.seen.rows(np.array([seen]))[0], by_value)
    return rule.model._pipeline.program.nearest_numbers(rule.action_for(state)[None]).item()


def score(model: StepModel, actor: Actor, objective: Objective) -> Score | None:
    """Score a fixed choice by the seen parts exactly. Any other policy is simulated."""
    listed = pipeline_of(model).beliefs()
    if isinstance(actor.policy, BeliefRule):
        if _answers_of(model, listed, actor.policy.function).reads_belief:
            return None
    elif listed.observer.belief_size or model.own_horizon or actor.takes_step:
        return None
    answer = actor.ask(listed.observer.observe(listed.seen.rows()))
    if answer.ndim == 2:
        return None
    problem = problem_for(listed.pomdp, objective)
    return score_from_bounds(cost_of_controller(problem, memoryless(problem, answer)), TOO_STIFF)


def tuned_rules(model: StepModel, cost_of: CostOf) -> dict[str, Policy]:
    """Return the cheapest function under each name. Those that need a belief are left out where none is shown."""
    pipeline = pipeline_of(model)
    rules: dict[str, Policy] = {}
    for name, functions in solver.candidates_by_name(model).items():
        if not pipeline.box_observer.belief_size:
            functions = [function for function in functions if not _needs_belief(model, function)]
        if len(functions) > 1:
            functions = [min(functions, key=lambda function: _cost_of_rule(model, function, cost_of))]
        if functions:
            rules[name] = BeliefHeuristic(model, functions[0])
    return rules


def _needs_belief(model: StepModel, function: Rule) -> bool:
    pipeline = pipeline_of(model)
    if pipeline.beliefs_if_listable is not None:
        return _answers_of(model, pipeline.beliefs(), function).reads_belief
    parts = pipeline.parts
    rows = parts.seen_of(walked_states(pipeline.program).astype(np.int64) + parts.layout.low)
    rows = np.unique(rows, axis=0)
    for row in rows[spread(len(rows), TRIED_STATES)]:
        state = SeenState(parts, row, np.zeros(0))
        with suppress(ValueError):  # any other mistake shows when the rule is used
            function(state)
        if state._has_read_belief:
            return True
    return False


def _cost_of_rule(model: StepModel, function: Rule, cost_of: CostOf) -> float:
    cost = _exact_cost(model, function)
    return cost_of(BeliefHeuristic(model, function), roughly=True) if cost is None else cost


def _exact_cost(model: StepModel, function: Rule) -> float | None:
    listed = pipeline_of(model).beliefs_if_listable
    if listed is None or (answers := _answers_of(model, listed, function)).reads_belief:
        return None
    problem = problem_for(listed.pomdp, model_and_objective(model)[1])
    return cost_of_controller(problem, memoryless(problem, answers.actions)).cost


def draw_instance(model_class: type[StepModel], sampler: ParameterSampler) -> StepModel | None:
    """Draw a model. If it has a heuristic that runs to failure, keep it only where a quick solve clearly beats that."""
    model = solver.drawn_model(model_class, sampler)
    request = Request(model_and_objective(model)[1], effort=SCREENING_EFFORT)
    for function in model.rival_rules().get(solver.RUN_TO_FAILURE, ()):
        cost = _exact_cost(model, function)
        if cost is not None and cost <= (1 + LEAST_SAVING) * solve(model.listed_actions(), request).cost:
            return None
    return model


# Simulation


def control_variate(model: StepModel, objective: Objective, best: Solution) -> ControlVariate:
    listed = pipeline_of(model).beliefs()

    def locate(steps: Steps) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return *listed.in_states(steps.states), steps.actions.astype(np.int64)

    return cast(HiddenSolution, best)._values.control_variate(locate)


def extremes(model: StepModel, sampler: Sampler, rare_probability: float) -> Extremes:
    pipeline = pipeline_of(model)
    if pipeline.beliefs_if_listable is None:
        return solver.extremes_of_a_walk(pipeline.program, solver.accelerations_of(pipeline))
    return solver.listed_extremes(pipeline, [Acceleration(pipeline.sampler_for(ACCELERATED))])


def finite_form(model: StepModel) -> None:
    raise ValueError(f"{model.name} has hidden parts, so it is no table; save_model writes it as a .pomdp file")
