"""One period of a system. A state is 0, then each component's condition or belief, then what is asked of each.

`terms` holds the number of failed components at which the system is down, the costs of that and of a set-up, and
the crews. The other tables are by component, padded to the most conditions that any has.
"""

import numpy as np

from maint_envs.core.draws import uniform
from maint_envs.core.loops import RESTART, SKIP, compiled, inlined
from maint_envs.families.systems.components import LEAVE, REPAIR

DOWN_FROM, DOWNTIME, SETUP, CREWS = range(4)


@inlined
def keep_within(asked: np.ndarray, worn: np.ndarray, crews: int) -> None:
    """Of the repairs asked for, keep those of the most worn components; among equals, the first."""
    repairs = 0
    for i in range(len(worn)):
        repairs += asked[i] == REPAIR
    if repairs <= crews:
        return
    for _ in range(crews):
        best = -1
        for i in range(len(worn)):
            if asked[i] == REPAIR and (best < 0 or worn[i] > worn[best]):
                best = i
        asked[best] = -1
    for i in range(len(worn)):
        asked[i] = REPAIR if asked[i] < 0 else LEAVE if asked[i] == REPAIR else asked[i]


@compiled
def within_crews(asked: np.ndarray, worn: np.ndarray, crews: int) -> np.ndarray:
    kept = asked.copy()
    for row in range(len(kept)):
        keep_within(kept[row], worn[row], crews)
    return kept


@inlined
def _drawn(cumulative: np.ndarray, draw: float) -> int:
    found = 0
    for k in range(len(cumulative) - 1):
        found += cumulative[k] <= draw
    return found


@compiled
def advance_seen(
    source: int, seat: int, pool: np.ndarray, states: np.ndarray, commands: np.ndarray, observations: np.ndarray,
    outcome: np.ndarray, terms: np.ndarray, sets: np.ndarray, sizes: np.ndarray, running: np.ndarray,
    prices: np.ndarray, first: np.ndarray, moves: np.ndarray,
) -> int:  # fmt: skip
    """`first` and `moves` are cumulative chances."""
    count = len(sizes)
    asked, worn = np.empty(count, np.int64), np.empty(count)
    for e in range(len(commands)):
        if commands[e] == SKIP:
            continue
        cost, failed, acting = 0.0, 0, False
        for i in range(count if commands[e] != RESTART else 0):
            asked[i] = sets[int(commands[e]), i] if len(sets) else int(states[e, 1 + count + i])
            worn[i] = states[e, 1 + i] / (sizes[i] - 1)
        if commands[e] != RESTART:
            keep_within(asked, worn, int(terms[CREWS]))
        for i in range(count):
            if commands[e] == RESTART:
                condition = _drawn(first[i], uniform(source, seat))
            else:
                condition = int(states[e, 1 + i])
                cost += running[i, condition] + prices[i, asked[i], condition]
                failed, acting = failed + (condition == sizes[i] - 1), acting or asked[i] != LEAVE
                condition = _drawn(moves[i, asked[i], condition], uniform(source, seat))
            states[e, 1 + i], observations[e, i] = condition, condition / (sizes[i] - 1)
        cost += terms[DOWNTIME] * (failed >= terms[DOWN_FROM]) + terms[SETUP] * acting
        outcome[0, e], outcome[1, e] = cost * (commands[e] != RESTART), commands[e] != RESTART
    return len(commands)


@inlined
def chance_down(failed: np.ndarray, down_from: int, scratch: np.ndarray) -> float:
    """From each component's chance of having failed. scratch[k] is the chance of at least k."""
    scratch[0], scratch[1:] = 1.0, 0.0
    for i in range(len(failed)):
        for k in range(min(i + 1, down_from), 0, -1):
            scratch[k] += failed[i] * (scratch[k - 1] - scratch[k])
    return scratch[down_from]


@inlined
def predict(belief: np.ndarray, moves: np.ndarray, out: np.ndarray) -> None:
    out[:] = 0
    for j in range(len(belief)):
        for k in range(len(belief)):
            out[k] += belief[j] * moves[j, k]


@compiled
def advance_hidden(
    source: int, seat: int, pool: np.ndarray, states: np.ndarray, commands: np.ndarray, observations: np.ndarray,
    outcome: np.ndarray, terms: np.ndarray, sets: np.ndarray, sizes: np.ndarray, running: np.ndarray,
    prices: np.ndarray, first: np.ndarray, moves: np.ndarray, signals: np.ndarray,
) -> int:  # fmt: skip
    """Nothing that is paid or shown depends on the true conditions, so each signal is drawn from the belief itself."""
    count, begins = len(sizes), 1 + np.cumsum(sizes) - sizes
    asked, worn, failed = np.empty(count, np.int64), np.empty(count), np.empty(count)
    ahead, scratch = np.empty(moves.shape[-1]), np.empty(count + 2)
    for e in range(len(commands)):
        if commands[e] == SKIP:
            continue
        cost, acting = 0.0, False
        for i in range(count):
            if commands[e] == RESTART:
                states[e, begins[i] : begins[i] + sizes[i]] = first[i, : sizes[i]]
                continue
            asked[i] = sets[int(commands[e]), i] if len(sets) else int(states[e, states.shape[1] - count + i])
            worn[i], failed[i] = 0.0, states[e, begins[i] + sizes[i] - 1]
            for j in range(sizes[i]):
                worn[i] += states[e, begins[i] + j] * j / (sizes[i] - 1)
        if commands[e] != RESTART:
            keep_within(asked, worn, int(terms[CREWS]))
            cost = terms[DOWNTIME] * chance_down(failed, int(terms[DOWN_FROM]), scratch)
        for i in range(count if commands[e] != RESTART else 0):
            belief, action, acting = states[e, begins[i] : begins[i] + sizes[i]], asked[i], acting or asked[i] != LEAVE
            for j in range(sizes[i]):
                cost += belief[j] * (running[i, j] + prices[i, action, j])
            predict(belief, moves[i, action], ahead)
            draw = uniform(source, seat)
            for signal in range(signals.shape[2]):
                chance = 0.0
                for j in range(sizes[i]):
                    chance += ahead[j] * signals[i, action, signal, j]
                for j in range(sizes[i] if chance > 0 and draw >= 0 else 0):
                    belief[j] = ahead[j] * signals[i, action, signal, j] / chance
                draw -= chance
        for k in range(observations.shape[1]):
            observations[e, k] = states[e, 1 + k]
        outcome[0, e], outcome[1, e] = cost + terms[SETUP] * acting, commands[e] != RESTART
    return len(commands)
