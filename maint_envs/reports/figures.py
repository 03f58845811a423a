"""Line plots, and what all figures share. Nothing here touches pyplot, so no window opens."""

import io
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis as PlotAxis
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator, NullFormatter

from maint_envs.core.solution import Solution
from maint_envs.display.maps import Curves
from maint_envs.reports.statistics import Range
from maint_envs.types import Parameters

P = ParamSpec("P")
T = TypeVar("T")
LEAST_GAP = 1e-5  # a log scale has no 0
_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.formatter.limits": (-7, 10),
    "axes.formatter.useoffset": False,
    "figure.titlesize": 10,
}


def plain_text(draw: Callable[P, T]) -> Callable[P, T]:
    """Users' names are drawn as they are, even with dollar signs."""

    @wraps(draw)
    def styled(*args: P.args, **kwargs: P.kwargs) -> T:
        with mpl.rc_context(_STYLE):
            return draw(*args, **kwargs)

    return styled


def new_figure(width: float = 5.2, height: float = 3.4) -> Figure:
    return Figure((width, height), layout="constrained")


@plain_text
def image_bytes(figure: Figure, kind: str = "png") -> bytes:
    out = io.BytesIO()
    figure.savefig(out, format=kind, dpi=130, metadata={"Software": None} if kind == "png" else None)
    return out.getvalue()


