import numpy as np
import pytest
from scipy.linalg import expm, expm_frechet
from threadpoolctl import threadpool_info, threadpool_limits

import maint_envs as me
from maint_envs.fitting.chain_likelihood import Exponentials, Likelihood

TRUTH = np.array([[-0.5, 0.4, 0.1, 0], [0, -0.6, 0.45, 0.15], [0, 0, -0.8, 0.8], [0, 0, 0, 0]])
COSTS = {"running_cost": [0, 1, 8], "repairs": [{"name": "replace", "cost": 15, "allowed_in": [1, 2, 3]}]}


def written(path, rows):
    path.write_text("asset,time,condition,action\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


FAILED = 3


def condition_after(time, condition, generator):
    """Follows the chain jump by jump."""
    while condition != FAILED:
        leaving_rate = -TRUTH[condition, condition]
        time -= generator.exponential(1 / leaving_rate)
        if time <= 0:
            break
        condition = int(generator.choice(4, p=TRUTH[condition].clip(0) / leaving_rate))
    return condition


def simulated(path, assets, seed=0):
    """An asset that is found failed is renewed."""
    generator = np.random.default_rng(seed)
    rows = []
    for asset in range(assets):
        time = 0.0
        condition = 0
        for interval in generator.uniform(0.2, 2, 20):
            if condition == FAILED:
                rows.append((asset, time, FAILED, "renew"))
                condition = 0
            else:
                rows.append((asset, time, condition, ""))
            time += interval
            condition = condition_after(interval, condition, generator)
    return written(path, rows)


def new_and_five_later(path, conditions):
    rows = []
    for asset, condition in enumerate(conditions):
        rows += [(asset, 0, 0, ""), (asset, 5, condition, "")]
    return written(path, rows)


def test_two_conditions_have_their_closed_form(tmp_path):
    fit = me.fit_wear(new_and_five_later(tmp_path / "log.csv", [1] * 30 + [0] * 70))
    assert fit.generator[0, 1] == pytest.approx(-np.log(0.7) / 5)
    assert fit.standard_errors[0, 1] == pytest.approx(np.sqrt(0.3 / (100 * 0.7)) / 5, rel=1e-4)
    assert fit.log_likelihood == pytest.approx(30 * np.log(0.3) + 70 * np.log(0.7))
    assert fit.wear(10) == pytest.approx(np.array([[0.49, 0.51]]))


def test_a_known_generator_is_recovered_within_its_standard_errors(tmp_path):
    fits = [me.fit_wear(simulated(tmp_path / "log.csv", 100, seed)) for seed in range(12)]
    z_scores = np.array([(fit.generator - TRUTH)[TRUTH > 0] / fit.standard_errors[TRUTH > 0] for fit in fits])
    assert abs(z_scores.mean()) < 0.4
    assert 0.7 < z_scores.std() < 1.3
    log = fits[0].log
    probabilities = expm(fits[0].generator * log.interval[:, None, None])[
        np.arange(len(log.after)), log.before, log.after
    ]
    assert fits[0].log_likelihood == pytest.approx(np.log(probabilities).sum(), rel=1e-8)


def test_no_rates_are_invented(tmp_path):
    fit = me.fit_wear(new_and_five_later(tmp_path / "log.csv", [0, 1, 2] * 20))
    assert fit.too_few_data == ("1",)
    assert np.isnan(fit.generator[1, 2])
    with pytest.raises(ValueError, match="no rates for the conditions 1"):
        fit.wear(1)


@pytest.mark.slow
def test_more_assets_make_the_policy_surer(tmp_path):
    truth = me.MachineReplacement(wear=expm(TRUTH)[:3].clip(0), **COSTS)
    truth = truth.replace(repairs=[dict(repair) for repair in truth.repairs])  # so that their durations are given
    current = me.heuristics(truth)["run to failure"]
    widths = []
    best = me.solve(truth).cost
    present = me.evaluate(truth, current).cost
    for assets in (25, 400):
        fit = me.fit_wear(simulated(tmp_path / "log.csv", assets))
        sure = me.policy_uncertainty(fit, truth, period=1, current=current, resamples=40)
        assert sure.cost_interval[0] < best < sure.cost_interval[1]
        assert sure.saving_interval[0] < present - best < sure.saving_interval[1]
        assert sure.loss_interval[0] > -1e-12
        widths.append(np.ptp(sure.cost_interval))
    assert 2 < widths[0] / widths[1] < 8


def test_fitting_keeps_to_one_thread(tmp_path, monkeypatch):
    """With more, it takes a hundred times as long on a busy machine."""
    threads = set()
    plain = Likelihood.maximise

    def watched(*given):
        threads.update(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")
        return plain(*given)

    monkeypatch.setattr(Likelihood, "maximise", watched)
    with threadpool_limits(2):
        fit = me.fit_wear(simulated(tmp_path / "log.csv", 20))
        me.policy_uncertainty(fit, me.MachineReplacement(**COSTS), period=1, resamples=2)
    assert threads == {1}


@pytest.mark.parametrize("fastest", [0.01, 1, 300])
def test_the_exponentials_and_their_gradient_are_scipys(fastest):
    rng = np.random.default_rng(0)
    rates = np.triu(rng.random((5, 5)), 1) * np.geomspace(0.01, fastest, 5)[:, None]
    generator = rates - np.diag(rates.sum(axis=1))
    times = np.geomspace(0.01, 20, 7)
    weights = rng.random((7, 5, 5))
    found = Exponentials(generator, times)
    assert found.matrices == pytest.approx(expm(generator * times[:, None, None]), rel=1e-9, abs=1e-14)
    by_time = [time * expm_frechet(generator.T * time, each)[1] for time, each in zip(times, weights, strict=True)]
    assert found.gradient(weights) == pytest.approx(np.sum(by_time, axis=0), rel=1e-8)
