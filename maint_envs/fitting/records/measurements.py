"""Reading a log of measured wear, such as a wall's thickness or a drift."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from maint_envs.core.types import PathLike
from maint_envs.fitting.records import events, in_service
from maint_envs.fitting.records.columns import Columns, TimeFormat, left_out_in_words
from maint_envs.fitting.records.in_service import InService
from maint_envs.fitting.records.inspection_sheet import (
    Layout,
    assets_in,
    averaged,
    has_a_column_for_each_year,
    in_order,
    last_rows,
    lives_in,
    measurements_in,
    moments_and_ages,
    read_inspections,
    renewals_in,
    rows_in_words,
    times_in_words,
)
from maint_envs.fitting.records.table import FileOptions, Names, file_options, listed_names
from maint_envs.fitting.records.titles import unit_of
from maint_envs.fitting.records.unused import refuse_in_log

NOISE_MULTIPLE = 6
LEAST_RENEWAL = 0.1  # of the range of all measurements
WORN = 0.4  # of that range
_DEVIATIONS_PER_MAD = 1.4826


@dataclass(frozen=True, kw_only=True)
class _Options:
    """Holds the options that `read_measurements` explains."""

    assets: Sequence[str]
    time: str
    measurement: str
    action: str | None
    renewals: Sequence[str] | None
    improvements_as_renewals: bool
    skip_unrated: bool
    ages: bool
    built: str | None
    as_of: str | None
    new: float | None
    failure_limit: float | None
    time_format: TimeFormat
    file: FileOptions


@dataclass(frozen=True, kw_only=True)
class Measurements:
    """The arrays have an entry for each measurement, life by life. A life runs from one renewal to the next."""

    assets: np.ndarray
    lives: np.ndarray
    ages: np.ndarray
    """The time since the asset was new or renewed or, where that is not on record, since it was first measured."""
    values: np.ndarray
    is_age_on_record: np.ndarray
    direction: int
    """1 if the measurements rise with wear, and -1 if they fall."""
    new: float | None
    failure_limit: float | None
    unit: str
    in_service: InService
    last_places: np.ndarray
    """For each asset in service, the place of its last measurement, or -1 if it was renewed after that."""
    reading: list[str]
    notes: list[str]

    @property
    def is_first(self) -> np.ndarray:
        """Return whether each measurement is the first of its life."""
        return np.diff(self.lives, prepend=-1) != 0

    def at_first(self, column: np.ndarray) -> np.ndarray:
        """Return for each measurement the column's entry at the first of its life."""
        return column[np.searchsorted(self.lives, self.lives)]


def read_measurements(
    path: PathLike,
    failure_limit: float | None = None,
    *,
    new: float | None = None,
    asset: Names = "asset",
    time: str = "time",
    measurement: str = "measurement",
    action: str | None = None,
    renewals: Sequence[str] | None = None,
    improvements_as_renewals: bool = False,
    skip_unrated: bool = False,
    ages: bool = False,
    built: str | None = None,
    as_of: str | None = None,
    day_first: bool | None = None,
    time_format: str | None = None,
    sheets: Names = (),
    decimal: str | None = None,
    keep_summaries: bool = False,
    encoding: str | None = None,
    ignore: Names = (),
) -> Measurements:
    """Read a CSV, text or .xlsx file with a row for each measurement, or with a column for each year.

    Args:
        path: the file.
        failure_limit: the measurement at which an asset has failed.
        new: the measurement of a new asset; by default the median of the assets' first ones.
        measurement: the name of the column of measurements, which may rise or fall with wear.
        ages, built: every asset was new at time 0, or at the time in this column. With `new`, one measurement of each
            is then enough.
        asset, time, action, renewals, improvements_as_renewals, skip_unrated: as in `read_log`.
        as_of, day_first, time_format, sheets, decimal, keep_summaries, encoding, ignore: as in `read_log`.

    Returns:
        The measurements, for `fit_gamma_process`: their `values` and `ages`; `reading`, on how the file was
        understood; and `notes` on what was left out.

    Raises:
        ValueError: if a cell cannot be read or rows contradict each other; it names the file, the row and the column.
        TooLargeError: if the file has too many rows; the message gives the limit.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("walls.csv").write_text("asset,time,measurement\\nP1,2020,12.0\\nP1,2024,11.2")
        >>> read_measurements("walls.csv", failure_limit=9).ages
        array([0., 4.])
    """
    for name, value in (("failure_limit", failure_limit), ("new", new)):
        if value is not None and (isinstance(value, bool) or not (isinstance(value, Real) and math.isfinite(value))):
            raise ValueError(f"{name} must be a number, not {value!r}")
    options = _Options(
        assets=listed_names(asset),
        time=time,
        measurement=measurement,
        action=action,
        renewals=renewals,
        improvements_as_renewals=improvements_as_renewals,
        skip_unrated=skip_unrated,
        ages=ages,
        built=built,
        as_of=as_of,
        new=new,
        failure_limit=failure_limit,
        time_format=TimeFormat(day_first, time_format),
        file=file_options(sheets, decimal, keep_summaries, encoding, ignore),
    )
    return _read(path, options)


