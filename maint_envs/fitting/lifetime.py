"""Maximum-likelihood distributions for lifetimes that may be censored or left-truncated."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag
from scipy.optimize import brentq

from maint_envs.core import distributions
from maint_envs.core.display import in_digits, rounded
from maint_envs.errors import TooLargeError, unknown
from maint_envs.fitting import lifetime_check
from maint_envs.fitting.lifetime_check import CurveDraws, SurvivalEstimate
from maint_envs.fitting.lifetime_likelihood import IN_WORDS, Candidate, Draws, Peak, find_peak, weibull_scale
from maint_envs.fitting.records.lives import Lives, lives_of

WEIBULL = "weibull_min"
COMPARED = ("expon", WEIBULL, "gamma", "lognorm")
CHOICES = (*COMPARED, "fisk", "best")
OTHER_NAMES = {"exponential": "expon", "weibull": WEIBULL, "lognormal": "lognorm"}
FEW_FAILURES = 10
MOST_MODES = 12
CLEARLY_BETTER = 4  # a difference of AIC
DRAWS_FOR_BOUNDS = 4000
CURVES_FOR_BOUNDS = 400
DISAGREES = "the fit disagrees with the records, so no advice rests on it"


class Quantile(NamedTuple):
    """The age by which some share of the units has failed, with its 95% interval."""

    age: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class LifetimeFit:
    """The result of `fit_lifetime`.

    Attributes:
        name: SciPy's name of the distribution, "competing_risks" with failure modes, or "survival_curve".
        distribution: the frozen SciPy distribution, or one with the same methods for the first of the modes.
        parameters, standard_errors: under SciPy's names, after that of the mode if there are modes.
        log_likelihood: at the estimate.
        lives: the records.
        covariance: that of the logarithms of the parameters that were not fixed.
        notes: whatever casts doubt on the fit.
        compared: for distribution="best", all fits that have an estimate, the least AIC first.
        modes: by name, the fit of each failure mode.
        misfit: where the records depart from the fit, if its check rejects it.
        rejected: the fit that this one stands in for, since its check rejected it.
        is_minimal_repair: whether the lifetime is the time to a machine's first failure, after which it ages on.
    """

    name: str
    distribution: Any = field(repr=False)
    parameters: dict[str, float]
    standard_errors: dict[str, float]
    log_likelihood: float
    lives: Lives = field(repr=False)
    covariance: np.ndarray = field(repr=False)
    notes: tuple[str, ...] = ()
    compared: tuple["LifetimeFit", ...] = field(default=(), repr=False)
    modes: dict[str, "LifetimeFit"] = field(default_factory=dict, repr=False)
    misfit: str | None = field(default=None, repr=False)
    rejected: "LifetimeFit | None" = field(default=None, repr=False)
    is_minimal_repair: bool = field(default=False, repr=False)

    @property
    def aic(self) -> float:
        """Return Akaike's information criterion; less is better."""
        return 2 * len(self.covariance) - 2 * self.log_likelihood

    def quantile(self, share: float) -> Quantile:
        """Return the age by which this share of the units has failed, with a 95% interval: 0.1 gives the B10 life.

        Where distributions were compared, the interval allows for that choice.
        """
        if isinstance(share, bool) or not (isinstance(share, Real) and 0 < share < 1):
            raise ValueError(f"a quantile's share must lie between 0 and 1, as 0.1 does for B10, not {share!r}")

        def age_where_bound_reaches_share(side: int) -> float:
            def excess(log_age: float) -> float:
                return self.bounds_on_share_failed(np.exp([log_age]))[side, 0] - share

            if excess(700) < 0:
                return np.inf
            return float(np.exp(brentq(excess, -700, 700, xtol=1e-6))) if excess(-700) < 0 else 0.0

        age = float(self.distribution.ppf(share))
        return Quantile(age, low=age_where_bound_reaches_share(1), high=age_where_bound_reaches_share(0))

    def bounds_on_share_failed(self, ages: np.ndarray) -> np.ndarray:
        """Return [low or high, age]: the 95% interval of the share of units that has failed by each of these ages."""
        hazards = np.sum([draws.cumulative_hazards(ages) for draws in self._draws_for_bounds], axis=0)
        return np.quantile(-np.expm1(-hazards), [0.025, 0.975], axis=0)

    @cached_property
    def _draws_for_bounds(self) -> list[Draws | CurveDraws]:
        return _draws_by_mode(
            self, DRAWS_FOR_BOUNDS if self.parameters else CURVES_FOR_BOUNDS, np.random.default_rng(0)
        )


