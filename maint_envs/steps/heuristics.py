"""A step model's heuristics and random instances, from its optional methods."""

from maint_envs.core.actor import Actor
from maint_envs.core.family import CostOf, model_and_objective
from maint_envs.core.request import Request
from maint_envs.parameters.random_parameters import LEAST_SAVING, ParameterSampler
from maint_envs.steps.model import StepModel
from maint_envs.steps.rules import RivalRule
from maint_envs.steps.solver import score, solve
from maint_envs.types import Policy

EXACT_SEARCH_STATES = 100_000  # past it, candidates are ranked by simulation with common random numbers
RUN_TO_FAILURE = "run to failure"


def tuned_rules(model: StepModel, cost_of: CostOf) -> dict[str, Policy]:
    rules: dict[str, Policy] = {}
    for name, functions in model.rival_rules().items():
        candidates = list(functions)
        if not candidates:
            raise ValueError(f"{model.name}.rival_rules has no function for {name!r}")
        best = 0
        if len(candidates) > 1:
            roughly = model.grid is None or model.grid.n_states > EXACT_SEARCH_STATES
            costs = [cost_of(RivalRule(model, function), roughly) for function in candidates]
            best = costs.index(min(costs))
        rules[name] = RivalRule(model, candidates[best])
    return rules


def draw_instance(model_class: type[StepModel], sampler: ParameterSampler) -> StepModel | None:
    """If the model has a heuristic that runs to failure, a draw is kept only where the optimum is clearly better."""
    parameters = model_class.random_parameters(sampler)
    if parameters is None:
        raise ValueError(f"{model_class.__name__} has no random instances, since it defines no random_parameters")
    model = model_class(**parameters)
    _, objective = model_and_objective(model)
    for function in model.rival_rules().get(RUN_TO_FAILURE, ()):
        cost = score(model, Actor(model, model.rule(function)), objective).cost
        if cost <= (1 + LEAST_SAVING) * solve(model, Request(objective)).cost:
            return None
    return model
