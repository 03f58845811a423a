"""SciPy's distributions in their several forms, and the description of one that a model file stores."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.numerics import integrate_panels, integrate_tail
from maint_envs.core.types import Document
from maint_envs.errors import unknown

# The life of a unit that ends with the first of several independent failure modes.
#
# Its survival function is the product of theirs, so its cumulative hazard is their sum.


COMPETING_RISKS = "competing_risks"
_KNOT_HAZARDS = np.geomspace(1e-16, 16, 60)


class CompetingRisks:
    """Has the methods of a frozen SciPy distribution. `modes` are continuous ones, by name."""

    def __init__(self, modes: Mapping[str, Any]) -> None:
        self.modes = dict(modes)

    def __repr__(self) -> str:
        return f"CompetingRisks({', '.join(self.modes)})"

    def support(self) -> tuple[float, float]:
        lowest, highest = np.min([mode.support() for mode in self.modes.values()], axis=0)
        return float(lowest), float(highest)

    def logsf(self, ages: ArrayLike) -> np.ndarray:
        return np.sum([mode.logsf(ages) for mode in self.modes.values()], axis=0)

    def sf(self, ages: ArrayLike) -> np.ndarray:
        return np.exp(self.logsf(ages))

    def cdf(self, ages: ArrayLike) -> np.ndarray:
        return -np.expm1(self.logsf(ages))

    def pdf(self, ages: ArrayLike) -> np.ndarray:
        with np.errstate(all="ignore"):
            hazards = [np.exp(mode.logpdf(ages) - mode.logsf(ages)) for mode in self.modes.values()]
            hazard = np.sum(hazards, axis=0)
            survival = self.sf(ages)
            return np.where(survival > 0, hazard * survival, 0.0)

    def isf(self, survival: ArrayLike) -> np.ndarray:
        from scipy.optimize.elementwise import find_root  # slow to import, and most models have no use for it

        def excess_survival(log_ages: np.ndarray, log_survival: np.ndarray) -> np.ndarray:
            return np.maximum(self.logsf(np.exp(log_ages)), -1e300) - log_survival

        survival = np.asarray(survival, float)
        with np.errstate(all="ignore"):
            # At the root no mode has more than all of the hazard, and some mode has at least an equal share.
            latest = self._first_to_reach(survival)
            earliest = self._first_to_reach(survival ** (1 / len(self.modes)))
            bracket = (np.log(np.maximum(earliest, 1e-300)) - 1, np.log(np.minimum(latest, 1e300)) + 1)
            root = find_root(excess_survival, bracket, args=(np.log(survival),))
        has_root = root.success & (survival > 0) & (survival < 1)
        return np.where(has_root, np.exp(root.x), latest)[()]

    def _first_to_reach(self, survival: np.ndarray) -> np.ndarray:
        return np.min([mode.isf(survival) for mode in self.modes.values()], axis=0)

    def ppf(self, share: ArrayLike) -> np.ndarray:
        return self.isf(1 - np.asarray(share, float))

    def rvs(self, size: int, random_state: np.random.Generator | int | None = None) -> np.ndarray:
        generator = np.random.default_rng(random_state)
        return np.min([mode.rvs(size=size, random_state=generator) for mode in self.modes.values()], axis=0)

    def mean(self) -> float:
        return self._mean

    def var(self) -> float:
        return self._moment(2) - self._mean**2

    @cached_property
    def _mean(self) -> float:
        return self._moment(1)

    def _moment(self, power: int) -> float:
        """Return the moment. Whoever needs its error gets that from `Duration`, which works the moment out again."""

        def integrand(ages: np.ndarray) -> np.ndarray:
            return power * ages ** (power - 1) * self.sf(ages)

        cuts = np.union1d([0, self.support()[0]], self.isf(np.exp(-_KNOT_HAZARDS)))
        tolerance = 1e-14 * float(self.isf(0.5)) ** power
        body = integrate_panels(integrand, cuts, tolerance)
        tail = integrate_tail(integrand, cuts[-1], cuts[-1] - cuts[-2], tolerance)
        return float(body.value.sum() + tail.value)


# A lifetime that is given by its cumulative hazard at some ages, as a nonparametric estimate is.


SURVIVAL_CURVE = "survival_curve"


class SurvivalCurve:
    """The hazard is constant between the ages, and `last_hazard` beyond them.

    It has the methods of a frozen SciPy distribution.
    """

    def __init__(self, ages: ArrayLike, cumulative_hazards: ArrayLike, last_hazard: float) -> None:
        self.ages = np.append(0.0, np.asarray(ages, float))
        self.cumulative_hazards = np.append(0.0, np.asarray(cumulative_hazards, float))
        if (
            len(self.ages) != len(self.cumulative_hazards)
            or not np.isfinite([self.ages, self.cumulative_hazards]).all()
        ):
            raise ValueError("ages and cumulative_hazards must be lists of equally many numbers")
        if (np.diff(self.ages) <= 0).any() or (np.diff(self.cumulative_hazards) < 0).any():
            raise ValueError("ages must rise from above 0, and cumulative_hazards must not fall")
        if not 0 < last_hazard < np.inf:
            raise ValueError(f"last_hazard must be a positive number, not {last_hazard!r}")
        self.hazards = np.append(np.diff(self.cumulative_hazards) / np.diff(self.ages), last_hazard)

    def __repr__(self) -> str:
        return f"SurvivalCurve(up to the age {self.ages[-1]:g})"

    @property
    def kinks(self) -> np.ndarray:
        """Return the ages at which an integral should be cut."""
        return self.ages

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    def _pieces(self, ages: ArrayLike) -> np.ndarray:
        return np.searchsorted(self.ages, np.maximum(ages, 0), "right") - 1

    def logsf(self, ages: ArrayLike) -> np.ndarray:
        piece = self._pieces(ages)
        return -self.cumulative_hazards[piece] - self.hazards[piece] * (np.maximum(ages, 0) - self.ages[piece])

    def sf(self, ages: ArrayLike) -> np.ndarray:
        return np.exp(self.logsf(ages))

    def cdf(self, ages: ArrayLike) -> np.ndarray:
        return -np.expm1(self.logsf(ages))

    def pdf(self, ages: ArrayLike) -> np.ndarray:
        return self.hazards[self._pieces(ages)] * self.sf(ages)

    def isf(self, survival: ArrayLike) -> np.ndarray:
        with np.errstate(divide="ignore"):
            cumulative = -np.log(np.asarray(survival, float))
        piece = np.searchsorted(self.cumulative_hazards, cumulative, "right") - 1
        return self.ages[piece] + (cumulative - self.cumulative_hazards[piece]) / self.hazards[piece]

    def ppf(self, share: ArrayLike) -> np.ndarray:
        return self.isf(1 - np.asarray(share, float))

    def rvs(self, size: int, random_state: np.random.Generator | int | None = None) -> np.ndarray:
        return self.isf(1 - np.random.default_rng(random_state).random(size))

    def mean(self) -> float:
        return float(np.exp(-self.cumulative_hazards) @ self._integrals(0))

    def var(self) -> float:
        by_piece = self.ages * self._integrals(0) + self._integrals(1)
        return 2 * float(np.exp(-self.cumulative_hazards) @ by_piece) - self.mean() ** 2

    def _integrals(self, power: int) -> np.ndarray:
        """Return for each piece the integral of t ** power * exp(-hazard * t), with t from its start."""
        from scipy import special  # slow to import, and most models have no use for it

        widths = np.diff(self.ages)
        exponent = power + 1
        within = widths**exponent / exponent * special.hyp1f1(exponent, exponent + 1, -self.hazards[:-1] * widths)
        return np.append(within, self.hazards[-1] ** -exponent)


# Any distribution, and its description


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
    """Return a number, a description or any SciPy distribution, as something with the methods of a frozen one."""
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
    """Return a discrete distribution on the whole numbers, and the `loc` that it had."""
    if not hasattr(discrete, "dist"):
        return discrete, 0.0
    arguments = _arguments(discrete)
    shift = float(arguments.pop("loc", 0.0))
    shapes = [arguments[name] for name in _shape_names(discrete.dist)]
    return discrete.dist(*shapes), shift


def description_of(frozen: Any) -> Document | None:
    """Return its name and its parameters, or None if SciPy has no name for it."""
    from scipy import stats

    if isinstance(frozen, CompetingRisks):
        modes = {name: description_of(mode) for name, mode in frozen.modes.items()}
        if None in modes.values():
            return None
        return {"distribution": COMPETING_RISKS, "modes": modes}
    if isinstance(frozen, SurvivalCurve):
        values = frozen.ages[1:].tolist(), frozen.cumulative_hazards[1:].tolist(), float(frozen.hazards[-1])
        return {"distribution": SURVIVAL_CURVE, **dict(zip(_CURVE_ARGUMENTS, values, strict=True))}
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
    if name == COMPETING_RISKS:
        return _competing_risks(description)
    if name == SURVIVAL_CURVE:
        _require_arguments(name, description, _CURVE_ARGUMENTS)
        try:
            return SurvivalCurve(**description)
        except TypeError:
            raise ValueError(f"the parameters of {name} must be numbers") from None
    if name != "discrete" and name not in families:
        raise ValueError(unknown("distribution", name, [*families, "discrete", COMPETING_RISKS, SURVIVAL_CURVE]))

    valid = ["values", "probabilities"] if name == "discrete" else _argument_names(families[name])
    _require_arguments(name, description, valid)
    try:
        if name == "discrete":
            return stats.rv_discrete(values=[np.array(description[key], float) for key in valid])
        return families[name](**{key: float(value) for key, value in description.items()})
    except TypeError:
        raise ValueError(f"the parameters of {name} must be numbers") from None


def _competing_risks(description: Document) -> CompetingRisks:
    _require_arguments(COMPETING_RISKS, description, ["modes"])
    if not isinstance(description["modes"], Mapping) or not description["modes"]:
        raise ValueError('modes must be a table with a distribution for each, as in {seal = {distribution = "expon"}}')
    modes = {name: as_frozen(mode) for name, mode in description["modes"].items()}
    for name, mode in modes.items():
        if not hasattr(mode, "logpdf"):
            raise ValueError(f"modes: {name!r} must be a continuous distribution")
    return CompetingRisks(modes)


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
