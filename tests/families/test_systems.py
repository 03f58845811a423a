"""ComponentSystem and Fleet, against joint transitions listed by brute force, and what all three systems share."""

from functools import reduce
from itertools import product
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test
from PIL import Image
from scipy import stats
from support import SMALL_SYSTEMS, assert_simulation_agrees, dense_cost, short

import maint_envs as me
from maint_envs.agents import train
from maint_envs.catalog import resolve
from maint_envs.families.systems import backups, passes


def plant(n, crews, **changes):
    return me.ComponentSystem(
        components=me.plant(n), required=n - 1, crews=crews, downtime_cost=200, setup_cost=25, **changes
    )


def unlike(seed):
    draw, components = np.random.default_rng(seed), []
    for size in draw.integers(2, 5, draw.integers(1, 4)):
        wear = np.triu(draw.random((size - 1, size)) + 0.05)
        components.append({
            "wear": wear / wear.sum(axis=1, keepdims=True), "pm_cost": draw.uniform(0, 9),
            "cm_cost": draw.uniform(0, 20),
            "running_cost": np.sort(draw.uniform(0, 15, size)), "start": draw.dirichlet(np.ones(size)),
            "repair_success": 1.0 if seed % 2 else draw.uniform(0.4, 1),
        })  # fmt: skip
    return {
        "components": components, "required": int(draw.integers(len(components) + 1)), "crews": [None, 1, 2][seed % 3],
        "downtime_cost": draw.uniform(0, 60), "setup_cost": draw.uniform(0, 8), "wear_after_repair": seed % 5 > 1,
    }  # fmt: skip


def listed(components, required, crews, downtime_cost, setup_cost, wear_after_repair):
    """Conditions by state, the allowed sets, their moves and costs, and the start: from the rules of a period alone."""
    states = np.array(list(product(*(range(len(each["start"])) for each in components))))
    sets = [each for each in product((0, 1), repeat=len(components)) if sum(each) <= (crews or 9)]
    moves, costs = np.zeros((len(sets), len(states), len(states))), np.zeros((len(states), len(sets)))
    for (a, repaired), (s, conditions) in product(enumerate(sets), enumerate(states)):
        rows, working = [], 0
        for unit, repair, x in zip(components, repaired, conditions, strict=True):
            same = np.eye(len(unit["start"]))
            wear, failed, success = (
                np.vstack([unit["wear"], same[-1]]),
                x == len(same) - 1,
                unit["repair_success"] * repair,
            )
            rows.append(success * (wear[0] if wear_after_repair else same[0]) + (1 - success) * wear[x])
            costs[s, a] += unit["running_cost"][x] + repair * unit["cm_cost" if failed else "pm_cost"]
            working += not failed
        costs[s, a] += setup_cost * any(repaired) + downtime_cost * (working < required)
        moves[a, s] = reduce(np.kron, rows)
    return states, sets, moves, costs, reduce(np.kron, [each["start"] for each in components])


@pytest.mark.parametrize("seed", range(30))
def test_every_option_agrees_with_enumeration(seed, monkeypatch):
    if seed % 4 == 1:  # the paths of large systems: several blocks, on several threads
        monkeypatch.setattr(backups, "CACHED", 4)
        monkeypatch.setattr(passes, "LEAST_SHARED", 0)
    given = unlike(seed)
    model, (*_, moves, costs, start) = me.ComponentSystem(**given, joint_actions=seed % 7 < 3), listed(**given)
    for objective in ({}, {"discount": 0.9}, {"horizon": 7}, {"horizon": 3, "discount": 0.5}):
        values = np.zeros(len(costs))
        for _ in range(objective.get("horizon", 1500)):
            before, values = values, (costs + objective.get("discount", 1) * (moves @ values).T).min(axis=1)
        best = me.solve(model, **objective)
        assert best.exact and best.cost == pytest.approx(start @ (values if objective else values - before), rel=1e-9)
        assert me.evaluate(model, best.policy, **objective).cost == pytest.approx(best.cost, rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_a_stochastic_policy_is_scored_with_the_crews_taking_the_most_worn(seed):
    given = unlike(seed)
    model, (states, sets, moves, costs, start) = me.ComponentSystem(**given), listed(**given)
    worn = states / states.max(axis=0)

    def policy(observations):
        return 0.15 + 0.7 * observations.astype(float).round(5)

    chances = np.zeros_like(costs)
    for (s, asking), asked in product(enumerate(policy(worn)), product((0, 1), repeat=worn.shape[1])):
        served = [i for i in np.argsort(-worn[s], kind="stable") if asked[i]][: given["crews"]]
        chances[s, sets.index(tuple(np.isin(range(len(asked)), served)))] += np.where(asked, asking, 1 - asking).prod()
    for discount in (None, 0.9):
        truth = sum(
            p * dense_cost(moves, costs, np.ones_like(costs), chances, s, discount) for s, p in enumerate(start)
        )
        assert me.evaluate(model, policy, discount=discount).cost == pytest.approx(truth, rel=1e-9)
    if seed < 4:
        known = assert_simulation_agrees(model, policy, 200_000)
        low, high = me.evaluate(model, policy, "simulation").interval
        assert abs(known.cost - (low + high) / 2) <= 0.75 * (high - low) + 1e-9


@pytest.mark.parametrize(
    ("n", "crews", "long_run", "discounted"),
    [(2, 1, 4.459265328, 59.089089228), (3, 1, 8.408084880, 117.211713602), (4, 2, 10.489719921, 157.771270905)],
)
def test_reference_plants(n, crews, long_run, discounted):
    assert me.solve(plant(n, crews)).cost == pytest.approx(long_run, abs=1e-9)
    assert me.solve(plant(n, crews), discount=0.95).cost == pytest.approx(discounted, abs=2e-9)


@pytest.mark.slow
def test_the_default_and_its_rules():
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
    assert best.lower - 1e-15 <= rates.sum() <= best.upper + 1e-15 and best.upper - best.lower < 1e-6 * best.cost


def test_a_policy_that_never_repairs_pays_for_failure():
    model = plant(3, 1)
    assert me.evaluate(model, lambda seen: np.zeros(seen.shape, int)).cost == pytest.approx(200 + 10 + 15 + 20)


def test_a_fleet_is_bracketed_and_a_small_one_is_solved():
    small = me.Fleet(components=me.plant(6), crews=1)
    best, relaxed = me.solve(small), me.solve(small, method="relaxation")
    assert best.exact and best.cost == pytest.approx(9.171772, abs=1e-6)
    assert relaxed.lower == pytest.approx(9.073929, abs=1e-6) and not relaxed.exact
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
    assert score.method == "simulation" and score.gap is None and score.cost > 0
    with pytest.raises(me.TooLargeError, match="limit"):
        me.Fleet(joint_actions=True)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"wear": [[0.5, 0.4]]}, "wear"), ({"pm_cost": -1}, "pm_cost"), ({"running_cost": [1]}, "running_cost"),
        ({"repair_success": 1.5}, "repair_success"), ({"pm_costs": 1}, "pm_costs"), ({"start": [1]}, "start"),
    ],
)  # fmt: skip
def test_bad_input_names_the_component_and_the_key(change, words):
    with pytest.raises(ValueError, match=rf"components\[1\] \(pump\).*{words}"):
        me.ComponentSystem(components=[*me.plant(1), me.plant(1)[0] | change | {"name": "pump"}])


