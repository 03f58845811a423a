"""The report on a file of lifetimes, as text, tables and JSON."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from maint_envs.core.display import in_digits
from maint_envs.core.types import Document, Row, Rows
from maint_envs.fitting.age_advice import AgeAdvice
from maint_envs.fitting.lifetime import LifetimeFit, in_words
from maint_envs.fitting.output.text import ADVICE, CHECK, FIT, FitText, with_error, without_solution
from maint_envs.fitting.report import Findings, FitReport, named

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUMMARY_KEYS = ("name", "parameters", "standard_errors", "log_likelihood", "aic")
CHECKED_AGES = 5


def lifetime_text(report: FitReport, quantiles: Sequence[float]) -> FitText:
    def draw() -> "Figure":
        from maint_envs.fitting.output.figures import lifetimes_figure

        return lifetimes_figure({group: found.fit for group, found in report.groups.items()})

    text = FitText(report, draw)
    summaries = {group: _tell_group(text, group, found, quantiles) for group, found in report.groups.items()}
    text.summary |= summaries.get("", {"groups": summaries})
    return text


def _tell_group(text: FitText, group: str, found: Findings, quantiles: Sequence[float]) -> Document:
    """Return what the JSON says of it. Its own keys are those of the first fit, to all failures together."""
    first = found.first_fit
    fit = found.fit
    compared = first.compared or [first]
    summary = _summary_of(first) | {
        "compared": [_summary_of(each) for each in compared],
        "units": first.lives.counts.sum(),
        "failures": first.lives.failures,
        "used": _summary_of(fit) | {"is_minimal_repair": fit.is_minimal_repair},
    }
    title = f"Distributions fitted to {group}" if group else "Fitted distributions"
    text.tell(FIT, f"{title}, the best first:", _fits("distribution", {in_words(each): each for each in compared}))

    parametric = fit if fit.parameters else fit.rejected
    if parametric.modes:
        summary["modes"] = {name: _summary_of(mode) for name, mode in parametric.modes.items()}
        modes = {f"{name}: {in_words(mode)}": mode for name, mode in parametric.modes.items()}
        text.tell(FIT, "The failure modes, of which the first to come ends a life:", _fits("mode", modes))
    elif parametric.is_minimal_repair:
        summary["power_law"] = _summary_of(parametric)
        title = (
            "With repairs that leave a machine as old as it was, its failures up to an age are (age / scale) ** shape:"
        )
        text.tell(FIT, title, _fits("process", {in_words(parametric): parametric}))
    if in_words(fit) != in_words(first):
        text.tell(FIT, f"All that follows rests on the {in_words(fit)}.")

    if fit.is_minimal_repair:
        _tell_check_of_repairs(text, group, fit)
    else:
        summary["quantiles"] = _tell_quantiles(text, fit, quantiles)
        _tell_check(text, group, fit)
    if found.advice:
        _tell_advice(text, group, fit, found.advice)
        text.tell_replay(group, found.replay, text.report.unit, "age")
        alternatives = [each._asdict() for each in found.advice.alternatives]
        summary["policy"] = without_solution(found.advice) | {"alternatives": alternatives}
        summary["replay"] = found.replay and found.replay._asdict()
    return summary


def _summary_of(fit: LifetimeFit) -> Document:
    return {key: getattr(fit, key) for key in _SUMMARY_KEYS}


def _fits(kind: str, fits: dict[str, LifetimeFit]) -> Rows:
    rows: list[Row] = [[kind, "AIC", "log-likelihood", "parameters, with standard errors"]]
    for name, fit in fits.items():
        rows.append([name, f"{fit.aic:.2f}", f"{fit.log_likelihood:.8g}", _parameters(fit)])
    return rows


def _parameters(fit: LifetimeFit) -> str:
    parts = []
    for name, value in fit.parameters.items():
        error = fit.standard_errors[name]
        label = "scale" if name == "scale" else "shape"
        parts.append(f"{label} {with_error(value, error)}" if error else f"{label} fixed at {value:g}")
    return ", ".join(parts)


def _tell_quantiles(text: FitText, fit: LifetimeFit, shares: Sequence[float]) -> list[Document]:
    summaries = []
    rows: list[Row] = [["life", "share failed", "age", "95% interval"]]
    for share in shares:
        found = fit.quantile(share)
        summaries.append({"share": share, **found._asdict()})
        remark = " (past the oldest unit)" if found.age > fit.lives.oldest else ""
        interval = f"{in_digits(found.low)} to {in_digits(found.high)}"
        rows.append([f"B{100 * share:g}", f"{100 * share:g}%", f"{in_digits(found.age)}{remark}", interval])
    text.tell(FIT, "The age by which a share of the units has failed:", rows)
    return summaries


def _checked_places(count: int) -> list[int]:
    reliable = count - count // 20  # the oldest few say little
    return sorted({max(reliable * k // CHECKED_AGES - 1, 0) for k in range(1, CHECKED_AGES + 1)})


def _tell_check(text: FitText, group: str, fit: LifetimeFit) -> None:
    start = fit.lives.well_watched_from()
    if start > fit.lives.entry.min():
        text.tell(CHECK, f"The check starts at the age {in_digits(start)}, since too few units are at risk before it.")
    ages, observed = fit.lives.from_age(start).survival()
    rows: list[Row] = [["age", "observed", "fitted"]]
    for place in _checked_places(len(ages)):
        fitted = np.exp(fit.distribution.logsf(ages[place]) - fit.distribution.logsf(start))
        rows.append([in_digits(ages[place]), f"{observed[place]:.1%}", f"{fitted:.1%}"])
    whose = f" of {group}" if group else ""
    since = f", of those that reached the age {in_digits(start)}" if start else ""
    text.tell(CHECK, f"The share{whose} that still works{since}:", rows)


def _tell_check_of_repairs(text: FitText, group: str, fit: LifetimeFit) -> None:
    ages, observed = fit.lives.mean_failures()
    fitted = -fit.distribution.logsf(ages)
    rows: list[Row] = [["age", "observed", "fitted"]]
    for place in _checked_places(len(ages)):
        rows.append([in_digits(ages[place]), in_digits(observed[place], 3), in_digits(fitted[place], 3)])
    text.tell(CHECK, f"The failures of one machine{f' of {group}' if group else ''} up to an age:", rows)


def _tell_advice(text: FitText, group: str, fit: LifetimeFit, advice: AgeAdvice) -> None:
    unit = text.report.unit
    costs = advice.solution.model.parameters
    planned = "an overhaul that makes it as good as new" if fit.is_minimal_repair else "a planned replacement"
    heading = f"With the {in_words(fit)}, costs of {costs['pm_cost']:,.12g} for {planned}"
    heading += f" and {costs['cm_cost']:,.12g} for a failure"
    if advice.age_interval:
        heading += f", and 95% intervals from {advice.resamples} resamples"
    verb = "overhaul" if fit.is_minimal_repair else "replace"
    age = f"{verb} at age: {_number(advice.age)}{_in_brackets(advice.age_interval)}"
    text.tell(ADVICE, named(group, f"{heading}:"), age)

    if not fit.is_minimal_repair:
        saving = f"{in_digits(advice.saving)}{_in_brackets(advice.saving_interval)}"
        if math.isinf(advice.age) and advice.saving_interval:
            saving = f"none on this fit; the best age may save up to {in_digits(advice.saving_interval[1])}"
        cost = f"{in_digits(advice.cost, 5)}, against {in_digits(advice.run_to_failure, 5)} for running to failure"
        text.tell(ADVICE, f"cost per {unit}: {cost}", f"saving per {unit}: {saving}")
    elif advice.age < math.inf:
        text.tell(ADVICE, f"cost per {unit}: {in_digits(advice.cost, 5)}")

    def draw() -> "Figure":
        from maint_envs.fitting.output.figures import cost_by_age_figure

        return cost_by_age_figure(fit, advice, unit, group)

    text.tell(ADVICE, draw)


def _number(value: float) -> str:
    return "never" if math.isinf(value) else in_digits(value)


def _in_brackets(interval: tuple[float, float] | None) -> str:
    if interval is None or math.isinf(interval[0]):
        return ""
    low, high = interval
    return f" ({_number(low)} to {_number(high)})"
