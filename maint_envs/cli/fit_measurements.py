"""What `fit measurements` reports of the records and of the fit."""

from typing import Any

import numpy as np
from scipy import stats

from maint_envs.cli.fit_output import CHECK, FIT, AdviceOptions, FitOutput, with_error
from maint_envs.cli.wear_advice import advise_on_measurements
from maint_envs.fitting.gamma_process import GammaProcessFit
from maint_envs.types import Row

_SUMMARY_KEYS = ("shape", "scale", "standard_errors", "noise", "log_likelihood", "new", "failure_limit", "notes")
CHECKED_TIMES = 5


def report_measurements(output: FitOutput, fit: GammaProcessFit, period: float | None, asked: AdviceOptions) -> None:
    records = fit.records
    output.summary |= {key: getattr(fit, key) for key in _SUMMARY_KEYS} | {"unit": records.unit}
    output.caution(*fit.notes[len(records.notes) :])
    _tell_fit(output, fit)
    _tell_check(output, fit)
    if period is not None:
        advise_on_measurements(output, fit, period, asked)

    def draw() -> Any:
        from maint_envs.reports.wear_figures import paths_figure

        return paths_figure(fit)

    output.finish(draw)


def _tell_fit(output: FitOutput, fit: GammaProcessFit) -> None:
    unit = fit.records.unit
    rows: list[Row] = [
        ["gamma process", "estimate, with standard error"],
        [f"shape per {unit}", _estimate(fit, "shape")],
        ["scale", _estimate(fit, "scale")],
        [f"mean wear per {unit}", f"{fit.shape * fit.scale:.4g}"],
        ["log-likelihood", f"{fit.log_likelihood:.8g}" + (", in a normal approximation" if fit.noise else "")],
    ]
    output.tell(FIT, "", rows)
    if fit.new is not None and fit.failure_limit is not None:
        life = abs(fit.failure_limit - fit.new) / (fit.shape * fit.scale)
        output.tell(
            FIT,
            f"A new asset is taken to measure {fit.new:g} (see --new). At the mean rate it reaches the failure limit "
            f"of {fit.failure_limit:g} after {life:.4g} {unit}s.",
        )


def _estimate(fit: GammaProcessFit, name: str) -> str:
    value = getattr(fit, name)
    error = fit.standard_errors[name]
    return f"{value:.4g}, though the records say little of it" if np.isnan(error) else with_error(value, error)


def _tell_check(output: FitOutput, fit: GammaProcessFit) -> None:
    records = fit.records
    times = records.since_first(records.times)
    wear = records.direction * records.since_first(records.values)
    later = times > 0
    ends = np.unique(np.quantile(times[later], np.linspace(0, 1, CHECKED_TIMES + 1)[1:], method="nearest"))
    spread = np.sqrt(fit.shape * times[later] * fit.scale**2 + 2 * fit.noise**2)
    expected = fit.shape * fit.scale * times[later]
    if fit.noise:
        low, high = stats.norm.interval(0.9, expected, spread)
    else:
        low, high = stats.gamma.interval(0.9, fit.shape * times[later], scale=fit.scale)
    is_within = (wear[later] >= low) & (wear[later] <= high)

    rows: list[Row] = [[f"up to {records.unit}s", "observed mean", "fitted mean", "within the fit's 90% range"]]
    parts = np.searchsorted(ends, times[later])
    for part, end in enumerate(ends):
        here = parts == part
        rows.append(
            [
                f"{end:.4g}",
                f"{wear[later][here].mean():.4g}",
                f"{expected[here].mean():.4g}",
                f"{is_within[here].mean():.0%}",
            ]
        )
    output.tell(CHECK, "\nThe wear since an asset was new or first measured:", rows)
