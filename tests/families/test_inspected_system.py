"""InspectedSystem, against published figures, a full tree of beliefs, and the system whose conditions are seen."""

from functools import reduce
from itertools import product

import bhustali
import numpy as np
import pytest

import maint_envs as me
from maint_envs.families.systems.components import published_components


def by_full_tree(model, periods):
    """The optimum over joint beliefs, with no use of their being products."""
    units = model.units
    states = np.array(list(product(*(range(unit.size) for unit in units))))
    failed, options = states == [unit.size - 1 for unit in units], []
    for entries in product(range(3), repeat=len(units)):
        if entries.count(1) > (model.crews or 9):
            continue
        cost = model.downtime_cost * ((~failed).sum(axis=1) < model.required) + model.setup_cost * any(entries)
        moves, signals = [], []
        for i, (unit, action) in enumerate(zip(units, entries, strict=True)):
            same = np.eye(unit.size)
            wear, success = np.vstack([unit.wear, same[-1]]), unit.repair_success * (action == 1)
            moves.append(success * (wear[0] if model.wear_after_repair else same[0]) + (1 - success) * wear)
            seen = unit.readings if action == 2 else np.ones((unit.size, 1))
            signals.append(np.column_stack([seen * (1 - same[-1, :, None]), same[-1]]) if unit.failure_seen else seen)
            price = [0, np.where(failed[:, i], unit.cm_cost, unit.pm_cost), unit.inspection_cost][action]
            cost = cost + price + unit.running[states[:, i]]
        options.append((cost, reduce(np.kron, moves), reduce(np.kron, signals)))

    def value(mass, left):
        return min(
            mass @ cost + (left > 1 and model.discount * sum(value(mass @ moves * z, left - 1) for z in signals.T))
            for cost, moves, signals in options
        )

    return value(reduce(np.kron, [unit.first for unit in units]), periods)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        ({}, {"crews": 1}),
        ({"failure_seen": True, "running_cost": [0, 9, 30], "cm_cost": 99}, {"wear_after_repair": False}),
    ],
)
def test_the_bracket_holds_the_optimum_of_a_full_tree(change, options):
    components = [each | change for each in published_components()[:2]]
    model = me.InspectedSystem(components=components, required=2, downtime_cost=400, setup_cost=4, **options)
    best, truth = me.solve(model, horizon=3, effort=0.03), by_full_tree(model, 3)
    assert best.lower <= truth <= best.upper and best.lower > 0.998 * truth


@pytest.mark.slow
def test_two_components_fall_within_the_published_bounds():
    best = me.solve(bhustali.pair(1), effort=0.1)
    assert 53.3987 < best.lower <= 53.7203 < 1.001 * best.cost and best.upper < 1.005 * best.lower
    plain = me.evaluate(best.model, best.policy, "simulation", sharp=False, steps=100_000)
    assert plain.interval[0] - 0.2 < best.cost < plain.interval[1] + 0.2


@pytest.mark.parametrize("discount", [0.9, 1])
def test_free_and_perfect_inspection_of_one_component_costs_about_as_much_as_seeing(discount):
    seen = me.plant(1)[0]
    hidden = seen | {"readings": np.eye(5), "inspection_cost": 0}
    best = me.solve(me.InspectedSystem(components=[hidden], discount=discount))
    known = me.solve(me.ComponentSystem(components=[seen]), discount=discount if discount < 1 else None)
    assert known.cost - 1e-6 <= best.lower <= best.upper <= 1.005 * known.cost
    assert best.lower == me.solve(best.model, progress=False).lower


@pytest.mark.slow
def test_published_costs_over_twenty_periods():
    assert [row for row in bhustali.policies(3, steps=100_000) if not row.agrees] == []


def test_too_many_hidden_components_are_refused_and_can_be_simulated():
    model = me.InspectedSystem(components=published_components() * 5, required=15, downtime_cost=750)
    with pytest.raises(me.TooLargeError, match="limits are"):
        me.solve(model)
    assert me.evaluate(model, lambda seen: np.ones((len(seen), 20), int), steps=5000).gap is None
