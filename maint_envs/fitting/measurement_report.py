"""From a log of measured wear to its report."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from maint_envs.core.display import in_digits
from maint_envs.core.model import EnvLike
from maint_envs.core.types import PathLike, PolicyLike
from maint_envs.errors import NoAdviceError
from maint_envs.fitting import advising
from maint_envs.fitting.fitted_model import entered_costs
from maint_envs.fitting.gamma_process import GammaProcessFit, are_ages_known, fit_gamma_process, wear_in
from maint_envs.fitting.records.cells import read_numbers
from maint_envs.fitting.records.grades import cut_at, range_names
from maint_envs.fitting.records.measurements import Measurements
from maint_envs.fitting.replay import Prices, Replay, Visits, replay_visits, visits_of
from maint_envs.fitting.report import Findings, FitReport, Outlook, Request, outlook_of, refused, with_plain_costs
from maint_envs.fitting.wear_advice import (
    HINDSIGHT_LIMITS,
    NEEDS_PERIOD,
    LastReadings,
    WearAdvice,
    advice_on_conditions,
    current_policy,
    forecast_from_readings,
    in_a_sentence,
    named_rule,
    prices_of_work,
    replay_on_conditions,
    saving_in_words,
    uncertainty_of,
    with_failure,
    work_from_readings,
)
from maint_envs.solving import optimum

if TYPE_CHECKING:
    from maint_envs.models.measured.model import MeasuredWear
    from maint_envs.models.measured.solver import RiskSolution

Rule = str | float | PolicyLike | None


def measurement_report(
    log: PathLike | Measurements,
    failure_limit: float | None = None,
    *,
    period: float | None = None,
    pm_cost: float | None = None,
    cm_cost: float | None = None,
    env: EnvLike | None = None,
    parameters: Mapping[str, object] | None = None,
    current_rule: Rule = None,
    conditions: int | None = None,
    periods: int = 12,
    resamples: int = 200,
    seed: int = 0,
    **reading: Any,
) -> FitReport:
    """Do all that `maint-envs fit measurements` does: read, fit, check and, with your costs, advise.

    Args:
        log: a CSV, text or .xlsx file with a row for each measurement, or the result of `read_measurements`.
        failure_limit: the measurement at which an asset has failed. Advice needs it.
        period: the time between decisions, in the log's unit. Advice needs it.
        pm_cost, cm_cost: of a replacement before and after failure.
        env: in their place, an id, a model file or a model with a `wear` matrix and your costs.
        parameters: further parameters of that model, by name.
        current_rule: the measurement from which you renew today, a heuristic's name or a policy, to compare with.
        conditions: as in `fit_gamma_process`.
        periods: how many periods the forecast covers; 12 by default.
        resamples, seed: as in `policy_uncertainty`; with 0 resamples there are no intervals.
        **reading: the arguments of `read_measurements`, such as `new` and the names of the columns.

    Returns:
        The `FitReport`. Without costs, or if no process fits, it has no `advice`.

    Raises:
        ValueError: if the log cannot be read or shows no wear, or if a cost, the limit or the period is missing.
        TooLargeError: if there are too many rows or conditions, or a life has too many periods.

    Example:
        >>> from pathlib import Path
        >>> import maint_envs as me
        >>> from scipy import stats
        >>> lost = stats.gamma(4, scale=0.05).rvs((20, 10), random_state=0).cumsum(axis=1)  # mm, by pipe and year
        >>> rows = [f"{pipe},{year},{12.2 - lost[pipe, year]:.3f}" for pipe in range(20) for year in range(10)]
        >>> _ = Path("walls.csv").write_text("\\n".join(["asset,time,measurement", *rows]))
        >>> report = me.measurement_report("walls.csv", 9, period=2, pm_cost=1, cm_cost=10, resamples=0)
        >>> print(f"{report.advice.limit:.1f}", len(report.work_list))
        9.7 20
    """
    parameters = with_plain_costs(parameters, pm_cost, cm_cost)
    request = Request(env=env, parameters=parameters, period=period, periods=periods, resamples=resamples, seed=seed)
    if request.wants_advice and period is None:
        raise ValueError(NEEDS_PERIOD)
    fit = fit_gamma_process(log, failure_limit, conditions=conditions, **reading)

    records = fit.records
    notes = list(fit.notes)
    findings = Findings(fit=fit)
    outlook = Outlook()
    if request.wants_advice:
        try:
            advise = _with_a_grid if fit.has_grid(env) else _by_risk
            findings, outlook = advise(fit, request, current_rule, notes)
        except NoAdviceError as reason:
            findings = refused(fit, reason)
            notes = [note for note in notes if note != str(reason)]
    if findings.advice:
        if doubt := _doubt_about_today(fit):
            outlook = Outlook(no_work_list=doubt)
        notes += findings.advice.solution.notes
        notes += findings.advice.uncertainty.notes if findings.advice.uncertainty else ()
    return FitReport(
        groups={"": findings},
        **outlook._asdict(),
        today=records.in_service.today,
        period=period,
        unit=records.unit,
        costs=entered_costs(env, parameters),
        reading=tuple(records.reading),
        notes=tuple(notes),
    )


def _doubt_about_today(fit: GammaProcessFit) -> str | None:
    records = fit.records
    is_working = records.direction * (_last_readings(fit)["condition"] - fit.failure_limit) < 0
    intervals = np.diff(records.ages)[~records.is_first[1:]]
    return records.in_service.doubt_about_today(is_working.to_numpy(), np.median(intervals))


def _with_a_grid(fit: GammaProcessFit, request: Request, rule: Rule, notes: list[str]) -> tuple[Findings, Outlook]:
    assert request.period is not None
    model = fit.model(request.env, period=request.period, **request.parameters)
    if not fit.has_grid(None):
        notes.append(f"{model.name} takes measurements to be right; without --model, the limit allows for their errors")
    edges = fit.edges(fit.grid_size(request.env, request.period))
    names = range_names(edges)
    current = current_policy(model, rule, notes)
    best = optimum(model)
    uncertainty = uncertainty_of(fit, model, request, current, notes)
    advice = advice_on_conditions(best, names, uncertainty, edges)

    def conditions_of(measurements: np.ndarray) -> np.ndarray:
        """Return each reading's condition.

        One that is on the failure limit has failed, from whichever side it comes.
        """
        has_failed = fit.records.direction * (measurements - edges[-1]) >= 0
        return np.where(has_failed, len(edges), cut_at(measurements, edges))

    visits = _visits(fit, request.period)
    if visits:
        visits = visits._replace(wear=conditions_of(_measured(fit, visits.wear)))
    replay = replay_on_conditions(best, visits, len(names))
    findings = Findings(fit=fit, advice=advice, model=model, headlines=(in_a_sentence(advice, names),), replay=replay)

    units = _last_readings(fit)
    shown = units.drop(columns=["age", "first age", "first condition", "elapsed"])
    conditions = conditions_of(units["condition"].to_numpy())
    last = LastReadings(
        units=shown,
        states=conditions,
        elapsed=units["elapsed"].to_numpy(),
        all_states=pd.DataFrame({"condition": names}),
        moves_over=lambda time: with_failure(fit.wear_over(time, len(edges))),
    )
    outlook = outlook_of(
        [""] if len(units) else [],
        lambda _: work_from_readings(model, last),
        lambda _: forecast_from_readings(model, last, request.periods),
        lambda *_: prices_of_work(best, last),
    )
    return findings, outlook


def _by_risk(fit: GammaProcessFit, request: Request, rule: Rule, notes: list[str]) -> tuple[Findings, Outlook]:
    """Return the results of a model that goes by each asset's own readings."""
    assert request.period is not None
    model = cast("MeasuredWear", fit.model(request.env, period=request.period, **request.parameters))
    if fit.conditions:
        notes.append("this fit's model has no grid, so --conditions is not used")
    current = rule
    if isinstance(rule, str | int | float):
        limit = read_numbers([str(rule)], ",", ".")[0]
        current = named_rule(model, str(rule)) if np.isnan(limit) else model.limit_policy(limit)
    best = cast("RiskSolution", optimum(model))
    uncertainty = uncertainty_of(fit, model, request, current, notes)
    advice = WearAdvice(
        solution=best,
        limit=best.limit,
        limit_interval=uncertainty.limit_interval if uncertainty else None,
        run_to_failure=float(best.limit_costs[-1]),
        uncertainty=uncertainty,
    )
    findings = Findings(
        fit=fit, advice=advice, model=model, headlines=_in_sentences(fit, advice), replay=_replay_by_risk(fit, model)
    )

    units = _last_readings(fit)
    outlook = outlook_of(
        [""] if len(units) else [],
        lambda _: advising.work_for(model, units, period=1),
        lambda _: advising.forecast(model, units, request.periods),
        lambda _, work: np.where(model.wear_of(work["condition"]) >= model.distance, model.cm_cost, model.pm_cost),
    )
    return findings, outlook


