"""Files from each format version still open. Never edit them: add a folder for a new version."""

import json
import pkgutil
import shutil
from pathlib import Path

import pytest
from support import ROOT

import maint_envs as me
from maint_envs.agents import load_agent


@pytest.mark.parametrize("version", sorted((ROOT / "tests/stored").iterdir()), ids=lambda folder: folder.name)
def test_a_stored_experiment_opens_whole(version, cli):
    shutil.copytree(version, ".", dirs_exist_ok=True)
    run = Path("folder/press/q-learning/seed-0")
    stored = json.loads((run / "result.json").read_text())
    score = me.evaluate("model.toml", load_agent(run))
    assert (score.cost, score.optimum) == pytest.approx((stored["cost"], stored["optimum"]))
    assert cli("report", "folder", "--json")["runs"][0]["gap"] == stored["gap"]
    assert cli("benchmark", "experiment.toml", "--out", "again", "--json")["runs"][0]["optimum"] == score.optimum


@pytest.mark.parametrize("path", ["features:Thermometer", "replay:RateReplayBuffer"])
def test_the_classes_that_saved_agents_name_stay_in_place(path):
    assert isinstance(pkgutil.resolve_name(f"maint_envs.agents.{path}"), type)
