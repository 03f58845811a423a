"""The buffer models against a plain transcription of their definitions, state by state."""

from itertools import product

import gymnasium as gym
import numpy as np
import pytest
import samaltani
from hypothesis import given
from hypothesis import strategies as st
from support import GENERAL_METHODS, least_cost

import maint_envs as me

SINGLE = [me.BufferedUnit, me.BufferedUnitRefill, me.BufferedUnitIdle]
TIMED = [me.TimedRepairInstallation, me.TimedRepairUnit]
MULTI = [me.MultiBufferInstallation, me.MultiBufferUnit]


def worn(matrix, i, level):
    return {(j, level): chance for j, chance in enumerate(matrix[i])}


def repaired(m, i, level, done=0):
    failed = i == len(m.wear)
    success = m.cm_success if failed else m.pm_success
    return m.cm_cost if failed else m.pm_cost, {(done, level): success, (len(m.wear) + 1 - failed, level): 1 - success}


def single_buffer_steps(m, i, x):
    """Each allowed action's cost, duration and next states."""
    full, p, d, refilling = m.capacity, m.supply_rate, m.demand_rate, len(m.wear) + 2
    filled, held = min(x + p, full), m.holding_cost * x
    if i == refilling:
        wait = min(1, (full - x) / p) or 1
        yield (held + m.downtime_cost) * wait, wait, {(0 if filled == full else i, filled): 1}
        return
    standing = held + m.downtime_cost + m.overflow_cost * max(x + p - full, 0)
    price, after = repaired(m, i, filled, refilling if type(m) is me.BufferedUnitRefill and filled < full else 0)
    yield price + standing, 1, after
    if i < len(m.wear):
        yield unit_runs(m, i, x), 1, worn(m.wear if x else m.slow_wear, i, max(x + p - d, 0))
        if type(m) is me.BufferedUnitIdle:
            yield standing, 1, worn(m.idle_wear, i, filled)


def unit_runs(m, i, x):
    lost = m.downtime_cost * (m.demand_rate - min(m.demand_rate, x + m.supply_rate)) / m.demand_rate
    return (m.running_cost if x else m.slow_running_cost)[i] + m.holding_cost * x + lost


def timed_steps(m, i, x):
    """For exponential repair times, where E[(R - u)+] = mean * exp(-u / mean)."""
    full, p, d, h = m.capacity, m.supply_rate, m.demand_rate, m.holding_cost
    price, mean = (m.cm_cost, m.cm_time.mean) if i == len(m.wear) else (m.pm_cost, m.pm_time.mean)
    u = (full - x) / p if type(m) is me.TimedRepairUnit else x / d
    over = mean * np.exp(-u / mean)
    if type(m) is me.TimedRepairUnit:
        cost = m.downtime_cost * (u + over) + h * (full**2 - x**2) / (2 * p) + (m.overflow_cost * p + h * full) * over
        yield price * mean + cost, u + over, {(0, full): 1}
        if i < len(m.wear):
            yield unit_runs(m, i, x), 1, worn(m.wear, i, max(x + p - d, 0))
    else:
        yield price * mean + h * x**2 / (2 * d) + m.shortage_cost * d * over, u + over, {(0, 0): 1}
        if i < len(m.wear):
            cost = (m.running_cost if x < full else m.slow_running_cost)[i] + h * x
            yield cost, 1, worn(m.wear, i, min(x + p - d, full))


def multi_buffer_steps(m, i, x):
    x, full, p, d = np.array(x), m.capacity, m.supply_rate, m.demand_rate
    for served in map(np.array, product([False, True], repeat=len(x))):
        if type(m) is me.MultiBufferUnit:
            level, slow = np.where(served, np.maximum(x + p - d, 0), np.minimum(x + p, full)), x == 0
            lost = np.where(served, np.maximum(d - p - x, 0), d)
            cost = (m.overflow_cost * np.maximum(x + p - full, 0))[~served].sum()
        else:
            level, slow = np.where(served, np.minimum(x + p - d, full), np.maximum(x - d, 0)), x == full
            lost, cost = np.maximum(d - x, 0) * ~served, 0
        cost += m.holding_cost @ x + m.downtime_cost * lost.sum() / d.sum()
        if not served.any():
            price, after = repaired(m, i, tuple(level))
            yield cost + price, 1, after
        elif i < len(m.wear):
            running = np.where(slow, m.slow_running_cost[:, i], m.running_cost[:, i])
            yield cost + running[served].sum(), 1, worn(m.wear, i, tuple(level))


