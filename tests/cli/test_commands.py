import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import simulate_log
from PIL import Image
from support import IDS, ROOT, short

import maint_envs as me


def rows(path):
    return list(csv.reader(Path(path).read_text("utf-8").splitlines()))


def test_list_shows_every_id(cli):
    assert set(IDS) <= cli("list", "--json")["environments"].keys()
    assert "RepairShop" in cli("list")


@pytest.mark.parametrize("env_id", IDS, ids=short)
def test_a_template_solves_to_a_table_and_a_picture(cli, env_id, little_effort):
    cli("template", env_id, "--out", "m.toml")
    printed = cli("solve", "m.toml", "--csv", "policy.csv", "--plot", "policy.png")
    assert f"{me.solve(env_id).cost:.8g}" in printed
    assert len(rows("policy.csv")) > 4
    assert len(Image.open("policy.png").getcolors(10**6)) > 10


def test_solve_prints_the_critical_numbers(cli):
    found = cli("solve", "TimedRepairInstallation", "--method", "value_iteration", "--json")
    assert found["lower"] <= found["cost"] == pytest.approx(2.1456, abs=5e-5)
    assert found["limits"] == [16, 14, 12, 10, 7, 3, 0, 0, 0, 0, 0]
    cli("solve", "TimedRepairInstallation", "--csv", "p.csv", "--plot-limits", "a.svg", "--plot-bounds", "b.pdf")
    assert rows("p.csv")[1] == ["0", "0 to 15", "16 to 20"]
    assert Path("b.pdf").read_bytes().startswith(b"%PDF")


def test_a_sweep_has_a_row_for_each_value(cli):
    found = cli("solve", "TimedRepairUnit", "--sweep", "capacity=7:11:2", "--csv", "s.csv", "--plot", "s.png", "--json")
    assert [row["capacity"] for row in found["sweep"]] == [7, 9, 11]
    assert float(rows("s.csv")[2][1]) == pytest.approx(76.7519, abs=5e-5)


def test_evaluate_gives_a_trained_agent_the_gap_that_train_stored(cli):
    changes = "BufferedUnit", "--set", "capacity=3"
    trained = cli("train", *changes, "--steps", 9000, "--out", "a", "--json")
    assert json.loads(Path("a/result.json").read_text())["gap"] == trained["gap"]
    assert cli("evaluate", *changes, "a/model.zip", "--json")["gap"] == trained["gap"]
    assert "best control limit" in Path("a/report.html").read_text("utf-8")
    assert "exists" in cli("train", *changes, "--out", "a", code=1)
    assert cli("evaluate", *changes, "optimal", "--discount", 0.9, "--json")["gap"] == pytest.approx(0, abs=1e-12)
    assert "run to failure" in cli("evaluate", *changes)


def test_fit_turns_a_log_into_a_policy_and_its_saving(cli):
    Path("log.csv").write_text("\n".join(["asset,time,condition,action", *simulate_log.inspections(30)]))
    arguments = "fit", "inspections", "log.csv", "--order", "good,fair,poor,failed", "--period", 30
    costs = "--model", ROOT / "examples/pump.toml", "--current-rule", "failed", "--resamples", 10
    found = cli(*arguments, *costs, "--out", "m.toml", "--csv", "p.csv", "--json")
    assert found["generator"][0][1] == pytest.approx(0.004, abs=3 * found["standard_errors"][0][1])
    assert found["policy"]["cost"] == me.solve("m.toml").cost
    assert found["policy"]["saving"] == pytest.approx(
        cli("evaluate", "m.toml", "run to failure", "--json")["cost"] - found["policy"]["cost"]
    )
    assert rows("p.csv")[-1] == ["failed", "emergency replacement"]
    assert "Rates per day" in cli(*arguments)


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        ("solve BufferdUnit", "did you mean 'BufferedUnit'"),
        ("solve BufferedUnit --set capacty=3", "did you mean 'capacity'"),
        ("solve BufferedUnit --set capacity", "NAME=VALUE"),
        ("solve BufferedUnit --sweep capacity=1:99999999", "the limit is"),
        ("solve BufferedUnit --csv kept.csv", "kept.csv exists"),
        ("solve BufferedUnit --method value_iteration --max-iterations 2", "did not converge"),
        ("solve missing.toml", "missing.toml"),
        ("evaluate BufferedUnit kept.zip", "not an agent file"),
        ("fit inspections kept.csv", "kept.csv"),
        ("report .", "holds no result.json"),
        ("benchmark --env BufferedUnit --out .", "holds other files"),
    ],
)
def test_faults_get_one_line_and_lose_nothing(cli, arguments, fault):
    for name in ("kept.csv", "kept.zip"):
        Path(name).write_text("mine")
    (line,) = cli(*arguments.split(), code=1).splitlines()
    assert line.startswith("error: ")
    assert fault in line
    assert Path("kept.csv").read_text() == "mine"


