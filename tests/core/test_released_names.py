"""A subclass that was written with the names of an earlier release still changes what it changed then."""

import numpy as np
import pytest

import maint_envs as me
from maint_envs.core import Expected, Family, Guide
from maint_envs.core.family import family_of
from maint_envs.core.hooks import FittedWear
from maint_envs.fitting.fitted_model import with_wear


def test_an_override_of_commands_encodes_the_actions():
    class AlwaysReplaces(me.RepairShop):
        def commands(self, actions):
            return np.zeros_like(actions)

    model = AlwaysReplaces()
    assert model.encode_actions(np.array([1, 1])).tolist() == [0, 0]


def test_boxes_are_the_box_observations():
    model = me.BufferedUnit()
    coordinates = model.coordinates(np.arange(5))
    np.testing.assert_array_equal(model.boxes(coordinates), model.box_observations(coordinates))


def test_a_model_still_tells_how_its_actions_are_made_up():
    fleet = me.Fleet(components=me.plant(2), crews=1)
    assert fleet.entry_limit == 1
    assert fleet.listed_entries(10).tolist() == [[0, 0], [1, 0], [0, 1]]
    assert fleet.listed_actions().action_spans().tolist() == [[0, 0, 0], [1, 0, 1], [0, 1, 1]]


def test_an_override_of_taking_decides_where_fitted_wear_goes():
    class OneCrew(me.Fleet):
        @classmethod
        def taking(cls, fitted, given):
            return super().taking(fitted, given) | {"crews": 1}

    fitted = FittedWear(("good", "failed"), np.array([[0.9, 0.1]]), None)
    fleet = with_wear(OneCrew(components=[{"wear": [[1, 0]], "pm_cost": 1, "cm_cost": 2, "count": 3}]), fitted)
    assert fleet.crews == 1
    assert fleet.components[0].wear.tolist() == [[0.9, 0.1]]


def test_a_guide_is_used_as_the_control_variate_unless_sharp_is_false():
    class Shop(me.MachineReplacement):
        pass

    def every_step_costs_seven(model, objective, best):
        return Guide(lambda steps: Expected(np.full(len(steps.commands), 7.0), 1.0))

    Family(Shop, family_of(me.MachineReplacement()).solve, guide=every_step_costs_seven)
    best = me.solve(Shop())

    def simulated(**options):
        return me.evaluate(Shop(), best.policy, "simulation", steps=100_000, **options).cost

    assert simulated() == simulated(sharp=True) == pytest.approx(7)
    assert simulated(sharp=False) == simulated(control_variate=False) == pytest.approx(best.cost, rel=0.05)
