"""Measured wear as a gamma process, and a model with that wear."""

import math
import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from maint_envs import catalog
from maint_envs.core.display import in_digits
from maint_envs.core.family import FittedWear
from maint_envs.core.grid_model import GridModel
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.solution import Solution
from maint_envs.core.types import PathLike
from maint_envs.core.wear_process import WearProcess
from maint_envs.errors import NoAdviceError, TooLargeError, require_count
from maint_envs.fitting import gamma_likelihood
from maint_envs.fitting.fitted_model import (
    Resampling,
    most_conditions,
    require_period,
    takes_process,
    with_costs,
    with_wear,
)
from maint_envs.fitting.gamma_check import WearCheck, check_process, choose_form, thinned
from maint_envs.fitting.gamma_likelihood import Estimate, Form, Increments
from maint_envs.fitting.records.grades import range_names
from maint_envs.fitting.records.measurements import Measurements, read_measurements
from maint_envs.fitting.replay import limit_of

if TYPE_CHECKING:
    from maint_envs.models.measured.model import MeasuredWear
    from maint_envs.models.measured.solver import RiskSolution

MAX_CONDITIONS = 1000
FEW_INCREMENTS = 20
FAR_APART = 0.25  # of the distance to the limit
NEARLY_NEW = 0.15  # of that distance
NOTABLE_NOISE = 0.2  # of the standard deviation of a mean increment
RESAMPLED_SHARE = 0.04  # of the lives that a model simulates


