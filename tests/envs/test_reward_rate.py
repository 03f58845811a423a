import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import DQN
from stable_baselines3.common import env_util
from stable_baselines3.common.atari_wrappers import MaxAndSkipEnv
from stable_baselines3.common.vec_env import VecNormalize

import maint_envs as me
from maint_envs.agents import VecRewardRate, make_vec_env

# Cost 3 in time 1, then cost 5 in time 3: the rate is 2, so the corrected rewards are -1 and 1.
MODEL = me.TabularModel([[[0, 1], [1, 0]]], [[3], [5]], [[1], [3]], episode_time=40)
ZEROS = np.zeros(4, int)


def single():
    env = me.RewardRate(gym.make("maint_envs/Tabular-v0", model=MODEL))
    env.reset(seed=0)
    return env, lambda: env.step(0)[1]


def vector():
    env = me.VectorRewardRate(gym.make_vec("maint_envs/Tabular-v0", 4, model=MODEL, autoreset_mode="SameStep"))
    env.reset(seed=0)
    return env, lambda: env.step(ZEROS)[1][0]


def vec_env():
    env = make_vec_env(MODEL, 4, reward_rate=True)
    env.reset()
    return env, lambda: env.step(ZEROS)[1][0]


@pytest.mark.parametrize("make", [single, vector, vec_env])
def test_the_reward_is_the_saving_on_the_going_rate(make):
    env, step = make()
    rewards = [step() for _ in range(2000)]
    assert env.rate == pytest.approx(2, abs=1e-3)
    assert rewards[-2:] == pytest.approx([-1, 1], abs=0.01)


def test_a_finite_horizon_keeps_its_reward():
    env = me.RewardRate(gym.make("maint_envs/DemandInspection-v0"))
    env.reset(seed=0)
    _, reward, *_, info = env.step(0)
    assert reward == -info["cost"] < 0


def halved_and_skipped(env):
    return MaxAndSkipEnv(gym.wrappers.TransformReward(env, lambda reward: reward / 2), 2)


def test_wrappers_beneath_keep_their_effect():
    """Two steps as one, at half the cost, have the rate 1 and nothing in excess of it."""
    env_id = "maint_envs/Tabular-v0"
    one = halved_and_skipped(gym.make(env_id, model=MODEL))
    of_gymnasium = gym.make_vec(env_id, 4, "sync", wrappers=[halved_and_skipped], model=MODEL)
    of_sb3 = env_util.make_vec_env(env_id, 4, wrapper_class=halved_and_skipped, env_kwargs={"model": MODEL})
    for env, action in [
        (me.RewardRate(one), 0),
        (me.VectorRewardRate(gym.wrappers.vector.DictInfoToList(of_gymnasium)), ZEROS),
        (VecRewardRate(of_sb3), ZEROS),
    ]:
        env.reset()
        rewards = [env.step(action)[1] for _ in range(5)]
        assert not np.any(rewards)
        assert env.rate == 1


def test_off_policy_algorithms_get_the_correction_over_a_normaliser():
    env = VecRewardRate(VecNormalize(make_vec_env(MODEL), norm_reward=False))
    agent = DQN("MlpPolicy", env, buffer_size=400).learn(100)
    assert agent.replay_buffer.rewards[98:100].ravel() == pytest.approx([-1, 1], abs=0.05)
