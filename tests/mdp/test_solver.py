import _thread
import signal
import threading
from unittest import mock

import mdptoolbox.mdp
import numpy as np
import pytest
from cachetools import LRUCache
from hypothesis import example, given, settings
from hypothesis import strategies as st
from problem import problem
from quantecon.markov import DiscreteDP
from scipy import sparse
from support import GENERAL_METHODS, assert_simulation_agrees, least_cost, random_arrays

import maint_envs as me
from maint_envs import solving
from maint_envs.core import Objective
from maint_envs.core.display import Progress
from maint_envs.mdp.linear_programming import solve_programme
from maint_envs.mdp.solver import FiniteSolver

SEEDS = st.integers(0, 10**6)


@given(SEEDS, st.sampled_from([None, 0.9]))
def test_every_method_matches_enumeration(seed, discount):
    arrays = random_arrays(seed)
    truth = least_cost(*arrays, discount=discount)
    model = me.TabularModel(*arrays)
    for method in GENERAL_METHODS:
        best = me.solve(model, method, discount=discount, tolerance=1e-9)
        assert best.cost == pytest.approx(truth, abs=1e-8)
        assert all(step.lower - 1e-10 <= truth <= step.upper + 1e-10 for step in best.history)
        assert me.evaluate(model, best.policy, discount=discount).cost == pytest.approx(truth, abs=1e-8)


@settings(max_examples=150)
@given(SEEDS)
@example(3326)  # HiGHS's presolving finds this one infeasible
@example(3328)  # a probability of 2e-10
def test_periodic_chains_and_several_closed_classes_match_enumeration(seed):
    arrays = random_arrays(seed, sparse=True)
    truth = least_cost(*arrays)
    model = me.TabularModel(*arrays)
    best = me.solve(model)
    assert best.cost == pytest.approx(truth, abs=1e-8)
    assert best.lower - 1e-10 <= truth <= best.upper + 1e-10
    assert me.solve(model, "linear_programming").cost == pytest.approx(truth, abs=1e-8)
    transitions = arrays[0]
    if transitions[transitions > 0].min() > 1e-8:  # HiGHS takes smaller ones for 0, so it is not asked
        assert solve_programme(model.as_table())[0] == pytest.approx(truth, abs=1e-6)


@given(SEEDS, st.sampled_from([None, 0.7]))
def test_a_horizon_matches_plain_recursion(seed, discount):
    arrays = random_arrays(seed, sparse=True)
    moves, costs, durations, allowed = arrays
    values = np.zeros(len(costs))
    for _ in range(4):
        values = np.where(allowed, costs + (discount or 1) ** durations * (moves @ values).T, np.inf).min(axis=1)
    model = me.TabularModel(*arrays)
    best = me.solve(model, horizon=4, discount=discount)
    assert best.values == pytest.approx(values)
    assert me.evaluate(model, best.policy, horizon=4, discount=discount).cost == pytest.approx(values[0])


@pytest.mark.parametrize("objective", [{"discount": 0.95}, {"horizon": 20}, {"horizon": 9, "discount": 0.9}])
def test_other_objectives_agree_with_simulation(objective):
    best = me.solve("TimedRepairInstallation", **objective)
    assert assert_simulation_agrees(best.model, best.policy, **objective).cost == pytest.approx(best.cost)


def test_q_values_satisfy_the_optimality_equation():
    best = me.solve("TimedRepairUnit")
    assert best.q_values.min(axis=1) == pytest.approx(best.values, abs=1e-9)
    assert (best.q_values.argmin(axis=1) == best.actions).all()
    assert best.upper - best.lower < 1e-9


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_a_cycle_of_period_three_costs_its_mean(method):
    model = me.TabularModel([np.roll(np.eye(3), 1, axis=1)] * 2, [[1, 1], [2, 2], [6, 6]])
    assert me.solve(model, method).cost == pytest.approx(3, abs=1e-8)


def test_a_step_of_no_duration_adds_its_cost_and_no_time():
    model = me.TabularModel([[[0, 1], [1, 0]]], [[1], [2]], [[0], [4]])
    assert me.solve(model).cost == 0.75