def _read(path: PathLike, options: _Options) -> Measurements:
    sheet = read_inspections(path, _layout(options), options.file, options.renewals or ())
    notes = list(sheet.table.notes)
    if len(sheet.table.sheets) > 1:
        notes.append(f"read the sheets {', '.join(sheet.table.sheets)} as one table; --sheet picks one")

    # What each row says.
    assets = assets_in(sheet, notes)
    units = lives_in(sheet, assets, notes)
    moments, (times, unit) = moments_and_ages(sheet, options.time_format, notes)
    if not has_a_column_for_each_year(sheet):
        refuse_in_log(sheet, assets, moments.values, options.time_format)
    renewed = renewals_in(sheet, options.renewals, notes)
    values = measurements_in(sheet, "measurement", options.skip_unrated)
    values = averaged(values, [units, times], renewed, notes)
    is_unrated = np.isnan(values) & ~renewed & ~events.are_removals(sheet, np.arange(len(sheet)))
    if not options.skip_unrated or is_unrated.all():
        sheet.refuse(is_unrated, "measurement", "is empty; fill it in, or pass --skip-unrated")
    if is_unrated.any():
        notes.append(f"left out {sheet.listed(np.flatnonzero(is_unrated))}, for want of a measurement")
    starts_new = bool(options.ages or options.built)
    if starts_new:
        sheet.refuse(times < 0, "time", "lies before the asset was new")

    # From rows to lives.
    rows = pd.DataFrame({"asset": assets, "unit": units, "time": times, "value": values, "renewed": renewed})
    rows = rows[~is_unrated]
    direction = _direction(rows, options)
    rows = _in_lives(sheet, rows.assign(wear=direction * rows["value"]), options, notes)
    rows = _with_ages(rows, starts_new)
    last = rows.iloc[last_rows(rows["asset"].to_numpy(), moments.values[rows.index], *_ties(rows))]
    serving = in_service.in_log(
        sheet, np.sort(last.index), moments, unit, options.as_of, options.time_format, options.ages
    )

    used = rows.dropna()
    used = used[(used["life"].diff() != 0) | (used["time"].diff() != 0)]
    if starts_new:
        used = _from_new(used, options.new)
    intervals = used["age"].diff()[used["life"].diff() == 0].to_numpy()
    if not len(intervals):
        raise ValueError(
            f"{path}: no asset was measured twice between renewals, so the log shows no wear; once is enough with "
            "--new, if the time is the age (--ages) or a column says when the asset was new (--built)"
        )
    last = last.loc[serving.rows]
    last_places = np.where(last["renewed"], -1, np.searchsorted(used["life"], last["life"], "right") - 1)

    unit = unit_of(options.time, unit)
    trend = "rising" if direction > 0 else "falling"
    reading = [
        sheet.in_words(),
        rows_in_words(assets, renewed),
        f"measurements: from {used['value'].min():g} to {used['value'].max():g}, {trend} with wear",
        times_in_words(sheet, moments, intervals, unit),
        left_out_in_words(is_unrated.sum() + sheet.table.summary_rows),
    ]
    return Measurements(
        assets=used["asset"].to_numpy(),
        lives=used["life"].to_numpy(),
        ages=used["age"].to_numpy(),
        values=used["value"].to_numpy(),
        is_age_on_record=used["is_age_on_record"].to_numpy(bool),
        direction=direction,
        new=options.new,
        failure_limit=options.failure_limit,
        unit=unit,
        in_service=serving,
        last_places=last_places,
        reading=reading,
        notes=notes,
    )


def _layout(options: _Options) -> Layout:
    names = {f"asset {k}": name for k, name in enumerate(options.assets)}
    names |= {"time": options.time, "measurement": options.measurement, "action": options.action or "action"}
    if options.built:
        names["built"] = options.built
    optional = set() if options.action or options.renewals else {"action"}
    if (options.ages or options.built) and list(options.assets) == ["asset"]:
        optional.add("asset 0")
    return Layout(names=names, optional=optional, value="measurement")


