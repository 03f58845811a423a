"""The coming work and its cost, period by period."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from maint_envs.display.numbers import in_digits
from maint_envs.reports.figures import new_figure, plain_text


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
