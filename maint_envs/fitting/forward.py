"""Loops that carry the probabilities of the conditions through time, and through a run of inspections."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from maint_envs.numerics.compiling import compiled, inlined
from maint_envs.numerics.triangular import multiply_in_place
from maint_envs.records.pairing import FIRST_SEEN, GOES_ON

TERMS = 14  # of the series over what is left of a step; the rest is below 1e-15


class Uniformised(NamedTuple):
    """A continuous-time chain. Whole steps are taken by binary powers, and what is left by uniformisation."""

    step: float
    jump_chain: np.ndarray
    """It moves half a time in each step, on average."""
    powers: np.ndarray
    """The transition probabilities over 1, 2, 4... steps."""


def uniformised(generator: np.ndarray, longest_time: float) -> Uniformised:
    step = 0.5 / max(-generator.diagonal().min(), 1e-3 / longest_time)
    powers = [np.maximum(expm(generator * step), 0)]
    while step * 2.0 ** len(powers) <= longest_time:
        powers.append(powers[-1] @ powers[-1])
    return Uniformised(float(step), np.eye(len(generator)) + 2 * step * generator, np.array(powers))


@inlined
def _advance(probabilities: np.ndarray, time: float, chain: Uniformised, term: np.ndarray) -> None:
    """In place. `term` is work space of the same length."""
    step, jump_chain, powers = chain
    whole_steps = min(np.floor(time / step), 2.0 ** len(powers) - 1)
    mean_jumps = min(time / step - whole_steps, 1.0) / 2
    for power in range(len(powers) - 1, -1, -1):
        if whole_steps >= 2.0**power:
            multiply_in_place(probabilities, powers[power])
            whole_steps -= 2.0**power

    poisson = np.exp(-mean_jumps)
    for j in range(len(probabilities)):
        term[j] = probabilities[j]
        probabilities[j] *= poisson
    for jumps in range(1, TERMS + len(probabilities)):
        multiply_in_place(term, jump_chain)
        poisson *= mean_jumps / jumps
        for j in range(len(probabilities)):
            probabilities[j] += poisson * term[j]


def after_times(probabilities: np.ndarray, times: np.ndarray, chain: Uniformised) -> np.ndarray:
    """Return each row of probabilities after its time. No row waits for another, so nothing needs compiling."""
    whole_steps, rest = np.divmod(times / chain.step, 1)
    term = probabilities * np.exp(-rest / 2)[:, None]
    later = term.copy()
    for jumps in range(1, TERMS + probabilities.shape[1]):
        term = term @ chain.jump_chain * (rest / 2 / jumps)[:, None]
        later += term
    for power in chain.powers:
        whole_steps, is_odd = np.divmod(whole_steps, 2)
        later[is_odd > 0] = later[is_odd > 0] @ power
    return later


@compiled
def forward_filter(
    link: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    length: np.ndarray,
    factors: np.ndarray,
    chain: Uniformised,
    readings: np.ndarray,
    start: np.ndarray,
    failure_rates: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """For each interval, the log-probability of its reading and the belief after it.

    `factors` scale the rates in each interval. `start` is the true condition at a first reading, or empty to take that
    as it is. `failure_rates` lead into the last condition if that begins at the moment recorded, and are else empty.
    """
    size = len(readings)
    last = size - 1
    log_probabilities = np.zeros(len(link))
    beliefs = np.empty((len(link), size))
    belief = np.zeros(size)
    term = np.empty(size)
    for k in range(len(link)):
        if link[k] == FIRST_SEEN and len(start):
            for j in range(size):
                belief[j] = start[j] * readings[j, before[k]]
        elif link[k] != GOES_ON:
            for j in range(size):
                belief[j] = j == before[k]
        _advance(belief, length[k] * factors[k], chain, term)

        total = 0.0
        if len(failure_rates) and after[k] == last and before[k] != last:  # a density
            for j in range(last):
                total += belief[j] * failure_rates[j] * factors[k]
                belief[j] = 0.0
            belief[last] = total
        else:
            for j in range(size):
                belief[j] *= readings[j, after[k]]
                total += belief[j]
        log_probabilities[k] = np.log(max(total, 1e-300))
        for j in range(size):
            belief[j] = belief[j] / total if total > 1e-300 else j == after[k]
            beliefs[k, j] = belief[j]
    return log_probabilities, beliefs
