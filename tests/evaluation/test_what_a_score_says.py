"""Traps, rare joint events, hidden observations and tasks that end."""

import re

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.spaces import Box, Discrete, MultiBinary

import maint_envs as me
from maint_envs.evaluation import traps as scored_traps
from maint_envs.mdp import traps
from maint_envs.mdp.simulation.search import Findings

CARELESS, CAREFUL = 0, 1


def with_a_pit(falling, escaping=0.0, duration=1.0, **parameters):
    """A careless step costs 1.03 per unit of time where 1 would do, and may fall into a pit that costs 9."""
    careless = [[1 - falling, falling], [escaping, 1 - escaping]]
    costs = duration * np.array([[1.03, 1], [9, 9]])
    durations = np.full((2, 2), duration)
    return me.TabularModel([careless, [[1, 0], [1, 0]]], costs, durations, state_labels=["road", "pit"], **parameters)


def careless(observations):
    return np.full(len(observations), CARELESS)


@pytest.mark.parametrize(("falling", "duration"), [(1e-3, 1), (1e-7, 1), (1e-30, 1), (1e-5, 4)])
def test_a_trap_comes_with_its_mean_time_and_the_gap_over_an_episode(falling, duration):
    score = me.evaluate(with_a_pit(falling, duration=duration), careless)
    on_the_road = ((1 - falling) ** np.arange(1000 // duration)).mean()
    assert score.gap == pytest.approx(8)
    assert "pit" in score.trap
    assert score.time_to_trap == pytest.approx((duration / falling,) * 2)
    assert score.episode_gap == pytest.approx(0.03 * on_the_road + 8 * (1 - on_the_road), rel=5e-3)
    assert "trap" in score.notes[0]


def test_states_that_are_left_only_after_ages_count_too():
    score = me.evaluate(with_a_pit(1e-9, escaping=1e-12), careless)
    assert score.time_to_trap == pytest.approx((1e9, 1e9))
    assert score.episode_gap == pytest.approx(0.03, rel=1e-3)
    assert "seldom reaches" in score.notes[0]


@pytest.mark.parametrize("model", [with_a_pit(0.5), with_a_pit(0.01, 0.1), with_a_pit(1e-3, episode_time=1e5)])
def test_nothing_is_said_where_an_episode_shows_the_cost(model):
    score = me.evaluate(model, careless)
    assert (score.trap, score.episode_gap, score.notes) == (None, None, ())


def test_the_mean_time_is_bounded_where_elimination_has_no_room(monkeypatch):
    model = me.TravelingMaintainer()
    best = me.solve(model)

    def stays_when_all_else_is_down(observations):
        others = observations[:, [0, 2, 3]]
        is_stuck = (others >= 0.75).all(axis=1) & (others == 1).any(axis=1) & np.isclose(observations[:, 4], 1 / 3)
        return np.where(is_stuck, 4, best.policy(observations))

    score = me.evaluate(model, stays_when_all_else_is_down)
    over_horizon = me.evaluate(model, stays_when_all_else_is_down, horizon=1000)
    assert score.episode_gap == pytest.approx(over_horizon.gap, abs=0.003)

    elimination = traps.Elimination
    monkeypatch.setattr(traps, "Elimination", lambda *chain, **_: elimination(*chain, budget=0, room=10**6))
    low, high = me.evaluate(model, stays_when_all_else_is_down).time_to_trap
    assert low <= score.time_to_trap[0] <= high < 1.01 * low


def test_a_system_has_its_traps_found_exactly():
    quick = {"wear": [[0.9, 0.1]], "pm_cost": 1, "cm_cost": 1, "running_cost": [1, 5]}
    model = me.ComponentSystem(components=[quick, quick | {"wear": [[1 - 1e-6, 1e-6]]}])
    score = me.evaluate(model, lambda observations: (observations >= [1, 2]).astype(int))
    assert score.time_to_trap == pytest.approx((1e6, 1e6))
    assert 0 < score.episode_gap < 0.01 < score.gap


def test_a_simulation_of_a_small_model_finds_a_trap_or_rules_it_out(monkeypatch):
    monkeypatch.setattr("maint_envs.evaluation.simulation._search", lambda *_: Findings())
    score = me.evaluate(with_a_pit(1e-9), careless, "simulation")
    assert score.interval[0] < 1.031 < 9 <= score.interval[1]
    assert score.time_to_trap == pytest.approx((1e9, 1e9))

    safe = me.evaluate(with_a_pit(0.01, 0.1), careless, "simulation")
    assert (safe.holds_for, safe.notes) == (None, ())


class Station(me.StepModel):
    """It is too large to list. In each step, each of 30 units is down with the probability 0.1."""

    blackout_cost: float = 0.0
    is_for_good: bool = False

    def state_space(self):
        return {"down": MultiBinary(30), "blackout": Discrete(2)}

    def action_space(self):
        return {"nothing": Discrete(1)}

    def step(self, state, action, draw):
        for unit in range(30):
            state.down[unit] = draw.bernoulli(0.1)
        state.blackout = int(state.down[:12].sum() == 12 or (self.is_for_good and state.blackout == 1))
        return 1 + self.blackout_cost * state.blackout


@pytest.mark.slow
def test_a_simulation_looks_for_joint_events_and_traps():
    rare = me.evaluate(Station(blackout_cost=1e12), careless, steps=100_000)
    assert rare.interval[0] <= 2 <= rare.interval[1]
    in_episodes = me.evaluate(Station(blackout_cost=1e12), careless, horizon=10, steps=20_000)
    assert in_episodes.interval[0] <= 20 <= in_episodes.interval[1]

    trapped = me.evaluate(Station(blackout_cost=8, is_for_good=True), careless, steps=100_000)
    assert trapped.interval[0] <= 1 < 9 <= trapped.interval[1]
    assert 400 < trapped.time_to_trap[0] < 1e12 < trapped.time_to_trap[1]


@pytest.mark.parametrize("falling", [1e-4, 1e-9])
def test_a_simulated_trap_has_intervals_that_hold(falling, monkeypatch):
    exact = me.evaluate(with_a_pit(falling), careless)
    monkeypatch.setattr(scored_traps, "MOST_CHECKED_STATES", 0)
    score = me.evaluate(with_a_pit(falling), careless, "simulation")
    assert score.gap_interval[1] == pytest.approx(8, rel=0.5)
    assert score.time_to_trap[0] <= 1 / falling <= score.time_to_trap[1]
    assert score.episode_gap == pytest.approx(exact.episode_gap, rel=0.3)
    assert re.search(r"enter once in (at least 1\d\d,000|\d,\d\d0 to 1\d,\d00) units", score.notes[-1])


def test_an_interval_says_for_how_long_it_holds(monkeypatch):
    monkeypatch.setattr(scored_traps, "MOST_CHECKED_STATES", 0)
    score = me.evaluate(with_a_pit(0.1, 0.5), careless, "simulation", steps=200_000)
    assert 1000 < score.holds_for <= 2000
    assert "the interval holds for 1," in score.notes[0]


def transformed(function, size):
    return lambda env: wrappers.TransformObservation(env, function, Box(-9, 9, (size,)))


@pytest.mark.parametrize(
    ("wrap", "hides"),
    [
        (transformed(lambda seen: seen[1:], 3), True),
        (transformed(lambda seen: seen.round(), 4), True),
        (lambda env: wrappers.DelayObservation(env, 1), True),
        (lambda env: wrappers.TransformAction(env, lambda action: 0, Discrete(2)), True),
        (transformed(lambda seen: 2 * seen - 1, 4), False),
        (lambda env: wrappers.TransformAction(env, lambda action: 1 - action, Discrete(2)), False),
        (lambda env: wrappers.FrameStackObservation(transformed(lambda seen: -seen, 4)(env), 2), False),
    ],
)
def test_behind_a_wrapper_that_hides_the_optimum_is_a_lower_bound(wrap, hides):
    score = me.evaluate(wrap(gym.make("maint_envs/BufferedUnit-v0")), careless, steps=20_000)
    assert (score.gap_interval[0] <= 0) == hides
    assert score.gap_interval[1] >= score.gap > 0
    assert any("lower bound" in note for note in score.notes) == hides


def test_a_task_that_ends_is_known_although_a_policy_could_dawdle():
    work = np.eye(3, k=1)
    work[2, 2] = 1
    model = me.TabularModel([work, np.eye(3)], [[1, 10], [1, 10], [0, 0]])
    assert "horizon" in me.solve(model).notes[0]
    assert "horizon" in me.evaluate(model, np.full((3, 2), 0.5)).notes[0]
    assert not me.solve(with_a_pit(0.1)).notes
