import numpy as np
import pytest

import maint_envs as me

SWAP = [[[0, 1], [1, 0]]]
COSTS = [[1], [2]]
BAD = [
    (me.TabularModel, {"transitions": [[[0.5, 0.4], [1, 0]]], "costs": COSTS}, r"transitions\[0\] row 0 sums to 0.9"),
    (me.TabularModel, {"transitions": [[[-1, 2], [1, 0]]], "costs": COSTS}, "row 0, column 0 is negative"),
    (me.TabularModel, {"transitions": [[[np.nan, 1], [1, 0]]], "costs": COSTS}, "NaN"),
    (me.TabularModel, {"transitions": [[[0, 1]]], "costs": COSTS}, "transitions.*S x S"),
    (me.TabularModel, {"transitions": SWAP, "costs": [[1, 2]]}, r"costs must have shape \(2, 1\)"),
    (me.TabularModel, {"transitions": SWAP, "costs": [[1], [np.nan]]}, r"costs: entry \[1, 0\] is NaN"),
    (me.TabularModel, {"transitions": SWAP, "costs": COSTS, "durations": [[1], [-1]]}, "durations.*negative"),
    (me.TabularModel, {"transitions": SWAP, "costs": COSTS, "durations": [[0], [0]]}, "cycle of zero duration"),
    (me.TabularModel, {"transitions": SWAP, "costs": COSTS, "allowed": [[1], [0]]}, "state 1 has no allowed action"),
    (me.TabularModel, {"transitions": SWAP, "costs": COSTS, "start": 2}, "start must be"),
    (me.MachineReplacement, {"repairs": [{"name": "a", "cost": 1, "allowed_in": [1]}]}, "no allowed action"),
    (me.MachineReplacement, {"repairs": [{"name": "a", "cots": 1, "allowed_in": [3]}]}, "did you mean 'cost'"),
    (me.BufferedUnit, {"capacity": -1}, "capacity"),
    (me.BufferedUnit, {"capacity": 2.5}, "capacity"),
    (me.BufferedUnit, {"capacity": 10**9}, "capacity is too large"),
    (me.BufferedUnit, {"pm_success": 0}, "pm_success"),
    (me.BufferedUnit, {"holding_cost": np.nan}, "holding_cost"),
    (me.BufferedUnit, {"supply_rate": 9}, "demand_rate must exceed supply_rate"),
    (me.BufferedUnit, {"running_cost": [1, 2]}, r"running_cost must have shape \(16,\)"),
    (me.MultiBufferUnit, {"holding_cost": [1, 2, 3]}, "holding_cost must have shape"),
    (me.MultiBufferUnit, {"capacity": [1] * 40}, "the limit is 16"),
    (me.PhaseInspection, {"generator": [[-1, 2], [0, 0]], "stages": [0]}, "generator row 0 sums to 1"),
    (me.PhaseInspection, {"inspection_time": -1}, "inspection_time"),
    (me.PhaseInspection, {"replacement_time": [0, 1, 1, 1, 1]}, "zero duration"),
    (me.DemandInspection, {"demand_probabilities": [0.5] * 4}, "demand_probabilities"),
    (me.DemandInspection, {"periods": 5000}, "periods=5000.*limit"),
    (me.uniform_wear, {"highest": -3}, "highest must be"),
    (me.uniform_wear, {"highest": 10**6}, "highest.*limit"),
    (me.RepairShop, {"arrival_rate": 0}, "arrival_rate"),
]


@pytest.mark.parametrize(("kind", "parameters", "fault"), BAD, ids=[case[2] for case in BAD])
def test_bad_parameters_name_their_cause(kind, parameters, fault):
    with pytest.raises(ValueError, match=fault):
        kind(**parameters)


def test_rounded_rows_are_accepted_with_a_warning():
    with pytest.warns(UserWarning, match="sums to 0.999; taken as rounding"):
        model = me.TabularModel([np.full((3, 3), 0.333)], [[1], [2], [6]])
    assert me.solve(model).cost == pytest.approx(3, abs=1e-12)


def test_a_model_is_frozen_and_keeps_its_own_copy():
    costs = np.array([[1.0], [2.0]])
    model = me.TabularModel(SWAP, costs)
    costs[:] = 9
    assert me.solve(model).cost == 1.5
    with pytest.raises(ValueError, match="frozen"):
        model.start = 1
    with pytest.raises(ValueError, match="read-only"):
        model.costs[0] = 0


def test_a_model_as_a_dict_has_its_parameters_alone_even_after_solving():
    model = me.BufferedUnit(capacity=3)
    me.solve(model)
    assert dict(model).keys() == me.BufferedUnit.model_fields.keys()
    assert me.BufferedUnit(**dict(model)) == model
