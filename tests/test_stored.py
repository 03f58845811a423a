"""Files from each format version still open. Never edit them: add a folder for a new version."""

import inspect
import json
import pkgutil
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pytest
import typer
from stable_baselines3 import DQN, PPO
from support import ROOT

import maint_envs as me
from maint_envs import old_paths
from maint_envs.agents import load_agent
from maint_envs.cli import app

FIRST = ROOT / "tests/stored/1"


def stored(name):
    return json.loads((FIRST / name).read_text())


@pytest.mark.parametrize("version", sorted((ROOT / "tests/stored").iterdir()), ids=lambda folder: folder.name)
def test_a_stored_experiment_opens_whole(version, cli):
    shutil.copytree(version, ".", dirs_exist_ok=True)
    run = Path("folder/press/q-learning/seed-0")
    result = json.loads((run / "result.json").read_text())
    score = me.evaluate("model.toml", load_agent(run))
    assert (score.cost, score.optimum) == pytest.approx((result["cost"], result["optimum"]))
    assert cli("report", "folder", "--json")["runs"][0]["gap"] == result["gap"]
    assert cli("benchmark", "experiment.toml", "--out", "again", "--json")["runs"][0]["optimum"] == score.optimum


@pytest.mark.parametrize(("name", "then"), stored("models/expected.json").items())
def test_each_model_file_has_its_optimum_and_heuristics(name, then):
    model = me.load_model(FIRST / f"models/{name}.toml")
    assert model == gym.make(f"maint_envs/{name}-v0").unwrapped.model
    assert then["lower"] - 1e-11 <= me.solve(model).cost <= then["upper"] + 1e-11
    rules = me.heuristics(model)
    for rule, cost in then["heuristics"].items():
        score = me.evaluate(model, rules[rule])
        assert score.cost == pytest.approx(cost, rel=1e-11 if score.method == "exact" else 5e-4)


@pytest.mark.parametrize(("name", "then"), stored("episodes.json").items())
def test_a_seeded_episode_has_its_rewards(name, then):
    env = gym.make(f"maint_envs/{name}-v0", **then["parameters"])
    env.reset(seed=then["seed"])
    steps = [env.step(action) for action in then["actions"]]
    assert [step[1] for step in steps] == pytest.approx(then["rewards"], rel=1e-13)
    assert [step[2] or step[3] for step in steps] == [False] * (len(steps) - 1) + [True]


@pytest.mark.parametrize(("folder", "cost"), stored("agents/expected.json").items())
def test_an_agent_has_its_cost(folder, cost):
    agents = [load_agent(FIRST / "agents" / folder)]
    if plain := {"ppo": PPO, "dqn": DQN}.get(folder):
        agents.append(plain.load(FIRST / "agents" / folder / "model.zip"))
    for agent in agents:
        assert me.evaluate("TimedRepairInstallation", agent).cost == pytest.approx(cost, rel=1e-11)


def test_every_kind_of_rule_and_solution_unpickles():
    for entry in load_agent(FIRST / "agents/policies.pkl"):
        holder = entry.get("holder")
        policy = entry.get("policy") or (holder.policy() if entry["name"] == "plans" else holder.policy)
        low, high = me.evaluate(entry["model"], policy, **entry["objective"]).interval
        assert low <= entry["interval"][1] * (1 + 1e-11) and entry["interval"][0] <= high * (1 + 1e-11), entry["name"]
        if isinstance(entry["model"], me.BufferedUnit) and holder:
            assert (holder.limits == me.solve(entry["model"]).limits).all()
            assert holder.q_values.min(axis=1) == pytest.approx(holder.values)


def test_a_pickle_opens_before_the_package_is_imported():
    code = f"import pickle; print(pickle.load(open({str(FIRST / 'agents/rule/model.pkl')!r}, 'rb'))([[1, 0, 1]]))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[1]\n"


def test_every_old_path_leads_somewhere():
    for home in " ".join(old_paths.MOVED.values()).split():
        assert pkgutil.resolve_name(f"maint_envs.{home}").__file__
    for path, name in old_paths.RENAMED.items():
        assert pkgutil.resolve_name("maint_envs." + ":".join(path.rsplit(".", 1))).__name__ == name


def test_a_half_finished_benchmark_resumes(cli):
    shutil.copytree(FIRST / "half-finished", "half")
    kept = Path("half/MachineReplacement/ppo/seed-0/result.json").read_bytes()
    assert "2 of 4 runs were finished already" in cli(
        "benchmark", FIRST / "half-finished.toml", "--out=half", "--workers=1"
    )
    assert [run["status"] for run in cli("report", "half", "--json")["runs"]] == ["finished"] * 4
    assert Path("half/MachineReplacement/ppo/seed-0/result.json").read_bytes() == kept
    resumed = json.loads(Path("half/MachineReplacement/ppo/seed-1/result.json").read_bytes())
    assert resumed["settings"] == json.loads(kept)["settings"]
    assert load_agent("half/MachineReplacement/ppo/seed-1").max_grad_norm == 0.5


@pytest.mark.parametrize(("name", "then"), stored("interface.json").items())
def test_released_names_keep_their_arguments(name, then):
    if name.startswith("maint-envs "):
        options = typer.main.get_command(app).commands[name.split()[1]].params
        assert set(then) <= {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
    elif hasattr(found := pkgutil.resolve_name(name), "model_fields"):
        assert set(then) <= found.model_fields.keys()
    elif then:
        parameters = inspect.signature(found).parameters
        by_position = [key for key, each in parameters.items() if each.kind != each.KEYWORD_ONLY and key in then]
        assert set(then) <= parameters.keys()
        assert by_position == then[: len(by_position)] == list(parameters)[: len(by_position)]