@dataclass(frozen=True, kw_only=True, eq=False)
class GammaProcessFit:
    """The result of `fit_gamma_process`.

    Attributes:
        process: its parameters, which are those of `MeasuredWear` with the same names. `shape`, `scale` and `noise`
            are attributes of the fit too.
        standard_errors: of those that were fitted, by name.
        log_likelihood: of the increments. With noise it is that of a normal approximation.
        new: the measurement of a new asset; None if the records do not show it.
        failure_limit, conditions: the arguments of `fit_gamma_process`.
        check: the observed over the predicted wear in parts of the records, and any `fault` that rejects the fit.
        changes: in words, how the process departs from the plain one.
        notes: what was left out, and whatever casts doubt on the fit.
        records: the measurements, with `reading` on how the file was understood.
    """

    process: WearProcess
    standard_errors: dict[str, float]
    log_likelihood: float
    new: float | None
    failure_limit: float | None
    conditions: int | None
    check: WearCheck = field(repr=False)
    changes: tuple[str, ...]
    notes: tuple[str, ...]
    records: Measurements = field(repr=False)
    estimate: Estimate = field(repr=False)

    @property
    def shape(self) -> float:
        """Return the shape. For the plain process, the wear over a time t is gamma with the shape `shape * t`."""
        return self.process.shape

    @property
    def scale(self) -> float:
        """Return the scale of the gamma distribution, in the measured unit."""
        return self.process.scale

    @property
    def noise(self) -> float:
        """Return the standard deviation of a measurement's own error, or 0 if none shows."""
        return self.process.noise

    def wear(self, period: float) -> np.ndarray:
        """Return the probability of each condition of the grid one period later, with a row for each but failure."""
        return self._on_grid(period, self.grid_size(None, period)).wear

    def model(self, env: EnvLike | None = None, *, period: float, **parameters: object) -> Model:
        """Return an id, model file or model with this wear. Its periods last `period` in the records' time.

        Without `env` the asset is measured once a period and may then be replaced at once, for `pm_cost` if it works
        and `cm_cost` if it is past the limit. That is a `MeasuredWear` if units differ, if wear depends on age or if
        measurements have errors. Otherwise its conditions are ranges of the measurement.
        """
        require_period(period)
        if self.check.fault:
            raise NoAdviceError(_rejection(self.check.fault, self.records))
        if self.has_grid(env):
            return with_wear(env, self._on_grid(period, self.grid_size(env, period)), **parameters)
        new, failure_limit = self._require_ends()
        known = {"new": new, "failure_limit": failure_limit, "period": period}
        return with_costs(env or catalog.FOR_MEASUREMENTS, **self.process._asdict() | known | parameters)

    def limit(self, solution: Solution) -> float:
        """Return the measurement from which a solution of `model` replaces; the failure limit if only then.

        If the policy also goes by the age, that is the best limit among those that do not.
        """
        model = cast(GridModel, solution.model)
        if model.grid is None:
            return cast("RiskSolution", solution).limit
        limit = limit_of(solution)
        if limit is None:
            raise ValueError(f"the optimal policy of this {model.name} is not one limit on the condition")
        return self.edges(model.shape[0] - 1)[limit - 1]

    def has_grid(self, env: EnvLike | None) -> bool:
        """Return whether `model` puts a wear matrix into that model."""
        if env is not None:
            return not takes_process(env)
        return not (self.process.depends_on_age or _is_noise_notable(self.process, self._increments))

    def edges(self, size: int) -> list[float]:
        """Return the measurements at which each of so many working conditions ends."""
        new, failure_limit = self._require_ends()
        wear = self.process.wear(gamma_likelihood.step_of(self._failure_level, size) * (np.arange(size) + 0.5))
        inner = new + self.records.direction * wear[:-1]
        return [*(inner.round(-math.floor(math.log10(np.diff(wear).min() / 5))) + 0.0).tolist(), failure_limit]

    def grid_size(self, env: EnvLike | None, period: float) -> int:
        """Return the number of working conditions that `model` gives."""
        require_period(period)
        if self.process.depends_on_age:
            raise NoAdviceError(
                f"no wear matrix holds this fit, since {' and '.join(self.changes)}; leave out --model (env), and give "
                "pm_cost and cm_cost alone"
            )
        most = MAX_CONDITIONS if env is None else most_conditions(env)
        return self.conditions or gamma_likelihood.fine_enough(
            self.shape * period, self.scale, self._failure_level, most
        )

    def wear_over(self, time: float, size: int) -> np.ndarray:
        """Return the wear matrix of any time, on a grid of so many working conditions."""
        return gamma_likelihood.wear_on_grid(self.shape * time, self.scale, self._failure_level, size)

    def resampling(self, model: Model, period: float) -> Resampling:
        """Return what `policy_uncertainty` needs: whole assets are drawn, and a process of the same form is fitted
        again.
        """
        increments = self._increments if self.estimate.form == Form() else thinned(self._increments)
        assets = pd.Series(self.records.assets, self.records.lives).groupby(level=0).first()[increments.life]
        rows_by_asset = list(assets.groupby(assets.to_numpy()).indices.values())
        is_first = np.diff(increments.life, prepend=-1) != 0
        reach = _reach(self._increments, self.new, self.failure_limit)
        size = self.grid_size(model, period) if self.has_grid(model) else 0

        def draw(rng: np.random.Generator) -> Model | None:
            drawn = rng.integers(len(rows_by_asset), size=len(rows_by_asset))
            rows = np.concatenate([rows_by_asset[asset] for asset in drawn])
            resample = increments.select(rows)._replace(life=np.cumsum(is_first[rows]))
            try:
                _require_wear(resample)
                process = gamma_likelihood.estimate(resample, self.estimate.form, self.estimate.unknowns, reach).process
                return self._with_process(cast("MeasuredWear", model), process, period, size)
            except ValueError:
                return None

        return Resampling(len(rows_by_asset), draw)

    def _with_process(self, model: "MeasuredWear", process: WearProcess, period: float, size: int) -> Model:
        if not size:
            return model.replace(**process._asdict(), lives=max(int(RESAMPLED_SHARE * model.simulated_lives), 100))
        # A condition keeps its name, and so stands for the same share of a life in every resample.
        level = float(process.level(np.array(self._distance)))
        wear = gamma_likelihood.wear_on_grid(process.shape * period, process.scale, level, size)
        return with_wear(model, FittedWear(range_names(self.edges(size)), wear, readings=None))

    @property
    def _increments(self) -> Increments:
        return _increments_of(self.records, self.new)

    def _require_ends(self) -> tuple[float, float]:
        if self.failure_limit is None:
            raise ValueError("this needs the measurement at which an asset has failed; give --failure-limit")
        if self.new is None:
            raise ValueError("the assets' first measurements differ widely, so give that of a new one with --new")
        return self.new, self.failure_limit

    @property
    def _distance(self) -> float:
        new, failure_limit = self._require_ends()
        return abs(failure_limit - new)

    @property
    def _failure_level(self) -> float:
        return float(self.process.level(np.array(self._distance)))

    def _on_grid(self, period: float, size: int) -> FittedWear:
        wear = self.wear_over(period, size)
        error = gamma_likelihood.grid_error(self.shape * period, self.scale, self._failure_level, wear)
        if error > 2 * gamma_likelihood.CLOSE_ENOUGH:
            warnings.warn(
                f"a grid of {size} conditions is coarse for this wear: the share failed by a time is off by up to "
                f"{error:.0%}; more --conditions or a longer --period help",
                stacklevel=3,
            )
        return FittedWear(range_names(self.edges(size)), wear, None)


