"""A mistake in a step gets an error with the state, the action and the draws, whichever way it is run."""

import _thread
import math
import os
import random
import re
import signal
import sys
import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete, MultiBinary
from scipy import stats
from small_step_models import Toy, toy

import maint_envs as me
from maint_envs.steps import search

pytestmark = pytest.mark.filterwarnings("ignore:.*runs as plain Python")
OWN_GENERATOR = np.random.default_rng(0)


def worth(years_left):
    return 0.0 if years_left == 0 else math.sqrt(1 + worth(years_left - 1))


class Faulty(Toy):
    """It ages at random, and at the age of 2 makes the mistake with that number. So one compiling serves them all."""

    mistake: int = 0
    prices: np.ndarray = np.ones(3)

    def step(self, state, action, draw):
        cost = 1.0
        duration = 1.0
        state.age += draw.bernoulli(0.5)
        if state.age == 2:
            if self.mistake == 0:
                state.wear[1] = 3
            if self.mistake == 1:
                state.age = -1
            if self.mistake == 2:
                state.wear[state.age] = 1
            if self.mistake == 3:
                cost = self.rates[state.age]
            if self.mistake == 4:
                draw.bernoulli(1.5)
            if self.mistake == 5:
                draw.choice((0.5, 0.4, 0))
            if self.mistake == 6:
                draw.choice([1.5, -0.5])
            if self.mistake == 7:
                cost = np.inf
            if self.mistake == 8:
                cost = np.nan
            if self.mistake == 9:
                duration = -1.0
            if self.mistake == 10:
                cost = 1 / (state.age - 2)
            if self.mistake == 11:
                draw.poisson(-1, 3)
            if self.mistake == 12:
                draw.integers(3, 3)
            if self.mistake == 13:
                draw.binomial(3, np.nan)
            if self.mistake == 14:
                cost = min(3.0, math.sqrt(1 - state.age))
            if self.mistake == 15:
                cost = self.prices[state.wear >= 0].sum()
            if self.mistake == 16:
                cost = worth(1 - state.age)
            if self.mistake == 17:
                sys.exit()
            if self.mistake == 18:
                if action.renew:
                    price = 1.0
                cost = price
        return cost, duration


MISTAKES = [
    r"outside its declared space: wear\[1\] is 3, outside its range of 0 to 2",
    "age is -1",
    r"index is out of range.*state.wear\[state.age\] = 1",
    r"index is out of range.*self.rates\[state.age\]",
    r"probability lies outside \[0, 1\].*bernoulli\(1.5\)",
    r"do not sum to 1.*choice\(\[0.5, 0.4, 0\]\)",
    "probability lies outside",
    "cost is not finite.*returned: \\(inf",
    "cost is not finite",
    "duration is negative",
    "ZeroDivisionError",
    "mean of poisson",
    "low below high",
    "probability lies outside",
    "math domain error|expected a nonnegative",
    "boolean index did not match",
    "RecursionError",
    "SystemExit",
    "UnboundLocalError.*cost = price",
]


def run_env(model, steps=200):
    env = gym.make("maint_envs/Tabular-v0", model=model)
    env.reset(seed=0)
    for _ in range(steps):
        env.step(0)


@pytest.mark.parametrize("run", [me.solve, run_env])
@pytest.mark.parametrize("number", range(len(MISTAKES)))
def test_a_mistake_is_shown_with_its_state_action_and_draws(number, run, both_ways):
    with pytest.raises(ValueError, match=f"(?s){MISTAKES[number]}") as raised:
        run(Faulty(mistake=number))
    assert "state: age=1, wear=(0, 0)\n  action: renew=0\n  draws: bernoulli(0.5) gave True" in str(raised.value)


def takes_a_fraction(self, state, action, draw):
    state.age = 0.5
    return 1


def takes_a_fraction_in_an_array(self, state, action, draw):
    state.wear[0] = 0.5
    return 1


def takes_the_wrong_shape(self, state, action, draw):
    state.wear = np.zeros(3, np.int64)
    return 1


