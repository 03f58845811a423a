"""The default reward, -cost + rate * (duration - mean duration)."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.spaces import Discrete
from stable_baselines3.common import env_util

import maint_envs as me
from maint_envs.agents import VecRewardRate, load_agent, make_vec_env, train

TABULAR = "maint_envs/Tabular-v0"
# Cost 3 in time 1, then cost 5 in time 3. The rate is 2 and the mean duration is 2.
BY_TURNS = me.TabularModel([[[0, 1], [1, 0]]], [[3], [5]], [[1], [3]], episode_time=400)
REWARDS_BY_HAND = [-3 + 2 * (1 - 2), -5 + 2 * (3 - 2)]
# A short step costs less than a long one, but more per unit of time.
SHORT_OR_LONG = me.TabularModel([[[1]], [[1]]], [[2, 10]], [[1, 10]], episode_time=1000)
SHORT, LONG = 0, 1


class ByTurns(me.StepModel):
    discount: float | None = None

    def state_space(self):
        return {"turn": Discrete(2)}

    def action_space(self):
        return {"wait": Discrete(1)}

    def step(self, state, action, draw):
        state.turn = 1 - state.turn
        return (3, 1) if state.turn else (5, 3)


def last_rewards(env, steps=100):
    env.reset()
    action = np.zeros(env.num_envs, int) if hasattr(env, "num_envs") else 0
    return [np.mean(env.step(action)[1]) for _ in range(steps)][-2:]


MAKERS = {
    "single": lambda **arguments: gym.make(TABULAR, **arguments),
    "vector": lambda **arguments: gym.make_vec(TABULAR, 3, **arguments),
    "sync": lambda **arguments: gym.make_vec(TABULAR, 3, "sync", **arguments),
    "vec_env": lambda model, **arguments: make_vec_env(model, 3, **arguments),
    "from_spec": lambda **arguments: gym.make(EnvSpec.from_json(gym.make(TABULAR, **arguments).spec.to_json())),
    "from_env": lambda **arguments: make_vec_env(gym.make(TABULAR, **arguments), 3),
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_every_form_pays_the_same(make):
    assert last_rewards(make(model=BY_TURNS)) == pytest.approx(REWARDS_BY_HAND, abs=0.05)
    assert last_rewards(make(model=BY_TURNS, reward="cost")) == [-3, -5]


def test_a_users_model_pays_for_its_own_objective():
    assert last_rewards(gym.make(TABULAR, model=ByTurns())) == pytest.approx(REWARDS_BY_HAND, abs=0.05)
    assert last_rewards(gym.make(TABULAR, model=ByTurns(discount=0.9))) == [-3, -5]


def test_an_unknown_reward_is_refused():
    with pytest.raises(ValueError, match=r"reward.*'cost'"):
        gym.make(TABULAR, reward="costs")


def test_the_step_that_costs_less_per_unit_of_time_is_paid_more():
    env = gym.make(TABULAR, model=SHORT_OR_LONG)
    env.reset(seed=0)
    actions = np.random.default_rng(0).integers(2, size=150)
    rewards = np.array([env.step(action)[1] for action in actions])
    assert rewards[actions == LONG][-1] > rewards[actions == SHORT][-1]


def play_episode(env, action, seed=None):
    env.reset(seed=seed)
    rewards, costs = [], []
    is_over = False
    while not is_over:
        _, reward, _, is_over, info = env.step(action())
        rewards.append(reward)
        costs.append(info["cost"])
    return rewards, costs


def test_a_return_stays_near_minus_the_cost_when_the_policy_changes():
    env = gym.make(TABULAR, model=SHORT_OR_LONG.replace(episode_time=10_000))
    for action in (SHORT, LONG, SHORT):
        rewards, costs = play_episode(env, lambda action=action: action)
        assert sum(rewards) == pytest.approx(-sum(costs), rel=0.1)


def test_a_return_stays_near_minus_the_cost_when_short_steps_come_in_bursts():
    env = gym.make(TABULAR, model=SHORT_OR_LONG.replace(episode_time=10_000))
    generator = np.random.default_rng(0)
    for seed in range(10):
        actions = iter(np.repeat(generator.integers(2, size=200), 100))
        rewards, costs = play_episode(env, actions.__next__, seed)
        assert sum(rewards) == pytest.approx(-sum(costs), rel=0.1)


def test_a_seed_repeats_the_rewards():
    env = gym.make("maint_envs/AgeInspection-v0")
    first, _ = play_episode(env, lambda: 3, seed=1)
    play_episode(env, lambda: 9)
    assert play_episode(env, lambda: 3, seed=1)[0] == first


def test_single_and_vector_pay_alike_when_long_steps_begin_late():
    single = gym.make(TABULAR, model=SHORT_OR_LONG)
    vector = gym.make_vec(TABULAR, 1, model=SHORT_OR_LONG)
    single.reset(seed=0)
    vector.reset(seed=0)
    for action in [SHORT] * 70 + [LONG, SHORT] * 80:
        assert single.step(action)[1] == pytest.approx(vector.step(np.array([action]))[1][0])


def test_a_restart_is_no_step():
    envs = gym.make_vec(TABULAR, 2, model=BY_TURNS.replace(episode_time=4))
    envs.reset(seed=0)
    rewards = [envs.step(np.zeros(2, int))[1][0] for _ in range(300)]
    assert rewards[-3:] == pytest.approx([*REWARDS_BY_HAND, 0], abs=0.05)


RATE_WRAPPERS = {
    "single": lambda: me.RewardRate(gym.make(TABULAR, model=BY_TURNS)),
    "twice": lambda: me.RewardRate(me.RewardRate(gym.make(TABULAR, model=BY_TURNS))),
    "vector": lambda: me.VectorRewardRate(gym.make_vec(TABULAR, 3, model=BY_TURNS)),
    "sync": lambda: me.VectorRewardRate(gym.make_vec(TABULAR, 3, "sync", model=BY_TURNS)),
    "async": lambda: me.VectorRewardRate(gym.make_vec(TABULAR, 1, "async", {"context": "spawn"}, model=BY_TURNS)),
    "vec_env": lambda: make_vec_env(BY_TURNS, 3, reward_rate=True),
    "dummy": lambda: VecRewardRate(env_util.make_vec_env(TABULAR, 3, env_kwargs={"model": BY_TURNS})),
}


@pytest.mark.parametrize("make", RATE_WRAPPERS.values(), ids=RATE_WRAPPERS)
def test_a_wrapper_counts_the_rate_once(make):
    env = make()
    assert last_rewards(env, 180) == pytest.approx([2 * 1 - 3, 2 * 3 - 5], abs=0.1)
    env.close()


def weights(agent):
    return np.concatenate([each.detach().numpy().ravel() for each in agent.policy.parameters()])


@pytest.mark.parametrize("settings", [{}, {"reward_rate": False}, {"discount": 0.9}], ids=str)
@pytest.mark.parametrize("wrap", [lambda env: env, gym.wrappers.FlattenObservation], ids=["bare", "wrapped"])
def test_training_and_resuming_do_not_depend_on_the_reward(wrap, settings, tmp_path):
    found = []
    for reward in ("rate", "cost"):
        env = wrap(gym.make("maint_envs/TimedRepairUnit-v0", reward=reward))
        train(env, "ppo", steps=256, n_envs=4, n_steps=16, batch_size=32, **settings).save(tmp_path / "agent.zip")
        found.append(weights(train(env, resume=load_agent(tmp_path / "agent.zip"), steps=256)))
    np.testing.assert_array_equal(*found)