def fit_lifetime(
    times: ArrayLike,
    failed: ArrayLike | None = None,
    entry: ArrayLike | None = None,
    distribution: str = "weibull_min",
    *,
    upper: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    shape: float | None = None,
    modes: Sequence[object] | None = None,
) -> LifetimeFit:
    """Fit a distribution to the ages at which units failed or were last seen working.

    Args:
        times: each unit's age, in any unit of time. Time spans count in days, unless they are NumPy's and all have one
            unit from minutes up.
        failed: false where the unit is right-censored, so that it still worked. By default all failed.
        entry: the age from which each unit was watched (left truncation); 0 by default.
        distribution: "weibull_min", the default; "expon", "gamma" or "lognorm"; "best" for the least AIC of those
            four; or "fisk".
        upper: for failures known only to an interval, its end; `times` is then its start. Pairs in `times` do the same.
        counts: for how many units each row stands; 1 by default.
        shape: fixes the shape, as is usual with few failures, so that only the scale is fitted. "best" is then the
            Weibull.
        modes: each unit's failure mode, which is not read where it did not fail. Each mode gets a distribution, and a
            life ends with the first of them. The modes are taken to be independent.

    Returns:
        The fit, with its `distribution`, `parameters` and `standard_errors`. Its `notes` warn of few data or of misfit,
        and `quantile(0.1)` gives the B10 life with its interval.

    Raises:
        ValueError: if a row is not valid, or the records have no finite estimate, as when no unit has failed.
        TooLargeError: if there are too many rows; the message gives the limit.

    Example:
        >>> fit = fit_lifetime([100, 200, 300, 400], failed=[1, 1, 0, 0], distribution="expon")
        >>> round(fit.parameters["scale"])  # the total time over the number of failures
        500
    """
    lives = lives_of(times, failed, entry, upper, counts)
    if modes is None:
        return fit_lives(lives, distribution, shape)
    if np.shape(np.asarray(modes, object)) != lives.counts.shape:
        raise ValueError("modes must hold one name for each unit")
    return fit_modes(lives, np.array([str(mode) for mode in modes], object), distribution, shape)


def fit_lives(lives: Lives, distribution: str, shape: float | None = None) -> LifetimeFit:
    fit = _with_checks(_least_aic(lives.merged(), _candidates(distribution, shape)))
    stop = lifetime_check.failures_stop(fit.lives)
    return replace(fit, notes=(*fit.notes, stop)) if stop else fit


def _candidates(distribution: str, shape: float | None) -> list[Candidate]:
    name = OTHER_NAMES.get(distribution, distribution)
    if name not in CHOICES:
        raise ValueError(unknown("distribution", name, CHOICES))
    if shape is None:
        return [Candidate(each) for each in (COMPARED if name == "best" else [name])]
    if isinstance(shape, bool) or not (isinstance(shape, Real) and 0 < shape < np.inf):
        raise ValueError(f"shape must be a positive number, not {shape!r}")
    if name == "expon":
        raise ValueError("shape does not go with the exponential, which has none")
    return [Candidate(WEIBULL if name == "best" else name, float(shape))]


def _least_aic(lives: Lives, candidates: list[Candidate]) -> LifetimeFit:
    _require_an_estimate(lives, candidates)
    fits = []
    notes = []
    for candidate in candidates:
        try:
            fits.append(_fit_at(find_peak(lives, candidate), lives))
        except ValueError as error:
            notes.append(str(error))
    if not fits:
        raise ValueError(notes[-1])
    fits.sort(key=lambda fit: fit.aic)
    return replace(fits[0], notes=tuple(notes), compared=tuple(fits) if len(candidates) > 1 else ())