@pytest.mark.parametrize("env_id", SMALL_SYSTEMS, ids=short)
def test_single_and_vector_draw_alike(env_id):
    single, many = gym.make(env_id, **SMALL_SYSTEMS[env_id]), gym.make_vec(env_id, 5000, **SMALL_SYSTEMS[env_id])
    single.action_space.seed(0), single.reset(seed=0), many.reset(seed=1)
    actions = [single.action_space.sample() for _ in range(9)]
    alone = [(single.reset(), sum(single.step(action)[1] for action in actions))[1] for _ in range(700)]
    together = sum(many.step(np.tile(action, (5000, 1)))[1] for action in actions)
    assert stats.ks_2samp(np.round(alone, 5), together.round(5), method="asymp").pvalue > 1e-4
    assert single.unwrapped.action_masks().shape == (single.action_space.nvec.sum(),)


@pytest.mark.parametrize("env_id", SMALL_SYSTEMS, ids=short)
@pytest.mark.slow
def test_from_a_model_file_to_a_table_a_picture_and_a_sweep(cli, env_id):
    me.save_model(resolve(env_id, **SMALL_SYSTEMS[env_id]), "m.toml")
    cli("solve", "m.toml", "--csv", "policy.csv", "--plot", "policy.png")
    assert "repair from" in Path("policy.csv").read_text() and len(Image.open("policy.png").getcolors(10**6)) > 10
    first, second = cli("solve", "m.toml", "--sweep", "crews=1,2", "--json")["sweep"]
    assert second["cost"] <= first["cost"]


@pytest.mark.parametrize("algo", ["ppo", "maskable-ppo", "dqn"])
@pytest.mark.parametrize("env_id", SMALL_SYSTEMS, ids=short)
@pytest.mark.slow
def test_agents_train_and_are_scored(env_id, algo):
    model = resolve(env_id, **SMALL_SYSTEMS[env_id])
    agent = train(model, algo, steps=4000)
    score = me.evaluate(model, agent)
    sharp, plain = (me.evaluate(model, agent, "simulation", steps=50_000, sharp=each) for each in (True, False))
    assert abs(sharp.cost - plain.cost) <= np.ptp(sharp.interval) + np.ptp(plain.interval) + 1e-6 * plain.cost
    assert score.gap_interval[1] >= 0 and (score.method == "exact") == ("Inspected" not in env_id)


@pytest.mark.parametrize("env_id", SMALL_SYSTEMS, ids=short)
def test_pettingzoos_own_checks(env_id):
    parallel_api_test(me.parallel_env(env_id, episode_time=30, **SMALL_SYSTEMS[env_id]), 100)
    parallel_seed_test(lambda: me.parallel_env(env_id, **SMALL_SYSTEMS[env_id]), 20)


def test_local_policies_are_scored_against_the_joint_optimum():
    env = me.parallel_env(plant(3, 1))
    limits = dict(zip(env.possible_agents, (0.4, 0.6, 0.9), strict=True))
    local = {name: lambda seen, limit=limit: (seen[:, 0] > limit).astype(int) for name, limit in limits.items()}
    score = me.evaluate(env.model, env.joint_policy(local))
    assert score.cost == pytest.approx(me.evaluate(env.model, lambda seen: (seen > [0.4, 0.6, 0.9]).astype(int)).cost)
    assert score.gap > 0 and score.optimum == pytest.approx(8.408084880)
