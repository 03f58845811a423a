"""The continuous-time sampler under the three phase-type inspection environments."""

from functools import cached_property

import numpy as np

from maint_envs.core.compiling import compiled, multiply_in_place
from maint_envs.core.sampling import RESTART, SKIP, draws_left, exponential, pick, squash_one, uniform

# The distribution of an acyclic continuous-time chain after any time t, for equal and for far-apart rates alike.
#
# With T the rates among the working phases and h a short base step, the powers exp(T h 2^k) are found by repeated
# squaring. A time is split into its binary digits, and what is left of it goes into a Taylor series. The products have
# non-negative terms only, so nothing cancels. SciPy's `expm` would take one time at each call.


UNDERFLOW = 800  # exp(-800) is 0 in floating point


class TransientDistribution:
    """The arguments of its methods broadcast over their leading axes."""

    def __init__(self, rates: np.ndarray) -> None:
        self.rates = rates
        self.base_step: float = 2.0**-10 / -rates.diagonal().min()

    @cached_property
    def powers(self) -> np.ndarray:
        """Return the powers, of which entry 0 is T h, and entry k is exp(T h 2^(k - 1))."""
        leaving = -self.rates.diagonal()
        step = self.base_step
        term = np.eye(len(self.rates))
        power = term
        for order in range(1, len(self.rates) + 6):
            term = term @ self.rates * (step / order)
            power = power + term

        powers = [self.rates * step]
        while step * leaving.min() < UNDERFLOW:
            powers.append(power)
            power = power @ power
            step = 2 * step
            np.fill_diagonal(power, np.exp(-leaving * step))  # squaring would double its error each time
        return np.array(powers)

    @cached_property
    def integrals(self) -> np.ndarray:
        """Return the times in each phase: entry 0 is h, and entry k the integral of exp(T u) up to h 2^(k - 1)."""
        first_term = np.eye(len(self.rates)) * self.base_step
        term = first_term
        integral = first_term
        for order in range(2, len(self.rates) + 7):
            term = term @ self.powers[0] / order
            integral = integral + term

        integrals = [first_term, integral]
        for power in self.powers[1:]:
            integrals.append(integrals[-1] + power @ integrals[-1])
        return np.array(integrals)

    def after(self, start: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Return the probability of each working phase after each time."""
        distributions, steps = self._one_for_each_time(start, times)
        _advance_rows(distributions.reshape(-1, len(self.rates)), steps, self.powers)
        return distributions

    def after_and_time_spent(self, start: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the probability of each working phase, and the expected time spent in each on the way."""
        distributions, steps = self._one_for_each_time(start, times)
        spent = _advance_and_integrate(distributions.reshape(-1, len(self.rates)), steps, self.powers, self.integrals)
        return distributions, spent.reshape(distributions.shape)

    def _one_for_each_time(self, start: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return copies of the distribution, and the times in base steps."""
        shape = np.broadcast_shapes(start.shape[:-1], np.shape(times))
        copies = np.broadcast_to(start, (*shape, len(self.rates))).astype(float, order="C")
        return copies, np.broadcast_to(times, shape).ravel() / self.base_step


@compiled
def advance_distribution(distribution: np.ndarray, steps: float, powers: np.ndarray, term: np.ndarray) -> None:
    """Move a distribution on, in place, by a time of `steps` base steps. `term` is work space of the same length."""
    if steps >= 2.0 ** (len(powers) - 1):
        distribution[:] = 0
        return
    digit = 2.0 ** (len(powers) - 2)
    for k in range(len(powers) - 1, 0, -1):
        if steps >= digit:
            multiply_in_place(distribution, powers[k])
            steps -= digit
        digit /= 2

    term[:] = distribution
    for order in range(1, 5):
        multiply_in_place(term, powers[0])
        for phase in range(len(distribution)):
            term[phase] *= steps / order
            distribution[phase] += term[phase]
    for phase in range(len(distribution)):
        distribution[phase] = max(distribution[phase], 0.0)


@compiled
def _advance_rows(distributions: np.ndarray, steps: np.ndarray, powers: np.ndarray) -> None:
    term = np.empty(distributions.shape[1])
    for row in range(len(distributions)):
        advance_distribution(distributions[row], steps[row], powers, term)


@compiled
def _advance_and_integrate(
    distributions: np.ndarray, steps: np.ndarray, powers: np.ndarray, integrals: np.ndarray
) -> np.ndarray:
    """Do as `_advance_rows` does, and return the expected time spent in each phase on the way."""
    phases = distributions.shape[1]
    base_step = integrals[0, 0, 0]
    spent = np.zeros(distributions.shape)
    term = np.empty(phases)
    for row in range(len(distributions)):
        distribution = distributions[row]
        steps_left = steps[row]
        digit = 2.0 ** (len(powers) - 1)
        for k in range(len(powers), 0, -1):
            if steps_left >= digit:
                for i in range(phases):
                    for j in range(i, phases):
                        spent[row, j] += distribution[i] * integrals[k, i, j]
                if k == len(powers):  # the system has surely failed by then
                    distribution[:] = 0
                    steps_left = 0
                else:
                    multiply_in_place(distribution, powers[k])
                    steps_left -= digit
            digit /= 2

        term[:] = distribution
        for order in range(1, 6):
            for j in range(phases):
                term[j] *= steps_left / order
                spent[row, j] += term[j] * base_step
            multiply_in_place(term, powers[0])
            for j in range(phases):
                distribution[j] = max(distribution[j] + term[j], 0.0)
    return spent


# The sampler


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
    """Step each copy.

    `phases` ends with a row for failure and one for an inspection. `offsets` and `slots` draw the next phase.

    `transitions` has P(t) for each interval of the menu. Without a menu, an action is an interval itself, and
    `transitions` has the `powers` of the chain. It is all one function, as calls with arrays would slow it down.
    """
    costs, durations = outcome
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
        costs[copy] = cost
        durations[copy] = time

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
