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
    """Give a model of your own a Gymnasium id.

    The id works in this process, and in the workers that `gym.make_vec` spawns. The command line takes the model's
    Python file instead, or an installed package with an entry point.

    Args:
        model_class: a subclass of `StepModel`, `FiniteModel` or `maint_envs.core.Model`.

    Returns:
        The id, which is maint_envs/<class name>-v0.

    Raises:
        TypeError: if it is no such class.
        ValueError: if a built-in model has its name.

    Example:
        >>> import maint_envs as me
        >>> class Valve(me.FiniteModel):
        ...     def tabular(self):
        ...         return me.TabularModel([[[0.9, 0.1], [1, 0]]], costs=[[0], [5]])
        >>> me.register(Valve)
        'maint_envs/Valve-v0'
    """
    from maint_envs.core.model import Model

    if not (isinstance(model_class, type) and issubclass(model_class, Model)):
        raise TypeError(f"model_class must be a subclass of StepModel, FiniteModel or core.Model, not {model_class!r}")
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
