"""Which policies a family made. They read the model's own observations, whatever the wrappers show."""

from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from weakref import WeakSet

from maint_envs.core.types import Policy

_OWN_POLICIES: "WeakSet[object]" = WeakSet()


def note_own(policies: Iterable[Policy]) -> None:
    for policy in policies:
        with suppress(TypeError):
            _OWN_POLICIES.add(policy)


def is_own(policy: object) -> bool:
    made_by = getattr(policy.func if isinstance(policy, partial) else policy, "__module__", None) or ""
    with suppress(TypeError):
        return (
            made_by.startswith("maint_envs.") and not made_by.startswith("maint_envs.envs.")
        ) or policy in _OWN_POLICIES
    return False
