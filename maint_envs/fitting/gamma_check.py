"""Whether measurements agree with a wear process, and which form of the process they call for.

The check predicts each increment from its life's readings before it. If the process is right, the errors have the mean
0 whatever is known beforehand, so they are summed over the thirds by age, by wear, and by the unit's pace so far.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import stats

from maint_envs.core.display import in_digits
from maint_envs.core.wear_process import WearProcess
from maint_envs.fitting.gamma_likelihood import Estimate, Form, Increments, Unknowns, estimate

MOST_INCREMENTS = 6000
SIGNIFICANT = 3.3  # standard errors
NOTABLE_MISFIT = 0.2  # of the predicted wear
NOTABLE_CHANGE = 0.1  # of the rate of wear
NOISE_SHOWS = 4.0  # a gain in log-likelihood
PENALTIES = (3.0, 3.5, 4.0)  # the gain that each of the other features must bring
RARE = 0.01
TOO_MANY_JUMPS = 4 * RARE
LEAST_WEIGHT = 2.5  # of a belief; with less, the next increment has no finite variance to speak of
_THIRDS = {
    "age": ("early in a life", "in mid-life", "late in a life"),
    "wear": ("with little wear", "with middling wear", "with much wear"),
    "pace": ("that had worn slowly", "that had worn at a middling pace", "that had worn fast"),
}


class Part(NamedTuple):
    """Holds, for some of the increments, the ratio of the seen to the predicted wear, with its standard error."""

    name: str
    increments: int
    ratio: float
    error: float


class WearCheck(NamedTuple):
    parts: list[Part]
    fault: str | None
    """Why the process does not fit, if it does not."""


def thinned(increments: Increments) -> Increments:
    """Return some of the lives, if there are more than a check or a search needs."""
    every = 1 + (len(increments.life) - 1) // MOST_INCREMENTS
    _, life = np.unique(increments.life, return_inverse=True)
    some = increments.select(life % every == 0)
    return some.select(slice(4 * MOST_INCREMENTS))


def check_process(process: WearProcess, increments: Increments) -> WearCheck:
    clock, level = increments.advances(process)
    is_first = np.diff(increments.life, prepend=-1) != 0
    first = increments.firsts[is_first.cumsum() - 1]
    # The error of the last reading is part of the next increment too, so with noise the one before stands in for it.
    known = np.maximum(np.arange(len(clock)) - bool(process.noise), first)
    known_wear = increments.start_wear[known]
    clock_seen = process.clock(increments.start_age[known]) - process.clock(increments.start_age[first])
    level_seen = process.level(known_wear) - process.level(increments.start_wear[first])
    belief = process.belief(clock_seen, level_seen, known_wear)

    is_predictable = belief.weight >= LEAST_WEIGHT
    observed = level / belief.scale
    predicted = clock / (1 - 1 / np.maximum(belief.weight, LEAST_WEIGHT))
    with np.errstate(all="ignore"):
        amounts = {
            "age": increments.start_age + increments.length / 2,
            "wear": known_wear,
            "pace": level_seen / clock_seen,
        }
    parts = []
    for kind, names in _THIRDS.items():
        rows = np.flatnonzero(is_predictable & np.isfinite(amounts[kind]))
        if len(rows) and np.ptp(amounts[kind][rows]):
            thirds = np.searchsorted(np.quantile(amounts[kind][rows], [1 / 3, 2 / 3]), amounts[kind][rows])
            for third in np.unique(thirds):
                here = rows[thirds == third]
                parts.append(_part(names[third], increments.life[here], observed[here], predicted[here]))

    off = [part for part in parts if abs(part.ratio - 1) > max(NOTABLE_MISFIT, SIGNIFICANT * part.error)]
    if off:
        worst = max(off, key=lambda part: abs(part.ratio - 1) / part.error)
        return WearCheck(parts, f"assets {worst.name} wore at {in_digits(worst.ratio, 2)} times the predicted rate")
    error = np.hypot(process.error(increments.start_wear), process.error(increments.end_wear))
    return WearCheck(parts, _too_many_jumps(process.exceedance(level, clock, belief, error) < RARE))


def _part(name: str, lives: np.ndarray, observed: np.ndarray, predicted: np.ndarray) -> Part:
    """Compare one part.

    The errors of neighbouring readings offset each other, so take the lesser of two standard errors.
    """
    excess = observed - predicted
    ratio = observed.sum() / predicted.sum()
    variance = excess @ excess
    by_life = np.add.reduceat(observed - ratio * predicted, np.flatnonzero(np.diff(lives, prepend=-1)))
    if len(by_life) >= 20:
        variance = min(variance, 1.5 * by_life @ by_life)
    # Wear that comes in jumps shows little spread where it happens to have none, so its own variance is a floor.
    return Part(name, len(observed), float(ratio), float(np.sqrt(max(variance, predicted.sum())) / predicted.sum()))


def _too_many_jumps(is_jump: np.ndarray) -> str | None:
    probability = stats.binom.sf(is_jump.sum() - 1, len(is_jump), 2 * RARE)
    if is_jump.mean() < TOO_MANY_JUMPS or probability > 1e-3:
        return None
    return f"{is_jump.mean():.0%} of the increments are jumps of a size that the fit expects in {RARE:.0%}"


def choose_form(increments: Increments, reach: float, are_ages_known: bool) -> Estimate:
    """Return the best of the fits that pass the check or, if none does, the best of all."""
    has_noise = bool((increments.wear <= 0).any())
    fits = _fits(increments, reach, are_ages_known, has_noise)
    if not has_noise and _noise_shows(increments, fits[0], reach):
        has_noise = True
        fits = _fits(increments, reach, are_ages_known, has_noise)
    passing = [fit for fit in fits if not check_process(fit.process, increments).fault]
    if has_noise:  # the normal likelihood only stands in for the true one, so its gains alone prove little
        passing.sort(key=lambda fit: any(fit.form[:3]))
    return (passing or fits)[0]


def _fits(increments: Increments, reach: float, are_ages_known: bool, has_noise: bool) -> list[Estimate]:
    """Return a fit of each form whose features all matter, the best first."""
    found: dict[tuple[bool, ...], Estimate] = {}
    for features in product([False, True], [False, True][: 1 + are_ages_known], [False, True]):
        simpler = [fit for others, fit in found.items() if all(np.less_equal(others, features))]
        start = max(simpler, key=lambda fit: fit.log_likelihood).unknowns if simpler else _first_guess(increments)
        if features[0] and not any(fit.form.units_differ for fit in simpler):
            start = _with_spread(start, increments)
        found[features] = estimate(increments, Form(*features, has_noise=has_noise), start, reach)
    fits = [fit for fit in found.values() if _matters(fit, increments)]
    return sorted(fits, key=lambda fit: np.dot(PENALTIES, fit.form[:3]) - fit.log_likelihood)


def _first_guess(increments: Increments) -> Unknowns:
    """Share the variance equally between the wear and the errors."""
    mean = increments.wear.mean()
    variance = np.var(increments.wear - mean * increments.length / increments.length.mean())
    return Unknowns(log_shape=np.log(2 * mean**2 / variance), log_noise=np.log(np.sqrt(variance / 4) / mean))


def _with_spread(start: Unknowns, increments: Increments) -> Unknowns:
    wear, length = np.add.reduceat([increments.wear, increments.length], increments.firsts, axis=1)
    logs = np.log(np.maximum(wear / length * length.sum() / wear.sum(), 0.05))
    return start._replace(log_rate=logs.mean(), log_spread=np.log(np.clip(logs.std(), 0.03, 0.6)))


def _matters(fit: Estimate, increments: Increments) -> bool:
    process = fit.process
    ages = np.quantile(increments.start_age + increments.length / 2, [0.2, 0.8])
    changes = [
        2 * process.spread,
        (process.age_power - 1) * np.log(ages[1] / ages[0]),
        np.ptp(np.log(process.pace(np.quantile(increments.end_wear, [0.1, 0.9])))),
    ]
    return all(abs(change) > NOTABLE_CHANGE for change, is_fitted in zip(changes, fit.form, strict=False) if is_fitted)


def _noise_shows(increments: Increments, fit: Estimate, reach: float) -> bool:
    form = fit.form._replace(has_noise=True)
    start = fit.unknowns._replace(log_noise=-fit.unknowns.log_shape / 2 - 1)
    with_noise = estimate(increments, form, start, reach)
    without = estimate(increments, form, start, reach, is_noise_free=True)
    return with_noise.log_likelihood - without.log_likelihood > NOISE_SHOWS
