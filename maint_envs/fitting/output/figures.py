"""The figures of a fit: the model beside its records, the cost of each limit, and the coming work."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from maint_envs.core.display import in_digits
from maint_envs.core.figures import new_figure, plain_text
from maint_envs.fitting.age_advice import AgeAdvice
from maint_envs.fitting.chain_check import FitCheck
from maint_envs.fitting.gamma_process import GammaProcessFit, are_ages_known
from maint_envs.fitting.lifetime import LifetimeFit, in_words

# Fitted lifetimes beside their records, and the cost of each age of replacement.


MOST_POINTS = 1000
PERCENTS = (0.0001, 0.001, 0.01, 0.1, 1, 5, 10, 25, 50, 75, 90, 99, 99.9)


@plain_text
def lifetimes_figure(fits: Mapping[str, LifetimeFit]) -> Figure:
    """Draw a row for each group."""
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
    """Plot the cumulative hazard against the age, both on log scales, so that a Weibull is a straight line."""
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
    """Return at most MOST_POINTS of them, evenly spaced on a log scale."""
    if not len(points):
        return points
    ranks = np.unique(np.geomspace(1, len(points), MOST_POINTS).round().astype(int))
    return points[ranks - 1]


@plain_text
def cost_by_age_figure(fit: LifetimeFit, advice: AgeAdvice, unit: str, group: str) -> Figure:
    figure = new_figure(6.4, 3.6)
    axes = figure.subplots()
    model = advice.solution.model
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


# Fitted wear beside its records, and the cost of each limit.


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
    """Plot the costs. Each of the `limits` is a grade or a measurement."""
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


# The coming work and its cost, period by period.


@plain_text
def forecast_figure(forecast: pd.DataFrame, period: float, unit: str) -> Figure:
    figure = new_figure(8.4, 3.4)
    events, costs = figure.subplots(1, 2)
    middles = (forecast.index.to_numpy() - 0.5) * period
    width = 0.85 * period
    events.bar(middles, forecast["planned"], width, color="C0", label="planned")
    events.bar(middles, forecast["failures"], width, bottom=forecast["planned"], color="C3", label="failures")
    events.set(title="Expected work in each period", ylabel="assets")
    events.set_ylim(0, 1.2 * (forecast["planned"] + forecast["failures"]).max() or 1)
    events.legend(frameon=False, ncols=2, loc="upper right")
    costs.bar(middles, forecast["cost"], width, color="grey")
    costs.set(title="Expected cost in each period", ylabel="cost")
    for axes in (events, costs):
        axes.set(xlabel=f"{unit}s from today", xlim=(0, len(forecast) * period))
        axes.spines[["top", "right"]].set_visible(False)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda value, _: in_digits(value, 6)))
    return figure
