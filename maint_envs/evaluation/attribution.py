"""`explain_gap`: where a gap comes from, for the models whose family can say."""

import warnings

from maint_envs.catalog import resolve
from maint_envs.core.actor import Actor
from maint_envs.core.family import family_of
from maint_envs.core.model import EnvLike
from maint_envs.core.score import GapExplanation
from maint_envs.errors import NotConvergedError
from maint_envs.evaluation.actors import actor_for
from maint_envs.evaluation.generators import RandomGenerators
from maint_envs.solving import optimum
from maint_envs.types import PolicyLike


def explain_gap(env: EnvLike, policy: PolicyLike, *, deterministic: bool = True) -> GapExplanation:
    """Split a policy's excess long-run cost over the states in which it is lost.

    With the relative values h and the Q-values of the optimal policy, the excess is the sum over states and actions of
    visit rate * (Q(s, a) - h(s)).

    Args:
        env: an environment, an id, a model file or a model, with finitely many states and actions.
        policy: as for `evaluate`, but without memory or draws of its own.
        deterministic: True, the default, lets an agent take its best action, and False draw from its distribution.

    Returns:
        The `excess` cost per unit of time, the `gap`, the part of the excess in each state as `by_state`, and the
        costliest `mistakes` in words.

    Raises:
        ValueError: if the model is not finite or has no long-run cost, or the policy or a wrapper has memory.
        NotConvergedError: if a large model is too stiff for the policy's visits to be found.

    Example:
        >>> import maint_envs as me
        >>> never_early = me.heuristics("MachineReplacement")["run to failure"]
        >>> explained = me.explain_gap("MachineReplacement", never_early)
        >>> print(round(explained.excess), "is lost in state", explained.by_state.argmax())
        256 is lost in state 2
    """
    model = resolve(env)
    generators = RandomGenerators(policy)
    with generators.seeded(0):
        actor = actor_for(model, policy, env, deterministic)
        actor.probe(generators)
        if actor.needs_simulation:
            raise ValueError("policy must depend on the observation alone; this one, or a wrapper, has memory or draws")
        found = _from_family(actor)
    if found is None:
        raise ValueError(
            f"env must have finitely many states and actions and a long-run cost, unlike this {model.name}"
        )
    for note in actor.notes:
        warnings.warn(note, stacklevel=2)
    return found


def explanation(actor: Actor) -> GapExplanation | None:
    """For showing beside a score, which is worth having without it."""
    try:
        return _from_family(actor)
    except NotConvergedError:
        return None


def _from_family(actor: Actor) -> GapExplanation | None:
    explain = family_of(actor.model).explain
    return explain(actor.model, actor, optimum(actor.model)) if explain else None