def _in_sentences(fit: GammaProcessFit, advice: WearAdvice) -> tuple[str, ...]:
    best = cast("RiskSolution", advice.solution)
    if best.risk == np.inf:
        return ("Let each asset run until it fails, since earlier replacement does not pay.",)
    side = "more" if fit.records.direction > 0 else "less"
    saving = saving_in_words(advice)
    if not fit.process.depends_on_age:
        return (f"Act when an asset measures {best.limits_by_age[0, 1]:.10g} or {side}: replace.{saving}",)
    by_risk = (
        f"Replace an asset once its reading and its age give it a risk of {in_digits(100 * best.risk, 2)}% of failing "
        f"before the next visit.{saving}"
    )
    if best.limit == fit.failure_limit:
        return (by_risk,)
    excess = max(best.limit_costs.min() / best.cost - 1, 0)
    costlier = f"about {excess:.0%}" if excess >= 0.01 else "under 1%"
    return (
        by_risk,
        f"Act when an asset measures {best.limit:.10g} or {side}, if one limit must serve for all. That costs "
        f"{costlier} more.",
    )


def _measured(fit: GammaProcessFit, wear: np.ndarray) -> np.ndarray:
    assert fit.new is not None
    return (fit.new + fit.records.direction * wear).round(12)


def _visits(fit: GammaProcessFit, period: float) -> Visits | None:
    """Return those of the lives that are on record from new."""
    assert fit.new is not None
    assert fit.failure_limit is not None
    records = fit.records
    rows = pd.DataFrame({"life": records.lives, "age": records.ages, "wear": wear_in(records, fit.new)})
    rows = rows[are_ages_known(records, fit.new)]
    firsts = rows.drop_duplicates("life")
    rows = pd.concat([firsts[firsts["age"] > 0].assign(age=0.0, wear=0.0), rows]).sort_values("life", kind="stable")
    return visits_of(rows, failure=abs(fit.failure_limit - fit.new), period=period, is_gradual=True)


