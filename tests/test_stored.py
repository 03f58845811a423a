"""What each release stored still opens. Never edit those files: add a folder for a new version or release."""

import base64
import io
import json
import pickle
import shutil
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pydantic
import pytest
import seeded_episodes
import torch
from packaging.version import Version
from stable_baselines3 import DQN, PPO
from support import ROOT
from torch.nn.utils import parameters_to_vector

import maint_envs as me
from maint_envs import agents, catalog, core, migrations, stored_names
from maint_envs.agents import load_agent, train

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


AGENTS = [(release, name) for release in (SECOND, THIRD) for name in stored("agents/expected.json", release)]


@pytest.mark.filterwarnings("ignore:DQN has no rate_margin")
@pytest.mark.parametrize(("release", "name"), AGENTS, ids=lambda value: getattr(value, "name", value))
def test_a_stored_agent_has_its_cost_and_resumes(release, name):
    then = stored("agents/expected.json", release)[name]
    if then["model"].endswith(".py") and Version(pydantic.VERSION) < Version("2.14"):
        pytest.skip("the file holds a class that a later pydantic has pickled")
    model_name = str(release / then["model"]) if then["model"].endswith(".py") else then["model"]
    model = catalog.resolve(model_name, **then["parameters"])
    agent = load_agent(release / "agents" / name)
    score = me.evaluate(model, agent, **then["objective"])
    low, high = then["interval"]
    assert score.method == then["method"]
    assert score.interval[0] <= high
    assert low <= score.interval[1]

    resumed = train(model, resume=agent, steps=64)
    if name == "q-learning.npz":
        assert (resumed.costs != agent.costs).any()
    else:
        assert resumed.num_timesteps > agent.num_timesteps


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
    agent = load_agent(FIRST / "agents" / folder)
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


PUBLIC = {f"{package.__name__}.{name}" for package in (me, agents, core) for name in package.__all__}


def paths_in(pickled):
    """Return the import paths into this package that a pickle names."""
    paths = set()

    class Recorder(stored_names.Unpickler):
        def find_class(self, module, name):
            if module.startswith("maint_envs"):
                paths.add(f"{module}.{name.split('.')[0]}")
            return super().find_class(module, name)

        def persistent_load(self, key):
            return stored_names.definition_named(key[1])

    Recorder(io.BytesIO(pickled)).load()
    return paths


def paths_in_agent(file):
    data = json.loads(zipfile.ZipFile(file).read("data"))
    paths = {path.replace(":", ".") for path in data["maint_envs_class"] if path.startswith("maint_envs")}
    for attribute in data.values():
        if isinstance(attribute, dict) and ":serialized:" in attribute:
            paths |= paths_in(base64.b64decode(attribute[":serialized:"]))
    return paths


@pytest.mark.parametrize(
    ("file", "stock"),
    [
        (FIRST / "agents/ppo/model.zip", PPO),
        (FIRST / "agents/dqn/model.zip", DQN),
        (SECOND / "agents/ppo-normalised.zip", PPO),
        (SECOND / "agents/dqn-episodic.zip", DQN),
        (THIRD / "agents/ppo-wrappers.zip", PPO),
        (THIRD / "agents/ppo-masked.zip", PPO),
        (THIRD / "agents/dqn-pumps.zip", DQN),
    ],
    ids=lambda value: "-".join(value.parts[-3:]) if isinstance(value, Path) else "",
)
def test_a_migrated_copy_names_only_public_classes_and_opens_with_the_stock_class(file, stock, cli):
    shutil.copy(file, "old.zip")
    cli("migrate", "old.zip")
    assert Path("old.zip").read_bytes() == file.read_bytes()
    assert paths_in_agent("old-migrated.zip") <= PUBLIC

    old = load_agent(file)
    copy = stock.load("old-migrated.zip")
    assert torch.equal(parameters_to_vector(copy.policy.parameters()), parameters_to_vector(old.policy.parameters()))
    assert "exists" in cli("migrate", "old.zip", code=1)


def test_a_migrated_dqn_of_the_first_release_learns_on_with_the_stock_class(cli):
    shutil.copy(FIRST / "agents/dqn/model.zip", "old.zip")
    cli("migrate", "old.zip")
    agent = DQN.load("old-migrated.zip", agents.make_vec_env("TimedRepairInstallation", 16), learning_starts=64)
    before = parameters_to_vector(agent.policy.parameters()).detach().clone()
    agent.learn(512)
    assert not torch.equal(before, parameters_to_vector(agent.policy.parameters()))
    assert 0 < agent.replay_buffer.scale.factor < 0.1


def test_a_migrated_replay_buffer_loads(cli):
    shutil.copy(THIRD / "agents/dqn-replay-buffer.pkl", "buffer.pkl")
    cli("migrate", "buffer.pkl")
    assert paths_in(Path("buffer-migrated.pkl").read_bytes()) <= PUBLIC
    agent = load_agent(THIRD / "agents/dqn.zip")
    agent.load_replay_buffer("buffer-migrated.pkl")
    assert agent.replay_buffer.size() == load_agent("buffer.pkl").size() > 0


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


def test_each_listed_definition_is_where_the_table_says():
    for names in stored_names.HOMES.values():
        for name in names.split():
            assert stored_names.definition_named(name).__name__ == name
    for name in migrations.RENAMED.values():
        assert stored_names.definition_named(name)


def unlisted_in(thing):
    names = {path.rpartition(".")[2] for path in paths_in(stored_names.dumps(thing))}
    return {name for name in names if stored_names.definition_named(name) is None}


@pytest.mark.slow
def test_the_table_has_all_that_a_model_its_rules_and_its_solution_refer_to():
    for name in catalog.BUILT_IN:
        model = catalog.resolve(name)
        assert not unlisted_in([model, me.heuristics(model)]), name
    for name in ("MachineReplacement", "BufferedUnit", "AgeReplacement", "PhaseInspection", "SeasonalReplacement"):
        assert not unlisted_in(me.solve(name)), name
