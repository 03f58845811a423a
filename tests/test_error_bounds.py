"""The errors of integrals and searches enter the bounds, and a cost of 0 is an ordinary answer."""

import numpy as np
import pytest
from scipy import integrate, linalg, optimize, special, stats
from support import ALL_IDS, SMALL_SYSTEMS, short

import maint_envs as me
from maint_envs.catalog import from_document, resolve
from maint_envs.core.distributions import SurvivalCurve
from maint_envs.core.durations import CLOSED_FORMS, Duration
from maint_envs.core.model_file import to_document
from maint_envs.core.numerics import check_moment, integrate_tail


def test_the_lower_bound_with_continuous_intervals_is_below_a_plain_policy():
    """That policy inspects stage 0 at a fixed interval, and replaces from stage 1 on."""
    rates = np.array([0.127, 0.21, 0.0315])
    running = np.array([0.1, 1.6, 3.3])
    price = np.array([27, 28, 159, 26200])
    time = np.array([2, 2.65, 2.7, 4.25])
    generator = np.diag(np.append(-rates, 0)) + np.diag(rates, 1)

    def cost(interval):
        found = linalg.expm(generator * interval)[0]
        time_in_stage = np.linalg.solve(generator[:3, :3].T, found[:3] - [1, 0, 0])
        stopped = found[:3].sum() * 0.1 + found[1:] @ time[1:]
        paid = time_in_stage @ running + found[:3].sum() * 4.1 + found[1:] @ price[1:] + 10 * stopped
        return paid / (time_in_stage.sum() + stopped)

    plain = optimize.minimize_scalar(cost, bounds=(0.1, 5), method="bounded", options={"xatol": 1e-10}).fun
    model = me.AgeInspection(
        generator=generator,
        stages=[0, 1, 2],
        operating_cost=running,
        replacement_cost=price,
        replacement_time=time,
        inspection_cost=4.1,
        inspection_time=0.1,
        downtime_cost=10,
        continuous=True,
    )
    assert plain * (1 - 1e-4) < me.solve(model).lower <= plain * (1 + 1e-10)


def test_the_bounds_hold_where_scipys_survival_function_loses_its_digits():
    def survival(age):
        return 1 - (-np.expm1(-((age / 1000) ** 5))) ** 0.1

    def cost(age):
        cycle = integrate.quad(lambda root: 2 * root * survival(root**2), 0, age**0.5, epsabs=0, epsrel=1e-13)[0]
        return (survival(age) + 5 * (1 - survival(age))) / cycle

    optimum = optimize.minimize_scalar(cost, bounds=(300, 1500), method="bounded", options={"xatol": 1e-7}).fun
    best = me.solve(me.AgeReplacement(lifetime=stats.exponweib(0.1, 5, scale=1000), pm_cost=1, cm_cost=5))
    assert best.lower * (1 - 1e-12) <= optimum <= best.upper * (1 + 1e-12)
    assert best.cost == pytest.approx(optimum, rel=1e-9)


TWO_NAMES_FOR_ONE_DISTRIBUTION = {
    "lognormal": (stats.powerlognorm(1, 2), stats.lognorm(2)),
    "Weibull": (stats.exponweib(1, 0.7), stats.weibull_min(0.7)),
    "Lomax": (stats.burr12(1, 1.5), stats.lomax(1.5)),
}


@pytest.mark.parametrize("discount", [None, 0.95])
@pytest.mark.parametrize("name", TWO_NAMES_FOR_ONE_DISTRIBUTION)
def test_bounds_overlap_whether_or_not_scipy_has_a_formula_for_the_mean(name, discount):
    integrated, by_formula = (
        me.solve(me.TimedRepairUnit(cm_time=time), discount=discount) for time in TWO_NAMES_FOR_ONE_DISTRIBUTION[name]
    )
    assert integrated.lower <= by_formula.upper
    assert by_formula.lower <= integrated.upper
    assert integrated.cost == pytest.approx(by_formula.cost, rel=1e-10)


class RoughWeibull(stats.rv_continuous):
    """Its survival function is rounded to seven decimals."""

    def _pdf(self, time):
        return 2 * time * np.exp(-(time**2))

    def _cdf(self, time):
        return 1 - self._sf(time)

    def _sf(self, time):
        return np.round(np.exp(-(time**2)), 7)

    def _ppf(self, probability):
        return np.sqrt(-np.log1p(-probability))


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "argument"), [(me.TimedRepairUnit, "cm_time"), (me.AgeReplacement, "lifetime")])
def test_a_distribution_that_is_known_roughly_gives_no_exact_result(kind, argument):
    rough = me.solve(kind(**{argument: RoughWeibull(a=0)()}))
    true = me.solve(kind(**{argument: stats.weibull_min(2)}))
    assert not rough.exact
    assert rough.notes
    assert rough.lower <= true.cost <= rough.upper
    if kind is me.AgeReplacement:
        assert "could not be integrated" in rough.notes[0]


