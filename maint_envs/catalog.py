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
from typing import TYPE_CHECKING, Self, cast

import gymnasium as gym

from maint_envs.core.user_code import class_in_file, split_python_file
from maint_envs.errors import TooLargeError, unknown

if TYPE_CHECKING:
    from maint_envs.core.model import EnvLike, Model
    from maint_envs.core.types import Document, Parameters, PathLike

ENTRY_POINTS = "maint_envs.models"
# A line here adds a model, exactly as an entry point of another package does.
BUILT_IN = {
    "MachineReplacement": "maint_envs.models.replacement:MachineReplacement",
    "BufferedUnit": "maint_envs.models.buffers.buffered_unit:BufferedUnit",
    "BufferedUnitRefill": "maint_envs.models.buffers.buffered_unit:BufferedUnitRefill",
    "BufferedUnitIdle": "maint_envs.models.buffers.buffered_unit:BufferedUnitIdle",
    "MultiBufferInstallation": "maint_envs.models.buffers.multi_buffer:MultiBufferInstallation",
    "MultiBufferUnit": "maint_envs.models.buffers.multi_buffer:MultiBufferUnit",
    "TimedRepairInstallation": "maint_envs.models.buffers.timed_repair:TimedRepairInstallation",
    "TimedRepairUnit": "maint_envs.models.buffers.timed_repair:TimedRepairUnit",
    "PhaseInspection": "maint_envs.models.inspection.observed:PhaseInspection",
    "AgeInspection": "maint_envs.models.inspection.observed:AgeInspection",
    "StageInspection": "maint_envs.models.inspection.observed:StageInspection",
    "DemandInspection": "maint_envs.models.demand.model:DemandInspection",
    "RepairShop": "maint_envs.models.repair_shop.model:RepairShop",
    "AgeReplacement": "maint_envs.models.lifetime.model:AgeReplacement",
    "ComponentSystem": "maint_envs.models.systems.model:ComponentSystem",
    "Fleet": "maint_envs.models.systems.model:Fleet",
    "InspectedSystem": "maint_envs.models.systems.model:InspectedSystem",
    "TravelingMaintainer": "maint_envs.models.traveling_maintainer:TravelingMaintainer",
    "SpareParts": "maint_envs.models.spare_parts:SpareParts",
    "LoadSharing": "maint_envs.models.load_sharing:LoadSharing",
    "SeasonalReplacement": "maint_envs.models.seasonal_replacement:SeasonalReplacement",
    "NoisySensor": "maint_envs.models.noisy_sensor:NoisySensor",
    "UnknownRate": "maint_envs.models.unknown_rate:UnknownRate",
    "FatigueCrack": "maint_envs.models.fatigue_crack:FatigueCrack",
    "Tabular": "maint_envs.mdp.tabular:TabularModel",
}
# A fit makes these where the plain models do not hold. They have no id, but a model file may name them.
FROM_FITS = {
    "AgeingMachine": "maint_envs.models.replacement:AgeingMachine",
    "MeasuredWear": "maint_envs.models.measured.model:MeasuredWear",
    "MinimalRepair": "maint_envs.models.lifetime.minimal_repair:MinimalRepair",
    "MisreadMachine": "maint_envs.models.misread_machine:MisreadMachine",
}
FOR_AGEING, FOR_MEASUREMENTS, FOR_MINIMAL_REPAIRS, FOR_MISREADINGS = FROM_FITS
WITHOUT_ID = FROM_FITS | {"PomdpModel": "maint_envs.steps.hidden.file_model:PomdpModel"}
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
    """Return the import path of each model by its name: the built-in ones, and those of other installed packages."""
    found = dict(BUILT_IN)
    for entry in entry_points(group=ENTRY_POINTS):
        if not entry.name.isidentifier():
            warnings.warn(f"the model {entry.value} is left out: {entry.name!r} is not a class name", stacklevel=2)
        elif entry.name not in found:
            found[entry.name] = entry.value
        elif found[entry.name] != entry.value:
            warnings.warn(f"the model {entry.value} is left out: {found[entry.name]} has its name", stacklevel=2)
    return found


def names() -> list[str]:
    return list(installed() | ADDED)


def model_class(env_id: str) -> type[Model]:
    """Return the class behind an id, given with or without its prefix and version."""
    from maint_envs.core.model import Model

    if isinstance(env_id, NameWithClass):
        return env_id.model_class
    name = re.sub(r"^(maint_envs:)?(maint_envs/)?|-v0$", "", env_id)
    if name in ADDED:
        return ADDED[name]
    path = (WITHOUT_ID | installed()).get(name)
    if path is None:
        raise ValueError(unknown("environment", env_id, names()))
    try:
        found = pkgutil.resolve_name(path)
    except (ImportError, AttributeError) as error:
        raise ValueError(f"the model {name} cannot be imported from {path}: {error}") from error
    if not (isinstance(found, type) and issubclass(found, Model) and found.env_name() == name):
        raise ValueError(f"the entry point {name} must name a model class that is called {name}, which {path} is not")
    return found


def resolve(source: EnvLike, /, **changes: object) -> Model:
    """Return the model of an environment (single, vector or wrapped), an id, a model file, a Python file or a model."""
    from maint_envs.core.model import Model

    if isinstance(source, str | os.PathLike):
        if names_only_a_class(source):
            return class_of(source).with_defaults(**changes)
        return load_model(source, **changes)

    model = _model_inside(source)
    if not isinstance(model, Model):
        raise TypeError(f"env must be a maint-envs environment, id, model file or model, not {source!r}")
    if changes:
        return model.replace(**changes)
    return model.up_to_date()


