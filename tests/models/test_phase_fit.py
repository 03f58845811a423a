from functools import partial

import numpy as np
import pytest
from scipy import optimize, stats

import maint_envs as me
from maint_envs.models.inspection import phase_fit


@pytest.mark.parametrize(("target", "phases"), [(stats.expon(scale=7), 1), (stats.gamma(3, scale=20), 3)])
def test_a_phase_type_target_is_recovered(target, phases):
    fit = me.fit_phase_type(target, phases)
    assert fit.distance < 0.002
    assert (fit.mean, fit.standard_deviation) == pytest.approx((target.mean(), target.std()), rel=0.005)


@pytest.mark.parametrize("observed", [False, True])
def test_the_stated_distance_is_the_true_one(observed):
    weibull = stats.weibull_min(2, scale=100)
    sample = weibull.rvs(500, random_state=0) if observed else weibull.ppf(np.linspace(1e-4, 1 - 1e-4, 9999))
    fit = me.fit_phase_type(sample if observed else weibull)
    assert fit.distance == pytest.approx(stats.kstest(sample, fit.cdf).statistic, abs=5e-4)
    assert fit.distance < 0.05


def test_a_model_from_sojourns_has_their_mean_life():
    stays = [stats.weibull_min(1.5, scale=90), stats.expon(scale=40)]
    costs = {"operating_cost": [1, 3], "replacement_cost": [50, 60, 200], "replacement_time": [2, 2, 3]}
    model = me.AgeInspection.from_sojourns(stays, 0.25, phases=2, **costs)
    score = me.evaluate(model, me.heuristics(model)["run to failure"])
    assert score.cycle_time == pytest.approx(stays[0].mean() + 0.75 * 40 + 3)
    with pytest.warns(UserWarning, match=r"sojourns\[0\].*off by"):
        me.AgeInspection.from_sojourns([stats.weibull_min(9), stays[1]], phases=2, **costs)


def test_a_search_that_stops_early_says_so(monkeypatch):
    monkeypatch.setattr(phase_fit, "minimize", partial(optimize.minimize, options={"maxiter": 1}))
    with pytest.warns(UserWarning, match="stopped early"):
        me.fit_phase_type(stats.lognorm(1), phases=3)
