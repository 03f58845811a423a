"""The figures of solutions and of runs: line plots, and maps of policies."""

import math
import textwrap
from collections.abc import Container, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis as PlotAxis
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from maint_envs.benchmark.standings import Range
from maint_envs.core.figures import new_figure, plain_text
from maint_envs.core.solution import Solution
from maint_envs.core.types import Parameters
from maint_envs.core.views import NO_STATE, Curves, Map

# Line plots.


LEAST_GAP = 1e-5  # a log scale has no 0
LEGEND_WIDTH = 85  # in small letters
MOST_NAMED_ACTIONS = 20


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
    columns = min(max(LEGEND_WIDTH // (max(map(len, labels)) + 7), 1), 4)
    figure.legend(list(lines.values()), labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=8)


def gap_limits(gaps: ArrayLike) -> tuple[float, float]:
    """Return the ends of a log axis that shows these gaps, and spans at least a factor of 4."""
    shown = np.maximum(np.array(gaps, float), LEAST_GAP)
    shown = shown[np.isfinite(shown)]
    low, high = (shown.min(), shown.max()) if shown.size else (0.01, 1.0)
    margin = max(2 / np.sqrt(high / low), 1.3)
    return float(low / margin), float(high * margin)


def _gap_axis(axis: PlotAxis) -> None:
    """Label a log axis whose limits are set."""

    def label(gap: float, _position: int) -> str:
        sign = "≤" if gap < 1.01 * LEAST_GAP else ""
        return f"{sign}{100 * gap:,.10g}%" if gap > 0.99 * LEAST_GAP else ""

    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,), numticks=12))
    axis.set_major_formatter(FuncFormatter(label))
    axis.set_minor_formatter(NullFormatter())


@plain_text
def curves_figure(
    curves: Mapping[str, Sequence[Sequence[tuple[int, float]]]],
    heuristics: Mapping[str, float],
    colours: Mapping[str, str],
    gap_label: str = "gap",
    stored: Mapping[str, Sequence[tuple[int, float]]] | None = None,
) -> Figure:
    """Plot the gap against the steps.

    `curves` holds, for each agent, each seed's (steps, gap) pairs. `stored` has each seed's last pair alone.
    """
    figure, plot = _line_plot("Gap against training steps, each seed", "steps", gap_label)
    plot.set_yscale("log")
    lines = {}
    all_gaps: list[float] = []
    last_steps: list[float] = []
    for name, seeds in curves.items():
        for curve in filter(len, seeds):
            steps, gaps = np.array(curve, float).T
            (lines[name],) = plot.plot(steps, gaps.clip(LEAST_GAP), ".-", color=colours[name], alpha=0.7, lw=1, ms=3)
            all_gaps += gaps.tolist()
            last_steps.append(steps[-1])
    for name, points in (stored or {}).items():
        steps, gaps = np.array(points, float).T
        (lines[name],) = plot.plot(steps, gaps.clip(LEAST_GAP), "D", color=colours[name], mfc="none", ms=4)
        all_gaps += gaps.tolist()
        last_steps.append(steps.max())
    best = sorted((gap, name) for name, gap in heuristics.items() if np.isfinite(gap))[:2]
    for (gap, name), dashes in zip(best, ("--", ":"), strict=False):
        lines[name] = plot.axhline(max(gap, LEAST_GAP), color="0.3", ls=dashes, lw=1)
        all_gaps.append(gap)
    plot.set_ylim(gap_limits(all_gaps))
    if max(last_steps) > 20 * min(last_steps) > 0:  # a short run would be squeezed against the axis
        plot.set_xscale("log")
        plot.xaxis.set_minor_formatter(NullFormatter())
    else:
        plot.set_xlim(0, None)
    plot.xaxis.set_major_formatter(EngFormatter(sep=""))
    _gap_axis(plot.yaxis)
    _legend(figure, lines)
    return figure


@plain_text
def cost_curves_figure(
    curves: Mapping[str, Sequence[np.ndarray]], heuristic: str, its_cost: Sequence[float], colours: Mapping[str, str]
) -> Figure:
    """Plot the cost against the steps. A curve's rows begin with the steps, the cost and the ends of its interval."""
    figure, plot = _line_plot("Cost against training steps, each seed", "steps", "cost, with its 99% interval")
    lines = {}
    for name, seeds in curves.items():
        for curve in seeds:
            steps, cost, low, high = curve.T[:4]
            (lines[name],) = plot.plot(steps, cost, ".-", color=colours[name], alpha=0.7, lw=1, ms=3)
            plot.vlines(steps, low, high, color=colours[name], alpha=0.5, lw=1)
    cost, low, high = its_cost
    lines[heuristic] = plot.axhline(cost, color="0.3", ls="--", lw=1)
    plot.axhspan(low, high, color="0.3", alpha=0.15, lw=0)
    least, most = plot.dataLim.intervaly
    if most > 10 * least > 0:  # an untrained agent would squeeze all else into one line
        plot.set_yscale("log")
        plot.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if most < 300 * least else (1,)))
        plot.yaxis.set(major_formatter=FuncFormatter(lambda cost, _: f"{cost:,.10g}"), minor_formatter=NullFormatter())
    differences = plot.secondary_yaxis("right")
    ticks = [tick for tick in plot.get_yticks() if plot.get_ylim()[0] <= tick <= plot.get_ylim()[1]]
    differences.set_yticks(ticks, [f"{tick - cost:+.3g}" for tick in ticks])
    differences.yaxis.set_minor_formatter(NullFormatter())
    differences.set_ylabel("difference from the best heuristic")
    plot.set_xlim(0, None)
    plot.xaxis.set_major_formatter(EngFormatter(sep=""))
    _legend(figure, lines)
    return figure