def fit_gamma_process(
    path: PathLike | Measurements, failure_limit: float | None = None, *, conditions: int | None = None, **reading: Any
) -> GammaProcessFit:
    """Fit a gamma process to measured wear, such as a wall's thickness or a drift, by maximum likelihood.

    If the records call for it, each unit gets a rate of its own, and the rate changes with the age or with the wear.

    Args:
        path: a CSV, text or .xlsx file with a row for each measurement, or the result of `read_measurements`.
        failure_limit: the measurement at which an asset has failed. A model needs it.
        conditions: the number of working conditions on the grid, up to 1,000. By default it is the least of 99, 200
            and 400 at which the share failed by any time is right to within one point in a hundred.
        **reading: the arguments of `read_measurements`, such as the names of the columns and `new`.

    Returns:
        The fit, with its `shape` per unit of time, its `scale` and its `notes`. `model(period=..., pm_cost=...,
        cm_cost=...)` is a model with that wear, and `limit(solution)` the measurement from which to replace. A fit
        that its check rejects gives no model.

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
    require_conditions(conditions)
    if not isinstance(path, Measurements):
        path = read_measurements(path, failure_limit, **reading)
    elif reading or failure_limit not in (None, path.failure_limit):
        raise ValueError("the measurements have been read already, so give such arguments to read_measurements")
    return _fit(path, conditions)


def require_conditions(conditions: int | None) -> None:
    if conditions is not None:
        require_count("conditions", conditions, 2)
        if conditions > MAX_CONDITIONS:
            raise TooLargeError(f"conditions is {conditions:,}; the limit is {MAX_CONDITIONS:,}")


def _fit(records: Measurements, conditions: int | None) -> GammaProcessFit:
    failure_limit = records.failure_limit
    new = _usual_first_measurement(records) if records.new is None else records.new
    if new is not None and failure_limit is not None and records.direction * (failure_limit - new) <= 0:
        raise ValueError(f"a new asset, at {new:g}, is already past the failure limit of {failure_limit:g}")
    increments = _increments_of(records, new)
    _require_wear(increments)

    reach = _reach(increments, new, failure_limit)
    some = thinned(increments)
    found = choose_form(some, reach, are_ages_known(records, new).mean() > 0.9)
    check = check_process(found.process, some)
    notes = list(records.notes)
    errors = gamma_likelihood.standard_errors(some, found, reach)
    if len(some.life) < len(increments.life) and found.form == Form() and (increments.wear > 0).all():
        found = gamma_likelihood.plain_estimate(increments)
        errors = {name: error * math.sqrt(len(some.life) / len(increments.life)) for name, error in errors.items()}
    elif len(some.life) < len(increments.life):
        notes.append(f"the process is fitted to {len(some.life):,} of the increments, from lives spread over the log")

    notes += _notes_on(increments, new, failure_limit)
    if check.fault:
        notes.append(_rejection(check.fault, records))
    return GammaProcessFit(
        process=found.process,
        standard_errors=errors,
        log_likelihood=found.log_likelihood,
        new=new,
        failure_limit=failure_limit,
        conditions=conditions,
        check=check,
        changes=_changes_in_words(found.process, some),
        notes=tuple(notes),
        records=records,
        estimate=found,
    )


def wear_in(records: Measurements, new: float | None) -> np.ndarray:
    """Return the measurements as wear from new or, if that is not known, from the best first measurement."""
    wear = records.direction * records.values
    return wear - (wear[records.is_first].min() if new is None else records.direction * new)


def are_ages_known(records: Measurements, new: float | None) -> np.ndarray:
    """Return for each measurement whether its life's start is on record, or it was first measured when nearly new."""
    if new is None:
        return records.is_age_on_record
    wear = wear_in(records, new)
    span = np.ptp(wear) if records.failure_limit is None else abs(records.failure_limit - new)
    return records.is_age_on_record | (records.at_first(wear) < NEARLY_NEW * span)


