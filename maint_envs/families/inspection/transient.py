"""The distribution of an acyclic continuous-time chain after any time t, for equal and for far-apart rates alike.

With T the rates among the working phases and h a short base step, the powers exp(T h 2^k) are found by repeated
squaring. A time is split into its binary digits, and what is left of it goes into a Taylor series. The products have
non-negative terms only, so nothing cancels. SciPy's `expm` would take one time at each call.
"""

from functools import cached_property

import numpy as np

from maint_envs.numerics.compiling import compiled
from maint_envs.numerics.triangular import multiply_in_place

UNDERFLOW = 800  # exp(-800) is 0 in floating point


class TransientDistribution:
    """The arguments of its methods broadcast over their leading axes."""

    def __init__(self, rates: np.ndarray) -> None:
        self.rates = rates
        self.base_step: float = 2.0**-10 / -rates.diagonal().min()

    @cached_property
    def powers(self) -> np.ndarray:
        """Entry 0 is T h, and entry k is exp(T h 2^(k - 1))."""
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
        """Entry 0 is h, and entry k the integral of exp(T u) up to h 2^(k - 1): the time spent in each phase."""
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
        """The probability of each working phase after each time."""
        distributions, steps = self._one_for_each_time(start, times)
        _advance_rows(distributions.reshape(-1, len(self.rates)), steps, self.powers)
        return distributions

    def after_and_time_spent(self, start: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same, and the expected time spent in each phase on the way."""
        distributions, steps = self._one_for_each_time(start, times)
        spent = _advance_and_integrate(distributions.reshape(-1, len(self.rates)), steps, self.powers, self.integrals)
        return distributions, spent.reshape(distributions.shape)

    def _one_for_each_time(self, start: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Copies of the distribution, and the times in base steps."""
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
    """As `_advance_rows`, and returns the expected time spent in each phase on the way."""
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