@plain_text
def profile_figure(
    thresholds: np.ndarray, profiles: Mapping[str, np.ndarray], colours: Mapping[str, str], stored: Container[str] = ()
) -> Figure:
    """Plot the performance profiles. Each has three rows: the estimate, and a band, which `stored` ones go without."""
    figure, plot = _line_plot("Performance profile", "gap", "share of runs surely within it")
    plot.set(xscale="log", ylim=(0, 1.02), xlim=(thresholds[0], thresholds[-1]))
    lines = {}
    for name, (share, low, high) in profiles.items():
        dashes = "--" if name in stored else "-"
        (lines[name],) = plot.step(thresholds, share, where="post", color=colours[name], ls=dashes)
        if name not in stored:
            plot.fill_between(thresholds, low, high, step="post", color=colours[name], alpha=0.2, lw=0)
    _gap_axis(plot.xaxis)
    _legend(figure, lines)
    return figure


@plain_text
def overview_figure(gaps: Mapping[str, Mapping[str, Sequence[Range]]], colours: Mapping[str, str]) -> Figure:
    """Plot every run.

    `gaps` is [series][environment]: the gap of each seed. A point is its top, and a line its range.
    """
    envs = list(dict.fromkeys(env for by_env in gaps.values() for env in by_env))
    figure = new_figure(6.4, 1.3 + max(0.27, 0.06 * len(gaps)) * len(envs) + 0.04 * len(gaps))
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
    limits = gap_limits([gap for by_env in gaps.values() for seeds in by_env.values() for gap in seeds])
    plot.set(xscale="log", xlim=limits, ylim=(len(envs) - 0.5, -0.5))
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


# Drawing maps.


STOP = "#d55e00"
GO_ON = "#555555"
BLANK = "#f2f2f2"
_FURTHER_COLOURS = colormaps["tab20b"](np.arange(20) * 9 % 20)  # its neighbours are shades of one hue
_COLOURS = ["#56b4e9", "#009e73", "#f0e442", "#cc79a7", "#0072b2", "#999999", *_FURTHER_COLOURS]
_SCALES = {
    "intervals": "time to inspection",
    "limits": "maintain from condition",
    "repairs": "components repaired",
    "gap": "% of the optimum",
}


class _Colouring(NamedTuple):
    values: np.ndarray
    """[panel, row, column]: what is drawn for each cell."""
    colour_map: Colormap
    norm: Normalize
    legend: list[Patch]


