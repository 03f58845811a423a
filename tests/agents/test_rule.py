"""The settings that follow from a learner's first steps, and the parts that they switch on."""

from itertools import product

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.spaces import Discrete
from stable_baselines3 import DQN, PPO

import maint_envs as me
from maint_envs.agents import train, tuned_settings
from maint_envs.agents.first_steps import first_steps
from maint_envs.agents.joint_choices import EvenChoices, LimitedChoices, ListedChoices
from maint_envs.envs.action_repeat import ActionRepeatVectorEnv
from maint_envs.envs.base import ALL_ENVIRONMENTS

BRIEF = {"steps": 8192, "n_envs": 64}


def slow_machine(unit=1.0):
    wear = 0.02 * np.eye(10, 11, 1) + np.outer(2e-5 * np.arange(10) ** 2, np.eye(11)[-1])
    repairs = [
        {"name": "replace", "cost": 150 * unit, "allowed_in": range(1, 10)},
        {"name": "rebuild", "cost": 8000 * unit, "allowed_in": [10]},
    ]
    wear += np.eye(10, 11) * (1 - wear.sum(axis=1, keepdims=True))
    return me.MachineReplacement(wear=wear, running_cost=unit * (1 + np.arange(10) / 10), repairs=repairs)


def test_settings_go_by_behaviour_and_not_by_id_or_unit():
    assert tuned_settings("MachineReplacement", "ppo")["action_repeat"] == 1
    assert tuned_settings(slow_machine(), "ppo")["action_repeat"] > 1
    assert tuned_settings(slow_machine(1e6), "dqn") == tuned_settings(slow_machine(), "dqn")


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["TravelingMaintainer", "SpareParts", "LoadSharing"])
def test_a_machine_that_stays_failed_when_left_alone_is_not_taken_for_a_slow_one(env_id):
    assert tuned_settings(env_id, "ppo")["action_repeat"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_agents_learn_slow_wear_with_a_rare_and_dear_failure(algo):
    assert me.evaluate(slow_machine(), train(slow_machine(), algo, steps=400_000)).gap < 0.01


def test_ppo_looks_further_ahead_on_a_system_that_wears_slowly():
    slow_system = me.random_model("ComponentSystem", 100)
    assert tuned_settings(slow_system, "ppo")["gamma"] > tuned_settings("ComponentSystem", "ppo")["gamma"]


class Calendar(me.StepModel):
    """It fails once it has had every age, and stays at each of them for two steps on average."""

    life: int = 100

    def state_space(self):
        return {"age": Discrete(self.life)}

    def action_space(self):
        return {"replace": Discrete(2)}

    def step(self, state, action, draw):
        if action.replace or state.age == self.life - 1:
            state.age = 0
            return 1.0 if action.replace else 10.0
        state.age += draw.bernoulli(0.5)
        return 0.0


def test_dqn_explores_less_where_a_cycle_has_many_steps():
    long, short = Calendar(life=100), Calendar(life=50)
    assert (first_steps(long).cycle, first_steps(short).cycle) == (100, 50)
    assert tuned_settings(long, "dqn")["exploration_final_eps"] < 1 / 200  # so most cycles have no random action
    assert tuned_settings(short, "dqn")["exploration_final_eps"] == 0.05


def test_a_continuous_observation_is_not_taken_for_a_long_cycle():
    assert tuned_settings("RepairShop", "dqn")["exploration_final_eps"] == 0.05


def test_action_repeat_changes_no_cost_rate():
    model = slow_machine()
    rule = me.control_limit_policy(model, 4)
    env = ActionRepeatVectorEnv(model, 500, 200, 50.0)
    observations, _ = env.reset(seed=0)
    steps_before = ALL_ENVIRONMENTS.steps
    costs = []
    times = []
    for _ in range(600):
        observations, rewards, _, _, info = env.step(rule(observations))
        costs.append(-rewards.sum())
        times.append(info["duration"].sum())
    assert ALL_ENVIRONMENTS.steps - steps_before == sum(times) > 10 * 600 * 500
    assert sum(costs[50:]) / sum(times[50:]) == pytest.approx(me.evaluate(model, rule).cost, rel=0.02)


def test_no_action_is_repeated_under_wrappers_or_a_discount():
    env = gym.wrappers.RecordEpisodeStatistics(gym.make("maint_envs/MachineReplacement-v0", model=slow_machine()))
    train(env, steps=4096, n_envs=2)
    assert set(env.length_queue) == {1000}
    with pytest.raises(ValueError, match="no wrappers"):
        train(env, action_repeat=5, **BRIEF)
    with pytest.raises(ValueError, match="long-run"):
        train(slow_machine(), action_repeat=5, discount=0.99, **BRIEF)


@pytest.mark.parametrize("repeat", [1, 7])
def test_a_resumed_agent_repeats_its_actions_as_before(repeat):
    resumed = train(slow_machine(), resume=train(slow_machine(), action_repeat=repeat, **BRIEF), steps=1024)
    assert getattr(resumed.env.unwrapped.vector, "action_repeat", 1) == repeat


@pytest.mark.parametrize("left_out", ["gamma", None])
def test_the_action_repeat_in_tuned_settings_can_be_changed(left_out):
    settings = tuned_settings(slow_machine(), "ppo") | BRIEF | {"action_repeat": 7}
    settings.pop(left_out, None)
    assert train(slow_machine(), **settings).env.unwrapped.vector.action_repeat == 7


@pytest.mark.parametrize("kind", ["even", "limited", "listed"])
def test_joint_choices_have_the_probabilities_of_a_softmax_over_all_sets(kind):
    torch.manual_seed(0)
    most_chosen = 4 if kind == "even" else 2
    sets = torch.tensor([entries for entries in product([0, 1], repeat=4) if sum(entries) <= most_chosen])
    scores = torch.tensor([1.2, -0.5, 0.3, 2.0])
    probabilities = (sets.float() @ scores).softmax(dim=0)

    logits = torch.column_stack([torch.zeros(4), scores]).flatten()
    if kind == "even":
        distribution = EvenChoices([2] * 4)
    elif kind == "limited":
        distribution = LimitedChoices([2] * 4, most_chosen)
    else:
        distribution = ListedChoices([2] * 4, sets)
        logits = probabilities.log()

    distribution.proba_distribution(logits.expand(len(sets), -1))
    assert distribution.log_prob(sets).exp() == pytest.approx(probabilities, 1e-5)
    assert distribution.mode()[0].tolist() == sets[probabilities.argmax()].tolist()

    drawn = distribution.proba_distribution(logits.expand(40_000, -1)).sample()
    frequencies = (drawn[:, None] == sets).all(dim=2).float().mean(dim=0)
    assert frequencies == pytest.approx(probabilities, abs=0.01)


@pytest.mark.parametrize(
    ("model", "algorithm"),
    [
        (me.ComponentSystem(components=me.plant(3), crews=1, required=2), PPO),
        (me.Fleet(components=me.plant(20), crews=2), PPO),
        (me.DemandInspection(periods=12), PPO),
        (me.DemandInspection(periods=12), DQN),
    ],
    ids=["listed", "shared", "spans", "explored"],
)
def test_each_network_loads_with_the_stock_class_and_trains_on(model, algorithm, tmp_path):
    agent = train(model, algorithm, steps=12_288, share_outputs=not model.action_counts)
    envs = me.agents.make_vec_env(model, 8, 0)
    agent.save(tmp_path / "agent")
    loaded = algorithm.load(tmp_path / "agent")
    seen = np.vstack([envs.reset(), np.ones((1, model.observation_size))])
    actions = loaded.predict(seen, deterministic=True)[0]
    assert (actions == agent.predict(seen, deterministic=True)[0]).all()
    assert train(model, resume=loaded, steps=1024).num_timesteps > agent.num_timesteps
    if model.action_counts:
        assert loaded.predict(seen)[0].sum(axis=1).max() <= model.crews


def test_a_policy_that_draws_whole_sets_is_not_scored_entry_by_entry():
    model = me.ComponentSystem(components=me.plant(3), crews=1, required=2)
    agent = train(model, **BRIEF)
    assert me.evaluate(model, agent).method == "exact"
    assert me.evaluate(model, agent, deterministic=False, steps=20_000).method == "simulation"


def test_a_gamma_that_replaces_the_models_own_discount_is_warned_of():
    with pytest.warns(UserWarning, match="gamma replaces the model's own discount of 0.8"):
        agent = train("InspectedSystem", "ppo", gamma=0.5, steps=64, n_envs=4, n_steps=16, batch_size=64)
    assert agent.gamma == 0.5
