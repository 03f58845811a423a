"""Reading a file with a row for each lifetime."""

import re
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from maint_envs.errors import unknown
from maint_envs.records import life_ends, plausibility, repeats, titles
from maint_envs.records.ages import TimeFormat, times_in
from maint_envs.records.columns import NO_NUMBER, SHEET, Columns, counted, left_out_in_words, tally
from maint_envs.records.endings import (
    FAILED,
    INTERVAL_CENSORED,
    LEFT_CENSORED,
    RIGHT_CENSORED,
    NamedValues,
    means_no_failure,
    read_endings,
)
from maint_envs.records.life_ends import UNMARKED, Ages
from maint_envs.records.lives import Lives, lives_of
from maint_envs.records.table import FileOptions, likely_header, read_table
from maint_envs.records.times import NUMBERS
from maint_envs.types import PathLike

SKIP_HINT = "--skip-unrated leaves out such rows"
UNNAMED_MODE = "(not named)"


@dataclass(frozen=True, kw_only=True)
class LifetimeOptions:
    """What overrides the guesses about a file of lifetimes. The command line's help explains each."""

    columns: dict[str, str] = field(default_factory=dict)
    """The titles by role: time, failed, entry, upper, count, built, asset, mode and group."""
    named_values: NamedValues = field(default_factory=NamedValues)
    repeats: str | None = None
    as_of: str | None = None
    censored_at: float | None = None
    are_ages: bool = False
    skip_unrated: bool = False
    time_format: TimeFormat = field(default_factory=TimeFormat)
    file: FileOptions = field(default_factory=FileOptions)


@dataclass(frozen=True, kw_only=True)
class LifeRecords:
    """The arrays have an entry for each of the `lives`."""

    lives: Lives
    unit: str
    names: np.ndarray
    """Of the assets, or of the rows if there are none."""
    assets: np.ndarray
    """A number that the lives of one asset share, if they are in the order of time."""
    is_in_service: np.ndarray
    labels: dict[str, np.ndarray]
    """The "mode", "group" and "sheet", as far as there are any."""
    reading: list[str]
    """How the file was understood."""
    notes: list[str]
    doubts: list[str]


def read_lives(path: PathLike, options: LifetimeOptions) -> LifeRecords:
    if options.repeats not in (None, *repeats.READINGS):
        raise ValueError(f"--repeats: {unknown('reading', options.repeats, repeats.READINGS)}")
    time = options.columns.get("time")
    expected = [*options.columns.values(), *options.named_values.failed, *options.named_values.censored]
    table = read_table(path, partial(titles.is_header_for, time), options.file, expected)
    if table is None:
        header = [title for title in likely_header(path, expected, options.file) if title]
        if not header:
            raise ValueError(f"{path} is empty")
        raise ValueError(f"{path}: name the column with --time: {unknown('column', time or 'time', header)}")
    table, of_life_table = titles.with_a_row_for_each_ending(table, options.columns)
    names = titles.column_names(table, options.columns | of_life_table)
    return _Reader(Columns(table, names), options).read()


