"""The rules that a model's family compares it with."""

from collections.abc import Sequence
from functools import partial

from cachetools import LRUCache, cached

from maint_envs.catalog import resolve
from maint_envs.core.family import family_of
from maint_envs.core.model import EnvLike, Model, results_key
from maint_envs.core.policies import AnyInterval, any_allowed, mark_as_built_in
from maint_envs.core.sheets import folded
from maint_envs.core.types import Policy
from maint_envs.errors import unknown
from maint_envs.evaluation.scoring import policy_cost

ROUGH_STEPS = 100_000


def heuristics(env: EnvLike) -> dict[str, Policy]:
    """Make the simple rules that the field uses for this model, each tuned on the model itself.

    Args:
        env: an environment, an id, a model file or a model.

    Returns:
        The policies by name. Each takes a batch of the model's own observations, and "random" is always among them.

    Raises:
        ValueError: if `env` names no model.

    Example:
        >>> import maint_envs as me
        >>> rules = me.heuristics("MachineReplacement")
        >>> print(f"{me.evaluate('MachineReplacement', rules['run to failure']).gap:.1%}")
        15.4%
    """
    return dict(_heuristics(resolve(env)))


@cached(LRUCache(16), results_key)
def _heuristics(model: Model) -> dict[str, Policy]:
    def cost_of(policy: Policy, roughly: bool = False) -> float:
        mark_as_built_in([policy])
        if roughly:
            return policy_cost(model, policy, "simulation", ROUGH_STEPS)
        return policy_cost(model, policy)

    rules = family_of(model).rules
    found = rules(model, cost_of) if rules else {}
    mark_as_built_in(found.values())
    return found | {"random": AnyInterval(model) if model.action_size else partial(any_allowed, model)}


def heuristic_named(model: Model, name: str, others: Sequence[str]) -> Policy:
    """Return the heuristic. `others` are the further names that the user could have meant."""
    rules = heuristics(model)
    if folded(name) not in rules:
        raise ValueError(unknown("policy", name, [*others, *rules]))
    return rules[folded(name)]
