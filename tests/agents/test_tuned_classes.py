import dataclasses

import numpy as np
import pytest
from stable_baselines3 import DQN, PPO

import maint_envs as me
from maint_envs.agents import DQNSettings, PPOSettings, TunedDQN, TunedPPO, make_vec_env, train
from maint_envs.agents.settings import settings_tables

CLASSES = [("ppo", TunedPPO, PPO), ("dqn", TunedDQN, DQN)]


@pytest.mark.parametrize(("algo", "settings"), [("ppo", PPOSettings()), ("dqn", DQNSettings())])
def test_the_defaults_of_the_settings_are_those_that_train_starts_from(algo, settings):
    table = settings_tables()[algo]
    defaults = dataclasses.asdict(settings) | {"net_arch": list(settings.net_arch)}
    shared = defaults.keys() & table.keys()
    assert len(shared) >= 7
    assert {name: defaults[name] for name in shared} == {name: table[name] for name in shared}


@pytest.mark.parametrize(("algo", "tuned", "stock"), CLASSES)
def test_a_tuned_agent_is_a_plain_subclass_that_the_stock_class_opens_and_trains_on(algo, tuned, stock, tmp_path):
    agent = train("TimedRepairUnit", algo, steps=12_000)
    assert type(agent) is tuned
    assert tuned.__bases__ == (stock,)
    agent.save(tmp_path / "agent.zip")

    opened = stock.load(tmp_path / "agent.zip", agent.get_env())
    assert me.evaluate("TimedRepairUnit", opened).cost == me.evaluate("TimedRepairUnit", agent).cost
    weights = opened.policy.parameters_to_vector().copy()
    opened.learn(12_000, reset_num_timesteps=False)
    assert opened.num_timesteps >= agent.num_timesteps + 12_000
    assert not np.array_equal(opened.policy.parameters_to_vector(), weights)


@pytest.mark.parametrize(("tuned", "settings_class"), [(TunedPPO, PPOSettings), (TunedDQN, DQNSettings)])
def test_the_settings_shape_the_network_of_an_agent_made_directly(tuned, settings_class):
    def weight_count(**settings):
        env = make_vec_env("TimedRepairUnit", n_envs=4, reward_rate=True)
        return len(tuned("MlpPolicy", env, settings=settings_class(**settings)).policy.parameters_to_vector())

    assert weight_count(bins=4, net_arch=(8,)) < weight_count(bins=4) < weight_count()


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_an_agent_learns_to_group_the_repairs_of_a_system(algo):
    system = me.ComponentSystem(components=me.plant(3), required=2, downtime_cost=200, setup_cost=25, crews=2)
    one_by_one = me.evaluate(system, me.heuristics(system)["best control limit"]).gap
    gap = me.evaluate(system, train(system, algo, steps=400_000)).gap
    assert 0 <= gap < one_by_one / 2
