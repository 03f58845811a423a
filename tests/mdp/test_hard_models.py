"""Models on which floats lose their way, against closed forms and against arithmetic that cannot round."""

import gymnasium as gym
import hard_models
import numpy as np
import pytest
import varied_models
from hard_speed import random_sparse
from scipy import sparse
from support import GENERAL_METHODS, assert_simulation_agrees, bounds_of

import maint_envs as me
from maint_envs.mdp import valuation
from maint_envs.mdp.elimination import Elimination
from maint_envs.mdp.linear import LinearSystem, without_diagonal


def assert_exactly(result, truth):
    lower, upper = bounds_of(result)
    assert lower <= truth <= upper <= lower + 1e-11 * abs(truth) + 1e-15
    if isinstance(result, me.Score):
        assert result.method == "exact"
    else:
        assert result.exact


def two_arms(length):
    """Haddad and Monmege's chain. It ends in the costly end with probability 0.7, after about 2^length steps."""
    last = 2 * length
    moves = np.zeros((last + 1, last + 1))
    moves[0, 0] = 1
    moves[last, last] = 1
    moves[length, [length - 1, length + 1]] = 0.7, 0.3
    for k in range(1, length):
        moves[k, [k - 1, length]] = 0.5
        moves[last - k, [last - k + 1, length]] = 0.5
    return me.TabularModel([moves], np.eye(last + 1, 1), start=length)


@pytest.mark.parametrize("first", range(0, 60, 20))
def test_no_bound_is_false_against_fractions(first):
    for seed in range(first, first + 20):
        for asked, outcome in hard_models.findings(seed):
            if asked in hard_models.SWEEPING_METHODS:
                assert not hard_models.is_fault(outcome), (seed, asked)
            else:
                assert outcome == "exact", (seed, asked)


@pytest.mark.slow
@pytest.mark.parametrize("name", varied_models.NAMES)
def test_methods_and_simulation_agree_on_random_parameters(name):
    assert list(varied_models.faults(name, seed=1, steps=100_000)) == []


@pytest.mark.parametrize("penalty", [1e9, 1e12, 1e100])
def test_a_penalty_hides_no_better_class(penalty):
    moves = [np.eye(4)[[first, 1, 2, 3]] for first in (1, 2, 3)]
    model = me.TabularModel(moves, [[0, 1, 0], [8] * 3, [5] * 3, [penalty] * 3])
    assert_exactly(me.solve(model), 5)
    assert me.evaluate(model, [0, 0, 0, 0]).gap_interval == pytest.approx((0.6, 0.6))


@pytest.mark.parametrize("length", [10, 50, 100, 600])
def test_a_class_that_is_entered_rarely_has_its_exact_share(length):
    model = two_arms(length)
    assert_exactly(me.solve(model), 0.7)
    assert_exactly(me.evaluate(model, np.zeros(model.n_states, int)), 0.7)


def test_bounds_that_stay_open_are_never_called_exact(monkeypatch):
    monkeypatch.setattr(valuation, "DECIMAL_WORK", 0)
    model = two_arms(101)
    best = me.solve(model)
    score = me.evaluate(model, np.zeros(model.n_states, int))
    assert not best.exact
    assert best.lower <= 0.7 <= best.upper
    assert best.cost == pytest.approx(0.7)
    assert "only known to lie in" in best.notes[0]
    assert best.notes[0] in score.notes
    assert score.method == "bounds"
    assert score.gap_interval[0] < 0 < score.gap_interval[1]
    with pytest.raises(me.NotConvergedError, match="leave out method"):
        me.evaluate(model, np.zeros(model.n_states, int), "exact")


def birth_and_death(places, arrival, service):
    moves = sparse.diags_array([np.full(places, arrival), np.full(places, service)], offsets=[1, -1])
    return moves + sparse.diags_array(1 - moves.sum(axis=1))


@pytest.mark.parametrize(("places", "arrival"), [(100, 0.2), (60, 0.05), (400, 0.05), (400, 0.3), (5000, 0.1)])
@pytest.mark.parametrize("method", [None, "policy_iteration", "linear_programming"])
def test_a_queue_has_its_geometric_cost(places, arrival, method):
    """Each waiting customer costs 1, and serving costs 5."""
    transitions = [birth_and_death(places, arrival, service=0.0), birth_and_death(places, arrival, service=0.4)]
    costs = np.arange(places + 1)[:, None] + np.array([0, 5])
    load = arrival / 0.4
    assert_exactly(me.solve(me.TabularModel(transitions, costs), method), load / (1 - load) + 5 * load)


@pytest.mark.parametrize(
    ("slip", "discount", "truth"), [(0, 0.999, (1 - 0.999**4999) / 0.001), (0, None, 0), (0.2, None, 0.25)]
)
def test_a_corridor_takes_a_few_iterations_in_any_numbering(slip, discount, truth):
    """Every place but the last costs 1, and a step may slip in the other direction."""
    place_of_state = np.random.default_rng(0).permutation(5000)

    def moving_by(step):
        next_places = np.clip(np.arange(5000) + step, 0, 4999)
        by_place = sparse.eye_array(5000, format="csr")[next_places]
        return by_place[place_of_state][:, place_of_state]

    transitions = [(1 - slip) * moving_by(step) + slip * moving_by(-step) for step in (-1, 1)]
    costs = np.column_stack([place_of_state < 4999] * 2)
    model = me.TabularModel(transitions, costs, start=int(place_of_state.argmin()))
    best = me.solve(model, "policy_iteration", discount=discount)
    assert_exactly(best, truth)
    assert len(best.history) < 20


