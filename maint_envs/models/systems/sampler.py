"""One period of a system. A state is 0, then each unit's condition or belief, then what is asked of each unit.

`terms` holds the number of failed units at which the system is down, the costs of that and of a set-up, and the
crews. `sets` is empty for MultiDiscrete actions, whose entries stand in the state. The other tables are by unit.
"""

import numpy as np

from maint_envs.core.compiling import compiled, inlined
from maint_envs.core.sampling import RESTART, SKIP, uniform
from maint_envs.models.systems.components import LEAVE, REPAIR

DOWN_FROM, DOWNTIME, SETUP, CREWS = range(4)


@compiled
def advance_seen(
    rng_function: int,
    rng_state: int,
    pool: np.ndarray,
    states: np.ndarray,
    actions: np.ndarray,
    observations: np.ndarray,
    outcome: np.ndarray,
    terms: np.ndarray,
    sets: np.ndarray,
    sizes: np.ndarray,
    running: np.ndarray,
    prices: np.ndarray,
    start: np.ndarray,
    moves: np.ndarray,
) -> int:
    """Step each copy. `start` and `moves` are cumulative probabilities."""
    costs, durations = outcome
    units = len(sizes)
    entries = np.empty(units, np.int64)
    waiting = np.empty(units, np.uint32)
    worn = np.empty(units)
    for copy in range(len(actions)):
        action = actions[copy]
        if action == SKIP:
            continue
        if action == RESTART:
            for unit in range(units):
                condition = _invert(start[unit], uniform(rng_function, rng_state))
                states[copy, 1 + unit] = condition
                observations[copy, unit] = condition / (sizes[unit] - 1)
            costs[copy] = 0.0
            durations[copy] = 0.0
            continue

        for unit in range(units):
            entries[unit] = sets[int(action), unit] if len(sets) else int(states[copy, 1 + units + unit])
            worn[unit] = states[copy, 1 + unit] / (sizes[unit] - 1)
        keep_within_crews(entries, worn, int(terms[CREWS]), waiting)

        cost = 0.0
        failed = 0
        needs_setup = False
        for unit in range(units):
            condition = int(states[copy, 1 + unit])
            cost += running[unit, condition] + prices[unit, entries[unit], condition]
            failed += condition == sizes[unit] - 1
            needs_setup |= entries[unit] != LEAVE
            condition = _invert(moves[unit, entries[unit], condition], uniform(rng_function, rng_state))
            states[copy, 1 + unit] = condition
            observations[copy, unit] = condition / (sizes[unit] - 1)
        cost += terms[DOWNTIME] * (failed >= terms[DOWN_FROM]) + terms[SETUP] * needs_setup
        costs[copy] = cost
        durations[copy] = 1.0
    return len(actions)


