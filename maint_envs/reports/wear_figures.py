"""Fitted wear beside its records, and the cost of each limit."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from maint_envs.fitting.check import FitCheck
from maint_envs.fitting.gamma_process import GammaProcessFit, are_ages_known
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
    start = fit.new or 0.0
    are_from_new = fit.new is not None and are_ages_known(records, fit.new).mean() > 0.9
    times = records.ages if are_from_new else records.ages - records.at_first(records.ages)
    values = records.values if are_from_new else start + records.values - records.at_first(records.values)
    lives = np.unique(records.lives)
    for life in lives[:: 1 + len(lives) // MOST_PATHS]:
        rows = records.lives == life
        (path,) = axes.plot(times[rows], values[rows], ".-", color="black", alpha=0.4, linewidth=0.7, markersize=3)
    path.set_label("the assets")
    axes.plot(0, fit.failure_limit if fit.new is not None and fit.failure_limit is not None else start)
    shown = axes.get_ylim()  # wear that speeds up runs off to infinity

    line = np.linspace(0, 1.1 * times.max(), 200)[1:]
    wear = fit.process.wear(fit.process.level_quantiles(line, np.array([[0.05], [0.5], [0.95]])))
    low, middle, high = start + records.direction * np.minimum(wear, 10 * np.ptp(shown))
    axes.plot(line, middle, color="C0", label="fitted median")
    axes.fill_between(line, low, high, color="C0", alpha=0.2, linewidth=0, label="90% of the fitted wear")
    axes.set_ylim(*shown)
    if fit.new is not None and fit.failure_limit is not None:
        axes.axhline(fit.failure_limit, color="C3", linestyle="--", label="failure limit")
    label = "change since the first measurement" if fit.new is None else f"measurement, as if each began at {fit.new:g}"
    label = "measurement" if are_from_new else label
    axes.set(
        title="Measurements and the fitted wear", xlabel=f"{records.unit}s since new or first measured", ylabel=label
    )
    axes.legend(frameon=False)
    return figure


@plain_text
def cost_by_limit_figure(
    limits: Sequence[float] | Sequence[str], costs: np.ndarray, optimum: float, group: str
) -> Figure:
    """Each of the `limits` is a grade or a measurement."""
    figure = new_figure(6.4, 3.4)
    axes = figure.subplots()
    if isinstance(limits[0], str):
        axes.plot(costs, "o-", color="C0")
        axes.set_xticks(range(len(limits)), [str(name)[:20] for name in limits], rotation=0 if len(limits) < 7 else 45)
        axes.set(xlabel="renew from this grade on")
    else:
        axes.plot(limits, costs, color="C0", linewidth=2)
        axes.set(xlabel="renew from this measurement on")
    axes.axhline(optimum, color="grey", linestyle=":", label="the advised policy")
    if optimum > 0:
        axes.set_ylim(0, 1.15 * min(costs.max(), max(costs[-1], 3 * optimum)))
    axes.set(title="What each limit costs" + (f": {group[:40]}" if group else ""), ylabel="cost per period")
    axes.legend(frameon=False, loc="best")
    return figure
