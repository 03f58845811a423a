"""Random durations: any SciPy distribution on [0, inf) with a finite mean, or a fixed number.

Expectations are integrals of the survival function over finite ranges, completed by the known mean:

    E[(R - u)+] = E[R] - int_0^u P(R > t) dt

The integrand is bounded, so heavy tails, atoms and densities that are unbounded at 0 need no special care.
"""

import hashlib
import pickle
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Protocol, Self, TypeAlias

import numpy as np
from pydantic import PlainValidator

from maint_envs.core.checks import Converted
from maint_envs.core.errors import TooLargeError, unknown
from maint_envs.core.types import Document
from maint_envs.core.verdict import EPSILON

MAX_ATOMS = 1_000_000
TRIAL_DRAWS = 400


class Distribution(Protocol):
    """A SciPy distribution with its parameters: a frozen one, or one of the newer classes."""

    def support(self) -> tuple[float, float]: ...

    def mean(self) -> float: ...


class _NewStyle:
    """One of SciPy's newer distributions, such as stats.Uniform, under the names of the frozen ones."""

    def __init__(self, given: Any) -> None:
        self.given, self.support, self.mean, self.var = given, given.support, given.mean, given.variance
        self.sf, self.isf, self.std = given.ccdf, given.iccdf, given.standard_deviation
        self.is_discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(given).__mro__)

    def __reduce__(self) -> tuple[type[Self], tuple[object]]:
        return type(self), (self.given,)

    def __repr__(self) -> str:
        return str(self.given)

    def pmf(self, counts: np.ndarray) -> np.ndarray:
        return self.given.pmf(counts)

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        return self.given.sample(size, rng=random_state)


