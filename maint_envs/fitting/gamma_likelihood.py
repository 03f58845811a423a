"""The likelihood of measured increments under a `WearProcess`, its peak, and the process on a grid.

A life's increments y of the level have the shapes k, which are the advances of the clock. If they sum to Y and K, and
the reciprocal of the unit's scale is gamma with the shape d and the rate g, their density is

    product of y ** (k - 1) / Gamma(k), times g ** d Gamma(d + K) / (Gamma(d) (g + Y) ** (d + K)).

Measurements with an error of their own can seem to improve, which that rules out. They are fitted by their means and
covariances alone, through a normal likelihood, in which an increment shares one error with each neighbour.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special
from scipy.optimize import brentq, minimize

from maint_envs.core.numerics import central_differences
from maint_envs.core.wear_process import WearProcess

LEAST_NOISE = -12.0  # a logarithm, of a share of the mean increment
BEND_SPREAD = 2.0  # records that end far from the limit say little of the bend, so it is drawn towards 0
IMPOSSIBLE = 1e10


class Increments(NamedTuple):
    """Holds the increments between successive measurements, life by life. Wear rises towards failure."""

    life: np.ndarray
    start_age: np.ndarray
    end_age: np.ndarray
    start_wear: np.ndarray
    end_wear: np.ndarray

    def select(self, rows: np.ndarray | slice) -> "Increments":
        return Increments(*(column[rows] for column in self))

    @property
    def wear(self) -> np.ndarray:
        return self.end_wear - self.start_wear

    @property
    def length(self) -> np.ndarray:
        return self.end_age - self.start_age

    @property
    def firsts(self) -> np.ndarray:
        """Return the place of each life's first."""
        return np.flatnonzero(np.diff(self.life, prepend=-1))

    def advances(self, process: WearProcess) -> tuple[np.ndarray, np.ndarray]:
        """Return those of the clock and of the level."""
        clock = process.clock(self.end_age) - process.clock(self.start_age)
        return clock, process.level(self.end_wear) - process.level(self.start_wear)


class Form(NamedTuple):
    """Says what a fit allows for, beyond the plain gamma process."""

    units_differ: bool = False
    changes_with_age: bool = False
    changes_with_wear: bool = False
    has_noise: bool = False


class Unknowns(NamedTuple):
    """A process in terms that depend little on one another, or on the units of the records."""

    log_shape: float
    """That of a mean increment."""
    log_rate: float = 0.0
    """That of a typical unit, over that of all the records."""
    log_spread: float = -1.5
    log_age_power: float = 0.0
    growth: float = 0.0
    """The logarithm of the pace at the greatest wear."""
    bend: float = 0.5
    """Near 0 the pace is exponential in the wear, and for a large one it is a power of it."""
    log_noise: float = -1.0


_BOUNDS = Unknowns((-15, 20), (-12, 6), (-6, 0.7), (-2.5, 2), (-12, 12), (-3, 7), (LEAST_NOISE, 8))  # type: ignore[arg-type]
_WIDEST_SPREAD_WITH_NOISE = np.log(0.68)  # the rates must have a variance


class Estimate(NamedTuple):
    form: Form
    unknowns: Unknowns
    process: WearProcess
    log_likelihood: float


def log_likelihood(process: WearProcess, increments: Increments) -> float:
    clock, level = increments.advances(process)
    change_of_variable = -np.log(process.pace(increments.end_wear)).sum() if process.wear_power else 0.0
    if process.noise:
        return _normal_log_likelihood(process, increments, clock, level) + change_of_variable

    total = (clock - 1) @ np.log(level) - special.gammaln(clock).sum() + change_of_variable
    if not process.spread:
        return float(total - level.sum() / process.scale - clock.sum() * np.log(process.scale))
    weight = process.spread**-2
    rate = weight * process.scale
    shapes, levels = np.add.reduceat([clock, level], increments.firsts, axis=1)
    by_life = special.gammaln(shapes) - special.betaln(weight, shapes) - shapes * np.log(rate + levels)
    return float(total + (by_life - weight * np.log1p(levels / rate)).sum())


def _normal_log_likelihood(process: WearProcess, increments: Increments, clock: np.ndarray, level: np.ndarray) -> float:
    """Return the normal log-likelihood.

    The unit's own scale adds a term of rank one to the covariance of its increments.
    """
    mean_scale = process.scale / (1 - process.spread**2)
    scale_variance = mean_scale**2 * process.spread**2 / (1 - 2 * process.spread**2)
    at_start = process.error(increments.start_wear) ** 2
    at_end = process.error(increments.end_wear) ** 2
    variances = clock * (mean_scale**2 + scale_variance) + at_start + at_end
    shared = at_end * np.append(np.diff(increments.life) == 0, False)
    root = linalg.cholesky_banded([variances, -shared], lower=True, check_finite=False)
    columns = np.transpose([clock, level - mean_scale * clock])
    clock, excess = linalg.solve_banded((1, 0), root, columns, check_finite=False).T

    information, lead = np.add.reduceat([clock**2, clock * excess], increments.firsts, axis=1)
    widening = 1 + scale_variance * information
    squares = excess @ excess - scale_variance * (lead**2 / widening).sum()
    log_determinant = 2 * np.log(root[0]).sum() + np.log(widening).sum()
    return float(-(squares + log_determinant + len(level) * np.log(2 * np.pi)) / 2)


