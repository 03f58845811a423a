import csv
import json
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from support import LOOPBACK, ROOT

import maint_envs as me
from maint_envs.agents import load_agent
from maint_envs.benchmark.folders import folder_name

WITH_TOYS = os.environ | {"PYTHONPATH": str(ROOT / "tests")}
EXPERIMENT = """
format_version = 1
seeds = [0, 1, 2]
envs = [{env = "BufferedUnit", name = "<b>x", set = {capacity = 3}}, "pump.toml"]
agents = [{algo = "toy_agents:fails_on_seed_1", name = "=1+1"}, {algo = "q-learning", settings = {steps = 5000}}]
"""


@pytest.mark.slow
def test_a_failing_agent_is_reported_and_awkward_names_stay_text(cli):
    Path("e.toml").write_text(EXPERIMENT)
    me.save_model("MachineReplacement", "pump.toml")
    assert "<i>diverged" in cli("benchmark", "e.toml", "--out", "out", "--workers", 1, code=1)
    runs = cli("report", "out", "--json")["runs"]
    assert [run["status"] for run in runs].count("finished") == 10
    model = me.BufferedUnit(capacity=3)
    assert runs[2]["gap"] == me.evaluate(model, me.control_limit_policy(model, 3)).gap

    page = Path("out/report.html").read_text("utf-8")
    assert "&lt;b&gt;x" in page
    assert "&lt;i&gt;diverged" in page
    assert "of the gap." in page
    assert not re.search(r'<b>|<i>|<script|(src|href)="(?!data:|#)', page)
    rows = list(csv.DictReader(Path("out/report.csv").read_text("utf-8").splitlines()))
    assert (rows[0]["environment"], rows[0]["policy"], float(rows[0]["gap"])) == ("<b>x", "'=1+1", runs[0]["gap"])
    assert "<b>" not in Path("out/report.md").read_text("utf-8") + Path("out/report.tex").read_text("utf-8")

    stored = json.loads(Path("out/pump/q-learning/seed-2/result.json").read_text())
    assert (stored["seed"], stored["settings"]["steps"], stored["model"]["model"]) == (2, 5000, "MachineReplacement")
    assert stored["versions"]["maint-envs"] == me.__version__
    assert me.evaluate("pump.toml", load_agent("out/pump/q-learning/seed-2")).gap == stored["curve"][-1][1]
    assert "made with other settings" in cli("benchmark", "e.toml", "--out", "out", "--steps", 9, code=1)


def test_a_run_that_kills_its_worker_fails_alone(cli):
    arguments = "--env", "MachineReplacement", "--algo", "toy_agents:dies_on_seed_1", "--seeds", 3, "--workers", 1
    runs = cli("benchmark", *arguments, "--json", code=1)["runs"]
    assert [run["status"] for run in runs] == ["finished", "failed", "finished"]


@pytest.mark.slow
def test_after_a_kill_only_unfinished_runs_are_redone(cli):
    command = ["benchmark", "--env=MachineReplacement", "--algo=toy_agents:waits_on_seed_1", "--seeds=3", "--workers=1"]
    starts = Path("starts.txt")
    hold = Path("hold")
    starts.touch()
    hold.touch()
    with subprocess.Popen([sys.executable, "-m", "maint_envs", *command], env=WITH_TOYS) as process:
        try:
            while "1" not in starts.read_text() and process.poll() is None:
                time.sleep(0.1)
            assert "another command is running" in cli(*command, code=1)
        finally:
            process.kill()
    assert "not finished" in cli("report", "runs/benchmark")
    hold.unlink()
    assert "1 of 3 runs were finished already" in cli(*command)
    assert starts.read_text().split() == ["0", "1", "1", "2"]


@pytest.mark.slow
def test_a_cluster_that_shares_no_folder_gives_the_local_result(cli, tmp_path_factory):
    elsewhere = tmp_path_factory.mktemp("workers")
    me.save_model(me.BufferedUnit(capacity=2), "mine.toml")
    arguments = "benchmark", "--env", "mine.toml", "--algo", "q-learning", "--seeds", 3, "--steps", 9000, "--json"
    with LocalCluster(n_workers=2, threads_per_worker=1, local_directory=str(elsewhere), **LOOPBACK) as cluster:
        with Client(cluster) as client:
            client.run(os.chdir, elsewhere)
        remote = cli(*arguments, "--out", "remote", "--scheduler", cluster.scheduler_address)["runs"]
    local = cli(*arguments, "--out", "local", "--workers", 1)["runs"]
    assert [run["gap"] for run in remote] == [run["gap"] for run in local]
    assert len(list(Path("remote").rglob("model.npz"))) == 3
    assert not list(elsewhere.rglob("result.json"))


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ('envs = ["BufferedUnit"]\nseed = [1]', "did you mean 'seeds'"),
        ('envs = ["BufferedUnit", "BufferedUnit"]', "occurs 2 times"),
        ('envs = ["BufferedUnit"]\nagents = [{algo = "dqn", settings = {gama = 1}}]', "did you mean 'gamma'"),
        ("envs = []", "envs"),
    ],
)
def test_a_faulty_experiment_is_refused_before_any_run(cli, text, fault):
    Path("e.toml").write_text(f"format_version = 1\n{text}")
    assert fault in cli("benchmark", "e.toml", code=1)
    assert not Path("runs").exists()