def class_and_parameters(source: EnvLike) -> tuple[type[Model], Parameters]:
    """Return what `resolve` would make the model from. That of a file is not made, since a fit may yet complete it."""
    from maint_envs.core.model_file import read_toml

    if names_only_a_class(source):
        return class_of(cast("PathLike", source)), {}
    if isinstance(source, str | os.PathLike) and not is_pomdp_file(source) and "model" in (given := read_toml(source)):
        return model_class(given["model"]), given
    model = resolve(source)
    return type(model), {name: getattr(model, name) for name in model.model_fields_set}


def class_of(source: PathLike) -> type[Model]:
    """Return the class that an id or a Python file names."""
    python_file = split_python_file(source)
    return model_class(os.fspath(source)) if python_file is None else _class_from_file(*python_file)


def _class_from_file(path: Path, name: str | None) -> type[Model]:
    """Load the class and add it by its name, so that a stored agent or a model file which names it can be opened."""
    from maint_envs.core.model import Model

    found = class_in_file(path, name, Model)  # type: ignore[type-abstract]
    found.model_rebuild()  # or else it holds a stand-in for its validator, which some pydantics cannot unpickle
    if found.env_name() not in installed():
        ADDED[found.env_name()] = found
    return found


def _model_inside(source: object) -> object:
    """Return the model of any kind of environment, and anything else as it is."""
    if isinstance(source, gym.vector.SyncVectorEnv | gym.vector.AsyncVectorEnv):
        return _common(source.get_attr("stepped_model"))
    if isinstance(source, gym.vector.VectorWrapper):
        return _model_inside(source.env)
    if isinstance(source, gym.Env | gym.vector.VectorEnv):
        return getattr(source.unwrapped, "model", None)
    if hasattr(source, "has_attr") and hasattr(source, "get_attr"):  # a Stable-Baselines3 VecEnv
        return _common(source.get_attr("stepped_model")) if source.has_attr("stepped_model") else None
    return source


def is_model_file(source: PathLike) -> bool:
    return not isinstance(source, str) or source.lower().endswith((".toml", ".pomdp"))


def is_pomdp_file(source: PathLike) -> bool:
    return os.fspath(source).lower().endswith(".pomdp")


def names_only_a_class(source: EnvLike) -> bool:
    """Return whether it is an id or a Python file, which says nothing of the parameters."""
    return split_python_file(source) is not None or (isinstance(source, str) and not is_model_file(source))


def files_of(source: EnvLike, /, **changes: object) -> list[Path]:
    """Return the files that `resolve` reads."""
    from maint_envs.core.model_file import matrix_files, read_toml

    python_file = split_python_file(source)
    if python_file is not None:
        return [python_file[0]]
    if isinstance(source, str | os.PathLike) and is_pomdp_file(source):
        return [Path(source)]
    if isinstance(source, str | os.PathLike) and is_model_file(source):
        return [Path(source), *matrix_files([read_toml(source), changes], Path(source).parent)]
    return []


def _common(models: Sequence[Model]) -> Model:
    if any(model is not models[0] and model != models[0] for model in models):
        raise ValueError("env has copies with different models, so it has no one optimum; pass one of its models")
    return models[0]


def load_model(path: PathLike, **changes: object) -> Model:
    """Read a model file. Loading runs no code.

    Args:
        path: a TOML file, such as `save_model` and `maint-envs template` write. Parameters that it leaves out take
            their defaults. A file that ends in .pomdp is read in Cassandra's format.
        **changes: parameters that override those in the file.

    Returns:
        The model.

    Raises:
        FileNotFoundError: if the file, or a matrix that it names, is missing.
        ValueError: if it is no valid model file; the message names the file and the parameter.

    Example:
        >>> import maint_envs as me
        >>> path = me.save_model(me.BufferedUnit(capacity=5), "unit.toml")
        >>> me.load_model(path, capacity=6) == me.BufferedUnit(capacity=6)
        True
    """
    from maint_envs.core.model_file import read_toml

    if is_pomdp_file(path):
        return _load_pomdp(path, changes)
    return from_document(read_toml(path) | changes, path, Path(path).parent)


def _load_pomdp(path: PathLike, changes: Parameters) -> Model:
    from maint_envs.core.pomdp_file import parse

    # Only comments may have other letters than those of ASCII.
    text = Path(path).read_text("utf-8-sig", errors="replace")
    try:
        discount = parse(text).discount
    except (ValueError, TooLargeError) as error:
        raise type(error)(f"{path}: {error}") from None
    return model_class("PomdpModel")(**{"text": text, "discount": discount} | changes)


def from_document(document: Document, source: object, folder: Path | None = None) -> Model:
    from maint_envs.core.model_file import build_model

    return build_model(document, source, model_class, folder)


def save_model(env: EnvLike, path: PathLike, overwrite: bool = False) -> Path:
    """Write a model as a commented TOML file, whole or not at all.

    Args:
        env: a model, or an environment, id or model file that has one.
        path: the file to write. If it ends in .pomdp, a step model with hidden parts is written in Cassandra's format.
        overwrite: whether a file that exists may be replaced; False by default.

    Returns:
        The path.

    Raises:
        FileExistsError: if the file exists and may not be replaced.
        ValueError: if a parameter cannot be stored, such as a distribution that SciPy has no name for, or if `path` is
            a file that `env` is read from.

    Example:
        >>> import maint_envs as me
        >>> me.save_model("RepairShop", "shop.toml").name
        'shop.toml'
    """
    from maint_envs.core.files import refuse_inputs, write_file
    from maint_envs.core.model_file import model_text

    refuse_inputs([path], files_of(env))
    model = resolve(env)
    return write_file(path, model._pomdp_text() if is_pomdp_file(path) else model_text(model), overwrite)
