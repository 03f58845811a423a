"""The package as a whole: what it imports, and the scripts that come with it."""

import runpy
import subprocess
import sys

import gymnasium as gym
import pytest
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
    assert done.stderr.startswith("error: ppo needs") and "[train]" in done.stderr


def test_every_public_name_exists():
    assert all(callable(getattr(me, name)) for name in me.__all__)


@pytest.mark.parametrize("script", ["ppo", "dqn"])
def test_the_training_scripts_learn(script):
    assert 0 <= runpy.run_path(ROOT / f"train/{script}.py")["main"](steps=100_000).gap < 0.03


def test_an_agent_from_outside_the_package():
    agent = train("TimedRepairInstallation", "own_agent:learn", steps=150_000)
    assert 0 <= me.evaluate("TimedRepairInstallation", agent).gap < 0.05


def test_a_model_from_outside_the_package(monkeypatch, tmp_path):
    monkeypatch.setattr(catalog, "ADDED", {})
    env_id = runpy.run_path(ROOT / "examples/own_model.py")["ENV_ID"]
    try:
        env = gym.make(env_id, shelf=3)
        best = me.solve(env)
        assert assert_simulation_agrees(env, best.policy).gap == pytest.approx(0, abs=1e-12)
        assert me.evaluate(env, me.heuristics(env)["run to failure"]).gap > 0.1
        assert me.solve(me.save_model(env, tmp_path / "m.toml")).cost == best.cost
        assert gym.make_vec(env_id, 5).reset(seed=0)[0].shape[0] == 5
    finally:
        del gym.registry[env_id]
