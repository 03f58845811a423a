"""The reports on inspections and on measurements, as text, tables and JSON."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from maint_envs.core.display import as_a_span, in_digits, with_unit
from maint_envs.core.family import views_of
from maint_envs.core.types import Document, Row, Rows
from maint_envs.fitting.gamma_process import GammaProcessFit
from maint_envs.fitting.output.text import ADVICE, CHECK, FIT, FitText, with_error, without_solution
from maint_envs.fitting.replay import costs_by_limit
from maint_envs.fitting.report import Findings, FitReport
from maint_envs.fitting.wear import WearFit
from maint_envs.fitting.wear_advice import WearAdvice, objective_in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from maint_envs.models.measured.solver import RiskSolution

_OF_CHAIN = ("conditions", "generator", "standard_errors", "log_likelihood", "too_few_data", "readings")
_OF_PROCESS = ("standard_errors", "log_likelihood", "new", "failure_limit", "changes")


def inspection_text(report: FitReport) -> FitText:
    fit: WearFit = report.fit
    check = fit.check
    assert check is not None

    def draw() -> "Figure":
        from maint_envs.fitting.output.figures import shares_figure

        return shares_figure(check, fit.conditions, report.unit)

    text = FitText(report, draw)
    text.summary |= {key: getattr(fit, key) for key in _OF_CHAIN} | {
        "rows": fit.log.rows,
        "in_days": fit.log.in_days,
        "check": vars(check),
        "effects": {name: effect._asdict() for name, effect in fit.effects.items()},
    }
    _tell_chain(text, fit)
    if fit.ageing:
        text.summary["changes"] = fit.ageing.changes
        text.tell(FIT, f"This plain chain does not hold: {'; '.join(fit.ageing.changes)}. The advice allows for that.")

    rows: list[Row] = [[f"{report.unit}s", *fit.conditions]]
    for time, observed, fitted in zip(check.times, check.observed, check.fitted, strict=True):
        cells = [f"{seen:.0%} / {expected:.0%}" for seen, expected in zip(observed, fitted, strict=True)]
        rows.append([in_digits(time), *cells])
    text.tell(CHECK, "Observed / fitted shares, by the time since an asset was new or first seen:", rows)

    advised = {group: found for group, found in report.groups.items() if found.advice}
    summaries = {group: _tell_advice(text, group, found, fit.conditions[1:]) for group, found in advised.items()}
    if summaries:
        text.summary |= {"policy": summaries[""]} if "" in summaries else {"groups": summaries}
    return text


def _tell_chain(text: FitText, fit: WearFit) -> None:
    names = fit.conditions
    rates: list[Row] = [["from \\ to", *names[1:]]]
    for i, name in enumerate(names[:-1]):
        cells = [_rate(fit.generator[i, j], fit.standard_errors[i, j]) if j > i else "" for j in range(1, len(names))]
        rates.append([name, *cells])
    title = f"Rates per {fit.log.unit}, with standard errors; the log-likelihood is {fit.log_likelihood:.8g}:"
    text.tell(FIT, title, rates)

    if fit.readings is not None:
        text.tell(FIT, "Probabilities of each reading:", _probabilities("true \\ read", names, fit.readings))
    if fit.effects:
        factors: list[Row] = [["for", "factor", "95% interval"]]
        for name, effect in fit.effects.items():
            factors.append([name, in_digits(effect.factor), f"{in_digits(effect.low)} to {in_digits(effect.high)}"])
        text.tell(FIT, "Factors on all rates:", factors)
    period = text.report.period
    if period is not None and not fit.too_few_data:
        text.summary["wear"] = fit.wear(period)
        title = f"Probabilities over a period of {as_a_span(period, fit.log.unit)}:"
        text.tell(FIT, title, _probabilities("from \\ to", names, fit.wear(period)))


def _rate(value: float, error: float) -> str:
    if np.isnan(value):
        return "too few data"
    return with_error(value, error) if value else "0"


def _probabilities(corner: str, names: tuple[str, ...], probabilities: np.ndarray) -> Rows:
    rows: list[Row] = [[corner, *names]]
    for name, row in zip(names, probabilities, strict=False):
        rows.append([name, *(f"{probability:.4f}" for probability in row)])
    return rows


def measurement_text(report: FitReport) -> FitText:
    fit: GammaProcessFit = report.fit

    def draw() -> "Figure":
        from maint_envs.fitting.output.figures import paths_figure

        return paths_figure(fit)

    text = FitText(report, draw)
    text.summary |= fit.process._asdict() | {key: getattr(fit, key) for key in _OF_PROCESS}
    text.summary["check"] = {"parts": [part._asdict() for part in fit.check.parts], "fault": fit.check.fault}
    _tell_process(text, fit)

    rows: list[Row] = [["assets", "increments", "observed / predicted wear"]]
    rows += [
        [part.name, f"{part.increments:,}", with_error(round(part.ratio, 3), part.error)] for part in fit.check.parts
    ]
    text.tell(CHECK, "Each increment beside its prediction from the asset's readings before it:", rows)
    if report.advice:
        text.summary["policy"] = _tell_advice(text, "", report.groups[""], report.advice.edges)
    return text


def _tell_process(text: FitText, fit: GammaProcessFit) -> None:
    process = fit.process
    unit = text.report.unit
    pace = "typical" if process.spread else "mean"
    rows: list[Row] = [["gamma process", "estimate, with standard error"]]
    for name, error in fit.standard_errors.items():
        value = getattr(process, name)
        label = f"shape per {unit}" if name == "shape" and process.age_power == 1 else name
        estimate = (
            f"{in_digits(value)}, though the records say little of it" if np.isnan(error) else with_error(value, error)
        )
        rows.append([label, estimate])
    if process.age_power == 1 and not process.wear_power:
        rows.append([f"{pace} wear per {unit}", in_digits(fit.shape * fit.scale)])
    rows.append(["log-likelihood", f"{fit.log_likelihood:.8g}" + (", in a normal approximation" if fit.noise else "")])
    text.tell(FIT, rows)

    if fit.changes:
        text.tell(FIT, f"The fit departs from the plain process: {'; '.join(fit.changes)}.")
    if fit.new is not None and fit.failure_limit is not None:
        life = float(process.age_at(abs(fit.failure_limit - fit.new), np.array(fit.scale)))
        text.tell(
            FIT,
            f"A new asset is taken to measure {in_digits(fit.new, 6)} (see --new). At the {pace} rate it reaches the "
            f"failure limit of {fit.failure_limit:,.10g} after {with_unit(in_digits(life), unit)}.",
        )


def _tell_advice(text: FitText, group: str, found: Findings, places: Any) -> Document:
    """Return what the JSON says of it. `places` has the grade or measurement at which each later condition begins."""
    advice: WearAdvice = found.advice
    best = advice.solution
    cost = f"{f'For {group}, the' if group else 'The'} {objective_in_words(best)} is {in_digits(best.cost, 5)}."
    if advice.edges and advice.limit is not None:  # a table of the whole grid says no more than the limit
        text.tell(ADVICE, f"{cost} The grid has {len(advice.edges)} conditions, and limits lie between them.")
    else:
        if not best.exact:
            cost += f" The optimum lies between {in_digits(best.lower, 5)} and {in_digits(best.upper, 5)}."
        text.tell(ADVICE, cost)
        for part in views_of(best.model).printed(best):
            if isinstance(part, str):
                text.tell(ADVICE, part)
                continue
            text.tell(ADVICE, part.rows[: part.most + 1])
            if len(part.rows) > part.most + 1:
                text.tell(ADVICE, "The table is cut short; --csv writes all of it.")
    text.tell_replay(group, found.replay, "period", "limit")

    summary = {"cost": best.cost} | views_of(best.model).summary(best)
    if advice.uncertainty:
        summary |= without_solution(advice.uncertainty)
        _tell_uncertainty(text, advice)
    summary |= {"limit": advice.limit, "replay": found.replay and found.replay._asdict()}
    if advice.limit_interval:
        summary["limit_interval"] = advice.limit_interval

    def draw() -> "Figure | None":
        from maint_envs.fitting.output.figures import cost_by_limit_figure

        if places is None:
            by_risk = cast("RiskSolution", best)
            return cost_by_limit_figure(by_risk.limit_choices.tolist(), by_risk.limit_costs, best.cost, group)
        by_limit = costs_by_limit(best.model, len(places))
        return by_limit and cost_by_limit_figure(
            [places[k - 1] for k in by_limit.limits], by_limit.costs, best.cost, group
        )

    text.tell(ADVICE, draw)
    return summary


def _tell_uncertainty(text: FitText, advice: WearAdvice) -> None:
    found = advice.uncertainty
    assert found is not None
    text.tell(ADVICE, f"Over {found.resamples} resamples of the assets, with 95% intervals:")
    if advice.limit_interval:
        low, high = advice.limit_interval
        text.tell(ADVICE, f"best limit: {advice.limit:.10g} ({low:.10g} to {high:.10g})")
    text.tell(ADVICE, f"optimal cost: {_with_interval(found.cost, found.cost_interval)}")
    low, high = found.loss_interval
    text.tell(ADVICE, f"this policy loses: {found.mean_loss:z.2%} on average ({low:z.2%} to {high:z.2%})")
    if found.saving_interval and found.saving is not None and found.current_cost is not None:
        text.tell(ADVICE, f"the current rule costs: {in_digits(found.current_cost, 5)}")
        text.tell(ADVICE, f"saving per period: {_with_interval(found.saving, found.saving_interval)}")


def _with_interval(value: float, interval: tuple[float, float]) -> str:
    low, high = interval
    return f"{in_digits(value, 5)} ({in_digits(low, 5)} to {in_digits(high, 5)})"
