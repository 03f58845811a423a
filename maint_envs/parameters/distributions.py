"""SciPy's distributions in their several forms, and the description of one that a model file stores."""

from collections.abc import Mapping
from typing import Any, Protocol, Self

import numpy as np

from maint_envs.errors import unknown
from maint_envs.parameters import competing_risks, survival_curve
from maint_envs.types import Document

_NEEDED_METHODS = ("sf", "isf", "rvs", "mean", "support")
_CURVE_ARGUMENTS = ["ages", "cumulative_hazards", "last_hazard"]
_DEFAULT_ARGUMENTS = {"loc": 0.0, "scale": 1.0}


class Distribution(Protocol):
    """A SciPy distribution with its parameters: a frozen one, or one of the newer classes."""

    def support(self) -> tuple[float, float]: ...

    def mean(self) -> float: ...


class NewStyleAdapter:
    """One of SciPy's newer distributions, such as stats.Uniform, under the names of the frozen ones."""

    def __init__(self, given: Any) -> None:
        self.given = given
        self.support = given.support
        self.mean = given.mean
        self.var = given.variance
        self.std = given.standard_deviation
        self.sf = given.ccdf
        self.isf = given.iccdf
        self.is_discrete = any(base.__name__ == "DiscreteDistribution" for base in type(given).__mro__)

    def __reduce__(self) -> tuple[type[Self], tuple[object]]:
        return type(self), (self.given,)

    def __repr__(self) -> str:
        return str(self.given)

    def pdf(self, times: np.ndarray) -> np.ndarray:
        return self.given.pdf(times)

    def cdf(self, times: np.ndarray) -> np.ndarray:
        return self.given.cdf(times)

    def pmf(self, counts: np.ndarray) -> np.ndarray:
        return self.given.pmf(counts)

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        return self.given.sample(size, rng=random_state)


def as_frozen(given: Any) -> Any:
    """A number, a description or any SciPy distribution, as something with the methods of a frozen one."""
    from scipy import stats  # slow to import, and most models have no use for it

    if isinstance(given, Mapping):
        given = _from_description(dict(given))
    if hasattr(given, "iccdf") and not isinstance(given, type):
        given = NewStyleAdapter(given)

    is_frozen_continuous = hasattr(getattr(given, "dist", None), "pdf")
    if is_frozen_continuous and _numeric_arguments(given).get("scale") == 0:
        given = _numeric_arguments(given).get("loc", 0.0)
    if isinstance(given, int | float | np.number) and not isinstance(given, bool):
        if not np.isfinite(given):
            raise ValueError("is NaN or infinite")
        given = stats.rv_discrete(values=([float(given)], [1.0]))

    if not all(hasattr(given, method) for method in _NEEDED_METHODS):
        raise ValueError(f"must be a number or a scipy.stats distribution with its parameters, not {given!r}")
    return given


def without_shift(discrete: Any) -> tuple[Any, float]:
    """A discrete distribution on the whole numbers, and the `loc` that it had."""
    if not hasattr(discrete, "dist"):
        return discrete, 0.0
    arguments = _arguments(discrete)
    shift = float(arguments.pop("loc", 0.0))
    shapes = [arguments[name] for name in _shape_names(discrete.dist)]
    return discrete.dist(*shapes), shift


def description_of(frozen: Any) -> Document | None:
    """Its name and its parameters, or None if SciPy has no name for it."""
    from scipy import stats

    if isinstance(frozen, competing_risks.CompetingRisks):
        modes = {name: description_of(mode) for name, mode in frozen.modes.items()}
        if None in modes.values():
            return None
        return {"distribution": competing_risks.NAME, "modes": modes}
    if isinstance(frozen, survival_curve.SurvivalCurve):
        values = frozen.ages[1:].tolist(), frozen.cumulative_hazards[1:].tolist(), float(frozen.hazards[-1])
        return {"distribution": survival_curve.NAME, **dict(zip(_CURVE_ARGUMENTS, values, strict=True))}
    family = getattr(frozen, "dist", frozen)
    scipys_own = vars(stats).get(getattr(family, "name", ""))
    if type(scipys_own) is not type(family):
        return None
    if not all(np.isscalar(value) for value in _arguments(frozen).values()):
        return None

    description: Document = {"distribution": family.name}
    for name, value in sorted(_numeric_arguments(frozen).items()):
        if value != _DEFAULT_ARGUMENTS.get(name):
            description[name] = value
    return description


def _from_description(description: Document) -> Any:
    from scipy import stats

    families = {
        name: family
        for name, family in vars(stats).items()
        if isinstance(family, stats.rv_continuous | stats.rv_discrete)
    }
    name = description.pop("distribution", None)
    if not isinstance(name, str):
        raise ValueError('needs a name, as in {distribution = "gamma", a = 4, scale = 0.5}')
    if name == competing_risks.NAME:
        return _competing_risks(description)
    if name == survival_curve.NAME:
        _require_arguments(name, description, _CURVE_ARGUMENTS)
        try:
            return survival_curve.SurvivalCurve(**description)
        except TypeError:
            raise ValueError(f"the parameters of {name} must be numbers") from None
    if name != "discrete" and name not in families:
        raise ValueError(
            unknown("distribution", name, [*families, "discrete", competing_risks.NAME, survival_curve.NAME])
        )

    valid = ["values", "probabilities"] if name == "discrete" else _argument_names(families[name])
    _require_arguments(name, description, valid)
    try:
        if name == "discrete":
            return stats.rv_discrete(values=[np.array(description[key], float) for key in valid])
        return families[name](**{key: float(value) for key, value in description.items()})
    except TypeError:
        raise ValueError(f"the parameters of {name} must be numbers") from None


def _competing_risks(description: Document) -> competing_risks.CompetingRisks:
    _require_arguments(competing_risks.NAME, description, ["modes"])
    if not isinstance(description["modes"], Mapping) or not description["modes"]:
        raise ValueError('modes must be a table with a distribution for each, as in {seal = {distribution = "expon"}}')
    modes = {name: as_frozen(mode) for name, mode in description["modes"].items()}
    for name, mode in modes.items():
        if not hasattr(mode, "logpdf"):
            raise ValueError(f"modes: {name!r} must be a continuous distribution")
    return competing_risks.CompetingRisks(modes)


def _require_arguments(name: str, given: Document, valid: list[str]) -> None:
    for key in given:
        if key not in valid:
            raise ValueError(unknown(f"parameter of {name}", key, valid))
    missing = [key for key in valid if key not in given and key not in _DEFAULT_ARGUMENTS]
    if missing:
        raise ValueError(f"{name} needs {' and '.join(missing)}")


def _shape_names(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()


def _argument_names(family: Any) -> list[str]:
    if hasattr(family, "pdf"):
        return [*_shape_names(family), "loc", "scale"]
    return [*_shape_names(family), "loc"]


def _arguments(frozen: Any) -> Document:
    return dict(zip(_argument_names(frozen.dist), frozen.args, strict=False)) | frozen.kwds


def _numeric_arguments(frozen: Any) -> dict[str, float]:
    try:
        return {name: float(value) for name, value in _arguments(frozen).items()}
    except TypeError:
        raise ValueError("must have one number for each of its parameters") from None
