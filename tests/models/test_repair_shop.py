import numpy as np
import pytest
from scipy import stats
from support import assert_simulation_agrees

import maint_envs as me

TIMES = [stats.expon(), stats.uniform(0.5, 1), stats.lognorm(1, scale=0.5), stats.weibull_min(0.6, scale=0.5), 1.0]
NAMES = ["exponential", "uniform", "lognormal", "Weibull", "fixed"]


def always(action):
    return lambda observations: np.full(len(observations), action)


@pytest.mark.parametrize(
    ("rate", "mean", "cost", "boundary"),
    [
        (1, 1, 2.459245, [2.803, 1.486, 0.681]),
        (0.5, 1, 0.844539, [4.040, 2.456, 1.152]),
        (2, 1, 7.199348, [1.890, 0.881, 0.412]),
        (1, 2, 4.357546, [3.100, 1.761, 0.853]),
    ],
)
def test_the_cost_and_the_boundary_match_a_separate_implementation(rate, mean, cost, boundary):
    best = me.solve(me.RepairShop(arrival_rate=rate, repair_time=stats.expon(scale=mean)))
    assert best.lower - 1e-6 <= cost <= best.upper + 1e-6
    assert (best.upper - best.lower) / 2 <= 1e-5 * cost
    assert best.boundary([0, 2, 5]) == pytest.approx(boundary, abs=2e-3)


@pytest.mark.parametrize("time", TIMES, ids=NAMES)
def test_always_replacing_and_always_repairing_have_their_closed_forms(time):
    model = me.RepairShop(arrival_rate=0.7, repair_time=time, waiting_cost=2)
    mean, square = (1, 1) if time == 1.0 else (time.mean(), time.moment(2))
    pollaczek_khinchine = 2 * 0.7 * (mean + 0.7 * square / (2 * (1 - 0.7 * mean)))
    for action, truth in enumerate((7, pollaczek_khinchine)):
        low, high = me.evaluate(model, always(action)).interval
        assert low <= truth <= high <= low + 1e-3 * truth


@pytest.mark.slow
@pytest.mark.parametrize("time", TIMES[1:], ids=NAMES[1:])
def test_any_repair_time_agrees_with_simulation(time):
    best = me.solve(me.RepairShop(repair_time=time))
    assert abs(assert_simulation_agrees(best.model, best.policy).gap) < 5e-4


def test_a_queue_that_grows_without_end_is_reported():
    score = me.evaluate("RepairShop", always(1))
    assert (score.cost, score.gap, score.stable) == (np.inf, np.inf, False)
    assert "grows without end" in score.notes[0]


def test_a_chequered_policy_is_scored_to_the_stated_error():
    def chequered(observations):
        return (np.sin(25 * observations).prod(axis=1) > -0.2) & (observations[:, 0] < 0.8)

    score = assert_simulation_agrees("RepairShop", chequered, 4_000_000)
    assert np.ptp(score.interval) / 2 <= 5e-4 * score.cost


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "price"), [(10, 100), (3, 1000), (100, 1000)])
def test_an_overloaded_shop_costs_more_than_its_fluid_limit(rate, price):
    """At best the repairer fills his time with the shortest jobs, and the others are replaced."""
    best = me.solve(me.RepairShop(arrival_rate=rate, replacement_cost=price))
    assert best.cost > rate * price * stats.expon.sf(stats.gamma(2).ppf(1 / rate))
    assert abs(assert_simulation_agrees(best.model, best.policy, copies=128).gap) < 3e-4


@pytest.mark.parametrize("time", [stats.pareto(2.1), stats.pareto(2.01), stats.fisk(2.1), stats.yulesimon(2.2)])
def test_heavy_tails_have_their_closed_form(time):
    truth = 0.3 * (time.mean() + 0.3 * (time.var() + time.mean() ** 2) / (2 * (1 - 0.3 * time.mean())))
    low, high = me.evaluate(me.RepairShop(arrival_rate=0.3, repair_time=time), always(1)).interval
    assert low <= truth <= high <= low + 1e-3 * truth


def test_very_cheap_or_very_dear_new_items_give_the_limiting_costs():
    cheap, costly = (me.solve(me.RepairShop(arrival_rate=0.01, replacement_cost=price)) for price in (1e-3, 1e6))
    assert cheap.lower <= 0.01 * -np.expm1(-1e-3) <= cheap.upper
    assert costly.lower <= 0.01 / 0.99 <= costly.upper
