"""The options of `fit lifetimes`, `fit inspections` and `fit measurements`."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from maint_envs.cli import options
from maint_envs.cli.fit_output import FitOutput
from maint_envs.cli.scoring import names_a_users_policy, users_policy

app = Typer(
    help="Estimate a lifetime from failures, or wear from inspections or measurements, and advise what to do.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
USUAL_QUANTILES = (0.01, 0.1, 0.5)


@app.command()
def lifetimes(
    records: Annotated[Path, Argument(help="A CSV, text or .xlsx file with a row for each unit.")],
    # Which column is which
    time: Annotated[str | None, Option(help="The column of ages, or dates, at failure or at last sight.")] = None,
    failed: Annotated[str | None, Option(help="The column that says whether the unit failed.")] = None,
    entry: Annotated[str | None, Option(help="The column of ages from which units were watched.")] = None,
    upper: Annotated[str | None, Option(help="The column of ages by which units had failed.")] = None,
    count: options.Count = None,
    built: options.Built = None,
    asset: Annotated[str | None, Option(help="The column that names the asset.")] = None,
    mode: Annotated[str | None, Option(help="The column of failure modes, each of which gets a distribution.")] = None,
    group: Annotated[str | None, Option(help='A column, or "sheet", whose groups each get a fit.')] = None,
    # What the cells mean
    failure_value: Annotated[list[str] | None, Option(help="A value under --failed that means a failure.")] = None,
    censored_value: Annotated[list[str] | None, Option(help="One that means that the unit had not failed.")] = None,
    repeats: Annotated[
        str | None,
        Option(
            help='What several times of one asset are: "lives"; readings of a "meter" at its failures; '
            'such readings at "renewals"; or such readings at "minimal" repairs, which leave it as old as it was.'
        ),
    ] = None,
    as_of: Annotated[str | None, Option(metavar="DATE", help="When the units in service were last seen.")] = None,
    censored_at: Annotated[float | None, Option(metavar="AGE", help="Right-censor from this age up.")] = None,
    ages: Annotated[bool, Option("--ages", help="The times are ages, though they look like years or dates.")] = False,
    skip_unrated: Annotated[bool, Option("--skip-unrated", help="Leave out rows that have no time.")] = False,
    day_first: options.DayFirst = None,
    time_format: options.TimeFormat = None,
    sheet: options.Sheet = None,
    decimal: options.DecimalMark = None,
    keep_summaries: options.KeepSummaries = False,
    encoding: options.Encoding = None,
    ignore: options.Ignore = None,
    # Fitting
    distribution: Annotated[
        str | None, Option(help="weibull, exponential, gamma, lognormal or fisk; by default that with the least AIC.")
    ] = None,
    shape: Annotated[float | None, Option(help="Fix the shape, as for a Weibull with few failures.")] = None,
    quantile: Annotated[
        list[float] | None, Option(help="A share failed, such as 0.1 for B10; repeat for several.")
    ] = None,
    # Advising
    period: Annotated[float | None, Option(help="The time until the next visit; by default a round one.")] = None,
    model: options.ModelOption = None,
    changes: options.Set = None,
    periods: options.Periods = 12,
    resamples: options.Resamples = 200,
    seed: options.Seed = 0,
    out: options.Out = None,
    csv: options.Csv = None,
    work_list: options.ActionCosts = None,
    plot: options.Plot = None,
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Fit a distribution to times to failure; with your costs, advise an age of replacement.

    Columns that are not named are guessed from their titles and cells. "none" says that there is no such column.
    """
    from maint_envs.fitting.lifetime_report import lifetime_report
    from maint_envs.fitting.output.lifetimes import lifetime_text
    from maint_envs.fitting.records.lives_file import read_lifetimes

    output = FitOutput(
        records,
        options.files_of(model, changes),
        has_costs=bool(model or changes),
        out=out,
        csv=csv,
        work_list=work_list,
        plot=plot,
        json=json,
        force=force,
    )
    lives = read_lifetimes(
        records,
        time=time,
        failed=failed,
        entry=entry,
        upper=upper,
        count=count,
        built=built,
        asset=asset,
        mode=mode,
        group=group,
        failure_values=failure_value or (),
        censored_values=censored_value or (),
        repeats=repeats,
        censored_at=censored_at,
        ages=ages,
        skip_unrated=skip_unrated,
        as_of=as_of,
        day_first=day_first,
        time_format=time_format,
        sheets=sheet or (),
        decimal=decimal,
        keep_summaries=keep_summaries,
        encoding=encoding,
        ignore=ignore or (),
    )
    output.begin(lives.reading, lives.notes)
    report = lifetime_report(
        lives,
        distribution=distribution or "best",
        shape=shape,
        env=model,
        parameters=options.assignments(changes),
        period=period,
        periods=periods,
        resamples=resamples,
        seed=seed,
    )
    output.finish(lifetime_text(report, quantile or USUAL_QUANTILES))