def transcribed(m):
    """The arrays of the states that can be reached from the start, which is state 0."""
    steps = multi_buffer_steps if type(m) in MULTI else timed_steps if type(m) in TIMED else single_buffer_steps
    level = m.capacity * ("Unit" in m.name)
    states, pairs = [(0, tuple(level) if type(m) in MULTI else level)], []
    for number, state in enumerate(states):
        for action, (cost, duration, after) in enumerate(steps(m, *state)):
            after = {target: chance for target, chance in after.items() if chance}
            states += [target for target in after if target not in states]
            pairs.append((number, action, cost, duration, after))
    shape = len(states), 1 + max(pair[1] for pair in pairs)
    moves, costs, durations = np.zeros((shape[1], shape[0], shape[0])), np.zeros(shape), np.zeros(shape)
    for state, action, cost, duration, after in pairs:
        costs[state, action], durations[state, action] = cost, duration
        moves[action, state, [states.index(target) for target in after]] = list(after.values())
    return moves, costs, durations, durations > 0


def small(kind, seed, working=2, capacity=3, **changes):
    """Random parameters that meet the source's conditions."""
    generator, size = np.random.default_rng(seed), (2,) if kind in MULTI else ()
    slower, faster = generator.integers(1, 3, size), generator.integers(3, 6, size)
    running = np.sort(generator.uniform(0, 20, (*size, working)))
    stay = generator.random()
    chosen = {
        "wear": stay * np.eye(working, working + 1) + (1 - stay) * me.uniform_wear(working - 1),
        "capacity": np.full(size, capacity).tolist(),
        "supply_rate": (slower if "Unit" in kind.__name__ else faster).tolist(),
        "demand_rate": (faster if "Unit" in kind.__name__ else slower).tolist(),
        "running_cost": running,
        "slow_running_cost": running * generator.random(),
        **dict(zip(("pm_cost", "cm_cost"), np.sort(generator.uniform(0, 20, 2)), strict=True)),
        **dict(zip(("cm_success", "pm_success"), np.sort(generator.uniform(0.1, 1, 2)), strict=True)),
        "pm_time": {"distribution": "expon", "scale": generator.uniform(0.2, 1)},
        "cm_time": {"distribution": "expon", "scale": generator.uniform(1, 3)},
        "holding_cost": generator.uniform(0, 2, size).tolist(),
        "overflow_cost": generator.uniform(0, 5, size).tolist(),
        "downtime_cost": generator.uniform(0, 40),
        "shortage_cost": generator.uniform(0, 10),
    }
    return kind(**{name: value for name, value in (chosen | changes).items() if name in kind.model_fields})


def methods_for(model):
    by_limits = ["control_limit"] * (model.action_names == ("run", "maintain"))
    return [*GENERAL_METHODS, *by_limits, *["regenerative"] * (type(model) in (me.BufferedUnitRefill, *TIMED))]


@pytest.mark.filterwarnings("ignore:this control-limit policy")
@pytest.mark.parametrize("kind", SINGLE + MULTI + TIMED)
@given(seed=st.integers(0, 10**6))
def test_every_method_solves_the_transcribed_model(kind, seed):
    model = small(kind, seed, working=3)
    truth = me.solve(me.TabularModel(*transcribed(model))).cost
    for method in methods_for(model):
        best = me.solve(model, method, tolerance=1e-9)
        assert best.cost == pytest.approx(truth, abs=1e-8) if best.optimal else best.cost >= truth - 1e-8
        assert best.lower - 1e-10 <= truth <= best.upper + 1e-10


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
def test_zero_costs(kind):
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
def test_values_of_a_separate_implementation(name, cost, limits):
    best = me.solve(name)
    assert best.limits.tolist() == samaltani.numbers(limits)
    for method in methods_for(best.model):
        assert me.solve(name, method).cost == pytest.approx(cost, abs=1e-6)
    assert me.evaluate(name, me.control_limit_policy(name, best.limits)).gap < 1e-12 or "Idle" in name


def test_more_values_of_a_separate_implementation():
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
