"""Policies that end in a trap, which they enter too rarely for the equations of the other states to be solved."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

import maint_envs as me
from maint_envs.core.bounds import VerifiedBounds
from maint_envs.mdp import linear, verification

STATES = 4000
RISKY = 0
SAFE = 1


@pytest.fixture
def as_if_large(monkeypatch):
    """Neither SuperLU nor elimination has room for the model's well-mixed states."""
    monkeypatch.setattr(linear, "MOST_ENTRIES", 10_000)
    monkeypatch.setattr(linear, "LARGE_BUDGET", 10**6)


def with_traps(*trap_costs, states=STATES):
    """A step costs 1. From state 0 the risky action leads to each trap once in 1e30 times, and it never leaves one."""
    size = states + len(trap_costs)
    sources = np.repeat(np.arange(size), 5)
    targets = np.random.default_rng(0).integers(states, size=len(sources))
    safe = sparse.csr_array((np.full(len(sources), 0.2), (sources, targets)), (size, size))

    risky = safe.tolil()
    risky[states:] = 0
    costs = np.ones((size, 2))
    for trap, cost in enumerate(trap_costs, states):
        risky[0, trap] = 1e-30
        risky[trap, trap] = 1
        costs[trap, RISKY] = cost
    return me.TabularModel([risky.tocsr(), safe], costs)


def always(action, model):
    return np.full(model.n_states, action)


def test_one_trap_sets_the_cost_and_is_named_as_the_mistake(as_if_large):
    model = with_traps(9.0)
    score = me.evaluate(model, always(RISKY, model))
    assert score.method == "exact"
    assert score.cost == pytest.approx(9)
    assert score.stationary_distribution[STATES] == 1
    assert me.explain_gap(model, always(RISKY, model)).by_state[STATES] == pytest.approx(8)


def test_traps_of_equal_cost_give_that_cost_exactly(as_if_large):
    model = with_traps(9.0, 9.0)
    score = me.evaluate(model, always(RISKY, model))
    assert score.method == "exact"
    assert score.cost == pytest.approx(9)
    with pytest.raises(me.NotConvergedError, match="in which class it ends"):
        me.explain_gap(model, always(RISKY, model))


def test_traps_of_unequal_cost_give_bounds_and_not_a_simulation_that_misses_them(as_if_large):
    model = with_traps(5.0, 9.0)
    score = me.evaluate(model, always(RISKY, model))
    assert score.method == "bounds"
    assert score.interval == pytest.approx((5, 9))


@pytest.mark.parametrize(("trap_costs", "method"), [((5.0, 9.0), "bounds"), ((9.0, 9.0), "exact")])
def test_bounds_that_stay_open_are_never_wider_than_the_costs_of_the_traps(trap_costs, method, monkeypatch):
    def with_open_bounds(valuation):
        return VerifiedBounds(cost=7.0, lower=0.0, upper=100.0, exact=False)

    model = with_traps(*trap_costs, states=20)
    monkeypatch.setattr(verification, "verify_policy", with_open_bounds)
    score = me.evaluate(model, always(RISKY, model))
    assert score.method == method
    assert score.interval == pytest.approx(trap_costs)


def test_traps_of_unequal_cost_have_their_shares_where_there_is_room():
    model = with_traps(5.0, 9.0, states=200)
    assert me.evaluate(model, always(RISKY, model)).cost == pytest.approx(7)


def test_a_stiff_policy_does_not_spoil_the_next_score(as_if_large):
    model = with_traps(5.0, 9.0)
    me.evaluate(model, always(RISKY, model))
    score = me.evaluate(model, always(SAFE, model))
    assert score.method == "exact"
    assert score.cost == pytest.approx(1)


def test_the_entries_of_the_factors_are_counted_as_superlu_makes_them():
    line = sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(30, 30))
    grid = sparse.csr_array(sparse.kronsum(line, line))
    factors = splu(grid.tocsc(), diag_pivot_thresh=0)
    made = sparse.tril(factors.L, -1).count_nonzero() + sparse.triu(factors.U, 1).count_nonzero()
    assert linear.entries_beside_diagonal(grid, most=10**9) == made
