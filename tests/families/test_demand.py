from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from scipy.linalg import expm

import maint_envs as me

ADAPTIVE = [
    [2554.917, 2554.917, 2554.917, 3154.917],
    [2813.244, 2813.244, 3041.677, 3741.677],
    [2938.759, 3241.677, 3241.677, 4041.677],
    [3541.677, 3541.677, 3541.677, 4441.677],
    [3841.677, 3841.677, 3841.677, 4841.677],
]


def test_values_of_a_separate_implementation():
    best = me.solve("DemandInspection")
    assert best.values.reshape(best.model.shape, order="F")[0] == pytest.approx(np.array(ADAPTIVE), abs=1e-3)
    gaps = {name: me.evaluate(best.model, rule).gap for name, rule in me.heuristics(best.model).items()}
    assert gaps["best fixed plan"] == pytest.approx(0.027, abs=1e-3) == min(gaps.values())


def test_plain_recursion_when_inspection_and_pm_outlast_the_period():
    m = me.DemandInspection(periods=3, inspection_time=20, pm_time=[0, 5, 15, 25, 40], start_condition=2)
    wear = expm(m.generator * m.period_length)

    @cache
    def inspected(k, s, z):
        left = m.periods - k
        return min((plan(k, s, z, n, a, True) for n in range(1, left + 1) for a in range(n + 1)), default=0)

    def plan(k, s, z, length, pm, first):
        if length == 0:
            return inspected(k, s, z)
        now = 0 if pm == 1 else s
        output = max(m.period_length - first * m.inspection_time - (pm == 1) * m.pm_time[s], 0) * m.production_rate[now]
        cost = first * m.inspection_cost + (pm == 1) * m.pm_cost[s] + m.shortage_cost * max(z - output, 0)
        later = (wear[now, t] * plan(k + 1, t, y, length - 1, pm - 1, False) / 4 for t in range(5) for y in m.demands)
        return cost + m.discount * sum(later)

    assert me.solve(m).cost == pytest.approx(np.mean([inspected(0, 2, z) for z in m.demands]))


def test_each_fixed_plan_costs_what_its_policy_does():
    found = me.best_fixed_plan(me.DemandInspection(start_condition=1))
    for number, costs in enumerate(found.all_costs):
        policy = found.policy(f"1{number:05b}")
        assert me.evaluate(found.model, policy).cost == pytest.approx(costs[1].mean())


def test_a_year_of_weeks_is_solved_but_not_enumerated():
    env = gym.make("maint_envs/DemandInspection-v0", periods=52)
    best = me.solve(env)
    assert me.evaluate(env, best.policy).cost == pytest.approx(best.cost)
    assert me.evaluate(env, me.heuristics(env)["inspect every period"]).gap > 0
    with pytest.raises(me.TooLargeError, match="20 periods"):
        me.best_fixed_plan(env)


def test_a_tiny_chance_of_a_dear_failure_keeps_its_digits():
    """Two steps at the rate r are both taken within a period with chance r^2 / 2, to first order."""
    model = me.DemandInspection(
        periods=2, period_length=1, generator=1e-12 * np.array([[-1, 1, 0], [0, -1, 1], [0, 0, 0]]), demands=[1],
        production_rate=[1, 1, 0], shortage_cost=1e24, inspection_cost=0, inspection_time=0, pm_cost=[1e30] * 3,
        pm_time=[0] * 3, discount=1,
    )  # fmt: skip
    assert me.solve(model).cost == pytest.approx(0.5, rel=1e-10)
