"""A step model gives the numbers that its Python gives, whether it is compiled or not."""

import math
import operator
import subprocess
import sys
import warnings
from functools import cached_property
from typing import ClassVar

import gymnasium as gym
import numba
import numpy as np
import pytest
from gymnasium.spaces import Discrete, MultiDiscrete
from scipy import stats
from small_step_models import Toy, toy
from support import ROOT

import maint_envs as me
from maint_envs.steps import runner
from maint_envs.steps.compiler import calls, machine_code, numbers

PRICE = 3.0
PRICES = [1, 2.5, 4, 8]


def price_at(age):
    return PRICE * age


class Habits(Toy):
    prices: np.ndarray = np.array([[1, 2], [3, 4.5]])
    uneven: tuple = ((1,), (0.5, 2))
    is_costly: bool = True
    label: str = "usual"
    limit: int | None = None
    BONUS: ClassVar[float] = 0.25
    _fee: float = 0.5

    @cached_property
    def _hazards(self):
        return stats.weibull_min(2, scale=3).cdf([1, 2, 3, 4])

    @property
    def doubled(self):
        return 2 * self.rates[0]

    @staticmethod
    def squared(number):
        return number**2

    def wear_out(self, state, draw, most=2):
        state.wear += 1
        state.wear = np.minimum(state.wear, most)[::-1]
        state.wear[0] = draw.choice((0.5, 0, 0.5))

    def step(self, state, action, draw):
        if action.renew or (self.limit is not None and state.age > self.limit):
            action.renew = 0  # it has its own copy
            state.wear[:] = 0
            state.age = np.floor(0.5)
            return 9, 2
        self.wear_out(state, draw, most=2)
        state.age = min(state.age + draw.bernoulli(self._hazards[state.age]), 3)
        cost = price_at(state.age) + PRICES[state.age] + self._fee * (self.label == "usual")
        cost += self.prices[state.age % 2, 1] + self.uneven[state.age % 2][-1] + self.squared(state.age)
        cost += (state.wear[0] == 2) + (state.wear[1] == 2) + self.is_costly * self.BONUS * self.doubled
        cost += sum([math.sqrt(each) for each in state.wear])
        return cost / 10, 1


class DerivedHabits(Habits):
    def step(self, state, action, draw):
        cost, duration = super().step(state, action, draw)
        return cost + 1, duration


class PlainHabits(DerivedHabits):
    use_numba = False


def test_ordinary_habits_are_compiled_and_give_the_very_numbers_of_plain_python(compiled):
    model = DerivedHabits()
    values = me.solve(model, discount=0.9).values
    assert model._pipeline.program.runner.calls_in_python == 0
    assert len(values) > 10
    assert values.tolist() == me.solve(PlainHabits(), discount=0.9).values.tolist()


class Unit(me.StepModel):
    """It costs nothing until the age of 20, and from then on what `cost_when_old` says. Replacing it costs 500."""

    standby_units: int = 3

    def state_space(self):
        return {"age": Discrete(21), "load": MultiDiscrete([4, 4, 4])}

    def action_space(self):
        return {"replace": Discrete(2)}

    def step(self, state, action, draw):
        state.load[:] = 1
        state.age = 0 if action.replace else min(state.age + 1, 20)
        return self.cost_when_old(state) if state.age == 20 else 500.0 * action.replace


def overflows(self, state):
    return (5000 * state.age) ** 4 / 1e19


def passes_2_to_the_53(self, state):
    return (state.age * 450_359_962_737_050 + 1) % 2


def takes_a_negative_power(self, state):
    return 80.0 * pow(2, -self.standby_units)


def adds_overlapping_slices(self, state):
    state.load[1:] += state.load[:-1]
    return state.load[2]


def uses_scipy(self, state):
    return stats.norm.cdf(state.age - 20)


def fibonacci(number):
    return number if number < 2 else fibonacci(number - 1) + fibonacci(number - 2)


@numba.njit
def compiled_price():
    return 7.0


def catches_an_error(self, state):
    try:
        return 1 / (state.age - 20)
    except ZeroDivisionError:
        return 6.0


OLD_AGE = [
    (overflows, 10, "** 4 / 1e19 (a whole number reaches 2^53; make it a float first"),
    (passes_2_to_the_53, 1, "% 2 (a whole number reaches 2^53"),
    (takes_a_negative_power, 10, "pow(2, -self.standby_units) (a whole number is raised to a negative power; make it"),
    (adds_overlapping_slices, 2, None),
    (uses_scipy, 0.5, "stats.norm.cdf(state.age - 20) (cdf is not compiled; work it out beforehand"),
    (lambda self, state: fibonacci(state.age - 14), 8, "fibonacci(number - 2) (write a loop in place of a function"),
    (lambda self, state: compiled_price(), 7, "remove its decorator"),
    (catches_an_error, 6, "without `try`"),
]


