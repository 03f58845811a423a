import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import dense_cost, random_arrays

import maint_envs as me


def random_policy(model, seed, allowed=1):
    """[state, action] probabilities. An odd seed gives a deterministic policy."""
    weights = np.random.default_rng(seed).random((model.n_states, model.n_actions)) ** 4 * allowed
    if seed % 2:
        weights *= weights == weights.max(axis=1, keepdims=True)
    return weights / weights.sum(axis=1, keepdims=True)


@settings(max_examples=100)
@given(st.integers(0, 10**6), st.sampled_from([None, 0.8]))
def test_any_policy_has_its_dense_cost_and_none_beats_the_optimum(seed, discount):
    moves, costs, durations, allowed = random_arrays(seed, sparse=True)
    model = me.TabularModel(moves, costs, durations, allowed)
    policy = random_policy(model, seed, allowed)
    score = me.evaluate(model, policy, discount=discount)
    assert score.cost == pytest.approx(dense_cost(moves, costs, durations, policy, discount=discount), abs=1e-8)
    assert score.cost >= score.optimum - 1e-9


@settings(max_examples=100)
@given(st.integers(0, 10**6))
def test_the_parts_of_a_gap_sum_to_the_whole(seed):
    model = me.TabularModel(*random_arrays(seed, sparse=True))
    policy = random_policy(model, seed)
    score = me.evaluate(model, policy)
    assert me.explain_gap(model, policy).by_state.sum() == pytest.approx(score.cost - score.optimum, abs=1e-8)


@pytest.mark.parametrize("name", ["TimedRepairUnit", "MultiBufferUnit", "PhaseInspection"])
def test_the_parts_sum_to_the_whole_on_built_in_models(name):
    policy = me.heuristics(name)["random"]
    why = me.explain_gap(name, policy)
    score = me.evaluate(name, policy)
    assert why.by_state.sum() == pytest.approx(score.cost - score.optimum, rel=1e-8)
    assert why.by_state.min() > -1e-9


def test_the_worked_example_has_its_measures_and_its_one_mistake():
    """Replacing only at failure, the machine spends (2, 7, 2, 2) / 13 of its time in each condition."""
    policy = me.heuristics("MachineReplacement")["run to failure"]
    score = me.evaluate("MachineReplacement", policy)
    assert score.components == pytest.approx({"running": 13000 / 13, "repair": 12000 / 13})
    assert (score.availability, score.failure_rate) == pytest.approx((11 / 13, 2 / 13))
    assert (score.cycle_time, score.cycle_cost, score.gap) == pytest.approx((6.5, 12500, 2 / 13))
    (mistake,) = me.explain_gap("MachineReplacement", policy).mistakes
    assert mistake.startswith("In condition 2, it chooses “run” where “overhaul” is best: 256 per unit of time, 100%")


def test_the_best_control_limit_is_the_cheapest_of_all_limits():
    name = "TimedRepairInstallation"
    best = me.evaluate(name, me.heuristics(name)["best control limit"])
    assert best.cost == min(me.evaluate(name, me.control_limit_policy(name, limit)).cost for limit in range(22))
    assert best.gap == pytest.approx(0.0104, abs=5e-5)
    assert sum(best.components.values()) == pytest.approx(best.cost)


def test_a_policy_that_counts_its_calls_is_not_taken_for_one_without_memory():
    calls = [0]

    def every_tenth_period(observations):
        calls[0] += 1
        return np.full(len(observations), int(calls[0] % 10 == 0))

    score = me.evaluate(me.TabularModel([[[1]], [[1]]], costs=[[1, 11]]), every_tenth_period)
    assert score.interval[0] <= 2 <= score.interval[1]


def test_a_policy_is_asked_for_all_states_at_once():
    batch_sizes = []

    def always_run(observations):
        batch_sizes.append(len(observations))
        return np.zeros(len(observations), int)

    me.evaluate("BufferedUnit", always_run, "exact")
    assert batch_sizes == [18 * 16] * 4  # twice to see that it repeats itself, and once to look for traps


def test_a_policy_with_memory_is_simulated():
    class InTurn:
        def reset(self, starting):
            self.turn = 0

        def __call__(self, observations):
            self.turn += 1
            return np.full(len(observations), self.turn % 2)

    score = me.evaluate(me.TabularModel([[[1]], [[1]]], [[1, 5]], [[1, 2]]), InTurn(), steps=128_000)
    assert score.method == "simulation"
    assert (score.cost, score.gap) == pytest.approx((2, 1), abs=1e-2)


def test_a_simulations_interval_holds_the_cost():
    best = me.solve("TimedRepairUnit")
    scores = [
        me.evaluate(best.model, best.policy, "simulation", steps=30_000, seed=seed, control_variate=False)
        for seed in range(60)
    ]
    assert sum(score.interval[0] <= best.cost <= score.interval[1] for score in scores) >= 57
    assert min(score.gap for score in scores) < 0  # not clipped


@pytest.mark.parametrize(
    ("policy", "fault"),
    [
        (lambda seen: 0, "an action for each"),
        (lambda seen: np.full(len(seen), 2), "outside the action space"),
        (lambda seen: np.full(len(seen), np.nan), "outside the action space"),
        (lambda seen: np.full((len(seen), 2), 0.7), "sum to 1"),
        ([0, 1], "an entry for each of the 288 states"),
    ],
)
def test_a_bad_policy_names_its_fault(policy, fault):
    with pytest.raises(ValueError, match=f"policy.*{fault}"):
        me.evaluate("BufferedUnit", policy)


def test_one_control_limit_stays_small_however_many_states_there_are():
    model = me.MultiBufferUnit(capacity=[20] * 16)
    policy = pickle.loads(pickle.dumps(me.control_limit_policy(model, 1)))
    assert policy(np.zeros((1, model.observation_size))).tolist() == [2**16 - 1]


def test_a_function_may_answer_as_predict_does_with_no_state():
    def as_predict(observations):
        return np.zeros(len(observations), int), None

    assert me.evaluate("BufferedUnit", as_predict).cost == me.evaluate("BufferedUnit", np.zeros(288, int)).cost