class Duration:
    """A checked distribution. `distribution` is the SciPy object; a fixed duration is a single atom."""

    def __init__(self, given: Any) -> None:
        from scipy import stats  # slow to import, and most models have no use for it

        if isinstance(given, Mapping):
            given = _from_description(dict(given))
        if hasattr(given, "iccdf") and not isinstance(given, type):
            given = _NewStyle(given)
        if hasattr(getattr(given, "dist", None), "pdf") and _arguments(given).get("scale") == 0:
            given = _arguments(given).get("loc", 0.0)
        if isinstance(given, int | float | np.number) and not isinstance(given, bool):
            if not np.isfinite(given):
                raise ValueError("is NaN or infinite")
            given = stats.rv_discrete(values=([float(given)], [1.0]))
        if not all(hasattr(given, method) for method in ("sf", "isf", "rvs", "mean", "support")):
            raise ValueError(f"must be a number or a scipy.stats distribution with its parameters, not {given!r}")
        try:
            self.lowest, self.highest = map(float, given.support())
            self.mean = float(given.mean())
        except TypeError:
            raise ValueError("must be one frozen distribution, such as scipy.stats.gamma(4, scale=0.5)") from None
        if np.isnan(self.lowest):
            raise ValueError("has invalid or NaN parameters")
        if self.lowest < 0:
            raise ValueError(f"can be negative: its support starts at {self.lowest:g}")
        if not 0 <= self.mean < np.inf:
            raise ValueError("has no finite mean")
        self.distribution = given
        self._family: Any = getattr(given, "dist", given)
        self.is_discrete = isinstance(self._family, stats.rv_discrete) or getattr(given, "is_discrete", False)

    @cached_property
    def _unshifted(self) -> tuple[Any, float]:
        """A distribution on whole numbers, and its `loc`. SciPy would round shifted draws down to whole numbers."""
        if not hasattr(self.distribution, "dist"):
            return self.distribution, 0.0
        arguments = (
            dict(zip(_argument_names(self._family), self.distribution.args, strict=False)) | self.distribution.kwds
        )
        shift = float(arguments.pop("loc", 0.0))
        return self._family(*(arguments[name] for name in _argument_names(self._family)[:-1])), shift

    @cached_property
    def variance(self) -> float:
        if self._table is not None:
            return float(self._table[1] @ (self._table[0] - self.mean) ** 2)
        found = float(self.distribution.var())
        return found if found >= 0 else np.inf

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The values and chances of a distribution that was given as a table."""
        if not hasattr(self._family, "xk"):
            return None
        shift = self.lowest - self._family.xk[0]
        return self._family.xk.astype(float) + shift, self._family.pk.astype(float)

    @cached_property
    def description(self) -> float | Document | None:
        """The form that a model file stores, or None for a distribution that SciPy has no name for."""
        from scipy import stats

        if self._table is not None:
            values, chances = self._table
            table = {"distribution": "discrete", "values": values.tolist(), "probabilities": chances.tolist()}
            return float(values[0]) if len(values) == 1 else table
        if type(vars(stats).get(getattr(self._family, "name", ""))) is not type(self._family):
            return None
        if not all(map(np.isscalar, (*self.distribution.args, *self.distribution.kwds.values()))):
            return None
        given = {"loc": 0.0, "scale": 1.0} | _arguments(self.distribution)
        usual = {("loc", 0.0), ("scale", 1.0)}
        return {"distribution": self._family.name, **{k: v for k, v in sorted(given.items()) if (k, v) not in usual}}

    @cached_property
    def identity(self) -> float | Document | str:
        if self.description is not None:
            return self.description
        return hashlib.sha256(pickle.dumps((self.mean, self.quantiles(257).tolist()))).hexdigest()

    def __repr__(self) -> str:
        return f"Duration({self.description or self.distribution})"

    def __deepcopy__(self, memo: object) -> "Duration":
        return self

    def draw(self, count: int, generator: np.random.Generator) -> np.ndarray:
        if self._table is not None:  # SciPy would round these values to integers
            return generator.choice(self._table[0], count, p=self._table[1])
        if self.is_discrete:
            return self._unshifted[0].rvs(size=count, random_state=generator) + self._unshifted[1]
        if not self._draws_fit:
            return self.distribution.isf(1 - generator.random(count))
        return self.distribution.rvs(size=count, random_state=generator)

    @cached_property
    def _draws_fit(self) -> bool:
        """Whether SciPy's own draws follow the survival function, as those of a shifted wrapcauchy do not."""
        draws = np.sort(self.distribution.rvs(size=TRIAL_DRAWS, random_state=np.random.default_rng(0)))
        ranks = np.arange(10, TRIAL_DRAWS, 20)
        return bool(np.abs(self.survival(draws[ranks]) - 1 + ranks / TRIAL_DRAWS).max() < 3 / TRIAL_DRAWS**0.5)

    def survival(self, times: np.ndarray) -> np.ndarray:
        if self._table is not None:
            values, chances = self._table
            return np.append(chances[::-1].cumsum()[::-1], 0)[np.searchsorted(values, times, side="right")]
        with np.errstate(all="ignore"):
            return self._whole_survival(times) if self.is_discrete else self.distribution.sf(times)

    def _whole_survival(self, times: np.ndarray) -> np.ndarray:
        whole, shift = self._unshifted
        counts = np.floor(times - shift)
        counts += counts + 1 + shift <= times  # an atom counts from the very float that is drawn for it
        counts -= counts + shift > times
        if counts.size < 100 or np.ptp(counts) > MAX_ATOMS:
            return whole.sf(counts)
        # Some distributions sum their chances anew for each time.
        chances = np.append(whole.pmf(np.arange(counts.min() + 1, counts.max() + 1)), whole.sf(counts.max()))
        return chances[::-1].cumsum()[::-1][(counts - counts.min()).astype(int)]

    def quantiles(self, count: int) -> np.ndarray:
        return self.distribution.isf(np.linspace(1, 0, count + 2)[1:-1])

    def atoms(self, end: float) -> np.ndarray:
        """The values up to `end` that a discrete distribution takes."""
        if self._table is not None:
            return self._table[0][self._table[0] <= end]
        last = self.mean + 1
        while last < min(end, self.highest, self.lowest + MAX_ATOMS) and self.survival(np.array(last)) > 1e-15:
            last *= 2
        last = min(last, end, self.highest)
        if last - self.lowest > MAX_ATOMS:
            raise TooLargeError(f"a discrete duration may take at most {MAX_ATOMS:,} values in the range that matters")
        shift = self._unshifted[1]
        return np.arange(round(self.lowest - shift), last - shift + 1e-9) + shift

    def survival_integrals(self, edges: np.ndarray, rate: float = 0.0) -> np.ndarray:
        """The integral of exp(-rate t) P(R > t) between each pair of neighbouring edges, which must rise."""
        from scipy.integrate import quad_vec

        if self.is_discrete:
            knots = self.atoms(edges[-1])
        else:  # panels at every scale, so that no part of the distribution slips between the nodes
            knots = np.concatenate([[self.lowest, self.highest], self.quantiles(15)])
            knots = np.append(knots, self.lowest + (self.mean - self.lowest) * 2.0 ** np.arange(-45, 60))
            knots = np.append(knots, self.mean + np.ptp(knots[2:17]) * np.outer([-1, 1], 2.0 ** np.arange(8)))
        cuts = np.union1d(edges, knots[(knots > edges[0]) & (knots < edges[-1])])
        left, width = cuts[:-1], np.diff(cuts)
        if not len(left):
            return np.zeros(len(edges) - 1)

        steps = self.survival(left) if self.is_discrete else None

        def panels(share: float) -> np.ndarray:
            times = left + share * width
            survival = np.nan_to_num(self.survival(times)) if steps is None else steps
            return survival * np.exp(-rate * times) * width

        # A survival function that is 1 minus the other has noise that no refinement takes out.
        noise = 4 * EPSILON * width.max(where=panels(0) > 0, initial=0)
        areas = quad_vec(
            panels, 0, 1, epsabs=max(1e-14 * self.mean, noise, 1e-300), epsrel=1e-13, norm="max", limit=200
        )[0]
        return np.bincount(np.searchsorted(edges, left, side="right") - 1, areas, len(edges) - 1)

    def overrun(self, thresholds: np.ndarray) -> np.ndarray:
        """E[(R - u)+] for each threshold u."""
        edges = np.union1d(thresholds, [0.0])
        within = np.append(0, self.survival_integrals(edges).cumsum())
        return np.maximum(self.mean - within, 0)[np.searchsorted(edges, thresholds)]

    def discount_lost(self, thresholds: np.ndarray, rate: float) -> np.ndarray:
        """1 - E[exp(-rate max(R, u))] for each threshold u."""
        edges = np.union1d(thresholds, [np.max(thresholds) + 45 / rate])
        beyond = np.append(self.survival_integrals(edges, rate)[::-1].cumsum()[::-1], 0)
        return -np.expm1(-rate * thresholds) + rate * beyond[np.searchsorted(edges, thresholds)]


