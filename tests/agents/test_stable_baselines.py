"""Stock Stable-Baselines3 on the environments, and its models in `evaluate`."""

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common import env_util
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize
from support import IDS, short
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import maint_envs as me
from maint_envs.agents import GapCallback, make_vec_env

BRIEF = {"n_steps": 32, "batch_size": 32, "n_epochs": 1}
STOCK = [(PPO, BRIEF), (MaskablePPO, BRIEF), (DQN, {"learning_starts": 16, "buffer_size": 200})]


@pytest.mark.parametrize("env_id", IDS, ids=short)
def test_stock_algorithms_run_unchanged(env_id):
    for algorithm, options in STOCK:
        agent = algorithm("MlpPolicy", gym.make(env_id), seed=0, **options).learn(64)
        assert agent.num_timesteps == 64
    assert me.evaluate(env_id, agent, steps=5000).gap_interval[1] >= 0


@pytest.mark.slow
def test_subprocesses_find_the_id():
    envs = env_util.make_vec_env("maint_envs:maint_envs/BufferedUnit-v0", 2, vec_env_cls=SubprocVecEnv)
    try:
        for algorithm, options in STOCK:
            assert me.evaluate(envs, algorithm("MlpPolicy", envs, seed=0, **options).learn(64)).gap >= 0
    finally:
        envs.close()


def test_a_model_is_scored_with_its_normaliser_and_masks():
    envs = VecNormalize(make_vec_env("MultiBufferUnit", 8, seed=0))
    agent = MaskablePPO("MlpPolicy", envs, seed=0, **BRIEF).learn(256)
    model = me.MultiBufferUnit()
    cost = me.evaluate(model, agent).cost
    assert me.evaluate(envs, agent).cost == cost

    observations = model.observe()
    masks = model.masks_for(observations)
    with_both, _ = agent.predict(envs.normalize_obs(observations), deterministic=True, action_masks=masks)
    with_neither, _ = agent.predict(observations, deterministic=True)
    assert me.evaluate(model, with_both).cost == cost
    assert me.evaluate(model, with_neither).cost != cost

    random_gap = me.evaluate(model, me.heuristics(model)["random"]).gap
    assert me.evaluate(model, agent, deterministic=False).gap == pytest.approx(random_gap, rel=0.1)


def test_a_recurrent_model_is_simulated():
    agent = RecurrentPPO("MlpLstmPolicy", gym.make("maint_envs/BufferedUnit-v0"), seed=0)
    assert me.evaluate("BufferedUnit", agent, steps=5000).method == "simulation"
    with pytest.raises(ValueError, match="policy was trained on"):
        me.evaluate("RepairShop", agent)


@pytest.mark.parametrize(("name", "parameters"), [("Tabular", {"episode_time": 6}), ("DemandInspection", {})])
def test_the_vec_env_reports_ended_episodes(name, parameters):
    envs = make_vec_env(name, 3, seed=0, **parameters)
    first_observations = envs.reset()
    returns = np.zeros(3)
    for step in range(1, 7):
        observations, rewards, dones, infos = envs.step(np.zeros(3, int))
        returns += rewards
        assert dones.all() == (step == 6)

    for copy, info in enumerate(infos):
        assert info["TimeLimit.truncated"] == (name == "Tabular")
        assert info["episode"]["r"] == pytest.approx(returns[copy])
        assert info["episode"]["l"] == 6
        assert info["terminal_observation"] in envs.observation_space
    assert any(info["terminal_observation"][0] > 0 for info in infos)
    assert (observations[:, 0] == first_observations[:, 0]).all()
    assert np.array_equal(envs.env_method("action_masks"), envs.action_masks())


def test_the_callback_logs_the_gap_and_leaves_training_alone(tmp_path):
    def trained(callback, **options):
        return PPO("MlpPolicy", make_vec_env("BufferedUnit", 4), seed=0, **BRIEF, **options).learn(512, callback)

    gaps = GapCallback(every=256)
    watched = trained(gaps, tensorboard_log=str(tmp_path))
    assert [steps for steps, _ in gaps.history] == [256, 512]
    assert gaps.history[-1][1].gap == me.evaluate("BufferedUnit", watched).gap
    assert np.array_equal(watched.policy.parameters_to_vector(), trained(None).policy.parameters_to_vector())
    logged = EventAccumulator(str(next(tmp_path.iterdir()))).Reload().Scalars("eval/gap")
    assert logged[-1].value == pytest.approx(gaps.history[-1][1].gap)
