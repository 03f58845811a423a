"""The buffer models against a plain transcription of their definitions, state by state."""

import gymnasium as gym
import numpy as np
import pytest
import samaltani
from buffer_definitions import MULTI, SINGLE, TIMED, transcribed
from hypothesis import given
from hypothesis import strategies as st
from support import GENERAL_METHODS, least_cost

import maint_envs as me
from maint_envs.models.buffers import rules


def small(kind, seed, working=2, capacity=3, **changes):
    """Random parameters that meet the source's conditions."""
    generator = np.random.default_rng(seed)
    buffers = (2,) if kind in MULTI else ()
    slow_rate = generator.integers(1, 3, buffers).tolist()
    fast_rate = generator.integers(3, 6, buffers).tolist()
    running_cost = np.sort(generator.uniform(0, 20, (*buffers, working)))
    staying = generator.random()
    slow_running_cost = running_cost * generator.random()
    pm_cost, cm_cost = np.sort(generator.uniform(0, 20, 2))
    cm_success, pm_success = np.sort(generator.uniform(0.1, 1, 2))
    is_unit = "Unit" in kind.__name__
    parameters = {
        "wear": staying * np.eye(working, working + 1) + (1 - staying) * me.uniform_wear(working - 1),
        "capacity": np.full(buffers, capacity).tolist(),
        "supply_rate": slow_rate if is_unit else fast_rate,
        "demand_rate": fast_rate if is_unit else slow_rate,
        "running_cost": running_cost,
        "slow_running_cost": slow_running_cost,
        "pm_cost": pm_cost,
        "cm_cost": cm_cost,
        "pm_success": pm_success,
        "cm_success": cm_success,
        "pm_time": {"distribution": "expon", "scale": generator.uniform(0.2, 1)},
        "cm_time": {"distribution": "expon", "scale": generator.uniform(1, 3)},
        "holding_cost": generator.uniform(0, 2, buffers).tolist(),
        "overflow_cost": generator.uniform(0, 5, buffers).tolist(),
        "downtime_cost": generator.uniform(0, 40),
        "shortage_cost": generator.uniform(0, 10),
    }
    return kind(**{name: value for name, value in (parameters | changes).items() if name in kind.model_fields})


def methods_for(model):
    methods = list(GENERAL_METHODS)
    if model.action_names == ("run", "maintain"):
        methods.append("control_limit")
    if type(model) in (me.BufferedUnitRefill, *TIMED):
        methods.append("regenerative")
    return methods


@pytest.mark.filterwarnings("ignore:this control-limit policy")
@pytest.mark.parametrize("kind", SINGLE + MULTI + TIMED)
@given(seed=st.integers(0, 10**6))
def test_every_method_solves_the_transcribed_model(kind, seed):
    model = small(kind, seed, working=3)
    truth = me.solve(me.TabularModel(*transcribed(model))).cost
    for method in methods_for(model):
        best = me.solve(model, method, tolerance=1e-9)
        assert best.lower - 1e-10 <= truth <= best.upper + 1e-10
        assert best.cost >= truth - 1e-8
        if best.optimal:
            assert best.cost == pytest.approx(truth, abs=1e-8)


FREE = dict.fromkeys(["pm_cost", "cm_cost", "holding_cost", "overflow_cost", "downtime_cost", "shortage_cost"], 0)
EDGES = {
    "one-period repairs": {"pm_success": 1, "cm_success": 1},
    "no buffer": {"capacity": 0},
    "one working condition": {"working": 1},
    "free but for running": FREE,
    "ties": {"pm_cost": 5, "cm_cost": 5, "pm_success": 0.5, "cm_success": 0.5, "holding_cost": 0},
}


@pytest.mark.parametrize("kind", SINGLE + MULTI + TIMED)
@pytest.mark.parametrize("edge", EDGES)
def test_edge_cases_agree_with_brute_force(kind, edge):
    changes = {"working": 1 if kind in MULTI else 2, "capacity": 1} | EDGES[edge]
    if "Unit" in kind.__name__:
        changes["supply_rate"] = [2, 2] if kind in MULTI else 2  # more than the buffer holds
    if kind in MULTI and "holding_cost" in changes:
        changes |= {name: [0, 0] for name in ("holding_cost", "overflow_cost")}
    model = small(kind, 1, **changes)
    truth = least_cost(*transcribed(model))
    for method in methods_for(model):
        assert me.solve(model, method, tolerance=1e-9).cost == pytest.approx(truth, abs=1e-8), method