QUICK = "--env=MachineReplacement", "--algo=toy_agents:limit_at_seed", "--workers=1"


def test_a_folder_takes_more_runs_and_each_counts_once(cli, in_this_process):
    command = ["benchmark", *QUICK, "--out=runs/a"]
    cli(*command, "--seeds=1")
    assert "1 of 4 runs were finished" in cli(*command, "--env=Tabular", "--seeds=2")
    assert "other model parameters" in cli(*command, "--seeds=7,8", "--set=episode_time=9", code=1)

    shutil.rmtree(next(Path("runs/a/TabularModel").rglob("seed-1")))
    shutil.copytree("runs/a", "runs/copy")
    runs = cli("report", "runs", "--json")["runs"]
    assert [run["status"] for run in runs] == ["finished", "finished", "finished", "not finished"]


def test_finished_runs_do_not_pile_up_in_a_workers_memory(cli, unrendered_reports):
    arguments = "--env=MachineReplacement", "--algo=toy_agents:leaves_a_buffer", "--seeds=3", "--workers=1"
    runs = cli("benchmark", *arguments, "--json")["runs"]
    assert [run["status"] for run in runs] == ["finished"] * 3


def test_a_report_replaces_only_what_it_wrote(cli):
    shutil.copytree(ROOT / "tests/stored/1/half-finished", "old")
    Path("old/report.html").write_text("my page")
    assert "report.html is not the report's own" in cli("report", "old")
    Path("old/report.md").write_text(Path("old/report.md").read_text("utf-8") + "my remarks", "utf-8")
    cli("report", "old")
    assert Path("old/report.html").read_text() == "my page"
    assert Path("old/report.md").read_text("utf-8").endswith("remarks")
    assert sorted(path.name for path in Path("old").glob("report-2*")) == ["report-2.html", "report-2.md"]


@pytest.mark.slow
def test_on_a_cluster_a_crash_fails_alone_and_no_workers_are_reported(cli):
    arguments = "benchmark", "--env=MachineReplacement", "--algo=toy_agents:dies_on_seed_1", "--seeds=1,2"
    with LocalCluster(n_workers=0, threads_per_worker=1, **LOOPBACK) as cluster:
        threading.Timer(2, cluster.scale, [1]).start()
        assert "has no workers" in cli(*arguments, "--scheduler", cluster.scheduler_address, code=1)
    assert [run["status"] for run in cli("report", "runs/benchmark", "--json")["runs"]] == ["failed", "finished"]


@pytest.mark.slow
def test_a_lost_scheduler_ends_in_an_error_and_a_report(cli):
    cluster = LocalCluster(n_workers=0, **LOOPBACK)

    def close_once_the_run_is_there():
        while not cluster.scheduler.tasks:
            time.sleep(0.1)
        cluster.close()

    threading.Thread(target=close_once_the_run_is_there, daemon=True).start()
    arguments = "benchmark", "--env=MachineReplacement", "--algo=q-learning", "--seeds=1"
    assert "was lost" in cli(*arguments, "--scheduler", cluster.scheduler_address, code=1).splitlines()[-1]
    assert "not finished" in Path("runs/benchmark/report.md").read_text()


def test_names_that_windows_reserves_get_other_folders():
    assert [folder_name(name) == name for name in ("NUL", "com1", "console")] == [False, False, True]


def test_a_folder_refuses_other_settings_and_takes_its_own_without_a_word(cli, in_this_process):
    command = ["benchmark", "--env=MachineReplacement", "--algo=q-learning", "--seeds=1"]
    cli(*command, "--steps=2000")
    assert "keeps the folder's settings" not in cli(*command, "--steps=2000")
    assert "steps=2000, not 3000" in cli(*command, "--steps=3000", code=1)
