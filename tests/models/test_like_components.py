"""Systems that are solved by the counts of their like components, against the solver that tells all units apart."""

import pickle
from functools import partial

import numpy as np
import pytest
from scipy import stats

import maint_envs as me
from maint_envs.models.systems import array_loops, exact
from maint_envs.models.systems.by_count import ByCount
from maint_envs.models.systems.rules import two_limits

A = {
    "wear": [[0.9, 0.08, 0.015, 0.005], [0, 0.85, 0.12, 0.03], [0, 0, 0.75, 0.25]],
    "pm_cost": 10,
    "cm_cost": 40,
    "running_cost": [0, 1, 3, 20],
}
B = {"wear": [[0.95, 0.04, 0.01], [0, 0.8, 0.2]], "pm_cost": 6, "cm_cost": 30, "running_cost": [0, 2, 15]}
OBJECTIVES = [{}, {"discount": 0.9}, {"horizon": 6}, {"horizon": 3, "discount": 0.5}]


def system(components, crews, required, downtime_cost, setup_cost, **changes):
    joined = {"crews": crews, "required": required, "downtime_cost": downtime_cost, "setup_cost": setup_cost}
    return me.ComponentSystem(components=components, **joined, **changes)


def twenty(**changes):
    return system([A | {"count": 20}], 6, 18, 400, 100, **changes)


def small(seed):
    """The seeds go through every option. Like components stand apart in the list, and differ in their start."""
    generator = np.random.default_rng(seed)
    components = []
    for count in [[5], [3, 2], [2, 1, 2]][seed % 3]:
        size = generator.integers(2, 5)
        weights = np.triu(generator.random((size - 1, size)) + 0.05)
        weights[0, 0] *= seed % 11 > 0  # a condition that is always left
        kind = {
            "wear": weights / weights.sum(axis=1, keepdims=True),
            "pm_cost": generator.uniform(0, 9),
            "cm_cost": generator.uniform(0, 20),
            "running_cost": generator.uniform(-2, 15, size) if seed % 7 == 0 else np.linspace(0, 15, size),
            "repair_success": 1.0 if seed % 2 else generator.choice([0.3, 0.8, 1.0]),
        }
        starts = [generator.dirichlet(np.ones(size)), np.eye(size)[-1], None]
        components += [kind | {"start": starts[(seed + copy) % 3]} for copy in range(count)]
    if seed % 4 == 0:
        components = list(generator.permutation(components))
    crews = [None, 1, 2, 3, 4][seed % 5]
    options = {"wear_after_repair": seed % 8 > 2, "joint_actions": seed % 9 == 4}
    return system(components, crews, seed % 6, generator.uniform(0, 60), generator.uniform(0, 8), **options)


@pytest.fixture
def in_both_ways(monkeypatch):
    """Return what a function gives by units, and then by counts."""

    def run(function):
        results = []
        for least_saving in (np.inf, 0):
            monkeypatch.setattr(exact, "LEAST_SAVING", least_saving)
            monkeypatch.setattr(me.solving, "_recent_optima", {})
            results.append(function())
        return results

    return run


