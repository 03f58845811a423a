"""The fit command."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from maint_envs import catalog
from maint_envs.cli import options
from maint_envs.cli.models import show_solution
from maint_envs.cli.output import note, save, show_table
from maint_envs.cli.scoring import named_policy
from maint_envs.core.family import views_of
from maint_envs.core.model import Model
from maint_envs.core.solution import Solution
from maint_envs.core.types import Document, PolicyLike
from maint_envs.formats.files import csv_text, json_text

if TYPE_CHECKING:
    from maint_envs.fitting.wear import WearFit


def fit(
    log: Annotated[Path, Argument(help="A CSV, text or .xlsx file with a row for each inspection.")],
    asset: Annotated[str, Option(help="The column that names the asset.")] = "asset",
    time: Annotated[str, Option(help="The column of times: numbers, or dates, which count in days.")] = "time",
    condition: Annotated[str, Option(help="The column of conditions.")] = "condition",
    action: Annotated[str | None, Option(help='The column that marks renewals; by default "action".')] = None,
    order: Annotated[str | None, Option(help='Grades, best first: good,fair,poor or 9:0. "a|b" merges two.')] = None,
    renewal: Annotated[list[str] | None, Option(help="An action that renews; by default any action does.")] = None,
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
    out: Annotated[Path | None, Option(help="Write a model file with the fitted wear.")] = None,
    csv: Annotated[Path | None, Option(help="Write the recommended policy's table.")] = None,
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Estimate wear from an inspection log; with --model, recommend a policy and say how sure it is."""
    import maint_envs as me
    from maint_envs.formats.model_file import model_text

    options.check_outputs(force, out, csv)
    if (csv or current_rule) and not model:
        raise ValueError("a policy needs your costs: give --model, with an id and --set or with a model file")
    if current_rule and not resamples:
        raise ValueError("--current-rule needs --resamples of 2 or more")
    if (out or model or changes) and period is None:
        raise ValueError("a model needs --period, the time between decisions in the log's unit")
    inspections = me.read_log(
        log, asset=asset, time=time, condition=condition, action=action, order=_grades(order) if order else None,
        renewals=renewal, day_first=day_first, improvements_as_renewals=improvements_as_renewals,
    )  # fmt: skip
    found = me.fit_wear(inspections, jumps=jumps)
    keys = ("conditions", "generator", "standard_errors", "log_likelihood", "too_few_data", "notes")
    summary = {key: getattr(found, key) for key in keys} | {"rows": inspections.rows, "in_days": inspections.in_days}
    note(*found.notes)
    if not json:
        _show_fit(found, period)
    if period is not None:
        summary["wear"] = found.wear(period)
    if (out or model) and period is not None:
        machine = found.model(model or catalog.SIMPLEST, period=period, **options.assignments(changes))
        if not changes and not (model or "").lower().endswith(".toml"):
            note("only the wear comes from the log; the costs are the source's example, so put in your own")
        if model:
            best, summary["policy"] = _recommend(found, machine, period, current_rule, resamples, seed, json)
        if out:
            save(out, f"# One period is {period:g} {_unit(found)}s.\n{model_text(machine)}", force)
        if csv:
            save(csv, csv_text(views_of(machine).policy_table(best)), force)
    if json:
        print(json_text(summary))


def _grades(text: str) -> list[Any]:
    def expanded(part: str) -> list[Any]:
        return options.series(part, "--order") if re.fullmatch(r"-?\d+:-?\d+", part.strip()) else [part.strip()]

    grades: list[Any] = []
    for part in text.split(","):
        grades += [[grade for each in part.split("|") for grade in expanded(each)]] if "|" in part else expanded(part)
    return grades


def _unit(found: "WearFit") -> str:
    return "day" if found.log.in_days else "time unit"


def _show_fit(found: "WearFit", period: float | None) -> None:
    def rate(value: float, error: float) -> str:
        return "too few data" if value != value else f"{value:.4g} ± {error:.2g}" if value else "0"

    log, names = found.log, found.conditions
    print(f"{log.rows:,} rows give {len(log.interval):,} intervals; log-likelihood {found.log_likelihood:.8g}")
    print(f"\nRates per {_unit(found)}, with standard errors:")
    cells = [list(map(rate, *row)) for row in zip(found.generator, found.standard_errors, strict=True)]
    show_table(
        [["from \\ to", *names[1:]], *([names[i], *[""] * i, *row[i + 1 :]] for i, row in enumerate(cells[:-1]))]
    )
    if period is not None:
        print(f"\nChances over a period of {period:g} {_unit(found)}s:")
        show_table(
            [
                ["from \\ to", *names],
                *([names[i], *(f"{x:.4f}" for x in row)] for i, row in enumerate(found.wear(period))),
            ]
        )


def _recommend(
    found: "WearFit", machine: Model, period: float, current_rule: str | None, resamples: int, seed: int, json: bool
) -> tuple[Solution, Document]:
    import maint_envs as me

    current = _current_policy(machine, current_rule) if current_rule else None
    best = me.solve(machine)
    if not json:
        print()
        show_solution(best, "long-run cost per period")
    if not resamples:
        return best, {"cost": best.cost}
    sure = me.policy_uncertainty(found, machine, period=period, current=current, resamples=resamples, seed=seed)
    note(*sure.notes)
    if not json:
        print(f"\nOver {sure.resamples} resamples of the assets, with 95% intervals:")
        print("optimal cost: {:.5g} ({:.5g} to {:.5g})".format(sure.cost, *sure.cost_interval))
        print("this policy loses: {:z.2%} on average ({:z.2%} to {:z.2%})".format(sure.mean_loss, *sure.loss_interval))
        if current:
            print(f"the current rule costs: {sure.current_cost:.5g}")
            print("saving per period: {:z.5g} ({:z.5g} to {:z.5g})".format(sure.saving, *sure.saving_interval))
    return best, {key: value for key, value in vars(sure).items() if key != "solution"}


def _current_policy(machine: Any, rule: str) -> PolicyLike:
    """A heuristic's name, or a grade from which to take the model's last kind of maintenance."""
    import maint_envs as me

    grades = {
        grade.casefold(): k for k, name in enumerate(machine.condition_names) for grade in (name, *name.split(" or "))
    }
    if rule.casefold() in grades:
        return me.control_limit_policy(machine, grades[rule.casefold()], machine.maintenance_actions[-1])
    return named_policy(machine, rule, others=machine.condition_names)