def plain_estimate(increments: Increments) -> Estimate:
    """Return that of increments which are all above 0. At the peak, shape * scale is their mean rate."""
    wear = increments.wear
    length = increments.length
    rate = wear.sum() / length.sum()
    mean_log = length @ np.log(wear / rate)
    lengths, which = np.unique(length, return_inverse=True)
    exposures = np.bincount(which, length)

    def score(log_shape: float) -> float:
        return mean_log + exposures @ (log_shape - special.digamma(np.exp(log_shape) * lengths))

    centre = -np.log(length.mean())
    log_shape = brentq(score, centre - 40, centre + 30, xtol=1e-12)
    process = WearProcess(float(np.exp(log_shape)), float(rate / np.exp(log_shape)))
    return Estimate(Form(), Unknowns(log_shape - centre), process, log_likelihood(process, increments))


def estimate(
    increments: Increments, form: Form, start: Unknowns, reach: float, is_noise_free: bool = False
) -> Estimate:
    """Return the likeliest process of that form. `reach` is the greatest wear that it must cover.

    With `is_noise_free` it has the normal likelihood, though no noise, so that it can be compared with one that has.
    """
    if form == Form():
        return plain_estimate(increments)
    bounds = _BOUNDS
    if form.has_noise:
        bounds = bounds._replace(log_spread=(-6, _WIDEST_SPREAD_WITH_NOISE))  # type: ignore[arg-type]
    if is_noise_free:
        start = start._replace(log_noise=LEAST_NOISE)
    is_free = _free_unknowns(form) & np.array([name != "log_noise" or not is_noise_free for name in Unknowns._fields])
    lowest, highest = np.transpose(bounds)
    values = np.clip(start, lowest, highest)

    def negative_log(free: np.ndarray) -> float:
        values[is_free] = free
        unknowns = Unknowns(*values)
        try:
            value = log_likelihood(_process(unknowns, form, increments, reach), increments)
        except linalg.LinAlgError:
            return IMPOSSIBLE
        value -= form.changes_with_wear * (unknowns.bend / BEND_SPREAD) ** 2 / 2
        return -value / len(increments.life) if np.isfinite(value) else IMPOSSIBLE

    # A search that stops short of the peak gives a worse fit, which the check of fit then judges.
    with np.errstate(all="ignore"):
        limits = np.column_stack([lowest, highest])[is_free]
        search = minimize(negative_log, values[is_free], method="SLSQP", bounds=limits, options={"ftol": 1e-9})
        values[is_free] = search.x
        unknowns = Unknowns(*values.tolist())
        process = _process(unknowns, form, increments, reach)
        found = log_likelihood(process, increments) if negative_log(search.x) < IMPOSSIBLE else -np.inf
    return Estimate(form, unknowns, process, found)


def _free_unknowns(form: Form) -> np.ndarray:
    with_wear = form.changes_with_wear
    return np.array([True, True, form.units_differ, form.changes_with_age, with_wear, with_wear, form.has_noise])


def _process(unknowns: Unknowns, form: Form, increments: Increments, reach: float) -> WearProcess:
    process = WearProcess(shape=1.0, scale=1.0)
    if form.units_differ:
        process = process._replace(spread=float(np.exp(unknowns.log_spread)))
    if form.changes_with_age:
        process = process._replace(age_power=float(np.exp(unknowns.log_age_power)))
    if form.changes_with_wear:
        bend = unknowns.bend if abs(unknowns.bend) > 1e-4 else 1e-4
        process = process._replace(wear_power=unknowns.growth / bend, wear_offset=float(reach / np.expm1(bend)))
    if form.has_noise:
        process = process._replace(noise=float(np.exp(unknowns.log_noise) * abs(increments.wear.mean())))
    clock, level = increments.advances(process)
    shape = np.exp(unknowns.log_shape)
    scale = np.exp(unknowns.log_rate) * abs(level.mean()) / shape
    return process._replace(shape=float(shape / clock.mean()), scale=float(scale))


