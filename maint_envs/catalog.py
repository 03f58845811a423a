"""Which models exist, and the way from an id, a file or an environment to its model. Importing it loads no model."""

from __future__ import annotations

import os
import pkgutil
import re
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from importlib.metadata import entry_points
from multiprocessing.reduction import ForkingPickler
from pathlib import Path
from typing import TYPE_CHECKING, Self

import gymnasium as gym

from maint_envs.core.errors import unknown

if TYPE_CHECKING:
    from maint_envs.core.model import EnvLike, FittedWear, Model
    from maint_envs.core.types import Document, PathLike

ENTRY_POINTS = "maint_envs.models"
# A line here adds a model, exactly as an entry point of another package does.
BUILT_IN = {
    "MachineReplacement": "maint_envs.families.replacement.model:MachineReplacement",
    "BufferedUnit": "maint_envs.families.buffers.buffered_unit:BufferedUnit",
    "BufferedUnitRefill": "maint_envs.families.buffers.buffered_unit:BufferedUnitRefill",
    "BufferedUnitIdle": "maint_envs.families.buffers.buffered_unit:BufferedUnitIdle",
    "MultiBufferInstallation": "maint_envs.families.buffers.multi_buffer:MultiBufferInstallation",
    "MultiBufferUnit": "maint_envs.families.buffers.multi_buffer:MultiBufferUnit",
    "TimedRepairInstallation": "maint_envs.families.buffers.timed_repair:TimedRepairInstallation",
    "TimedRepairUnit": "maint_envs.families.buffers.timed_repair:TimedRepairUnit",
    "PhaseInspection": "maint_envs.families.inspection.observed:PhaseInspection",
    "AgeInspection": "maint_envs.families.inspection.observed:AgeInspection",
    "StageInspection": "maint_envs.families.inspection.observed:StageInspection",
    "DemandInspection": "maint_envs.families.demand.model:DemandInspection",
    "RepairShop": "maint_envs.families.repair_shop.model:RepairShop",
    "AgeReplacement": "maint_envs.families.lifetime.model:AgeReplacement",
    "ComponentSystem": "maint_envs.families.systems.model:ComponentSystem",
    "Fleet": "maint_envs.families.systems.model:Fleet",
    "InspectedSystem": "maint_envs.families.systems.model:InspectedSystem",
    "Tabular": "maint_envs.families.replacement.model:TabularModel",
}
SIMPLEST = "MachineReplacement"  # takes a fitted wear matrix where no other model is named
FOR_LIFETIMES = "AgeReplacement"  # takes a fitted lifetime
ANY_MODEL = "Tabular"  # the id that takes a model which has none
ADDED: dict[str, type[Model]] = {}


class NameWithClass(str):
    """A registered model's name. It takes the class along to a process in which nobody registered it."""

    model_class: type[Model]

    def __new__(cls, model_class: type[Model]) -> Self:
        name = super().__new__(cls, model_class.env_name())
        name.model_class = model_class
        ForkingPickler.register(model_class, _by_value)  # for the models that such a process sends back
        return name

    def __reduce__(self) -> tuple[type[Self], tuple[type[Model]]]:
        return type(self), (self.model_class,)


def _by_value(model: Model) -> tuple[Callable[[bytes], Model], tuple[bytes]]:
    import cloudpickle

    return cloudpickle.loads, (cloudpickle.dumps(model),)


@cache
def installed() -> dict[str, str]:
    """The import path of each model by its name: the built-in ones, and those of other installed packages."""
    found = dict(BUILT_IN)
    for entry in entry_points(group=ENTRY_POINTS):
        if not entry.name.isidentifier():
            warnings.warn(f"the model {entry.value} is left out: {entry.name!r} is not a class name", stacklevel=2)
        elif found.setdefault(entry.name, entry.value) != entry.value:
            warnings.warn(f"the model {entry.value} is left out: {found[entry.name]} has its name", stacklevel=2)
    return found


def names() -> list[str]:
    return list(installed() | ADDED)


def model_class(env_id: str) -> type[Model]:
    """The class behind an id, given with or without its prefix and version."""
    from maint_envs.core.model import Model

    if isinstance(env_id, NameWithClass):
        return env_id.model_class
    name = re.sub(r"^(maint_envs:)?(maint_envs/)?|-v0$", "", env_id)
    if name in ADDED:
        return ADDED[name]
    if name not in installed():
        raise ValueError(unknown("environment", env_id, names()))
    path = installed()[name]
    try:
        found = pkgutil.resolve_name(path)
    except (ImportError, AttributeError) as error:
        raise ValueError(f"the model {name} cannot be imported from {path}: {error}") from error
    if not (isinstance(found, type) and issubclass(found, Model) and found.env_name() == name):
        raise ValueError(f"the entry point {name} must name a model class that is called {name}, which {path} is not")
    return found


def resolve(source: EnvLike, /, **changes: object) -> Model:
    """The model of an environment (single, vector or wrapped), an id, a model file or a model."""
    from maint_envs.core.model import Model

    if isinstance(source, str | os.PathLike) and _is_file(source):
        return load_model(source, **changes)
    if isinstance(source, str):
        return model_class(source).with_defaults(**changes)
    if isinstance(source, gym.vector.SyncVectorEnv | gym.vector.AsyncVectorEnv):
        model: object = _common(source.get_attr("stepped_model"))
    elif isinstance(source, gym.vector.VectorWrapper):
        model = resolve(source.env)
    elif isinstance(source, gym.Env | gym.vector.VectorEnv):
        model = getattr(source.unwrapped, "model", None)
    elif hasattr(source, "has_attr") and hasattr(source, "get_attr"):  # a Stable-Baselines3 VecEnv
        model = _common(source.get_attr("stepped_model")) if source.has_attr("stepped_model") else None
    else:
        model = source
    if not isinstance(model, Model):
        raise TypeError(f"env must be a maint-envs environment, id, model file or model, not {source!r}")
    return model.replace(**changes) if changes else model


def _is_file(source: PathLike) -> bool:
    return not isinstance(source, str) or source.lower().endswith(".toml")


def with_wear(source: EnvLike, fitted: FittedWear, /, **changes: object) -> Model:
    """`resolve` with fitted wear, which a model file need not have a matrix of its own for."""
    from maint_envs.formats.model_file import read_toml

    if not isinstance(source, str | os.PathLike):
        kind, given = type(model := resolve(source)), model.parameters
    else:
        given = read_toml(source) if _is_file(source) else {"model": source}
        kind = model_class(given["model"]) if "model" in given else type(resolve(source))
    taken = kind.taking(fitted, given | changes)
    return resolve(source, **changes | taken | {k: v for k, v in changes.items() if k == "condition_names"})


def _common(models: Sequence[Model]) -> Model:
    if any(model is not models[0] and model != models[0] for model in models):
        raise ValueError("env has copies with different models, so it has no one optimum; pass one of its models")
    return models[0]


def load_model(path: PathLike, **changes: object) -> Model:
    """Read a model file. Parameters that it leaves out take their defaults, and `changes` override those it has."""
    from maint_envs.formats.model_file import read_toml

    return from_document(read_toml(path) | changes, path, Path(path).parent)


def from_document(document: Document, source: object, folder: Path | None = None) -> Model:
    from maint_envs.formats.model_file import build_model

    return build_model(document, source, model_class, folder)


def save_model(env: EnvLike, path: PathLike, overwrite: bool = False) -> Path:
    """Write a model, or the model of an environment or id, as a commented TOML file."""
    from maint_envs.formats.files import write_file
    from maint_envs.formats.model_file import model_text

    return write_file(path, model_text(resolve(env)), overwrite)
