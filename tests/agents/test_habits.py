"""What users of Stable-Baselines3 do without a thought works here too."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import maint_envs as me
from maint_envs.agents import make_vec_env, train, tuned_settings

SLOW = "maint_envs/PhaseInspection-v0"
BRIEF = {"steps": 32, "n_steps": 16, "batch_size": 32}


def weights_of(agent):
    return torch.nn.utils.parameters_to_vector(agent.policy.parameters())


ENVIRONMENTS = {
    "bare": lambda: gym.make(SLOW),
    "Monitor": lambda: Monitor(gym.make(SLOW)),
    "VecNormalize": lambda: VecNormalize(make_vec_env(SLOW, 2)),
    "Gymnasium vector": lambda: gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec(SLOW, 2)),
    "discounted model": lambda: gym.make("maint_envs/InspectedSystem-v0"),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ENVIRONMENTS)
def test_tuned_settings_that_are_passed_back_change_nothing(kind):
    make = ENVIRONMENTS[kind]
    changes = BRIEF | {"n_envs": 2, "steps": 64}  # the last update has a learning rate of 0, so take two
    plain = train(make(), "ppo", **changes)
    passed_back = train(make(), "ppo", **tuned_settings(make(), "ppo") | changes)
    assert passed_back.num_timesteps == plain.num_timesteps == 64
    assert torch.equal(weights_of(plain), weights_of(passed_back))


def test_the_action_repeat_of_the_bare_id_is_refused_behind_a_monitor():
    settings = tuned_settings(SLOW, "ppo") | BRIEF | {"n_envs": 2}
    assert settings["action_repeat"] > 1
    with pytest.raises(ValueError, match="action_repeat repeats steps inside the bare model"):
        train(Monitor(gym.make(SLOW)), "ppo", **settings)


def test_eval_callback_is_handed_the_statistics_of_the_training():
    watched = VecNormalize(make_vec_env("BufferedUnit", 1, max_episode_steps=20), training=False)
    callback = EvalCallback(watched, eval_freq=32, n_eval_episodes=1, verbose=0)
    env = VecNormalize(make_vec_env("BufferedUnit", 4))
    train(env, "ppo", callback=callback, steps=256, n_steps=32, batch_size=64)
    assert np.array_equal(watched.obs_rms.mean, env.obs_rms.mean)
    assert callback.eval_env is watched


def test_each_copy_starts_with_its_own_options():
    name = "maint_envs/MachineReplacement-v0"
    starts = []
    for envs in (DummyVecEnv([lambda: gym.make(name)] * 3), make_vec_env(name, 3, seed=0)):
        envs.set_options([{"state": 0}, {"state": 1}, {"state": 2}])
        starts.append(envs.reset())
    assert np.array_equal(*starts)


WITH_REWARD_RATE = {
    "single": lambda name: me.RewardRate(gym.make(name)),
    "vector": lambda name: me.VectorRewardRate(gym.make_vec(name, 4)),
    "VecEnv": lambda name: make_vec_env(name, 4, reward_rate=True),
}


@pytest.mark.parametrize("kind", WITH_REWARD_RATE)
def test_make_vec_env_keeps_the_reward_rate(kind):
    envs = make_vec_env(WITH_REWARD_RATE[kind]("maint_envs/TimedRepairUnit-v0"), 4, seed=0)
    envs.reset()
    steps = [envs.step(np.zeros(4, int)) for _ in range(2000)]
    mean_reward = np.mean([rewards for _, rewards, _, _ in steps])
    mean_cost = np.mean([info["cost"] for *_, infos in steps for info in infos])
    assert abs(mean_reward) < 0.1 * mean_cost


def test_dqns_predict_is_scored_with_the_probabilities_of_its_own_exploring():
    lamp = {"wear": [[0.9, 0.1]], "pm_cost": 5, "cm_cost": 8, "running_cost": [0, 3], "count": 6}
    hall = me.ComponentSystem(components=[lamp], crews=6, joint_actions=True)
    agent = train(hall, "dqn", steps=256, n_envs=4, buffer_size=1000, learning_starts=100, batch_size=32)
    agent.exploration_rate = 0.5
    count = agent.action_space.n
    explored = np.bincount([agent.action_space.sample() for _ in range(50_000)], minlength=count) / 50_000

    def as_it_acts(observations):
        return 0.5 * explored + 0.5 * np.eye(count)[agent.predict(observations, deterministic=True)[0]]

    assert me.evaluate(hall, agent.predict).cost == pytest.approx(me.evaluate(hall, as_it_acts).cost, rel=0.005)


PUMP = {"wear": [[0.9, 0.1, 0], [0, 0.8, 0.2]], "pm_cost": 10, "cm_cost": 40}
STATION = me.ComponentSystem(components=[PUMP | {"count": 3}], required=2, downtime_cost=200, setup_cost=15, crews=2)


def test_agents_in_a_joint_policy_draw_their_actions_when_asked_to():
    one_pump = me.ComponentSystem(components=[PUMP], joint_actions=True)
    agent = PPO("MlpPolicy", gym.make("maint_envs/ComponentSystem-v0", model=one_pump), seed=0)
    with torch.no_grad():
        agent.policy.action_net.weight.zero_()
        agent.policy.action_net.bias.copy_(torch.tensor([0.7, 0.3]).log())
    cost = pytest.approx(me.evaluate(STATION, lambda seen: np.tile([0.7, 0.3], (len(seen), 3))).cost, rel=1e-6)

    team = me.parallel_env(STATION)
    assert me.evaluate(STATION, team.joint_policy(agent), deterministic=False).cost == cost
    assert me.evaluate(STATION, team.joint_policy(agent.predict)).cost == cost
    assert me.evaluate(STATION, team.joint_policy(agent)).cost != cost


@pytest.mark.slow
def test_the_generator_of_a_member_is_seeded_and_left_alone_in_a_large_joint_policy():
    generator = np.random.default_rng(0)
    fleet = me.Fleet(components=[PUMP | {"count": 100}], crews=50)
    joint = me.parallel_env(fleet).joint_policy(lambda own: (generator.random(len(own)) < own[:, 0]).astype(int))
    before = generator.bit_generator.state
    first, second = (me.evaluate(fleet, joint, steps=5000, control_variate=False).cost for _ in range(2))
    assert first == second
    assert generator.bit_generator.state == before


def test_dqn_on_a_wrapped_system_asks_for_joint_actions():
    with pytest.raises(ValueError, match=r"Monitor.*joint_actions=True"):
        train(Monitor(gym.make("maint_envs/ComponentSystem-v0", model=STATION)), "dqn")
