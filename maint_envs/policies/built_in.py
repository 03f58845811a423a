"""Which policies a family made. They read the model's own observations, whatever the wrappers show."""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from weakref import WeakSet

from maint_envs.types import Policy

_MADE_BY_FAMILIES: "WeakSet[object]" = WeakSet()


def mark_as_built_in(policies: Iterable[Policy]) -> None:
    """For those of another package's family, which their module does not give away."""
    for policy in policies:
        with suppress(TypeError):  # it cannot be hashed, or weakly referred to
            _MADE_BY_FAMILIES.add(policy)


def is_built_in(policy: object) -> bool:
    function = policy.func if isinstance(policy, partial) else policy
    module = getattr(function, "__module__", None) or ""
    if module.startswith("maint_envs.") and not module.startswith("maint_envs.envs."):
        return True
    try:
        return policy in _MADE_BY_FAMILIES
    except TypeError:
        return False
