"""One seed for `reset` and for the action space must not tie random actions to the wear."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from support import ALL_IDS, short

import maint_envs as me
from maint_envs.agents import make_vec_env

SEED = 42


def first_draws(space):
    space.seed(SEED)
    return space.np_random.random(8)


def shares_draws_with_the_environment(space):
    return bool(np.isin(first_draws(space), np.random.default_rng(SEED).random(1000)).any())


@pytest.mark.parametrize("env_id", ALL_IDS, ids=short)
def test_every_form_of_action_space_has_its_own_stream(env_id):
    single = gym.make(env_id).action_space
    native = gym.make_vec(env_id, 2)
    spaces = [
        single,
        copy.deepcopy(single),
        pickle.loads(pickle.dumps(single)),
        native.action_space,
        native.single_action_space,
        gym.make_vec(env_id, 2, "sync").action_space,
        make_vec_env(env_id, 2).action_space,
    ]
    assert not any(map(shares_draws_with_the_environment, spaces))
    assert np.array_equal(first_draws(single), first_draws(single))
    assert shares_draws_with_the_environment(gym.spaces.Discrete(2))


def test_each_agent_of_a_team_has_another_stream():
    team = me.parallel_env("Fleet", components=me.plant(3), crews=1)
    spaces = [team.action_space(name) for name in team.possible_agents]
    assert not any(map(shares_draws_with_the_environment, spaces))
    assert len(np.unique([first_draws(space) for space in spaces])) == 3 * 8


def cost_of_random_play(name, action_seed):
    envs = gym.make_vec(f"maint_envs/{name}-v0", 200)
    envs.reset(seed=SEED)
    envs.action_space.seed(action_seed)
    infos = [envs.step(envs.action_space.sample())[4] for _ in range(500)]
    return sum(info["cost"].sum() for info in infos) / sum(info["duration"].sum() for info in infos)


@pytest.mark.parametrize("name", ["BufferedUnit", "Fleet", "InspectedSystem"])
def test_random_play_costs_the_same_with_one_seed_as_with_two(name):
    assert cost_of_random_play(name, SEED) == pytest.approx(cost_of_random_play(name, SEED + 1000), rel=0.025)
