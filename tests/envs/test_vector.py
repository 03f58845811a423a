import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers
from scipy import stats
from support import IDS, short

import maint_envs as me

# Two states in turn and two steps to an episode: nothing is random, so any two vector environments can be compared.
CLOCKWORK = {"model": me.TabularModel([[[0, 1], [1, 0]]], [[3], [5]], [[1], [2]], episode_time=3)}


def three_actions(env_id, action_count):
    """Some that bring the model's randomness into play."""
    if action_count > 20 and "Demand" not in env_id:
        return [15, 20, 10]  # intervals
    if "Multi" in env_id or "Shop" in env_id:
        return [1, 1, 0]
    return [0, 0, 1]


def totals_and_second_observation(env, actions):
    """A row for each figure, and for a vector environment a column for each copy."""
    env.reset()
    observations, _, _, _, infos = zip(*(env.step(action) for action in actions), strict=True)
    assert observations[1] in env.observation_space
    time = sum(info["duration"] for info in infos)
    return np.array([sum(info["cost"] for info in infos), time, *observations[1].T], float)


@pytest.mark.parametrize("env_id", IDS, ids=short)
def test_single_and_vector_draw_from_the_same_distribution(env_id):
    single = gym.make(env_id)
    vector = gym.make_vec(env_id, 20_000)
    assert not isinstance(vector, gym.vector.SyncVectorEnv)
    single.reset(seed=0)
    vector.reset(seed=1)

    actions = three_actions(env_id, single.action_space.n)
    one_by_one = np.transpose([totals_and_second_observation(single, actions) for _ in range(1500)])
    all_at_once = totals_and_second_observation(vector, [np.full(20_000, action) for action in actions])
    for sample, other_sample in zip(one_by_one, all_at_once, strict=True):
        assert stats.ks_2samp(sample.round(5), other_sample.round(5), method="asymp").pvalue > 1e-4


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("limit", [{}, {"episode_time": 99, "max_episode_steps": 3}], ids=["time", "steps"])
def test_autoreset_is_that_of_gymnasiums_own_vector_environment(mode, limit):
    options = CLOCKWORK | limit
    native = gym.make_vec("maint_envs/Tabular-v0", 3, autoreset_mode=mode, **options)
    loop = gym.make_vec("maint_envs/Tabular-v0", 3, "sync", vector_kwargs={"autoreset_mode": mode}, **options)
    assert native.metadata["autoreset_mode"] == mode
    assert data_equivalence(native.reset(seed=0), loop.reset(seed=0))
    for _ in range(9):
        (*ours, info) = native.step(np.zeros(3, int))
        (*theirs, expected) = loop.step(np.zeros(3, int))
        assert data_equivalence(ours, theirs)
        for key in info.keys() | expected.keys():
            if key in expected:
                assert data_equivalence(info[key], expected[key]), key
            else:
                assert not info[key].any()


def test_without_autoreset_only_the_masked_copies_restart():
    envs = gym.make_vec("maint_envs/Tabular-v0", 2, autoreset_mode="Disabled", observation="index", **CLOCKWORK)
    envs.reset(seed=0)
    envs.step(np.zeros(2, int))
    assert envs.reset(options={"reset_mask": np.array([True, False])})[0].tolist() == [0, 1]
    assert envs.step(np.zeros(2, int))[3].tolist() == [False, True]
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros(2, int))


def test_seeds_repeat_and_copies_keep_the_state():
    def run(envs):
        return [envs.step(np.ones(8, int))[1] for _ in range(100)]

    envs = gym.make_vec("maint_envs/TimedRepairUnit-v0", 8)
    envs.reset(seed=5)
    first = run(envs)
    envs.reset(seed=5)
    assert np.array_equal(first, run(envs))
    assert len(set(first[0])) == 8
    twin = copy.deepcopy(envs)
    assert np.array_equal(run(envs), run(twin))


def test_a_list_of_seeds_seeds_each_copy_or_is_refused():
    envs = gym.make_vec("maint_envs/TimedRepairUnit-v0", 3)
    for seeds in ([7, 7, 7], np.arange(3), [1, None, None]):
        with pytest.raises(ValueError, match='vectorization_mode="sync"'):
            envs.reset(seed=seeds)
    envs.reset(seed=[None] * 3)

    alone = gym.make_vec("maint_envs/TimedRepairUnit-v0", 1)
    costs = []
    for seed in (7, [7]):
        alone.reset(seed=seed)
        costs.append(alone.step(np.ones(1, int))[4]["cost"])
    assert costs[0] == costs[1]


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.skipif(gym.__version__.startswith("1.1."), reason="its DictInfoToList fails on its own episode statistics")
def test_gymnasiums_wrappers_see_whole_episodes(mode):
    envs = gym.make_vec("maint_envs/Tabular-v0", 2, autoreset_mode=mode, reward="cost", **CLOCKWORK)
    envs = wrappers.DictInfoToList(wrappers.NormalizeReward(wrappers.RecordEpisodeStatistics(envs)))
    envs.reset(seed=0)
    infos = [envs.step(np.zeros(2, int))[4][0] for _ in range(9)]
    assert {(info["episode"]["r"], info["episode"]["l"]) for info in infos if "episode" in info} == {(-8, 2)}


@pytest.mark.parametrize("actions", [[0, 2], [0, -1], [0], [0.0, 1.0]])
def test_an_action_outside_the_space_raises(actions):
    envs = gym.make_vec("maint_envs/BufferedUnit-v0", 2)
    envs.reset(seed=0)
    with pytest.raises(ValueError, match="outside the action space"):
        envs.step(np.array(actions))


def test_too_many_copies_are_refused():
    with pytest.raises(me.TooLargeError, match="num_envs"):
        gym.make_vec("maint_envs/BufferedUnit-v0", 10**11)
