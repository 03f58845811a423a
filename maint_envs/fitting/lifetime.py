"""Maximum-likelihood distributions for lifetimes that may be censored, or first seen late."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from scipy.optimize import minimize

from maint_envs.core.errors import unknown
from maint_envs.fitting.lives import Lives, lives_of

DISTRIBUTIONS = ("expon", "weibull_min", "gamma", "lognorm")
OTHER_NAMES = {"exponential": "expon", "weibull": "weibull_min", "lognormal": "lognorm"}
FEW_FAILURES, MISFIT = 10, 0.1
STEP = 1e-4
ROUGH_ROWS = 3000


@dataclass(frozen=True, eq=False)
class LifetimeFit:
    name: str
    distribution: Any = field(repr=False)
    """A frozen SciPy distribution."""
    parameters: dict[str, float]
    """Under SciPy's names."""
    standard_errors: dict[str, float]
    log_likelihood: float
    lives: Lives = field(repr=False)
    covariance: np.ndarray = field(repr=False)
    """Of the parameters' logarithms."""
    notes: tuple[str, ...] = ()
    compared: tuple["LifetimeFit", ...] = field(default=(), repr=False)
    """For distribution="best", all that have an estimate, the least AIC first."""

    @property
    def aic(self) -> float:
        return 2 * len(self.parameters) - 2 * self.log_likelihood


def fit_lifetime(
    times: ArrayLike, failed: ArrayLike | None = None, entry: ArrayLike | None = None,
    distribution: str = "weibull_min", *, upper: ArrayLike | None = None, counts: ArrayLike | None = None,
) -> LifetimeFit:  # fmt: skip
    """Fit a distribution to the ages at which units failed or were last seen working.

    Args:
        failed: false where the unit still ran. By default all failed.
        entry: the age from which each unit was watched; those that failed earlier are not on record.
        distribution: "expon", "weibull_min", "gamma", "lognorm", "fisk", or "best" for the least AIC of the first four.
        upper: for failures known only to an interval, its end; `times` is then its start. Pairs in `times` do the same.
        counts: for how many units each row stands.
    """
    return fit_lives(lives_of(times, failed, entry, upper, counts), distribution)


def fit_lives(lives: Lives, distribution: str) -> LifetimeFit:
    name = OTHER_NAMES.get(distribution, distribution)
    if name not in (*DISTRIBUTIONS, "fisk", "best"):
        raise ValueError(unknown("distribution", name, [*DISTRIBUTIONS, "fisk", "best"]))
    if not lives.failures:
        raise ValueError("no unit has failed, so the lifetime has no finite estimate")
    if name != "expon":
        _require_spread(lives)
    fits, notes = [], []
    for each in DISTRIBUTIONS if name == "best" else [name]:
        try:
            fits.append(estimated(lives, each))
        except ValueError as error:
            notes.append(str(error))
    if not fits:
        raise ValueError(notes[-1])
    fits.sort(key=lambda fit: fit.aic)
    if lives.failures < FEW_FAILURES:
        count = "one failure says" if lives.failures == 1 else f"{lives.failures:.0f} failures say"
        notes.append(f"{count} little, so the estimates and their errors are rough")
    return replace(fits[0], notes=(*notes, *_misfit(fits[0])), compared=tuple(fits) * (name == "best"))


def _require_spread(lives: Lives) -> None:
    if lives.lower.max() <= lives.upper.min():
        raise ValueError(
            "there is no finite estimate: one single age of failure fits every record, so nothing shows the spread"
        )


def _misfit(fit: LifetimeFit) -> list[str]:
    """Failures seen against those expected, by age. Unlike the survival curve, that holds up under late entry."""
    lives = fit.lives
    if lives.failures < 3 * FEW_FAILURES or ((lives.lower < lives.upper) & (lives.upper < np.inf)).any():
        return []
    ends, ages = np.quantile(lives.upper[lives.upper < np.inf], np.linspace(0, 1, 7)[1:-1]), np.unique(lives.lower)
    between = np.append((ages[1:] + ages[:-1]) / 2, ages[-1])  # for ages that were rounded
    edges = np.unique([0, *between[np.searchsorted(ages, ends)], np.inf])
    for low, high in pairwise(edges):
        hazards = (-fit.distribution.logsf(np.clip(each, low, high)) for each in (lives.lower, lives.entry))
        expected = lives.counts @ np.subtract(*hazards)
        seen = lives.counts @ ((lives.upper > low) & (lives.upper <= high) & (lives.upper < np.inf))
        if abs(seen - expected) > max(3.6 * np.sqrt(max(seen, expected)), MISFIT * expected):
            return [
                f"the fit disagrees with the records, so do not rely on it: between the ages {low:.4g} and {high:.4g}, "
                f"{seen:.0f} units failed where it expects {expected:.0f}"
            ]
    return []


