import numpy as np

from maint_envs.benchmark.figures import curves_figure, map_figure, overview_figure
from maint_envs.core.views import NO_AXIS, map_of, numbered_axis


def test_every_point_of_the_overview_lies_in_the_row_of_its_environment():
    gaps = {name: {"first": [(0.1, 0.1)], "second": [(0.1, 0.2)]} for name in ("ppo", "dqn", "rule")}
    plot = overview_figure(gaps, colours={}).axes[0]
    heights = np.array([series.get_offsets()[:, 1] for series in plot.collections[1::2]])
    assert (np.abs(heights - [0, 1]) < 0.5).all()
    assert len(np.unique(heights[:, 0])) == 3


def test_a_long_axis_of_a_map_gets_few_labels_and_a_short_one_all():
    axes = [NO_AXIS, numbered_axis("level", 1, range(7)), numbered_axis("condition", 0, range(50))]
    plot = map_figure(map_of("gap", np.ones(350), axes), "gap").axes[0]
    assert len(plot.get_yticks()) == 7
    assert 2 <= len(plot.get_xticks()) <= 12


def test_an_axis_of_gaps_fits_its_data():
    figure = curves_figure({"agent": [[(10, 3.0), (20, 0.2)]]}, {"rule": 0.1}, {"agent": "C0"})
    low, high = figure.axes[0].get_ylim()
    assert 0.05 < low < 0.1
    assert 3 < high < 6


def test_every_colour_of_a_map_is_named():
    names = {str(action): f"plan {action}" for action in range(30)}
    axes = [("", [""]), ("", [""]), ("state", list(names))]
    figure = map_figure({"kind": "actions", "cells": [[range(30)]], "axes": axes, "names": names}, "title")
    image = figure.axes[0].images[0]
    drawn = {tuple(colour.round(3)) for colour in image.to_rgba(image.get_array())[0]}
    assert drawn == {tuple(np.round(patch.get_facecolor(), 3)) for patch in figure.legends[0].get_patches()}
    assert figure.legends[0].get_texts()[-1].get_text() == "10 rarer actions"
