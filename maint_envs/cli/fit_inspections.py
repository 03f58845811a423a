"""What `fit inspections` reports of the log and of the fit."""

from typing import Any

import numpy as np

from maint_envs.cli.fit_output import CHECK, FIT, AdviceOptions, FitOutput, with_error
from maint_envs.cli.wear_advice import advise_on_grades
from maint_envs.fitting.check import FitCheck
from maint_envs.fitting.wear import RATES_ARE_FOR, WearFit
from maint_envs.types import Row, Rows

_SUMMARY_KEYS = ("conditions", "generator", "standard_errors", "log_likelihood", "too_few_data", "notes", "readings")


def report_wear(output: FitOutput, fit: WearFit, period: float | None, asked: AdviceOptions) -> None:
    log = fit.log
    check = fit.check
    assert check is not None
    output.summary |= {key: getattr(fit, key) for key in _SUMMARY_KEYS}
    output.summary |= {
        "rows": log.rows,
        "in_days": log.in_days,
        "unit": log.unit,
        "check": vars(check),
        "effects": {name: effect._asdict() for name, effect in fit.effects.items()},
    }
    for note in fit.notes[len(log.notes) :]:
        if note.startswith(RATES_ARE_FOR):
            output.note(FIT, note)
        else:
            output.caution(note)

    _tell_fit(output, fit)
    if period is not None:
        wear = fit.wear(period)
        output.summary["wear"] = wear
        title = f"\nProbabilities over a period of {period:g} {log.unit}s:"
        output.tell(FIT, title, _probability_table("from \\ to", fit, wear))
    _tell_check(output, fit, check)
    if (output.model_file or asked.model) and period is not None:
        advise_on_grades(output, fit, period, asked)

    def draw() -> Any:
        from maint_envs.reports.wear_figures import shares_figure

        return shares_figure(check, fit.conditions, log.unit)

    output.finish(draw)


def _tell_fit(output: FitOutput, fit: WearFit) -> None:
    names = fit.conditions
    rates: list[Row] = [["from \\ to", *names[1:]]]
    for i, name in enumerate(names[:-1]):
        cells = [_rate(fit.generator[i, j], fit.standard_errors[i, j]) if j > i else "" for j in range(1, len(names))]
        rates.append([name, *cells])
    output.tell(
        FIT, f"\nRates per {fit.log.unit}, with standard errors; the log-likelihood is {fit.log_likelihood:.8g}:", rates
    )

    if fit.readings is not None:
        output.tell(FIT, "\nProbabilities of each reading:", _probability_table("true \\ read", fit, fit.readings))
    if fit.effects:
        factors: list[Row] = [["for", "factor", "95% interval"]]
        for name, effect in fit.effects.items():
            factors.append([name, f"{effect.factor:.4g}", f"{effect.low:.4g} to {effect.high:.4g}"])
        output.tell(FIT, "\nFactors on all rates:", factors)


def _rate(value: float, error: float) -> str:
    if np.isnan(value):
        return "too few data"
    return with_error(value, error) if value else "0"


def _probability_table(corner: str, fit: WearFit, probabilities: np.ndarray) -> Rows:
    rows: list[Row] = [[corner, *fit.conditions]]
    for name, row in zip(fit.conditions, probabilities, strict=False):
        rows.append([name, *(f"{probability:.4f}" for probability in row)])
    return rows


def _tell_check(output: FitOutput, fit: WearFit, check: FitCheck) -> None:
    rows: list[Row] = [[f"{fit.log.unit}s", *fit.conditions]]
    for time, observed, fitted in zip(check.times, check.observed, check.fitted, strict=True):
        cells = [f"{seen:.0%} / {expected:.0%}" for seen, expected in zip(observed, fitted, strict=True)]
        rows.append([f"{time:.4g}", *cells])
    output.tell(CHECK, "\nObserved / fitted shares, by the time since an asset was new or first seen:", rows)
