"""Telling a user's own code from that of the libraries."""

import sys

_LIBRARIES = sys.stdlib_module_names | {
    "gymnasium",
    "maint_envs",
    "numba",
    "numpy",
    "pandas",
    "sb3_contrib",
    "scipy",
    "stable_baselines3",
    "torch",
}


def is_users_module(name: str | None) -> bool:
    """Whether it is none of the libraries that this package knows."""
    return (name or "").split(".")[0] not in _LIBRARIES


def is_users_own(definition: object) -> bool:
    """The same for the module of a function or a class."""
    return is_users_module(getattr(definition, "__module__", None))