@pytest.mark.parametrize("kind", SINGLE + TIMED)
def test_without_costs_every_method_finds_zero(kind):
    model = small(kind, 0, running_cost=[0, 0], slow_running_cost=[0, 0], **FREE)
    assert {me.solve(model, method).cost for method in methods_for(model)} == {0}
    assert me.evaluate(model, me.heuristics(model)["random"]).gap == 0


@pytest.mark.parametrize("kind", SINGLE + MULTI)
@given(seed=st.integers(0, 10**6))
def test_the_sources_conditions_give_control_limits(kind, seed):
    best = me.solve(small(kind, seed, working=5))
    assert best.broken_conditions == []
    assert best.is_control_limit


def test_broken_conditions_are_named_and_the_structure_is_not_assumed():
    model = small(me.BufferedUnit, 0, working=3, running_cost=[1, 200, 1], slow_running_cost=[1, 200, 1])
    model = model.replace(wear=[[0.5, 0.25, 0.25, 0], [0, 0.9, 0, 0.1], [0, 0, 0.99, 0.01]], slow_wear=model.wear)
    best = me.solve(model)
    assert "running_cost rises with the condition" in best.broken_conditions
    assert not best.is_control_limit
    with pytest.warns(UserWarning, match="not optimal among all policies"):
        limited = me.solve(model, "control_limit")
    assert not limited.optimal
    assert limited.lower <= best.cost < limited.cost


@pytest.mark.parametrize(
    ("name", "cost", "limits"),
    [
        ("BufferedUnit", 20.984898, "4 4 4 5 6 6 6 6 6 7 7 8 8 9 10 11"),
        ("BufferedUnitRefill", 20.575018, "4 4 6 7 7 7 7 7 7 7 7 7 8 8 10 10"),
        ("BufferedUnitIdle", 19.003504, "5 6 5 6 6 6 7 7 7 7 8 8 8 9 10 10"),
    ],
)
def test_costs_and_limits_match_a_separate_implementation(name, cost, limits):
    best = me.solve(name)
    assert best.limits.tolist() == samaltani.numbers(limits)
    for method in methods_for(best.model):
        assert me.solve(name, method).cost == pytest.approx(cost, abs=1e-6)
    assert me.evaluate(name, me.control_limit_policy(name, best.limits)).gap < 1e-12 or "Idle" in name


def test_the_sources_examples_match_a_separate_implementation():
    models = me.MultiBufferInstallation(downtime_cost=0.5), "MultiBufferInstallation", "MultiBufferUnit"
    assert [me.solve(model).cost for model in models] == pytest.approx([7.488408, 11.628192, 15.674284], abs=1e-6)
    costs = me.sweep(samaltani.model_3_2((1, 10)), "capacity[0]", [1, 5, 9])["cost"]
    assert costs.tolist() == pytest.approx([51.1821, 45.5792, 44.4763], abs=1e-4)
    costs = [me.solve(samaltani.model_4_4(supply)).cost for supply in (1, 4, 7)]
    assert costs == pytest.approx([46.7741, 89.3541, 128.6349], abs=1e-4)


def test_eight_buffers_can_be_stepped_and_simulated_but_not_solved():
    env = gym.make("maint_envs/MultiBufferInstallation-v0", capacity=[20] * 8)
    env.reset(seed=0)
    assert env.step(255)[0][1:9] == pytest.approx(1 / 20)
    with pytest.raises(me.TooLargeError, match=f"{8 * 21**8:,} states.* GB of memory"):
        me.solve(env)
    score = me.evaluate(env, me.control_limit_policy(env, 3), steps=20_000)
    assert (score.method, score.gap) == ("simulation", None)
    assert score.interval[0] < score.cost < score.interval[1]


def test_the_search_by_buffer_starts_from_the_best_control_limit():
    model = me.BufferedUnit()
    for limit in (0, 7, model.working - 1):
        assert rules._limit_of(model, me.control_limit_policy(model, limit)) == limit
