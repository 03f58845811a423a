"""Whether what was read can be the ages of units. The frames are those of `repeats`."""

import re

import numpy as np
import pandas as pd

from maint_envs.formats.sheets import folded
from maint_envs.records.columns import Columns
from maint_envs.records.titles import MEASURES, stem

YEARS = (1850, 2100)
SPREADSHEET_DAYS = (25_569, 55_000)  # 1970 to 2050, as a spreadsheet counts days
STANDS_APART = 3
FAR_APART = 20
LEAST_SPREAD = 0.15
IF_AGES = "if they are ages, pass --ages"


def refuse_what_is_no_age(sheet: Columns, rows: pd.DataFrame) -> None:
    ages = rows["lower"]
    first = rows["source"].iloc[0]
    if len(ages) > 2 and ages.between(*YEARS).all():
        raise sheet.fault(
            first,
            "time",
            "and all other times look like calendar years, not ages. Name the column of the years of installation with "
            f"--built, and not with --entry; {IF_AGES}",
        )
    is_titled_date = "date" in stem(sheet.names["time"])
    if ages.between(*SPREADSHEET_DAYS).all() and (is_titled_date or rows["entry"].between(*SPREADSHEET_DAYS).all()):
        raise sheet.fault(
            first,
            "time",
            "and all other times look like a spreadsheet's dates, not ages. Name the column of the dates of "
            f"installation with --built; {IF_AGES}",
        )
    greatest = ages.max()
    if re.fullmatch("9{3,}", f"{greatest:.0f}") and greatest > STANDS_APART * ages[ages < greatest].max():
        fault = f"looks like a code for a missing age; empty such cells and pass --skip-unrated or, {IF_AGES}"
        raise sheet.fault(rows["source"][ages.idxmax()], "time", fault)


def refuse_mixed_measures(sheet: Columns) -> None:
    for title in sheet.table.titles:
        if re.fullmatch("(time |age )?units?|uom|unit of (measure|time)", stem(title)):
            words = sorted({folded(word) for word in pd.unique(sheet.table.cells[folded(title)])} - {""})
            if len(words) > 1 and all(re.fullmatch(MEASURES, word) for word in words):
                raise ValueError(
                    f"{sheet.table.source}: the column {title!r} says that the ages are in {' and '.join(words)}; "
                    "convert them to one unit"
                )


def without_sum(sheet: Columns, rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """A total need not say that it is one."""
    greatest = rows["lower"].idxmax()
    others = rows["lower"].drop(greatest)
    is_at_an_end = greatest in (*rows.index[:1], *rows.index[-3:])
    if len(others) < 5 or not is_at_an_end or not np.isclose(rows["lower"][greatest], others.sum(), rtol=1e-4, atol=0):
        return rows
    where = sheet.row(rows["source"][greatest])
    notes.append(f"left out {where}, whose time is the sum of all others; --keep-summaries reads such rows")
    return rows.drop(greatest)


def notes_on(sheet: Columns, rows: pd.DataFrame) -> list[str]:
    """What is odd about the ages, but may be so."""
    failures = rows[rows["lower"] == rows["upper"]].groupby("lower")["counts"].sum()
    ages = np.unique(rows["lower"])
    notes = []
    if len(failures) > 2 and failures.index[-1] == ages[-1]:
        tied = failures.iloc[-1]
        if tied >= max(STANDS_APART * failures.iloc[:-1].max(), 0.05 * failures.sum()):
            notes.append(
                f"{tied:,.0f} failures are tied at the greatest age, {ages[-1]:g}, which looks like the end of a test; "
                f"if those units still worked, pass --censored-at {ages[-1]:g}"
            )
    if len(ages) >= 10 and ages[-1] > FAR_APART * ages[-2]:
        where = sheet.row(rows["source"][rows["lower"].idxmax()])
        notes.append(f"{where}: the age {ages[-1]:g} is {ages[-1] / ages[-2]:.0f} times the next; check it")
    if len(ages) >= 5 and ages[-1] < (1 + LEAST_SPREAD) * ages[0]:
        notes.append("the times differ very little; if they are dates or readings of a meter, see --built")
    return notes
