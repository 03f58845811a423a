"""ComponentSystem and Fleet, against joint transitions listed by brute force, and what all three systems share."""

from functools import reduce
from itertools import product
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test
from PIL import Image
from sb3_contrib.common.wrappers import ActionMasker
from scipy import stats
from support import SMALL_SYSTEMS, assert_simulation_agrees, dense_cost, short

import maint_envs as me
from maint_envs.agents import train
from maint_envs.catalog import resolve
from maint_envs.models.systems import array_loops, bellman


def plant(n, crews, **changes):
    return me.ComponentSystem(
        components=me.plant(n), required=n - 1, crews=crews, downtime_cost=200, setup_cost=25, **changes
    )


def unlike(seed):
    """The parameters of a small system whose components all differ. The seeds go through every option."""
    generator = np.random.default_rng(seed)
    components = []
    for size in generator.integers(2, 5, generator.integers(1, 4)):
        weights = np.triu(generator.random((size - 1, size)) + 0.05)
        components.append(
            {
                "wear": weights / weights.sum(axis=1, keepdims=True),
                "pm_cost": generator.uniform(0, 9),
                "cm_cost": generator.uniform(0, 20),
                "running_cost": np.sort(generator.uniform(0, 15, size)),
                "start": generator.dirichlet(np.ones(size)),
                "repair_success": 1.0 if seed % 2 else generator.uniform(0.4, 1),
            }
        )
    return {
        "components": components,
        "required": int(generator.integers(len(components) + 1)),
        "crews": [None, 1, 2][seed % 3],
        "downtime_cost": generator.uniform(0, 60),
        "setup_cost": generator.uniform(0, 8),
        "wear_after_repair": seed % 5 > 1,
    }


class Listing(NamedTuple):
    conditions: np.ndarray  # [state, component]
    repair_sets: list
    transitions: np.ndarray  # [set, state, next state]
    costs: np.ndarray  # [state, set]
    start: np.ndarray  # [state]


def next_condition(component, condition, is_repaired, wear_after_repair):
    identity = np.eye(len(component["start"]))
    wear = np.vstack([component["wear"], identity[-1]])
    if not is_repaired:
        return wear[condition]
    renewed = wear[0] if wear_after_repair else identity[0]
    return component["repair_success"] * renewed + (1 - component["repair_success"]) * wear[condition]


def one_period(system, conditions, repairs):
    """The cost, and the probability of each next state."""
    cost = system["setup_cost"] * any(repairs)
    working = 0
    probabilities = np.ones(1)
    for component, condition, is_repaired in zip(system["components"], conditions, repairs, strict=True):
        is_failed = condition == len(component["wear"])
        working += not is_failed
        cost += component["running_cost"][condition]
        if is_repaired:
            cost += component["cm_cost"] if is_failed else component["pm_cost"]
        own = next_condition(component, condition, is_repaired, system["wear_after_repair"])
        probabilities = np.kron(probabilities, own)
    if working < system["required"]:
        cost += system["downtime_cost"]
    return cost, probabilities


def listed(system):
    """From the rules of a period alone."""
    starts = [component["start"] for component in system["components"]]
    states = np.array(list(product(*(range(len(start)) for start in starts))))
    crews = system["crews"] or len(starts)
    repair_sets = [repairs for repairs in product((0, 1), repeat=len(starts)) if sum(repairs) <= crews]
    transitions = np.zeros((len(repair_sets), len(states), len(states)))
    costs = np.zeros((len(states), len(repair_sets)))
    for action, repairs in enumerate(repair_sets):
        for state, conditions in enumerate(states):
            costs[state, action], transitions[action, state] = one_period(system, conditions, repairs)
    return Listing(states, repair_sets, transitions, costs, reduce(np.kron, starts))


def optimum_by_value_iteration(listing, discount=None, horizon=None):
    values = np.zeros(len(listing.costs))
    for _ in range(horizon or 1500):
        previous = values
        values = (listing.costs + (discount or 1) * (listing.transitions @ values).T).min(axis=1)
    if discount or horizon:
        return listing.start @ values
    return listing.start @ (values - previous)