@pytest.mark.parametrize("algo", ["ppo", "q-learning"])
def test_train_resumes_with_its_discount(cli, algo):
    train = ["train", "MachineReplacement", "--steps=9000", "--json"]
    folder = r"C:\runs\a"
    first = cli(*train, "--algo", algo, "--discount=0.9", "--out", folder)
    assert first["optimum"] == me.solve("MachineReplacement", discount=0.9).cost
    assert cli("evaluate", "MachineReplacement", folder, "--discount=0.9", "--json")["gap"] == first["gap"]

    into_another_folder = cli(*train, "--resume", folder, "--out=b")
    assert into_another_folder["agent"] == algo

    in_place = cli(*train, "--out=b", "--resume")
    assert in_place["optimum"] == first["optimum"]
    assert json.loads(Path("b/result.json").read_text())["settings"]["resumed_after"] >= 18_000


def test_a_folder_that_cannot_be_written_is_refused_before_training(cli):
    Path("file").touch()
    for command in (["train", "BufferedUnit"], ["benchmark", "--env=BufferedUnit"]):
        assert "cannot be written" in cli(*command, "--steps=1000000000", "--out=file/a", code=1)


def test_running_out_of_memory_is_one_line(cli, monkeypatch):
    monkeypatch.setattr("maint_envs.solving.solve", lambda *_, **__: np.empty(2**55))
    assert cli("solve", "BufferedUnit", code=1).startswith("error: out of memory (Unable to allocate")


ON_A_FULL_DISK = """
import numba.core.caching
import toy_agents
from maint_envs.cli import main
from maint_envs.core import compiled

numba.core.caching.IndexDataCacheFile.save = lambda *_: open("/no/room", "w")
print(compiled(toy_agents.twice)(2))
main(["template", "m.toml"])
"""


def test_a_console_without_a_letter_and_a_full_disk_stop_nothing(tmp_path):
    me.save_model(me.MachineReplacement(condition_names=["dobry", "średni", "zły", "x"]), tmp_path / "m.toml")
    environment = os.environ | {
        "PYTHONIOENCODING": "cp1252",
        "PYTHONPATH": str(ROOT / "tests"),
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    done = subprocess.run([sys.executable, "-c", ON_A_FULL_DISK], cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 0
    assert done.stdout.startswith(b"4")
    assert b"redni" in done.stdout


def test_evaluate_shows_ranges_only_for_estimates_and_mistakes_only_for_the_long_run(cli):
    command = ["evaluate", "MachineReplacement", "run to failure"]
    exact = cli(*command)
    assert "lies in" not in exact
    assert "it chooses" in exact
    assert "it chooses" not in cli(*command, "--discount=0.9")
    assert "lies in" in cli(*command, "--method=simulation", "--steps=10000")


def test_fit_takes_a_model_from_a_python_file(cli):
    Path("log.csv").write_text("\n".join(["asset,time,condition,action", *simulate_log.inspections(30)]))
    Path("m.py").write_text("import maint_envs as me\n\nclass OwnPump(me.MachineReplacement):\n    pass\n")
    repairs = "[{name='planned', cost=1, allowed_in=[1, 2]}, {name='urgent', cost=9, allowed_in=[3]}]"
    arguments = "fit", "inspections", "log.csv", "--order=good,fair,poor,failed", "--period=30", "--resamples=0"
    by_file = cli(*arguments, "--model=m.py", f"--set=repairs={repairs}", "--json")
    by_id = cli(*arguments, "--model=MachineReplacement", f"--set=repairs={repairs}", "--json")
    assert by_file["policy"]["cost"] == by_id["policy"]["cost"] > 0