def misspells_a_part(self, state, action, draw):
    state.aeg = 1
    return 1


def overflows_in_an_array(self, state, action, draw):
    return (((state.wear + 1) * 100_000) ** 4).sum() / 1e19


def returns_nothing(self, state, action, draw):
    state.age = 1


@pytest.mark.parametrize(
    ("step", "fault"),
    [
        (takes_a_fraction, "state.age holds whole numbers, so 0.5 is outside"),
        (takes_a_fraction_in_an_array, "whole numbers"),
        (takes_the_wrong_shape, r"has the shape \(2,\)"),
        (misspells_a_part, "did you mean 'age'"),
        (overflows_in_an_array, "passes 2.63; make it floats first"),
        (returns_nothing, "must return the cost"),
    ],
)
def test_what_numpy_would_let_pass_is_refused(step, fault, both_ways):
    with pytest.raises(ValueError, match=fault):
        me.solve(toy(step))


def gets_older(self, state, action, draw):
    state.age = min(state.age + 1, 3)
    return 1.0


@pytest.mark.parametrize("run", [me.solve, run_env])
def test_a_state_without_an_allowed_action_is_named(run, both_ways):
    model = toy(gets_older, is_allowed=lambda self, state, action: state.age < 2)
    with pytest.raises(ValueError, match=r"no action is allowed.*\n  state: age=2"):
        run(model)


def test_is_allowed_may_not_change_the_state(both_ways):
    def is_allowed(self, state, action):
        state.age = 1
        return True

    with pytest.raises(ValueError, match="must not change the state"):
        me.solve(toy(gets_older, is_allowed=is_allowed))


def test_steps_of_no_duration_may_not_form_a_cycle():
    with pytest.raises(ValueError, match=r"zero duration form a cycle.*\n  state: age=0"):
        me.solve(toy(lambda self, state, action, draw: (1.0, action.renew), use_numba=False))


def test_a_loop_that_may_draw_for_ever_is_simulated_but_not_listed():
    def step(self, state, action, draw):
        attempts = 1
        while draw.bernoulli(0.5):
            attempts += 1
        return attempts

    with pytest.raises(me.TooLargeError, match=r"(?s)draws without end.*state: age=0.*bernoulli\(0.5\) gave True"):
        me.solve(toy(step))
    low, high = me.evaluate(toy(step), lambda seen: np.zeros(len(seen), int), steps=50_000).interval
    assert low < 2 < high


@pytest.mark.slow
def test_a_loop_that_does_draw_for_ever_is_stopped_in_the_environment():
    def step(self, state, action, draw):
        while draw.integers(0, 2) < 2:
            pass
        return 1

    with pytest.raises(ValueError, match=r"(?s)draws without end.*state: age=0"):
        run_env(toy(step))


OTHER_RANDOMNESS = {
    "numpy": lambda: np.random.random(),
    "random": lambda: random.random(),
    "a global generator": lambda: OWN_GENERATOR.random(),
    "a new generator": lambda: np.random.default_rng().random(),
    "scipy": lambda: stats.uniform.rvs(),
    "the system": lambda: os.urandom(1)[0],
}


@pytest.mark.parametrize("run", [me.solve, run_env])
@pytest.mark.parametrize("source", OTHER_RANDOMNESS)
def test_randomness_from_elsewhere_is_refused_even_if_it_seldom_shows(source, run, both_ways):
    number = OTHER_RANDOMNESS[source]

    def step(self, state, action, draw):
        state.age = min(state.age + 1, 3)
        return 1e9 if state.age == 3 and number() < -1 else 1.0

    with pytest.raises(ValueError, match=r"(?s)all randomness must come from `draw`.*state: age="):
        run(toy(step))


def test_a_step_that_remembers_is_refused(both_ways):
    calls = []

    def step(self, state, action, draw):
        calls.append(1)
        return len(calls) % 2

    with pytest.raises(ValueError, match="two results for the same state"):
        me.solve(toy(step))


