"""`fit` on times to failure."""

from maint_envs import catalog
from maint_envs.cli import options
from maint_envs.cli.fit_output import ADVICE, CHECK, DATA, FIT, Advice, FitOutput, with_error
from maint_envs.cli.output import save
from maint_envs.core.family import views_of
from maint_envs.fitting.age_advice import replacement_advice
from maint_envs.fitting.lifetime import LifetimeFit, fit_lives
from maint_envs.fitting.lives import read_lives
from maint_envs.formats.files import csv_text
from maint_envs.formats.model_file import model_text
from maint_envs.reports.fit_figures import survival_figure


def fit_lifetimes(output: FitOutput, columns: dict[str, str | None], distribution: str, advice: Advice) -> None:
    lives, notes = read_lives(output.source, **columns)
    found = fit_lives(lives, distribution)
    units, late, fits = lives.counts.sum(), lives.counts @ (lives.entry > 0), found.compared or [found]
    output.tell(DATA, f"{units:,.0f} units, of which {lives.failures:,.0f} failed and {late:,.0f} entered late")
    output.note(DATA, *notes, *found.notes)
    keys = ("name", "parameters", "standard_errors", "log_likelihood", "aic")
    compared = [{key: getattr(each, key) for key in keys} for each in fits]
    output.summary |= compared[0] | {"compared": compared, "units": units, "failures": lives.failures}
    output.summary["notes"] = [*notes, *found.notes]
    rows = [[each.name, f"{each.aic:.2f}", f"{each.log_likelihood:.8g}", _parameters(each)] for each in fits]
    output.tell(FIT, [["distribution", "AIC", "log-likelihood", "parameters, with standard errors"], *rows])
    times, left = lives.survival()
    solid = len(times) - len(times) // 20  # the oldest few say little
    shown = sorted({max(solid * k // 5 - 1, 0) for k in range(1, 6)})
    fitted = found.distribution.sf(times[shown]) / found.distribution.sf(lives.entry.min())
    rows = [[f"{times[k]:.4g}", f"{left[k]:.1%}", f"{share:.1%}"] for k, share in zip(shown, fitted, strict=True)]
    output.tell(CHECK, "\nShare still working:", [["age", "observed", found.name], *rows])
    if advice.model or advice.changes or output.model_file or output.csv:
        _advise(output, found, advice)
    output.finish(lambda: survival_figure(found))


def _parameters(fit: LifetimeFit) -> str:
    return ", ".join(f"{name} {with_error(x, fit.standard_errors[name])}" for name, x in fit.parameters.items())


def _advise(output: FitOutput, found: LifetimeFit, advice: Advice) -> None:
    env, changes = advice.model or catalog.FOR_LIFETIMES, options.assignments(advice.changes)
    sure = replacement_advice(found, env, resamples=advice.resamples, seed=advice.seed, **changes)
    model = sure.solution.model
    costs = {name: value for name, value in model.parameters.items() if name.endswith("_cost")}
    if usual := [name for name in costs if name not in model.model_fields_set]:
        output.note(ADVICE, f"the example's {' and '.join(usual)} is used; put in your own with --set")
    output.note(ADVICE, *sure.notes)
    ages, savings = (
        " ({:z.4g} to {:z.4g})".format(*ends) if ends else "" for ends in (sure.age_interval, sure.saving_interval)
    )
    output.tell(
        ADVICE,
        f"\nWith {found.name}, {' and '.join(f'{name} {value:g}' for name, value in costs.items())}"
        + f", and 95% intervals from {sure.resamples} resamples" * bool(ages) + ":",
        f"replace at age: {f'{sure.age:.4g}' if sure.age < float('inf') else 'never'}{ages}",
        f"cost per unit of time: {sure.cost:.5g}, against {sure.run_to_failure:.5g} for running to failure",
        f"saving per unit of time: {sure.saving:.4g}{savings}",
    )  # fmt: skip
    output.summary["policy"] = {key: value for key, value in vars(sure).items() if key != "solution"}
    if output.model_file:
        save(output.model_file, model_text(model), output.force)
    if output.csv:
        save(output.csv, csv_text(views_of(model).policy_table(sure.solution)), output.force)
