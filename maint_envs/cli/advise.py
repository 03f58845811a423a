"""The command `advise`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from maint_envs.cli import options
from maint_envs.cli.output import save, show_table
from maint_envs.core.display import note, say
from maint_envs.core.files import json_text

MOST_PRINTED = 200


def advise(
    env: options.Env,
    today: Annotated[Path, Argument(help="A CSV, text or .xlsx file with each asset's condition or age.")],
    changes: options.Set = None,
    discount: options.Discount = None,
    period: Annotated[float, Option(help="For a model that goes by ages alone, the time until the next visit.")] = 1,
    column: Annotated[
        list[str] | None, Option(metavar="NAME=TITLE", help="Read a column, such as condition, from another one.")
    ] = None,
    sheet: options.Sheet = None,
    decimal: options.DecimalMark = None,
    keep_summaries: options.KeepSummaries = False,
    encoding: options.Encoding = None,
    csv: Annotated[Path | None, Option(help="Write the work list.")] = None,
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Say what to do to each asset today, and how much more the next best choice would cost."""
    from maint_envs.fitting.advising import work_list
    from maint_envs.fitting.fitted_model import require_period
    from maint_envs.fitting.output.text import as_csv, in_a_sentence, legend, shown_rows
    from maint_envs.fitting.records.table import FileOptions
    from maint_envs.fitting.records.today import read_today

    options.check_outputs(force, [csv], [today, *options.files_of(env, changes)])
    renamed = {}
    for text in column or ():
        name, title = options.split_assignment(text, "--column")
        renamed[name] = title.strip()
    require_period(period)
    reading = FileOptions(sheets=sheet or (), decimal=decimal, keep_summaries=keep_summaries, encoding=encoding)
    table = read_today(today, reading, renamed, period)
    work = work_list(options.model_of(env, changes), table, discount)
    work.attrs["notes"] += table.notes_on_use()

    if json:
        say(json_text({"work_list": work.to_dict("records"), "notes": work.attrs["notes"]}))
    else:
        say(in_a_sentence(work))
        show_table(shown_rows(work, MOST_PRINTED), MOST_PRINTED, total=len(work))
        say(legend(work))
    note(*work.attrs["notes"])
    if csv:
        save(csv, as_csv(work), force)
