"""Fitted lifetimes beside their records, and the cost of each age of replacement."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from maint_envs.display.numbers import in_digits
from maint_envs.fitting.age_advice import AgeAdvice
from maint_envs.fitting.lifetime import LifetimeFit, in_words
from maint_envs.reports.figures import new_figure, plain_text

MOST_POINTS = 1000
PERCENTS = (0.0001, 0.001, 0.01, 0.1, 1, 5, 10, 25, 50, 75, 90, 99, 99.9)


@plain_text
def lifetimes_figure(fits: Mapping[str, LifetimeFit]) -> Figure:
    """A row for each group."""
    figure = new_figure(8.4, 3.7 * len(fits))
    rows = figure.subplots(len(fits), 2, squeeze=False)
    for (group, fit), (left, right) in zip(fits.items(), rows, strict=True):
        if fit.is_minimal_repair:
            _draw_failures(left, fit)
            _draw_failures(right, fit)
            right.set(xscale="log", yscale="log", title="On log scales a power law is straight")
            _with_plain_ticks(right.xaxis, right.yaxis)
        else:
            start = fit.lives.well_watched_from()
            ages, survival = fit.lives.from_age(start).survival()
            _draw_survival(left, fit, start, ages, survival)
            _draw_probability_plot(right, fit, start, ages, survival)
        left.set_title(f"{group[:40]}: records and fits" if group else "Records and fits")
    return figure


def _shown_fits(fit: LifetimeFit) -> list[LifetimeFit]:
    return [fit, fit.rejected] if fit.rejected else list(fit.compared or [fit])


def _draw_failures(axes: Axes, fit: LifetimeFit) -> None:
    ages, observed = fit.lives.mean_failures()
    shown = _thinned(np.arange(len(ages)))
    axes.plot(ages[shown], observed[shown], "o", color="black", markersize=3, label="records", zorder=3)
    line = np.linspace(ages[0], fit.lives.oldest, 300)
    for each in _shown_fits(fit):
        axes.plot(line, -each.distribution.logsf(line), label=in_words(each))
    axes.set(xlabel="age", ylabel="failures of one machine so far")
    axes.legend(frameon=False)


def _with_plain_ticks(*log_axes: Axis) -> None:
    for axis in log_axes:
        low, high = axis.get_view_interval()
        decades = np.log10(high / low)
        if decades < 3:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades > 0.7 else range(1, 10)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: in_digits(value)))
        axis.set_minor_formatter(NullFormatter())


def _draw_survival(axes: Axes, fit: LifetimeFit, start: float, failure_ages: np.ndarray, observed: np.ndarray) -> None:
    last_age = max(failure_ages[-1], fit.lives.oldest)
    if fit.lives.is_interval_censored.any():
        axes.plot(failure_ages, 100 * observed, "o", color="black", markersize=4, label="records (Turnbull)", zorder=3)
    else:
        steps = 100 * np.array([1, *observed, observed[-1]])
        axes.step([start, *failure_ages, last_age], steps, "black", where="post", label="records (Kaplan-Meier)")

    ages = np.linspace(start, last_age, 300)
    for each in _shown_fits(fit):
        surviving = np.exp(each.distribution.logsf(ages) - each.distribution.logsf(start))
        axes.plot(ages, 100 * surviving, label=in_words(each))
    axes.set(xlabel="age", ylabel=f"% still working of those at {in_digits(start)}" if start else "% still working")
    axes.legend(frameon=False)


def _draw_probability_plot(axes: Axes, fit: LifetimeFit, start: float, ages: np.ndarray, observed: np.ndarray) -> None:
    """The cumulative hazard against the age, both on log scales, so that a Weibull is a straight line."""
    if not fit.lives.is_interval_censored.any():  # each failure is drawn in the middle of its step
        observed = (observed + np.append(1, observed[:-1])) / 2
    shown = np.flatnonzero((observed > 0) & (observed < 1))
    shown = _thinned(shown)
    hazard_before_start = -fit.distribution.logsf(start)  # the fit stands in for the ages that nobody watched
    hazards = hazard_before_start - np.log(observed[shown])
    axes.plot(ages[shown], hazards, "o", color="black", markersize=3, label="records", zorder=3)

    line = np.geomspace(ages[0] / 1.3, 1.3 * max(ages[-1], fit.lives.oldest), 80)
    fitted = -fit.distribution.logsf(line)
    axes.plot(line, fitted, color="C0", label=in_words(fit))
    low, high = -np.log1p(-np.minimum(fit.bounds_on_share_failed(line), 1 - 1e-12))
    axes.fill_between(line, low, high, color="C0", alpha=0.15, linewidth=0, label="95% interval")
    for number, (name, mode) in enumerate(fit.modes.items(), 1):
        axes.plot(line, -mode.distribution.logsf(line), "--", color=f"C{number}", linewidth=1, label=f" {name[:24]}")

    axes.set(xscale="log", yscale="log", title="Weibull probability plot", xlabel="age", ylabel="% failed")
    axes.set_yticks(-np.log1p(-np.array(PERCENTS) / 100), [f"{percent:g}" for percent in PERCENTS])
    axes.set_yticks([], minor=True)
    axes.set_ylim(hazards.min(initial=fitted[-1]) / 3, min(2 * hazards.max(initial=fitted[-1]), 12))
    _with_plain_ticks(axes.xaxis)
    axes.grid(alpha=0.25)
    axes.legend(frameon=False, loc="upper left")


def _thinned(points: np.ndarray) -> np.ndarray:
    """At most MOST_POINTS of them, evenly spaced on a log scale."""
    if not len(points):
        return points
    ranks = np.unique(np.geomspace(1, len(points), MOST_POINTS).round().astype(int))
    return points[ranks - 1]


@plain_text
def cost_by_age_figure(fit: LifetimeFit, advice: AgeAdvice, unit: str, group: str) -> Figure:
    figure = new_figure(6.4, 3.6)
    axes = figure.subplots()
    model: Any = advice.solution.model
    advised = [age for age in (advice.age, *(each.age for each in advice.alternatives)) if age < np.inf]
    last_age = max(min(2 * model.lifetime.mean, 3 * fit.lives.oldest), 1.5 * max(advised, default=0))
    if fit.is_minimal_repair:
        last_age = max(fit.lives.oldest, 1.5 * max(advised, default=0))
    ages = np.linspace(0, min(last_age, 6 * advice.age), 301)[1:]
    axes.plot(ages, model.cost_at(ages), color="C0", linewidth=2, label=in_words(fit))
    highest = 2 * model.cost_at(ages).min()
    if not fit.is_minimal_repair:
        highest = advice.run_to_failure
        axes.axhline(highest, color="C0", linestyle=":", label="dotted: running to failure")

    distributions = {each.name: each for each in fit.compared}
    for number, alternative in enumerate(advice.alternatives, 1):
        other = distributions[alternative.name]
        costs = model.replace(lifetime=other.distribution).cost_at(ages)
        label = f"{in_words(other)}, which fits about as well"
        axes.plot(ages, costs, "--", color=f"C{number}", linewidth=1, label=label)
        axes.axhline(alternative.cost + alternative.saving, color=f"C{number}", linestyle=":", linewidth=1)
    if advice.age < np.inf:
        axes.plot(advice.age, advice.cost, "o", color="C0", markersize=8, label=f"the advice: {in_digits(advice.age)}")
    if fit.lives.oldest < ages[-1]:
        axes.axvspan(fit.lives.oldest, ages[-1], color="grey", alpha=0.1, linewidth=0, label="older than any unit seen")

    renewal = "overhaul" if fit.is_minimal_repair else "replacement"
    title = f"What each age of {renewal} costs" + (f": {group[:40]}" if group else "")
    axes.set(title=title, xlabel=f"age of {renewal}", ylabel=f"cost per {unit}", xlim=(0, ages[-1]))
    axes.set_ylim(0, 1.8 * highest or 1)
    axes.legend(frameon=False, loc="best")
    return figure
