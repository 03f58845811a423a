"""A random duration: any SciPy distribution on [0, inf) with a finite mean, or a fixed number."""

import hashlib
import pickle
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypeAlias

import numpy as np
from pydantic import PlainValidator

from maint_envs.core.bounds import EPSILON
from maint_envs.core.distributions import Distribution, as_frozen, description_of, without_shift
from maint_envs.core.numerics import CheckedMoment, Integral, check_moment, integrate_panels
from maint_envs.core.parameters import Converted
from maint_envs.core.types import Document
from maint_envs.errors import TooLargeError

MAX_ATOMS = 1_000_000
TRIAL_DRAWS = 400
# There are formulas for the moments and the survival functions of these, so they need no checking.
CLOSED_FORMS = frozenset(
    {"erlang", "expon", "gamma", "lognorm", "lomax", "pareto", "rayleigh", "survival_curve", "uniform", "weibull_min"}
)


class _Listed(NamedTuple):
    values: np.ndarray
    probabilities: np.ndarray


class Duration:
    """A checked distribution. A fixed duration is one with a single atom.

    Attributes:
        distribution: the SciPy object.
        lowest, highest: the ends of its support.
        mean: as SciPy gives it, which sets the scales of an environment. A solver takes `moment(1)`.
    """

    def __init__(self, given: Any) -> None:
        from scipy import stats  # slow to import, and most models have no use for it

        self.distribution = as_frozen(given)
        try:
            self.lowest, self.highest = map(float, self.distribution.support())
            self.mean = float(self.distribution.mean())
        except TypeError:
            raise ValueError("must be one frozen distribution, such as scipy.stats.gamma(4, scale=0.5)") from None
        if np.isnan(self.lowest):
            raise ValueError("has invalid or NaN parameters")
        if self.lowest < 0:
            raise ValueError(f"can be negative: its support starts at {self.lowest:g}")
        if not 0 <= self.mean < np.inf:
            raise ValueError("has no finite mean")

        self._family: Any = getattr(self.distribution, "dist", self.distribution)
        self.is_discrete = isinstance(self._family, stats.rv_discrete) or getattr(self._family, "is_discrete", False)

    def __repr__(self) -> str:
        return f"Duration({self.description or self.distribution})"

    def __deepcopy__(self, memo: object) -> "Duration":
        return self

    @cached_property
    def _listed(self) -> _Listed | None:
        """Return the table, where the distribution was given as one."""
        if not hasattr(self._family, "xk"):
            return None
        shift = self.lowest - self._family.xk[0]
        return _Listed(self._family.xk.astype(float) + shift, self._family.pk.astype(float))

    @cached_property
    def _unshifted(self) -> tuple[Any, float]:
        """Return it without its shift, since SciPy would round a shifted discrete distribution's draws to whole
        numbers.
        """
        return without_shift(self.distribution)

    @cached_property
    def description(self) -> float | Document | None:
        """Return the form that a model file stores, or None for a distribution that SciPy has no name for."""
        if self._listed is None:
            return description_of(self.distribution)
        values, probabilities = self._listed
        if len(values) == 1:
            return float(values[0])
        return {"distribution": "discrete", "values": values.tolist(), "probabilities": probabilities.tolist()}

    @cached_property
    def identity(self) -> float | Document | str:
        """Return a value that is equal for equal distributions."""
        if self.description is not None:
            return self.description
        return hashlib.sha256(pickle.dumps((self.mean, self.quantiles(257).tolist()))).hexdigest()

    def draw(self, count: int, generator: np.random.Generator) -> np.ndarray:
        if self._listed is not None:  # SciPy would round these values to integers
            return generator.choice(self._listed.values, count, p=self._listed.probabilities)
        if self.is_discrete:
            on_whole_numbers, shift = self._unshifted
            return on_whole_numbers.rvs(size=count, random_state=generator) + shift
        if not self._draws_fit:
            return self.distribution.isf(1 - generator.random(count))
        return self.distribution.rvs(size=count, random_state=generator)

    @cached_property
    def _draws_fit(self) -> bool:
        """Return whether SciPy's own draws follow the survival function, as those of a shifted wrapcauchy do not."""
        draws = np.sort(self.distribution.rvs(size=TRIAL_DRAWS, random_state=np.random.default_rng(0)))
        ranks = np.arange(10, TRIAL_DRAWS, 20)
        distance = np.abs(self.distribution.sf(draws[ranks]) - 1 + ranks / TRIAL_DRAWS).max()
        return bool(distance < 3 / TRIAL_DRAWS**0.5)

    def survival(self, times: np.ndarray) -> np.ndarray:
        """Return P(R > t) for each time t."""
        if self._listed is not None:
            at_least = np.append(_sums_from_end(self._listed.probabilities), 0)
            return at_least[np.searchsorted(self._listed.values, times, side="right")]
        with np.errstate(all="ignore"):
            if self.is_discrete:
                return self._discrete_survival(times)
            return self._checked_mean.survival(times)

    def _discrete_survival(self, times: np.ndarray) -> np.ndarray:
        on_whole_numbers, shift = self._unshifted
        counts = np.floor(times - shift)
        # An atom counts from the very float that is drawn for it, whichever way the subtraction has rounded.
        counts += counts + 1 + shift <= times
        counts -= counts + shift > times
        if counts.size < 100 or np.ptp(counts) > MAX_ATOMS:
            return on_whole_numbers.sf(counts)

        # Some distributions would sum their probabilities anew for each time.
        first = counts.min()
        last = counts.max()
        probabilities = np.append(on_whole_numbers.pmf(np.arange(first + 1, last + 1)), on_whole_numbers.sf(last))
        return _sums_from_end(probabilities)[(counts - first).astype(int)]

    def quantiles(self, count: int) -> np.ndarray:
        """Return so many quantiles, which cut the distribution into equally likely parts."""
        return self.distribution.isf(np.linspace(1, 0, count + 2)[1:-1])

    def atoms(self, end: float) -> np.ndarray:
        """Return the values up to `end` that a discrete distribution takes, without a tail too rare to matter."""
        if self._listed is not None:
            return self._listed.values[self._listed.values <= end]
        farthest = min(end, self.highest, self.lowest + MAX_ATOMS)
        last = self.mean + 1
        while last < farthest and self.survival(np.array(last)) > 1e-15:
            last *= 2
        last = min(last, end, self.highest)
        if last - self.lowest > MAX_ATOMS:
            raise TooLargeError(f"a discrete duration may take at most {MAX_ATOMS:,} values in the range that matters")
        _, shift = self._unshifted
        return np.arange(round(self.lowest - shift), last - shift + 1e-9) + shift

    @cached_property
    def knots(self) -> np.ndarray:
        """Return times at every scale, so that no part of the distribution slips between an integral's nodes."""
        quantiles = self.quantiles(15)
        from_lowest = self.lowest + (self.mean - self.lowest) * 2.0 ** np.arange(-45, 60)
        around_mean = self.mean + np.ptp(quantiles) * np.outer([-1, 1], 2.0 ** np.arange(8)).ravel()
        kinks = getattr(self.distribution, "kinks", [])
        knots = np.concatenate([[self.lowest, self.highest], quantiles, from_lowest, around_mean, kinks])
        return np.unique(knots[(knots >= self.lowest) & np.isfinite(knots)])

    @cached_property
    def variance(self) -> float:
        if self._listed is not None:
            return float(self._listed.probabilities @ (self._listed.values - self.mean) ** 2)
        variance = float(self.distribution.var())
        return variance if variance >= 0 else np.inf

    def moment(self, power: int) -> Integral[float]:
        """Return E[R^power], for a power of 1 or 2."""
        checked = self._checked_mean if power == 1 else self._checked_square
        return checked.moment

    @property
    def survival_error(self) -> float:
        """Return how far off `survival` is on average, going by how well its integral gives the mean."""
        mean = self.moment(1)
        return mean.error / mean.value if mean.value else 0.0

    @cached_property
    def _checked_mean(self) -> CheckedMoment:
        checked = self._check_moment(1, self.mean)
        if np.isinf(checked.moment.value):
            raise ValueError(f"{self!r} has no finite mean, though SciPy's integration gives it one")
        return checked

    @cached_property
    def _checked_square(self) -> CheckedMoment:
        return self._check_moment(2, self.variance + self.mean**2)

    def _check_moment(self, power: int, stated: float) -> CheckedMoment:
        name = self.description["distribution"] if isinstance(self.description, dict) else None
        if self._listed is not None or name in CLOSED_FORMS or (name and self.is_discrete):
            return CheckedMoment(Integral(stated, 0.0), self.distribution.sf)
        if self.is_discrete:
            return CheckedMoment(self._summed_moment(power, stated), self.distribution.sf)
        with np.errstate(all="ignore"):
            return check_moment(self.distribution, self.knots, power, stated)

    def _summed_moment(self, power: int, stated: float) -> Integral[float]:
        """Sum the moment of a discrete distribution of the user's own, which SciPy does only to a tolerance."""
        atoms = self.atoms(self.lowest + MAX_ATOMS - 1)
        on_whole_numbers, shift = self._unshifted
        probabilities = on_whole_numbers.pmf(np.rint(atoms - shift))
        total = float(probabilities @ atoms**power)
        if atoms[-1] >= self.highest:
            return Integral(total, 0.0)
        # Unless the tail is very heavy, all that follows is less than the last term taken once for each atom.
        left_out = len(atoms) * probabilities[-1] * atoms[-1] ** power
        return Integral(total, float(max(left_out, stated - total)))


