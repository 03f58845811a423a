"""What `fit lifetimes` fits to the records, and reports of that."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from maint_envs.cli.fit_output import CHECK, DATA, FIT, AdviceOptions, FitOutput, with_error
from maint_envs.cli.lifetime_advice import advise_ages
from maint_envs.errors import TooLargeError
from maint_envs.fitting import lifetime_check
from maint_envs.fitting.lifetime import LifetimeFit, fit_lives, fit_modes, in_words
from maint_envs.records.columns import SHEET
from maint_envs.records.lives_file import LifeRecords
from maint_envs.types import Document, Row

_SUMMARY_KEYS = ("name", "parameters", "standard_errors", "log_likelihood", "aic")
CHECKED_AGES = 5
MOST_GROUPS = 30


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    distribution: str
    shape: float | None
    quantiles: Sequence[float]
    modes_are_asked_for: bool


def report_lifetimes(output: FitOutput, records: LifeRecords, options: FitOptions, asked: AdviceOptions) -> None:
    output.begin(records.reading, records.notes)
    output.caution(*records.doubts)
    groups = _groups(output, records, options)
    if output.model_file and len(groups) > 1:
        raise ValueError(
            "a model file holds one lifetime, but each group has its own; pick one sheet, or split the file"
        )

    fits = {}
    summaries = {}
    for group, rows in groups.items():
        report = _GroupReport(output, group, records, rows)
        try:
            fits[group] = report.fit(options)
        except ValueError as error:
            if not group:
                raise
            output.caution(f"{group}: {error}")
        else:
            summaries[group] = report.summary
    if not fits:
        raise ValueError("no group has an estimate")

    if asked.model or asked.changes or output.model_file or output.csv or output.work_list:
        in_service = {}
        for group, rows in groups.items():
            running = rows & records.is_in_service
            in_service[group] = pd.DataFrame({"asset": records.names[running], "age": records.lives.lower[running]})
        for group, advice in advise_ages(output, fits, in_service, records.unit, asked).items():
            summaries[group]["policy"] = advice
    output.summary |= summaries.get("", {"groups": summaries})
    output.summary["notes"] = [*records.notes, *output.cautions]

    def draw() -> Any:
        from maint_envs.reports.lifetime_figures import lifetimes_figure

        return lifetimes_figure(fits)

    output.finish(draw)


def _groups(output: FitOutput, records: LifeRecords, options: FitOptions) -> dict[str, np.ndarray]:
    """By name, the rows that each get a fit. Without groups there is one, whose name is empty."""
    labels = records.labels.get("group", records.labels.get(SHEET))
    everything = {"": np.ones(len(records.names), bool)}
    if labels is None:
        return everything
    groups = {name: labels == name for name in pd.unique(labels)[: MOST_GROUPS + 1]}
    if "group" not in records.labels:
        names = ", ".join(groups)
        if len(groups) > MOST_GROUPS or _are_alike(records, groups, options):
            output.note(DATA, f"read the sheets {names} as one table; --sheet picks one, and --group sheet fits each")
            return everything
        output.note(
            DATA, f"the lives in the sheets {names} differ, so each gets its fit; those named by --sheet are pooled"
        )
    if len(groups) > MOST_GROUPS:
        raise TooLargeError(f"--group: there are over {MOST_GROUPS} groups, the limit")
    return groups


def _are_alike(records: LifeRecords, groups: dict[str, np.ndarray], options: FitOptions) -> bool:
    """Sheets without estimates of their own cannot be told apart, as with one of failures and one of survivors."""
    try:
        pooled = fit_lives(records.lives, options.distribution, options.shape)
        parts = [fit_lives(records.lives.select(rows), pooled.name, options.shape) for rows in groups.values()]
    except ValueError:
        return True
    return lifetime_check.are_alike(
        pooled.log_likelihood, [part.log_likelihood for part in parts], len(pooled.covariance)
    )


class _GroupReport:
    def __init__(self, output: FitOutput, name: str, records: LifeRecords, rows: np.ndarray) -> None:
        self.output = output
        self.name = name
        self.lives = records.lives.select(rows)
        self.assets = records.assets[rows]
        self.modes = records.labels["mode"][rows] if "mode" in records.labels else None
        self.summary: Document = {}

    def fit(self, options: FitOptions) -> LifetimeFit:
        """The one that advice is based on. The summary's own keys are those of all failures together."""
        together = fit_lives(self.lives, options.distribution, options.shape)
        compared = [_summary_of(each) for each in together.compared or [together]]
        self.summary = compared[0] | {
            "compared": compared,
            "units": self.lives.counts.sum(),
            "failures": self.lives.failures,
        }
        title = f"Distributions fitted to {self.name}" if self.name else "Fitted distributions"
        self._tell_fits(
            f"\n{title}, the best first:",
            "distribution",
            {in_words(each): each for each in together.compared or [together]},
        )

        fit = self._by_modes(together, options) or together
        if fit.modes:
            self.summary["modes"] = {name: _summary_of(mode) for name, mode in fit.modes.items()}
            named = {f"{name}: {in_words(mode)}": mode for name, mode in fit.modes.items()}
            self._tell_fits(
                "\nAll that follows rests on these failure modes, of which the first to come ends a life:",
                "mode",
                named,
            )
        self._caution(*fit.notes, lifetime_check.trend(self.lives, self.assets))
        self._tell_quantiles(fit, options.quantiles)
        self._tell_check(fit)
        return fit

    def _caution(self, *cautions: str | None) -> None:
        self.output.caution(*(f"{self.name}: {text}" if self.name else text for text in cautions if text))

    def _by_modes(self, together: LifetimeFit, options: FitOptions) -> LifetimeFit | None:
        """Modes that were not asked for are used if they explain the records better."""
        if self.modes is None:
            return None
        failures = pd.Series(self.lives.counts * (self.lives.upper < np.inf)).groupby(self.modes).sum()
        failures = failures[failures > 0]
        if len(failures) < 2:
            return None
        try:
            by_modes = fit_modes(self.lives, self.modes, options.distribution, options.shape)
        except ValueError as error:
            if options.modes_are_asked_for:
                raise
            self.output.note(DATA, f"the failure modes are not used: {error}")
            return None

        # One distribution must also say which mode each failure has, which it does by fixed shares.
        aic_of_shares = 2 * (len(failures) - 1) - 2 * failures @ np.log(failures / failures.sum())
        if options.modes_are_asked_for or by_modes.aic < together.aic + aic_of_shares:
            return by_modes
        self.output.note(
            DATA, "the failure modes come at like ages, so one distribution serves; --mode fits one to each"
        )
        return None

    def _tell_fits(self, title: str, kind: str, fits: dict[str, LifetimeFit]) -> None:
        rows: list[Row] = [[kind, "AIC", "log-likelihood", "parameters, with standard errors"]]
        for name, fit in fits.items():
            rows.append([name, f"{fit.aic:.2f}", f"{fit.log_likelihood:.8g}", _parameters(fit)])
        self.output.tell(FIT, title, rows)

    def _tell_quantiles(self, fit: LifetimeFit, shares: Sequence[float]) -> None:
        self.summary["quantiles"] = []
        rows: list[Row] = [["life", "share failed", "age", "95% interval"]]
        for share in shares:
            found = fit.quantile(share)
            self.summary["quantiles"].append({"share": share, **found._asdict()})
            remark = " (past the oldest unit)" if found.age > fit.lives.oldest else ""
            rows.append(
                [
                    f"B{100 * share:g}",
                    f"{100 * share:g}%",
                    f"{found.age:.4g}{remark}",
                    f"{found.low:.4g} to {found.high:.4g}",
                ]
            )
        self.output.tell(FIT, "\nThe age by which a share of the units has failed:", rows)

    def _tell_check(self, fit: LifetimeFit) -> None:
        start = fit.lives.well_watched_from()
        if start > fit.lives.entry.min():
            self.output.note(
                CHECK, f"the check starts at the age {start:.4g}, since too few units are at risk before it"
            )
        ages, observed = fit.lives.from_age(start).survival()
        reliable = len(ages) - len(ages) // 20  # the oldest few say little
        shown = sorted({max(reliable * k // CHECKED_AGES - 1, 0) for k in range(1, CHECKED_AGES + 1)})
        rows: list[Row] = [["age", "observed", "fitted"]]
        for place in shown:
            fitted = np.exp(fit.distribution.logsf(ages[place]) - fit.distribution.logsf(start))
            rows.append([f"{ages[place]:.4g}", f"{observed[place]:.1%}", f"{fitted:.1%}"])
        whose = f" of {self.name}" if self.name else ""
        since = f", of those that reached the age {start:.4g}" if start else ""
        self.output.tell(CHECK, f"\nThe share{whose} that still works{since}:", rows)


def _summary_of(fit: LifetimeFit) -> Document:
    return {key: getattr(fit, key) for key in _SUMMARY_KEYS}


def _parameters(fit: LifetimeFit) -> str:
    parts = []
    for name, value in fit.parameters.items():
        error = fit.standard_errors[name]
        label = "scale" if name == "scale" else "shape"
        parts.append(f"{label} {with_error(value, error)}" if error else f"{label} fixed at {value:g}")
    return ", ".join(parts)