def _argument_names(family: Any) -> list[str]:
    shapes = (family.shapes or "").replace(",", " ").split()
    return [*shapes, "loc", *(["scale"] if hasattr(family, "pdf") else [])]


def _arguments(frozen: Any) -> dict[str, float]:
    given = dict(zip(_argument_names(frozen.dist), frozen.args, strict=False)) | frozen.kwds
    try:
        return {name: float(value) for name, value in given.items()}
    except TypeError:
        raise ValueError("must have one number for each of its parameters") from None


def _from_description(description: Document) -> Any:
    from scipy import stats

    name = description.pop("distribution", None)
    families = {k: v for k, v in vars(stats).items() if isinstance(v, stats.rv_continuous | stats.rv_discrete)}
    if not isinstance(name, str):
        raise ValueError('needs a name, as in {distribution = "gamma", a = 4, scale = 0.5}')
    if name != "discrete" and name not in families:
        raise ValueError(unknown("distribution", name, [*families, "discrete"]))
    valid = ["values", "probabilities"] if name == "discrete" else _argument_names(families[name])
    for key in description.keys() - valid:
        raise ValueError(unknown(f"parameter of {name}", key, valid))
    if missing := [key for key in valid if key not in (*description, "loc", "scale")]:
        raise ValueError(f"{name} needs {' and '.join(missing)}")
    try:
        if name == "discrete":
            return stats.rv_discrete(values=[np.array(description[key], float) for key in valid])
        return families[name](**{key: float(value) for key, value in description.items()})
    except TypeError:
        raise ValueError(f"the parameters of {name} must be numbers") from None


TimeLike = float | Distribution | Mapping[str, object] | Duration
"""A fixed time, a SciPy distribution, or its description as in a model file."""

if TYPE_CHECKING:
    RandomTime: TypeAlias = Converted[TimeLike, Duration]
else:
    RandomTime = Annotated[Duration, PlainValidator(lambda v: v if isinstance(v, Duration) else Duration(v))]
