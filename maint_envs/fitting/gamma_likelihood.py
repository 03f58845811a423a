"""The likelihood of measured increments under a `WearProcess`, and its peak.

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

from maint_envs.fitting.differences import central_differences
from maint_envs.parameters.wear_process import WearProcess

LEAST_NOISE = -12.0  # a logarithm, of a share of the mean increment
BEND_SPREAD = 2.0  # records that end far from the limit say little of the bend, so it is drawn towards 0
IMPOSSIBLE = 1e10


class Increments(NamedTuple):
    """Between successive measurements, life by life. Wear rises towards failure."""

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
        """The place of each life's first."""
        return np.flatnonzero(np.diff(self.life, prepend=-1))

    def advances(self, process: WearProcess) -> tuple[np.ndarray, np.ndarray]:
        """Return those of the clock and of the level."""
        clock = process.clock(self.end_age) - process.clock(self.start_age)
        return clock, process.level(self.end_wear) - process.level(self.start_wear)


class Form(NamedTuple):
    """What a fit allows for, beyond the plain gamma process."""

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
    """The unit's own scale adds a term of rank one to the covariance of its increments."""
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