@compiled
def advance_hidden(
    rng_function: int,
    rng_state: int,
    pool: np.ndarray,
    states: np.ndarray,
    actions: np.ndarray,
    observations: np.ndarray,
    outcome: np.ndarray,
    terms: np.ndarray,
    sets: np.ndarray,
    sizes: np.ndarray,
    running: np.ndarray,
    prices: np.ndarray,
    start: np.ndarray,
    moves: np.ndarray,
    signals: np.ndarray,
) -> int:
    """Step each copy.

    Nothing that is paid or shown depends on the true conditions, so signals are drawn from the belief.
    """
    costs, durations = outcome
    units = len(sizes)
    belief_at = 1 + np.cumsum(sizes) - sizes
    entries_at = states.shape[1] - units
    entries = np.empty(units, np.int64)
    waiting = np.empty(units, np.uint32)
    worn = np.empty(units)
    failed = np.empty(units)
    predicted = np.empty(moves.shape[-1])
    at_least = np.empty(units + 2)
    for copy in range(len(actions)):
        action = actions[copy]
        if action == SKIP:
            continue
        if action == RESTART:
            for unit in range(units):
                states[copy, belief_at[unit] : belief_at[unit] + sizes[unit]] = start[unit, : sizes[unit]]
            costs[copy] = 0.0
            durations[copy] = 0.0
        else:
            for unit in range(units):
                entries[unit] = sets[int(action), unit] if len(sets) else int(states[copy, entries_at + unit])
                failed[unit] = states[copy, belief_at[unit] + sizes[unit] - 1]
                worn[unit] = 0.0
                for condition in range(sizes[unit]):
                    worn[unit] += states[copy, belief_at[unit] + condition] * condition / (sizes[unit] - 1)
            keep_within_crews(entries, worn, int(terms[CREWS]), waiting)

            cost = terms[DOWNTIME] * _probability_down(failed, int(terms[DOWN_FROM]), at_least)
            needs_setup = False
            for unit in range(units):
                belief = states[copy, belief_at[unit] : belief_at[unit] + sizes[unit]]
                entry = entries[unit]
                needs_setup |= entry != LEAVE
                for condition in range(sizes[unit]):
                    cost += belief[condition] * (running[unit, condition] + prices[unit, entry, condition])
                predict(belief, moves[unit, entry], predicted)

                # Bayes' rule, for the signal in whose share of [0, 1] the draw falls.
                draw = uniform(rng_function, rng_state)
                for signal in range(signals.shape[2]):
                    probability = 0.0
                    for condition in range(sizes[unit]):
                        probability += predicted[condition] * signals[unit, entry, signal, condition]
                    if probability > 0 and draw >= 0:
                        for condition in range(sizes[unit]):
                            likelihood = signals[unit, entry, signal, condition]
                            belief[condition] = predicted[condition] * likelihood / probability
                    draw -= probability
            costs[copy] = cost + terms[SETUP] * needs_setup
            durations[copy] = 1.0
        for k in range(observations.shape[1]):
            observations[copy, k] = states[copy, 1 + k]
    return len(actions)


@compiled
def within_crews(entries: np.ndarray, worn: np.ndarray, crews: int) -> np.ndarray:
    """Return each row of entries as it is carried out."""
    kept = entries.copy()
    waiting = np.empty(entries.shape[1], np.uint32)
    for row in range(len(kept)):
        keep_within_crews(kept[row], worn[row], crews, waiting)
    return kept


@inlined
def keep_within_crews(entries: np.ndarray, worn: np.ndarray, crews: int, waiting: np.ndarray) -> None:
    """Keep, of the repairs asked for, those of the most worn units, and among equals the first.

    `waiting` is work space.
    """
    count = 0
    for unit in range(len(worn)):
        waiting[count] = unit
        count += entries[unit] == REPAIR
    if count <= crews:
        return
    for _ in range(crews):
        most_worn = 0
        for place in range(1, count):
            if worn[waiting[place]] > worn[waiting[most_worn]]:
                most_worn = place
        count -= 1
        for place in range(most_worn, count):
            waiting[place] = waiting[place + 1]
    for place in range(count):
        entries[waiting[place]] = LEAVE


@inlined
def _invert(cumulative: np.ndarray, draw: float) -> int:
    """Return the outcome for a uniform draw."""
    outcome = 0
    for k in range(len(cumulative) - 1):
        outcome += cumulative[k] <= draw
    return outcome


@inlined
def _probability_down(failed: np.ndarray, down_from: int, at_least: np.ndarray) -> float:
    """Return it from each unit's probability of having failed.

    `at_least` is work space for that of at least k failures.
    """
    at_least[0] = 1.0
    at_least[1:] = 0.0
    for unit in range(len(failed)):
        for k in range(min(unit + 1, down_from), 0, -1):
            at_least[k] += failed[unit] * (at_least[k - 1] - at_least[k])
    return at_least[down_from]


@inlined
def predict(belief: np.ndarray, moves: np.ndarray, out: np.ndarray) -> None:
    """Set out = belief @ moves."""
    out[:] = 0
    for condition in range(len(belief)):
        for next_condition in range(len(belief)):
            out[next_condition] += belief[condition] * moves[condition, next_condition]
