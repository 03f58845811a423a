"""The fit command's options."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from maint_envs.cli import options
from maint_envs.cli.fit_output import Advice, FitOutput
from maint_envs.cli.output import check_pictures


def fit(
    log: Annotated[Path, Argument(help="A CSV, text or .xlsx file with a row for each inspection, or each lifetime.")],
    asset: Annotated[list[str] | None, Option(help="The column that names the asset; repeat for several.")] = None,
    time: Annotated[str, Option(help="The column of times: numbers, or dates, which count in days.")] = "time",
    condition: Annotated[str, Option(help="The column of conditions.")] = "condition",
    action: Annotated[str | None, Option(help='The column that marks renewals; by default "action".')] = None,
    order: Annotated[str | None, Option(help='Grades, best first: good,fair,poor or 9:0. "a|b" merges two.')] = None,
    renewal: Annotated[list[str] | None, Option(help="An action that renews; by default any that does work.")] = None,
    day_first: Annotated[bool | None, Option("--day-first/--month-first", help="How to read 03/04/2024.")] = None,
    improvements_as_renewals: Annotated[
        bool, Option("--improvements-as-renewals", help="Take an improvement with no action as a renewal.")
    ] = False,
    jumps: Annotated[bool, Option(help="Whether wear can skip conditions.")] = True,
    period: Annotated[float | None, Option(help="The time between decisions, in the log's unit.")] = None,
    model: Annotated[str | None, Option(metavar="ENV", help="The id or model file with your costs; solves it.")] = None,
    changes: options.Set = None,
    current_rule: Annotated[str | None, Option(help="The grade from which you renew now, or a heuristic.")] = None,
    resamples: Annotated[int, Option(help="Resamples of the assets, with --model; 0 for none.")] = 200,
    seed: Annotated[int, Option(help="The seed of the resampling.")] = 0,
    out: Annotated[Path | None, Option(help="Write a model file with the fit, or an .html page.")] = None,
    csv: Annotated[Path | None, Option(help="Write the recommended policy's table.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the fit beside the records.")] = None,
    time_format: Annotated[str | None, Option(help='"number", or a code for months such as mmyy or yyyymm.')] = None,
    limits: Annotated[str | None, Option(help="Cut measurements into grades here, best first: 90,80,70.")] = None,
    skip_unrated: Annotated[bool, Option("--skip-unrated", help="Leave out rows that have no grade.")] = False,
    skip_improvements: Annotated[int, Option(help="Leave out intervals that improve by up to so many grades.")] = 0,
    misread: Annotated[bool, Option("--misread", help="A grade may be read as its neighbour.")] = False,
    exact_failures: Annotated[
        bool, Option("--exact-failures", help="The last grade begins at its row's time.")
    ] = False,
    sudden_failures: Annotated[
        bool, Option("--sudden-failures", help="With --no-jumps, allow one to the last.")
    ] = False,
    ages: Annotated[bool, Option("--ages", help="Times are ages: every asset was new at 0.")] = False,
    built: Annotated[str | None, Option(help="The column that says when each asset was new.")] = None,
    count: Annotated[str | None, Option(help="The column that says for how many assets a row stands.")] = None,
    covariate: Annotated[list[str] | None, Option(help="A column of numbers that scales the rates.")] = None,
    group: Annotated[list[str] | None, Option(help="A column of names that scales the rates.")] = None,
    lifetimes: Annotated[
        bool, Option("--lifetimes", help="Each row is a unit's age at failure, or at last sight.")
    ] = False,
    failed: Annotated[str | None, Option(help="Lifetimes: the column that is 1 for a failure.")] = None,
    entry: Annotated[str | None, Option(help="Lifetimes: the column of ages from which units were watched.")] = None,
    upper: Annotated[str | None, Option(help="Lifetimes: the column of ages by which units had failed.")] = None,
    distribution: Annotated[str | None, Option(help="Lifetimes: a SciPy name; by default the least AIC.")] = None,
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Estimate wear from inspections, or a lifetime from failures; with your costs, advise and say how sure that is."""
    import maint_envs as me

    options.check_outputs(force, out, csv, plot)
    check_pictures(plot)
    output, advice = FitOutput(log, out, csv, plot, json, force), Advice(model, changes, resamples, seed)
    if lifetimes or failed or entry or upper or distribution:
        from maint_envs.cli.fit_lifetimes import fit_lifetimes

        for_logs = {
            "asset": asset, "action": action, "order": order, "renewal": renewal, "period": period, "limits": limits,
            "current-rule": current_rule, "built": built, "covariate": covariate, "group": group, "misread": misread,
            "skip-unrated": skip_unrated, "time-format": time_format,
        }  # fmt: skip
        for name in filter(for_logs.get, for_logs):
            raise ValueError(f"--{name} is for inspection logs, and not for lifetimes")
        columns = {"time": None if time == "time" else time, "failed": failed, "entry": entry, "upper": upper}
        return fit_lifetimes(output, columns | {"count": count}, distribution or "best", advice)
    from maint_envs.cli.fit_inspections import report_wear

    if (csv or current_rule) and not model:
        raise ValueError("a policy needs your costs: give --model, with an id and --set or with a model file")
    if current_rule and not resamples:
        raise ValueError("--current-rule needs --resamples of 2 or more")
    if (output.model_file or model or changes) and period is None:
        raise ValueError("a model needs --period, the time between decisions in the log's unit")
    inspections = me.read_log(
        log, asset=asset or "asset", time=time, condition=condition, action=action, renewals=renewal,
        order=_grades(order) if order else None, day_first=day_first, improvements_as_renewals=improvements_as_renewals,
        time_format=time_format, limits=options.series(limits, "--limits") if limits else None, misread=misread,
        skip_unrated=skip_unrated, skip_improvements=skip_improvements, ages=ages, built=built, count=count,
        covariates=covariate or (), groups=group or (),
    )  # fmt: skip
    found = me.fit_wear(inspections, jumps=jumps, sudden_failures=sudden_failures, exact_failures=exact_failures)
    return report_wear(output, found, period, advice, current_rule)


def _grades(text: str) -> list[Any]:
    def expanded(part: str) -> list[Any]:
        return options.series(part, "--order") if re.fullmatch(r"-?\d+:-?\d+", part.strip()) else [part.strip()]

    grades: list[Any] = []
    for part in text.split(","):
        grades += [[grade for each in part.split("|") for grade in expanded(each)]] if "|" in part else expanded(part)
    return grades
