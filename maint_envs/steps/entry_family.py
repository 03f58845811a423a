"""The family of step models with MultiDiscrete actions.

Whatever is carried out is an allowed action, so such a model has the optimum of its *twin*, whose actions are listed.
Each part here hands its work to the twin's family, and translates the actions.
"""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.advice import ActionCosts, SolveLater, Today
from maint_envs.core.family import CostOf, Family, family_of, views_of
from maint_envs.core.policies import Actor, has_parameter, likeliest_actions
from maint_envs.core.sampling import Sampler
from maint_envs.core.score import GapExplanation, MarkovChain, Score
from maint_envs.core.simulation_support import ControlVariate, Expected, Extremes, Steps
from maint_envs.core.solution import Objective, Request, Solution
from maint_envs.core.types import Document, Policy, Rows
from maint_envs.core.views import Map, Printed, Views
from maint_envs.errors import TooLargeError
from maint_envs.steps.model import StepModel


def _twin(model: StepModel) -> tuple[StepModel, Family[StepModel]]:
    twin = model._with_joint_actions()
    return twin, family_of(twin)


def _numbers(model: StepModel, boxes: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """Return the twin's number of the action that is carried out."""
    pipeline = model._pipeline
    return pipeline.program.nearest_numbers(pipeline.carried_out(pipeline.box_observer.rows_in(boxes), asked))


class _ListedActor(Actor):
    """Answers for the twin. Where entries are drawn, the sets of them are too many, and it raises TooLargeError."""

    def __init__(self, model: StepModel, actor: Actor) -> None:
        super().__init__(model._with_joint_actions(), actor.policy, actor.needs_simulation)
        self.takes_step = actor.takes_step
        self._model = model
        self._actor = actor

    def reset(self, starting: np.ndarray) -> None:
        self._actor.reset(starting)

    def _ask_batch(self, observations: np.ndarray, step: int | None) -> np.ndarray:
        answer = self._actor.ask(observations, step)
        if (answer % 1).any():
            raise TooLargeError("exact scoring takes no policy that draws the entries of a step model's action")
        pipeline = self._model._pipeline
        asked = likeliest_actions(answer, self._actor.space)
        return pipeline.program.nearest_numbers(pipeline.carried_out(pipeline.observer.rows_in(observations), asked))


class EntryPolicy:
    """Gives the actions of a policy for the twin as entries."""

    def __init__(self, model: StepModel, listed: Policy) -> None:
        self.model = model
        self._listed: Any = listed
        if hasattr(listed, "reset"):
            self.reset = listed.reset

    def __call__(self, observations: ArrayLike, step: int | None = None) -> np.ndarray:
        takes_step = step is not None and has_parameter(self._listed, "step")
        numbers = self._listed(observations, step=step) if takes_step else self._listed(observations)
        return _entries_of(self.model, numbers)


def _entries_of(model: StepModel, numbers: np.ndarray) -> np.ndarray:
    program = model._pipeline.program
    return program.actions[numbers] - program.action_layout.low


@dataclass(frozen=True, kw_only=True, eq=False)
class EntrySolution(Solution):
    """Has all the attributes of the twin's solution, with `actions` and `policy` as entries."""

    model: StepModel
    _listed: Solution = field(repr=False)

    @property
    def actions(self) -> np.ndarray:
        return _entries_of(self.model, self._listed.actions)

    @property
    def kept_states(self) -> int:
        return self._listed.kept_states

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._listed, name)


def _listed(solution: Solution) -> Solution:
    assert isinstance(solution, EntrySolution)
    return solution._listed


def solve(model: StepModel, request: Request) -> EntrySolution:
    twin, family = _twin(model)
    best = family.solve(twin, request)
    shared: dict[str, Any] = {each.name: getattr(best, each.name) for each in fields(Solution)}
    shared.update(model=model, policy=EntryPolicy(model, best.policy))
    return EntrySolution(**shared, _listed=best)


def score(model: StepModel, actor: Actor, objective: Objective) -> Score | None:
    twin, family = _twin(model)
    assert family.score is not None
    return family.score(twin, _ListedActor(model, actor), objective)


def explain(model: StepModel, actor: Actor, best: Solution) -> GapExplanation | None:
    twin, family = _twin(model)
    try:
        return family.explain(twin, _ListedActor(model, actor), _listed(best)) if family.explain else None
    except TooLargeError:
        return None


def markov_chain(model: StepModel, actor: Actor) -> MarkovChain:
    twin, family = _twin(model)
    if family.markov_chain is None:
        raise TooLargeError(f"a policy on {model.name} has no finite chain")
    return family.markov_chain(twin, _ListedActor(model, actor))


def control_variate(model: StepModel, objective: Objective, best: Solution) -> ControlVariate | None:
    twin, family = _twin(model)
    assert family.control_variate is not None
    for_twin = family.control_variate(twin, objective, _listed(best))
    if for_twin is None:
        return None
    width = len(model.action_counts)

    def expect(steps: Steps) -> Expected:
        numbers = _numbers(model, steps.observations, steps.states[:, -width:])
        return for_twin.expect(steps._replace(states=steps.states[:, :-width], actions=numbers))

    return for_twin._replace(expect=expect)


def extremes(model: StepModel, sampler: Sampler, rare_probability: float) -> Extremes:
    twin, family = _twin(model)
    found = family.extremes(twin, sampler, rare_probability)
    accelerations = [each._replace(sampler=model._pipeline.with_entries(each.sampler)) for each in found.accelerations]
    return replace(found, accelerations=accelerations)


def rules(model: StepModel, cost_of: CostOf) -> dict[str, Policy]:
    _, family = _twin(model)
    assert family.rules is not None
    return family.rules(model, cost_of)  # a rule answers in the form of the model that it is made for


def work_list(model: StepModel, objective: Objective, today: Today, solve: SolveLater) -> ActionCosts:
    twin, family = _twin(model)
    assert family.work_list is not None
    return family.work_list(twin, objective, today, lambda: _listed(solve()))


def check_objective(model: StepModel, objective: Objective) -> None:
    twin, family = _twin(model)
    family.check_objective(twin, objective)


def finite_form(model: StepModel) -> Any:
    twin, family = _twin(model)
    return family.finite_form(twin)


class EntryViews(Views[StepModel]):
    def __init__(self, model: StepModel) -> None:
        super().__init__(model)
        self._of_twin = views_of(model._with_joint_actions())

    def policy_map(self, actor: Actor) -> Map | None:
        try:
            return self._of_twin.policy_map(_ListedActor(self.model, actor))
        except TooLargeError:
            return None

    def gap_map(self, by_state: np.ndarray) -> Map:
        return self._of_twin.gap_map(by_state)

    def row_count(self) -> int:
        return self._of_twin.row_count()

    def policy_rows(self, solution: Solution) -> Rows:
        return self._of_twin.policy_rows(_listed(solution))

    def printed(self, solution: Solution) -> list[str | Printed]:
        return self._of_twin.printed(_listed(solution))

    def summary(self, solution: Solution) -> Document:
        return self._of_twin.summary(_listed(solution))


class _WithEntries:
    """Stands in for the class of the family, which serves step models of any class."""


FAMILY: Family[Any] = Family(
    _WithEntries,
    solve=solve,
    score=score,
    rules=rules,
    views=EntryViews,
    explain=explain,
    control_variate=control_variate,
    check_objective=check_objective,
    extremes=extremes,
    finite_form=finite_form,
    work_list=work_list,
    markov_chain=markov_chain,
)
