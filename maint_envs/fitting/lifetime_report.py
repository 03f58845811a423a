"""From a file of lifetimes to its report: which rows are fitted together, by which model, and what that advises."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from maint_envs.core.display import rounded, with_unit
from maint_envs.core.model import EnvLike
from maint_envs.core.types import PathLike
from maint_envs.errors import NoAdviceError, TooLargeError
from maint_envs.fitting import advising, lifetime_check
from maint_envs.fitting.age_advice import NOTABLE_SHARE, AgeAdvice, replacement_advice
from maint_envs.fitting.fitted_model import entered_costs
from maint_envs.fitting.lifetime import CLEARLY_BETTER, LifetimeFit, fit_lives, fit_modes, fit_repairs, fit_that_holds
from maint_envs.fitting.records.columns import SHEET
from maint_envs.fitting.records.lives import Lives
from maint_envs.fitting.records.lives_file import LifeRecords, read_lifetimes
from maint_envs.fitting.replay import replay_age, replay_overhauls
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

MOST_GROUPS = 30
VISITS_IN_A_LIFE = 8
MAY_NOT_RENEW = (
    "each repair is taken as a renewal, though failures may also grow with an asset's age; if a repair leaves it as "
    "old as it was, pass --repeats minimal"
)


def lifetime_report(
    records: PathLike | LifeRecords,
    *,
    pm_cost: float | None = None,
    cm_cost: float | None = None,
    env: EnvLike | None = None,
    parameters: Mapping[str, object] | None = None,
    distribution: str = "best",
    shape: float | None = None,
    period: float | None = None,
    periods: int = 12,
    resamples: int = 200,
    seed: int = 0,
    **reading: Any,
) -> FitReport:
    """Do all that `maint-envs fit lifetimes` does: read, fit, check and, with your costs, advise.

    If no distribution fits, the advice comes from the records' own survival curve. If repairs do not renew, it is the
    age of overhaul under a power-law process.

    Args:
        records: a CSV, text or .xlsx file with a row for each life, or the result of `read_lifetimes`.
        pm_cost, cm_cost: of a planned replacement or overhaul, and of a failure. Without costs there is no advice.
        env: an id, a model file or a model with a `lifetime` and your costs; by default the fit chooses one.
        parameters: further parameters of that model, by name.
        distribution, shape: as in `fit_lifetime`; by default the distribution with the least AIC.
        period: the time until the next visit, and the length of a period of the forecast; by default a round time
            near an eighth of that between replacements.
        periods: how many periods the forecast covers; 12 by default.
        resamples, seed: as in `replacement_advice`.
        **reading: the arguments of `read_lifetimes`, such as the names of the columns.

    Returns:
        The `FitReport`, whose `advice` is that of `replacement_advice`.

    Raises:
        ValueError: if the file cannot be read or has no estimate, or if one of the costs is missing.
        TooLargeError: if there are too many rows or groups; the message gives the limit.

    Example:
        >>> from pathlib import Path
        >>> import maint_envs as me
        >>> hours = "hours 620 740 810 880 930 990 1040 1100 1180 1310 700+".split()
        >>> _ = Path("lives.csv").write_text("\\n".join(hours))
        >>> report = me.lifetime_report("lives.csv", pm_cost=1, cm_cost=10, resamples=0)
        >>> report.replay.failures, len(report.forecast)
        (0, 12)
    """
    parameters = with_plain_costs(parameters, pm_cost, cm_cost)
    request = Request(env=env, parameters=parameters, period=period, periods=periods, resamples=resamples, seed=seed)
    if not isinstance(records, LifeRecords):
        records = read_lifetimes(records, **reading)
    elif reading:
        raise ValueError("the lifetimes have been read already, so give such arguments to read_lifetimes")
    return _Analysis(records, distribution, shape, request).report()


class _Analysis:
    def __init__(self, records: LifeRecords, distribution: str, shape: float | None, request: Request) -> None:
        self.records = records
        self.distribution = distribution
        self.shape = shape
        self.request = request
        self.notes = list(records.notes)
        self.ages = records.lives.lower.copy()  # that of the machine, for a life that a mere repair began

    def report(self) -> FitReport:
        groups = self._groups()
        findings = {}
        for group, rows in groups.items():
            try:
                first_fit = fit_lives(self.records.lives.select(rows), self.distribution, self.shape)
            except ValueError as error:
                if not group:
                    raise
                self.notes.append(named(group, str(error)))
            else:
                findings[group] = self._findings(group, rows, first_fit)
        if not findings:
            raise ValueError(f"no group has an estimate: {self.notes[-1]}")

        advice = {group: found.advice for group, found in findings.items() if found.advice}
        period = self.request.period or (_round_period(advice.values()) if advice else None)
        outlook = self._outlook(advice, groups, period) if period and advice else Outlook()
        return FitReport(
            groups=findings,
            **outlook._asdict(),
            today=self.records.in_service.today,
            period=period,
            unit=self.records.unit,
            costs=entered_costs(self.request.env, self.request.parameters),
            reading=tuple(self.records.reading),
            notes=tuple(dict.fromkeys(self.notes)),
        )

    # Which rows are fitted together

    def _groups(self) -> dict[str, np.ndarray]:
        """Return the rows that each get a fit, by name. Without groups there is one, whose name is empty."""
        labels = self.records.labels.get("group", self.records.labels.get(SHEET))
        everything = {"": np.ones(len(self.ages), bool)}
        if labels is None:
            return everything
        groups = {name: labels == name for name in pd.unique(labels)[: MOST_GROUPS + 1]}
        if "group" not in self.records.labels:
            names = ", ".join(groups)
            if len(groups) > MOST_GROUPS or self._are_alike(groups):
                self.notes.append(
                    f"read the sheets {names} as one table; --sheet picks one, and --group sheet fits each"
                )
                return everything
            self.notes.append(
                f"the lives in the sheets {names} differ, so each gets its fit; those named by --sheet are pooled"
            )
        if len(groups) > MOST_GROUPS:
            raise TooLargeError(f"--group: there are over {MOST_GROUPS} groups, the limit")
        return groups

    def _are_alike(self, groups: dict[str, np.ndarray]) -> bool:
        """Return whether they are.

        Sheets without estimates of their own, as of failures and of survivors, count as alike.
        """
        lives = self.records.lives
        try:
            pooled = fit_lives(lives, self.distribution, self.shape)
            parts = [fit_lives(lives.select(rows), pooled.name, self.shape) for rows in groups.values()]
        except ValueError:
            return True
        of_parts = [part.log_likelihood for part in parts]
        return lifetime_check.are_alike(pooled.log_likelihood, of_parts, len(pooled.covariance))

    # Which model holds

    def _findings(self, group: str, rows: np.ndarray, first_fit: LifetimeFit) -> Findings:
        fit = self._by_modes(rows, first_fit) or first_fit
        try:
            fit = fit_that_holds(self._of_repairs(group, rows, first_fit) or fit)
            self.notes += [named(group, note) for note in fit.notes]
            if not self.request.wants_advice:
                return Findings(fit=fit, first_fit=first_fit)
            request = self.request
            advice = replacement_advice(
                fit, request.env, resamples=request.resamples, seed=request.seed, **request.parameters
            )
        except NoAdviceError as reason:
            if not self.request.wants_advice:
                self.notes.append(named(group, str(reason)))
                return Findings(fit=fit, first_fit=first_fit)
            return refused(fit, reason, first_fit=first_fit)

        fit = advice.fit
        self.notes += [named(group, note) for note in advice.notes]
        model = advice.solution.model
        replayed = replay_overhauls if fit.is_minimal_repair else replay_age
        replay = replayed(fit.lives, advice.age, model.pm_cost, model.cm_cost)
        headline = _in_a_sentence(fit, advice, self.records.unit)
        return Findings(fit=fit, first_fit=first_fit, advice=advice, model=model, headlines=(headline,), replay=replay)

    def _by_modes(self, rows: np.ndarray, together: LifetimeFit) -> LifetimeFit | None:
        """Return the fit by modes, if they were asked for or explain the records better."""
        if "mode" not in self.records.labels:
            return None
        lives = self.records.lives.select(rows)
        modes = self.records.labels["mode"][rows]
        failures = pd.Series(lives.counts * (lives.upper < np.inf)).groupby(modes).sum()
        failures = failures[failures > 0]
        if len(failures) < 2:
            return None
        try:
            by_modes = fit_modes(lives, modes, self.distribution, self.shape)
        except ValueError as error:
            if self.records.are_modes_named:
                raise
            self.notes.append(f"the failure modes are not used: {error}")
            return None

        # One distribution must also say which mode each failure has, which it does by fixed shares.
        aic_of_shares = 2 * (len(failures) - 1) - 2 * failures @ np.log(failures / failures.sum())
        if self.records.are_modes_named or by_modes.aic < together.aic + aic_of_shares:
            return by_modes
        self.notes.append("the failure modes come at like ages, so one distribution serves; --mode fits one to each")
        return None

    def _of_repairs(self, group: str, rows: np.ndarray, as_renewals: LifetimeFit) -> LifetimeFit | None:
        """Return the fit of a power-law process, if the user or the records say that a repair is no renewal."""
        records = self.records
        lives = records.lives.select(rows)
        assets = records.assets[rows]
        if lives.is_interval_censored.any() or lives.entry.any() or (lives.counts > 1).any():
            if records.are_repairs_minimal:
                raise ValueError("--repeats minimal needs the known age of each failure")
            return None
        history = _with_ages_running_on(lives, assets)
        if not (history.entry.any() or records.are_repairs_minimal):  # no life follows a failure
            return None
        trend = lifetime_check.trend(lives, assets)
        try:
            fit = fit_repairs(history, self.shape)
        except ValueError as error:
            if trend or records.are_repairs_minimal:
                raise NoAdviceError(f"a repair is no renewal here, and no power-law process fits: {error}") from None
            return None
        is_likelier = fit.aic < as_renewals.aic - CLEARLY_BETTER
        if not (trend or is_likelier or records.are_repairs_minimal):
            if fit.aic < as_renewals.aic and fit.parameters["c"] > 1:
                self.notes.append(named(group, MAY_NOT_RENEW))
            return None

        reason = trend or "an asset's failures follow its age, and not the time since its last repair"
        if not records.are_first_lives_known:
            raise NoAdviceError(
                f"{reason}, so a repair is no renewal, and the file does not say when each asset was new; name a "
                "column with those dates as --built"
            )
        if not records.are_repairs_minimal:
            self.notes.append(
                named(group, f"{reason}, so a repair is no renewal, and is taken to leave the asset as old as it was")
            )
        self.ages[rows] = history.lower
        return fit

    # Today and the coming periods

    def _outlook(self, advice: dict[str, AgeAdvice], groups: dict[str, np.ndarray], period: float) -> Outlook:
        serving = self.records.in_service
        if serving.doubt:
            return Outlook(no_work_list=serving.doubt)
        units = advising.units_in_service(serving).assign(age=self.ages[serving.rows] + serving.elapsed)
        tables = {group: units[groups[group][serving.rows]] for group in advice}
        left_out = len(units) - sum(map(len, tables.values()))
        if left_out:
            self.notes.append(f"the work list leaves out {left_out:,} rows, of groups that have no advice")

        def work_of(group: str) -> pd.DataFrame:
            return advising.work_for(advice[group].solution.model, tables[group], period)

        def forecast_of(group: str) -> pd.DataFrame:
            return advising.forecast(advice[group].solution.model, tables[group], self.request.periods, period)

        def price_of(group: str, work: pd.DataFrame) -> float:
            return advice[group].solution.model.parameters["pm_cost"]

        return outlook_of([group for group in tables if len(tables[group])], work_of, forecast_of, price_of)


def _with_ages_running_on(lives: Lives, assets: np.ndarray) -> Lives:
    """Return the lives in the age of their machine, which only a planned renewal sets back to 0."""
    if np.bincount(assets).max() < 2:
        return lives
    has_failed = pd.Series(lives.upper < np.inf)
    follows_failure = has_failed.groupby(assets).shift(fill_value=False)
    machines = [assets, (~follows_failure).groupby(assets).cumsum()]
    ages = pd.Series(lives.lower).groupby(machines).cumsum()
    entries = ages.groupby(machines).shift(fill_value=0).to_numpy()
    return Lives(ages.to_numpy(), np.where(has_failed, ages, np.inf), entries, lives.counts)


def _round_period(advice: Iterable[AgeAdvice]) -> float:
    """Return 1, 2 or 5 times a power of ten."""
    time = min(min(each.age, each.solution.model.lifetime.mean) for each in advice) / VISITS_IN_A_LIFE
    choices = 10.0 ** math.floor(math.log10(time)) * np.array([1, 2, 5, 10])
    return float(choices[np.abs(np.log(choices / time)).argmin()])


def _in_a_sentence(fit: LifetimeFit, advice: AgeAdvice, unit: str) -> str:
    age = with_unit(rounded(advice.age), unit)
    reach = with_unit(rounded(fit.lives.oldest), unit)
    if fit.is_minimal_repair:
        if math.isinf(advice.age) and not fit.parameters:
            return f"For now, go on repairing each machine. No overhaul up to {reach}, where the records end, pays."
        if math.isinf(advice.age):
            return (
                "Go on repairing each machine: its failures do not grow with its age by enough to pay for an overhaul."
            )
        return f"Overhaul each machine at the age of {age}, and repair it until then."

    low, high = advice.saving_interval or (advice.saving, advice.saving)
    if math.isinf(advice.age):
        if not fit.parameters:
            return f"For now, run each unit until it fails. No age up to {reach}, where the records end, does better."
        if advice.alternatives or high > NOTABLE_SHARE * advice.cost:
            return "For now, run each unit until it fails. Early replacement may pay, but the records do not show it."
        return "Run each unit until it fails, since early replacement does not pay."

    share = advice.saving / advice.run_to_failure
    saving = f"about {share:.0%}" if share >= 0.01 else "under 1%"
    sentence = f"Replace each unit at the age of {age}. That costs {saving} less than running it until it fails"
    return f"{sentence}, though the records do not rule out that it saves nothing." if low <= 0 else f"{sentence}."