def standard_errors(increments: Increments, found: Estimate, reach: float) -> dict[str, float]:
    """Return those of the fitted parameters, from the observed information. NaN where the records say little of one."""
    is_free = _free_unknowns(found.form)
    values = np.array(found.unknowns)

    def process_at(free: np.ndarray) -> WearProcess:
        near = values.copy()
        near[is_free] = free
        return _process(Unknowns(*near), found.form, increments, reach)

    def gradient(free: np.ndarray) -> np.ndarray:
        return central_differences(lambda near: log_likelihood(process_at(near), increments), free, 1e-3)

    with np.errstate(all="ignore"):
        information = -np.nan_to_num(central_differences(gradient, values[is_free], 1e-3))
    eigenvalues, eigenvectors = np.linalg.eigh(information)
    jacobian = central_differences(lambda free: np.array(process_at(free)), values[is_free], 1e-5)
    errors = np.linalg.norm((eigenvectors / np.sqrt(np.maximum(eigenvalues, 1e-3))).T @ jacobian, axis=0)
    errors = np.where(errors < 3 * np.abs(found.process), errors, np.nan)
    names = ["shape", "scale"]
    names += ["spread"] * found.form.units_differ + ["age_power"] * found.form.changes_with_age
    names += ["wear_power", "wear_offset"] * found.form.changes_with_wear
    return {name: float(errors[WearProcess._fields.index(name)]) for name in names}


# A gamma process as a wear matrix on an even grid.
#
# Condition k stands for the wear within half a step of k steps, and the last one ends at the failure limit. An
# increment is shared between the two nearest whole numbers of steps, which keeps its mean but adds to its variance. So
# a narrower increment is shared out, whose variance then comes out right. Slow wear needs a fine grid for that.


SIZES = (99, 200, 400)
CLOSE_ENOUGH = 0.01
NEGLIGIBLE = 1e-12
NARROWEST = 1e-6  # as a share of the variance


def step_of(distance: float, size: int) -> float:
    """Return the grid's step for `size` working conditions, and a limit that lies `distance` from new."""
    return distance / (size - 0.5)


def wear_on_grid(shape: float, scale: float, distance: float, size: int) -> np.ndarray:
    """Return the wear matrix. `shape` is that of one period's increment."""
    scale /= step_of(distance, size)
    mean = shape * scale
    variance = mean * scale

    def excess_variance(log_share: float) -> float:
        narrower = scale * np.exp(log_share)
        return mean * narrower + _added_variance(mean, narrower) - variance

    log_share = np.log(NARROWEST)
    if excess_variance(0) < 1e-6 * variance:
        log_share = 0.0
    elif excess_variance(log_share) < 0:
        log_share = brentq(excess_variance, log_share, 0, xtol=1e-6)

    excess_over_steps = _mean_excess(mean, scale * np.exp(log_share), np.arange(size + 1))
    at_least = -np.diff(excess_over_steps)  # P(1, 2, ... steps or more)
    at_least = np.minimum.accumulate(np.where(at_least > NEGLIGIBLE * min(mean, 1), np.minimum(at_least, 1), 0))
    exactly = -np.diff(at_least, prepend=1)
    return np.column_stack([np.triu(linalg.toeplitz(exactly)), at_least[::-1]]) + 0.0  # without any -0.0


def _mean_excess(mean: float, scale: float, thresholds: np.ndarray) -> np.ndarray:
    """Return E[(X - u)+] of a gamma X, for each threshold u."""
    shape = mean / scale
    mean_beyond = mean * special.gammaincc(shape + 1, thresholds / scale)
    probability_beyond = special.gammaincc(shape, thresholds / scale)
    return mean_beyond - thresholds * probability_beyond


def _added_variance(mean: float, scale: float) -> float:
    """Return what sharing a gamma amount between whole numbers adds.

    For a wide one it is 1/6, as for any flat density.
    """
    last = mean + 10 * np.sqrt(mean * scale) + 30 * scale + 2
    if last > 20_000:
        return 1 / 6
    second_moment = mean + 2 * _mean_excess(mean, scale, np.arange(1, last)).sum()
    return float(second_moment - mean**2 - mean * scale)


def grid_error(shape: float, scale: float, distance: float, wear: np.ndarray) -> float:
    """Return the most by which the grid's probability that a new asset has failed is off, over the periods."""
    mean_life = distance / (shape * scale)
    stride = max(1, int(mean_life / 100))
    moves = np.linalg.matrix_power(wear[:, :-1], stride)
    working = np.eye(len(wear))[0]
    worst = 0.0
    for periods in stride * np.arange(1, 401):
        working = working @ moves
        worst = max(worst, abs(working.sum() - special.gammainc(shape * periods, distance / scale)))
    return float(worst)


def fine_enough(shape: float, scale: float, distance: float, most: int) -> int:
    """Return the least of the usual sizes whose error is small, or else the greatest."""
    sizes = [size for size in SIZES if size <= most] or [most]
    for size in sizes[:-1]:
        if grid_error(shape, scale, distance, wear_on_grid(shape, scale, distance, size)) < CLOSE_ENOUGH:
            return size
    return sizes[-1]
