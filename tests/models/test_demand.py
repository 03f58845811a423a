import os
import subprocess
import sys
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from scipy.linalg import expm
from support import ROOT

import maint_envs as me

ADAPTIVE = [
    [2554.917, 2554.917, 2554.917, 3154.917],
    [2813.244, 2813.244, 3041.677, 3741.677],
    [2938.759, 3241.677, 3241.677, 4041.677],
    [3541.677, 3541.677, 3541.677, 4441.677],
    [3841.677, 3841.677, 3841.677, 4841.677],
]


def test_the_values_match_a_separate_implementation():
    best = me.solve("DemandInspection")
    assert best.values.reshape(best.model.shape, order="F")[0] == pytest.approx(np.array(ADAPTIVE), abs=1e-3)
    gaps = {name: me.evaluate(best.model, rule).gap for name, rule in me.heuristics(best.model).items()}
    assert gaps["best fixed plan"] == pytest.approx(0.027, abs=1e-3) == min(gaps.values())


def optimum_by_recursion(model):
    """Demands are equally likely."""
    wear = expm(model.generator * model.period_length)

    @cache
    def after_inspection(period, condition, demand):
        """The least cost over the periods until the next inspection, and the one with maintenance, if any."""
        if period == model.periods:
            return 0
        costs = []
        for length in range(1, model.periods - period + 1):
            for pm_period in [None, *range(period, period + length)]:
                costs.append(cost_of_plan(period, condition, demand, period + length, pm_period, inspects=True))
        return min(costs)

    def cost_of_plan(period, condition, demand, next_inspection, pm_period, inspects=False):
        if period == next_inspection:
            return after_inspection(period, condition, demand)
        cost = 0
        time = model.period_length
        if inspects:
            cost += model.inspection_cost
            time -= model.inspection_time
        if period == pm_period:
            cost += model.pm_cost[condition]
            time -= model.pm_time[condition]
            condition = 0
        output = max(time, 0) * model.production_rate[condition]
        cost += model.shortage_cost * max(demand - output, 0)

        for next_condition, probability in enumerate(wear[condition]):
            later = [
                cost_of_plan(period + 1, next_condition, each, next_inspection, pm_period) for each in model.demands
            ]
            cost += model.discount * probability * np.mean(later)
        return cost

    return np.mean([after_inspection(0, model.start_condition, demand) for demand in model.demands])


def test_the_optimum_is_that_of_plain_recursion_when_inspection_and_pm_outlast_the_period():
    model = me.DemandInspection(periods=3, inspection_time=20, pm_time=[0, 5, 15, 25, 40], start_condition=2)
    assert me.solve(model).cost == pytest.approx(optimum_by_recursion(model))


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


def test_a_tiny_probability_of_a_dear_failure_keeps_its_digits():
    """Two steps at the rate r are both taken within a period with probability r^2 / 2, to first order."""
    model = me.DemandInspection(
        periods=2,
        period_length=1,
        generator=1e-12 * np.array([[-1, 1, 0], [0, -1, 1], [0, 0, 0]]),
        demands=[1],
        production_rate=[1, 1, 0],
        shortage_cost=1e24,
        inspection_cost=0,
        inspection_time=0,
        pm_cost=[1e30] * 3,
        pm_time=[0] * 3,
        discount=1,
    )
    assert me.solve(model).cost == pytest.approx(0.5, rel=1e-10)


@pytest.mark.parametrize("kernel", ["Haswell", "Nehalem"])
def test_a_seed_gives_the_same_episodes_on_every_processor(kernel):
    """The kernels of OpenBLAS, with and without fused multiply-add, stand in for processors."""
    code = "import seeded_episodes; print(seeded_episodes.run('DemandInspection-single').sum())"
    variables = os.environ | {"OPENBLAS_CORETYPE": kernel}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT / "tests", env=variables)
    assert float(printed) == pytest.approx(-7797621.123484702, rel=1e-12)