def _replay_by_risk(fit: GammaProcessFit, model: "MeasuredWear") -> Replay | None:
    visits = _visits(fit, model.period)
    if visits is None:
        return None
    table = pd.DataFrame({"condition": _measured(fit, visits.wear), "age": visits.number * model.period})
    is_due = advising.work_for(model, table, period=1)["due"].to_numpy()
    has_failed = model.wear_of(table["condition"].to_numpy()) >= model.distance
    nothing = np.zeros(len(table))
    prices = Prices(nothing, np.where(has_failed, model.cm_cost, model.pm_cost), nothing)
    limits = model.distance * np.arange(1, HINDSIGHT_LIMITS + 1) / HINDSIGHT_LIMITS
    return replay_visits(visits, has_failed, is_due, prices, limits)


def _last_readings(fit: GammaProcessFit) -> pd.DataFrame:
    """Return the assets in service, as `advise` takes them. One that was renewed since its last reading is new."""
    records = fit.records
    new = fit.new
    assert new is not None
    places = records.last_places
    is_renewed = places < 0
    units = advising.units_in_service(records.in_service)
    units.insert(1, "condition", np.where(is_renewed, new, records.values[places]))
    units["age"] = np.where(is_renewed, 0, records.ages[places])
    starts_new = is_renewed | records.is_age_on_record[places]
    units["first age"] = np.where(starts_new, 0, records.at_first(records.ages)[places])
    units["first condition"] = np.where(starts_new, new, records.at_first(records.values)[places])
    units["elapsed"] = records.in_service.elapsed
    return units
