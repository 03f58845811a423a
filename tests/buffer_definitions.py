"""A plain transcription of the buffer models' definitions, state by state, with none of their code.

A state is a condition and the level of each buffer. Beyond the working conditions come failure, then preventive
maintenance, and then waiting for a refill. Each `..._steps` function yields a `Step` for each allowed action.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

import maint_envs as me

SINGLE = [me.BufferedUnit, me.BufferedUnitRefill, me.BufferedUnitIdle]
TIMED = [me.TimedRepairInstallation, me.TimedRepairUnit]
MULTI = [me.MultiBufferInstallation, me.MultiBufferUnit]
NEW = 0


class Step(NamedTuple):
    cost: float
    duration: float
    next_states: dict  # their probabilities


def after_wear(matrix, condition, level):
    return {(next_condition, level): probability for next_condition, probability in enumerate(matrix[condition])}


def repair_step(model, condition, level, other_costs, when_done=NEW):
    """A repair that does not succeed goes on in the next period."""
    failed = len(model.wear)
    if condition == failed:
        next_states = {(when_done, level): model.cm_success, (failed, level): 1 - model.cm_success}
        return Step(other_costs + model.cm_cost, 1, next_states)
    next_states = {(when_done, level): model.pm_success, (failed + 1, level): 1 - model.pm_success}
    return Step(other_costs + model.pm_cost, 1, next_states)


def running_step_of_a_unit(model, condition, level, wear):
    available = level + model.supply_rate
    unmet_share = max(model.demand_rate - available, 0) / model.demand_rate
    running_cost = model.running_cost if level > 0 else model.slow_running_cost
    cost = running_cost[condition] + model.holding_cost * level + model.downtime_cost * unmet_share
    return Step(cost, 1, after_wear(wear, condition, max(available - model.demand_rate, 0)))


def single_buffer_steps(model, condition, level):
    refilling = len(model.wear) + 2
    next_level = min(level + model.supply_rate, model.capacity)
    is_full = next_level == model.capacity
    standing_cost = model.holding_cost * level + model.downtime_cost
    if condition == refilling:
        wait = min(1, (model.capacity - level) / model.supply_rate) or 1
        yield Step(standing_cost * wait, wait, {(NEW if is_full else refilling, next_level): 1})
        return

    standing_cost += model.overflow_cost * max(level + model.supply_rate - model.capacity, 0)
    must_refill = type(model) is me.BufferedUnitRefill and not is_full
    yield repair_step(model, condition, next_level, standing_cost, when_done=refilling if must_refill else NEW)
    if condition < len(model.wear):
        yield running_step_of_a_unit(model, condition, level, model.wear if level > 0 else model.slow_wear)
        if type(model) is me.BufferedUnitIdle:
            yield Step(standing_cost, 1, after_wear(model.idle_wear, condition, next_level))


def timed_repair(model, condition, covered_time):
    """Its cost, and the time by which it outlasts the buffer: E[(R - u)+] = mean * exp(-u / mean) if exponential."""
    if condition == len(model.wear):
        cost_rate = model.cm_cost
        mean = model.cm_time.mean
    else:
        cost_rate = model.pm_cost
        mean = model.pm_time.mean
    return cost_rate * mean, mean * np.exp(-covered_time / mean)


def timed_unit_steps(model, condition, level):
    filling_time = (model.capacity - level) / model.supply_rate
    cost, overrun = timed_repair(model, condition, filling_time)
    cost += model.downtime_cost * (filling_time + overrun)
    cost += model.holding_cost * ((level + model.capacity) / 2 * filling_time + model.capacity * overrun)
    cost += model.overflow_cost * model.supply_rate * overrun
    yield Step(cost, filling_time + overrun, {(NEW, model.capacity): 1})
    if condition < len(model.wear):
        yield running_step_of_a_unit(model, condition, level, model.wear)


def timed_installation_steps(model, condition, level):
    emptying_time = level / model.demand_rate
    cost, overrun = timed_repair(model, condition, emptying_time)
    cost += model.holding_cost * level / 2 * emptying_time
    cost += model.shortage_cost * model.demand_rate * overrun
    yield Step(cost, emptying_time + overrun, {(NEW, 0): 1})
    if condition < len(model.wear):
        running_cost = model.running_cost if level < model.capacity else model.slow_running_cost
        next_level = min(level + model.supply_rate - model.demand_rate, model.capacity)
        yield Step(
            running_cost[condition] + model.holding_cost * level, 1, after_wear(model.wear, condition, next_level)
        )


def multi_buffer_steps(model, condition, levels):
    levels = np.array(levels)
    capacity = model.capacity
    supply = model.supply_rate
    demand = model.demand_rate
    for choice in product([False, True], repeat=len(levels)):
        served = np.array(choice)
        cost = model.holding_cost @ levels
        if type(model) is me.MultiBufferUnit:
            next_levels = np.where(
                served, np.maximum(levels + supply - demand, 0), np.minimum(levels + supply, capacity)
            )
            is_slow = levels == 0
            unmet = np.where(served, np.maximum(demand - supply - levels, 0), demand)
            cost += (model.overflow_cost * np.maximum(levels + supply - capacity, 0))[~served].sum()
        else:
            next_levels = np.where(
                served, np.minimum(levels + supply - demand, capacity), np.maximum(levels - demand, 0)
            )
            is_slow = levels == capacity
            unmet = np.where(served, 0, np.maximum(demand - levels, 0))
        cost += model.downtime_cost * unmet.sum() / demand.sum()

        if not served.any():
            yield repair_step(model, condition, tuple(next_levels), cost)
        elif condition < len(model.wear):
            running_costs = np.where(is_slow, model.slow_running_cost[:, condition], model.running_cost[:, condition])
            yield Step(cost + running_costs[served].sum(), 1, after_wear(model.wear, condition, tuple(next_levels)))


STEPS = {
    **dict.fromkeys(SINGLE, single_buffer_steps),
    **dict.fromkeys(MULTI, multi_buffer_steps),
    me.TimedRepairUnit: timed_unit_steps,
    me.TimedRepairInstallation: timed_installation_steps,
}


def first_state(model):
    """A unit starts with full buffers, and an installation with empty ones."""
    level = model.capacity if "Unit" in model.name else 0 * model.capacity
    return NEW, tuple(level) if type(model) in MULTI else level


def transcribed(model):
    """Transitions, costs, durations and allowed, for the states that can be reached from the start, which is 0."""
    states = [first_state(model)]
    steps_by_state = []
    for state in states:  # the list grows as states are found
        steps = list(STEPS[type(model)](model, *state))
        steps_by_state.append(steps)
        for step in steps:
            states += [each for each, probability in step.next_states.items() if probability and each not in states]

    action_count = max(len(steps) for steps in steps_by_state)
    transitions = np.zeros((action_count, len(states), len(states)))
    costs = np.zeros((len(states), action_count))
    durations = np.zeros((len(states), action_count))
    for state, steps in enumerate(steps_by_state):
        for action, step in enumerate(steps):
            costs[state, action] = step.cost
            durations[state, action] = step.duration
            transitions[action, state] = [step.next_states.get(each, 0) for each in states]
    return transitions, costs, durations, durations > 0
