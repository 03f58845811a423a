"""What each release stored still opens. Never edit those files: add a folder for a new version or release."""

import inspect
import json
import pickle
import pkgutil
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import seeded_episodes
import typer
from stable_baselines3 import DQN, PPO
from support import ROOT

import maint_envs as me
from maint_envs import old_paths
from maint_envs.agents import load_agent, train
from maint_envs.cli import app, spellings

FIRST = ROOT / "tests/stored/1"
SECOND = ROOT / "tests/stored/2c7e903"
THIRD = ROOT / "tests/stored/13f7e21"
FORMAT_VERSIONS = sorted(folder for folder in (ROOT / "tests/stored").iterdir() if folder.name.isdigit())


def stored(name, release=FIRST):
    return json.loads((release / name).read_text())


@pytest.mark.parametrize("version", FORMAT_VERSIONS, ids=lambda folder: folder.name)
def test_a_stored_experiment_opens_whole(version, cli):
    shutil.copytree(version, ".", dirs_exist_ok=True)
    run = Path("folder/press/q-learning/seed-0")
    result = json.loads((run / "result.json").read_text())
    score = me.evaluate("model.toml", load_agent(run))
    assert (score.cost, score.optimum) == pytest.approx((result["cost"], result["optimum"]))
    assert cli("report", "folder", "--json")["runs"][0]["gap"] == result["gap"]
    assert cli("benchmark", "experiment.toml", "--out", "again", "--json")["runs"][0]["optimum"] == score.optimum


@pytest.mark.slow
@pytest.mark.parametrize(("name", "then"), stored("models/expected.json").items())
def test_each_model_file_has_its_optimum_and_heuristics(name, then):
    model = me.load_model(FIRST / f"models/{name}.toml")
    assert model == gym.make(f"maint_envs/{name}-v0").unwrapped.model
    assert then["lower"] - 1e-11 <= me.solve(model).cost <= then["upper"] + 1e-11
    rules = me.heuristics(model)
    for rule, cost in then["heuristics"].items():
        score = me.evaluate(model, rules[rule])
        assert score.cost == pytest.approx(cost, rel=1e-11 if score.method == "exact" else 5e-4)


def has_its_released_episodes(name):
    """Those of DemandInspection differed from one processor to another."""
    return not name.startswith("DemandInspection")


@pytest.mark.parametrize(
    ("name", "then"), [each for each in stored("episodes.json").items() if has_its_released_episodes(each[0])]
)
def test_a_seeded_episode_has_its_rewards(name, then):
    env = gym.make(f"maint_envs/{name}-v0", reward="cost", **then["parameters"])
    env.reset(seed=then["seed"])
    steps = [env.step(action) for action in then["actions"]]
    assert [step[1] for step in steps] == pytest.approx(then["rewards"], rel=1e-13)
    assert [step[2] or step[3] for step in steps] == [False] * (len(steps) - 1) + [True]


EPISODES = {name: release for release in (SECOND, THIRD) for name in np.load(release / "episodes.npz").files}


