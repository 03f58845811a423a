import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import assert_simulation_agrees

import maint_envs as me
from maint_envs.core.views import time_axis

LIVES = [stats.weibull_min(2.5, scale=1e-3), stats.gamma(4, scale=1e5), stats.lognorm(0.4), stats.uniform(3, 10)]


def test_a_weibull_life_has_its_known_best_age():
    best = me.solve("AgeReplacement")
    assert best.exact
    assert (best.cost, best.age) == (pytest.approx(0.00346204, rel=2e-6), pytest.approx(493, abs=0.5))
    best = me.solve(me.AgeReplacement(lifetime=stats.weibull_min(0.8, scale=1000)))
    assert (best.cost, best.age) == (pytest.approx(0.00441305, rel=2e-6), np.inf)
    assert "never pays" in best.notes[0]


@pytest.mark.parametrize("life", LIVES, ids=lambda life: life.dist.name)
@pytest.mark.parametrize("interest", [0, 0.3])
def test_the_optimum_and_a_score_match_plain_quadrature(life, interest):
    rate = min(interest / life.mean(), 100.0)
    objective = {"discount": np.exp(-rate)} if rate else {}
    shortest_life = life.support()[0]

    def cost(age):
        length, _ = integrate.quad(lambda t: np.exp(-rate * t) * life.sf(t), 0, age, points=[shortest_life])
        failures, _ = integrate.quad(lambda t: np.exp(-rate * t) * life.pdf(t), shortest_life, age)
        survivals = np.exp(-rate * age) * life.sf(age)
        cost_rate = (2 * survivals + 7 * failures) / length
        return cost_rate / rate if rate else cost_rate

    model = me.AgeReplacement(lifetime=life, pm_cost=2, cm_cost=7)
    least = optimize.minimize_scalar(cost, bounds=life.ppf([1e-9, 0.99]), options={"xatol": 1e-7 * life.mean()}).fun
    assert me.solve(model, **objective).cost == pytest.approx(least, rel=1e-6)

    rule = me.heuristics(model)["replace at the mean life"]
    assert assert_simulation_agrees(model, rule, 200_000, **objective).cost == pytest.approx(cost(life.mean()))


def test_a_discrete_life_is_replaced_just_before_an_atom():
    life = {"distribution": "discrete", "values": [2, 10], "probabilities": [0.1, 0.9]}
    assert me.solve(me.AgeReplacement(lifetime=life)).cost == pytest.approx((0.1 * 5 + 0.9) / 9.2)


def test_a_menu_gives_its_best_age_and_scores_a_policy_that_goes_by_the_last_ending():
    model = me.AgeReplacement(continuous=False, ages=[300, 500, 900])
    assert me.solve(model).age == 500
    assert assert_simulation_agrees(model, lambda seen: (3 * seen[:, 0]).astype(int), 200_000).gap > 0.1


def test_an_axis_of_ages_has_sixty_round_steps():
    axis = time_axis("age", end=1200)
    assert axis.picks.tolist() == list(range(0, 1200, 20))
