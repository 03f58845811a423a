"""Putting a fit into a model, whose costs must all be the user's own."""

from collections.abc import Callable
from numbers import Real
from typing import NamedTuple

import numpy as np

from maint_envs import catalog
from maint_envs.core.family import Family, FittedWear, as_wear_parameter
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.types import Parameters
from maint_envs.core.wear_process import WearProcess
from maint_envs.errors import unknown

PLAIN_COSTS = ("pm_cost", "cm_cost")
_WITH_COSTS = ("_cost", "repairs", "components")  # the ends of the names of such parameters


class Resampling(NamedTuple):
    """Says how a fit draws other models that its records allow.

    `draw` gives None for a resample that has no estimate.
    """

    assets: int
    draw: Callable[[np.random.Generator], Model | None]
    notes: tuple[str, ...] = ()


def require_period(period: object) -> None:
    if isinstance(period, bool) or not (isinstance(period, Real) and 0 < float(period) < np.inf):
        raise ValueError(f"period must be a positive number, not {period!r}")


def most_conditions(source: EnvLike) -> int:
    kind, _ = catalog.class_and_parameters(source)
    return getattr(kind, "__family__", Family).most_conditions


def takes_process(source: EnvLike) -> bool:
    """Return whether the model has the parameters of a wear process, in place of a matrix."""
    kind, _ = catalog.class_and_parameters(source)
    return set(WearProcess._fields) <= kind.model_fields.keys()


def with_costs(source: EnvLike, /, **changes: object) -> Model:
    """Do as `resolve` does, but refuse to take a cost from the model's example."""
    kind, given = catalog.class_and_parameters(source)
    missing = []
    for name, field in kind.model_fields.items():
        is_free_by_default = isinstance(field.default, Real) and field.default == 0
        if name.endswith(_WITH_COSTS) and name not in given | changes and not is_free_by_default:
            missing.append(name)
    misspelt = [name for name in changes if name not in kind.model_fields]
    if missing and misspelt:
        raise ValueError(unknown("parameter", misspelt[0], kind.model_fields))
    _require_none(missing)
    return catalog.resolve(source, **changes)


def _require_none(missing: list[str]) -> None:
    if missing:
        raise ValueError(
            f"advice needs your own {' and '.join(missing)}, which the records do not show; give "
            f"{' '.join(f'--set {name}=...' for name in missing)} ({missing[0]}=)"
        )


def with_wear(source: EnvLike | None, fitted: FittedWear, /, **changes: object) -> Model:
    """Return the model with that wear. Without one, the asset may be replaced at once, for `pm_cost` or `cm_cost`."""
    if source is None:
        source = catalog.SIMPLEST if fitted.readings is None else catalog.FOR_MISREADINGS
    if source == catalog.SIMPLEST and "repairs" not in changes:
        changes = _with_replacements(len(fitted.wear), changes)
    kind, given = catalog.class_and_parameters(source)
    parameters = changes | _parameters_for(kind, fitted, given | changes)
    if "condition_names" in changes:
        parameters["condition_names"] = changes["condition_names"]
    return with_costs(source, **parameters)


def _with_replacements(working: int, given: Parameters) -> Parameters:
    others = dict(given)
    _require_none([name for name in PLAIN_COSTS if name not in given])
    for name in PLAIN_COSTS:
        if isinstance(given[name], bool) or not (isinstance(given[name], Real) and 0 <= given[name] < np.inf):
            raise ValueError(f"{name} must be a number of 0 or more, not {given[name]!r}")
    repairs = [
        {"name": "replace", "cost": others.pop("pm_cost"), "allowed_in": range(1, working)},
        {"name": "replace after failure", "cost": others.pop("cm_cost"), "allowed_in": [working]},
    ]
    return {"repairs": repairs, **others}


def entered_costs(source: EnvLike | None, changes: Parameters) -> Parameters:
    """Return the parameters with costs that the user gave."""
    given = {} if source is None else catalog.class_and_parameters(source)[1]
    return {name: value for name, value in (given | changes).items() if name.endswith(_WITH_COSTS)}


def _parameters_for(kind: type[Model], fitted: FittedWear, given: Parameters) -> Parameters:
    family = getattr(kind, "__family__", None)
    if family is None:
        return as_wear_parameter(kind, fitted, given)
    return family.fitted_parameters(kind, fitted, given)


def takes_ages(source: EnvLike) -> bool:
    """Return whether the model has a wear matrix for each age."""
    kind, _ = catalog.class_and_parameters(source)
    return "wear_by_age" in kind.model_fields
