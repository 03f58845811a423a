"""`train` with what researchers bring: wrappers, algorithms, arguments, checkpoints and a discount."""

import io

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3
import torch
from gymnasium import wrappers
from stable_baselines3 import DQN, PPO
from stable_baselines3.common import env_util, vec_env
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.evaluation import evaluate_policy
from support import ROOT

import maint_envs as me
from maint_envs.agents import VecRewardRate, load_agent, make_vec_env, train

ID = "maint_envs/TimedRepairInstallation-v0"
EXPORTED = [*stable_baselines3.__all__, *sb3_contrib.__all__]
NAMES = [name for name in EXPORTED if name[0].isupper() and "Buffer" not in name]
NEED_BOX_ACTIONS = ("SAC", "TD3", "DDPG", "TQC", "CrossQ", "ARS")
# Action 0 costs 1. Action 1 costs 3 now, and then nothing for 10 units of time.
PAY_NOW = me.TabularModel([[[1, 0], [1, 0]], [[0, 1], [1, 0]]], [[1, 3], [0, 0]], [[1, 1], [10, 10]], episode_time=50)


@pytest.mark.parametrize("name", NAMES)
def test_every_algorithm_trains_by_name_and_loads_from_its_own_file(name, tmp_path):
    model = me.PhaseInspection(continuous=name in NEED_BOX_ACTIONS, episode_time=300)
    brief = {"steps": 128, "n_envs": 2}
    if name.endswith(("PPO", "TRPO")):
        brief |= {"n_steps": 16, "batch_size": 32}
    if name.endswith("DQN"):
        brief |= {"buffer_size": 500}
    agent = train(model, name, **brief)
    assert type(agent).__name__ in (name, f"Tuned{name}")

    agent.save(tmp_path / "a")
    loaded = load_agent(tmp_path / "a.zip")
    assert type(loaded) is type(agent)
    assert me.evaluate(model, loaded, steps=2000).cost == me.evaluate(model, agent, steps=2000).cost


@pytest.mark.parametrize(
    "settings",
    [
        {"learning_rate": lambda left: 1e-3 * left},
        {"policy_kwargs": {"optimizer_class": torch.optim.RMSprop}, "policy": stable_baselines3.dqn.MlpPolicy},
        {"optimize_memory_usage": True, "replay_buffer_kwargs": {"handle_timeout_termination": False}},
    ],
)
def test_train_takes_any_argument_of_the_class(settings):
    agent = train(me.BufferedUnit(episode_time=3), DQN, steps=2048, learning_starts=256, **settings)
    assert agent.replay_buffer.action_gap == 0.5
    assert np.isfinite(agent.policy.parameters_to_vector()).all()


def flipped(env):
    """Pays for what should cost, so an agent that is trained behind it does its worst."""
    return wrappers.TransformReward(env, np.negative)


def cheap_or_dear():
    return gym.make("maint_envs/Tabular-v0", model=me.TabularModel([[[1]], [[1]]], costs=[[1, 3]], episode_time=9))


FLIPPED = {
    "single": lambda: flipped(cheap_or_dear()),
    "VecEnv": lambda: vec_env.VecNormalize(env_util.make_vec_env(cheap_or_dear, 16, wrapper_class=flipped)),
    "vector": lambda: wrappers.vector.TransformReward(gym.vector.SyncVectorEnv([cheap_or_dear] * 16), np.negative),
}
LEARN_EARLY = {"ppo": {"n_steps": 16, "batch_size": 64}, "dqn": {"learning_starts": 256, "target_update_interval": 256}}


@pytest.mark.parametrize("algo", LEARN_EARLY)
@pytest.mark.parametrize("kind", FLIPPED)
def test_the_wrappers_around_env_are_used(kind, algo):
    env = FLIPPED[kind]()
    agent = train(env, algo, steps=3000, n_envs=16, **LEARN_EARLY[algo])
    assert me.evaluate(env, agent).cost == 3


def test_an_agents_wrappers_are_saved_with_it():
    env = wrappers.FrameStackObservation(wrappers.NormalizeObservation(gym.make(ID)), 2)
    agent = train(env, steps=512, n_envs=8, batch_size=64)
    file = io.BytesIO()
    agent.save(file)
    assert env.get_wrapper_attr("obs_rms").count > 512
    assert me.evaluate(ID, PPO.load(file), steps=3000).cost == me.evaluate(env, agent, steps=3000).cost
    assert train(ID, resume=PPO.load(file), steps=256).observation_space == env.observation_space