def _line_plot(title: str, x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = new_figure()
    figure.suptitle(title)
    plot = figure.subplots()
    plot.set(xlabel=x_label, ylabel=y_label)
    plot.grid(alpha=0.25)
    plot.spines[["top", "right"]].set_visible(False)
    return figure, plot


def _legend(figure: Figure, lines: Mapping[str, Artist]) -> None:
    labels = [f" {name}" for name in lines]  # Matplotlib would hide a name that starts with an underscore
    columns = 4 if sum(map(len, labels[:4])) < 60 else 2
    figure.legend(list(lines.values()), labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=8)


def _gap_axis(axis: PlotAxis) -> None:
    def label(gap: float, _position: int) -> str:
        sign = "≤" if gap < 1.01 * LEAST_GAP else ""
        return f"{sign}{100 * gap:g}%"

    axis.set_major_formatter(FuncFormatter(label))
    axis.set_minor_formatter(NullFormatter())


@plain_text
def curves_figure(
    curves: Mapping[str, Sequence[Sequence[tuple[int, float]]]],
    heuristics: Mapping[str, float],
    colours: Mapping[str, str],
    gap_label: str = "gap",
) -> Figure:
    """`curves` holds, for each agent, each seed's (steps, gap) pairs."""
    figure, plot = _line_plot("Gap against training steps, each seed", "steps", gap_label)
    plot.set_yscale("log")
    lines = {}
    highest = 0.01
    for name, seeds in curves.items():
        for curve in filter(len, seeds):
            steps, gaps = np.array(curve, float).T
            shown = np.maximum(gaps, LEAST_GAP)
            (lines[name],) = plot.plot(steps, shown, ".-", color=colours[name], alpha=0.7, lw=1, ms=3)
            highest = max(highest, gaps[np.isfinite(gaps)].max(initial=0))
    best = sorted((gap, name) for name, gap in heuristics.items() if np.isfinite(gap))[:2]
    for (gap, name), dashes in zip(best, ("--", ":"), strict=False):
        lines[name] = plot.axhline(max(gap, LEAST_GAP), color="0.3", ls=dashes, lw=1)
        highest = max(highest, gap)
    plot.set(xlim=(0, None), ylim=(LEAST_GAP / 1.5, 2 * highest))
    plot.xaxis.set_major_formatter(EngFormatter(sep=""))
    _gap_axis(plot.yaxis)
    _legend(figure, lines)
    return figure


@plain_text
def profile_figure(thresholds: np.ndarray, profiles: Mapping[str, np.ndarray], colours: Mapping[str, str]) -> Figure:
    """Each profile has three rows: the estimate, and its band."""
    figure, plot = _line_plot("Performance profile", "gap", "share of runs surely within this gap")
    plot.set(xscale="log", ylim=(0, 1.02), xlim=(thresholds[0], thresholds[-1]))
    lines = {}
    for name, (share, low, high) in profiles.items():
        (lines[name],) = plot.step(thresholds, share, where="post", color=colours[name])
        plot.fill_between(thresholds, low, high, step="post", color=colours[name], alpha=0.2, lw=0)
    _gap_axis(plot.xaxis)
    _legend(figure, lines)
    return figure


@plain_text
def overview_figure(gaps: Mapping[str, Mapping[str, Sequence[Range]]], colours: Mapping[str, str]) -> Figure:
    """`gaps` is [series][environment]: the gap of each seed. A point is its top, and a line its range."""
    envs = list(dict.fromkeys(env for by_env in gaps.values() for env in by_env))
    figure = new_figure(6.4, 1.3 + 0.27 * len(envs))
    figure.suptitle("Final gap of every run")
    plot = figure.subplots()
    points = {}
    for place, (name, by_env) in enumerate(gaps.items()):
        offset = 0.6 * (place + 0.5) / len(gaps) - 0.3  # so that each series has a line of its own within a row
        rows: list[float] = []
        all_gaps: list[Range] = []
        for env, seeds in by_env.items():
            rows += [envs.index(env) + offset] * len(seeds)
            all_gaps += seeds
        look: Parameters = {"color": "0.2", "marker": "x", "s": 20}
        if name in colours:
            look = {"color": colours[name], "s": 16, "alpha": 0.7, "lw": 0}
        lows, highs = np.maximum(np.reshape(all_gaps, (-1, 2)), LEAST_GAP).T
        plot.hlines(rows, lows, highs, color=look["color"], alpha=0.4, lw=1)
        points[name] = plot.scatter(highs, rows, **look)
    plot.set(xscale="log", xlim=(LEAST_GAP / 1.5, None), ylim=(len(envs) - 0.5, -0.5))
    plot.set_yticks(range(len(envs)), envs)
    plot.set_yticks(np.arange(len(envs)) + 0.5, minor=True)
    plot.tick_params(axis="y", which="both", length=0)
    plot.grid(axis="x", alpha=0.25)
    plot.grid(axis="y", which="minor", alpha=0.25)
    _gap_axis(plot.xaxis)
    _legend(figure, points)
    return figure


@plain_text
def bounds_figure(solution: Solution) -> Figure:
    figure, plot = _line_plot(f"{solution.model.name}: {solution.method.replace('_', ' ')}", "iteration", "cost")
    bounds = np.array([(each.upper, each.lower) for each in solution.history])
    count = np.arange(1, len(bounds) + 1)
    upper, lower = plot.plot(count, bounds, ".-", ms=3)
    lines = {"upper bound": upper, "lower bound": lower}
    lines[f"cost {solution.cost:.7g}"] = plot.axhline(solution.cost, color="0.3", ls="--", lw=1)
    plot.xaxis.set_major_locator(MaxNLocator(integer=True))
    _legend(figure, lines)
    return figure


@plain_text
def sweep_figure(title: str, parameter: str, values: Sequence[Any], costs: Sequence[float]) -> Figure:
    figure, plot = _line_plot(title, parameter, "optimal cost")
    places = values
    if not all(isinstance(value, int | float) for value in values):
        places = [str(value) for value in values]
    plot.plot(places, costs, "o-", ms=4)
    best = int(np.argmin(costs))
    _legend(figure, {f"least at {values[best]}": plot.scatter(places[best], costs[best], 70, "C1", zorder=3)})
    return figure


@plain_text
def named_curves_figure(curves: Curves) -> Figure:
    figure, plot = _line_plot(curves.title, curves.x_label, curves.y_label)
    _legend(figure, {name: plot.plot(*line)[0] for name, line in curves.lines.items()})
    plot.set(xlim=(0, None), ylim=(0, None))
    return figure