def _require_an_estimate(lives: Lives, candidates: list[Candidate]) -> None:
    if not lives.failures:
        raise ValueError(f"no unit has failed, so the lifetime has no finite estimate{_lower_bound(lives, candidates)}")
    if any(candidate.has_free_shape for candidate in candidates) and lives.lower.max() <= lives.upper.min():
        raise ValueError(
            "there is no finite estimate: one single age of failure fits every record, so nothing shows the spread; "
            "a shape that you know can be fixed with --shape"
        )


def _lower_bound(lives: Lives, candidates: list[Candidate]) -> str:
    """Return what records without a failure say, in the words that end the error."""
    name, shape = candidates[0]
    if name != WEIBULL or shape is None or not len(lives.counts):
        return "; with a Weibull's --shape, the records give a lower bound"
    scale = weibull_scale(lives, shape, failures=-np.log(0.05))
    b10 = scale * (-np.log(0.9)) ** (1 / shape)
    bounds = f"the scale is above {in_digits(scale)} and the B10 life above {in_digits(b10)}"
    return f"; with this shape and 95% confidence, {bounds}"


def _fit_at(peak: Peak, lives: Lives) -> LifetimeFit:
    candidate = peak.candidate
    values = np.exp(peak.logs)
    errors = values * peak.covariance.diagonal() ** 0.5
    if candidate.fixed_shape is not None:
        values = np.append(candidate.fixed_shape, values)
        errors = np.append(0, errors)
    names = [candidate.family.shapes, "scale"] if candidate.family.shapes else ["scale"]
    return LifetimeFit(
        name=candidate.name,
        distribution=candidate.frozen(peak.logs),
        parameters=dict(zip(names, values.tolist(), strict=True)),
        standard_errors=dict(zip(names, errors.tolist(), strict=True)),
        log_likelihood=peak.log_likelihood,
        lives=lives,
        covariance=peak.covariance,
    )


def _peak_of(fit: LifetimeFit) -> Peak:
    values = list(fit.parameters.values())
    free = len(fit.covariance)
    candidate = Candidate(fit.name, fixed_shape=values[0] if free < len(values) else None)
    return Peak(candidate, np.log(values[-free:]), fit.covariance, fit.log_likelihood)


def _with_checks(fit: LifetimeFit) -> LifetimeFit:
    lives = fit.lives
    notes = list(fit.notes)
    if lives.failures < FEW_FAILURES:
        count = "one failure says" if lives.failures == 1 else f"{lives.failures:.0f} failures say"
        notes.append(f"{count} little, so the estimates and their errors are rough")
    misfit = lifetime_check.misfit(lives, fit.distribution, len(fit.covariance))
    if misfit:
        notes.append(f"{DISAGREES}: {misfit}")
    return replace(fit, notes=tuple(notes), misfit=misfit)


def fit_repairs(history: Lives, shape: float | None = None) -> LifetimeFit:
    """Fit a power-law process. Each stretch between a machine's failures is a Weibull life that is left-truncated."""
    return replace(
        _with_checks(_least_aic(history.merged(), _candidates(WEIBULL, shape))), lives=history, is_minimal_repair=True
    )


def fit_that_holds(fit: LifetimeFit) -> LifetimeFit:
    """Return the fit if its check passes, or else the best distribution if that does, or else the records' curve."""
    if not fit.misfit:
        return fit
    departure = f"the {in_words(fit)} disagrees with the records ({fit.misfit})"
    if not (fit.compared or fit.is_minimal_repair):
        with suppress(ValueError):
            best = fit_lives(fit.lives, "best")
            if not best.misfit:
                return replace(best, notes=(f"{departure}, so the {in_words(best)} is used", *best.notes), rejected=fit)
    stop = None if fit.is_minimal_repair else lifetime_check.failures_stop(fit.lives)
    change = f"{departure}, so their own curve is used, which ends at the age {rounded(fit.lives.oldest)}"
    return LifetimeFit(
        name=distributions.SURVIVAL_CURVE,
        distribution=SurvivalEstimate(fit.lives).curve(),
        parameters={},
        standard_errors={},
        log_likelihood=np.nan,
        lives=fit.lives,
        covariance=np.zeros((0, 0)),
        notes=(change, stop) if stop else (change,),
        rejected=fit,
        is_minimal_repair=fit.is_minimal_repair,
    )