def unit_with(cost_when_old):
    return type("Unit", (Unit,), {"cost_when_old": cost_when_old, "__module__": __name__})()


@pytest.mark.parametrize(("cost_when_old", "optimum", "advice"), OLD_AGE)
def test_a_small_model_is_solved_without_compiling_and_without_a_warning(cost_when_old, optimum, advice):
    model = unit_with(cost_when_old)
    with warnings.catch_warnings(action="error"):
        assert me.solve(model).cost == pytest.approx(optimum, rel=1e-12)
    assert not model._pipeline.program.runner.has_settled


@pytest.mark.parametrize(("cost_when_old", "optimum", "advice"), OLD_AGE)
def test_what_is_not_known_to_mean_the_same_is_left_to_python_and_named(cost_when_old, optimum, advice, compiled):
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert me.solve(unit_with(cost_when_old)).cost == pytest.approx(optimum, rel=1e-12)
    messages = [str(each.message) for each in caught]
    assert len(messages) == (advice is not None)
    for message in messages:
        assert "runs as plain Python" in message
        assert "test_compiling.py, line " in message
        assert advice in message


@pytest.mark.filterwarnings("ignore:.*runs as plain Python")
def test_a_step_that_is_handed_over_keeps_its_draws_so_episodes_are_the_same(compiled):
    def step(self, state, action, draw):
        state.age = draw.integers(0, 4)
        cost = pow(2, state.age - 2)
        return cost + draw.poisson(1.5, 5)

    def rewards(model):
        envs = gym.make_vec("maint_envs/Tabular-v0", 5, model=model)
        envs.reset(seed=0)
        return [envs.step(np.zeros(5, int))[1].tolist() for _ in range(100)]

    assert rewards(toy(step)) == rewards(toy(step, use_numba=False))


@pytest.fixture
def faulty_compiler(monkeypatch, compiled):
    """It takes abs(x) for x."""
    monkeypatch.setitem(numbers.ELEMENTWISE, abs, operator.pos)
    assert abs in calls.FUNCTIONS


class Ladder(me.StepModel):
    """Its cost needs `abs` only on the top rung."""

    rungs: int = 3000
    others: int = 1

    def state_space(self):
        return {"rung": Discrete(self.rungs), "noise": MultiDiscrete([2] * self.others)}

    def action_space(self):
        return {"only": Discrete(1)}

    def step(self, state, action, draw):
        for i in range(self.others):
            state.noise[i] = draw.bernoulli(0.5)
        cost = abs(self.rungs - 2 - state.rung)
        state.rung = min(state.rung + 1, self.rungs - 1)
        return cost


def test_a_difference_in_the_deepest_state_alone_means_plain_python(faulty_compiler):
    with pytest.warns(UserWarning, match="a difference in its compiled code, in the state rung=2999"):
        assert me.solve(Ladder()).cost == pytest.approx(1)


def test_an_environment_that_is_too_large_to_list_is_checked_too(faulty_compiler):
    env = gym.make("maint_envs/Tabular-v0", model=Ladder(rungs=100, others=40))
    with pytest.warns(UserWarning, match="a difference in its compiled code"):
        env.reset(seed=0)
    assert [env.step(0)[1] for _ in range(110)][-1] == -1


def test_a_failure_of_the_compiler_means_plain_python(monkeypatch, compiled):
    monkeypatch.setattr(runner, "machine_code", lambda *arguments: 1 / 0)
    with pytest.warns(UserWarning, match="a failure of the compiler"):
        assert me.solve(Ladder(rungs=5)).cost == pytest.approx(1)


def test_a_loop_over_parameters_compiles_once(compiled, monkeypatch):
    me.solve(Ladder(rungs=4))
    compilations = machine_code.machine_code.cache_info().misses
    for rungs in (5, 6, 7):
        monkeypatch.setitem(globals(), "rungs", rungs)  # as a loop at the top of a script does
        assert me.solve(Ladder(rungs=rungs, others=rungs - 3)).cost == pytest.approx(1)
    assert me.sweep(Ladder(), "rungs", [8, 9])["cost"].tolist() == pytest.approx([1, 1])
    assert machine_code.machine_code.cache_info().misses == compilations


def test_a_first_solve_of_the_pumps_compiles_nothing(tmp_path):
    code = "import maint_envs as me, sys; print(round(me.solve(sys.argv[1]).cost, 6))"
    environment = {"NUMBA_CACHE_DIR": str(tmp_path), "HOME": str(tmp_path)}
    command = [sys.executable, "-W", "error::UserWarning", "-c", code, ROOT / "examples/pumps.py"]
    assert subprocess.run(command, env=environment, capture_output=True, text=True).stdout == "0.681818\n"
    assert not list(tmp_path.rglob("*.nbi"))
