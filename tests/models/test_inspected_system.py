"""InspectedSystem, against published figures, a full tree of beliefs, and the system whose conditions are seen."""

from functools import reduce
from itertools import product

import bhustali
import gymnasium as gym
import numpy as np
import pytest

import maint_envs as me
from maint_envs.models.systems.components import published_components

LEAVE, REPAIR, INSPECT = range(3)


def transitions_of(unit, action, wear_after_repair):
    identity = np.eye(unit.size)
    wear = np.vstack([unit.wear, identity[-1]])
    if action != REPAIR:
        return wear
    renewed = wear[0] if wear_after_repair else identity[0]
    return unit.repair_success * renewed + (1 - unit.repair_success) * wear


def signals_of(unit, action):
    """[condition, signal] probabilities. A failure that shows itself is a signal of its own."""
    signals = unit.readings if action == INSPECT else np.ones((unit.size, 1))
    if not unit.failure_seen:
        return signals
    is_failed = np.eye(unit.size)[-1]
    return np.column_stack([signals * (1 - is_failed[:, None]), is_failed])


def joint_step(model, actions):
    """The costs, the transitions and the signals of all components together, by joint condition."""
    conditions = np.array(list(product(*(range(unit.size) for unit in model.units))))
    failed = conditions == [unit.size - 1 for unit in model.units]
    is_down = (~failed).sum(axis=1) < model.required
    costs = model.downtime_cost * is_down + float(model.setup_cost * any(actions))
    transitions = np.ones((1, 1))
    signals = np.ones((1, 1))
    for i, (unit, action) in enumerate(zip(model.units, actions, strict=True)):
        costs += unit.running[conditions[:, i]]
        if action == REPAIR:
            costs += np.where(failed[:, i], unit.cm_cost, unit.pm_cost)
        if action == INSPECT:
            costs += unit.inspection_cost
        transitions = np.kron(transitions, transitions_of(unit, action, model.wear_after_repair))
        signals = np.kron(signals, signals_of(unit, action))
    return costs, transitions, signals


def by_full_tree(model, periods):
    """The optimum over joint beliefs, with no use of their being products."""
    crews = model.crews or len(model.units)
    all_actions = product((LEAVE, REPAIR, INSPECT), repeat=len(model.units))
    steps = [joint_step(model, actions) for actions in all_actions if actions.count(REPAIR) <= crews]

    def value(belief, periods_left):
        """The belief is not normalised, so its sum is the probability of getting here."""
        if periods_left == 0:
            return 0
        totals = []
        for costs, transitions, signals in steps:
            later = sum(value(belief @ transitions * likelihood, periods_left - 1) for likelihood in signals.T)
            totals.append(belief @ costs + model.discount * later)
        return min(totals)

    return value(reduce(np.kron, [unit.first for unit in model.units]), periods)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        ({}, {"crews": 1}),
        ({"failure_seen": True, "running_cost": [0, 9, 30], "cm_cost": 99}, {"wear_after_repair": False}),
    ],
)
@pytest.mark.parametrize("method", ["point_based", "belief_points"])
def test_the_bracket_holds_the_optimum_of_a_full_tree(change, options, method):
    components = [each | change for each in published_components()[:2]]
    model = me.InspectedSystem(components=components, required=2, downtime_cost=400, setup_cost=4, **options)
    best = me.solve(model, method, horizon=3, effort=0.03)
    truth = by_full_tree(model, 3)
    assert best.lower <= truth <= best.upper
    assert best.lower > 0.998 * truth


@pytest.mark.slow
def test_two_components_fall_within_the_published_bounds(request):
    best = me.solve(bhustali.pair(1), effort=0.1)
    assert 53.3987 < best.lower <= 53.7203 < 1.001 * best.cost
    assert best.upper < 1.01 * best.lower
    request.getfixturevalue("little_effort")  # only the cost matters from here on, and not the gap
    plain = me.evaluate(best.model, best.policy, "simulation", control_variate=False, steps=100_000)
    assert plain.interval[0] - 0.2 < best.cost < plain.interval[1] + 0.2


