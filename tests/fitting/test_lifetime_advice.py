"""Intervals, checks and failure modes of fitted lifetimes."""

from pathlib import Path

import advice_coverage
import numpy as np
import pytest
from scipy import integrate, stats

import maint_envs as me
from maint_envs.core.distributions import CompetingRisks

SEAL = stats.weibull_min(0.6, scale=4500)
BEARING = stats.weibull_min(5.5, scale=1500)


def two_modes(units, seed=0):
    by_mode = np.array(
        [SEAL.rvs(units, random_state=seed), BEARING.rvs(units, random_state=seed + 1), np.full(units, 1700)]
    )
    return by_mode.min(axis=0), np.array(["seal", "bearing", ""])[by_mode.argmin(axis=0)]


@pytest.mark.parametrize("failures", [1, 4, 30, 2000])
def test_bounds_on_an_exponential_quantile_are_those_of_the_chi_square(failures):
    ages = stats.expon(scale=50).rvs(failures, random_state=0)
    found = me.fit_lifetime(ages, distribution="expon").quantile(0.1)
    means = 2 * ages.sum() / stats.chi2.ppf([0.975, 0.025], 2 * failures)
    assert found.age == pytest.approx(-np.log(0.9) * ages.mean())
    assert [found.low, found.high] == pytest.approx(-np.log(0.9) * means, rel=0.03 / failures**0.5)


@pytest.mark.parametrize("units", [6, 25, 1000])
def test_bounds_on_a_lognormal_quantile_are_those_of_the_noncentral_t(units):
    logs = np.random.default_rng(0).normal(5, 0.5, units)
    found = me.fit_lifetime(np.exp(logs), distribution="lognorm").quantile(0.1)
    factors = stats.nct.ppf([0.975, 0.025], units - 1, -stats.norm.ppf(0.1) * units**0.5) / units**0.5
    exact = logs.mean() - factors * logs.std(ddof=1)
    assert np.log([found.low, found.high]) == pytest.approx(exact, abs=0.04 * np.ptp(exact))


def test_a_fixed_shape_has_the_closed_form_of_weibayes():
    ages = np.array([800.0, 950, 1100, 1300])
    fit = me.fit_lifetime(ages, [0, 0, 0, 1], shape=2.5)
    assert fit.parameters == pytest.approx({"c": 2.5, "scale": (ages**2.5).sum() ** 0.4})
    assert fit.standard_errors["c"] == 0
    assert fit.aic == pytest.approx(2 - 2 * fit.log_likelihood)
    with pytest.raises(ValueError, match=f"scale is above {((ages**2.5).sum() / -np.log(0.05)) ** 0.4:.4g}"):
        me.fit_lifetime(ages, [0] * 4, shape=2.5)


