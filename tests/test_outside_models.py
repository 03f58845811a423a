"""Models from outside the package: one that is really installed, and one that is only registered."""

import json
import os
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pytest
from distributed import LocalCluster
from support import LOOPBACK, ROOT

import maint_envs as me
from maint_envs import catalog

USES_THE_FILTER = """
import gymnasium as gym
import maint_envs as me
from support import assert_simulation_agrees

if __name__ == "__main__":
    env = gym.make("maint_envs/CloggingFilter-v0", mean_dirt=0.5)
    for policy in me.heuristics(env).values():
        assert assert_simulation_agrees(env, policy).gap > 0
    assert abs(assert_simulation_agrees(env, me.solve(env).policy).gap) < 1e-4
    envs = gym.make_vec("maint_envs/CloggingFilter-v0", 1, "async", vector_kwargs={"context": "spawn"})
    print(me.solve(envs).cost)
    envs.close()
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    options = ["-q", "--no-deps", "--no-index", "--no-build-isolation", "--target", folder]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, ROOT / "examples/clogging_filter"], check=True)
    return os.pathsep.join([str(folder), str(ROOT / "tests")])


@pytest.fixture
def python(site, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", site)

    def run(*arguments):
        done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout) if "--json" in arguments else done.stdout

    return run


@pytest.mark.slow
def test_python_and_spawned_copies_see_an_installed_model(python):
    """With m = 1, c = 2 and K = 24 the best limit is 4, and costs 8."""
    Path("use.py").write_text(USES_THE_FILTER)
    assert float(python("use.py")) == pytest.approx(8)


@pytest.mark.slow
def test_commands_files_and_workers_see_an_installed_model(python, site, monkeypatch):
    monkeypatch.syspath_prepend(site.split(os.pathsep)[0])  # for the cluster's worker
    Path("f.toml").write_text('format_version = 1\nmodel = "CloggingFilter"\nchange_cost = 35')
    assert "maint_envs/CloggingFilter-v0" in python("-m", "maint_envs", "list", "--json")["environments"]
    assert "period" not in python("-m", "maint_envs", "solve", "f.toml", "--plot", "f.png", "--csv", "f.csv")
    assert Path("f.csv").read_text().split("\n")[1] == "5.0"
    command = "-m", "maint_envs", "benchmark", "--env=f.toml", "--algo=q-learning", "--seeds=1", "--steps=50000"
    (local,) = python(*command, "--out=local", "--json")["runs"]
    with LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as cluster:
        (remote,) = python(*command, "--scheduler", cluster.scheduler_address, "--json")["runs"]
    assert local["optimum"] == pytest.approx(10)
    assert remote["gap"] == local["gap"] < 0.5


def test_a_registered_class_goes_along_to_spawned_workers(monkeypatch):
    class Lamp(me.FiniteModel):
        price: float = 9

        def tabular(self):
            return me.TabularModel([[[0.9, 0.1], [0, 1]], [[1, 0], [1, 0]]], [[0, 5], [4, self.price]])

    monkeypatch.setattr(catalog, "ADDED", {})
    env_id = me.register(Lamp)
    try:
        envs = gym.make_vec(env_id, 1, "async", vector_kwargs={"context": "spawn"}, price=11)
        assert envs.reset(seed=0)[0].shape == (1, 3)
        assert me.solve(envs).cost == pytest.approx(1)
        envs.close()
    finally:
        del gym.registry[env_id]


@pytest.mark.parametrize(
    ("path", "fault"), [("nowhere:Pump", "cannot be imported"), ("os:getcwd", "must name a model")]
)
def test_a_broken_entry_point_names_itself_and_hides_no_other(cli, monkeypatch, path, fault):
    monkeypatch.setitem(catalog.installed(), "Pump", path)
    assert fault in cli("solve", "Pump", code=1)
    assert "RepairShop" in cli("list")


@pytest.mark.parametrize(
    "method", ["commands", "boxes", "carried_out", "action_spans", "listed_entries", "entry_limit", "taking"]
)
def test_a_subclass_that_overrides_a_deleted_method_is_refused(method):
    with pytest.raises(TypeError, match=f"defines {method}, which is no longer called; use "):
        type("Press", (me.BufferedUnit,), {method: lambda self: None})
