"""Reading a log of measured wear, such as a wall's thickness or a drift."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from maint_envs.records import inspection_sheet
from maint_envs.records.ages import TimeFormat
from maint_envs.records.columns import Columns, left_out_in_words
from maint_envs.records.inspection_sheet import Layout
from maint_envs.records.table import FileOptions
from maint_envs.records.titles import unit_of
from maint_envs.types import PathLike

NOISE_MULTIPLE = 6
LEAST_RENEWAL = 0.1  # of the range of all measurements
_DEVIATIONS_PER_MAD = 1.4826


@dataclass(frozen=True, kw_only=True)
class MeasurementOptions:
    """The command line's help explains each."""

    assets: Sequence[str]
    time: str
    measurement: str
    action: str | None = None
    renewals: Sequence[str] | None = None
    improvements_as_renewals: bool = False
    skip_unrated: bool = False
    time_format: TimeFormat = field(default_factory=TimeFormat)
    file: FileOptions = field(default_factory=FileOptions)


@dataclass(frozen=True, kw_only=True)
class Measurements:
    """The arrays have an entry for each measurement. A life runs from one renewal to the next."""

    assets: np.ndarray
    lives: np.ndarray
    times: np.ndarray
    values: np.ndarray
    direction: int
    """1 if the measurements rise with wear, and -1 if they fall."""
    unit: str
    last_seen: dict[str, float]
    """By asset, its last measurement, or NaN if it was renewed then."""
    reading: list[str]
    notes: list[str]

    def since_first(self, column: np.ndarray) -> np.ndarray:
        """The change in the times or the values since the life's first measurement."""
        return column - column[np.searchsorted(self.lives, self.lives)]


def read_measurements(path: PathLike, options: MeasurementOptions, failure_limit: float | None) -> Measurements:
    names = {f"asset {k}": name for k, name in enumerate(options.assets)}
    names |= {"time": options.time, "measurement": options.measurement, "action": options.action or "action"}
    optional = set() if options.action or options.renewals else {"action"}
    layout = Layout(names=names, optional=optional, value="measurement")
    sheet = inspection_sheet.read_inspections(path, layout, options.file, options.renewals or ())
    notes = list(sheet.table.notes)
    if len(sheet.table.sheets) > 1:
        notes.append(f"read the sheets {', '.join(sheet.table.sheets)} as one table; --sheet picks one")

    assets = inspection_sheet.assets_in(sheet, notes)
    moments, _ = inspection_sheet.moments_and_ages(sheet, options.time_format, notes)
    renewed = inspection_sheet.renewals_in(sheet, options.renewals, notes)
    values = inspection_sheet.measurements_in(sheet, "measurement", options.skip_unrated)
    values = inspection_sheet.averaged(values, [assets, moments.values], renewed, notes)
    is_unrated = np.isnan(values) & ~renewed
    if not options.skip_unrated or is_unrated.all():
        sheet.refuse(is_unrated, "measurement", "is empty; fill it in, or pass --skip-unrated")
    if is_unrated.any():
        notes.append(f"left out {sheet.listed(np.flatnonzero(is_unrated))}, for want of a measurement")

    rows = pd.DataFrame({"asset": assets, "time": moments.values, "value": values, "renewed": renewed})[~is_unrated]
    direction = _direction(rows, failure_limit)
    rows = _in_lives(sheet, rows.assign(wear=direction * rows["value"]), options, notes)
    last = rows.drop_duplicates("asset", keep="last").sort_index()
    last_values = last["value"].where(~last["renewed"])

    used = rows.dropna().drop_duplicates(["life", "time"])
    intervals = used.groupby("life")["time"].diff().dropna().to_numpy()
    if not len(intervals):
        raise ValueError(f"{path}: no asset was measured twice between renewals, so the log shows no wear")
    left_out = is_unrated.sum() + sheet.table.summary_rows
    unit = unit_of(options.time, moments.unit)
    trend = "rising" if direction > 0 else "falling"
    reading = [
        sheet.in_words(),
        inspection_sheet.rows_in_words(assets, renewed),
        f"measurements: from {used['value'].min():g} to {used['value'].max():g}, {trend} with wear",
        inspection_sheet.times_in_words(sheet, moments, intervals, unit),
        left_out_in_words(left_out),
    ]
    return Measurements(
        assets=used["asset"].to_numpy(),
        direction=direction,
        lives=used["life"].to_numpy(),
        times=used["time"].to_numpy(),
        values=used["value"].to_numpy(),
        unit=unit,
        last_seen=dict(zip(inspection_sheet.asset_names(sheet, last.index.to_numpy()), last_values, strict=True)),
        reading=reading,
        notes=notes,
    )


def _direction(rows: pd.DataFrame, failure_limit: float | None) -> int:
    """Towards the limit or, without one, the way that most steps go."""
    by_asset = rows.sort_values("time").groupby("asset")["value"]
    if failure_limit is None:
        return 1 if np.sign(by_asset.diff()).sum() >= 0 else -1
    return 1 if failure_limit > by_asset.first().median() else -1


def _in_lives(sheet: Columns, rows: pd.DataFrame, options: MeasurementOptions, notes: list[str]) -> pd.DataFrame:
    """The rows in order, each with the number of its life. Of two at one moment, the more worn comes first."""
    rows = rows.sort_values(["asset", "time", "wear"], ascending=[True, True, False], kind="stable")
    renewal_is_at_this_moment = rows.groupby(["asset", "time"])["renewed"].transform("any")
    rows["renewed"] = renewal_is_at_this_moment & ~rows.duplicated(["asset", "time"])
    starts_a_life = ~rows["asset"].duplicated() | rows["renewed"].shift(fill_value=False)

    steps = rows["wear"].diff().where(~starts_a_life)
    noise = _DEVIATIONS_PER_MAD * (steps - steps.median()).abs().median()
    improves_much = -steps > max(NOISE_MULTIPLE * noise, LEAST_RENEWAL * (rows["wear"].max() - rows["wear"].min()))
    if improves_much.any() and steps.median() >= 0:
        improved = rows.index[improves_much].to_numpy()
        if not options.improvements_as_renewals:
            fault = (
                "is far better than the asset's measurement before, with no action recorded there; correct it, record "
                "the renewal, or pass --improvements-as-renewals"
            )
            raise sheet.fault(improved.min(), "measurement", fault)
        notes.append(f"{sheet.listed(improved)}: a large improvement with no action, taken as a renewal")
        starts_a_life |= improves_much
    return rows.assign(life=starts_a_life.cumsum())