class _Reader:
    def __init__(self, sheet: Columns, options: LifetimeOptions) -> None:
        self.sheet = sheet
        self.options = options
        self.reading = [sheet.in_words()]
        self.notes = list(sheet.table.notes)
        self.rows_in_file = len(sheet) + sheet.table.summary_rows
        self.is_dated = "built" in sheet.cells or titles.holds_dates(sheet.cells["time"])
        self.lacks_installation = self.is_dated and "built" not in sheet.cells
        self.has_repeated_failures = self.lacks_installation

    def read(self) -> LifeRecords:
        if any(self.options.named_values) and "failed" not in self.sheet.cells:
            raise ValueError("--failure-value and --censored-value need their column; name that with --failed")
        if self.options.as_of and not self.is_dated:
            raise ValueError("--as-of is for dates of removal, but the times are ages; see --built")
        plausibility.refuse_mixed_measures(self.sheet)
        self._leave_out_incomplete_rows()
        ages = self._ages()
        rows = self._rows(ages)
        if not (self.is_dated or self.options.file.keep_summaries):
            rows = plausibility.without_sum(self.sheet, rows, self.notes)
        if not (self.is_dated or self.options.are_ages):
            plausibility.refuse_what_is_no_age(self.sheet, rows)
        rows = self._as_lives(rows)
        return self._records(rows, ages)

    def _leave_out_incomplete_rows(self) -> None:
        sheet = self.sheet
        if self.is_dated:
            role = "built" if "built" in sheet.cells else "time"
            is_incomplete = life_ends.is_nothing(sheet.cells[role])
            fault = "is no time"
        else:
            role = "time"
            is_incomplete = np.isnan(life_ends.marked_ages(sheet).values)
            if "upper" in sheet.cells:  # a failure before the first inspection has no lower end
                is_incomplete &= ~life_ends.is_nothing(sheet.cells[role]) | (life_ends.upper_ends(sheet) == np.inf)
            fault = NO_NUMBER
            has_a_digit = np.array(
                [bool(re.match(r"(?!#).*\d", cell)) for cell in sheet.cells[role][is_incomplete]], bool
            )
            sheet.select(is_incomplete).refuse(has_a_digit, role, fault)  # leaving out marked ages would bias the fit
        if not self.options.skip_unrated or is_incomplete.all():
            sheet.refuse(is_incomplete, role, f"{fault}; {SKIP_HINT}")
        if is_incomplete.any():
            self.notes.append(f"left out {sheet.listed(np.flatnonzero(is_incomplete))}, for want of a time")
            self.sheet = sheet.select(~is_incomplete)

    def _ages(self) -> Ages:
        sheet = self.sheet
        form = self.options.time_format
        if not self.is_dated:
            return life_ends.marked_ages(sheet)
        if "upper" in sheet.cells:
            raise ValueError("--upper takes ages, so it does not go with dates or --built")
        if self.lacks_installation:
            if "asset" not in sheet.cells or not pd.Series(sheet.cells["asset"]).duplicated().any():
                fault = (
                    "is no age; name the column of the dates when units were new with --built, or that of the assets "
                )
                raise sheet.fault(0, "time", f"{fault}with --asset if each has several failures")
            return Ages(*times_in(sheet, "time", form), np.full(len(sheet), UNMARKED))
        self.reading.append(f"an age is the time from {sheet.names['built']!r} to {sheet.names['time']!r}")
        return life_ends.dated_ages(sheet, form, self.options.as_of)

    def _endings(self, ages: Ages) -> np.ndarray:
        """UNMARKED where only the ends of an interval can tell."""
        sheet = self.sheet
        is_marked = ages.endings != UNMARKED
        if "failed" in sheet.cells:
            needs_flag = ~(is_marked & (sheet.cells["failed"] == ""))
            endings = ages.endings.copy()
            endings[needs_flag], in_words = read_endings(sheet.select(needs_flag), self.options.named_values)
            self.reading.append(in_words)
            disagree = (endings == RIGHT_CENSORED) != (ages.endings == RIGHT_CENSORED)
            sheet.refuse(is_marked & disagree, "time", f"contradicts the column {sheet.names['failed']!r}")
            return np.where(is_marked, ages.endings, endings)

        if is_marked.any():
            mark = "no time of removal" if self.is_dated else "+, * or > at its age"
            self.reading.append(f"a unit with {mark} still ran, and all others failed")
            return np.where(is_marked, ages.endings, FAILED)
        if "upper" in sheet.cells:
            self.reading.append("a unit with no upper end still ran, and all others failed within their intervals")
            return ages.endings
        if "mode" in sheet.cells:
            has_no_mode, _ = sheet.read("mode", lambda cells: (np.array([means_no_failure(c) for c in cells]), None))
            if has_no_mode.any():
                self.reading.append(f"a unit with {tally(sheet.cells['mode'][has_no_mode])} as its mode still ran")
                return np.where(has_no_mode, RIGHT_CENSORED, FAILED)
        if self.options.censored_at is None:
            self.notes.append(
                "every row is taken as a failure; --failed names a column that says which units still run"
            )
        return np.full(len(sheet), FAILED)

    def _rows(self, ages: Ages) -> pd.DataFrame:
        sheet = self.sheet
        endings = self._endings(ages)
        lower = np.nan_to_num(ages.values)
        upper = life_ends.upper_ends(sheet) if "upper" in sheet.cells else lower
        is_interval = (lower < upper) & (upper < np.inf)
        sheet.refuse((endings == INTERVAL_CENSORED) & ~is_interval, "failed", "needs an end, in --upper")
        sheet.refuse(upper < lower, "upper", "lies below the time")
        upper = np.where(np.isin(endings, (FAILED, LEFT_CENSORED)) & (upper == np.inf), lower, upper)
        upper = np.where(endings == RIGHT_CENSORED, np.inf, upper)
        lower = np.where(endings == LEFT_CENSORED, 0, lower)
        if self.options.censored_at is not None:
            upper = np.where(lower >= self.options.censored_at, np.inf, upper)
            self.reading.append(f"a unit whose age is {self.options.censored_at:g} or more still ran")

        rows = pd.DataFrame({"source": np.arange(len(sheet)), "asset": self._assets(), "lower": lower, "upper": upper})
        return rows.assign(entry=self._entries(), counts=sheet.counts() if "count" in sheet.cells else 1.0)

    def _entries(self) -> np.ndarray | float:
        if "entry" not in self.sheet.cells:
            return 0.0
        if "built" in self.sheet.cells and titles.holds_dates(self.sheet.cells["entry"]):
            return life_ends.dated_entries(self.sheet, self.options.time_format)
        return self.sheet.numbers_in("entry", 0.0)

    def _assets(self) -> np.ndarray:
        """A row without a name is an asset of its own."""
        sheet = self.sheet
        own = np.arange(len(sheet))
        if "asset" not in sheet.cells:
            return own
        names = sheet.words_in("asset")
        if re.fullmatch(titles.MEASURES, names[0], re.IGNORECASE) and (names == names[0]).all():  # the unit of time
            return own
        keys = pd.DataFrame({"name": names, "row": np.where(names == "", own, 0), "sheet": sheet.table.sheet_numbers})
        if "group" in sheet.cells:
            keys["group"] = sheet.words_in("group")
        return keys.groupby(list(keys), sort=False).ngroup().to_numpy()

    def _as_lives(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Also marks each asset's last life."""
        if self.lacks_installation:
            rows = self._between_dated_failures(rows)
        else:
            rows = self._with_repeats_read(rows)
        rows = rows.assign(is_last=~rows["asset"].duplicated(keep="last"))

        is_new = (rows["lower"] == 0) & (rows["upper"] == np.inf)
        if is_new.any():
            where = self.sheet.listed(rows["source"][is_new].to_numpy())
            self.notes.append(f"left out {where}, since a unit that still runs at the age 0 says nothing of lives")
        failed_at_once = rows["upper"] == 0
        if failed_at_once.any():
            where = rows["source"][failed_at_once].to_numpy()
            if not self.options.skip_unrated:
                raise self.sheet.fault(where[0], "time", f"makes a failure at the age 0; correct it, or {SKIP_HINT}")
            self.notes.append(f"left out {self.sheet.listed(where)}, as a failure at the age 0")
        return rows[~failed_at_once]

    def _with_repeats_read(self, rows: pd.DataFrame) -> pd.DataFrame:
        sheet = self.sheet
        reading = self.options.repeats
        if reading not in (None, repeats.LIVES) and "asset" not in sheet.cells:
            raise ValueError(f"--repeats {reading} needs the column that names the assets; give it with --asset")
        if reading is None:
            rows = repeats.without_copies(sheet, rows, self.notes)
        assets = rows["asset"]
        if "built" in sheet.cells:  # a new date of installation sets the meter to 0
            built = times_in(sheet, "built", self.options.time_format.settled_by(sheet, ["time", "built"])).values
            rows = rows.assign(built=built[rows["source"]])
            rows = rows.assign(asset=rows.groupby(["asset", "built"]).ngroup())

        reading = reading or repeats.guessed_reading(sheet, rows)
        if reading != repeats.LIVES:
            self.reading.append("an asset's times are readings of a meter, so a life runs from one renewal to the next")
            rows = repeats.lives_between_readings(sheet, rows, reading, self.notes)
            self.has_repeated_failures = True
        elif assets.duplicated().any():
            self.reading.append("each row is a life of its own, though assets recur; see --repeats")
        rows = rows.assign(asset=assets)
        return rows.sort_values("built", kind="stable") if "built" in rows and assets.duplicated().any() else rows

    def _between_dated_failures(self, rows: pd.DataFrame) -> pd.DataFrame:
        sheet = self.sheet
        last = rows.sort_values(["lower", "upper"]).drop_duplicates("asset", keep="last")
        failed_last = last[last["upper"] < np.inf]
        if self.options.as_of:
            unit = times_in(sheet, "time", self.options.time_format).unit
            end = life_ends.moment_of(sheet, self.options.as_of, self.options.time_format, unit)
            sheet.refuse((rows["lower"] > end).to_numpy(), "time", "lies after --as-of")
            rows = pd.concat([rows, failed_last.assign(lower=end, upper=np.inf)], ignore_index=True)
        elif len(failed_last) == len(last):
            fault = "is a date of failure; say with --as-of DATE until when the assets ran after their last ones"
            raise sheet.fault(0, "time", fault)
        self.reading.append(
            "a life runs from one failure of an asset to its next; the time before its first is unknown"
        )
        reading = self.options.repeats or repeats.METER_READINGS
        if reading == repeats.LIVES:
            raise ValueError(f"--repeats {reading} needs ages, or --built")
        rows = repeats.lives_between_readings(sheet, rows, reading, self.notes)
        rows = rows[rows["asset"].duplicated()]
        if rows.empty:
            raise ValueError(f"{sheet.table.source}: no asset has a second time, so there is no life")
        return rows

    def _records(self, all_rows: pd.DataFrame, ages: Ages) -> LifeRecords:
        is_new = (all_rows["lower"] == 0) & (all_rows["upper"] == np.inf)
        rows = all_rows.assign(counts=all_rows["counts"].where(~is_new, 0))  # kept for the work list
        source = rows["source"].to_numpy()
        sheet = self.sheet.select(source)
        checked = rows[~is_new]
        if checked.empty:
            raise ValueError(f"{sheet.table.source}: no unit has an age above 0")
        refuse = sheet.select(~is_new.to_numpy()).refuse
        lives_of(checked["lower"], None, checked["entry"], checked["upper"], checked["counts"], refuse)
        lives = Lives(*(rows[column].to_numpy(float) for column in Lives._fields))

        unit = titles.unit_of(sheet.names["time"], ages.unit)
        left_out = self.rows_in_file - checked["source"].nunique()
        self.reading += [
            _counts_in_words(lives),
            _ages_in_words(lives.select(lives.counts > 0), unit),
            left_out_in_words(left_out),
        ]
        is_in_service = (lives.upper == np.inf) & (rows["is_last"].to_numpy() | ~self._names_single_assets(rows))
        if self.is_dated and (ages.endings == RIGHT_CENSORED).any():  # the others were removed before they failed
            is_in_service &= ages.endings[source] == RIGHT_CENSORED
        return LifeRecords(
            lives=lives,
            unit=unit,
            names=self._names(sheet, is_in_service),
            assets=rows["asset"].to_numpy() if self._lives_are_in_order(rows) else np.arange(len(rows)),
            is_in_service=is_in_service,
            labels=self._labels(sheet, lives),
            reading=self.reading,
            notes=self.notes,
            doubts=plausibility.doubts_about(self.sheet, checked),
        )

    def _names_single_assets(self, rows: pd.DataFrame) -> np.ndarray:
        """By row. A name under which most rows still run is that of a kind."""
        running_share = (rows["upper"] == np.inf).groupby(rows["asset"]).transform("mean")
        return ((running_share <= 0.5) | self.is_dated).to_numpy()

    def _lives_are_in_order(self, rows: pd.DataFrame) -> bool:
        """Rows that are sorted by age have lost the order in which the lives came."""
        if self.is_dated or self.options.repeats != repeats.LIVES:
            return True
        rises_in_each_asset = (rows.groupby("asset")["lower"].diff().dropna() >= 0).all()
        return not (rises_in_each_asset or rows["lower"].is_monotonic_decreasing)

    @staticmethod
    def _names(sheet: Columns, is_needed: np.ndarray) -> np.ndarray:
        names = sheet.cells["asset"].copy() if "asset" in sheet.cells else np.full(len(sheet), "", object)
        for row in np.flatnonzero(is_needed & (names == "")):
            names[row] = sheet.row(int(row))
        return names

    def _labels(self, sheet: Columns, lives: Lives) -> dict[str, np.ndarray]:
        labels: dict[str, np.ndarray] = {
            role: sheet.words_in(role) for role in ("mode", "group") if role in sheet.cells
        }
        has_failed = lives.upper < np.inf
        if "group" in labels:
            if (labels["group"][~has_failed] == "").all() and not has_failed.all():
                self.notes.append(f"only failures have a {sheet.names['group']!r}, so it is taken as --mode")
                labels["mode"] = labels.pop("group")
            else:
                labels["group"][labels["group"] == ""] = "(blank)"
        if "mode" in labels:
            modes = np.where(labels["mode"] == "", UNNAMED_MODE, labels["mode"])
            labels["mode"] = np.where(has_failed, modes, "")
            self.reading.insert(-1, f"failure modes: {tally(labels['mode'][has_failed])}")
            if self.has_repeated_failures and "mode" in sheet.names:
                self.notes.append(
                    "a failure of any mode is taken to renew the whole asset; if only that part is replaced, pass "
                    f"--group {sheet.names['mode']!r}"
                )
        if len(sheet.table.sheets) > 1 and not self.options.file.sheets:
            labels[SHEET] = np.array(sheet.table.sheets, object)[sheet.table.sheet_numbers]
        return labels


def _counts_in_words(lives: Lives) -> str:
    units = lives.counts.sum()
    text = f"{counted(units, 'unit')}, of which {lives.failures:,.0f} failed and {units - lives.failures:,.0f} did not"
    truncated = lives.counts @ (lives.entry > 0)
    return f"{text}; {truncated:,.0f} are left-truncated" if truncated else text


def _ages_in_words(lives: Lives, unit: str) -> str:
    has_failed = lives.upper < np.inf
    parts = []
    if has_failed.any():
        parts.append(f"{lives.lower[has_failed].min():g} to {lives.upper[has_failed].max():g} at failure")
    if not has_failed.all():
        parts.append(f"{lives.lower[~has_failed].min():g} to {lives.lower[~has_failed].max():g} without failure")
    return ("ages: " if unit == NUMBERS else f"ages in {unit}s: ") + ", and ".join(parts)