def test_a_long_sparse_ring_is_never_made_dense():
    """Dense, it would need 320 GB."""
    size = 200_000
    ring = sparse.eye_array(size, k=1) + sparse.eye_array(size, k=1 - size)
    assert me.solve(me.TabularModel([ring], np.arange(size)[:, None])).cost == pytest.approx((size - 1) / 2)


@pytest.mark.parametrize("method", [*GENERAL_METHODS, "control_limit", "regenerative"])
def test_running_out_of_iterations_raises(method):
    with pytest.raises(me.NotConvergedError) as stopped:
        me.solve("TimedRepairInstallation", method, max_iterations=1)
    assert stopped.value.lower < 2.1456 < stopped.value.upper


def test_value_iteration_says_when_the_optimum_depends_on_the_start():
    with pytest.raises(me.NotConvergedError, match="depends on the start"):
        me.solve(me.TabularModel([np.eye(2)], [[1], [2]]), "value_iteration")


@pytest.mark.parametrize(
    ("env", "options", "fault"),
    [
        ("BufferedUnit", {"method": "value_iteraton"}, "did you mean 'value_iteration'"),
        ("BufferedUnit", {"method": "regenerative"}, "needs repairs that end in the start"),
        ("BufferedUnitIdle", {"method": "control_limit"}, "two actions"),
        ("BufferedUnit", {"discount": 1.5}, "discount must be"),
        ("BufferedUnit", {"horizon": 0}, "horizon must be"),
        ("BufferedUnit", {"horizon": 10**9}, "the limit is"),
        ("RepairShop", {"discount": 0.9}, "finite long-run models"),
        ("BuferedUnit", {}, "did you mean 'BufferedUnit'"),
    ],
)
def test_bad_options_name_their_cause(env, options, fault):
    with pytest.raises(ValueError, match=fault):
        me.solve(env, **options)


def test_the_benchmark_problem_has_the_optimum_that_the_peers_find():
    model = problem((14, 14, 14))
    best = me.solve(model)
    assert (model.n_states, best.method) == (77_625, "modified_policy_iteration")
    assert best.cost == pytest.approx(46.188273, abs=1e-6)
    assert me.evaluate(model, best.policy).cost == pytest.approx(best.cost, abs=1e-8)


def test_scoring_many_policies_solves_each_model_once():
    with mock.patch.object(FiniteSolver, "solve", autospec=True, side_effect=FiniteSolver.solve) as solve:
        for limit in range(3):
            for holding_cost in (0.1234, 0.2345):
                model = me.BufferedUnit(holding_cost=holding_cost)
                me.evaluate(model, me.control_limit_policy(model, limit))
    assert solve.call_count == 2


def test_ctrl_c_gets_past_a_call_that_does_not_return():
    released = threading.Event()

    def press_ctrl_c_and_hang():
        _thread.interrupt_main()
        released.wait(60)

    progress = Progress()
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores the signal
    with pytest.raises(KeyboardInterrupt):
        progress.run(press_ctrl_c_and_hang)
    released.set()
    signal.signal(signal.SIGINT, handler)
    with pytest.raises(KeyboardInterrupt):
        progress.check()


@pytest.mark.parametrize("name", ["MachineReplacement", "BufferedUnit", "TimedRepairInstallation"])
def test_other_solvers_get_the_same_cost_from_the_export(name):
    arrays = me.export_arrays(name, discount=0.95)
    found = DiscreteDP(**arrays.for_quantecon()).solve()
    assert -found.v[arrays.start] == pytest.approx(me.solve(name, discount=0.95).cost)
    peer = mdptoolbox.mdp.RelativeValueIteration(*me.export_arrays(name).for_pymdptoolbox(), 1e-9, 100_000)
    peer.run()
    assert -peer.average_reward == pytest.approx(me.solve(name).cost)


def test_long_plans_are_forgotten_sooner_than_short_ones(monkeypatch):
    monkeypatch.setattr(solving, "KEPT_STATES", 1000)
    monkeypatch.setattr(solving, "_recent_optima", LRUCache(1000, solving._share_of_memory))
    model = me.MachineReplacement(running_cost=[1, 2, 3.45])
    short = me.solve(model, horizon=2)
    me.solve(model, horizon=3)
    assert solving.optimum(model, Objective(horizon=2)) is short
    me.solve(model, horizon=300)
    assert solving.optimum(model, Objective(horizon=2)) is not short