@pytest.mark.parametrize("name", list(filter(has_its_released_episodes, EPISODES)))
def test_five_thousand_seeded_steps_are_the_same(name):
    with np.load(EPISODES[name] / "episodes.npz") as episodes:
        np.testing.assert_allclose(seeded_episodes.run(name).T, episodes[name], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(("name", "then"), stored("agents/expected.json", SECOND).items())
def test_an_agent_of_the_second_release_has_its_cost_and_resumes(name, then):
    model = getattr(me, then["model"])(**then["parameters"])
    agent = load_agent(SECOND / f"agents/{name}.zip")
    score = me.evaluate(model, agent, **then["objective"])
    low, high = then["interval"]
    assert score.method == then["method"]
    assert score.interval[0] <= high
    assert low <= score.interval[1]
    assert train(model, resume=agent, steps=64).num_timesteps > agent.num_timesteps


def test_policies_of_the_second_release_act_as_they_did():
    for entry in load_agent(SECOND / "agents/policies.pkl"):
        policy = entry["solution"].policy if "solution" in entry else entry["policy"]
        actions = policy(entry["observations"])
        if entry["actions"] is not None:  # None for a policy that draws at random
            np.testing.assert_allclose(actions, entry["actions"], err_msg=entry["name"])


def test_policies_and_solutions_of_step_models_open_whole():
    for entry in load_agent(THIRD / "step_policies.pkl"):
        entry = pickle.loads(pickle.dumps(entry))  # as when it is stored again
        np.testing.assert_array_equal(entry["policy"](entry["observations"]), entry["actions"], entry["name"])
        score = me.evaluate(entry["model"], entry["policy"], **entry["objective"])
        assert score.cost == pytest.approx(entry["cost"], rel=1e-11), entry["name"]
        if "solution" in entry:
            today = me.solve(entry["model"], **entry["objective"])
            assert entry["solution"].table().equals(today.table())
            assert entry["solution"].q_values == pytest.approx(today.q_values)


def test_a_folder_of_a_step_model_resumes_unless_the_model_has_changed(cli, in_this_process, unrendered_reports):
    shutil.copytree(THIRD / "pumps-folder", "runs")
    text = (THIRD / "pumps.py").read_text()
    command = ["benchmark", "--env=pumps.py", "--algo=q-learning", "--seeds=2", "--steps=20000", "--out=runs"]
    Path("pumps.py").write_text(text.replace("state.wear.min()", "state.wear.max()"))
    assert "other code in its model" in cli(*command, code=1)

    Path("pumps.py").write_text(text)
    assert "1 of 2 runs were finished already" in cli(*command)
    first, second = cli("report", "runs", "--json")["runs"]
    assert (first["status"], second["status"]) == ("finished", "finished")
    assert cli("evaluate", "pumps.py", "runs/Pumps/q-learning/seed-0", "--json")["gap"] == pytest.approx(first["gap"])


@pytest.mark.parametrize(("folder", "cost"), stored("agents/expected.json").items())
def test_an_agent_of_the_first_release_has_its_cost(folder, cost):
    agents = [load_agent(FIRST / "agents" / folder)]
    stock_classes = {"ppo": PPO, "dqn": DQN}
    if folder in stock_classes:
        agents.append(stock_classes[folder].load(FIRST / "agents" / folder / "model.zip"))
    for agent in agents:
        assert me.evaluate("TimedRepairInstallation", agent).cost == pytest.approx(cost, rel=1e-11)


def policy_in(entry):
    """An entry has a policy, or a solution or the fixed plans as its `holder`."""
    if entry.get("policy"):
        return entry["policy"]
    if entry["name"] == "plans":
        return entry["holder"].policy()
    return entry["holder"].policy


def test_every_kind_of_rule_and_solution_unpickles():
    for entry in load_agent(FIRST / "agents/policies.pkl"):
        low, high = me.evaluate(entry["model"], policy_in(entry), **entry["objective"]).interval
        low_then, high_then = entry["interval"]
        assert low <= high_then * (1 + 1e-11), entry["name"]
        assert low_then <= high * (1 + 1e-11), entry["name"]

        solution = entry.get("holder")
        if isinstance(entry["model"], me.BufferedUnit) and solution:
            assert (solution.limits == me.solve(entry["model"]).limits).all()
            assert solution.q_values.min(axis=1) == pytest.approx(solution.values)


def test_a_pickle_opens_before_the_package_is_imported():
    code = f"import pickle; print(pickle.load(open({str(FIRST / 'agents/rule/model.pkl')!r}, 'rb'))([[1, 0, 1]]))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[1]\n"


def test_every_old_path_leads_somewhere():
    for home in " ".join((old_paths.MOVED | old_paths.SPLIT).values()).split():
        assert pkgutil.resolve_name(f"maint_envs.{home}").__file__
    for path, name in old_paths.RENAMED.items():
        assert pkgutil.resolve_name("maint_envs." + ":".join(path.rsplit(".", 1))).__name__ == name


@pytest.mark.slow
def test_a_half_finished_benchmark_resumes(cli, in_this_process):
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


@pytest.mark.parametrize(("name", "then"), stored("attributes.json", SECOND).items())
def test_released_classes_keep_their_attributes(name, then):
    released = pkgutil.resolve_name(name)
    assert [attribute for attribute in then if not hasattr(released, attribute)] == []


INTERFACES = [*stored("interface.json").items(), *stored("interface.json", SECOND).items()]
COMMANDS = [(name.split()[1], flags) for name, flags in INTERFACES if name.startswith("maint-envs ")]
PYTHON_NAMES = [(name, arguments) for name, arguments in INTERFACES if not name.startswith("maint-envs ")]


@pytest.mark.parametrize(("command", "then"), COMMANDS)
def test_released_commands_keep_their_flags(command, then):
    if command == "fit":
        options = spellings.fit_options()
        flags = {flag for flag in then if flag.startswith("-")}
        assert flags <= {*options["lifetimes"], *options["inspections"], spellings.LIFETIMES_FLAG}
    else:
        options = typer.main.get_command(app).commands[command].params
        assert set(then) <= {flag for option in options for flag in (*option.opts, *option.secondary_opts)}


@pytest.mark.parametrize(("name", "then"), PYTHON_NAMES)
def test_released_names_keep_their_arguments(name, then):
    released = pkgutil.resolve_name(name)
    if hasattr(released, "model_fields"):
        assert set(then) <= released.model_fields.keys()
    elif then:
        parameters = inspect.signature(released).parameters
        assert set(then) <= parameters.keys()
        by_position = [key for key, each in parameters.items() if each.kind != each.KEYWORD_ONLY and key in then]
        assert by_position == then[: len(by_position)] == list(parameters)[: len(by_position)]