@pytest.mark.parametrize(
    "wrong", [{"shape": 0}, {"shape": "2"}, {"shape": 2, "distribution": "expon"}, {"modes": ["a"]}]
)
def test_a_bad_shape_or_list_of_modes_is_refused_by_name(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        me.fit_lifetime([3, 4, 5], **wrong)


def test_where_a_weibull_fits_as_well_as_the_exponential_both_are_shown():
    ages = 1000 * stats.weibull_min(1.27).ppf((np.arange(16) + 0.5) / 16)
    fit = me.fit_lifetime(ages, distribution="best")
    advice = me.replacement_advice(fit, pm_cost=1, cm_cost=10)
    weibull = me.replacement_advice(me.fit_lifetime(ages), pm_cost=1, cm_cost=10, resamples=0)
    assert (fit.name, advice.age) == ("expon", np.inf)
    assert advice.alternatives[0].age == pytest.approx(weibull.age)
    assert advice.age_interval[0] < weibull.age
    assert advice.saving_interval[1] > weibull.saving
    assert "never pays" not in " ".join(advice.notes)
    assert f"Weibull (shape {me.fit_lifetime(ages).parameters['c']:.3g})" in advice.notes[1]


def test_with_many_records_the_intervals_close_in_on_the_advice():
    fit = me.fit_lifetime(stats.weibull_min(3, scale=1e-3).rvs(50_000, random_state=0), distribution="best")
    advice = me.replacement_advice(fit, pm_cost=1, cm_cost=10)
    assert advice.age_interval == pytest.approx([advice.age] * 2, rel=0.02)
    assert advice.saving_interval == pytest.approx([advice.saving] * 2, rel=0.015)
    assert advice.saving_interval[0] < advice.saving < advice.saving_interval[1]
    assert (advice.notes, advice.alternatives) == ((), ())


def test_with_a_menu_the_interval_has_only_its_ages():
    fit = me.fit_lifetime(stats.weibull_min(3, scale=1000).rvs(30, random_state=0))
    advice = me.replacement_advice(fit, pm_cost=1, cm_cost=5, continuous=False, ages=[250, 500, 750])
    assert set(advice.age_interval) <= {250, 500, 750}


def test_advice_that_rests_on_the_tail_says_so():
    lives = stats.weibull_min(2, scale=1000).rvs(300, random_state=0)
    fit = me.fit_lifetime(np.minimum(lives, 450), lives < 450)
    assert (
        "this age rests on the fitted tail" in me.replacement_advice(fit, pm_cost=1, cm_cost=3, resamples=0).notes[-1]
    )
    assert (
        "the saving rest on the fitted tail" in me.replacement_advice(fit, pm_cost=1, cm_cost=30, resamples=0).notes[-1]
    )


def test_no_cost_is_drawn_from_failures_that_stop():
    weak = np.random.default_rng(0).uniform(5, 150, 30)
    fit = me.fit_lifetime([*weak, 1500], [1] * 30 + [0], counts=[1] * 30 + [5000], distribution="best")
    assert "failures stop" in fit.notes[-1]
    with pytest.raises(ValueError, match="no cost can be drawn"):
        me.replacement_advice(fit)


def test_a_lone_early_failure_does_not_blank_the_check(cli):
    generator = np.random.default_rng(0)
    entries = generator.uniform(600, 900, 40)
    rows = [
        f"{entry + life:.0f},1,{entry:.0f}"
        for entry, life in zip(entries, 1 + generator.exponential(700, 40), strict=True)
    ]
    Path("lives.csv").write_text("\n".join(["time,failed,entry", "60,1,20", *rows]))
    printed = cli("fit", "lifetimes", "lives.csv")
    assert "too few units are at risk" in printed
    assert " 0.0% " not in printed.split("observed")[1].splitlines()[1]


@pytest.mark.parametrize("name", advice_coverage.MISFITS)
def test_misfit_is_noticed_in_sixty_units(name):
    samples = [advice_coverage.MISFITS[name](np.random.default_rng(seed), 60) for seed in range(10)]
    assert sum(advice_coverage.is_rejected(me.fit_lifetime(ages, distribution="best")) for ages in samples) >= 7


def test_misfit_is_noticed_in_failures_known_to_an_interval():
    def fit_of(ages):
        return me.fit_lifetime(ages // 100 * 100, upper=ages // 100 * 100 + 100)

    generator = np.random.default_rng(0)
    assert advice_coverage.is_rejected(fit_of(advice_coverage.MISFITS["two kinds, 1 to 3 in life"](generator, 80)))
    assert not advice_coverage.is_rejected(fit_of(1000 * generator.weibull(2, 5000)))


@pytest.mark.slow
def test_intervals_hold_the_true_saving_in_a_part_of_the_study():
    outcomes = [outcome for outcome in map(advice_coverage.try_fleet, range(32)) if outcome and outcome.advises_an_age]
    assert len(outcomes) > 20
    assert np.mean([outcome.holds_saving for outcome in outcomes]) > 0.85
    assert np.mean([outcome.is_rejected for outcome in outcomes]) < 0.15


def test_the_first_of_weibulls_with_one_shape_is_a_weibull():
    first = CompetingRisks({"a": stats.weibull_min(2, scale=3), "b": stats.weibull_min(2, scale=4)})
    same = stats.weibull_min(2, scale=2.4)
    shares = np.array([0, 1e-200, 1e-9, 0.3, 1 - 1e-9, 1])
    assert first.isf(shares) == pytest.approx(same.isf(shares), rel=1e-6)
    assert first.pdf([0.5, 3, 900]) == pytest.approx(same.pdf([0.5, 3, 900]))
    assert (first.mean(), first.var()) == pytest.approx((same.mean(), same.var()), rel=1e-12)
    assert stats.kstest(first.rvs(2000, 0), same.cdf).pvalue > 0.01
    best = me.solve(me.AgeReplacement(lifetime=first))
    assert best.exact
    assert best.cost == pytest.approx(me.solve(me.AgeReplacement(lifetime=same)).cost, rel=1e-10)


def test_each_mode_is_fitted_with_the_others_as_censoring_and_one_age_serves_all():
    ages, modes = two_modes(200)
    fit = me.fit_lifetime(ages, modes != "", modes=modes)
    for name in ("seal", "bearing"):
        shape, _, scale = stats.weibull_min.fit(stats.CensoredData.right_censored(ages, modes != name), floc=0)
        assert fit.modes[name].parameters == pytest.approx({"c": shape, "scale": scale}, rel=1e-3)

    def cost_at(age):
        def survival(time):
            return fit.modes["seal"].distribution.sf(time) * fit.modes["bearing"].distribution.sf(time)

        return (5 - 4 * survival(age)) / integrate.quad(survival, 0, age)[0]

    advice = me.replacement_advice(fit, pm_cost=1, cm_cost=5)
    assert advice.cost == pytest.approx(cost_at(advice.age))
    assert advice.cost < min(cost_at(0.98 * advice.age), cost_at(1.02 * advice.age))
    truth = CompetingRisks({"seal": SEAL, "bearing": BEARING})
    assert advice.age_interval[0] < me.solve(me.AgeReplacement(lifetime=truth)).age < advice.age_interval[1]
    assert fit.quantile(0.1).low < truth.ppf(0.1) < fit.quantile(0.1).high


def test_a_column_of_modes_is_used_and_stored_in_the_model_file(cli):
    ages, modes = two_modes(80)
    Path("lives.csv").write_text(
        "\n".join(["time,failure mode", *(f"{a:.3f},{m}" for a, m in zip(ages, modes, strict=True))])
    )
    found = cli("fit", "lifetimes", "lives.csv", "--set=pm_cost=1", "--set=cm_cost=5", "--out=unit.toml", "--json")
    assert found["modes"].keys() == {"seal", "bearing"}
    assert found["policy"]["saving"] > 0.2 * found["policy"]["run_to_failure"]
    model = me.load_model("unit.toml")
    assert me.solve(model).age == pytest.approx(found["policy"]["age"])
    simulated = me.evaluate(model, me.solve(model).policy, method="simulation", steps=20_000)
    assert simulated.cost == pytest.approx(found["policy"]["cost"], rel=0.03)


def test_the_page_opens_with_the_advice_in_plain_words(cli):
    ages = stats.weibull_min(3, scale=1000).rvs(60, random_state=0)
    Path("lives.csv").write_text("\n".join(["time", *(f"{age:.0f}" for age in ages)]))
    found = cli("fit", "lifetimes", "lives.csv", "--set=pm_cost=1", "--set=cm_cost=9", "--out=page.html", "--json")
    page = Path("page.html").read_text("utf-8").split("</h1>")[1]
    assert page.lstrip().startswith(
        f'<p class="headline">Replace each unit at the age of {found["policy"]["age"]:.0f}.'
    )
    assert "<td>Weibull</td>" in page
    assert "weibull_min" not in page
    assert 'alt="What each age of replacement costs"' in page
