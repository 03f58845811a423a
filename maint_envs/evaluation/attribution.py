"""`explain_gap`: where a gap comes from, for the models whose family can say."""

from maint_envs.catalog import resolve
from maint_envs.core.actor import Actor
from maint_envs.core.family import family_of
from maint_envs.core.model import EnvLike
from maint_envs.core.score import GapExplanation
from maint_envs.core.types import PolicyLike
from maint_envs.evaluation.dice import Dice
from maint_envs.evaluation.policies import subject_for
from maint_envs.solving import optimum


def explain_gap(env: EnvLike, policy: PolicyLike, *, deterministic: bool = True) -> GapExplanation:
    """Split a policy's excess long-run cost over the states of a finite model. The arguments are `evaluate`'s."""
    model = resolve(env)
    with Dice(policy).seeded(0):
        actor = subject_for(model, policy, env, deterministic).without_memory
        if actor is None:
            raise ValueError("policy must depend on the observation alone; this one, or a wrapper, has memory or draws")
        found = explanation(actor)
    if found is None:
        raise ValueError(
            f"env must have finitely many states and actions and a long-run cost, unlike this {model.name}"
        )
    return found


def explanation(actor: Actor) -> GapExplanation | None:
    explain = family_of(actor.model).explain
    return explain(actor.model, actor, optimum(actor.model)) if explain else None