@plain_text
def map_figure(shown: Map, title: str, alike: Sequence[Map] = ()) -> Figure:
    """Draw a map. `alike` are maps that share this one's colours."""
    kind = shown["kind"]
    cells = np.array(shown["cells"], float)
    colouring = _colouring(cells, [shown, *alike])
    (panel_title, panels), (row_title, rows), (column_title, columns) = shown["axes"]
    figure, grid = _figure_with_panels(len(cells), has_one_row=cells.shape[1] == 1)
    figure.suptitle(title)

    plots = grid.ravel()
    has_room_for_numbers = cells.shape[1] <= 25 and cells.shape[2] <= 21
    for plot, panel, values, drawn in zip(plots, panels, cells, colouring.values, strict=False):
        image = plot.imshow(
            drawn, colouring.colour_map, colouring.norm, origin="lower", aspect="auto", interpolation="nearest"
        )
        heading = f"{panel_title} = {panel}" if panel_title else panel
        plot.set_title(_wrapped(heading, 70 // grid.shape[1]), fontsize=8, pad=2)
        _label(plot.xaxis, columns, 11 if len(cells) == 1 else 4)
        _label(plot.yaxis, rows, 12 if len(cells) == 1 else 5)
        if kind in ("intervals", "limits") and has_room_for_numbers:
            _write_values(plot, values, image.to_rgba(drawn))
    for plot in plots[len(cells) :]:
        plot.set_axis_off()

    figure.supylabel(row_title, fontsize=9)
    grid[-1, (grid.shape[1] - 1) // 2].set_xlabel(column_title)
    if colouring.legend:
        labels = [str(patch.get_label()) for patch in colouring.legend]
        layout = _legend_layout(labels)
        figure.legend(colouring.legend, labels, loc="outside lower center", frameon=False, **layout)
    if kind != "actions":
        _add_colour_bar(figure, image, plots, kind)
    return figure


def _wrapped(text: str, width: int) -> str:
    return "\n".join(textwrap.fill(line, width) for line in text.splitlines())


def _legend_layout(labels: list[str]) -> dict[str, float]:
    """Lay the legend out so that it fits the figure's width, which holds about 100 small letters."""
    if len(labels) <= 4 and sum(map(len, labels)) <= 50:
        return {"ncols": 4}
    longest_entry = max(map(len, labels)) + 8
    return {"ncols": min(max(100 // longest_entry, 1), 3), "fontsize": 6.5}


def _figure_with_panels(panels: int, has_one_row: bool) -> tuple[Figure, np.ndarray]:
    across = min(panels, 4 if panels > 6 else 3)
    down = math.ceil(panels / across)
    if panels > 1:
        height = 1.7 + 1.25 * down
    elif has_one_row:
        height = 2.1
    else:
        height = 3.4
    figure = new_figure(5.2, height)
    return figure, figure.subplots(down, across, sharex=True, sharey=True, squeeze=False)


def _add_colour_bar(figure: Figure, image: AxesImage, plots: np.ndarray, kind: str) -> None:
    bar = figure.colorbar(image, ax=plots, label=_SCALES[kind], format=FuncFormatter(lambda value, _: f"{value:.3g}"))
    if kind == "repairs":
        bar.locator = MaxNLocator(integer=True)
    if kind == "intervals":
        bar.locator = LogLocator(subs=(1, 2, 5), numticks=12)
        bar.ax.yaxis.set_minor_formatter(NullFormatter())


def _colouring(cells: np.ndarray, maps: list[Map]) -> _Colouring:
    """Return the colours for the cells of the first map, on a scale that suits them all."""
    all_cells = np.concatenate([np.array(each["cells"], float).ravel() for each in maps])
    if maps[0]["kind"] == "actions":
        names: dict[int, str] = {}
        for each in maps:
            names |= {int(action): name for action, name in each["names"].items()}
        return _by_action(cells, all_cells, names)
    if maps[0]["kind"] == "intervals":
        return _by_interval(cells, all_cells)
    if maps[0]["kind"] == "repairs":
        colour_map = colormaps["YlOrRd"].with_extremes(under=BLANK)
        return _Colouring(cells, colour_map, Normalize(0, max(all_cells.max(), 1)), [])
    return _Colouring(cells, colormaps["Oranges"], Normalize(0, max(all_cells.max(), 1e-12)), [])


def _by_action(cells: np.ndarray, all_cells: np.ndarray, names: dict[int, str]) -> _Colouring:
    """Give the commonest actions a colour and a name each, and any others one colour together."""
    actions, counts = np.unique(all_cells.astype(int), return_counts=True)
    is_named = np.argsort(np.argsort(-counts, kind="stable")) < MOST_NAMED_ACTIONS
    palette = iter(_COLOURS)
    looks: list[tuple[str, ColorType]] = []
    for action, has_own_colour in zip(actions.tolist(), is_named, strict=True):
        if action == NO_STATE:
            looks.append((names[action], BLANK))
        elif not has_own_colour:
            looks.append((f"{np.count_nonzero(~is_named)} rarer actions", "black"))
        elif names[action] in ("maintain", "replace"):
            looks.append((names[action], STOP))
        else:
            looks.append((names[action], next(palette)))
    places = np.searchsorted(actions, cells)
    shown = {looks[place][0]: looks[place][1] for place in np.unique(places)}
    legend = [Patch(color=colour, label=name) for name, colour in shown.items()]
    colour_map = ListedColormap([to_rgb(colour) for _, colour in looks])
    return _Colouring(places, colour_map, Normalize(-0.5, len(looks) - 0.5), legend)


def _by_interval(cells: np.ndarray, all_intervals: np.ndarray) -> _Colouring:
    """Colour by the interval. Replacing falls below the scale, and running to failure above it."""
    proper = all_intervals[(all_intervals > 0) & np.isfinite(all_intervals)]
    low, high = (proper.min(), proper.max()) if len(proper) else (1, 10)
    legend = [Patch(color=STOP, label="replace")]
    if np.isinf(all_intervals).any():
        legend.append(Patch(color=GO_ON, label="run to failure"))
    colour_map = colormaps["YlGnBu"].with_extremes(under=STOP, over=GO_ON)
    return _Colouring(np.clip(cells, 1e-300, 1e300), colour_map, LogNorm(low / 1.5, high * 1.5), legend)


def _label(axis: PlotAxis, labels: list[str], most: int) -> None:
    places = np.arange(len(labels))
    if len(labels) > most:
        places = places[np.isin(places, MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(0, len(labels) - 1))]
    if any(labels):
        axis.set_ticks(places, [labels[place] for place in places])
    else:
        axis.set_ticks([])


def _write_values(plot: Axes, values: np.ndarray, colours: np.ndarray) -> None:
    for (row, column), value in np.ndenumerate(values):
        if np.isfinite(value):
            ink = "black" if colours[row, column, :3].mean() > 0.5 else "white"
            plot.text(column, row, f"{value:.3g}", ha="center", va="center", color=ink, fontsize=7)
