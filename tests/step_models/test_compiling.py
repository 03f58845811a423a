"""Ordinary Python is compiled, gives the numbers that Python gives, and is never answered from stale code."""

import math
import sys
import threading
import warnings
from functools import cached_property
from types import ModuleType, SimpleNamespace
from typing import ClassVar

import gymnasium as gym
import numba
import numpy as np
import pytest
from gymnasium.spaces import Discrete
from scipy import stats
from small_step_models import Toy, toy

import maint_envs as me

PRICE = 3.0
PRICES = [1, 2.5, 4, 8]


def price_at(age):
    return PRICE * age


@numba.njit
def compiled_price():
    return PRICE


def fibonacci(number):
    if number < 2:
        return number
    return fibonacci(number - 1) + fibonacci(number - 2)


class Habits(Toy):
    prices: np.ndarray = np.array([[1, 2], [3, 4.5]])
    uneven: tuple = ((1,), (0.5, 2))
    is_dear: bool = True
    label: str = "unused"
    BONUS: ClassVar[float] = 0.25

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
        if action.renew:
            action.renew = 0  # it has its own copy
            state.wear[:] = 0
            state.age = 0
            return 9, 2
        self.wear_out(state, draw, most=2)
        state.age = min(state.age + draw.bernoulli(self._hazards[state.age]), 3)
        cost = price_at(state.age) + PRICES[state.age] + fibonacci(state.age) + compiled_price()
        cost += self.prices[state.age % 2, 1] + self.uneven[state.age % 2][-1] + self.squared(state.age)
        cost += (state.wear[0] == 2) + (state.wear[1] == 2) + self.is_dear * self.BONUS * self.doubled
        cost += sum([math.sqrt(each) for each in state.wear])
        return cost / 10, 1


class PlainHabits(Habits):
    use_numba = False


def test_ordinary_habits_are_compiled_and_give_the_numbers_of_plain_python():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        compiled = me.solve(Habits(), discount=0.9)
    plain = me.solve(PlainHabits(), discount=0.9)
    assert len(compiled.values) > 10
    assert compiled.values == pytest.approx(plain.values, rel=1e-13)


def uses_scipy(self, state, action, draw):
    state.age = 2
    return stats.norm.cdf(state.age)


def calls_a_method_that_does(self, state, action, draw):
    return self.inner(state, action, draw)


def uses_a_negative_power(self, state, action, draw):
    state.age = 2
    return 2**-state.age


def stores_a_whole_float(self, state, action, draw):
    state.age = np.floor(2.5)
    return state.age


@pytest.mark.parametrize(
    ("step", "line", "cost"),
    [
        (uses_scipy, "return stats.norm.cdf(state.age)", stats.norm.cdf(2)),
        (calls_a_method_that_does, "return stats.norm.cdf(state.age)", stats.norm.cdf(2)),
        (uses_a_negative_power, "return 2**-state.age (a whole number is raised", 0.25),
        (stores_a_whole_float, "state.age = np.floor(2.5) (a float is stored", 2),
    ],
)
def test_what_numba_cannot_compile_alike_runs_as_plain_python_with_a_warning_that_names_the_line(step, line, cost):
    with pytest.warns(UserWarning, match=r"runs as plain Python.*test_compiling.py, line \d+") as caught:
        assert me.solve(toy(step, inner=uses_scipy)).cost == pytest.approx(cost)
    assert [line in str(each.message) for each in caught] == [True]


def test_a_product_that_overflows_in_compiled_code_is_noticed():
    def step(self, state, action, draw):
        state.age = 3
        return state.age * 4_000_000_000 * 4_000_000_000 / 1e18

    with pytest.warns(UserWarning, match="compiled code gives another result"):
        assert me.solve(toy(step)).cost == pytest.approx(48)


def pays_the_price(self, state, action, draw):
    state.age = 1
    return price_at(state.age)


@pytest.mark.slow
@pytest.mark.parametrize("use_numba", [True, False])
def test_a_changed_constant_helper_or_method_is_never_answered_from_a_cache(use_numba, monkeypatch):
    model = toy(pays_the_price, use_numba)

    def results():
        score = me.evaluate(model, lambda seen: np.zeros(len(seen), int))
        env = gym.make("maint_envs/Tabular-v0", model=model)
        env.reset(seed=0)
        return {me.solve(model).cost, score.cost, score.optimum, -env.step(0)[1]}

    assert results() == {3}
    monkeypatch.setitem(globals(), "PRICE", 5.0)
    assert results() == {5}
    monkeypatch.setitem(globals(), "price_at", lambda age: PRICE + 2)
    assert results() == {7}
    monkeypatch.setattr(type(model), "step", lambda self, state, action, draw: 11.0)
    assert results() == {11}


def test_a_change_inside_another_module_or_an_array_is_seen(monkeypatch):
    helpers = ModuleType("plant_helpers")
    monkeypatch.setitem(sys.modules, "plant_helpers", helpers)
    exec("import numpy\nTABLE = numpy.array([1.0])\ndef price():\n    return TABLE[0]", vars(helpers))
    model = toy(lambda self, state, action, draw: helpers.price())
    assert me.solve(model).cost == 1
    helpers.TABLE[0] = 2
    assert me.solve(model).cost == 2


def test_an_environment_of_earlier_code_is_pointed_out(monkeypatch):
    env = gym.make("maint_envs/Tabular-v0", model=toy(pays_the_price))
    monkeypatch.setitem(globals(), "PRICE", 5.0)
    with pytest.warns(UserWarning, match="has changed since this environment was made"):
        assert me.solve(env).cost == 5


def test_a_class_that_is_defined_again_without_a_source_file_has_its_new_optimum():
    """That is what happens in a notebook."""
    cell = """
class Cell(Toy):
    def step(self, state, action, draw):
        return {cost}
"""
    names = {"Toy": Toy, "__name__": "__main__"}
    for cost in (1.0, 2.0):
        exec(cell.format(cost=cost), names)
        assert me.evaluate(names["Cell"](), [0]).optimum == cost


def test_other_values_of_the_parameters_need_no_new_compiling():
    first = Habits()._program._runner
    second = Habits(rates=(0.1, 0.2), prices=np.ones((2, 2)))._program._runner
    assert second.step is first.step
    assert len(first.step.signatures) == 1


@pytest.mark.slow
def test_a_space_that_changes_before_the_first_use_is_seen(monkeypatch):
    def step(self, state, action, draw):
        state.age = draw.integers(0, int(PRICE))
        return state.age

    model = toy(step, state_space=lambda self: {"age": Discrete(int(PRICE))})
    monkeypatch.setitem(globals(), "PRICE", 5.0)
    assert me.solve(model).cost == pytest.approx(2)
    monkeypatch.setitem(globals(), "PRICE", 4.0)
    assert model.n_states == 4


def test_changes_in_a_base_class_a_list_and_an_object_that_cannot_be_pickled_are_seen():
    plant = SimpleNamespace(lock=threading.Lock(), price=1)
    plant.itself = plant

    class Base(Toy):
        use_numba = False

        def step(self, state, action, draw):
            return plant.price

    class Derived(Base):
        extras: list[float] = [10]  # noqa: RUF012 - pydantic copies it
        _bonus = 100

        def step(self, state, action, draw):
            return super().step(state, action, draw) + self.extras[0] + self._bonus

    model = Derived()
    assert me.evaluate(model, [0]).optimum == 111
    plant.price = 2
    assert me.evaluate(model, [0]).optimum == 112
    model.extras[0] = 20
    assert me.evaluate(model, [0]).optimum == 122
    assert me.evaluate(Derived(), [0]).optimum == 112
