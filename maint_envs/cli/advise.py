"""The command `advise`, and the work list as `fit` shows it too."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from typer import Argument, Option

from maint_envs.cli import fit_options, options
from maint_envs.cli.output import save, show_table
from maint_envs.display.text import note, say
from maint_envs.formats.files import csv_text, json_text
from maint_envs.types import Document, Row, Rows

if TYPE_CHECKING:
    import pandas as pd

MOST_PRINTED = 200
EXTRA_COST = "The extra cost is what the next best choice, taken this once, adds to the total cost."


def advise(
    env: options.Env,
    today: Annotated[Path, Argument(help="A CSV, text or .xlsx file with each asset's condition or age.")],
    changes: options.Set = None,
    discount: options.Discount = None,
    column: Annotated[
        list[str] | None, Option(metavar="NAME=TITLE", help="Read a column, such as condition, from another one.")
    ] = None,
    sheet: fit_options.Sheet = None,
    decimal: fit_options.Decimal = None,
    keep_summaries: fit_options.KeepSummaries = False,
    csv: Annotated[Path | None, Option(help="Write the work list.")] = None,
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Say what to do to each asset today, and how much more the next best choice would cost."""
    from maint_envs.advising import work_list
    from maint_envs.records.table import FileOptions
    from maint_envs.records.today import read_today

    options.check_outputs(force, [csv], [today, *options.files_of(env, changes)])
    renamed = {}
    for text in column or ():
        name, title = options.split_assignment(text, "--column")
        renamed[name] = title.strip()
    table = read_today(today, FileOptions(sheets=sheet or (), decimal=decimal, keep_summaries=keep_summaries), renamed)
    work = work_list(options.model_of(env, changes), table, discount)

    if json:
        say(json_text({"work_list": as_documents(work), "notes": work.attrs["notes"]}))
    else:
        say(in_a_sentence(work))
        show_table(shown_rows(work, MOST_PRINTED), MOST_PRINTED, total=len(work))
        say(EXTRA_COST)
    note(*work.attrs["notes"])
    if csv:
        save(csv, as_csv(work), force)


def in_a_sentence(work: "pd.DataFrame") -> str:
    due = int(work["due"].sum())
    return f"Work is due today on {due:,} of {len(work):,} {'asset' if len(work) == 1 else 'assets'}."


def shown_rows(work: "pd.DataFrame", most: int) -> Rows:
    """The work that is due comes first, the most pressing at the top; then the rest, the nearest to due at the top."""
    urgency = np.where(work["due"], -work["extra_cost"].fillna(np.inf), work["extra_cost"].fillna(np.inf))
    in_order = work.iloc[np.lexsort((urgency, ~work["due"]))[:most]]
    titles = [title for title in work.columns if title != "due" and not title.startswith("action.")]
    rows: list[Row] = [[_HEADINGS.get(title, title) for title in titles]]
    for row in in_order[titles].itertuples(index=False):
        rows.append([_cell(value) for value in row])
    return rows


_HEADINGS = {"next_best": "next best", "extra_cost": "extra cost", "replace_in": "replace in"}


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if np.isnan(value):
        return ""
    if np.isinf(value):
        return "infinite"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def as_documents(work: "pd.DataFrame") -> list[Document]:
    return work.to_dict("records")


def as_csv(work: "pd.DataFrame") -> str:
    filled = work.astype(object).where(work.notna(), "")
    return csv_text([list(work.columns), *filled.itertuples(index=False)])
