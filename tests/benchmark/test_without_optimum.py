"""Runs and reports on a model that is too large to solve."""

import csv
import json
from pathlib import Path

import pytest

import maint_envs as me

PUMP = {"wear": [[0.9, 0.1, 0], [0, 0.8, 0.2]], "pm_cost": 1, "running_cost": [0, 0, 9]}
PUMPS = [PUMP | {"cm_cost": 4 + k} for k in range(19)]
AGENT = """
def learn(env, seed, watch=None):
    for steps, limit in ((10, 0.9), (20, 0.4)):
        policy = lambda observations, limit=limit: (observations > limit).astype(int)
        watch(steps, policy)
    return policy
"""


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def cost_from(limit):
    """The pumps share nothing, so their costs add up."""
    return sum(me.evaluate(me.Fleet(components=[pump]), lambda seen: seen > limit).cost for pump in PUMPS)


@pytest.mark.slow
def test_curves_and_tables_have_the_cost_and_the_difference_from_the_best_heuristic(cli):
    me.save_model(me.ComponentSystem(components=PUMPS), "big.toml")
    Path("late_then_early.py").write_text(AGENT)
    assert "No optimum is known" in cli("train", "big.toml", "--algo", "late_then_early:learn", "--out", "run")

    points = rows_of("run/report-curves.csv")
    assert [(point["steps"], point["gap"]) for point in points] == [("10", ""), ("20", "")]
    for point, limit in zip(points, (0.9, 0.4), strict=True):
        assert float(point["cost_low"]) < cost_from(limit) < float(point["cost_high"])
        assert float(point["difference_low"]) < cost_from(limit) - cost_from(0.4) < float(point["difference_high"])
    final = rows_of("run/report.csv")[0]
    assert final["difference_high"] == points[-1]["difference_high"]
    assert float(final["difference_high"]) < (float(final["cost_high"]) - float(final["cost_low"])) / 2

    figure = Path("run/report-figures/big-curves.pdf")
    first = figure.read_bytes()
    cli("report", "run")
    assert figure.read_bytes() == first
    assert first.startswith(b"%PDF")
    figure.write_text("mine")
    cli("report", "run")
    assert figure.read_text() == "mine"
    assert figure.with_stem("big-curves-2").read_bytes() == first

    # As an earlier release stored it.
    result = json.loads(Path("run/result.json").read_text())
    for score in (result, *result["reference"]["heuristics"].values()):
        del score["difference"]
    del result["cost_curve"]
    Path("run/result.json").write_text(json.dumps(result))
    cli("report", "run")
    assert [point["cost"] for point in rows_of("run/report-curves.csv")] == ["", final["cost"]]
