"""Which models exist, and the way from an id, a file or an environment to its model."""

from __future__ import annotations

import os
import re
from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from maint_envs.errors import unknown

if TYPE_CHECKING:
    from maint_envs.models.base import Model

# Environment name: (module under maint_envs.models, class). A line here registers a model.
BUILT_IN = {
    "MachineReplacement": ("machine_replacement", "MachineReplacement"),
    "BufferedUnit": ("buffered_unit", "BufferedUnit"),
    "BufferedUnitRefill": ("buffered_unit", "BufferedUnitRefill"),
    "BufferedUnitIdle": ("buffered_unit", "BufferedUnitIdle"),
    "MultiBufferInstallation": ("multi_buffer", "MultiBufferInstallation"),
    "MultiBufferUnit": ("multi_buffer", "MultiBufferUnit"),
    "TimedRepairInstallation": ("timed_repair", "TimedRepairInstallation"),
    "TimedRepairUnit": ("timed_repair", "TimedRepairUnit"),
    "PhaseInspection": ("inspection_views", "PhaseInspection"),
    "AgeInspection": ("inspection_views", "AgeInspection"),
    "StageInspection": ("inspection_views", "StageInspection"),
    "DemandInspection": ("demand_inspection", "DemandInspection"),
    "RepairShop": ("repair_shop", "RepairShop"),
    "Tabular": ("tabular", "TabularModel"),
}
ADDED: dict[str, type[Model]] = {}


def names() -> list[str]:
    return [*BUILT_IN, *ADDED]


def model_class(env_id: str) -> type[Model]:
    """The class behind an id, given with or without its prefix and version."""
    name = re.sub(r"^(maint_envs:)?(maint_envs/)?|-v0$", "", env_id)
    if name in ADDED:
        return ADDED[name]
    if name not in BUILT_IN:
        raise ValueError(unknown("environment", env_id, names()))
    module, class_name = BUILT_IN[name]
    return getattr(import_module(f"maint_envs.models.{module}"), class_name)


def resolve(source: Any, /, **changes: Any) -> Model:
    """The model of an environment (single, vector or wrapped), an id, a model file or a model."""
    from maint_envs.models.base import Model
    from maint_envs.models.model_file import load_model

    if isinstance(source, os.PathLike) or (isinstance(source, str) and source.lower().endswith(".toml")):
        return load_model(source, **changes)
    if isinstance(source, str):
        return model_class(source).with_defaults(**changes)
    if isinstance(source, gym.vector.SyncVectorEnv | gym.vector.AsyncVectorEnv):
        model: Any = source.get_attr("model")[0]
    elif isinstance(source, gym.vector.VectorWrapper):
        model = resolve(source.env)
    elif isinstance(source, gym.Env | gym.vector.VectorEnv):
        model = getattr(source.unwrapped, "model", None)
    elif hasattr(source, "env_method"):  # a Stable-Baselines3 VecEnv
        model = source.get_attr("model", [0])[0] if source.has_attr("model") else None
    else:
        model = source
    if not isinstance(model, Model):
        raise TypeError(f"env must be a maint-envs environment, id, model file or model, not {source!r}")
    return model.replace(**changes) if changes else model
