"""Fitted wear beside its records, and the cost of each limit."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from maint_envs.fitting.check import FitCheck
from maint_envs.fitting.gamma_process import GammaProcessFit
from maint_envs.fitting.limits import CostsByLimit
from maint_envs.reports.figures import new_figure, plain_text

MOST_PATHS = 100


@plain_text
def shares_figure(check: FitCheck, conditions: tuple[str, ...], unit: str) -> Figure:
    figure = new_figure(6.4, 3.8)
    axes = figure.subplots()
    for condition, name in enumerate(conditions):
        colour = f"C{condition}"
        axes.plot(check.times, 100 * check.fitted[:, condition], color=colour, label=f" {name[:30]}")
        axes.plot(check.times, 100 * check.observed[:, condition], "o", color=colour)
    axes.set(
        title="Observed (dots) and fitted (lines)", xlabel=f"{unit}s since new or first seen", ylabel="% of assets"
    )
    figure.legend(loc="outside right center", frameon=False)
    return figure


@plain_text
def paths_figure(fit: GammaProcessFit) -> Figure:
    figure = new_figure(6.4, 3.8)
    axes = figure.subplots()
    records = fit.records
    times = records.since_first(records.times)
    start = fit.new or 0.0
    values = start + records.since_first(records.values)
    lives = np.unique(records.lives)
    for life in lives[:: 1 + len(lives) // MOST_PATHS]:
        rows = records.lives == life
        (path,) = axes.plot(times[rows], values[rows], ".-", color="black", alpha=0.4, linewidth=0.7, markersize=3)
    path.set_label("the assets")

    line = np.linspace(0, 1.1 * times.max(), 200)[1:]
    low, high = stats.gamma.interval(0.9, fit.shape * line, scale=fit.scale)
    axes.plot(line, start + records.direction * fit.shape * fit.scale * line, color="C0", label="fitted mean")
    band = start + records.direction * np.array([low, high])
    axes.fill_between(line, *band, color="C0", alpha=0.2, linewidth=0, label="90% of the fitted wear")
    if fit.new is not None and fit.failure_limit is not None:
        axes.axhline(fit.failure_limit, color="C3", linestyle="--", label="failure limit")
    label = "change since the first measurement" if fit.new is None else f"measurement, as if each began at {fit.new:g}"
    axes.set(
        title="Measurements and the fitted wear", xlabel=f"{records.unit}s since new or first measured", ylabel=label
    )
    axes.legend(frameon=False)
    return figure


@plain_text
def cost_by_limit_figure(
    by_limit: CostsByLimit, places: Sequence[float] | Sequence[str], optimum: float, group: str
) -> Figure:
    """`places` has the measurement or the grade at which each condition after the first begins."""
    figure = new_figure(6.4, 3.4)
    axes = figure.subplots()
    shown = [places[limit - 1] for limit in by_limit.limits]
    if isinstance(shown[0], str):
        axes.plot(by_limit.limits, by_limit.costs, "o-", color="C0")
        axes.set_xticks(by_limit.limits, [str(name)[:20] for name in shown], rotation=0 if len(shown) < 7 else 45)
        axes.set(xlabel="renew from this grade on")
    else:
        axes.plot(shown, by_limit.costs, color="C0", linewidth=2)
        axes.set(xlabel="renew from this measurement on")
    axes.axhline(optimum, color="grey", linestyle=":", label="the advised policy")
    if optimum > 0:
        axes.set_ylim(0, 1.15 * min(by_limit.costs.max(), max(by_limit.costs[-1], 3 * optimum)))
    axes.set(title="What each limit costs" + (f": {group[:40]}" if group else ""), ylabel="cost per period")
    axes.legend(frameon=False, loc="best")
    return figure
