"""From a log of graded inspections to its report."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import matrix_power

from maint_envs.core.model import EnvLike
from maint_envs.core.types import PathLike, PolicyLike
from maint_envs.errors import NoAdviceError
from maint_envs.fitting import advising
from maint_envs.fitting.fitted_model import entered_costs
from maint_envs.fitting.full_likelihood import nearest_groups
from maint_envs.fitting.records.log import InspectionLog, read_log
from maint_envs.fitting.records.pairing import GOES_ON
from maint_envs.fitting.replay import Visits, visits_of
from maint_envs.fitting.report import (
    Findings,
    FitReport,
    Outlook,
    Request,
    named,
    outlook_of,
    refused,
    with_plain_costs,
)
from maint_envs.fitting.wear import WearFit, fit_wear, wear_matrix
from maint_envs.fitting.wear_advice import (
    NEEDS_PERIOD,
    LastReadings,
    Moves,
    advice_on_conditions,
    current_policy,
    forecast_from_readings,
    in_a_sentence,
    prices_of_work,
    replay_on_conditions,
    skip_resampling,
    uncertainty_of,
    with_failure,
    work_from_beliefs,
    work_from_readings,
)
from maint_envs.solving import optimum

if TYPE_CHECKING:
    from maint_envs.models.replacement import AgeingMachine


def inspection_report(
    log: PathLike | InspectionLog,
    *,
    period: float | None = None,
    pm_cost: float | None = None,
    cm_cost: float | None = None,
    env: EnvLike | None = None,
    parameters: Mapping[str, object] | None = None,
    current_rule: str | PolicyLike | None = None,
    jumps: bool = True,
    sudden_failures: bool = False,
    exact_failures: bool = False,
    periods: int = 12,
    resamples: int = 200,
    seed: int = 0,
    **reading: Any,
) -> FitReport:
    """Do all that `maint-envs fit inspections` does: read, fit, check and, with your costs, advise.

    Args:
        log: a CSV, text or .xlsx file with a row for each inspection, or the result of `read_log`.
        period: the time between decisions, in the log's unit. Advice needs it.
        pm_cost, cm_cost: of a replacement before and after failure, which is the worst grade.
        env: in their place, an id, a model file or a model with a `wear` matrix and your costs.
        parameters: further parameters of that model, by name.
        current_rule: the grade from which you renew today, a heuristic's name or a policy, to compare the advice with.
        jumps, sudden_failures, exact_failures: as in `fit_wear`.
        periods: how many periods the forecast covers; 12 by default.
        resamples, seed: as in `policy_uncertainty`; with 0 resamples there are no intervals.
        **reading: the arguments of `read_log`, such as `order` and the names of the columns.

    Returns:
        The `FitReport`. Without costs, or if the check rejects the fit, it has no `advice`. With groups or covariates,
        the findings under the empty name have the fit for all of them, and each group has its own advice.

    Raises:
        ValueError: if the log cannot be read or shows no wear, or if a cost or the period is missing.
        TooLargeError: if there is too much to fit; the message gives the limit.

    Example:
        >>> from pathlib import Path
        >>> import maint_envs as me
        >>> lives = [["good", "good", "fair", "poor", "failed"], ["good", "fair", "fair", "poor", "poor"]] * 6
        >>> rows = [f"P{pump},{30 * k},{grade}" for pump, life in enumerate(lives) for k, grade in enumerate(life)]
        >>> _ = Path("pumps.csv").write_text("\\n".join(["asset,time,condition", *rows]))
        >>> grades = ["good", "fair", "poor", "failed"]
        >>> report = me.inspection_report("pumps.csv", order=grades, period=30, pm_cost=1, cm_cost=3, resamples=0)
        >>> print(report.advice.limit, report.work_list["due"].sum())
        poor 12
    """
    parameters = with_plain_costs(parameters, pm_cost, cm_cost)
    request = Request(env=env, parameters=parameters, period=period, periods=periods, resamples=resamples, seed=seed)
    if request.wants_advice and period is None:
        raise ValueError(NEEDS_PERIOD)
    if not isinstance(log, InspectionLog):
        log = read_log(log, **reading)
    elif reading:
        raise ValueError("the log has been read already, so give such arguments to read_log")
    fit = fit_wear(log, jumps=jumps, sudden_failures=sudden_failures, exact_failures=exact_failures)

    notes = list(fit.notes)
    findings = {"": Findings(fit=fit)}
    outlook = Outlook()
    if request.wants_advice:
        try:
            assert period is not None
            findings[""] = Findings(fit=fit, model=fit.model(env, period=period, **parameters))
            for group in fit.groups or [""]:
                findings[group] = _findings(fit, group, request, current_rule, notes)
            outlook = _outlook(fit, findings, periods, notes)
        except NoAdviceError as reason:
            findings = {"": refused(fit, reason)}
            notes = [note for note in notes if note != str(reason)]
    assert log.last_seen is not None
    return FitReport(
        groups=findings,
        **outlook._asdict(),
        today=log.last_seen.in_service.today,
        period=period,
        unit=log.unit,
        costs=entered_costs(env, parameters),
        reading=log.reading,
        notes=tuple(dict.fromkeys(notes)),
    )


def _findings(
    whole: WearFit, group: str, request: Request, rule: str | PolicyLike | None, notes: list[str]
) -> Findings:
    assert request.period is not None
    fit = whole.for_group(group) if group else whole
    model = fit.model(request.env, period=request.period, **request.parameters)
    if fit.readings is not None and model.grid:
        raise NoAdviceError(
            f"{model.name} takes grades to be read rightly, which these are not; give pm_cost and cm_cost without a "
            "model, or use --model InspectedSystem (env=)"
        )
    if fit.readings is None:
        uncertainty = uncertainty_of(fit, model, request, current_policy(model, rule, notes), notes)
    else:
        uncertainty = None
        skip_resampling(model, request, rule is not None, notes)
    best = optimum(model)
    notes += [named(group, note) for note in best.notes]
    notes += uncertainty.notes if uncertainty else ()

    advice = advice_on_conditions(best, fit.conditions, uncertainty)
    replay = replay_on_conditions(best, _visits(fit.log, group, request.period), len(fit.conditions))
    return Findings(
        fit=fit,
        advice=advice,
        model=model,
        headlines=(in_a_sentence(advice, fit.conditions),),
        replay=replay,
    )


def _visits(log: InspectionLog, group: str, period: float) -> Visits | None:
    """Return those of the group's lives that begin in the best grade."""
    assert log.link is not None
    starts = log.link != GOES_ON
    life = starts.cumsum() - 1
    is_replayed = log.before[starts] == 0
    if group:
        at_starts = {name: column[starts] for name, column in log.covariates.items()}
        is_replayed &= nearest_groups(log.covariates, at_starts) == group
    ends = pd.DataFrame({"life": life, "age": log.ages(), "wear": log.after})[is_replayed[life]]
    rows = pd.concat([ends.drop_duplicates("life").assign(age=0.0, wear=0), ends]).sort_values("life", kind="stable")
    return visits_of(rows, failure=len(log.conditions) - 1, period=period, is_gradual=False)


