from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import maint_envs as me
from maint_envs import catalog

SHAPE = 2.0
SCALE = 0.1


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def paths(assets=30, seed=0, pace=1.0, shape=SHAPE, scale=SCALE):
    """[asset, inspection]: the times, at uneven intervals, and the wear."""
    generator = np.random.default_rng(seed)
    intervals = generator.uniform(0.5, 2, (assets, 12))
    increments = pace * generator.gamma(shape * intervals, scale)
    return np.pad(intervals.cumsum(axis=1), [(0, 0), (1, 0)]), np.pad(increments.cumsum(axis=1), [(0, 0), (1, 0)])


def saved(times, values):
    rows = [f"A{asset},{times[asset, k]},{values[asset, k]}" for asset, k in np.ndindex(times.shape)]
    Path("wear.csv").write_text("\n".join(["asset,time,measurement", *rows]))
    return "wear.csv"


def misfits(fit):
    return fit.check.fault or any(fit.estimate.form[:3])


def test_the_estimate_is_the_peak_of_the_likelihood_whichever_way_the_measurements_run():
    times, wear = paths()

    def negative_log(logs):
        return -stats.gamma.logpdf(np.diff(wear), np.exp(logs[0]) * np.diff(times), scale=np.exp(logs[1])).sum()

    peak = optimize.minimize(negative_log, [0, 0], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12})
    for values, limit in ((wear, 4), (12 - wear, 8), (12 - wear, None)):
        fit = me.fit_gamma_process(saved(times, values), limit)
        assert [fit.shape, fit.scale] == pytest.approx(np.exp(peak.x), rel=1e-6)
        assert fit.log_likelihood == pytest.approx(-peak.fun)
        assert (fit.noise, fit.new, fit.notes) == (0, values[0, 0], ())


@pytest.mark.parametrize("noise", [0, 0.1])
def test_the_truth_is_recovered_within_the_standard_errors_and_the_check_is_quiet(noise):
    fits = []
    for seed in range(20):
        times, wear = paths(seed=seed)
        fits.append(
            me.fit_gamma_process(saved(times, wear + np.random.default_rng(seed).normal(0, noise, wear.shape)), 4)
        )
    z_scores = [(fit.scale - SCALE) / fit.standard_errors["scale"] for fit in fits]
    assert abs(np.mean(z_scores)) < 0.7
    assert 0.6 < np.std(z_scores) < 1.6
    assert np.mean([fit.noise for fit in fits]) == pytest.approx(noise, abs=0.01)
    assert sum(bool(misfits(fit)) for fit in fits) <= 1


def test_the_fit_allows_for_unlike_assets_and_wear_that_speeds_up():
    times, wear = paths(15, pace=np.linspace(0.6, 1.5, 15)[:, None])
    assert me.fit_gamma_process(saved(times, wear), 4).process.spread == pytest.approx(0.27, abs=0.1)
    times, wear = paths(15, pace=np.linspace(0.6, 1.5, 12))
    assert "speeds up" in me.fit_gamma_process(saved(times, wear), 4).changes[0]


@pytest.mark.parametrize(
    ("period", "shape", "scale"), [(1, 2, 0.1), (0.02, 2, 0.1), (7, 2, 0.1), (1, 40, 0.005), (1, 0.3, 0.7)]
)
def test_the_grid_fails_when_the_process_does(period, shape, scale):
    fit = me.fit_gamma_process(saved(*paths(shape=shape, scale=scale)), 4)
    wear = fit.wear(period)
    assert wear.min() >= 0
    assert wear.sum(axis=1) == pytest.approx(1)
    for time in (7, 14, 21, 28):
        working = np.linalg.matrix_power(wear[:, :-1], round(time / period))[0].sum()
        assert 1 - working == pytest.approx(stats.gamma.sf(4, fit.shape * time, scale=fit.scale), abs=0.01)


def test_a_coarse_grid_warns():
    with pytest.warns(UserWarning, match="a grid of 5 conditions is coarse"):
        me.fit_gamma_process(saved(*paths()), 4, conditions=5).wear(0.5)


