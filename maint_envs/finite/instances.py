"""Which random finite models are worth keeping."""

from maint_envs.core.actor import Actor
from maint_envs.core.request import OWN, Request
from maint_envs.finite.model import FiniteModel
from maint_envs.finite.rules import control_limit_policy
from maint_envs.finite.scoring import score
from maint_envs.finite.solver import solve
from maint_envs.parameters.random_parameters import LEAST_SAVING


def is_worth_maintaining(model: FiniteModel) -> bool:
    """Whether the optimal policy prevents failures, gains by it, and does not just keep the machine stopped."""
    best = solve(model, Request())
    optimal = score(model, Actor(model, best.policy), OWN)
    to_failure = score(model, Actor(model, control_limit_policy(model, model.shape[0])), OWN)

    prevents_failures = (optimal.failure_rate or 0) < 0.9 * (to_failure.failure_rate or 0)
    saves = to_failure.cost > (1 + LEAST_SAVING) * best.cost
    mostly_runs = (optimal.availability or 0) > 0.5
    return prevents_failures and saves and mostly_runs
