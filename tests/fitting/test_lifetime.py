from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import maint_envs as me

ONE_FAILURE = np.array([11873, 14210, 13002, 8101, 7640]), [1, 0, 0, 0, 0]
TRUTHS = {"expon": (), "weibull_min": (2.2,), "gamma": (3.0,), "lognorm": (0.6,)}


def censored(truth, count, seed=0):
    lives, ends = truth.rvs((2, count), random_state=seed)
    return np.minimum(lives, 1.3 * ends), lives < 1.3 * ends


@pytest.mark.parametrize("unit", [1, 3600, 1 / 8766])
def test_hard_cases_have_the_same_fit_in_any_unit(unit):
    fit = me.fit_lifetime(ONE_FAILURE[0] * unit, ONE_FAILURE[1], entry=np.zeros(5))
    assert fit.parameters == pytest.approx({"c": 8.03564, "scale": 15227.84 * unit}, rel=1e-5)
    assert fit.log_likelihood == pytest.approx(-10.297873 - np.log(unit))
    assert "one failure says little" in fit.notes[0]
    fit = me.fit_lifetime(np.array([[2, 20], [20, 200], [200, 2000]]) * unit)
    assert fit.parameters == pytest.approx({"c": 0.653056, "scale": 146.786 * unit}, rel=1e-5)
    assert fit.log_likelihood == pytest.approx(-3.715218)


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        (([3, 4], [0, 0]), "no finite estimate"),
        (([3, 4, 9], [0, 0, 1]), "no finite estimate"),
        (([[2, 20]],), "no finite estimate"),
        (([3, 0, 5],), "times, row 1"),
        (([3, 4, -1],), "times, row 2"),
        (([3, 4, 5], None, [0, 0, 6]), "entry, row 2"),
        (([3, 4, 5], [1, 2, 0]), "failed, row 1"),
        (([3, 4, 5], [1, 0]), "failed must hold"),
        (([3, 4], None, None, "wiebull"), "weibull_min"),
    ],
)
def test_data_without_an_estimate_and_bad_rows_are_refused(arguments, fault):
    with pytest.raises(ValueError, match=fault):
        me.fit_lifetime(*arguments)


@pytest.mark.parametrize("name", TRUTHS)
def test_fits_of_censored_lives_match_scipys(name):
    family = getattr(stats, name)
    times, failed = censored(family(*TRUTHS[name], scale=40), 1500)
    *shapes, _, scale = family.fit(stats.CensoredData.right_censored(times, ~failed), *TRUTHS[name], floc=0, scale=40)
    fit = me.fit_lifetime(times, failed, distribution=name)
    assert list(fit.parameters.values()) == pytest.approx([*shapes, scale], rel=1e-3)
    assert not fit.notes
    assert me.fit_lifetime(times, failed, distribution="best").name == name
    ages, left = fit.lives.survival()
    assert left == pytest.approx(stats.ecdf(stats.CensoredData.right_censored(times, ~failed)).sf.evaluate(ages))


def test_an_exponential_fit_with_left_truncation_and_counts_has_its_closed_form():
    fit = me.fit_lifetime([5, 9, 12], [1, 0, 1], [1, 4, 0], "expon", counts=[3, 2, 1])
    assert fit.parameters["scale"] == pytest.approx((3 * 4 + 2 * 5 + 12) / 4)
    assert fit.standard_errors["scale"] == pytest.approx(8.5 / 2, rel=1e-4)


def test_left_truncation_leaves_the_fit_unbiased_within_its_standard_errors():
    z_scores = []
    for seed in range(30):
        generator = np.random.default_rng(seed)
        lives = 50 * generator.weibull(3, 600)
        entry = generator.uniform(0, 60, 600)
        is_observed = lives > entry
        lives = lives[is_observed]
        entry = entry[is_observed]
        fit = me.fit_lifetime(np.minimum(lives, entry + 20), lives < entry + 20, entry)
        for name, truth in {"c": 3, "scale": 50}.items():
            z_scores.append((fit.parameters[name] - truth) / fit.standard_errors[name])
    assert abs(np.mean(z_scores)) < 0.4
    assert 0.75 < np.std(z_scores) < 1.25


def test_two_kinds_of_unit_trip_the_check():
    times = np.append(*(stats.weibull_min(6, scale=scale).rvs(200, random_state=scale) for scale in (10, 100)))
    assert "disagrees" in me.fit_lifetime(times).notes[0]


def test_advice_from_a_file_holds_the_true_age_and_saving(cli):
    truth = stats.weibull_min(2.5, scale=1000)
    lines = ["Age;Status"]
    for age, failed in zip(*censored(truth, 300), strict=True):
        status = "F" if failed else "S"
        lines.append(f"{age:.2f};{status}".replace(".", ","))
    Path("<b>lives.csv").write_text("\n".join(lines))

    command = [
        "fit",
        "lifetimes",
        "<b>lives.csv",
        "--distribution=weibull",
        "--set=pm_cost=1",
        "--set=cm_cost=5",
        "--resamples=40",
    ]
    advice = cli(*command, "--out", "unit.toml", "--json")["policy"]
    assert advice["age_interval"][0] < 493 < advice["age_interval"][1]
    assert advice["saving_interval"][0] < 5 / truth.mean() - 0.00346204 < advice["saving_interval"][1]

    age = advice["age"]
    fitted = me.load_model("unit.toml").lifetime.distribution
    assert me.solve("unit.toml").age == pytest.approx(age)
    assert advice["cost"] == pytest.approx((1 + 4 * fitted.cdf(age)) / integrate.quad(fitted.sf, 0, age)[0])

    cli(*command, "--out", "page.html")
    page = Path("page.html").read_text("utf-8")
    assert "&lt;b&gt;lives" in page
    assert "<b>lives" not in page
    assert f"{age:.4g}" in page