def _sums_from_end(amounts: np.ndarray) -> np.ndarray:
    return amounts[::-1].cumsum()[::-1]


def _as_duration(given: object) -> Duration:
    return given if isinstance(given, Duration) else Duration(given)


TimeLike = float | Distribution | Mapping[str, object] | Duration
"""A fixed time, a SciPy distribution, or its description as in a model file."""

if TYPE_CHECKING:
    RandomTime: TypeAlias = Converted[TimeLike, Duration]
else:
    RandomTime = Annotated[Duration, PlainValidator(_as_duration)]


# Expectations over a random duration R.
#
# They are integrals of the survival function over finite ranges, completed by the known mean:
#
#     E[(R - u)+] = E[R] - int_0^u P(R > t) dt
#
# The integrand is bounded, so heavy tails, atoms and densities that are unbounded at 0 need no special care. Every
# expectation comes with its error, which enters the bounds of whatever is computed from it.


NEGLIGIBLE_EXPONENT = 45  # exp(-45) is far below rounding error


def survival_integrals(duration: Duration, edges: np.ndarray, rate: float = 0.0) -> Integral[np.ndarray]:
    """Return the integral of exp(-rate t) P(R > t) between each pair of neighbouring edges, which must rise.

    The error is that of all of them together.
    """
    if duration.is_discrete:
        # Past the last listed atom, panels that double keep a tiny survival from counting over a huge width.
        knots = np.append(duration.atoms(edges[-1]), (duration.mean + 1) * 2.0 ** np.arange(60))
    else:
        knots = duration.knots
    cuts = np.union1d(edges, knots[(knots > edges[0]) & (knots < edges[-1])])
    at_left = duration.survival(cuts[:-1]) if len(cuts) > 1 else np.zeros(0)

    def discounted_survival(times: np.ndarray) -> np.ndarray:
        survival = at_left if duration.is_discrete else duration.survival(times)
        return survival * np.exp(-rate * times)

    width = np.diff(cuts)[at_left * np.exp(-rate * cuts[:-1]) > 0].sum()
    tolerance = 1e-14 * min(duration.mean, width)
    if duration.survival_error:  # a survival function that is 1 minus the other has noise that no refinement takes out
        tolerance = max(tolerance, 4 * EPSILON * width)
    areas, error = integrate_panels(discounted_survival, cuts, tolerance)

    error += duration.survival_error * min(edges[-1] - edges[0], duration.mean)
    edge_of_panel = np.searchsorted(edges, cuts[:-1], side="right") - 1
    return Integral(np.bincount(edge_of_panel, areas, len(edges) - 1), error)


