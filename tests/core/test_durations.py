import numpy as np
import pytest
from scipy import special, stats
from support import assert_simulation_agrees

import maint_envs as me
from maint_envs.core.durations import Duration, expected_overrun

TIMES = np.array([0, 1e-6, 0.3, 2, 2.5, 40])
OVERRUNS = {
    "exponential": (stats.expon(scale=8), 8 * np.exp(-TIMES / 8)),
    "heavy tail": (stats.lomax(1.05), (1 + TIMES) ** -0.05 / 0.05),
    "unbounded density": (stats.weibull_min(0.2), special.gamma(6) * special.gammaincc(5, TIMES**0.2)),
    "narrow": (stats.uniform(2.2, 1e-6), np.maximum(2.2 + 5e-7 - TIMES, 0)),
    "fixed": (2.25, np.maximum(2.25 - TIMES, 0)),
    "table": (stats.rv_discrete(values=([0.5, 3], [0.4, 0.6])), np.maximum([0.5, 3] - TIMES[:, None], 0) @ [0.4, 0.6]),
    "shifted": (stats.bernoulli(0.6, loc=1.1), np.maximum([1.1, 2.1] - TIMES[:, None], 0) @ [0.4, 0.6]),
    "new style": (stats.Uniform(a=0, b=1) * 4, np.maximum(4 - TIMES, 0) ** 2 / 8),
    "geometric": (stats.geom(0.5), np.maximum(np.arange(1, 99) - TIMES[:, None], 0) @ 0.5 ** np.arange(1, 99)),
}


@pytest.mark.parametrize("kind", OVERRUNS)
def test_expected_overrun_matches_its_closed_form(kind):
    distribution, truth = OVERRUNS[kind]
    assert expected_overrun(Duration(distribution), TIMES).value == pytest.approx(truth, rel=1e-10, abs=1e-11)


def test_discounting_takes_the_expectation_over_the_duration():
    """A new machine is repaired for ever, and the factor of an exponential time is 1 / (1 + mean * rate)."""
    model = me.TimedRepairInstallation()
    cost = (model.pm_cost + model.shortage_cost * model.demand_rate) * 2
    score = me.evaluate(model, np.ones(model.n_states, int), discount=0.8)
    assert score.cost == pytest.approx(cost / (1 - 1 / (1 - 2 * np.log(0.8))), rel=1e-11)


@pytest.mark.parametrize("kind", ["unbounded density", "fixed", "table", "geometric", "shifted", "new style"])
def test_the_environment_draws_what_the_solver_expects(kind):
    time = stats.weibull_min(0.5) if kind == "unbounded density" else OVERRUNS[kind][0]
    model = me.TimedRepairUnit(pm_time=time, cm_time=time)
    assert_simulation_agrees(model, me.solve(model).policy)


@pytest.mark.parametrize(
    ("time", "fault"),
    [
        (-1, "can be negative"),
        (stats.norm(5), "can be negative"),
        (np.nan, "NaN"),
        (stats.gamma(-1), "invalid"),
        (stats.lomax(0.9), "no finite mean"),
        (stats.gamma, "frozen"),
        ("long", "must be a number"),
        (0, "zero duration"),
        ({"distribution": "weibul_min", "c": 2}, "did you mean 'weibull_min'"),
        ({"distribution": "gamma"}, "needs a"),
    ],
)
def test_bad_times_name_the_argument(time, fault):
    with pytest.raises(ValueError, match=f"pm_time.*{fault}"):
        me.TimedRepairUnit(pm_time=time)


@pytest.mark.parametrize(
    "time", [stats.poisson(1, loc=0.1), stats.randint(-2, 3, loc=2.7), stats.wrapcauchy(0.03, loc=0.3, scale=1.7)]
)
def test_draws_have_the_mean_and_the_overrun_that_the_solver_takes(time):
    draws = Duration(time).draw(100_000, np.random.default_rng(0))
    assert np.maximum(draws[:, None] - TIMES, 0).mean(axis=0) == pytest.approx(
        expected_overrun(Duration(time), TIMES).value, abs=0.04
    )


@pytest.mark.parametrize("shift", [0.1, 0.7, 1.1, 2.3])
def test_a_shifted_atom_is_past_at_the_very_float_that_is_drawn_for_it(shift):
    counts = np.arange(30)
    duration = Duration(stats.poisson(8, loc=shift))
    assert duration.survival(counts + shift) == pytest.approx(stats.poisson(8).sf(counts))
    assert duration.survival(np.nextafter(counts + shift, 0)) == pytest.approx(stats.poisson(8).sf(counts - 1))


def test_a_discrete_distribution_of_the_users_own_has_its_mean_with_a_small_error():
    class Halving(stats.rv_discrete):
        def _pmf(self, count):
            return 0.5**count

    mean = Duration(Halving(a=1)()).moment(1)
    assert mean.value == pytest.approx(2, rel=1e-12)
    assert mean.error < 1e-10