@app.command()
def inspections(
    log: Annotated[Path, Argument(help="A CSV, text or .xlsx file with a row for each inspection.")],
    # Reading
    asset: options.Assets = None,
    time: options.Time = "time",
    condition: Annotated[str, Option(help="The column of conditions.")] = "condition",
    action: options.Action = None,
    count: options.Count = None,
    order: Annotated[str | None, Option(help='Grades, best first: good,fair,poor or 9:0. "a|b" merges two.')] = None,
    limits: Annotated[str | None, Option(help="Cut measurements into grades here, best first: 90,80,70.")] = None,
    renewal: options.Renewal = None,
    day_first: options.DayFirst = None,
    time_format: options.TimeFormat = None,
    ages: options.Ages = False,
    built: options.Built = None,
    as_of: options.AsOf = None,
    skip_unrated: Annotated[bool, Option("--skip-unrated", help="Leave out rows that have no grade.")] = False,
    skip_improvements: Annotated[int, Option(help="Leave out intervals that improve by up to so many grades.")] = 0,
    improvements_as_renewals: options.ImprovementsAsRenewals = False,
    sheet: options.Sheet = None,
    decimal: options.DecimalMark = None,
    keep_summaries: options.KeepSummaries = False,
    encoding: options.Encoding = None,
    ignore: options.Ignore = None,
    # Fitting
    jumps: Annotated[bool, Option(help="Whether wear can skip conditions.")] = True,
    sudden_failures: Annotated[
        bool, Option("--sudden-failures", help="With --no-jumps, allow one to the last.")
    ] = False,
    exact_failures: Annotated[
        bool, Option("--exact-failures", help="The last grade begins at its row's time.")
    ] = False,
    misread: Annotated[bool, Option("--misread", help="A grade may be read as its neighbour.")] = False,
    covariate: Annotated[list[str] | None, Option(help="A column of numbers that scales the rates.")] = None,
    group: Annotated[list[str] | None, Option(help='A column of names, or "sheet", that scales the rates.')] = None,
    # Advising
    period: options.Period = None,
    model: options.ModelOption = None,
    changes: options.Set = None,
    current_rule: Annotated[str | None, Option(help="The grade from which you renew now, or a heuristic.")] = None,
    periods: options.Periods = 12,
    resamples: options.Resamples = 200,
    seed: options.Seed = 0,
    out: options.Out = None,
    csv: options.Csv = None,
    work_list: options.ActionCosts = None,
    plot: options.Plot = None,
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Fit rates of wear to graded inspections; with your costs, advise what to do in each condition.

    Without --model, the costs are --set pm_cost=... and --set cm_cost=..., for a replacement before and after failure.
    """
    from maint_envs.fitting.inspection_report import inspection_report
    from maint_envs.fitting.output.wear import inspection_text
    from maint_envs.fitting.records.log import read_log

    output = FitOutput(
        log,
        _inputs(model, changes, current_rule),
        has_costs=bool(model or changes),
        out=out,
        csv=csv,
        work_list=work_list,
        plot=plot,
        json=json,
        force=force,
    )
    records = read_log(
        log,
        asset=asset or "asset",
        time=time,
        condition=condition,
        action=action,
        renewals=renewal,
        order=_grades(order) if order else None,
        improvements_as_renewals=improvements_as_renewals,
        limits=options.series(limits, "--limits") if limits else None,
        misread=misread,
        skip_unrated=skip_unrated,
        skip_improvements=skip_improvements,
        ages=ages,
        built=built,
        count=count,
        covariates=covariate or (),
        groups=group or (),
        as_of=as_of,
        day_first=day_first,
        time_format=time_format,
        sheets=sheet or (),
        decimal=decimal,
        keep_summaries=keep_summaries,
        encoding=encoding,
        ignore=ignore or (),
    )
    output.begin(records.reading, records.notes)
    report = inspection_report(
        records,
        jumps=jumps,
        sudden_failures=sudden_failures,
        exact_failures=exact_failures,
        current_rule=_rule(current_rule),
        env=model,
        parameters=options.assignments(changes),
        period=period,
        periods=periods,
        resamples=resamples,
        seed=seed,
    )
    output.finish(inspection_text(report), _heading(period, report.unit))


@app.command()
def measurements(
    log: Annotated[Path, Argument(help="A CSV, text or .xlsx file with a row for each measurement.")],
    # Reading
    asset: options.Assets = None,
    time: options.Time = "time",
    measurement: Annotated[
        str, Option(help="The column of measurements, which rise or fall with wear.")
    ] = "measurement",
    action: options.Action = None,
    renewal: options.Renewal = None,
    day_first: options.DayFirst = None,
    time_format: options.TimeFormat = None,
    ages: options.Ages = False,
    built: options.Built = None,
    as_of: options.AsOf = None,
    skip_unrated: Annotated[bool, Option("--skip-unrated", help="Leave out rows that have no measurement.")] = False,
    improvements_as_renewals: options.ImprovementsAsRenewals = False,
    sheet: options.Sheet = None,
    decimal: options.DecimalMark = None,
    keep_summaries: options.KeepSummaries = False,
    encoding: options.Encoding = None,
    ignore: options.Ignore = None,
    # Fitting
    failure_limit: Annotated[float | None, Option(help="The measurement at which an asset has failed.")] = None,
    new: Annotated[float | None, Option(help="That of a new asset; by default the median of the first ones.")] = None,
    conditions: Annotated[int | None, Option(help="The grid's working conditions; by default enough.")] = None,
    # Advising
    period: options.Period = None,
    model: options.ModelOption = None,
    changes: options.Set = None,
    current_rule: Annotated[
        str | None, Option(help="The measurement from which you renew now, or a heuristic.")
    ] = None,
    periods: options.Periods = 12,
    resamples: options.Resamples = 200,
    seed: options.Seed = 0,
    out: options.Out = None,
    csv: options.Csv = None,
    work_list: options.ActionCosts = None,
    plot: options.Plot = None,
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Fit a gamma process to measured wear; with your costs, advise the measurement from which to replace.

    Without --model, the costs are --set pm_cost=... and --set cm_cost=..., for a replacement before and after failure.
    """
    from maint_envs.fitting.measurement_report import measurement_report
    from maint_envs.fitting.output.wear import measurement_text
    from maint_envs.fitting.records.measurements import read_measurements

    output = FitOutput(
        log,
        _inputs(model, changes, current_rule),
        has_costs=bool(model or changes),
        out=out,
        csv=csv,
        work_list=work_list,
        plot=plot,
        json=json,
        force=force,
    )
    records = read_measurements(
        log,
        failure_limit,
        new=new,
        asset=asset or "asset",
        time=time,
        measurement=measurement,
        action=action,
        renewals=renewal,
        improvements_as_renewals=improvements_as_renewals,
        skip_unrated=skip_unrated,
        ages=ages,
        built=built,
        as_of=as_of,
        day_first=day_first,
        time_format=time_format,
        sheets=sheet or (),
        decimal=decimal,
        keep_summaries=keep_summaries,
        encoding=encoding,
        ignore=ignore or (),
    )
    output.begin(records.reading, records.notes)
    report = measurement_report(
        records,
        conditions=conditions,
        current_rule=_rule(current_rule),
        env=model,
        parameters=options.assignments(changes),
        period=period,
        periods=periods,
        resamples=resamples,
        seed=seed,
    )
    output.finish(measurement_text(report), _heading(period, report.unit))


def _inputs(model: str | None, changes: list[str] | None, current_rule: str | None) -> list[Path]:
    return [*options.files_of(model, changes), *([Path(current_rule)] if current_rule else [])]


def _rule(text: str | None) -> Any:
    return users_policy(text) if text and names_a_users_policy(text) else text


def _heading(period: float | None, unit: str) -> str:
    return f"# One period is {period:g} {unit}s.\n" if period else ""


def _grades(text: str) -> list[Any]:
    """Return the `order` of `read_log`, in which grades that are merged form a list."""
    grades: list[Any] = []
    for part in text.split(","):
        if "|" in part:
            grades.append([grade for piece in part.split("|") for grade in _grade_or_range(piece)])
        else:
            grades.extend(_grade_or_range(part))
    return grades


def _grade_or_range(text: str) -> list[Any]:
    if re.fullmatch(r"-?\d+:-?\d+", text.strip()):
        return options.series(text, "--order")
    return [text.strip()]
