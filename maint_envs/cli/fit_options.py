"""Options that the commands of `fit` share."""

from pathlib import Path
from typing import Annotated

from typer import Option

# Any file
Sheet = Annotated[list[str] | None, Option(help="A sheet to read; by default all visible ones that have the columns.")]
Decimal = Annotated[str | None, Option(help='The decimal mark, "." or ",", where 1.171 can be read in two ways.')]
KeepSummaries = Annotated[bool, Option("--keep-summaries", help='Read rows such as "Total" as records too.')]
Encoding = Annotated[str | None, Option(help="That of a text file, such as cp1252 or utf-16; by default UTF-8.")]
Ignore = Annotated[list[str] | None, Option(help="A column that has no bearing on the fit; repeat for several.")]
DayFirst = Annotated[bool | None, Option("--day-first/--month-first", help="How to read 03/04/2024.")]
TimeFormat = Annotated[str | None, Option(help='"number", or a code for months such as mmyy or yyyymm.')]
Count = Annotated[str | None, Option(help="The column that says for how many assets a row stands.")]
Built = Annotated[str | None, Option(help="The column that says when each asset was new.")]

# Logs
Assets = Annotated[list[str] | None, Option(help="The column that names the asset; repeat for several.")]
Time = Annotated[str, Option(help="The column of times: numbers, or dates, which count in days.")]
Action = Annotated[str | None, Option(help='The column that marks renewals; by default "action".')]
Renewal = Annotated[list[str] | None, Option(help="An action that renews; by default words such as replaced.")]
Ages = Annotated[bool, Option("--ages", help="Times are ages: every asset was new at 0.")]
AsOf = Annotated[str | None, Option(metavar="TIME", help="Today, for the work list; by default the log's last time.")]
ImprovementsAsRenewals = Annotated[
    bool, Option("--improvements-as-renewals", help="Take an improvement with no action as a renewal.")
]

# Advice
Period = Annotated[float | None, Option(help="The time between decisions, in the log's unit.")]
Model = Annotated[str | None, Option(metavar="ENV", help="The id or model file with your costs; solves it.")]
Periods = Annotated[int, Option(help="How many periods the forecast covers.")]
Resamples = Annotated[int, Option(help="The number of resamples for the advice's intervals; 0 for none.")]
Seed = Annotated[int, Option(help="The seed of the resampling.")]

# Output
Out = Annotated[Path | None, Option(help="Write a model file with the fit, or an .html page.")]
Csv = Annotated[Path | None, Option(help="Write the recommended policy's table.")]
ActionCosts = Annotated[Path | None, Option(help="Write what to do today to each asset in the records, as CSV.")]
Plot = Annotated[Path | None, Option(help="Draw the fit beside the records.")]