def test_the_advised_limit_is_best_in_a_simulation_of_the_process_itself():
    times, wear = paths()
    fit = me.fit_gamma_process(saved(times, 12 - wear), 8)
    best = me.solve(fit.model(period=2, pm_cost=1, cm_cost=10))
    thickness = 12 - np.random.default_rng(0).gamma(2 * fit.shape, fit.scale, (100_000, 30)).cumsum(axis=1)

    def simulated_cost(limit):
        periods = (thickness < limit).argmax(axis=1)
        has_failed = thickness[np.arange(len(periods)), periods] < 8
        return np.where(has_failed, 10, 1).sum() / (periods + 1).sum()

    limit = fit.limit(best)
    assert simulated_cost(limit) == pytest.approx(best.cost, rel=0.01)
    assert simulated_cost(limit) < min(simulated_cost(limit - 0.2), simulated_cost(limit + 0.2))


WITH_WEAR = [name for name in catalog.names() if {"wear", "components"} & catalog.model_class(name).model_fields.keys()]


@pytest.mark.parametrize("name", WITH_WEAR)
def test_every_model_with_a_wear_matrix_takes_the_grid(name):
    fit = me.fit_gamma_process(saved(*paths()), 4)
    kind = catalog.model_class(name)
    fields = kind.model_fields
    example = kind.with_defaults(**{"wear": fit.wear(2)} if "wear" in fields else {})
    costs = {field: value for field, value in example.parameters.items() if field.endswith("_cost")}
    if "components" in fields:
        costs["components"] = [{"pm_cost": 1, "cm_cost": 5} | ({"inspection_cost": 1} if "Inspected" in name else {})]
    if "repairs" in fields:
        costs = {"pm_cost": 1, "cm_cost": 5}
    model = fit.model(name, period=2, **costs)
    wear = model.components[0].wear if "components" in model.parameters else model.wear
    assert wear == pytest.approx(fit.wear(2))


def test_a_renewal_starts_a_new_life_and_an_unrecorded_one_is_refused(cli):
    times, wear = paths()
    wear[:, 7:] -= wear[:, 7:8]
    saved(times, wear)
    assert "--improvements-as-renewals" in cli("fit", "measurements", "wear.csv", "--failure-limit", 4, code=1)
    found = cli("fit", "measurements", "wear.csv", "--failure-limit", 4, "--improvements-as-renewals", "--json")
    assert found["shape"] * found["scale"] == pytest.approx(SHAPE * SCALE, rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        ({"failure_limit": -1}, "do not move towards"),
        ({"failure_limit": 4, "new": 5}, "already past"),
        ({"failure_limit": float("nan")}, "failure_limit must be"),
        ({"failure_limit": 4, "conditions": 5000}, "the limit is 1,000"),
        ({}, "--failure-limit"),
    ],
)
def test_what_cannot_give_a_model_is_refused(arguments, fault):
    with pytest.raises(ValueError, match=fault):
        me.fit_gamma_process(saved(*paths()), **arguments).model(period=1)


def test_assets_first_seen_at_all_ages_do_not_show_what_is_new():
    times, wear = paths()
    path = saved(times, wear + np.linspace(0, 3, len(wear))[:, None])
    with pytest.raises(ValueError, match="--new"):
        me.fit_gamma_process(path, 6).wear(1)
    assert me.fit_gamma_process(path, 6, new=0).wear(1).shape[0] >= 99


def test_the_command_advises_a_limit_and_its_model_file_reads_measurements(cli):
    times, wear = paths()
    saved(times, 12 - wear)
    costs = "--set=pm_cost=1", "--set=cm_cost=10", "--ages"
    found = cli(
        "fit",
        "measurements",
        "wear.csv",
        "--failure-limit=8",
        "--period=2",
        *costs,
        "--resamples=20",
        "--out=wall.toml",
        "--json",
    )
    limit = found["policy"]["limit"]
    low, high = found["policy"]["limit_interval"]
    assert 8 < low <= limit <= high < 10
    assert [row["due"] for row in found["work_list"]] == (12 - wear[:, -1] < limit).tolist()
    today = me.advise("wall.toml", {"condition": [12.3, limit + 0.001, limit - 0.001, 7.9]})
    assert today["action"].tolist() == ["run", "run", "replace", "replace after failure"]