@pytest.mark.parametrize("name", ["BufferedUnit", "TimedRepairInstallation"])
@pytest.mark.parametrize("digits", [9, 12])
def test_a_discount_near_one_gives_the_long_run_cost(name, digits):
    discount = 1 - 10.0**-digits
    best = me.solve(name, discount=discount)
    assert best.exact
    assert best.cost * -np.log(discount) == pytest.approx(me.solve(name).cost, rel=1e-6)


def test_slow_wear_with_three_buffers_is_solved_exactly():
    """The optimum is linear in a small probability of wear, and those for 1e-3 and 1e-4 lead to this one."""
    wear = (1 - 1e-5) * np.eye(6, 7) + 1e-5 * np.eye(6, 7, 1)
    best = me.solve(me.MultiBufferInstallation(wear=wear, capacity=[8] * 3, pm_cost=1e6, cm_cost=3e6))
    assert best.exact
    assert best.cost == pytest.approx(8.283353, abs=1e-6)
    assert me.evaluate(best.model, best.policy).gap == pytest.approx(0, abs=1e-11)


def test_a_well_mixed_model_is_swept_until_it_is_exact():
    model = random_sparse(3000)
    best = me.solve(model)
    other = me.solve(model, "policy_iteration")
    assert (best.method, best.exact, best.notes) == ("modified_policy_iteration", True, ())
    assert best.lower <= other.cost <= best.upper
    rough = me.solve(model, "value_iteration", tolerance=1e-3)
    assert not rough.exact
    assert "stops at the tolerance" in rough.notes[0]


@pytest.mark.parametrize("transposed", [False, True])
def test_elimination_solves_its_system(transposed):
    generator = np.random.default_rng(1)
    has_move = (generator.random((60, 60)) < 0.08) & ~np.eye(60, dtype=bool)
    dense_moves = has_move * generator.random((60, 60))
    leak = generator.random(60)
    right_side = generator.random(60)
    matrix = np.diag(dense_moves.sum(axis=1) + leak) - dense_moves
    truth = np.linalg.solve(matrix.T if transposed else matrix, right_side)

    moves = sparse.csr_array(dense_moves)
    found = Elimination(moves, moves.data, leak, 10**6, 10**5).solve(right_side, transposed)
    assert found == pytest.approx(truth, rel=1e-12)
    assert not Elimination(moves, moves.data, leak, 100, 10**5).finished


def test_evaluate_refuses_the_horizon_that_solve_refuses():
    for method in (None, "simulation"):
        with pytest.raises(me.TooLargeError, match="horizon x states"):
            me.evaluate("MachineReplacement", [0, 0, 1, 2], method, horizon=10**9)


@pytest.mark.parametrize(
    "form", [np.array, lambda costs: list(map(sparse.csr_array, costs)), lambda costs: {"a": costs}]
)
def test_costs_by_transition_are_paid_as_they_happen(form, tmp_path):
    """A breakdown costs 20 and has probability 0.1, and a repair costs 2. What cannot happen may cost anything."""
    moves = [[[0.9, 0.1], [0, 1]], [[1, 0], [1, 0]]]
    costs = np.array([[[0, 20], [np.inf, np.inf]], [[3, np.inf], [2, 0]]])
    model = me.load_model(me.save_model(me.TabularModel(moves, form(costs)), tmp_path / "m.toml"))
    assert assert_simulation_agrees(model, me.solve(model).policy).cost == pytest.approx(2)
    env = gym.make("maint_envs/Tabular-v0", model=model)
    env.reset(seed=0)
    assert {env.step(0)[4]["cost"] for _ in range(200)} == {0, 20, 2}


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_an_infinite_cost_forbids_the_action(method):
    model = me.MachineReplacement(running_cost=[0, 1000, np.inf])
    assert model.masks[2].tolist() == [False, True, True]
    assert me.solve(model, method).cost == pytest.approx(5000 / 3)
    with pytest.raises(ValueError, match="state 1 has no allowed action"):
        me.TabularModel([np.eye(2)], [[1], [np.inf]])


def test_a_task_that_ends_points_to_discounting():
    model = me.TabularModel([[[0, 1], [0, 1]], [[0.5, 0.5], [0, 1]]], [[9, 1], [0, 0]])
    assert "discount=" in me.solve(model).notes[0] == me.evaluate(model, [0, 0]).notes[0]
    assert me.evaluate(model, [0, 0]).gap_interval == (0, 0)
    assert me.solve(model, discount=0.9).notes == me.solve("MachineReplacement").notes == ()


def test_a_choice_that_is_made_only_once_is_no_tie():
    """The start leads to one of two states for ever, and they cost 1 and 2."""
    model = me.TabularModel([np.eye(3)[[1, 1, 2]], np.eye(3)[[2, 1, 2]]], [[5, 0], [1, 1], [2, 2]])
    best = me.solve(model)
    assert best.cost == 1
    assert best.notes == ()


def test_the_krylov_method_solves_its_system_without_the_slower_methods():
    generator = np.random.default_rng(0)
    moves = without_diagonal(random_sparse(300).transitions[0])
    leak = 0.01 * generator.random(300)
    right_side = 1e6 * generator.random(300)
    failed_methods = {"elimination"}
    found = LinearSystem(moves, leak, np.zeros(300, int), failed_methods).solve(right_side)
    matrix = np.diag(moves.sum(axis=1) + leak) - moves.toarray()
    assert found == pytest.approx(np.linalg.solve(matrix, right_side), rel=1e-9)
    assert failed_methods == {"elimination"}