def _direction(rows: pd.DataFrame, options: _Options) -> int:
    """Return the way towards the limit or, without one, away from new or the way that most steps go."""
    if options.failure_limit is not None and options.new is not None and (options.ages or options.built):
        return 1 if options.failure_limit > options.new else -1
    by_unit = rows.sort_values("time").groupby("unit")["value"]
    if options.failure_limit is not None:
        return 1 if options.failure_limit > by_unit.first().median() else -1
    if options.new is not None and (options.ages or options.built):
        return 1 if rows["value"].mean() >= options.new else -1
    return 1 if np.sign(by_unit.diff()).sum() >= 0 else -1


def _in_lives(sheet: Columns, rows: pd.DataFrame, options: _Options, notes: list[str]) -> pd.DataFrame:
    """Return the rows in order, each with the number of its life. Of two at one moment, the more worn comes first."""
    rows = rows.iloc[in_order(rows["unit"].to_numpy(), rows["time"].to_numpy(), -rows["wear"].to_numpy())]
    starts_a_unit = rows["unit"].diff() != 0
    starts_a_moment = starts_a_unit | (rows["time"].diff() != 0)
    renewed = rows["renewed"].groupby(starts_a_moment.cumsum()).transform("any") & starts_a_moment
    rows = rows.assign(renewed=renewed, follows_renewal=renewed.shift(fill_value=False) & ~starts_a_unit)
    starts_a_life = starts_a_unit | rows["follows_renewal"]

    wear = rows["wear"] - rows["wear"].min()
    if options.renewals is None:
        later = wear.shift(-1).where(~starts_a_unit.shift(-1, fill_value=True))
        cases = rows.assign(improved=later < (1 - LEAST_RENEWAL) * wear)[(wear > WORN * wear.max()) & later.notna()]
        events.refuse_misread_words(
            sheet, cases.index.to_numpy(), cases["renewed"].to_numpy(), cases["improved"].to_numpy()
        )

    steps = wear.diff().where(~starts_a_life)
    noise = _DEVIATIONS_PER_MAD * (steps.dropna() - steps.dropna().median()).abs().median()
    improves_much = -steps > max(NOISE_MULTIPLE * noise, LEAST_RENEWAL * wear.max())
    if improves_much.any() and steps.median() >= 0:
        improved_rows = rows.index[improves_much].to_numpy()
        if not options.improvements_as_renewals:
            fault = (
                "is far better than the asset's measurement before, with no renewal recorded there; correct it, record "
                "the renewal, name the action that renews with --renewal, or pass --improvements-as-renewals"
            )
            raise sheet.fault(improved_rows.min(), "measurement", fault)
        notes.append(f"{sheet.listed(improved_rows)}: a large improvement with no action, taken as a renewal")
        starts_a_life |= improves_much
    return rows.assign(life=starts_a_life.cumsum(), starts_a_unit=starts_a_unit)


def _ties(rows: pd.DataFrame) -> list[np.ndarray]:
    """Order an asset's rows at one moment. The later is that of the younger unit, and then that which came later."""
    return [-rows["time"].to_numpy(), rows["life"].to_numpy(), rows["renewed"].to_numpy()]


def _with_ages(rows: pd.DataFrame, starts_new: bool) -> pd.DataFrame:
    is_new_at_zero = rows["starts_a_unit"] & starts_new
    start = rows["time"].where(~is_new_at_zero, 0).where(~rows["follows_renewal"], rows["time"].shift())
    by_life = pd.DataFrame({"start": start, "is_known": is_new_at_zero | rows["follows_renewal"]}).groupby(rows["life"])
    firsts = by_life.transform("first")
    return rows.assign(age=rows["time"] - firsts["start"], is_age_on_record=firsts["is_known"])


def _from_new(rows: pd.DataFrame, new: float | None) -> pd.DataFrame:
    """Give each life that was not measured when new the measurement of a new asset, if that is known."""
    firsts = rows.drop_duplicates("life")
    at_age_zero = firsts["value"][(firsts["age"] == 0) & firsts["is_age_on_record"]]
    if new is None and at_age_zero.empty:
        return rows
    added = firsts[firsts["age"] > 0].assign(age=0.0, value=at_age_zero.median() if new is None else new)
    return pd.concat([added, rows]).sort_values("life", kind="stable")