@pytest.mark.parametrize("seed", range(30))
def test_every_option_agrees_with_enumeration(seed, monkeypatch):
    if seed % 4 == 1:  # the paths of large systems: several blocks, on several threads
        monkeypatch.setattr(bellman, "CACHED", 4)
        monkeypatch.setattr(array_loops, "LEAST_SHARED", 0)
    model = me.ComponentSystem(**unlike(seed), joint_actions=seed % 7 < 3)
    listing = listed(unlike(seed))
    for objective in ({}, {"discount": 0.9}, {"horizon": 7}, {"horizon": 3, "discount": 0.5}):
        best = me.solve(model, **objective)
        assert best.exact
        assert best.cost == pytest.approx(optimum_by_value_iteration(listing, **objective), rel=1e-9)
        assert me.evaluate(model, best.policy, **objective).cost == pytest.approx(best.cost, rel=1e-9)


def asks_more_when_worn(observations):
    """The probability of asking for each component's repair."""
    return 0.15 + 0.7 * observations.astype(float).round(5)


def probabilities_of_repair_sets(listing, crews):
    wear = listing.conditions / listing.conditions.max(axis=0)
    count = wear.shape[1]
    probabilities = np.zeros_like(listing.costs)
    for state, asking in enumerate(asks_more_when_worn(wear)):
        most_worn_first = np.argsort(-wear[state], kind="stable")
        for asked in product((0, 1), repeat=count):
            served = [i for i in most_worn_first if asked[i]][:crews]
            action = listing.repair_sets.index(tuple(i in served for i in range(count)))
            probabilities[state, action] += np.where(asked, asking, 1 - asking).prod()
    return probabilities


@pytest.mark.parametrize("seed", range(12))
def test_a_stochastic_policy_is_scored_with_the_crews_taking_the_most_worn(seed):
    model = me.ComponentSystem(**unlike(seed))
    listing = listed(unlike(seed))
    policy = probabilities_of_repair_sets(listing, model.crews)
    arrays = (listing.transitions, listing.costs, np.ones_like(listing.costs))
    for discount in (None, 0.9):
        by_start = [dense_cost(*arrays, policy, start, discount) for start in range(len(policy))]
        score = me.evaluate(model, asks_more_when_worn, discount=discount)
        assert score.cost == pytest.approx(listing.start @ by_start, rel=1e-9)
    if seed < 4:
        known = assert_simulation_agrees(model, asks_more_when_worn, 200_000)
        low, high = me.evaluate(model, asks_more_when_worn, "simulation").interval
        assert abs(known.cost - (low + high) / 2) <= 0.75 * (high - low) + 1e-9


@pytest.mark.parametrize(
    ("n", "crews", "long_run", "discounted"),
    [(2, 1, 4.459265328, 59.089089228), (3, 1, 8.408084880, 117.211713602), (4, 2, 10.489719921, 157.771270905)],
)
def test_small_plants_have_their_reference_optima(n, crews, long_run, discounted):
    assert me.solve(plant(n, crews)).cost == pytest.approx(long_run, abs=1e-9)
    assert me.solve(plant(n, crews), discount=0.95).cost == pytest.approx(discounted, abs=2e-9)


@pytest.mark.slow
def test_the_default_has_its_reference_optimum_and_gaps():
    assert me.solve("ComponentSystem").cost == pytest.approx(20.41138, abs=5e-6)
    rules = me.heuristics("ComponentSystem")
    assert me.evaluate("ComponentSystem", rules["best two-limit rule"]).gap == pytest.approx(0.012, abs=5e-4)
    assert me.evaluate("ComponentSystem", rules["best control limit"]).gap == pytest.approx(0.16, abs=5e-3)


