"""Compiled loops that carry chances over the conditions through time, and through a run of inspections."""

import numpy as np
from scipy.linalg import expm

from maint_envs.core.loops import compiled, inlined
from maint_envs.fitting.log import FIRST_SEEN, GOES_ON

TERMS = 14  # of the series over what is left of a step; the rest is below 1e-15
Ladder = tuple[float, np.ndarray, np.ndarray]


def ladder(generator: np.ndarray, longest: float) -> Ladder:
    """A short step, the chain that is taken half a time in each on average, and the chances over 1, 2, 4... steps."""
    step = 0.5 / max(-generator.diagonal().min(), 1e-3 / longest)
    powers = [np.maximum(expm(generator * step), 0)]
    while step * 2.0 ** len(powers) <= longest:
        powers.append(powers[-1] @ powers[-1])
    return step, np.eye(len(generator)) + 2 * step * generator, np.array(powers)


@inlined
def _times(chances: np.ndarray, matrix: np.ndarray) -> None:
    """In place, which an upper triangle allows."""
    for j in range(len(chances) - 1, -1, -1):
        total = 0.0
        for i in range(j + 1):
            total += chances[i] * matrix[i, j]
        chances[j] = total


@inlined
def _wait(chances: np.ndarray, time: float, steps: Ladder, term: np.ndarray) -> None:
    step, chain, powers = steps
    whole = min(np.floor(time / step), 2.0 ** len(powers) - 1)
    mean = min(time / step - whole, 1.0) / 2
    for power in range(len(powers) - 1, -1, -1):
        if whole >= 2.0**power:
            _times(chances, powers[power])
            whole -= 2.0**power
    weight = np.exp(-mean)
    for j in range(len(chances)):
        term[j], chances[j] = chances[j], chances[j] * weight
    for k in range(1, TERMS + len(chances)):
        _times(term, chain)
        weight *= mean / k
        for j in range(len(chances)):
            chances[j] += weight * term[j]


@compiled
def waited(chances: np.ndarray, times: np.ndarray, steps: Ladder) -> np.ndarray:
    """Each row of chances, after its time."""
    later, term = chances.copy(), np.empty(chances.shape[1])
    for row in range(len(later)):
        _wait(later[row], times[row], steps, term)
    return later


@compiled
def filtered(
    link: np.ndarray, before: np.ndarray, after: np.ndarray, interval: np.ndarray, pace: np.ndarray, steps: Ladder,
    readings: np.ndarray, start: np.ndarray, failing: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """For each interval, the log chance of its reading and the belief after it.

    `start` is the true condition at a first reading, or empty to take that as it is. `failing` holds the rates into the
    last condition if that is entered at the moment recorded, and is empty otherwise.
    """
    last, logs = len(readings) - 1, np.zeros(len(link))
    beliefs, belief, term = np.empty((len(link), last + 1)), np.zeros(last + 1), np.empty(last + 1)
    for k in range(len(link)):
        if link[k] != GOES_ON:
            for j in range(last + 1):
                belief[j] = (
                    start[j] * readings[j, before[k]] if link[k] == FIRST_SEEN and len(start) else j == before[k]
                )
        _wait(belief, interval[k] * pace[k], steps, term)
        total = 0.0
        if len(failing) and after[k] == last != before[k]:
            for j in range(last):
                total, belief[j] = total + belief[j] * failing[j] * pace[k], 0.0
            belief[last] = total
        else:
            for j in range(last + 1):
                belief[j] *= readings[j, after[k]]
                total += belief[j]
        logs[k] = np.log(max(total, 1e-300))
        for j in range(last + 1):
            beliefs[k, j] = belief[j] = belief[j] / total if total > 1e-300 else j == after[k]
    return logs, beliefs