@pytest.mark.parametrize("seed", range(40))
def test_every_option_has_the_optimum_of_the_units_apart(seed, in_both_ways, monkeypatch):
    if seed % 4 == 1:
        monkeypatch.setattr(array_loops, "LEAST_SHARED", 0)
    model = small(seed)
    for objective in OBJECTIVES:
        by_unit, by_count = in_both_ways(partial(me.solve, model, **objective))
        assert by_count.exact
        assert by_count.kept_states < by_unit.kept_states
        assert by_count.cost == pytest.approx(by_unit.cost, rel=1e-9)
        assert by_count.values - by_count.values[0] == pytest.approx(by_unit.values - by_unit.values[0], abs=1e-6)

        def as_any_function(observations, step=0, policy=by_count.policy):
            return policy(observations, step)

        for policy in (by_count.policy, as_any_function):
            assert me.evaluate(model, policy, **objective).cost == pytest.approx(by_unit.cost, rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_heuristics_and_work_lists_are_those_of_the_units_apart(seed, in_both_ways):
    model = small(seed)
    by_unit, by_count = in_both_ways(lambda: me.evaluate(model, partial(two_limits, model, 2, 1)).cost)
    assert by_count == pytest.approx(by_unit, rel=1e-9)

    today = {"asset": model.unit_names, "condition": np.random.default_rng(seed).integers(model.sizes)}
    by_unit, by_count = in_both_ways(lambda: me.advise(model, today))
    assert by_count["extra_cost"].tolist() == pytest.approx(by_unit["extra_cost"].tolist(), abs=1e-7)
    is_clear = by_unit["extra_cost"] > 1e-6
    assert by_count["action"][is_clear].tolist() == by_unit["action"][is_clear].tolist()


@pytest.mark.parametrize(
    "changes",
    [
        {"wear": [[1 - 1e-7, 1e-7, 0], [0, 1 - 1e-6, 1e-6]]},
        {"wear": [[0.5, 0.3, 0.2], [0, 1, 0]], "running_cost": [3, 1, 15], "pm_cost": 1e3},
        {"wear": [[0, 1, 0], [0, 0, 1]]},
        {"wear": [[1, 0, 0], [0, 0.5, 0.5]], "start": [0.2, 0.3, 0.5]},
        {"repair_success": 1e-6},
        {"pm_cost": 0, "cm_cost": 0, "running_cost": None},
    ],
    ids=["slow", "resting", "clockwork", "lasting", "hopeless", "free"],
)
def test_chains_that_sweeps_cannot_settle(changes, in_both_ways):
    model = system([B | changes | {"count": 5}], 2, 0, 0, 0)
    for objective in ({}, {"discount": 0.99999}):
        by_unit, by_count = in_both_ways(partial(me.solve, model, **objective))
        assert by_count.exact
        assert by_count.cost == pytest.approx(by_unit.cost, rel=1e-9, abs=0)
        assert me.evaluate(model, by_count.policy, **objective).cost == pytest.approx(by_unit.cost, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("model", "optimum"),
    [
        (twenty(), 68.307303),
        (system([A] * 50, 12, 45, 1000, 250), 182.978223),
        (system([A | {"count": 100}], 24, 90, 2000, 500), 367.285596),
        (system([A | {"count": 15}, B | {"count": 20}], 8, 32, 600, 120), 92.717392),
        (me.Fleet(components=[A | {"count": 100}], crews=6), 294.568122),
    ],
    ids=["20", "50", "100", "two kinds", "fleet"],
)
def test_large_systems_have_their_reference_optima(model, optimum):
    best = me.solve(model)
    assert best.exact
    assert best.cost == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize("slowness", [1, 1e-4])
def test_independent_components_cost_as_many_times_one(slowness):
    wear = np.eye(2, 3) + slowness * (np.array(B["wear"]) - np.eye(2, 3))
    one = me.solve(me.Fleet(components=[B | {"wear": wear}]))
    many = me.solve(me.ComponentSystem(components=[B | {"wear": wear, "count": 120}]))
    assert many.lower <= 120 * one.cost <= many.upper
    assert many.upper - many.lower < 1e-7 * many.cost


def test_a_cost_from_a_very_rare_joint_failure_is_not_taken_for_none():
    part = {"wear": [[0.99, 0.01]], "pm_cost": 0, "cm_cost": 0, "count": 30}
    best = me.solve(system([part], None, 10, 1.0, 0))
    assert best.cost == pytest.approx(stats.binom.sf(20, 30, 0.01), rel=1e-9, abs=0)


def test_wear_that_can_improve_goes_by_units():
    healing = B | {"wear": [[0.9, 0.1, 0], [0.1, 0.7, 0.2]], "count": 9}
    assert not ByCount.applies(me.Fleet(components=[healing]))
    one = me.solve(me.Fleet(components=[healing | {"count": 1}]))
    assert me.solve(me.Fleet(components=[healing])).cost == pytest.approx(9 * one.cost)


def test_heuristics_are_exact_and_a_simulation_of_all_units_agrees():
    model = twenty()
    rule = me.heuristics(model)["best two-limit rule"]
    known = me.evaluate(model, rule)
    assert known.method == "exact"
    plain = me.evaluate(model, rule, "simulation", steps=200_000, control_variate=False)
    assert plain.interval[0] < known.cost < plain.interval[1]

    sharp = me.evaluate(model, lambda observations: rule(observations))
    assert sharp.method == "simulation"
    assert sharp.gap_interval[0] < known.gap < sharp.gap_interval[1] < sharp.gap_interval[0] + 0.002


@pytest.mark.parametrize("changes", [{}, {"wear_after_repair": False}], ids=str)
def test_a_policy_that_tells_like_components_apart_is_scored_as_it_acts(changes):
    model = system([A | {"count": 20, "repair_success": 0.8}], 6, 18, 400, 100, **changes)

    def neglects_the_first(observations):
        return (observations > 0.5) & (np.arange(20) > 0)

    sharp = me.evaluate(model, neglects_the_first, steps=100_000)
    plain = me.evaluate(model, neglects_the_first, steps=400_000, control_variate=False)
    assert abs(sharp.cost - plain.cost) < (np.ptp(sharp.interval) + np.ptp(plain.interval)) / 2 < 0.02 * plain.cost


def test_the_policy_takes_any_batch_and_can_be_stored():
    best = me.solve(twenty())
    worn = np.repeat([0, 2 / 3, 1], [12, 5, 3])
    assert pickle.loads(pickle.dumps(best)).policy(worn).tolist() == best.policy(worn[None, None])[0, 0].tolist()
    assert best.policy(worn)[-3:].tolist() == [1, 1, 1]
    with pytest.raises(AttributeError, match="too many to list"):
        _ = best.values


def test_too_many_counts_are_refused_at_once():
    with pytest.raises(me.TooLargeError, match=r"167,668,501 states, even with its like components counted together"):
        me.solve(me.ComponentSystem(components=[A | {"count": 1000}], crews=50))
    with pytest.raises(me.TooLargeError, match="horizon x states"):
        me.solve(twenty(), horizon=10**6)


@pytest.mark.slow
def test_the_command_line_draws_and_lists_the_policy_by_counts(cli):
    model = twenty()
    me.save_model(model, "m.toml")
    assert "fewest failures" in cli("solve", "m.toml", "--csv", "policy.csv", "--plot", "policy.png")
    table = np.loadtxt("policy.csv", int, delimiter=",", skiprows=1)
    assert len(table) == 1771
    counts, repairs = np.split(table[np.argmax(table[:, 3] == 3)], 2)
    conditions = np.repeat(np.arange(4), counts)
    assert np.bincount(conditions, me.solve(model).policy(conditions / 3), 4).tolist() == repairs.tolist()
    assert repairs.any()