@pytest.mark.parametrize("count", [2, 6])
def test_slow_wear_of_independent_components_has_the_closed_form(count):
    rates = np.geomspace(1e-5, 1e-3, count)
    components = [
        {"wear": [[1 - p, p, 0], [0, 1 - p, p]], "pm_cost": 1, "cm_cost": 5, "running_cost": [0, 0, 9]} for p in rates
    ]
    best = me.solve(me.ComponentSystem(components=components))
    assert best.lower - 1e-15 <= rates.sum() <= best.upper + 1e-15
    assert best.upper - best.lower < 1e-6 * best.cost


def test_a_policy_that_never_repairs_pays_for_failure():
    model = plant(3, 1)
    assert me.evaluate(model, lambda seen: np.zeros(seen.shape, int)).cost == pytest.approx(200 + 10 + 15 + 20)


def test_a_fleet_is_bracketed_and_a_small_one_is_solved():
    small = me.Fleet(components=me.plant(6), crews=1)
    best = me.solve(small)
    relaxed = me.solve(small, method="relaxation")
    assert best.exact
    assert best.cost == pytest.approx(9.171772, abs=1e-6)
    assert relaxed.lower == pytest.approx(9.073929, abs=1e-6)
    assert not relaxed.exact
    assert abs(me.evaluate(small, relaxed.policy).cost - relaxed.cost) < 1.5 * (relaxed.upper - relaxed.cost)
    large = me.solve("Fleet", effort=0.1)
    assert (large.lower, large.price) == pytest.approx((182.930194, 15.204244), abs=1e-6)
    assert large.cost == pytest.approx(190.7, abs=1)


def test_counts_make_copies():
    one = me.plant(1)[0]
    assert me.solve(me.Fleet(components=[one | {"count": 3}], crews=1)).cost == pytest.approx(
        me.solve(me.Fleet(components=[one] * 3, crews=1)).cost
    )


def test_too_large_is_refused_at_once_and_can_still_be_simulated():
    model = plant(30, 2)
    with pytest.raises(me.TooLargeError, match=r"states.*limit is 10 GB"):
        me.solve(model)
    score = me.evaluate(model, lambda seen: (seen > 0.6).astype(int), steps=20_000)
    assert score.method == "simulation"
    assert score.gap is None
    assert score.cost > 0
    with pytest.raises(me.TooLargeError, match="limit"):
        me.Fleet(joint_actions=True)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"wear": [[0.5, 0.4]]}, "wear"),
        ({"pm_cost": -1}, "pm_cost"),
        ({"running_cost": [1]}, "running_cost"),
        ({"repair_success": 1.5}, "repair_success"),
        ({"pm_costs": 1}, "pm_costs"),
        ({"start": [1]}, "start"),
    ],
)
def test_bad_input_names_the_component_and_the_key(change, words):
    with pytest.raises(ValueError, match=rf"components\[1\] \(pump\).*{words}"):
        me.ComponentSystem(components=[*me.plant(1), me.plant(1)[0] | change | {"name": "pump"}])


@pytest.mark.parametrize("env_id", SMALL_SYSTEMS, ids=short)
def test_single_and_vector_draw_alike(env_id):
    single = gym.make(env_id, **SMALL_SYSTEMS[env_id])
    single.action_space.seed(0)
    actions = [single.action_space.sample() for _ in range(9)]
    single.reset(seed=0)
    one_by_one = []
    for _ in range(700):
        single.reset()
        one_by_one.append(sum(single.step(action)[1] for action in actions))

    vector = gym.make_vec(env_id, 5000, **SMALL_SYSTEMS[env_id])
    vector.reset(seed=1)
    all_at_once = sum(vector.step(np.tile(action, (5000, 1)))[1] for action in actions)
    assert stats.ks_2samp(np.round(one_by_one, 5), all_at_once.round(5), method="asymp").pvalue > 1e-4
    assert single.unwrapped.action_masks().shape == (single.action_space.nvec.sum(),)