def frozen_at(name: str, logs: np.ndarray) -> Any:
    *shapes, scale = np.exp(logs).tolist()
    return getattr(stats, name)(*shapes, scale=scale)


def estimated(lives: Lives, name: str, near: np.ndarray | None = None) -> LifetimeFit:
    """`near` has the logarithms of parameters to start from."""
    family, known = getattr(stats, name), lives.lower == lives.upper
    within, going, late = ~known & (lives.upper < np.inf), lives.upper == np.inf, lives.entry > 0
    names = [*filter(None, [family.shapes]), "scale"]
    if near is None:
        ends = np.where(within, (lives.lower + lives.upper) / 2, lives.lower)
        near = np.log([1.0, lives.counts @ (ends - lives.entry) / lives.failures][-len(names) :])
        if len(known) > 3 * ROUGH_ROWS:  # most of the way can be found on a part
            with suppress(ValueError, ZeroDivisionError):
                part = Lives(*(column[:: len(known) // ROUGH_ROWS] for column in lives))
                near = np.log(list(estimated(part, name).parameters.values()))

    @lru_cache(64)
    def surprise(*logs: float) -> float:
        *shapes, scale = np.exp(logs)

        def log_left(ages: np.ndarray) -> np.ndarray:
            return family.logsf(ages, *shapes, scale=scale) if len(ages) else ages

        low, high = log_left(lives.lower[within]), log_left(lives.upper[within])
        total = (
            lives.counts[known] @ family.logpdf(lives.lower[known], *shapes, scale=scale)
            + lives.counts[within] @ (low + np.log(-np.expm1(high - low)))
            + lives.counts[going] @ log_left(lives.lower[going])
            - lives.counts[late] @ log_left(lives.entry[late])
        )
        return -float(total) if np.isfinite(total) else 1e100

    shifts = STEP * np.eye(len(names))

    def slope(x: np.ndarray) -> np.ndarray:
        return np.array([surprise(*x + h) - surprise(*x - h) for h in shifts]) / (2 * STEP)

    def curvature(x: np.ndarray) -> np.ndarray:
        def bend(h: np.ndarray) -> float:
            return (surprise(*x + h) + surprise(*x - h) - 2 * surprise(*x)) / STEP**2

        along = [bend(h) for h in shifts]
        return np.diag(along) + (1 - np.eye(len(names))) * (bend(shifts.sum(axis=0)) - sum(along)) / 2

    with np.errstate(all="ignore"):
        options = {"gtol": 1e-7 * lives.failures, "maxiter": 100, "max_trust_radius": 3.0}
        logs = minimize(
            lambda x: surprise(*x), near, jac=slope, hess=curvature, method="trust-exact", options=options
        ).x
        least = np.linalg.eigvalsh(curvature(logs))[0]
        covariance = np.linalg.pinv(curvature(logs))
        if not (least > 1e-3 and slope(logs) @ covariance @ slope(logs) < 1e-3 and surprise(*logs) < 1e100):
            raise ValueError(f"{name} has no finite estimate for these records: its likelihood has no peak")
        values, best = np.exp(logs), -surprise(*logs)
    parameters, errors = (
        dict(zip(names, x.tolist(), strict=True)) for x in (values, values * covariance.diagonal() ** 0.5)
    )
    return LifetimeFit(name, frozen_at(name, logs), parameters, errors, best, lives, covariance)


def refitted(fit: LifetimeFit, generator: np.random.Generator) -> Any:
    """The distribution for a resample of the units, or None if that has no estimate."""
    lives, logs = fit.lives, np.log(list(fit.parameters.values()))
    if is_large(lives):
        return frozen_at(fit.name, generator.multivariate_normal(logs, fit.covariance))
    counts = generator.multinomial(int(lives.counts.sum()), lives.counts / lives.counts.sum())
    lives = Lives(*(column[counts > 0] for column in lives._replace(counts=counts.astype(float))))
    with suppress(ValueError):
        if fit.name != "expon":
            _require_spread(lives)
        return estimated(lives, fit.name, logs).distribution if lives.failures else None
    return None


def is_large(lives: Lives) -> bool:
    """Where fitting again takes long, and the estimates' normal approximation is as good."""
    return len(lives.counts) > ROUGH_ROWS and lives.failures >= 100
