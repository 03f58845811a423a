"""A work list as a sentence, a table and a CSV file."""

from typing import Any

import numpy as np
import pandas as pd

from maint_envs.core.work_list import COUNT, INSPECT
from maint_envs.display.numbers import in_digits
from maint_envs.formats.files import csv_text
from maint_envs.types import Row, Rows

_HEADINGS = {"failure_probability": "risk", "cost_of_waiting": "waiting costs"}
_EXTRA_COST = "The extra cost is what the next best choice, taken this once, adds to the total cost."
_WAITING = "The risk is that of failing by the next visit, and the last column is what waiting until then adds."


def in_a_sentence(work: pd.DataFrame) -> str:
    counts = work[COUNT] if "failure_probability" in work and COUNT in work else pd.Series(1, work.index)
    total = counts.sum()
    sentence = (
        f"Work is due today on {counts[work['due']].sum():,.0f} of {total:,.0f} {'asset' if total == 1 else 'assets'}."
    )
    unsure = counts[(work["action"] == INSPECT) & ~work["due"]].sum() if "last_seen" in work else 0
    if unsure:
        sentence += f" Inspect {unsure:,.0f} more, whose last reading is too old to wait on."
    return sentence


def legend(work: pd.DataFrame) -> str:
    return f"{_EXTRA_COST} {_WAITING}" if "failure_probability" in work else _EXTRA_COST


def shown_rows(work: pd.DataFrame, most: int) -> Rows:
    """The work that is due comes first, the most pressing at the top; then the rest, the nearest to due at the top."""
    is_pressing = work["due"] | (work["action"] == INSPECT)
    extra_cost = work["extra_cost"].fillna(np.inf)
    urgency = np.where(is_pressing, -extra_cost, extra_cost)
    risk = work.get("failure_probability", pd.Series(0, work.index))
    in_order = work.iloc[np.lexsort((-risk, urgency, ~is_pressing, ~work["due"]))[:most]]
    titles = [title for title in work.columns if title != "due" and not title.startswith("action.")]
    own = {"next_best", "extra_cost", "replace_in", "last_seen"}
    rows: list[Row] = [[title.replace("_", " ") if title in own else _HEADINGS.get(title, title) for title in titles]]
    for row in in_order[titles].itertuples(index=False):
        rows.append([_cell(title, value) for title, value in zip(titles, row, strict=True)])
    return rows


def _cell(title: str, value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if np.isnan(value):
        return ""
    if np.isinf(value):
        return "infinite"
    if title == "failure_probability":
        return f"{value:.1%}"
    return f"{value:,.0f}" if abs(value) >= 1000 else in_digits(round(value, 7))


def as_csv(work: pd.DataFrame) -> str:
    filled = work.astype(object).where(work.notna(), "")
    return csv_text([list(work.columns), *filled.itertuples(index=False)])
