"""Which random finite models are worth keeping."""

from maint_envs.core.actor import Actor
from maint_envs.core.family import OWN, Request
from maint_envs.core.lots import LEAST_SAVING
from maint_envs.finite.model import FiniteModel
from maint_envs.finite.rules import control_limit_policy
from maint_envs.finite.scoring import score
from maint_envs.finite.solver import solve


def is_worth_maintaining(model: FiniteModel) -> bool:
    """Whether the optimal policy prevents failures, gains by it, and does not just keep the machine stopped."""
    best = solve(model, Request())
    never, optimal = (
        score(model, Actor(model, each), OWN) for each in (control_limit_policy(model, model.shape[0]), best.policy)
    )
    prevents = (optimal.failure_rate or 0) < 0.9 * (never.failure_rate or 0)
    return prevents and never.cost > (1 + LEAST_SAVING) * best.cost and (optimal.availability or 0) > 0.5
