"""The package as a whole: what it imports, and the scripts that come with it."""

import ast
import re
import runpy
import subprocess
import sys
import tomllib
from importlib import metadata

import gymnasium as gym
import pytest
from packaging.requirements import Requirement
from support import ROOT, assert_simulation_agrees

import maint_envs as me
from maint_envs import catalog
from maint_envs.agents import train

WITHOUT_TORCH = """
import sys
import maint_envs as me
assert not {"scipy", "numba", "torch"} & set(sys.modules)
from importlib.machinery import PathFinder
find = PathFinder.find_spec
PathFinder.find_spec = lambda name, *rest: None if name in ("torch", "distributed") else find(name, *rest)
from maint_envs.cli import main
try:
    main(["train", "MachineReplacement", "--algo", "q-learning", "--steps", "50000"])
except SystemExit as stopped:
    assert stopped.code == 0
main(["train", "MachineReplacement"])
"""


def test_all_but_the_networks_works_without_torch(tmp_path):
    done = subprocess.run([sys.executable, "-c", WITHOUT_TORCH], cwd=tmp_path, capture_output=True, text=True)
    assert "1666.667, exact" in done.stdout
    assert done.stderr.startswith("error: ppo needs")
    assert "[train]" in done.stderr


def test_every_public_name_exists():
    assert all(callable(getattr(me, name)) for name in me.__all__)


@pytest.mark.slow
@pytest.mark.parametrize("script", ["ppo", "dqn"])
def test_the_training_scripts_learn(script):
    assert 0 <= runpy.run_path(str(ROOT / f"train/{script}.py"))["main"](steps=100_000).gap < 0.05


def test_an_agent_from_outside_the_package_learns():
    agent = train("TimedRepairInstallation", "own_agent:learn", steps=150_000)
    assert 0 <= me.evaluate("TimedRepairInstallation", agent).gap < 0.05


def test_a_model_from_outside_the_package_is_solved_stepped_and_saved(monkeypatch, tmp_path):
    monkeypatch.setattr(catalog, "ADDED", {})
    env_id = runpy.run_path(str(ROOT / "examples/own_model.py"))["ENV_ID"]
    try:
        env = gym.make(env_id, shelf=3)
        best = me.solve(env)
        assert assert_simulation_agrees(env, best.policy).gap == pytest.approx(0, abs=1e-12)
        assert me.evaluate(env, me.heuristics(env)["run to failure"]).gap > 0.1
        assert me.solve(me.save_model(env, tmp_path / "m.toml")).cost == best.cost
        assert gym.make_vec(env_id, 5).reset(seed=0)[0].shape[0] == 5
    finally:
        del gym.registry[env_id]


TYPED = """
import gymnasium as gym
import maint_envs as me
from scipy import stats
from maint_envs.agents import make_vec_env, train
from stable_baselines3 import PPO

model = me.TimedRepairUnit(wear=[[0.5, 0.5]], capacity=3, pm_time=stats.expon(), cm_time=2)
me.MachineReplacement(repairs=[{"name": "new", "cost": 1, "allowed_in": [3]}], condition_names=["a", "b"])
me.TabularModel([[[1]]], [[1]], state_labels=["a"])
me.PhaseInspection(intervals=[1, 2]).generator.shape
me.evaluate(make_vec_env(model), PPO("MlpPolicy", gym.make("a"))).interval[0] + me.solve(gym.make("a")).cost
me.evaluate(gym.make_vec("a"), me.solve("a").limits)
me.evaluate(model, train(model, steps=9))
me.solv  # wrong
me.solve(model).cots  # wrong
me.solve(3)  # wrong
me.BufferedUnit(capacty=3)  # wrong
me.BufferedUnit(capacity="3")  # wrong
me.TabularModel([[[1]]], [[1]], stat=1)  # wrong
train(model, seed="0")  # wrong
"""


@pytest.mark.slow
def test_a_type_checker_takes_right_calls_and_catches_wrong_ones():
    command = [sys.executable, "-m", "mypy", "-c", TYPED]  # with the options of make lint, whose cache it then reads
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    wrong = {number for number, line in enumerate(TYPED.split("\n"), 1) if line.endswith("# wrong")}
    assert set(map(int, re.findall(r"<string>:(\d+): error", said))) == wrong, said


def nodes_in(path, kind):
    return [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, kind)]


def declared_requirements():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [project["optional-dependencies"][name] for name in ("train", "cluster", "multiagent")]
    requirements = [Requirement(text) for texts in (project["dependencies"], *extras) for text in texts]
    return {requirement.name: requirement.specifier for requirement in requirements}


def test_every_imported_package_is_declared():
    imported = set()
    for path in (ROOT / "maint_envs").rglob("*.py"):
        imported |= {alias.name for node in nodes_in(path, ast.Import) for alias in node.names}
        imported |= {node.module for node in nodes_in(path, ast.ImportFrom)}
    packages = {name.split(".")[0] for name in imported} - sys.stdlib_module_names - {"maint_envs"}
    suppliers = metadata.packages_distributions()
    needed = {suppliers[package][0].lower().replace("_", "-") for package in packages}
    assert needed <= declared_requirements().keys()


def test_no_later_numba_is_allowed_than_the_tested_one():
    (minor,) = re.findall(r"^numba==0\.(\d+)", (ROOT / "constraints.txt").read_text(), re.MULTILINE)
    assert f"0.{int(minor) + 1}.0" not in declared_requirements()["numba"]


def names_and_constants_in(expression):
    for node in ast.walk(expression):
        if isinstance(node, ast.Name):
            yield node.id
        elif isinstance(node, ast.Attribute):
            yield node.attr
        elif isinstance(node, ast.Constant):
            yield node.value


def test_only_the_catalog_and_the_migrations_name_a_familys_classes():
    """Import-linter sees the imports; this sees names in strings and attributes too."""
    package = ROOT / "maint_envs"
    family_files = set((package / "models").rglob("*.py"))
    family_classes = {node.name for path in family_files for node in nodes_in(path, ast.ClassDef)}
    shared_files = set(package.rglob("*.py")) - family_files - {package / "catalog.py", package / "migrations.py"}
    family_classes -= {node.name for path in shared_files for node in nodes_in(path, ast.ClassDef)}
    assert "Fleet" in family_classes
    for path in shared_files:
        for expression in nodes_in(path, ast.Compare | ast.Call):
            if "cast(" in ast.unparse(expression):  # that names a class for the type checker alone
                continue
            assert family_classes.isdisjoint(names_and_constants_in(expression)), f"{path}:{expression.lineno}"