@pytest.mark.slow
@pytest.mark.parametrize(("algo", "settings"), [(PPO, {}), (DQN, {"buffer_size": 60_000})], ids=["PPO", "DQN"])
def test_a_saved_agent_goes_on_training_and_stays_as_good(algo, settings, tmp_path):
    checkpoints = CheckpointCallback(200, str(tmp_path), save_replay_buffer=True)
    agent = train(ID, algo, steps=110_000, n_envs=256, callback=checkpoints, **settings)
    agent.save(tmp_path / "a")
    gap_before = me.evaluate(ID, agent).gap

    from_the_file = algo.load(tmp_path / "a", make_vec_env(ID, 256, reward_rate=True))
    from_the_file.learn(20_000, reset_num_timesteps=False)

    from_a_checkpoint = algo.load(tmp_path / "rl_model_102400_steps", make_vec_env(ID, 256, reward_rate=True))
    if algo is DQN:
        from_a_checkpoint.load_replay_buffer(tmp_path / "rl_model_replay_buffer_102400_steps")
    from_a_checkpoint.learn(20_000, reset_num_timesteps=False)

    resumed = train(ID, resume=tmp_path / "a.zip", steps=20_000)
    for later in (from_the_file, from_a_checkpoint, resumed):
        assert later.num_timesteps > 120_000
        assert me.evaluate(ID, later).gap < gap_before + 0.003


def test_agents_of_the_first_release_go_on_training():
    for algo in ("ppo", "dqn"):
        stored = ROOT / "tests/stored/1/agents" / algo
        before = me.evaluate(ID, load_agent(stored)).gap
        assert me.evaluate(ID, train(ID, resume=stored, steps=4000)).gap < before + 0.005


@pytest.mark.parametrize("algo", ["ppo", "dqn", "q-learning"])
def test_the_discount_is_per_unit_of_time(algo):
    """Paying now is best from a discount of 0.68 on; with a discount per step it would never be."""
    for discount, action in ((0.5, 0), (0.9, 1)):
        assert me.solve(PAY_NOW, discount=discount).actions[0] == action
        agent = train(PAY_NOW, algo, steps=120_000, discount=discount)
        assert me.evaluate(PAY_NOW, agent, discount=discount).gap == pytest.approx(0, abs=1e-9)


def test_a_function_gets_an_environment_of_its_own_id():
    assert train(me.BufferedUnit(capacity=2), lambda env, seed: env.spec.id) == "maint_envs/BufferedUnit-v0"
    wrapped = flipped(gym.make(ID))
    assert train(wrapped, lambda env, seed: env) is wrapped


def test_episode_statistics_report_the_true_return():
    model = me.TabularModel([[[1]]], [[3]], episode_time=10)
    single = me.RewardRate(gym.make("maint_envs/Tabular-v0", model=model))
    for env in (
        make_vec_env(model, 2, reward_rate=True),
        vec_env.VecMonitor(VecRewardRate(env_util.make_vec_env(lambda: single.env))),
        single,
    ):
        agent = PPO("MlpPolicy", env, n_steps=32, batch_size=32, n_epochs=1).learn(32)
        assert {episode["r"] for episode in agent.ep_info_buffer} == {evaluate_policy(agent, agent.env, 2)[0]} == {-30}


def test_make_vec_env_keeps_copies_and_limits():
    envs = make_vec_env(gym.make_vec(ID, 4, max_episode_steps=2))
    envs.reset()
    assert [envs.step(np.zeros(4, int))[2].tolist() for _ in range(2)] == [[False] * 4, [True] * 4]
    with pytest.raises(AttributeError, match="cannot be changed"):
        envs.set_attr("model", me.BufferedUnit())


def test_a_buffer_without_next_observations_replays_each_step_with_the_one_after_it():
    ring = me.TabularModel([np.roll(np.eye(3), 1, axis=1)] * 2, costs=[[1, 2]] * 3)
    lean = {"optimize_memory_usage": True, "replay_buffer_kwargs": {"handle_timeout_termination": False}}
    agent = train(ring, DQN, steps=400, n_envs=4, buffer_size=1000, **lean)
    batch = agent.replay_buffer.sample(64)
    states = ring.states_of(batch.observations.numpy())
    assert np.array_equal(ring.states_of(batch.next_observations.numpy()), (states + 1) % 3)
