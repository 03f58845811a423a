"""The rules that a model's family compares it with."""

from functools import lru_cache, partial

from maint_envs.catalog import resolve
from maint_envs.core.family import family_of
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.own_policies import note_own
from maint_envs.core.rules import AnyInterval, any_allowed
from maint_envs.core.types import Policy
from maint_envs.evaluation.dispatch import policy_cost

ROUGH_STEPS = 100_000


def heuristics(env: EnvLike) -> dict[str, Policy]:
    """Simple policies for an environment, an id, a model file or a model, by name."""
    return dict(_heuristics(resolve(env)))


@lru_cache(maxsize=16)
def _heuristics(model: Model) -> dict[str, Policy]:
    def cost_of(policy: Policy, roughly: bool = False) -> float:
        note_own([policy])
        return policy_cost(model, policy, *("simulation", ROUGH_STEPS) if roughly else ())

    rules = family_of(model).rules
    found = rules(model, cost_of) if rules else {}
    note_own(found.values())
    return found | {"random": AnyInterval(model) if model.action_size else partial(any_allowed, model)}
