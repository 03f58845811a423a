"""What every environment does. A newly registered id joins these tests by itself."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from stable_baselines3.common.env_checker import check_env as check_for_sb3
from support import ALL_IDS, IDS, PHASE_TYPE, SMALL_SYSTEMS, assert_simulation_agrees, short, stepped_cost

import maint_envs as me

VARIANTS = [
    *((env_id, {}) for env_id in IDS),
    *((f"maint_envs/{name}-v0", {"continuous": True}) for name in PHASE_TYPE),
    *((f"maint_envs/{name}-v0", {"observation": "index"}) for name in ("MultiBufferUnit", "DemandInspection")),
    ("maint_envs/StageInspection-v0", {"belief": False}),
    *(("maint_envs/AgeReplacement-v0", changes) for changes in ({}, {"continuous": False})),
    *SMALL_SYSTEMS.items(),
    *((env_id, small | {"joint_actions": True}) for env_id, small in SMALL_SYSTEMS.items()),
]


@pytest.fixture(params=VARIANTS, ids=lambda variant: "-".join([short(variant[0]), *variant[1]]))
def env(request):
    return gym.make(request.param[0], **request.param[1])


def play(env, steps, seed=0):
    """What each step returns, under random actions."""
    env.action_space.seed(seed)
    history = []
    for _ in range(steps):
        observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
        history.append((observation, reward, terminated, truncated, info))
        if terminated or truncated:
            env.reset()
    return history


def test_checkers_pass_without_warnings(env):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped)
        check_for_sb3(env)


def test_steps_stay_in_their_spaces_and_pay_about_minus_the_cost(env):
    env.reset(seed=0)
    history = play(env, 2000)
    _, rewards, _, _, infos = zip(*history, strict=True)
    costs = np.array([info["cost"] for info in infos])
    if len({info["duration"] for info in infos}) == 1 or not env.unwrapped.model.long_run:
        assert np.array_equal(rewards, -costs)
    assert sum(rewards) == pytest.approx(-costs.sum(), rel=0.15)

    for observation, _, terminated, _, info in history:
        assert observation in env.observation_space
        assert info.keys() == {"cost", "duration", "action_mask"}
        assert info["duration"] > 0
        assert info["action_mask"].any() or not env.unwrapped.model.n_actions
        assert not (terminated and env.unwrapped.model.long_run)


def test_the_seed_decides_the_episode(env):
    def episode(seed):
        env.reset(seed=seed)
        return play(env, 200)

    assert data_equivalence(episode(1), episode(1), exact=True)
    assert not data_equivalence(episode(1), episode(2), exact=True)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["copy", "pickle"])
def test_a_copy_goes_on_like_the_original(env, clone):
    env.reset(seed=3)
    play(env, 17)
    twin = clone(env)
    assert data_equivalence(play(env, 600), play(twin, 600), exact=True)


def test_an_action_outside_the_space_raises(env):
    env.reset(seed=0)
    if isinstance(env.action_space, gym.spaces.Discrete):
        outside = [-1, env.action_space.n, 0.5, [0, 0]]
    else:
        outside = [[0, 1.5], [np.nan, 0], -1]
    for action in outside:
        with pytest.raises(ValueError, match="outside the action space"):
            env.unwrapped.step(action)


def test_simulation_through_step_agrees_with_the_solver(env):
    if env.unwrapped.model.own_discount:
        pytest.skip("InspectedSystem has no score without sampling; test_inspected_system.py simulates it")
    best = me.solve(env)
    steps = {"StageInspection": 3000, "UnknownRate": 30_000}.get(short(env.spec.id), 9000)
    cost, error = stepped_cost(env, best.policy, steps)
    assert abs(cost - best.cost) < 4 * error < 0.25 * best.cost
    score = assert_simulation_agrees(env, best.policy, 400_000)
    assert best.lower <= best.cost <= best.upper
    assert abs(score.gap) < 3e-4
    assert "np.float" not in repr(best) + repr(score.summary())


@pytest.mark.slow
@pytest.mark.parametrize("env_id", IDS, ids=short)
def test_heuristics_are_scored_right_and_none_beats_the_optimum(env_id):
    for name, policy in me.heuristics(env_id).items():
        if name == "always repair":
            continue  # unbounded; see test_repair_shop.py
        assert assert_simulation_agrees(env_id, policy, 400_000).gap_interval[1] >= -1e-12, name


@pytest.mark.parametrize("env_id", [name for name in ALL_IDS if "Demand" not in name], ids=short)
def test_truncation_follows_model_time(env_id):
    env = gym.make(env_id, episode_time=500)
    time = 0.0
    truncated = False
    env.reset(seed=0)
    while not truncated:
        assert time < 500
        *_, truncated, info = env.step(env.action_space.sample())
        time += info["duration"]
    assert time >= 500


def outcome_in_a_copy(env, action):
    observation, reward, *_ = copy.deepcopy(env).step(action)
    return observation.tobytes(), reward


@pytest.mark.parametrize("env_id", IDS, ids=short)
def test_a_masked_action_acts_as_an_allowed_one(env_id):
    env = gym.make(env_id).unwrapped
    _, info = env.reset(seed=0)
    for step in range(25):
        mask = info["action_mask"]
        assert (mask == env.action_masks()).all()
        if not mask.all():
            outcomes = [outcome_in_a_copy(env, action) for action in range(len(mask))]
            assert set(outcomes) == {outcomes[action] for action in np.flatnonzero(mask)}

        action = step % 2 if "Multi" in env_id else 0  # with several buffers, action 0 alone would never wear
        _, _, terminated, _, info = env.step(action)
        if terminated:
            _, info = env.reset()


@pytest.mark.parametrize("env_id", ALL_IDS, ids=short)
def test_rendering_follows_the_state(env_id):
    for mode in ("ansi", "rgb_array"):
        env = gym.make(env_id, render_mode=mode)
        env.reset(seed=0)
        first = env.render()
        for _ in range(9 if env_id in SMALL_SYSTEMS else 1):
            env.step(1 if env_id in IDS else 0 * env.action_space.sample())
        assert not np.array_equal(first, env.render())
    assert (first.dtype, first.shape[2]) == (np.uint8, 3)


@pytest.mark.parametrize("env_id", ALL_IDS, ids=short)
def test_a_misspelt_argument_gets_the_nearest_one(env_id):
    name = list(gym.make(env_id).unwrapped.model.parameters)[-1]
    with pytest.raises(ValueError, match=f"unexpected keyword argument '{name}z'.*did you mean '{name}'") as raised:
        gym.make(env_id, **{name + "z": 1})
    assert isinstance(raised.value, TypeError)


@pytest.mark.parametrize("env_id", IDS, ids=short)
def test_reset_starts_in_a_given_state_and_reports_as_a_step_does(env_id):
    state = (1.5, 0.25) if "Shop" in env_id else 2
    env = gym.make(env_id)
    usual_start, _ = env.reset(seed=0)
    observation, info = env.reset(seed=0, options={"state": state})
    assert not np.array_equal(observation, usual_start)
    if env.unwrapped.model.grid is not None:
        assert env.unwrapped.model.states_of(observation) == state
    *_, step_info = env.step(0)
    assert info.keys() == step_info.keys()

    envs = gym.make_vec(env_id, 3)
    observations, info = envs.reset(seed=0, options={"state": state})
    assert (observations == observation).all()
    *_, step_info = envs.step(np.zeros(3, int))
    assert info.keys() == step_info.keys()

    with pytest.raises(ValueError, match="state must be"):
        env.reset(options={"state": -1})
    with pytest.warns(UserWarning, match="ignores.*did you mean 'state'"):
        env.reset(options={"stat": 1})


def test_a_step_from_a_given_state_has_that_states_cost():
    env = gym.make("maint_envs/BufferedUnit-v0")
    env.reset(seed=0, options={"state": (3, 10)})
    assert env.step(0)[1] == -(2 * 4 + 0.2 * 10)


def test_a_spec_goes_to_json_and_back(env):
    given = me.RewardRate(gym.make(env.spec.id, model=env.unwrapped.model, max_episode_steps=7))
    again = gym.make(EnvSpec.from_json(given.spec.to_json()))
    assert (type(again), again.unwrapped.model, again.spec.max_episode_steps) == (me.RewardRate, env.unwrapped.model, 7)


def test_the_model_cannot_be_swapped_under_the_dynamics():
    env = gym.make("maint_envs/BufferedUnit-v0", wear=me.uniform_wear(2))
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.model == env.unwrapped.model
    with pytest.raises(AttributeError, match="cannot be changed"):
        env.unwrapped.model = me.BufferedUnit()
