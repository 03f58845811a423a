"""The continuous-time sampler under the three phase-type inspection environments."""

import numpy as np

from maint_envs.core.draws import draws_left, exponential, pick, uniform
from maint_envs.core.loops import RESTART, SKIP, compiled, squash_one
from maint_envs.families.inspection.flow import flow_one

PHASE, AGE, BELIEF = 1, 2, 3  # columns of a state
KEEPS_BELIEF = 2  # an entry of `settings`
SHOW_PHASE, SHOW_AGE, SHOW_BELIEF, SHOW_STAGE = range(4)
STAGE, RATE, COST_RATE, AGE_SCALE, STOP_COST, STOP_TIME = range(6)  # columns of `phases`


@compiled
def advance(
    source: int,
    seat: int,
    pool: np.ndarray,
    states: np.ndarray,
    commands: np.ndarray,
    observations: np.ndarray,
    outcome: np.ndarray,
    settings: np.ndarray,
    phases: np.ndarray,
    offsets: np.ndarray,
    slots: np.ndarray,
    looks: np.ndarray,
    menu: np.ndarray,
    moves: np.ndarray,
) -> int:
    """`phases` ends with a row for failure and one for an inspection. `moves` is the ladder if there is no menu."""
    view, base_step, keeps_belief = int(settings[0]), settings[1], settings[KEEPS_BELIEF] > 0
    failure, fixed = len(phases) - 2, looks.shape[1]
    for e in range(len(commands)):
        if commands[e] == SKIP:
            continue
        phase, age, cost, time = int(states[e, PHASE]), states[e, AGE], 0.0, 0.0
        interval, renewed = 0.0, True
        if commands[e] != RESTART:
            interval = menu[int(commands[e])] if len(menu) else commands[e]
            while interval > 0 and phase != failure:
                stay = exponential(source, seat) / phases[phase, RATE]
                renewed = time + stay < interval
                stay = stay if renewed else interval - time
                cost += phases[phase, COST_RATE] * stay
                time += stay
                age += stay
                if not renewed:
                    break
                following = pick(offsets, slots, phase, uniform(source, seat))
                if phases[following, STAGE] != phases[phase, STAGE]:
                    age = 0.0
                phase = following
            stop = phase if renewed else failure + 1
            cost += phases[stop, STOP_COST]
            time += phases[stop, STOP_TIME]
        if renewed:
            phase, age = 0, 0.0
        states[e, PHASE], states[e, AGE] = phase, age
        outcome[0, e], outcome[1, e] = cost, time
        for k in range(fixed):
            observations[e, k] = looks[phase, k]
        if view == SHOW_AGE:
            observations[e, fixed] = squash_one(age, phases[phase, AGE_SCALE])
        elif keeps_belief:
            if not renewed and not len(menu):
                flow_one(states[e, BELIEF:], interval / base_step, moves, np.empty(failure))
            total = 0.0
            for j in range(failure - 1, -1, -1):
                weight = 0.0
                if renewed:
                    weight = 1.0 if j == 0 else 0.0
                elif phases[j, STAGE] == phases[phase, STAGE]:
                    if len(menu):
                        for i in range(j + 1):
                            weight += states[e, BELIEF + i] * moves[int(commands[e]), i, j]
                    else:
                        weight = states[e, BELIEF + j]
                states[e, BELIEF + j] = weight
                total += weight
            for j in range(failure):
                states[e, BELIEF + j] /= total
                if view == SHOW_BELIEF:
                    observations[e, fixed + j] = states[e, BELIEF + j]
    return draws_left(pool)
