"""Where the plain model is wrong, the advice is judged by the truth that the records were drawn from."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import true_fleets
from scipy import stats

import maint_envs as me

COSTS = {"pm_cost": 1, "cm_cost": 10}
QUICK = {**COSTS, "resamples": 0}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(header, rows):
    Path("in.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return "in.csv"


def measured(paths):
    return saved(
        "asset,time,measurement", [(f"A{a}", t, x) for a, path in enumerate(paths) for t, x in enumerate(path)]
    )


def test_lives_that_no_distribution_fits_get_the_age_of_their_own_curve():
    rng = np.random.default_rng(0)
    lives = np.where(rng.random(400) < 0.2, rng.exponential(50, 400), 1000 * rng.weibull(8, 400))
    advice = me.replacement_advice(me.fit_lifetime(lives), resamples=50, **COSTS)
    ages = np.arange(1, 20001) / 10
    survival = 0.2 * np.exp(-ages / 50) + 0.8 * np.exp(-((ages / 1000) ** 8))
    cost = (10 - 9 * survival) / (survival.cumsum() / 10)
    assert np.interp(advice.age, ages, cost) < 1.03 * cost.min()
    assert advice.age_interval[0] < ages[cost.argmin()] < advice.age_interval[1]
    assert me.solve(me.save_model(advice.solution.model, "m.toml")).age == advice.age


def test_repairs_that_do_not_renew_get_an_age_of_overhaul():
    rng = np.random.default_rng(0)
    rows = []
    for machine in range(20):
        times = 1000 * rng.exponential(size=40).cumsum() ** (1 / 3)
        rows += [(machine, time, "failed") for time in times[times < 2000]] + [(machine, 2000, "running")]
    report = me.lifetime_report(saved("asset,hours,status", rows), pm_cost=10, cm_cost=1, resamples=20)
    assert report.advice.age == pytest.approx(1000 * 5 ** (1 / 3), rel=0.08)
    assert report.work_list["age"].tolist() == pytest.approx([2000] * 20)
    assert set(report.work_list["action"]) == {"overhaul"}
    assert report.replay.cost == pytest.approx(report.advice.cost, rel=0.1)


def test_a_fast_unit_is_due_at_a_reading_at_which_a_slow_one_runs():
    rng = np.random.default_rng(0)
    rates = [0.5] * 4 + [0.05] * 26
    paths = [12 - np.append(0, rng.gamma(400, rate / 400, 4).cumsum()) for rate in rates]
    report = me.measurement_report(measured(paths), 8.5, period=4, **QUICK)
    assert report.work_list["due"].tolist() == [True] * 4 + [False] * 26
    assert me.advise(me.save_model(report.model, "m.toml"), {"condition": [10], "age": [40]})["action"][0] == "run"
    with pytest.raises(ValueError, match="no wear matrix holds this fit"):
        report.fit.wear(4)


def test_cracks_that_speed_up_get_a_limit_that_they_seldom_outrun():
    rng = np.random.default_rng(0)
    paths = []
    for _ in range(30):
        path = [0.9]
        while path[-1] < 1.6:
            path.append(path[-1] + 0.02 * path[-1] ** 3 * rng.lognormal(0, 0.1))
        paths.append(path)
    report = me.measurement_report(measured(paths), 1.6, period=5, **QUICK)
    assert report.fit.process.wear_power
    assert report.replay.failures <= 1
    assert report.replay.cost < 1.25 * report.replay.least_cost


def test_if_nothing_fits_no_file_with_advice_is_written(cli):
    rng = np.random.default_rng(0)
    pace = np.tile(np.repeat([1, 6, 1], 4), (40, 1))  # fast in mid-life only
    path = measured(np.pad((pace * rng.gamma(50, 0.002, pace.shape)).cumsum(axis=1), [(0, 0), (1, 0)]))
    options = "--failure-limit=4", "--period=1", "--set=pm_cost=1", "--set=cm_cost=10", "--out=m.toml"
    assert "There is no advice" in cli("fit", "measurements", path, *options, "--work-list=work.csv", code=1)
    assert not Path("m.toml").exists()
    assert not Path("work.csv").exists()


@pytest.mark.slow
def test_steady_grades_are_advised_by_grade_and_age():
    entries = np.random.default_rng(0).gamma(8, 0.5, (60, 3)).cumsum(axis=1)
    rows = [(asset, time, int((entries[asset] <= time).sum())) for asset in range(60) for time in range(18)]
    report = me.inspection_report(saved("asset,time,condition", rows), period=1, **QUICK)
    assert min(report.fit.ageing.form.phases) >= 4
    assert report.replay.cost == pytest.approx(report.advice.solution.cost, rel=0.2)
    assert me.load_model(me.save_model(report.model, "m.toml")) == report.model


@pytest.mark.parametrize("changes", [{"spread": 0.4}, {"age_power": 1.5, "noise": 0.03}, {"wear_power": 2}])
def test_the_environment_of_measured_wear_costs_what_its_solver_says(changes):
    model = me.MeasuredWear(**changes, **COSTS)
    best = me.solve(model)
    low, high = me.evaluate(model, best.policy, method="simulation", steps=200_000, control_variate=False).interval
    assert low < best.cost < high < 1.5 * low
    assert best.lower <= best.cost < me.evaluate(model, model.limit_policy(0.5)).cost
    coming = me.forecast(model, {"condition": [0], "age": [0]}, periods=4, period=100)
    assert coming["cost"].iloc[-1] / 100 == pytest.approx(best.cost, rel=0.03)


def test_the_forecast_of_ages_agrees_with_a_simulation():
    lifetime = stats.weibull_min(2.5, scale=1000)
    model = me.AgeReplacement(lifetime=lifetime, **COSTS)
    table = pd.DataFrame({"age": [0, 120, 900], "count": [1, 2, 1]})
    best_age = me.solve(model).age
    rng = np.random.default_rng(0)
    copies = 50_000
    ages = np.repeat(table["age"], copies * table["count"]).to_numpy(float)
    times = np.zeros(len(ages))
    counts = np.zeros((2, 8))
    while times.min() < 1600:
        lives = lifetime.isf(lifetime.sf(ages) * rng.random(len(ages)))
        planned = np.maximum(ages, best_age)
        times += np.minimum(lives, planned) - ages
        for kind, rows in enumerate([lives >= planned, lives < planned]):
            counts[kind] += np.histogram(times[rows], 200 * np.arange(9))[0] / copies
        ages[:] = 0
    coming = me.forecast(model, table, periods=8, period=200)
    assert pytest.approx(counts, abs=0.012) == coming[["planned", "failures"]].to_numpy().T


def test_the_forecast_of_a_chain_is_that_by_hand():
    repairs = [{"name": "a", "cost": 1, "allowed_in": [1], "duration": 0}]
    repairs.append({"name": "b", "cost": 10, "allowed_in": [2], "duration": 0})
    model = me.MachineReplacement(wear=[[0.7, 0.2, 0.1], [0, 0.5, 0.5]], running_cost=[0, 0], repairs=repairs)
    coming = me.forecast(model, {"condition": [0, 1, 2]}, periods=2)
    assert coming.to_numpy() == pytest.approx(np.array([[1, 1.3, 14], [0.6, 0.3, 3.6]]))


def test_removed_parts_are_not_on_the_work_list():
    rows = []
    for pump in range(6):
        rows += [(pump, 900, "preventive"), (pump, 520 + 70 * pump, "failed")]
        rows += [(pump, 900, "preventive"), (pump, 60 + 25 * pump, "running")]
    work = me.lifetime_report(saved("asset,hours,status", rows), **QUICK).work_list
    assert work["age"].tolist() == [60 + 25 * pump for pump in range(6)]


def test_an_old_reading_is_carried_forward():
    rng = np.random.default_rng(0)
    rows = [(pipe, 2016 + y, 12 - x) for pipe in range(10) for y, x in enumerate([0, *rng.gamma(4, 0.05, 8).cumsum()])]
    rows += [("old", 2006, 12), ("old", 2014, 10.4)]
    old = me.measurement_report(saved("asset,time,measurement", rows), 9, period=1, **QUICK).work_list.iloc[-1]
    assert (old["action"], old["last_seen"], old["due"]) == ("inspect", "2014", True)
    assert old["failure_probability"] > 0.9


@pytest.mark.parametrize(("given", "missing"), [("pm_cost", "cm_cost"), ("cm_cost", "pm_cost")])
def test_no_cost_is_taken_from_an_example(given, missing):
    with pytest.raises(ValueError, match=f"your own {missing}"):
        me.replacement_advice(me.fit_lifetime([412, 655, 730, 801]), **{given: 3})


def test_an_age_just_past_a_cluster_of_failures_is_not_advised():
    rng = np.random.default_rng(0)
    lives = 15 * np.maximum(np.round(rng.lognormal(np.log(8), 0.65, 170)), 3)  # they fail only at every 15th day
    fit = me.fit_lifetime(lives, distribution="best")
    assert not fit.misfit
    on_the_fit = me.solve(me.AgeReplacement(lifetime=fit.distribution, pm_cost=1, cm_cost=8)).age
    advice = me.replacement_advice(fit, resamples=0, pm_cost=1, cm_cost=8)
    assert advice.age < 45 < on_the_fit
    assert "units failed between the ages 45 and" in advice.notes[0]


def test_minimal_repairs_cost_in_the_environment_and_in_the_forecast_what_the_formula_says():
    model = me.MinimalRepair(lifetime=stats.weibull_min(3, scale=1000), pm_cost=10, cm_cost=1)
    age = 1000 * 5 ** (1 / 3)
    best = me.solve(model)
    assert (best.age, best.cost) == pytest.approx((age, 15 / age), rel=1e-6)
    low, high = me.evaluate(model, best.policy, method="simulation", steps=20_000, control_variate=False).interval
    assert low < best.cost < high < 1.02 * low
    coming = me.forecast(model, {"age": [1000, 3000]}, periods=2, period=1000)
    assert coming["planned"].tolist() == [2, 1]
    since_overhaul = np.array([2000 - age, 3000 - age]) / 1000
    assert coming["failures"].iloc[0] == pytest.approx(5 - 1 + since_overhaul[0] ** 3 + 1, rel=1e-5)
    assert coming["failures"].sum() == pytest.approx(
        5 - 1 + since_overhaul[1] ** 3 + 5 + since_overhaul[0] ** 3, rel=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", [kind for kind in true_fleets.FLEETS if not kind.startswith("grades")])
def test_the_advice_for_a_fleet_costs_little_more_than_the_best_policy(kind, monkeypatch):
    monkeypatch.setattr(true_fleets, "TRUE_LIVES", 10_000)
    assert 1 - 1e-3 < true_fleets.FLEETS[kind](np.random.default_rng(1)) < 1.1