@pytest.mark.slow
@pytest.mark.parametrize("discount", [0.9, 1])
def test_free_and_perfect_inspection_of_one_component_costs_about_as_much_as_seeing(discount):
    seen = me.plant(1)[0]
    hidden = seen | {"readings": np.eye(5), "inspection_cost": 0}
    best = me.solve(me.InspectedSystem(components=[hidden], discount=discount))
    known = me.solve(me.ComponentSystem(components=[seen]), discount=discount if discount < 1 else None)
    assert known.cost - 1e-6 <= best.lower <= best.upper <= 1.005 * known.cost
    assert best.lower == me.solve(best.model, progress=False).lower


@pytest.mark.slow
def test_simple_rules_have_their_published_costs_over_twenty_periods(little_effort):
    assert [row for row in bhustali.policies(3, steps=100_000) if not row.agrees] == []


def test_too_many_hidden_components_are_refused_and_can_be_simulated():
    model = me.InspectedSystem(components=published_components() * 5, required=15, downtime_cost=750)
    with pytest.raises(me.TooLargeError, match="limits are"):
        me.solve(model)
    assert me.evaluate(model, lambda seen: np.ones((len(seen), 20), int), steps=5000).gap is None


def test_reset_starts_in_the_given_beliefs_made_to_sum_to_one():
    env = gym.make("maint_envs/InspectedSystem-v0", components=published_components()[:1], required=1)
    belief = np.array([0.5, 0.3, 0.2]) * (1 + 5e-6)
    observation, _ = env.reset(options={"state": belief})
    assert observation == pytest.approx([0.5, 0.3, 0.2], rel=2e-7)
    with pytest.raises(ValueError, match="beliefs"):
        env.reset(options={"state": 2 * belief})


def test_one_component_of_many_conditions_beats_any_blind_repair(little_effort):
    wear = 0.8 * np.eye(12) + 0.2 * np.eye(12, k=1)
    wear[-1, -1] = 1
    found = np.linspace(0, 0.9, 12)
    part = {"wear": wear[:-1], "readings": np.c_[1 - found, found], "pm_cost": 20, "cm_cost": 20, "inspection_cost": 1}
    model = me.InspectedSystem(components=[part], required=1, downtime_cost=1000, discount=0.95)

    def one_repair(when):
        belief, cost = np.eye(12)[0], 0.0
        for period in range(30):
            cost += 0.95**period * (1000 * belief[-1] + 20 * (period == when))
            belief = (np.eye(12)[0] if period == when else belief) @ wear
        return cost

    best = me.solve(model, horizon=30)
    assert best.upper < min(map(one_repair, range(30)))
    simulated = me.evaluate(model, best.policy, horizon=30, steps=30_000)
    assert simulated.interval[0] < best.upper
    assert simulated.interval[1] > best.lower


def test_three_components_of_many_conditions_do_as_well_as_the_best_blind_period(little_effort):
    wear = 0.8 * np.eye(12) + 0.2 * np.eye(12, k=1)
    wear[-1, -1] = 1
    found = np.linspace(0, 0.9, 12)
    part = {"wear": wear[:-1], "readings": np.c_[1 - found, found], "pm_cost": 20, "cm_cost": 20, "inspection_cost": 1}
    model = me.InspectedSystem(components=[part] * 3, required=3, downtime_cost=300, discount=0.95)

    def repairing_every(period):
        belief, cost = np.eye(12)[0], 0.0
        for step in range(400):
            is_due = step > 0 and step % period == 0
            cost += 0.95**step * (300 * (1 - (1 - belief[-1]) ** 3) + 60 * is_due)
            belief = (np.eye(12)[0] if is_due else belief) @ wear
        return cost

    assert me.solve(model).cost < 1.02 * min(map(repairing_every, range(10, 40)))
