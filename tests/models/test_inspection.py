from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest
import yeh_lam
from scipy.linalg import expm
from support import PHASE_TYPE, assert_simulation_agrees

import maint_envs as me
from maint_envs.models.inspection.phase_fit import series_generator


# From a separate implementation: phase seen, age seen, stage seen (best found), and one action per stage.
class Costs(NamedTuple):
    phase_seen: float
    age_seen: float
    best_found_with_the_stage_seen: float
    one_action_per_stage: float


# From a separate implementation.
KNOWN = {1: Costs(7.113276, 7.8349, 7.8702, 8.010820), 2: Costs(7.547036, 8.2307, 8.2503, 8.319945)}
TWO_STAGES = {"operating_cost": [1, 6], "replacement_cost": [50, 80, 900], "replacement_time": [2, 3, 10]}


@pytest.mark.slow
@pytest.mark.parametrize("number", KNOWN)
def test_seeing_more_costs_less(number):
    known = KNOWN[number]
    phase = me.solve(me.PhaseInspection(**yeh_lam.parameters(number)))
    age = me.solve(me.AgeInspection(**yeh_lam.parameters(number)))
    stage = me.solve(me.StageInspection(**yeh_lam.parameters(number)))
    best_rule = min(me.evaluate(stage.model, rule).cost for rule in me.heuristics(stage.model).values())
    assert phase.upper < age.lower <= age.upper < stage.lower <= stage.upper < best_rule

    assert phase.cost == pytest.approx(known.phase_seen, abs=1e-6)
    assert age.cost == pytest.approx(known.age_seen, abs=1e-3)
    assert stage.upper <= known.best_found_with_the_stage_seen
    assert stage.upper < 1.002 * stage.lower
    assert me.evaluate(stage.model, stage.policy).interval[0] <= stage.upper
    per_stage = me.evaluate(phase.model, me.heuristics(phase.model)["one action per stage"])
    assert per_stage.cost == pytest.approx(known.one_action_per_stage, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("number", KNOWN)
@pytest.mark.parametrize("name", PHASE_TYPE)
def test_the_menu_loses_under_a_thousandth(name, number):
    model = getattr(me, name)(**yeh_lam.parameters(number))
    assert me.solve(model.replace(continuous=False)).cost < 1.001 * me.solve(model).cost


@pytest.mark.slow
@pytest.mark.parametrize("rates", [[[0.05] * 3, [0.05] * 2], [[1e3, 1e-2], [1e-3, 1e3]]], ids=["Erlang", "stiff"])
def test_equal_and_far_apart_rates_keep_the_order_of_the_optima(rates):
    parameters = series_generator(rates) | TWO_STAGES
    phase, age, stage = (me.solve(getattr(me, name)(**parameters)) for name in PHASE_TYPE)
    assert phase.lower <= age.upper
    assert age.lower <= stage.upper
    for best in (phase, age, stage):
        assert_simulation_agrees(best.model, best.policy, 400_000)
    for time in (1e-4, 3.0, 700.0):
        assert stage.model.transition(np.array(time)) == pytest.approx(expm(stage.model.rates * time), abs=1e-10)


def test_one_phase_a_stage_leaves_nothing_to_hide():
    parameters = series_generator([[0.01], [0.03]]) | TWO_STAGES
    phase, age, stage = (me.solve(getattr(me, name)(**parameters)) for name in PHASE_TYPE)
    assert [age.cost, stage.lower, stage.upper] == pytest.approx([phase.cost] * 3, rel=3e-5)


def test_costly_inspection_means_running_to_failure():
    best = me.solve(me.PhaseInspection(inspection_cost=1e5, continuous=True))
    assert best.intervals[0] == np.inf
    assert best.cost == pytest.approx(10.99, abs=0.005)


def test_the_search_over_intervals_is_global():
    best = me.solve(me.PhaseInspection(continuous=True))
    dense = me.solve(me.PhaseInspection(intervals=np.geomspace(0.05, 3000, 2000)))
    assert best.cost <= dense.cost < best.cost * (1 + 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", PHASE_TYPE)
@pytest.mark.parametrize("stochastic", [False, True])
def test_a_ragged_policy_is_scored_to_the_stated_error(name, stochastic):
    model = getattr(me, name)()
    weights = np.random.default_rng(0).normal(size=(model.observation_size, 4))

    def ragged(observations):
        preferences = np.exp(2 * np.sin(9 * observations @ weights))
        preferences[:, 0] *= model.stages_in(observations) > 0
        probabilities = (preferences / preferences.sum(axis=1, keepdims=True)) @ np.eye(model.n_actions)[
            [0, 12, 17, 21]
        ]
        return probabilities if stochastic else probabilities.argmax(axis=1)

    score = assert_simulation_agrees(model, ragged, 2_000_000)
    assert np.ptp(score.interval) / 2 <= 5e-4 * score.cost
    assert sum(score.components.values()) == pytest.approx(score.cost)


@pytest.mark.parametrize("name", PHASE_TYPE[1:])
def test_a_rule_of_the_stage_has_its_exact_cost_in_every_view(name):
    exact, rough = (me.evaluate(view, me.heuristics(view)["one action per stage"]) for view in (PHASE_TYPE[0], name))
    assert exact.method == "exact"
    assert rough.interval[0] <= exact.cost <= rough.interval[1]


def test_the_belief_is_bayes_rule_on_what_was_seen():
    env = gym.make("maint_envs/StageInspection-v0", intervals=[30], inspection_time=0.125)
    model = env.unwrapped.model
    belief = np.eye(7)[0]
    env.reset(seed=0)
    for _ in range(300):
        observation, *_, info = env.step(1)
        belief = belief @ expm(model.rates * 30) * (model.stages == observation[:4].argmax())
        belief = belief / belief.sum() if info["duration"] == 30.125 else np.eye(7)[0]
        assert observation[4:] == pytest.approx(belief, abs=1e-6)


def test_the_bracket_closes_on_a_reliable_system_with_a_short_warning():
    """Seeing the phase costs as much as one action per stage, so that is the optimum in between too."""
    given = series_generator([[1e-4], [0.05, 0.05], [0.5], [2]]) | {"replacement_cost": [500, 600, 1000, 1400, 1e6]}
    best = me.solve(me.StageInspection(**given))
    assert [best.lower, best.cost, best.upper] == pytest.approx([11.417182] * 3, abs=1e-6)
    score = me.evaluate(best.model, best.policy)
    assert score.method == "quadrature"
    assert abs(score.gap) < 1e-5


def test_a_short_interval_in_a_long_life_keeps_its_digits():
    """With one phase of rate r, inspecting every t adds r / (exp(r t) - 1) inspections per unit of running time."""
    model = me.PhaseInspection(
        **series_generator([[1e-12]]),
        operating_cost=[0],
        replacement_cost=[1, 1e12],
        replacement_time=[1, 0],
        inspection_time=0,
        intervals=[1e-3],
    )
    low, high = me.evaluate(model, [1]).interval
    assert low <= 1 + 1e-12 / np.expm1(1e-15) <= high <= low + 1e-8