def expected_overrun(duration: Duration, thresholds: np.ndarray) -> Integral[np.ndarray]:
    """Return E[(R - u)+] for each threshold u."""
    edges = np.union1d(thresholds, [0.0])
    areas = survival_integrals(duration, edges)
    mean = duration.moment(1)
    overruns = np.maximum(mean.value - np.append(0, areas.value.cumsum()), 0)
    return Integral(overruns[np.searchsorted(edges, thresholds)], mean.error + areas.error)


def discount_lost(duration: Duration, thresholds: np.ndarray, rate: float) -> Integral[np.ndarray]:
    """Return 1 - E[exp(-rate max(R, u))] for each threshold u."""
    edges = np.union1d(thresholds, [np.max(thresholds) + NEGLIGIBLE_EXPONENT / rate])
    areas = survival_integrals(duration, edges, rate)
    beyond = np.append(areas.value[::-1].cumsum()[::-1], 0)
    lost = -np.expm1(-rate * thresholds) + rate * beyond[np.searchsorted(edges, thresholds)]
    return Integral(lost, rate * areas.error)


def rare_value(duration: Duration, probability: float, power: int = 1) -> float:
    """Return a value that stands for the longest draws, those that together have this probability.

    Its `power` is their mean power, so one draw of it has the effect that all of them have on average.
    """
    with np.errstate(all="ignore"):
        threshold = float(duration.distribution.isf(probability))
    if not threshold < duration.highest:
        return min(duration.highest, duration.mean / probability)
    if power == 1:
        return threshold + float(expected_overrun(duration, np.array([threshold])).value[0]) / probability
    excess = duration.moment(2).value - _capped_square(duration, threshold)
    return float(np.sqrt(threshold**2 + max(excess, 0.0) / probability))


def _capped_square(duration: Duration, cap: float) -> float:
    """Return E[min(R, cap)^2]."""
    if duration.is_discrete:
        atoms = duration.atoms(min(cap, duration.lowest + MAX_ATOMS - 1))
        cuts = np.union1d([0.0, cap], atoms[atoms < cap])
        return float(duration.survival(cuts[:-1]) @ np.diff(cuts**2))
    cuts = np.union1d([0.0, cap], duration.knots[duration.knots < cap])
    areas = integrate_panels(lambda t: 2 * t * duration.survival(t), cuts, 1e-12 * duration.mean**2)
    return float(areas.value.sum())
