"""Options that commands share, and the reading of their values."""

import ast
import tomllib
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from maint_envs import catalog
from maint_envs.core.files import check_writable, refuse_existing, refuse_inputs
from maint_envs.core.model import Model
from maint_envs.core.types import Document, Parameters
from maint_envs.errors import TooLargeError

MAX_VALUES = 10_000
ENV_HELP = "An id, with or without prefix and version; a .toml or .pomdp model file; or FILE.py[:CLASS], which is run."
Env = Annotated[str, Argument(metavar="ENV", help=ENV_HELP)]
EnvOfRun = Annotated[str | None, Argument(metavar="[ENV]", help=f"{ENV_HELP} A stored run brings its own model.")]
OtherModel = Annotated[bool, Option("--other-model", help="Take a stored run to another model than its own.")]
Set = Annotated[list[str] | None, Option("--set", metavar="NAME=VALUE", help="Change a parameter of the model.")]
Setting = Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="Change a setting of the agent.")]
Steps = Annotated[int | None, Option(help="Training steps; by default the tuned number.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Force = Annotated[bool, Option("--force", help="Replace files that exist.")]
Discount = Annotated[float | None, Option(help="Minimise the total cost, discounted by this factor per unit of time.")]
Horizon = Annotated[int | None, Option(help="Minimise the total cost of this many decisions.")]


def value_of(text: str) -> Any:
    """Read a value in TOML's spelling or Python's; anything else is text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        pass
    try:
        return ast.literal_eval(text.strip())
    except (ValueError, SyntaxError):
        return text


def split_assignment(text: str, option: str) -> tuple[str, str]:
    name, sign, value = text.partition("=")
    if not (name.strip() and sign):
        raise ValueError(f"{option} takes NAME=VALUE, not {text!r}")
    return name.strip(), value


def assignments(texts: list[str] | None, option: str = "--set") -> Parameters:
    values = {}
    for text in texts or ():
        name, value = split_assignment(text, option)
        values[name] = value_of(value)
    return values


def agent_settings(texts: list[str] | None, steps: int | None) -> Parameters:
    settings = assignments(texts, "--setting")
    if steps is not None:
        settings["steps"] = steps
    return settings


def model_of(env: str, changes: list[str] | None) -> Model:
    return catalog.resolve(env, **assignments(changes))


def model_of_run(record: Document, source: str, env: str | None, changes: list[str] | None) -> Model:
    from maint_envs.agents.storage import OtherModelError, own_model

    try:
        return own_model(record, source, env, assignments(changes))
    except OtherModelError as error:
        raise ValueError(f"{error}; to take the agent to another model, pass --other-model") from None


def series(text: str, option: str) -> list[Any]:
    """Read FIRST:LAST or FIRST:LAST:STEP, both ends included; or a list of values."""
    if ":" not in text:
        values = value_of(f"[{text}]")
        return list(values) if isinstance(values, list) else text.split(",")
    try:
        first, last, *rest = map(Decimal, text.split(":"))
        (step,) = rest or [Decimal(1 if last >= first else -1)]
        count = int((last - first) / step + 1)
    except (InvalidOperation, ArithmeticError, ValueError):
        count = 0
    if count < 1:
        raise ValueError(f"{option} takes FIRST:LAST, FIRST:LAST:STEP or a list with commas, not {text!r}")
    if count > MAX_VALUES:
        raise TooLargeError(f"{option} has {count:,} values; the limit is {MAX_VALUES:,}")
    number_type = float if "." in text or "e" in text.lower() else int
    return [number_type(first + k * step) for k in range(count)]


def files_of(env: str | None, changes: list[str] | None) -> list[Path]:
    return catalog.files_of(env, **assignments(changes)) if env else []


def check_outputs(force: bool, outputs: list[Path | None], inputs: list[Path]) -> None:
    """Refuse outputs that cannot or must not be written. That comes before any work, so that none is lost."""
    named = [path.resolve() for path in outputs if path is not None]
    if len(set(named)) < len(named):
        raise ValueError("two outputs name the same file")
    refuse_inputs(outputs, inputs)
    refuse_existing(*outputs, overwrite=force)
    for path in named:
        check_writable(path.parent)


# Options that the commands of `fit` share.


# Any file
Sheet = Annotated[list[str] | None, Option(help="A sheet to read; by default all visible ones that have the columns.")]
DecimalMark = Annotated[str | None, Option(help='The decimal mark, "." or ",", where 1.171 can be read in two ways.')]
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
ModelOption = Annotated[str | None, Option(metavar="ENV", help="The id or model file with your costs; solves it.")]
Periods = Annotated[int, Option(help="How many periods the forecast covers.")]
Resamples = Annotated[int, Option(help="The number of resamples for the advice's intervals; 0 for none.")]
Seed = Annotated[int, Option(help="The seed of the resampling.")]

# Output
Out = Annotated[Path | None, Option(help="Write a model file with the fit, or an .html page.")]
Csv = Annotated[Path | None, Option(help="Write the recommended policy's table.")]
ActionCosts = Annotated[Path | None, Option(help="Write what to do today to each asset in the records, as CSV.")]
Plot = Annotated[Path | None, Option(help="Draw the fit beside the records.")]
