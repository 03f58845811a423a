"""Drawing maps."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis as PlotAxis
from matplotlib.colors import ListedColormap, LogNorm, Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.typing import ColorType

from maint_envs.core.maps import Map
from maint_envs.core.types import Parameters
from maint_envs.reports.figures import new_figure, plain_text

STOP, GO_ON = "#d55e00", "#555555"
_COLOURS = ["#56b4e9", "#009e73", "#f0e442", "#cc79a7", "#0072b2", "#999999", *colormaps["tab20b"](range(20))]
_SCALES = {"intervals": "time to inspection", "limits": "maintain from condition", "gap": "% of the optimum"}


@plain_text
def map_figure(shown: Map, title: str, alike: Sequence[Map] = ()) -> Figure:
    """`alike` are maps that share this one's colours."""
    cells = np.array(shown["cells"], float)
    everything = np.concatenate([np.array(each["cells"], float).ravel() for each in (shown, *alike)])
    across = min(len(cells), 4 if len(cells) > 6 else 3)
    down = -(-len(cells) // across)
    figure = new_figure(5.2, 1.7 + 1.25 * down if len(cells) > 1 else 3.4 if cells.shape[1] > 1 else 2.1)
    figure.suptitle(title)
    plots = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    (panel_title, panels), (row_title, rows), (column_title, columns) = shown["axes"]
    if shown["kind"] == "actions":
        names = {int(k): name for each in (shown, *alike) for k, name in each["names"].items()}
        style, keys = _action_style(names, cells)
        cells = np.searchsorted(sorted(names), cells)
    elif shown["kind"] == "intervals":
        style, keys = _interval_style(everything)
    else:
        style, keys = {"cmap": colormaps["Oranges"], "norm": Normalize(0, max(everything.max(), 1e-12))}, []
    for plot, panel, values in zip(plots, panels, cells, strict=False):
        drawn = np.clip(values, 1e-300, 1e300) if shown["kind"] == "intervals" else values
        image = plot.imshow(drawn, origin="lower", aspect="auto", interpolation="nearest", **style)
        plot.set_title(f"{panel_title} {panel}".strip(), fontsize=8, pad=2)
        _label(plot.xaxis, columns, 11 if len(cells) == 1 else 4)
        _label(plot.yaxis, rows, 12 if len(cells) == 1 else 5)
        if shown["kind"] in ("intervals", "limits") and values.shape[1] <= 21 and len(values) <= 25:
            _write_values(plot, values, image.to_rgba(drawn))
    for plot in plots[len(cells) :]:
        plot.set_axis_off()
    figure.supylabel(row_title, fontsize=9)
    plots[(down - 1) * across + (across - 1) // 2].set_xlabel(column_title)
    if keys:
        layout = {"ncols": 3, "fontsize": 6.5} if len(keys) > 4 else {"ncols": 4}
        figure.legend(keys, [str(key.get_label()) for key in keys], loc="outside lower center", frameon=False, **layout)
    if shown["kind"] != "actions":
        bar = figure.colorbar(
            image, ax=plots, label=_SCALES[shown["kind"]], format=FuncFormatter(lambda v, _: f"{v:.3g}")
        )
        if shown["kind"] == "intervals":
            bar.locator = LogLocator(subs=(1, 2, 5), numticks=12)
            bar.ax.yaxis.set_minor_formatter(NullFormatter())
    return figure


def _action_style(names: dict[int, str], cells: np.ndarray) -> tuple[Parameters, list[Patch]]:
    others = [action for action in sorted(names) if names[action] not in ("maintain", "replace")]
    colour: dict[int, ColorType] = {
        a: _COLOURS[others.index(a) % len(_COLOURS)] if a in others else STOP for a in sorted(names)
    }
    keys = [Patch(color=colour[action], label=names[action]) for action in np.unique(cells).astype(int)[:24]]
    return {
        "cmap": ListedColormap([to_rgb(c) for c in colour.values()]),
        "norm": Normalize(-0.5, len(names) - 0.5),
    }, keys


def _interval_style(intervals: np.ndarray) -> tuple[Parameters, list[Patch]]:
    proper = intervals[(intervals > 0) & np.isfinite(intervals)]
    low, high = (proper.min(), proper.max()) if len(proper) else (1, 10)
    keys = [Patch(color=STOP, label="replace"), Patch(color=GO_ON, label="run to failure")]
    colours = colormaps["YlGnBu"].with_extremes(under=STOP, over=GO_ON)
    return {"cmap": colours, "norm": LogNorm(low / 1.5, high * 1.5)}, keys[: 1 + bool(np.isinf(intervals).any())]


def _label(axis: PlotAxis, labels: list[str], most: int) -> None:
    places = np.arange(len(labels))
    if len(labels) > most:
        places = places[np.isin(places, MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(0, len(labels) - 1))]
    axis.set_ticks(*((places, [labels[place] for place in places]) if any(labels) else ([],)))


def _write_values(plot: Axes, values: np.ndarray, colours: np.ndarray) -> None:
    for (row, column), value in np.ndenumerate(values):
        if np.isfinite(value):
            ink = "black" if colours[row, column, :3].mean() > 0.5 else "white"
            plot.text(column, row, f"{value:.3g}", ha="center", va="center", color=ink, fontsize=7)
