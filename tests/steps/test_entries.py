"""Step models with MultiDiscrete actions, against the same models with their actions listed."""

import pickle
from itertools import product
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Discrete, MultiBinary, MultiDiscrete
from hidden_models import Bearing
from pettingzoo.test import parallel_api_test

import maint_envs as me
from maint_envs.agents import train


class WindFarm(me.StepModel):
    turbines: int = 21
    vessels: int = 2
    must_repair: bool = False
    horizon: int | None = None

    def state_space(self):
        return {"calm": Discrete(2), "wear": MultiDiscrete([3] * self.turbines)}

    def action_space(self):
        return {"visit": MultiBinary(self.turbines)}

    def is_allowed(self, state, action):
        failed = 0
        for turbine in range(self.turbines):
            if self.must_repair and state.wear[turbine] == 2:
                failed += 1
                if not action.visit[turbine]:
                    return False
        return action.visit.sum() <= max(self.vessels, failed)

    def step(self, state, action, draw):
        cost = (3.0 - 2 * state.calm) * action.visit.any()
        for turbine in range(self.turbines):
            cost += 8 * (state.wear[turbine] == 2) + action.visit[turbine]
            if action.visit[turbine]:
                state.wear[turbine] = 0
            state.wear[turbine] = min(state.wear[turbine] + draw.bernoulli(0.05), 2)
        state.calm = draw.bernoulli(0.5)
        return cost

    def rival_rules(self):
        return {"worst first": [lambda state, limit=limit: self.worst_first(state, limit) for limit in (1, 2)]}

    def worst_first(self, state, limit):
        rank = np.argsort(np.argsort(-np.asarray(state.wear), kind="stable"))
        return {"visit": (rank < self.vessels) & (state.wear >= limit) | (self.must_repair & (state.wear == 2))}


def env_of(model):
    return gym.make("maint_envs/Tabular-v0", model=model)


def when_worn(observations):
    return (observations[:, 1:] > 0).astype(int)


def test_a_wind_farm_is_made_and_keeps_the_first_entries_that_are_allowed():
    env = env_of(WindFarm())
    assert env.action_space == MultiDiscrete([2] * 21)
    env.reset(seed=0, options={"state": {"wear": [2] * 21}})
    observation, reward, *_ = env.step(np.isin(np.arange(21), [4, 9, 11, 20]).astype(int))
    assert np.flatnonzero(observation[1:] < 1).tolist() == [4, 9]
    assert reward == -(3 + 8 * 21 + 2)
    with pytest.raises(me.TooLargeError, match="2,097,152 combinations"):
        env_of(WindFarm(joint_actions=True))


@pytest.mark.parametrize("must_repair", [False, True])
def test_whatever_is_asked_for_an_allowed_action_is_carried_out(must_repair):
    model = WindFarm(turbines=4, must_repair=must_repair, joint_actions=False)
    observations = model.observe()
    wear = (2 * observations[:, 1:]).astype(int)
    for asked in product((0, 1), repeat=4):
        done = model.effective_actions(observations, np.tile(asked, (len(wear), 1)))
        for state, action in zip(wear, done, strict=True):
            is_allowed = model.is_allowed(SimpleNamespace(wear=state), SimpleNamespace(visit=np.array(asked)))
            assert model.is_allowed(SimpleNamespace(wear=state), SimpleNamespace(visit=action))
            assert is_allowed == (tuple(action) == asked)


def test_a_state_without_a_fallback_is_named():
    env = env_of(WindFarm(must_repair=True))
    env.reset(options={"state": {"wear": [2] * 9 + [0] * 12}})
    with pytest.raises(ValueError, match=r"no allowed action was found(.|\n)*wear=\(2, 2"):
        env.step(np.zeros(21, int))


@pytest.mark.parametrize("changes", [{}, {"horizon": 9}, {"must_repair": True}, {"observation": "index"}], ids=str)
def test_both_forms_have_the_same_episodes_and_the_same_optimum(changes):
    listed = WindFarm(turbines=3, **changes)
    model = listed.replace(joint_actions=False)
    best, known = me.solve(model), me.solve(listed)
    assert best.cost == known.cost
    assert best.table().equals(known.table())
    assert me.evaluate(model, best.policy).cost == pytest.approx(known.cost, rel=1e-10)

    episodes = []
    for each, policy in ((model, pickle.loads(pickle.dumps(best.policy))), (listed, known.policy)):
        env = env_of(each)
        observation = env.reset(seed=1)[0]
        episodes.append([])
        for _ in range(9 if "horizon" in changes else 200):
            observation, reward, *_ = env.step(policy(np.array([observation]))[0])
            episodes[-1].append(reward)
    assert episodes[0] == episodes[1]
    assert any(episodes[0]) or "horizon" in changes


def test_a_policy_that_asks_for_too_much_is_scored_as_it_acts():
    model = WindFarm(turbines=4, vessels=1, joint_actions=False)
    known = me.evaluate(model, when_worn)
    assert known.method == "exact"
    assert me.explain_gap(model, when_worn).gap == pytest.approx(known.gap)
    for control_variate in (True, False):
        simulated = me.evaluate(model, when_worn, "simulation", steps=100_000, control_variate=control_variate)
        assert simulated.interval[0] < known.cost < simulated.interval[1]
    assert me.evaluate(model, me.heuristics(model)["random"], steps=5000).method == "simulation"


def test_a_hidden_model_takes_entries_too(little_effort):
    model = Bearing(joint_actions=False)
    best = me.solve(model)
    assert best.cost == pytest.approx(me.solve(Bearing()).cost)
    assert best.cost_if_seen < best.cost
    simulated = me.evaluate(model, best.policy, steps=30_000, control_variate=False)
    assert simulated.interval[0] < best.cost < simulated.interval[1]
    assert me.evaluate(model, best.policy, steps=30_000).gap == pytest.approx(0, abs=1e-3)


def test_each_agent_sees_its_own_turbine_and_the_weather():
    team = me.parallel_env(WindFarm(turbines=3, episode_time=20))
    assert team.possible_agents == ["visit[0]", "visit[1]", "visit[2]"]
    observations, _ = team.reset(options={"state": {"calm": 1, "wear": [0, 1, 2]}})
    assert [each.tolist() for each in observations.values()] == [[0, 1], [0.5, 1], [1, 1]]
    local = team.joint_policy(lambda own: (own[:, 0] > 0).astype(int))
    assert me.evaluate(team.model, local).cost == pytest.approx(me.evaluate(team.model, when_worn).cost)
    parallel_api_test(team, 50)


@pytest.mark.slow
def test_a_wind_farm_is_trained_on_and_compared():
    model = WindFarm()
    policies = {"rule": model.rule(lambda state: model.worst_first(state, 1)), "ppo": train(model, "ppo", steps=4000)}
    table = me.compare(model, policies | {"asks for all": when_worn}, steps=20_000)
    assert table["gap"].isna().all()
    assert table.loc["ppo", "difference_low"] > 0
    assert table.loc["asks for all", "cost"] == pytest.approx(table.loc["rule", "cost"], rel=0.2)
    with pytest.raises(me.TooLargeError, match="combinations"):
        train(model, "dqn", steps=100)