def test_a_moment_that_scipy_integrates_is_right_within_its_error():
    mean = Duration(stats.exponweib(1, 0.3)).moment(1)
    assert abs(mean.value - special.gamma(1 + 1 / 0.3)) <= mean.error + 1e-14 * mean.value
    assert mean.error < 1e-11 * mean.value


@pytest.mark.parametrize("name", sorted(CLOSED_FORMS))
def test_the_moments_that_go_unchecked_would_pass_the_check(name):
    if name == "survival_curve":
        distribution = SurvivalCurve([1, 2, 4], [0.1, 0.1, 1.5], last_hazard=0.8)
    else:
        family = getattr(stats, name)
        distribution = family(*[3 if name != "lognorm" else 0.8] * family.numargs)
    for power in (1, 2):
        stated = Duration(distribution).moment(power).value
        checked = check_moment(distribution, Duration(distribution).knots, power, stated).moment
        assert checked.value == pytest.approx(stated, rel=1e-10)
        assert checked.error < 1e-10 * stated


@pytest.mark.parametrize("wear", [0.01, 1e-5])
def test_parts_that_end_up_costing_nothing_have_an_optimum_of_zero(wear):
    moves = [[1 - wear, wear, 0], [0, 1 - wear, wear]]
    part = {"wear": moves, "pm_cost": 10, "cm_cost": 40, "running_cost": [1, 3, 0], "count": 9}
    best = me.solve(me.ComponentSystem(components=[part]))
    assert (best.lower, best.cost, best.upper, best.exact) == (0, 0, 0, True)
    assert np.abs(best.values).max() < 100 / wear


def test_a_policy_that_never_pays_costs_exactly_zero():
    pump = {"wear": [[0.9, 0.1, 0], [0, 0.8, 0.2]], "pm_cost": 0, "cm_cost": 40, "running_cost": [0, 0, 10], "count": 2}
    model = me.ComponentSystem(components=[pump], required=1, downtime_cost=100)
    score = me.evaluate(model, lambda seen: np.ones(seen.shape, int), "exact")
    assert (score.cost, score.gap, score.gap_interval) == (0, 0, (0, 0))


def test_a_tiny_optimum_is_not_taken_for_zero():
    part = {"wear": [[0.999, 0.001]], "pm_cost": 0, "cm_cost": 0, "count": 6}
    best = me.solve(me.ComponentSystem(components=[part], required=1, downtime_cost=1))
    assert best.lower <= 0.001**6 <= best.upper
    assert not best.exact or best.cost == pytest.approx(0.001**6, rel=1e-9, abs=0)


def without_costs(parameters):
    """The same parameters with every price at 0, in components and repairs too."""
    free = {}
    for name, value in parameters.items():
        if name in ("components", "repairs"):
            free[name] = [without_costs(dict(each)) for each in value]
        elif name == "costs":
            free[name] = np.zeros_like(value["running"])
        elif name.endswith("cost"):
            free[name] = np.zeros_like(value).tolist()
        else:
            free[name] = value
    return free


NEED_A_PRICE = ("RepairShop", "AgeReplacement")  # they refuse one of 0


@pytest.mark.slow
@pytest.mark.parametrize("env_id", [name for name in ALL_IDS if short(name) not in NEED_A_PRICE], ids=short)
def test_a_model_in_which_all_is_free_has_an_optimum_and_gaps_of_zero(env_id):
    usual = resolve(env_id, **SMALL_SYSTEMS.get(env_id, {}))
    model = from_document(without_costs(to_document(usual)), "a test")
    best = me.solve(model)
    assert best.lower <= 0 <= best.upper < 1e-9
    assert me.evaluate(model, best.policy, steps=10_000).cost == pytest.approx(0, abs=1e-9)


def test_an_error_in_the_second_moment_widens_the_score_only_of_a_policy_that_repairs_long_jobs(monkeypatch):
    moment = Duration.moment

    def rough_moment(duration, power):
        found = moment(duration, power)
        return found._replace(error=0.1 * found.value) if power == 2 else found

    monkeypatch.setattr(Duration, "moment", rough_moment)
    model = me.RepairShop(arrival_rate=0.321)
    repairs_all = me.evaluate(model, lambda seen: np.ones(len(seen), int))
    replaces_all = me.evaluate(model, lambda seen: np.zeros(len(seen), int))
    assert np.ptp(repairs_all.interval) > 0.1 * repairs_all.cost
    assert np.ptp(replaces_all.interval) < 1e-3 * replaces_all.cost


def test_a_tail_is_followed_for_as_long_as_its_area_matters():
    """A lognormal's survival function is tiny long before the area under it is."""
    mean = integrate_tail(stats.lognorm(5).sf, start=0, first_width=1, tolerance=0)
    assert mean.value == pytest.approx(np.exp(12.5), rel=1e-11)
    assert mean.error < 1e-10 * mean.value
