"""Measured wear as a gamma process, and a model with that wear."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
import pandas as pd

from maint_envs import catalog
from maint_envs.core.hooks import FittedWear
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.solution import Solution
from maint_envs.errors import NotConvergedError, TooLargeError, require_count
from maint_envs.fitting import gamma_grid, gamma_likelihood
from maint_envs.fitting.fitted_model import Resampling, most_conditions, require_period, with_wear
from maint_envs.fitting.gamma_likelihood import Estimate, Increments
from maint_envs.fitting.limits import limit_of
from maint_envs.records.ages import TimeFormat
from maint_envs.records.grades import range_names
from maint_envs.records.measurements import MeasurementOptions, Measurements, read_measurements
from maint_envs.types import Parameters, PathLike

MAX_CONDITIONS = 1000
FEW_INCREMENTS = 20
FAR_APART = 0.25  # of the distance to the limit
EXAMPLE_COSTS = {"pm_cost": 1.0, "cm_cost": 5.0}


@dataclass(frozen=True, kw_only=True, eq=False)
class GammaProcessFit:
    """The result of `fit_gamma_process`.

    Attributes:
        shape, scale: over a time t the wear is gamma with the shape `shape * t`. The scale is in the measured unit.
        standard_errors: of those two, by name.
        noise: the standard deviation of a measurement's own error, or 0 if none shows.
        log_likelihood: of the increments. With noise it is that of a normal approximation.
        new: the measurement of a new asset; None if the records do not show it.
        failure_limit, conditions: the arguments of `fit_gamma_process`.
        notes: what was left out, and whatever casts doubt on the fit.
        records: the measurements, with `reading` on how the file was understood.
    """

    shape: float
    scale: float
    standard_errors: dict[str, float]
    noise: float
    log_likelihood: float
    new: float | None
    failure_limit: float | None
    conditions: int | None
    notes: tuple[str, ...]
    records: Measurements = field(repr=False)

    def wear(self, period: float) -> np.ndarray:
        """The probability of each condition of the grid one period later, with a row for each but failure."""
        return self._on_grid(period, self.grid_size(None, period)).wear

    def model(self, env: EnvLike | None = None, *, period: float, **parameters: object) -> Model:
        """An id, model file or model with this wear. One of its periods lasts `period` units of the records' time.

        Without `env` the asset is measured once a period and may then be replaced at once, for `pm_cost` if it works
        and `cm_cost` if it is past the limit. The conditions are named by their ranges, in the measured unit.
        """
        size = self.grid_size(env, period)
        fitted = self._on_grid(period, size)
        if env is None:
            return with_wear(catalog.SIMPLEST, fitted, **_replacement_only(size, parameters))
        return with_wear(env, fitted, **parameters)

    def limit(self, solution: Solution) -> float:
        """The measurement from which a solution of `model` does maintenance; the failure limit if only then."""
        return self.edges(solution.model.shape[0] - 1)[limit_of(solution) - 1]  # type: ignore[attr-defined]

    def edges(self, size: int) -> list[float]:
        """The measurements at which each of so many working conditions ends."""
        step = gamma_grid.step_of(self._distance, size)
        assert self.new is not None
        assert self.failure_limit is not None
        inner = self.new + self.records.direction * step * (np.arange(size - 1) + 0.5)
        return [*(inner.round(-math.floor(math.log10(step / 5))) + 0.0).tolist(), self.failure_limit]

    def resampling(self, env: EnvLike, period: float) -> Resampling:
        """For `policy_uncertainty`: whole assets are drawn, so that differences between them widen the intervals."""
        size = self.grid_size(env, period)
        increments = _increments_of(self.records)
        assets = pd.Series(self.records.assets, self.records.lives).groupby(level=0).first()[increments.life]
        rows_by_asset = list(assets.groupby(assets.to_numpy()).indices.values())
        names = range_names(self.edges(size))

        def draw(rng: np.random.Generator) -> FittedWear | None:
            drawn = [rows_by_asset[asset] for asset in rng.integers(len(rows_by_asset), size=len(rows_by_asset))]
            resample = increments.select(np.concatenate(drawn))
            resample = resample._replace(life=np.cumsum(resample.start == 0))
            try:
                found = gamma_likelihood.estimate(resample, with_noise=self.noise > 0)
            except (ValueError, NotConvergedError):
                return None
            wear = gamma_grid.wear_on_grid(found.shape * period, found.scale, self._distance, size)
            return FittedWear(names, wear, readings=None)

        return Resampling(len(rows_by_asset), draw)

    @property
    def _distance(self) -> float:
        if self.failure_limit is None:
            raise ValueError("this needs the measurement at which an asset has failed; give --failure-limit")
        if self.new is None:
            raise ValueError("the assets' first measurements differ widely, so give that of a new one with --new")
        return abs(self.failure_limit - self.new)

    def grid_size(self, env: EnvLike | None, period: float) -> int:
        """The number of working conditions that `model` gives."""
        require_period(period)
        most = MAX_CONDITIONS if env is None else most_conditions(env)
        return self.conditions or gamma_grid.fine_enough(self.shape * period, self.scale, self._distance, most)

    def _on_grid(self, period: float, size: int) -> FittedWear:
        wear = gamma_grid.wear_on_grid(self.shape * period, self.scale, self._distance, size)
        error = gamma_grid.grid_error(self.shape * period, self.scale, self._distance, wear)
        if error > 2 * gamma_grid.CLOSE_ENOUGH:
            warnings.warn(
                f"a grid of {size} conditions is coarse for this wear: the share failed by a time is off by up to "
                f"{error:.0%}; more --conditions or a longer --period help",
                stacklevel=3,
            )
        return FittedWear(range_names(self.edges(size)), wear, None)


def _replacement_only(size: int, given: Parameters) -> Parameters:
    costs = EXAMPLE_COSTS | given
    repairs = [
        {"name": "replace", "cost": costs.pop("pm_cost"), "allowed_in": range(1, size), "duration": 0},
        {"name": "replace after failure", "cost": costs.pop("cm_cost"), "allowed_in": [size], "duration": 0},
    ]
    return {"running_cost": np.zeros(size), "repairs": repairs, **costs}


def fit_gamma_process(
    path: PathLike,
    failure_limit: float | None = None,
    *,
    asset: str | Sequence[str] = "asset",
    time: str = "time",
    measurement: str = "measurement",
    action: str | None = None,
    day_first: bool | None = None,
    new: float | None = None,
    conditions: int | None = None,
) -> GammaProcessFit:
    """Fit a gamma process to measured wear, such as a wall's thickness or a drift, by maximum likelihood.

    Args:
        path: a CSV, text or .xlsx file with a row for each measurement, which may rise or fall with wear.
        failure_limit: the measurement at which an asset has failed. A model needs it.
        asset, time, measurement, action: the names of the columns, as in `read_log`. An action marks a renewal.
        day_first: how to read 03/04/2024, if no date in the file settles it.
        new: the measurement of a new asset; by default the median of the assets' first ones.
        conditions: the number of working conditions on the grid, up to 1,000. By default it is the least of 99, 200
            and 400 at which the share failed by any time is right to within one point in a hundred.

    Returns:
        The fit, with its `shape` per unit of time, its `scale` and its `notes`. `model(period=..., pm_cost=...,
        cm_cost=...)` is a model with that wear, and `limit(solution)` the measurement from which to replace.

    Raises:
        ValueError: if the file cannot be read, or shows no wear towards the limit.
        TooLargeError: if there are too many rows or conditions.

    Example:
        >>> from pathlib import Path
        >>> import maint_envs as me
        >>> from scipy import stats
        >>> lost = stats.gamma(4, scale=0.05).rvs((20, 10), random_state=0).cumsum(axis=1)  # mm, by pipe and year
        >>> rows = [f"{pipe},{year},{12.2 - lost[pipe, year]:.3f}" for pipe in range(20) for year in range(10)]
        >>> _ = Path("walls.csv").write_text("\\n".join(["asset,time,measurement", *rows]))
        >>> fit = me.fit_gamma_process("walls.csv", failure_limit=9)
        >>> best = me.solve(fit.model(period=2, pm_cost=1, cm_cost=10))
        >>> print(f"{fit.shape * fit.scale:.1f} a year; replace from {fit.limit(best):.1f}")
        0.2 a year; replace from 9.7
    """
    options = MeasurementOptions(
        assets=[asset] if isinstance(asset, str) else asset,
        time=time,
        measurement=measurement,
        action=action,
        time_format=TimeFormat(day_first),
    )
    require_numbers(failure_limit, new, conditions)
    return fit_measurements(read_measurements(path, options, failure_limit), failure_limit, new, conditions)


def require_numbers(failure_limit: float | None, new: float | None, conditions: int | None) -> None:
    for name, value in (("failure_limit", failure_limit), ("new", new)):
        if value is not None and (isinstance(value, bool) or not (isinstance(value, Real) and math.isfinite(value))):
            raise ValueError(f"{name} must be a number, not {value!r}")
    if conditions is not None:
        require_count("conditions", conditions, 2)
        if conditions > MAX_CONDITIONS:
            raise TooLargeError(f"conditions is {conditions:,}; the limit is {MAX_CONDITIONS:,}")


def fit_measurements(
    records: Measurements, failure_limit: float | None, new: float | None, conditions: int | None
) -> GammaProcessFit:
    increments = _increments_of(records)
    found = gamma_likelihood.estimate(increments)
    notes = [*records.notes, *_doubts(increments, found)]
    if new is None:
        new = _usual_first_measurement(records, failure_limit)
    if new is not None and failure_limit is not None:
        if records.direction * (failure_limit - new) <= 0:
            raise ValueError(f"a new asset, at {new:g}, is already past the failure limit of {failure_limit:g}")
        furthest = (records.direction * (records.values - new)).max() / abs(failure_limit - new)
        if furthest < 0.5:
            notes.append(
                f"no asset has gone more than {furthest:.0%} of the way to the limit, so the rest is extrapolated"
            )
    return GammaProcessFit(
        shape=found.shape,
        scale=found.scale,
        standard_errors=gamma_likelihood.standard_errors(increments, found),
        noise=found.noise,
        log_likelihood=found.log_likelihood,
        new=new,
        failure_limit=failure_limit,
        conditions=conditions,
        notes=tuple(notes),
        records=records,
    )


def _increments_of(records: Measurements) -> Increments:
    goes_on = np.diff(records.lives) == 0
    return Increments(
        life=records.lives[1:],
        start=records.since_first(records.times)[:-1],
        length=np.diff(records.times),
        wear=records.direction * np.diff(records.values),
    ).select(goes_on)


def _usual_first_measurement(records: Measurements, failure_limit: float | None) -> float | None:
    """None where assets seem to have been first seen at all ages."""
    firsts = records.values[np.diff(records.lives, prepend=-1) != 0]
    best, median, worst = np.quantile(firsts, [0.1, 0.5, 0.9]).tolist()
    span = np.ptp(records.values) if failure_limit is None else abs(failure_limit - median)
    return median if abs(worst - best) <= FAR_APART * span else None


def _doubts(increments: Increments, found: Estimate) -> list[str]:
    notes = []
    if len(increments.wear) < FEW_INCREMENTS:
        notes.append(f"{len(increments.wear)} increments say little, so the estimates and their errors are rough")
    process_spread = np.sqrt(found.rate * found.scale * increments.length.mean())
    if found.noise > 0.2 * process_spread:
        notes.append(
            f"a measurement has an error of about {found.noise:.2g}, which the fit tells apart from the wear; a model "
            "takes measurements to be right, so keep a margin of twice that to its limit"
        )
    for fault in gamma_likelihood.misfits(increments, found):
        notes.append(f"the fit disagrees with the records: {fault}")
    return notes
