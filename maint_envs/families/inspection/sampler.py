"""The continuous-time sampler under the three phase-type inspection environments."""

import numpy as np

from maint_envs.families.inspection.transient import advance_distribution
from maint_envs.numerics.compiling import compiled
from maint_envs.sampling.alias_tables import pick
from maint_envs.sampling.draws import draws_left, exponential, uniform
from maint_envs.sampling.sampler import RESTART, SKIP, squash_one

# The columns of a state; the belief takes one for each phase.
PHASE = 1
AGE = 2
BELIEF = 3
VIEW, BASE_STEP, KEEPS_BELIEF = range(3)  # the entries of `settings`
SHOW_PHASE, SHOW_AGE, SHOW_BELIEF, SHOW_STAGE = range(4)  # the views
PHASE_COLUMNS = 6
STAGE, RATE, COST_RATE, AGE_SCALE, STOP_COST, STOP_TIME = range(PHASE_COLUMNS)
# Positions among the tables.
SETTINGS = 0
PHASES = 1
ALIAS_SLOTS = 3


@compiled
def advance(
    rng_function: int,
    rng_state: int,
    pool: np.ndarray,
    states: np.ndarray,
    actions: np.ndarray,
    observations: np.ndarray,
    outcome: np.ndarray,
    settings: np.ndarray,
    phases: np.ndarray,
    offsets: np.ndarray,
    slots: np.ndarray,
    fixed_observations: np.ndarray,
    menu: np.ndarray,
    transitions: np.ndarray,
) -> int:
    """`phases` ends with a row for failure and one for an inspection. `offsets` and `slots` draw the next phase.

    `transitions` has P(t) for each interval of the menu. Without a menu, an action is an interval itself, and
    `transitions` has the powers of transient.py. It is all one function, as calls with arrays would slow it down.
    """
    view = int(settings[VIEW])
    keeps_belief = settings[KEEPS_BELIEF] > 0
    has_menu = len(menu) > 0
    failure = len(phases) - 2
    inspection = len(phases) - 1
    fixed_width = fixed_observations.shape[1]
    for copy in range(len(actions)):
        action = actions[copy]
        if action == SKIP:
            continue

        # Run from phase to phase, until the interval is over or the system fails.
        phase = int(states[copy, PHASE])
        age = states[copy, AGE]
        cost = 0.0
        time = 0.0
        interval = 0.0
        inspected = False
        if action != RESTART:
            interval = menu[int(action)] if has_menu else action
            while interval > 0 and phase != failure:
                stay = exponential(rng_function, rng_state) / phases[phase, RATE]
                inspected = time + stay >= interval
                if inspected:
                    stay = interval - time
                cost += phases[phase, COST_RATE] * stay
                time += stay
                age += stay
                if inspected:
                    break
                next_phase = pick(offsets, slots, phase, uniform(rng_function, rng_state))
                if phases[next_phase, STAGE] != phases[phase, STAGE]:
                    age = 0.0
                phase = next_phase
            stop = inspection if inspected else phase
            cost += phases[stop, STOP_COST]
            time += phases[stop, STOP_TIME]
        if not inspected:  # so it was replaced
            phase = 0
            age = 0.0
        states[copy, PHASE] = phase
        states[copy, AGE] = age
        outcome[0, copy] = cost
        outcome[1, copy] = time

        for entry in range(fixed_width):
            observations[copy, entry] = fixed_observations[phase, entry]
        if view == SHOW_AGE:
            observations[copy, fixed_width] = squash_one(age, phases[phase, AGE_SCALE])
        if not keeps_belief:
            continue

        # Bayes' rule: move the belief on, and keep the phases of the stage that was seen.
        if inspected and not has_menu:
            advance_distribution(states[copy, BELIEF:], interval / settings[BASE_STEP], transitions, np.empty(failure))
        total = 0.0
        for j in range(failure - 1, -1, -1):  # backward, since phase j needs the old belief in those before it
            weight = 0.0
            if not inspected:
                weight = 1.0 if j == 0 else 0.0
            elif phases[j, STAGE] == phases[phase, STAGE]:
                if has_menu:
                    for i in range(j + 1):
                        weight += states[copy, BELIEF + i] * transitions[int(action), i, j]
                else:
                    weight = states[copy, BELIEF + j]
            states[copy, BELIEF + j] = weight
            total += weight
        for j in range(failure):
            states[copy, BELIEF + j] /= total
            if view == SHOW_BELIEF:
                observations[copy, fixed_width + j] = states[copy, BELIEF + j]
    return draws_left(pool)
