"""Putting fitted wear into a model."""

import os
from collections.abc import Callable
from numbers import Real
from typing import NamedTuple

import numpy as np

from maint_envs.catalog import is_model_file, model_class, resolve
from maint_envs.core.family import Family
from maint_envs.core.hooks import FittedWear, as_wear_parameter
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.released_names import overrides
from maint_envs.formats.model_file import read_toml
from maint_envs.types import Parameters


class Resampling(NamedTuple):
    """How a fit draws other wear that its records allow. `draw` gives None for a resample that has no estimate."""

    assets: int
    draw: Callable[[np.random.Generator], FittedWear | None]
    notes: tuple[str, ...] = ()


def require_period(period: object) -> None:
    if isinstance(period, bool) or not (isinstance(period, Real) and 0 < float(period) < np.inf):
        raise ValueError(f"period must be a positive number, not {period!r}")


def most_conditions(source: EnvLike) -> int:
    kind, _ = _class_and_parameters(source)
    return getattr(kind, "__family__", Family).most_conditions


def with_wear(source: EnvLike, fitted: FittedWear, /, **changes: object) -> Model:
    """`resolve` with fitted wear, which a model file need not have a matrix of its own for."""
    kind, given = _class_and_parameters(source)
    parameters = changes | _parameters_for(kind, fitted, given | changes)
    if "condition_names" in changes:
        parameters["condition_names"] = changes["condition_names"]
    return resolve(source, **parameters)


def _class_and_parameters(source: EnvLike) -> tuple[type[Model], Parameters]:
    """Without making the model of a file, since that may not be valid before it has its wear."""
    if not isinstance(source, str | os.PathLike):
        model = resolve(source)
        return type(model), model.parameters
    given: Parameters = read_toml(source) if is_model_file(source) else {"model": source}
    if "model" not in given:
        return type(resolve(source)), given
    return model_class(given["model"]), given


def _parameters_for(kind: type[Model], fitted: FittedWear, given: Parameters) -> Parameters:
    if overrides(kind, "taking"):
        return kind.taking(fitted, given)
    family = getattr(kind, "__family__", None)
    if family is None:
        return as_wear_parameter(kind, fitted, given)
    return family.fitted_parameters(kind, fitted, given)
