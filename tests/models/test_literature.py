"""The four step models from the literature, against the optima of two separate implementations."""

import pytest

import maint_envs as me

Q1 = (0.2, 0.3)
Q2 = (0.2, 0.3, 0.3, 0.3)
Q3 = (0.2, 0.7, 0.7, 0.7)
Q4 = (0.2, 0.3, 0.3, 0.3, 0.3, 0.3)
PRICES = [(0, 9, 1), (1, 2, 10), (1, 4, 1)]


def six_digits(value):
    return pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(
    ("machines", "states", "long_run", "discounted"),
    [
        ([Q1], 3, [0.166667, 1.285714, 0.333333], [16.527546, 125.162201, 33.055092]),
        ([Q4], 7, [0.051724, 0.529412, 0.103448], [4.777956, 48.062518, 9.555912]),
        ([Q2, Q3], 50, [0.220654, 2.005553, 0.412567], [21.449407, 192.196947, 39.953610]),
        ([Q2, Q2, Q3, Q3], 2500, [0.852217, 4.548281, 1.011606], [80.782435, 436.808413, 97.137801]),
        pytest.param(
            [Q2, Q2, Q3, Q3, Q4, Q4],
            183_750,
            [1.581189, 6.656496, 1.520076],
            [143.796908, 628.769433, 142.849264],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_traveling_maintainer_has_its_known_optima(machines, states, long_run, discounted):
    for (pm_cost, cm_cost, downtime_cost), rate, total in zip(PRICES, long_run, discounted, strict=True):
        model = me.TravelingMaintainer(machines=machines, pm_cost=pm_cost, cm_cost=cm_cost, downtime_cost=downtime_cost)
        assert model.n_states == states
        assert me.solve(model).cost == six_digits(rate)
        assert me.solve(model, discount=0.99).cost == six_digits(total)


@pytest.mark.parametrize(
    ("count", "cost"),
    [
        (1, 0.921497),
        (2, 1.570041),
        (3, 2.226669),
        pytest.param(4, 2.814951, marks=pytest.mark.slow),
    ],
)
def test_spare_parts_have_their_known_optima(count, cost):
    assert me.solve(me.SpareParts(count=count)).cost == six_digits(cost)


def test_no_rule_with_an_s_s_stock_beats_the_best_replacements_under_one():
    score = me.evaluate("SpareParts", me.heuristics("SpareParts")["best limit and (s, S)"])
    assert 1.794270 - 1e-6 <= score.cost < 1.1 * 1.794270


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "costs"), [(2, [3.424552, 2.330859, 1.604329, 1.103974]), (3, [3.424552, 2.330859, 1.445601, 0.839263])]
)
def test_load_sharing_has_its_known_optima(count, costs):
    assert me.sweep(me.LoadSharing(count=count), "sharing", [0, 0.5, 1, 1.5])["cost"].tolist() == six_digits(costs)


def test_the_best_control_limit_of_load_sharing_has_its_known_cost():
    rule = me.heuristics("LoadSharing")["best control limit"]
    assert me.evaluate("LoadSharing", rule).cost == pytest.approx(2.52049, abs=1e-5)


@pytest.mark.parametrize(("scale", "costs"), [(12, [3.341507, 3.136283]), (36, [1.127534, 0.825003])])
def test_seasonal_replacement_has_its_known_optima(scale, costs):
    assert me.sweep(me.SeasonalReplacement(scale=scale), "swing", [0, 0.5])["cost"].tolist() == six_digits(costs)


def test_without_seasons_the_best_fixed_age_is_optimal():
    model = me.SeasonalReplacement(swing=0, seasons=1, max_age=30)
    assert me.evaluate(model, me.heuristics(model)["best fixed age"]).gap == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("model_class", "parameters"),
    [
        (me.TravelingMaintainer, {"machines": [[0.2, 1.3]]}),
        (me.TravelingMaintainer, {"machines": []}),
        (me.SpareParts, {"lead_time": 0}),
        (me.LoadSharing, {"mean_wear": -1}),
        (me.SeasonalReplacement, {"scale": 0}),
    ],
)
def test_a_bad_parameter_is_named(model_class, parameters):
    with pytest.raises(ValueError, match=next(iter(parameters))):
        model_class(**parameters)