def sets_a_random_start(self, state):
    state.age = np.random.randint(1)
    np.random.random()


@pytest.mark.parametrize(
    ("members", "fault"),
    [
        ({"state_space": lambda self: Discrete(3)}, "state_space must return a dict"),
        ({"state_space": lambda self: {"age": Box(0, 1)}}, "age must be a Discrete"),
        ({"action_space": lambda self: {"two words": Discrete(2)}}, "must be a Python name"),
        ({"start": lambda self, state: setattr(state, "age", 4)}, "first state lies outside.*age is 4"),
        ({"start": lambda self, state: {"age": 1}}, "must set the state in place"),
        ({"start": sets_a_random_start}, "start: it must not be random"),
    ],
)
def test_a_faulty_definition_is_refused_when_the_model_is_made(members, fault):
    with pytest.raises(ValueError, match=fault):
        toy(gets_older, **members)


def test_a_name_that_the_base_class_needs_is_refused():
    with pytest.raises(TypeError, match="'sampler' is taken"):
        toy(gets_older, sampler=lambda self: 1)


class Counter(me.StepModel):
    def state_space(self):
        return {"count": Discrete(10**12)}

    def action_space(self):
        return {"only": Discrete(1)}

    def step(self, state, action, draw):
        state.count += 1
        return 1


class Coins(me.StepModel):
    count: int = 12

    def state_space(self):
        return {"heads": MultiBinary(self.count)}

    def action_space(self):
        return {"only": Discrete(1)}

    def step(self, state, action, draw):
        for i in range(self.count):
            state.heads[i] = draw.bernoulli(0.3 + 0.01 * state.heads.sum())
        return 1


@pytest.mark.slow
def test_too_many_states_are_refused_with_the_count_reached():
    with pytest.raises(me.TooLargeError, match="limit is 5,000,000 states") as raised:
        me.solve(Counter())
    reached = re.search(r"reached ([\d,]+) states", str(raised.value))[1]
    assert 5_000_000 < int(reached.replace(",", "")) < 8_000_000


def test_too_many_branches_and_too_much_memory_are_refused_before_the_work(monkeypatch, compiled):
    monkeypatch.setattr(search, "MAX_BRANCHES", 10**6)
    with pytest.raises(me.TooLargeError, match=r"reached 4,096 states.*about 16,777,216 branches"):
        me.solve(Coins())
    monkeypatch.setattr(search, "MAX_BYTES", 2**20)
    with pytest.raises(me.TooLargeError, match="GB of memory"):
        me.solve(Coins(episode_time=5))


def test_too_many_branches_in_one_step_and_too_many_actions_are_refused(compiled):
    with pytest.raises(me.TooLargeError, match="one step has more than 1,048,576 branches"):
        me.solve(Coins(count=40))
    with pytest.raises(me.TooLargeError, match="1,073,741,824 combinations"):
        me.solve(toy(gets_older, use_numba=False, action_space=lambda self: {"renew": MultiBinary(30)}))


def test_ctrl_c_stops_a_long_listing(compiled):
    model = Coins(count=15)
    run_env(model)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores the signal
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        me.solve(model)
    signal.signal(signal.SIGINT, handler)


def test_a_model_whose_states_come_slowly_is_refused_long_before_the_limit(monkeypatch, compiled):
    class Cycles(Counter):
        def step(self, state, action, draw):
            used = sum(draw.bernoulli(0.5) for _ in range(10))
            state.count = (state.count + used) % 100_000
            return used

    monkeypatch.setattr(search, "MAX_BRANCHES", 10**7)
    model = Cycles()
    with pytest.raises(me.TooLargeError, match="the limit is 10,000,000"):
        me.solve(model)
    assert model._pipeline.program.runner.calls < search.MAX_BRANCHES / 3


def test_a_loop_without_end_can_be_stopped(compiled):
    def step(self, state, action, draw):
        while state.age < 4:
            state.age = 1
        return 1.0

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(2, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        me.solve(toy(step))
    signal.signal(signal.SIGINT, handler)