def _outlook(fit: WearFit, findings: dict[str, Findings], periods: int, notes: list[str]) -> Outlook:
    last = fit.log.last_seen
    assert last is not None
    is_working = last.conditions < len(fit.conditions) - 1
    if doubt := last.in_service.doubt_about_today(is_working, np.median(fit.log.interval)):
        return Outlook(no_work_list=doubt)
    units = advising.units_in_service(last.in_service)
    units.insert(1, "condition", np.array(fit.conditions, object)[last.conditions])
    groups = nearest_groups(fit.log.covariates, last.covariates) if fit.groups else np.full(len(units), "")
    unfitted = ~np.isin(groups, list(findings))
    if unfitted.any():
        notes.append(f"the work list leaves out {unfitted.sum():,} assets of groups that were never inspected twice")

    def readings_of(group: str) -> LastReadings:
        rows = groups == group
        elapsed = last.in_service.elapsed[rows]
        if fit.ageing:
            return _by_grade_and_age(fit, cast("AgeingMachine", findings[group].model), units[rows], rows)
        generator = findings[group].fit.generator
        return LastReadings(
            units=units[rows],
            states=last.conditions[rows],
            elapsed=elapsed,
            all_states=pd.DataFrame({"condition": fit.conditions}),
            moves_over=lambda time: with_failure(wear_matrix(generator, time)),
        )

    def work_of(group: str) -> pd.DataFrame:
        model = findings[group].advice.solution.model
        if fit.readings is not None and not model.grid:
            return work_from_beliefs(model, readings_of(group), fit.last_beliefs()[groups == group])
        return work_from_readings(model, readings_of(group))

    def forecast_of(group: str) -> pd.DataFrame:
        return forecast_from_readings(findings[group].advice.solution.model, readings_of(group), periods)

    def price_of(group: str, work: pd.DataFrame) -> np.ndarray:
        return prices_of_work(findings[group].advice.solution, readings_of(group))

    return outlook_of([group for group in findings if (groups == group).any()], work_of, forecast_of, price_of)


def _by_grade_and_age(fit: WearFit, model: "AgeingMachine", units: pd.DataFrame, rows: np.ndarray) -> LastReadings:
    """Carry the readings forward. An asset first seen worn is taken to have been as old as is usual in that grade."""
    log = fit.log
    last = log.last_seen
    assert last is not None
    assert log.link is not None
    table = model.as_table()
    is_failed = np.asarray(model.is_failed, float)
    moves = sparse.diags_array(1 - is_failed) @ table.rows[table.afterstate[0]] + sparse.diags_array(is_failed)

    shares = [np.eye(1, model.n_states)[0]]
    for _ in range(model.ages_per_condition - 1):
        shares.append(shares[-1] @ moves)
    by_grade = np.reshape(np.sum(shares, axis=0), (-1, model.ages_per_condition)) + 1e-300
    mean_ages = model.period * (by_grade @ np.arange(model.ages_per_condition)) / by_grade.sum(axis=1)
    mean_ages[0] = 0
    starts = log.link != GOES_ON
    intervals = last.intervals[rows]
    first_grades = np.where(intervals < 0, last.conditions[rows], log.before[starts][starts.cumsum() - 1][intervals])
    ages = mean_ages[first_grades] + np.where(intervals < 0, 0, log.ages()[intervals])

    def moves_over(time: float) -> Moves:
        periods, share = divmod(time / model.period, 1)
        whole = matrix_power(moves, int(periods))
        return (1 - share) * whole + share * whole @ moves

    units = units.copy()
    units.insert(2, "age", ages)
    states = model.states_at(last.conditions[rows], ages / model.period)
    grades, periods = np.divmod(np.arange(model.n_states), model.ages_per_condition)
    all_states = pd.DataFrame({"condition": np.array(fit.conditions)[grades], "age": periods * model.period})
    return LastReadings(units, states, last.in_service.elapsed[rows], all_states, moves_over)
