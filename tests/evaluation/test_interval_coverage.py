"""A simulation claims no more than it saw."""

import interval_coverage
import numpy as np
import pytest
from interval_coverage import Calendar
from scipy import stats

import maint_envs as me

PRICES = {"pm_cost": 5, "cm_cost": 20, "running_cost": [0, 30]}


def holds(score, cost):
    return score.interval[0] - 1e-8 <= cost <= score.interval[1] + 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("kind", interval_coverage.KINDS, ids=lambda kind: kind.__name__)
def test_intervals_hold_the_true_cost_of_random_cases(kind):
    results = [interval_coverage.simulate(kind, seed) for seed in range(3)]
    assert all(result.holds for result in results)
    if kind in interval_coverage.ORDINARY:
        assert not any(result.warns for result in results)


@pytest.mark.parametrize("control_variate", [True, False])
def test_a_neglected_slow_part_is_in_the_interval_and_named(control_variate):
    fast = {"wear": [[0.9, 0.1]], **PRICES}
    slow = {"wear": [[1 - 1e-6, 1e-6]], "name": "casing", **PRICES}
    model = me.ComponentSystem(components=[fast, slow])
    score = me.evaluate(
        model, lambda seen: (seen > 0.5) * np.array([1, 0]), "simulation", control_variate=control_variate
    )
    assert holds(score, 30 + 0.1 * (20 + 30))
    assert "casing" in score.notes[0]


@pytest.mark.slow
def test_a_part_that_lasts_about_as_long_as_the_run_lengthens_it_or_is_named():
    case = interval_coverage.slow_part(np.random.default_rng([2, 49]))
    cost = me.evaluate(case.model, case.policy).cost
    by_default = me.evaluate(case.model, case.policy, "simulation", seed=49)
    assert holds(by_default, cost)
    assert not by_default.notes
    cut_short = me.evaluate(case.model, case.policy, "simulation", steps=300_000, seed=49)
    assert holds(cut_short, cost)
    assert "component 4" in cut_short.notes[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_part_of_a_calendars_cycle_is_no_bias(seed):
    model = me.TabularModel([[[0.98, 0.02], [0, 1]], [[1, 0], [1, 0]]], costs=[[1, 100], [2, 100]])
    cost = ((2 - 0.98 ** np.arange(364)).sum() + 100) / 365
    score = me.evaluate(model, Calendar(365), seed=seed)
    assert holds(score, cost)
    assert len(score.notes) == 1
    assert "holds for" in score.notes[0]
    assert np.ptp(score.interval) < 0.03 * cost


def test_a_calendar_longer_than_the_run_is_allowed_for():
    model = me.TabularModel([[[1]], [[1]]], costs=[[1, 50_000]])
    score = me.evaluate(model, Calendar(50_000))
    assert holds(score, (49_999 + 50_000) / 50_000)
    assert "calendar" in score.notes[-2]


@pytest.mark.parametrize("seed", range(3))
def test_a_heavy_tailed_queue_has_the_cost_of_pollaczek_and_khinchine(seed):
    model = me.RepairShop(arrival_rate=0.5, repair_time=stats.lomax(2.2, scale=1.2))
    assert holds(me.evaluate(model, lambda seen: np.ones(len(seen), int), "simulation", seed=seed), 3.5)


@pytest.mark.parametrize("control_variate", [True, False])
def test_a_dear_mistake_that_never_occurred_is_allowed_for(control_variate):
    moves = [[1 - 1e-6, 1e-6], [1, 0]]
    model = me.TabularModel([moves, moves], costs=[[1, 2], [1e7, 10]])
    score = me.evaluate(model, [0, 0], "simulation", control_variate=control_variate)
    assert holds(score, 11 / (1 + 1e-6))
    assert "too rare" in score.notes[0]


@pytest.mark.slow
def test_a_fallback_says_so_and_keeps_the_proven_bounds():
    """The machines are independent, and the last one ends up failed for ever."""
    slow = {"wear": [[1 - 1e-9, 1e-9, 0], [0, 1 - 1e-9, 1e-9]], **PRICES, "running_cost": [0, 0, 30]}
    model = me.Fleet(components=[*me.plant(6), slow])
    cost = 30 + sum(me.solve(me.Fleet(components=[machine])).cost for machine in me.plant(6))
    best = me.solve(model)

    def never_the_last(observations):
        return best.policy(observations) * (np.arange(7) < 6)

    with pytest.raises(me.NotConvergedError) as refusal:
        me.evaluate(model, never_the_last, "exact")
    score = me.evaluate(model, never_the_last)
    assert holds(score, cost)
    assert refusal.value.lower <= score.interval[0]
    assert score.interval[1] <= refusal.value.upper
    assert "could not be worked out" in score.notes[0]


@pytest.mark.slow
def test_a_simulated_upper_bound_allows_for_a_slow_part():
    """Failures are seen, so each part is repaired when it fails, and renewal-reward gives the optimum."""
    seen = {"running_cost": [0, 30], "inspection_cost": 1, "readings": np.eye(2), "failure_seen": True}
    fast = {"wear": [[0.9, 0.1]], "pm_cost": 5, "cm_cost": 20, **seen}
    slow = {"wear": [[1 - 1e-7, 1e-7]], "pm_cost": 5e7, "cm_cost": 5e7, **seen}
    model = me.InspectedSystem(components=[fast, slow], discount=1)
    optimum = 0.1 * (20 + 30) + 1e-7 * (5e7 + 30)
    assert me.solve(model).cost == pytest.approx(optimum, rel=1e-9)
    best = me.solve(model, "belief_points")
    assert best.lower <= optimum * (1 + 1e-9)
    assert optimum <= best.upper
    assert "comes from a simulation" in best.notes[1]


def test_a_calendar_that_leaves_every_copy_in_one_state_for_good_says_so():
    model = me.TabularModel([[[0.9, 0.1], [0, 1]], [[1, 0], [1, 0]]], costs=[[1, 2], [2, 2]])
    assert "one state for good" in me.evaluate(model, Calendar(10**7)).notes[-2]
