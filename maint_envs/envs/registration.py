"""Gymnasium ids for models. Entry points are strings, so that registering imports nothing heavy."""

from __future__ import annotations

from typing import TYPE_CHECKING

import gymnasium as gym

from maint_envs import catalog

if TYPE_CHECKING:
    from maint_envs.core.model import Model


def register_installed() -> None:
    for name in catalog.installed():
        _register(name)


def register(model_class: type[Model]) -> str:
    """Give a model of your own the id maint_envs/<class name>-v0, and return it."""
    from maint_envs.core.model import Model

    if not (isinstance(model_class, type) and issubclass(model_class, Model)):
        raise TypeError(f"model_class must be a subclass of maint_envs.FiniteModel or core.Model, not {model_class!r}")
    name = catalog.NameWithClass(model_class)
    if name in catalog.BUILT_IN:
        raise ValueError(f"model_class: the name {name} belongs to a built-in model")
    catalog.ADDED[str(name)] = model_class
    return _register(name)


def _register(name: str) -> str:
    gym.register(
        f"maint_envs/{name}-v0",
        entry_point="maint_envs.envs.single:MaintenanceEnv",
        vector_entry_point="maint_envs.envs.vector:MaintenanceVectorEnv",
        kwargs={"family": name},
    )
    return f"maint_envs/{name}-v0"