@pytest.mark.parametrize("env_id", SMALL_SYSTEMS, ids=short)
@pytest.mark.slow
def test_a_model_file_solves_to_a_table_a_picture_and_a_sweep(cli, env_id, little_effort):
    me.save_model(resolve(env_id, **SMALL_SYSTEMS[env_id]), "m.toml")
    cli("solve", "m.toml", "--csv", "policy.csv", "--plot", "policy.png")
    assert "repair from" in Path("policy.csv").read_text()
    assert len(Image.open("policy.png").getcolors(10**6)) > 10
    first, second = cli("solve", "m.toml", "--sweep", "crews=1,2", "--json")["sweep"]
    assert second["cost"] <= first["cost"]


@pytest.mark.parametrize("algo", ["ppo", "maskable-ppo", "dqn"])
@pytest.mark.parametrize("env_id", SMALL_SYSTEMS, ids=short)
@pytest.mark.slow
def test_agents_train_and_are_scored(env_id, algo, little_effort):
    model = resolve(env_id, **SMALL_SYSTEMS[env_id])
    agent = train(model, algo, steps=4000)
    score = me.evaluate(model, agent, steps=50_000)
    precise, plain = (
        me.evaluate(model, agent, "simulation", steps=50_000, control_variate=each) for each in (True, False)
    )
    assert abs(precise.cost - plain.cost) <= np.ptp(precise.interval) + np.ptp(plain.interval) + 1e-6 * plain.cost
    assert score.gap_interval[1] >= 0
    assert (score.method == "exact") == ("Inspected" not in env_id)


@pytest.mark.parametrize("env_id", SMALL_SYSTEMS, ids=short)
def test_pettingzoos_own_checks_pass(env_id):
    parallel_api_test(me.parallel_env(env_id, episode_time=30, **SMALL_SYSTEMS[env_id]), 100)
    parallel_seed_test(lambda: me.parallel_env(env_id, **SMALL_SYSTEMS[env_id]), 20)


def test_local_policies_are_scored_against_the_joint_optimum():
    env = me.parallel_env(plant(3, 1))
    limits = dict(zip(env.possible_agents, (0.4, 0.6, 0.9), strict=True))
    local = {name: lambda seen, limit=limit: (seen[:, 0] > limit).astype(int) for name, limit in limits.items()}
    score = me.evaluate(env.model, env.joint_policy(local))
    assert score.cost == pytest.approx(me.evaluate(env.model, lambda seen: (seen > [0.4, 0.6, 0.9]).astype(int)).cost)
    assert score.gap > 0
    assert score.optimum == pytest.approx(8.408084880)


def test_each_agent_is_told_the_cost_and_its_own_part_of_a_wrappers_masks():
    env = gym.make("maint_envs/ComponentSystem-v0", model=plant(2, 1))
    team = me.parallel_env(ActionMasker(env, lambda _: np.array([True, True, True, False])))
    team.reset(seed=0)
    _, rewards, _, _, infos = team.step(dict.fromkeys(team.agents, 1))
    first, second = team.possible_agents
    assert infos[first]["cost"] == -rewards[first] > 0
    assert infos[first]["action_mask"].tolist() == [1, 1]
    assert infos[second]["action_mask"].tolist() == [1, 0]


def test_parameters_for_a_wrapped_environment_are_refused():
    env = gym.wrappers.TransformReward(gym.make("maint_envs/ComponentSystem-v0", model=plant(2, 1)), np.negative)
    with pytest.raises(ValueError, match=r"TransformReward.*used as it is"):
        me.parallel_env(env, crews=2)


def test_masks_from_a_method_of_a_users_wrapper_reach_each_agent():
    class NoRepairs(gym.Wrapper):
        def action_masks(self):
            return np.array([True, False, True, False])

    team = me.parallel_env(NoRepairs(gym.make("maint_envs/ComponentSystem-v0", model=plant(2, 1))))
    _, infos = team.reset(seed=0)
    assert [info["action_mask"].tolist() for info in infos.values()] == [[1, 0], [1, 0]]
