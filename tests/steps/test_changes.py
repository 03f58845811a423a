"""The step runs on the user's own object, and no result outlives the code and the data that it was worked out from."""

import copy
import pickle
import sys
import threading
from functools import cached_property
from types import ModuleType, SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Discrete
from small_step_models import Toy, toy

import maint_envs as me

pytestmark = pytest.mark.filterwarnings("ignore:.*runs as plain Python")
PRICE = 3.0


def price_at(age):
    return PRICE * age


def pays_the_price(self, state, action, draw):
    state.age = 1
    return price_at(state.age)


def results(model, env=None):
    """The cost as each of the ways to it has it."""
    score = me.evaluate(model, lambda seen: np.zeros(len(seen), int))
    env = env or gym.make("maint_envs/Tabular-v0", model=model)
    env.reset(seed=0)
    return {me.solve(model).cost, score.cost, score.optimum, -env.step(0)[1]}


def test_a_changed_constant_helper_or_method_is_never_answered_from_a_cache(monkeypatch, both_ways):
    model = toy(pays_the_price)
    env = gym.make("maint_envs/Tabular-v0", model=model)
    assert results(model, env) == {3}
    monkeypatch.setitem(globals(), "PRICE", 5.0)
    assert -env.step(0)[1] == 5
    assert results(model, env) == {5}
    monkeypatch.setitem(globals(), "price_at", lambda age: PRICE + 2)
    assert results(model, env) == {7}
    monkeypatch.setattr(type(model), "step", lambda self, state, action, draw: 11.0)
    assert results(model, env) == {11}


def test_a_change_inside_another_module_or_an_array_is_seen(monkeypatch, both_ways):
    helpers = ModuleType("plant_helpers")
    monkeypatch.setitem(sys.modules, "plant_helpers", helpers)
    exec("import numpy\nTABLE = numpy.array([1.0])\ndef price():\n    return TABLE[0]", vars(helpers))
    model = toy(lambda self, state, action, draw: helpers.price())
    env = gym.make("maint_envs/Tabular-v0", model=model)
    assert results(model, env) == {1}
    helpers.TABLE[0] = 2
    assert results(model, env) == {2}


def test_a_class_that_is_defined_again_without_a_source_file_has_its_new_optimum(both_ways):
    """That is what happens in a notebook."""
    cell = """
class Cell(Toy):
    def step(self, state, action, draw):
        return {cost}
"""
    names = {"Toy": Toy, "__name__": "__main__"}
    for cost in (1.0, 2.0):
        exec(cell.format(cost=cost), names)
        assert results(names["Cell"]()) == {cost}


def test_an_edited_helper_class_is_seen_in_a_new_model_and_in_an_old_one():
    cell = """
class Costs:
    def __init__(self):
        self.factor = {factor}
"""
    names = {"__name__": "__main__"}
    exec("def cached(self): return Costs().factor\ndef direct(self, *rest): return Costs().factor", names)
    exec(cell.format(factor=1.0), names)
    cached = toy(lambda self, state, action, draw: self.factor, factor=cached_property(names["cached"]))
    direct = toy(names["direct"])
    assert results(cached) == results(direct) == {1}
    exec(cell.format(factor=3.0), names)
    assert results(type(cached)()) == results(direct) == {3}


def test_each_model_reads_its_own_data_and_a_pickle_keeps_that(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "price.txt").write_text("1")
    first = FromFile()
    assert results(first) == {1}
    (tmp_path / "price.txt").write_text("3")
    assert results(FromFile()) == {3}
    assert results(first) == results(pickle.loads(pickle.dumps(first))) == {1}
    assert first != FromFile()


class FromFile(Toy):
    @cached_property
    def price(self):
        with open("price.txt") as file:
            return float(file.read())

    def step(self, state, action, draw):
        return self.price


class SetInCheck(Toy):
    load: float = 1.0
    _price: float = 1.0

    def check(self):
        self._price = 1.5 * self.load

    def step(self, state, action, draw):
        return self._price


class SetInInit(SetInCheck):
    def __init__(self, **parameters):
        super().__init__(**parameters)
        self._price = 1.5 * self.load
        self._ages = 2

    def check(self):
        pass

    def state_space(self):
        return {"age": Discrete(self._ages)}


@pytest.mark.parametrize("model_class", [SetInCheck, SetInInit])
def test_private_attributes_reach_the_step_in_every_copy(model_class, both_ways):
    model = model_class(load=2)
    for each in (model, pickle.loads(pickle.dumps(model)), copy.copy(model), model.model_copy(deep=True)):
        assert results(each) == {3}
    assert me.sweep(model, "load", [4, 6])["cost"].tolist() == [6, 9]


def test_a_private_attribute_that_is_set_from_outside_counts_and_is_never_lost(both_ways):
    model = SetInCheck()
    other = copy.copy(model)
    assert results(model) == results(other) == {1.5}
    model._price = 4.0
    assert results(model) == results(pickle.loads(pickle.dumps(model))) == {4}
    assert results(other) == results(SetInCheck()) == {1.5}
    with pytest.raises(ValueError, match="_price is not what the parameters give"):
        me.sweep(model, "load", [2])


def test_a_space_that_changes_is_seen_and_ends_the_environments_that_had_the_old_one(monkeypatch):
    def step(self, state, action, draw):
        state.age = draw.integers(0, int(PRICE))
        return state.age

    model = toy(step, state_space=lambda self: {"age": Discrete(int(PRICE))})
    monkeypatch.setitem(globals(), "PRICE", 5.0)
    env = gym.make("maint_envs/Tabular-v0", model=model)
    env.reset(seed=0)
    assert me.solve(model).cost == pytest.approx(2)
    monkeypatch.setitem(globals(), "PRICE", 4.0)
    assert model.n_states == 4
    with pytest.raises(ValueError, match="make the environment again"):
        env.step(0)


def test_changes_in_a_base_class_a_list_and_an_object_that_cannot_be_pickled_are_seen(both_ways):
    plant = SimpleNamespace(lock=threading.Lock(), price=1)
    plant.itself = plant

    class Base(Toy):
        def step(self, state, action, draw):
            return plant.price

    class Derived(Base):
        extras: list[float] = [10]  # noqa: RUF012 - pydantic copies it
        _bonus = 100

        def step(self, state, action, draw):
            return super().step(state, action, draw) + self.extras[0] + self._bonus

    model = Derived()
    assert results(model) == {111}
    plant.price = 2
    assert results(model) == {112}
    model.extras[0] = 20
    assert results(model) == {122}
    assert results(Derived()) == {112}


def test_a_model_is_listed_once_even_if_its_step_keeps_a_cache():
    prices = {}
    model = toy(lambda self, state, action, draw: prices.setdefault(action.renew, 1.0 + action.renew))
    grid = model.grid
    assert me.evaluate(model, [1]).gap == 1
    assert model.grid is grid


def test_a_users_finite_model_is_not_answered_with_the_optimum_of_an_equal_one(monkeypatch):
    class Rent(me.FiniteModel):
        def tabular(self):
            return me.TabularModel([[[1]]], costs=[[PRICE]])

    assert me.evaluate(Rent(), [0]).optimum == 3
    monkeypatch.setitem(globals(), "PRICE", 5.0)
    assert me.evaluate(Rent(), [0]).optimum == 5
