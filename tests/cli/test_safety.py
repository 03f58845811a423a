"""Nothing of the user's is lost, swapped, run or obeyed."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

import maint_envs as me
from maint_envs.agents import load_agent, train
from maint_envs.benchmark.folders import claimed
from maint_envs.core.files import write_file

pytestmark = pytest.mark.usefixtures("unrendered_reports", "in_this_process")

QUICK = ["--algo=q-learning", "--steps=2000"]
LIVES = "unit,hours,failed\n" + "".join(f"P{k},{400 + 70 * k},{int(k % 4 > 0)}\n" for k in range(12))
PRESS = 'format_version = 1\nmodel = "TimedRepairUnit"\nwear = {csv = "wear.csv"}\nrunning_cost = [5, 20]\n'


def result_in(folder):
    return json.loads(Path(folder, "result.json").read_text())


# A run knows its model


@pytest.fixture
def small_run(cli):
    return cli("train", "BufferedUnit", "--set=capacity=3", *QUICK, "--out=run", "--json")


@pytest.mark.parametrize("words", ["BufferedUnit run", "run", "BufferedUnit run/model.npz --set=capacity=3"])
def test_a_run_is_scored_on_its_own_model(cli, small_run, words):
    assert cli("evaluate", *words.split(), "--json")["gap"] == small_run["gap"]


@pytest.mark.parametrize("words", ["BufferedUnit --resume --out=run", "--resume=run --out=run"])
def test_a_run_goes_on_with_its_own_model(cli, small_run, words):
    assert cli("train", *words.split(), "--steps=2000", "--json")["optimum"] == small_run["optimum"]
    assert result_in("run")["model"]["capacity"] == 3


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("BufferedUnit --set=pm_cost=99", "not 99"),
        ("default.toml", "capacity=3, not 15"),
        ("BufferedUnitIdle", "not on BufferedUnitIdle"),
    ],
)
def test_another_model_is_refused(cli, small_run, words, cause):
    me.save_model("BufferedUnit", "default.toml")
    before = result_in("run")
    assert cause in cli("evaluate", *words.split(), "run", code=1)
    assert cause in cli("train", *words.split(), "--resume", "--out=run", "--force", code=1)
    assert result_in("run") == before


def test_another_model_may_be_asked_for_but_not_in_place(cli, small_run):
    other = ["BufferedUnit", "--set=capacity=3", "--set=pm_cost=99", "--other-model"]
    optimum = me.solve(me.BufferedUnit(capacity=3, pm_cost=99)).cost
    assert cli("evaluate", *other, "run", "--json")["optimum"] == optimum
    assert "folder of its own" in cli("train", *other, "--resume", "--out=run", code=1)


def test_a_run_keeps_its_discount(cli):
    trained = cli("train", "MachineReplacement", "--algo=toy_agents:never", "--discount=0.9", "--out=run", "--json")
    assert cli("evaluate", "run", "--json")["optimum"] == trained["optimum"]


def test_a_run_on_a_python_file_needs_that_file_unchanged(cli):
    text = (ROOT / "examples/pumps.py").read_text()
    Path("pumps.py").write_text(text)
    trained = cli("train", "pumps.py", "--set=price=40", *QUICK, "--out=run", "--json")
    assert cli("evaluate", "pumps.py", "run", "--json")["gap"] == trained["gap"]
    Path("pumps.py").write_text(text.replace("state.wear.min()", "state.wear.max()"))
    assert "other code in its model" in cli("evaluate", "pumps.py", "run", code=1)


def test_resuming_in_python_takes_the_runs_model_too(small_run):
    assert train("BufferedUnit", resume="run", steps=2000).model == me.BufferedUnit(capacity=3)
    other = me.BufferedUnit(capacity=3, pm_cost=99)
    with pytest.raises(ValueError, match="load_agent"):
        train(other, resume="run", steps=2000)
    assert train(other, resume=load_agent("run"), steps=2000).model == other


# Folders


@pytest.mark.parametrize("command", ["train BufferedUnit --force", "benchmark --env=BufferedUnit"])
def test_a_folder_in_use_is_refused(cli, command):
    with claimed(Path("busy")):
        assert "another command is running" in cli(*command.split(), *QUICK, "--out=busy", code=1)


def test_train_and_benchmark_keep_out_of_each_others_runs(cli):
    benchmark = ["benchmark", "--env=BufferedUnit", *QUICK, "--out=grid"]
    cli(*benchmark, "--seeds=1")
    for folder in ("grid", "grid/BufferedUnit/q-learning/seed-0"):
        assert "belongs to the benchmark" in cli("train", "BufferedUnit", *QUICK, "--out", folder, "--force", code=1)
    cli("train", "BufferedUnit", *QUICK, "--out=grid/BufferedUnit/q-learning/seed-1")
    assert "holds other files" in cli(*benchmark, "--seeds=2", code=1)


# Outputs


@pytest.mark.parametrize(
    "command",
    [
        "fit lifetimes lives.csv --set=pm_cost=1 --set=cm_cost=5 --work-list=lives.csv",
        "fit lifetimes lives.csv --set=pm_cost=1 --set=cm_cost=5 --csv=link.csv",
        "fit inspections lives.csv --model=press.toml --period=1 --out=press.toml",
        "advise AgeReplacement lives.csv --csv=folder/../lives.csv",
        "advise press.toml lives.csv --csv=wear.csv",
        "solve press.toml --csv=wear.csv",
        "solve pumps.py --csv=pumps.py",
        "template press.toml --out=press.toml",
    ],
)
@pytest.mark.parametrize("force", [[], ["--force"]])
def test_an_output_never_replaces_an_input(cli, command, force):
    files = {"lives.csv": LIVES, "press.toml": PRESS, "wear.csv": "0.9,0.08,0.02\n0,0.7,0.3\n"}
    files["pumps.py"] = (ROOT / "examples/pumps.py").read_text()
    for name, text in files.items():
        Path(name).write_text(text)
    Path("link.csv").symlink_to("lives.csv")
    Path("folder").mkdir()

    said = cli(*command.split(), *force, code=1)
    assert "would replace the input" in said
    assert "--force" not in said
    assert {name: Path(name).read_text() for name in files} == files


def test_an_agent_file_is_not_replaced_by_its_own_further_training(cli, small_run):
    assert "would replace the input" in cli("train", "--resume=run/model.npz", "--out=run", "--force", code=1)


def test_a_model_file_is_not_saved_over_itself(tmp_path):
    path = me.save_model("MachineReplacement", tmp_path / "costs.toml")
    with pytest.raises(ValueError, match="would replace the input"):
        me.save_model(path, path, overwrite=True)


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_keeps_its_mode_and_its_links(tmp_path, mode):
    file = write_file(tmp_path / "costs.csv", "old")
    file.chmod(mode)
    link = tmp_path / "link.csv"
    link.symlink_to(file)
    write_file(link, "new", overwrite=True)
    assert link.is_symlink()
    assert (file.read_text(), file.stat().st_mode & 0o777) == ("new", mode)


def test_only_a_regular_file_is_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(FileExistsError, match="device"):
        write_file(tmp_path / "pipe", "text", overwrite=True)


# The terminal

CONTROLS = "\x1b[2J\x07\x9b\u202e"


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("advise AgeReplacement today.csv", 0),
        ("advise MachineReplacement today.csv", 1),
        ("fit lifetimes lives.csv --set=pm_cost=1 --set=cm_cost=5 --resamples=0", 0),
        ("solve named.toml", 0),
        ("template named.toml", 0),
        ("benchmark experiment.toml", 0),
    ],
)
def test_control_characters_are_spelled_out(cli, command, code):
    Path("today.csv").write_text(f"asset,age,note{CONTROLS}\nP1{CONTROLS},900,\n", "utf-8")
    Path("lives.csv").write_text(LIVES.replace("P", f"P{CONTROLS}"), "utf-8")
    me.save_model(me.MachineReplacement(condition_names=[f"{name}{CONTROLS}" for name in "abcd"]), "named.toml")
    Path("experiment.toml").write_text(
        f'format_version = 1\nseeds = [0]\nenvs = [{{env = "MachineReplacement", name = {json.dumps(CONTROLS)}}}]\n'
        'agents = ["toy_agents:never"]\n'
    )
    said = cli(*command.split(), code=code)
    assert "1b[2J" in said
    for text in [said, *(path.read_text("utf-8") for path in Path().glob("runs/*/report.[mt]*"))]:
        assert not set(text) & set("\x1b\x07\x9b\u202e")


# Python files

AGENT = """
def learn(env, seed):
    try:
        exec("import optional_package")  # as a library would try it
    except ImportError:
        pass
    import rule_beside_agent
    return rule_beside_agent.never
"""


@pytest.mark.slow
@pytest.mark.parametrize("command", ["train pumps.py --out=run", "benchmark --env=pumps.py --seeds=1 --out=run"])
def test_only_named_files_and_their_imports_are_run(tmp_path, command):
    (tmp_path / "pumps.py").write_text((ROOT / "examples/pumps.py").read_text() + "\nimport beside_model\n")
    (tmp_path / "beside_model.py").touch()
    (tmp_path / "agent.py").write_text(AGENT)
    (tmp_path / "rule_beside_agent.py").write_text("def never(observations):\n    return [0] * len(observations)\n")
    for name in ("optional_package", "org", "scipy"):
        (tmp_path / f"{name}.py").write_text(f"open('ran-{name}', 'w').close()\nraise ImportError\n")

    script = Path(sys.executable).with_name("maint-envs")
    subprocess.run([script, *command.split(), "--algo=agent:learn"], cwd=tmp_path, check=True)
    agent = next(tmp_path.rglob("model.pkl"))
    subprocess.run([script, "evaluate", "pumps.py", agent], cwd=tmp_path, check=True)
    assert not list(tmp_path.glob("ran-*"))