def fit_modes(lives: Lives, modes: np.ndarray, distribution: str, shape: float | None = None) -> LifetimeFit:
    """Fit each mode.

    The likelihood is a product over them, in each of which the other modes' failures are right-censored.
    """
    candidates = _candidates(distribution, shape)
    _require_an_estimate(lives.merged(), candidates)
    if lives.is_interval_censored.any():
        raise ValueError("failure modes need known ages of failure, and some of these are known only to an interval")
    names = list(dict.fromkeys(modes[(lives.upper < np.inf) & (lives.counts > 0)]))
    if len(names) > MOST_MODES:
        raise TooLargeError(
            f"there are {len(names):,} failure modes; the limit is {MOST_MODES}, so merge the rare ones"
        )

    fits = {}
    for name in names:
        of_mode = lives._replace(upper=np.where(modes == name, lives.upper, np.inf)).merged()
        fits[name] = _with_checks(_fit_of_mode(of_mode, candidates))
    return LifetimeFit(
        name=distributions.COMPETING_RISKS,
        distribution=distributions.CompetingRisks({name: fit.distribution for name, fit in fits.items()}),
        parameters={f"{name} {key}": value for name, fit in fits.items() for key, value in fit.parameters.items()},
        standard_errors={
            f"{name} {key}": value for name, fit in fits.items() for key, value in fit.standard_errors.items()
        },
        log_likelihood=sum(fit.log_likelihood for fit in fits.values()),
        lives=lives.merged(),
        covariance=block_diag(*(fit.covariance for fit in fits.values())),
        notes=tuple(f"{name}: {note}" for name, fit in fits.items() for note in fit.notes),
        modes=fits,
        misfit=next((f"for {name}, {fit.misfit}" for name, fit in fits.items() if fit.misfit), None),
    )


def _fit_of_mode(lives: Lives, candidates: list[Candidate]) -> LifetimeFit:
    """Fit one mode.

    It has few failures and a long tail, so the usual Weibull is kept unless another is clearly better.
    """
    try:
        best = _least_aic(lives, candidates)
    except ValueError:
        constant_rate = _least_aic(lives, [Candidate("expon")])
        return replace(constant_rate, notes=("its failures do not show a shape, so it is given a constant rate",))
    for fit in best.compared:
        if fit.name == WEIBULL and fit.aic < best.aic + CLEARLY_BETTER:
            return replace(fit, notes=best.notes, compared=best.compared)
    return best


def _draws_by_mode(fit: LifetimeFit, count: int, rng: np.random.Generator) -> list[Draws | CurveDraws]:
    """Return the draws of each mode. A fit without modes counts as one."""
    if not fit.parameters:
        return [CurveDraws(fit.lives, count, rng)]
    modes = list(fit.modes.values()) or [fit]
    return [Draws(mode.lives, [_peak_of(each) for each in mode.compared or [mode]], count, rng) for mode in modes]


def drawn_hazards(fit: LifetimeFit, ages: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return [draw, age]: the cumulative hazards of so many lifetimes that are equally likely, given the records."""
    return np.sum([draws.cumulative_hazards(ages) for draws in _draws_by_mode(fit, count, rng)], axis=0)


def in_words(fit: LifetimeFit) -> str:
    """Return the distribution's name."""
    if not fit.parameters:
        return "records' own curve"
    if fit.is_minimal_repair:
        return "power-law process"
    return "fit to the failure modes" if fit.modes else IN_WORDS[fit.name]
