"""`fit` on an inspection log."""

from functools import partial
from typing import Any

import numpy as np

from maint_envs import catalog
from maint_envs.cli import options
from maint_envs.cli.fit_output import ADVICE, CHECK, DATA, FIT, Advice, FitOutput, with_error
from maint_envs.cli.models import show_solution
from maint_envs.cli.output import save
from maint_envs.cli.scoring import named_policy
from maint_envs.core.family import family_of, views_of
from maint_envs.core.model import Model
from maint_envs.core.solution import Solution
from maint_envs.core.types import Document, Policy, PolicyLike, Rows
from maint_envs.fitting.uncertainty import policy_uncertainty
from maint_envs.fitting.wear import WearFit
from maint_envs.formats.files import csv_text
from maint_envs.formats.model_file import model_text
from maint_envs.solving import solve

MOST_PAGE_ROWS = 200


def report_wear(output: FitOutput, found: WearFit, period: float | None, advice: Advice, rule: str | None) -> None:
    log, check = found.log, found.check
    assert check is not None
    keys = ("conditions", "generator", "standard_errors", "log_likelihood", "too_few_data", "notes", "readings")
    output.summary |= {key: getattr(found, key) for key in keys} | {
        "rows": log.rows, "in_days": log.in_days, "unit": log.unit, "check": vars(check),
        "effects": {name: effect._asdict() for name, effect in found.effects.items()},
    }  # fmt: skip
    intervals = f"{len(log.interval):,} interval" + "s" * (len(log.interval) > 1)
    output.tell(DATA, f"{log.rows:,} rows give {intervals}; log-likelihood {found.log_likelihood:.8g}")
    output.note(DATA, *found.notes)
    _tell_fit(output, found)
    if period is not None:
        output.summary["wear"] = wear = found.wear(period)
        output.tell(FIT, f"\nChances over a period of {period:g} {log.unit}s:", _chances("from \\ to", found, wear))
    rows = [
        [f"{time:.4g}", *(f"{seen:.0%} / {fit:.0%}" for seen, fit in zip(*shares, strict=True))]
        for time, *shares in zip(check.times, check.observed, check.fitted, strict=True)
    ]
    title = "\nObserved / fitted shares, by the time since an asset was new or first seen:"
    output.tell(CHECK, title, [[f"{log.unit}s", *found.conditions], *rows])
    if (output.model_file or advice.model) and period is not None:
        _advise(output, found, period, advice, rule)

    def draw() -> Any:
        from maint_envs.reports.fit_figures import shares_figure

        return shares_figure(check, found.conditions, log.unit)

    output.finish(draw)


def _chances(corner: str, found: WearFit, chances: np.ndarray) -> Rows:
    names = found.conditions
    return [[corner, *names], *([names[i], *(f"{x:.4f}" for x in row)] for i, row in enumerate(chances))]


def _tell_fit(output: FitOutput, found: WearFit) -> None:
    def rate(value: float, error: float) -> str:
        return "too few data" if value != value else with_error(value, error) if value else "0"

    names = found.conditions
    cells = [list(map(rate, *row)) for row in zip(found.generator, found.standard_errors, strict=True)]
    rows = [[names[i], *[""] * i, *row[i + 1 :]] for i, row in enumerate(cells[:-1])]
    output.tell(FIT, f"\nRates per {found.log.unit}, with standard errors:", [["from \\ to", *names[1:]], *rows])
    if found.readings is not None:
        output.tell(FIT, "\nChances of each reading:", _chances("true \\ read", found, found.readings))
    if found.effects:
        rows = [[name, f"{x:.4g}", f"{low:.4g} to {high:.4g}"] for name, (x, low, high) in found.effects.items()]
        output.tell(FIT, "\nFactors on all rates:", [["for", "factor", "95% interval"], *rows])


