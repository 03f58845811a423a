"""A random duration: any SciPy distribution on [0, inf) with a finite mean, or a fixed number."""

import hashlib
import pickle
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypeAlias

import numpy as np
from pydantic import PlainValidator

from maint_envs.errors import TooLargeError
from maint_envs.numerics.moments import CheckedMoment, check_moment
from maint_envs.numerics.quadrature import Integral
from maint_envs.parameters.distributions import Distribution, as_frozen, description_of, without_shift
from maint_envs.parameters.fields import Converted
from maint_envs.types import Document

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
        """Where the distribution was given as a table."""
        if not hasattr(self._family, "xk"):
            return None
        shift = self.lowest - self._family.xk[0]
        return _Listed(self._family.xk.astype(float) + shift, self._family.pk.astype(float))

    @cached_property
    def _unshifted(self) -> tuple[Any, float]:
        """SciPy would round the draws of a shifted discrete distribution down to whole numbers."""
        return without_shift(self.distribution)

    @cached_property
    def description(self) -> float | Document | None:
        """The form that a model file stores, or None for a distribution that SciPy has no name for."""
        if self._listed is None:
            return description_of(self.distribution)
        values, probabilities = self._listed
        if len(values) == 1:
            return float(values[0])
        return {"distribution": "discrete", "values": values.tolist(), "probabilities": probabilities.tolist()}

    @cached_property
    def identity(self) -> float | Document | str:
        """It is equal for equal distributions."""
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
        """Whether SciPy's own draws follow the survival function, as those of a shifted wrapcauchy do not."""
        draws = np.sort(self.distribution.rvs(size=TRIAL_DRAWS, random_state=np.random.default_rng(0)))
        ranks = np.arange(10, TRIAL_DRAWS, 20)
        distance = np.abs(self.distribution.sf(draws[ranks]) - 1 + ranks / TRIAL_DRAWS).max()
        return bool(distance < 3 / TRIAL_DRAWS**0.5)

    def survival(self, times: np.ndarray) -> np.ndarray:
        """P(R > t) for each time t."""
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
        """That many, which cut the distribution into equally likely parts."""
        return self.distribution.isf(np.linspace(1, 0, count + 2)[1:-1])

    def atoms(self, end: float) -> np.ndarray:
        """The values up to `end` that a discrete distribution takes, without a tail that is too rare to matter."""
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
        """Times at every scale, so that no part of a continuous distribution slips between an integral's nodes."""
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
        """E[R^power], for a power of 1 or 2."""
        checked = self._checked_mean if power == 1 else self._checked_square
        return checked.moment

    @property
    def survival_error(self) -> float:
        """How far off `survival` is on average, going by how well its integral gives the mean."""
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
        """For a discrete distribution of the user's own, whose moments SciPy sums to a tolerance."""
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
