"""Drawing maps."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis as PlotAxis
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.typing import ColorType

from maint_envs.display.maps import NO_STATE, Map
from maint_envs.reports.figures import new_figure, plain_text

STOP = "#d55e00"
GO_ON = "#555555"
BLANK = "#f2f2f2"
_COLOURS = ["#56b4e9", "#009e73", "#f0e442", "#cc79a7", "#0072b2", "#999999", *colormaps["tab20b"](range(20))]
_SCALES = {"intervals": "time to inspection", "limits": "maintain from condition", "gap": "% of the optimum"}


class _Colouring(NamedTuple):
    values: np.ndarray
    """[panel, row, column]: what is drawn for each cell."""
    colour_map: Colormap
    norm: Normalize
    legend: list[Patch]


@plain_text
def map_figure(shown: Map, title: str, alike: Sequence[Map] = ()) -> Figure:
    """`alike` are maps that share this one's colours."""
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
        plot.set_title(f"{panel_title} {panel}".strip(), fontsize=8, pad=2)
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


def _legend_layout(labels: list[str]) -> dict[str, float]:
    """So that it fits the figure's width, which holds about 100 small letters."""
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
    if kind == "intervals":
        bar.locator = LogLocator(subs=(1, 2, 5), numticks=12)
        bar.ax.yaxis.set_minor_formatter(NullFormatter())


def _colouring(cells: np.ndarray, maps: list[Map]) -> _Colouring:
    """For the cells of the first map, on a scale that suits them all."""
    if maps[0]["kind"] == "actions":
        names: dict[int, str] = {}
        for each in maps:
            names |= {int(action): name for action, name in each["names"].items()}
        return _by_action(cells, names)
    all_cells = np.concatenate([np.array(each["cells"], float).ravel() for each in maps])
    if maps[0]["kind"] == "intervals":
        return _by_interval(cells, all_cells)
    return _Colouring(cells, colormaps["Oranges"], Normalize(0, max(all_cells.max(), 1e-12)), [])


def _by_action(cells: np.ndarray, names: dict[int, str]) -> _Colouring:
    colours: dict[int, ColorType] = {}
    palette = cycle(_COLOURS)
    for action in sorted(names):
        if action == NO_STATE:
            colours[action] = BLANK
        elif names[action] in ("maintain", "replace"):
            colours[action] = STOP
        else:
            colours[action] = next(palette)
    legend = [Patch(color=colours[action], label=names[action]) for action in np.unique(cells).astype(int)[:24]]
    colour_map = ListedColormap([to_rgb(colour) for colour in colours.values()])
    return _Colouring(np.searchsorted(sorted(names), cells), colour_map, Normalize(-0.5, len(names) - 0.5), legend)


def _by_interval(cells: np.ndarray, all_intervals: np.ndarray) -> _Colouring:
    """Replacing falls below the scale, and running to failure above it."""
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