def _advise(output: FitOutput, found: WearFit, period: float, advice: Advice, rule: str | None) -> None:
    def machine_for(fit: WearFit) -> Model:
        return fit.model(advice.model or catalog.SIMPLEST, period=period, **options.assignments(advice.changes))

    if not advice.changes and not (advice.model or "").lower().endswith(".toml"):
        output.note(ADVICE, "only the wear comes from the log; the costs are the source's example, so put in your own")
    if found.readings is not None and machine_for(found).grid:
        output.note(ADVICE, "this model takes conditions to be seen rightly; InspectedSystem also uses the readings")
    table: list[Any] = []
    for group in (found.groups or [""]) if advice.model else ():
        fit = found.for_group(group) if group else found
        output.tell(ADVICE, f"\nFor {group}:" if group else "")
        best, summary = _recommend(output, fit, machine_for(fit), period, advice, rule)
        (output.summary.setdefault("groups", {}) if group else output.summary)[group or "policy"] = summary
        if output.csv:
            header, *rows = views_of(best.model).policy_table(best)
            names, own = (["group"], [group]) if group else ([], [])
            table = [*(table or [[*names, *header]]), *([*own, *row] for row in rows)]
    if output.model_file:
        text = f"# One period is {period:g} {found.log.unit}s.\n{model_text(machine_for(found))}"
        save(output.model_file, text, output.force)
    if output.csv:
        save(output.csv, csv_text(table), output.force)


def _recommend(
    output: FitOutput, found: WearFit, machine: Model, period: float, advice: Advice, rule: str | None
) -> tuple[Solution, Document]:
    current, best = _current_policy(output, machine, rule) if rule else None, solve(machine)
    objective = "discounted cost" if (machine.own_discount or 1) < 1 else "long-run cost per period"
    if not output.json:
        show_solution(best, objective)
    if output.is_page:
        rows = views_of(machine).policy_table(best)
        output.sections[ADVICE] += [
            f"This policy's {objective} is {best.cost:.5g}.",
            *best.notes,
            rows[:MOST_PAGE_ROWS],
        ]
        output.sections[ADVICE] += ["The table is cut short; --csv writes all of it."] * (len(rows) > MOST_PAGE_ROWS)
    if family_of(machine).score is None and advice.resamples:
        if rule:
            raise ValueError(f"--current-rule needs resampling, for which {machine.name} takes too long to solve")
        output.note(ADVICE, f"{machine.name} takes too long to solve for resampling, so there are no intervals")
    if family_of(machine).score is None or not advice.resamples:
        return best, {"cost": best.cost}
    sure = policy_uncertainty(
        found, machine, period=period, current=current, resamples=advice.resamples, seed=advice.seed
    )
    output.note(ADVICE, *sure.notes)
    output.tell(
        ADVICE,
        f"\nOver {sure.resamples} resamples of the assets, with 95% intervals:",
        "optimal cost: {:.5g} ({:.5g} to {:.5g})".format(sure.cost, *sure.cost_interval),
        "this policy loses: {:z.2%} on average ({:z.2%} to {:z.2%})".format(sure.mean_loss, *sure.loss_interval),
    )
    if sure.saving_interval:
        saving = "saving per period: {:z.5g} ({:z.5g} to {:z.5g})".format(sure.saving, *sure.saving_interval)
        output.tell(ADVICE, f"the current rule costs: {sure.current_cost:.5g}", saving)
    return best, {key: value for key, value in vars(sure).items() if key != "solution"}


def _current_policy(output: FitOutput, machine: Any, rule: str) -> PolicyLike:
    """A heuristic's name, or a grade from which to take the last kind of maintenance that each condition allows."""
    import maint_envs as me

    names = getattr(machine, "condition_names", None) or ()
    grades = {grade.casefold(): k for k, name in enumerate(names) for grade in (name, *name.split(" or "))}
    if rule.casefold() not in grades:
        return named_policy(machine, rule, others=names)
    limit = grades[rule.casefold()]
    by_action = {action: me.control_limit_policy(machine, limit, action) for action in machine.maintenance_actions}
    policy = partial(_last_allowed, machine, by_action)
    seen = machine.observe(np.arange(limit, len(names)))
    done = (machine.action_names[action] for action in machine.carried_out(seen, policy(seen)))
    output.note(ADVICE, "the current rule is taken as " + "; ".join(map("{}: {}".format, names[limit:], done)))
    return policy


def _last_allowed(machine: Model, by_action: dict[int, Policy], observations: Any) -> np.ndarray:
    allowed, chosen = machine.masks_for(observations), next(iter(by_action.values()))(observations)
    for action, policy in by_action.items():
        chosen = np.where((policy(observations) == action) & allowed[..., action], action, chosen)
    return chosen
