"""The agents that the leaderboard calls stock must be just what a user of Stable-Baselines3 would run."""

import runpy
from functools import partial

import pytest
import torch
from stable_baselines3 import DQN, PPO
from support import ROOT

import maint_envs as me
from maint_envs.agents import load_agent, make_vec_env, train

ENV = "TimedRepairUnit"


@pytest.fixture(autouse=True)
def _one_thread():
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(threads)


def assert_same_weights(one, other):
    for ours, theirs in zip(one.policy.parameters(), other.policy.parameters(), strict=True):
        assert torch.equal(ours, theirs)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "algorithm"), [("sb3-ppo", PPO), ("sb3-dqn", DQN)])
def test_the_defaults_are_those_of_the_class_itself(name, algorithm):
    agent = train(ENV, name, seed=3, steps=2048)
    assert type(agent) is algorithm
    assert_same_weights(
        agent, algorithm("MlpPolicy", make_vec_env(ENV, reward_rate=True), seed=3, device="cpu").learn(2048)
    )


@pytest.mark.slow
@pytest.mark.parametrize(("script", "changes"), [("ppo", {}), ("dqn", {"learning_starts": 9000 // 40})])
def test_the_plain_agents_are_those_of_the_scripts_and_keep_their_normaliser(script, changes, cli, monkeypatch):
    monkeypatch.setattr("maint_envs.agents.make_vec_env", partial(make_vec_env, reward_rate=True))  # as `train` has
    runpy.run_path(str(ROOT / f"train/{script}.py"))["main"](ENV, steps=9000, seed=3, out="by_script")
    settings = [f"--setting={name}={value}" for name, value in changes.items()]
    found = cli("train", ENV, f"--algo=plain-{script}", "--steps=9000", "--seed=3", *settings, "--out=run", "--json")
    assert_same_weights(load_agent("run"), load_agent("by_script"))
    assert found["gap"] == pytest.approx(me.evaluate(ENV, load_agent("by_script", "by_script/vecnormalize.pkl")).gap)
    assert found["gap"] == pytest.approx(me.evaluate(ENV, load_agent("run")).gap)
    assert cli("train", ENV, "--resume=run", "--steps=1000", "--out=further", "--json")["status"] == "finished"