def _increments_of(records: Measurements, new: float | None) -> Increments:
    wear = wear_in(records, new)
    between = Increments(records.lives[1:], records.ages[:-1], records.ages[1:], wear[:-1], wear[1:])
    return between.select(~records.is_first[1:])


def _reach(increments: Increments, new: float | None, failure_limit: float | None) -> float:
    distance = 0.0 if new is None or failure_limit is None else abs(failure_limit - new)
    return max(distance, float(increments.end_wear.max()), float(np.abs(increments.wear).max()))


def _require_wear(increments: Increments) -> None:
    rate = increments.wear.sum() / increments.length.sum()
    if not rate > 0:
        raise ValueError("the measurements do not move towards the failure limit on average, so they show no wear")
    if np.allclose(increments.wear, rate * increments.length, rtol=1e-6, atol=0):
        raise ValueError("all increments have the very same rate, so nothing shows how much the wear varies")


def _usual_first_measurement(records: Measurements) -> float | None:
    """Return None where assets seem to have been first seen at all ages."""
    firsts = records.values[records.is_first]
    unworn = records.values[records.ages == 0]
    if records.is_age_on_record[records.is_first].mean() > 0.5 and len(unworn):  # the others had worn since a renewal
        firsts = unworn
    best, median, worst = np.quantile(firsts, [0.1, 0.5, 0.9]).tolist()
    span = np.ptp(records.values) if records.failure_limit is None else abs(records.failure_limit - median)
    is_any_new = len(unworn) > 0
    return median if is_any_new and abs(worst - best) <= FAR_APART * span else None


def _is_noise_notable(process: WearProcess, increments: Increments) -> bool:
    clock, _ = increments.advances(process)
    return bool(process.error(np.median(increments.end_wear)) > NOTABLE_NOISE * process.scale * np.sqrt(clock.mean()))


def _rejection(fault: str, records: Measurements) -> str:
    hint = "" if records.is_age_on_record.all() else "; if assets were first measured when old, give --built or --ages"
    return f"no process fits the records: under the best of them, {fault}. Fit unlike kinds of assets apart{hint}"


def _changes_in_words(process: WearProcess, increments: Increments) -> tuple[str, ...]:
    changes = []
    if process.spread:
        fast, slow = process.scales(process.prior, np.array([0.05, 0.95]))
        changes.append(
            f"assets wear at their own rates, the fastest twentieth {in_digits(fast / slow, 2)} times as fast as the "
            "slowest"
        )
    if process.age_power != 1:
        changes.append(f"wear {'speeds up' if process.age_power > 1 else 'slows down'} with age")
    if process.wear_power:
        pace = float(process.pace(np.quantile(increments.end_wear, 0.95)))
        changes.append(
            f"wear {'speeds up' if pace > 1 else 'slows down'} as it grows, to {in_digits(pace, 2)} times its first "
            "rate"
        )
    if _is_noise_notable(process, increments):
        changes.append(f"a measurement has an error of about {in_digits(process.noise, 2)}")
    return tuple(changes)


def _notes_on(increments: Increments, new: float | None, failure_limit: float | None) -> list[str]:
    notes = []
    if len(increments.life) < FEW_INCREMENTS:
        notes.append(f"{len(increments.life)} increments say little, so the estimates and their errors are rough")
    if new is not None and failure_limit is not None:
        furthest = increments.end_wear.max() / abs(failure_limit - new)
        if furthest < 0.5:
            notes.append(
                f"no asset has gone more than {furthest:.0%} of the way to the limit, so the rest is extrapolated"
            )
    return notes
