"""The distribution of an acyclic continuous-time chain after any time t, for equal and for far-apart rates alike.

A *ladder* holds exp(T h 2^k) for k = 0, 1, ... A time is split into its binary digits, and every product has
non-negative terms only, so nothing cancels.
"""

import numpy as np

from maint_envs.core.loops import compiled

UNDERFLOW = 800  # exp(-800) is 0 in floating point


def build_ladder(rates: np.ndarray) -> np.ndarray:
    """`rates` is the generator among the working phases. Rung 0 holds it, times the base step h."""
    leaving = -rates.diagonal()
    step = base_step(rates)
    term = rung = np.eye(len(rates))
    for order in range(1, len(rates) + 6):
        term = term @ rates * (step / order)
        rung = rung + term
    ladder = [rates * step]
    while step * leaving.min() < UNDERFLOW:
        ladder.append(rung)
        rung, step = rung @ rung, 2 * step
        np.fill_diagonal(rung, np.exp(-leaving * step))  # squaring would double its error at each rung
    return np.array(ladder)


def build_stays(rates: np.ndarray, ladder: np.ndarray) -> np.ndarray:
    """For each rung, the expected time spent in each phase until then: the integral of exp(T u)."""
    term = stay = np.eye(len(rates)) * base_step(rates)
    for order in range(2, len(rates) + 7):
        term = term @ ladder[0] / order
        stay = stay + term
    stays = [np.eye(len(rates)) * base_step(rates), stay]
    for rung in ladder[1:]:
        stays.append(stays[-1] + rung @ stays[-1])
    return np.array(stays)


def base_step(rates: np.ndarray) -> float:
    return 2.0**-10 / -rates.diagonal().min()


@compiled
def times_triangular(vector: np.ndarray, matrix: np.ndarray) -> None:
    """vector @ matrix, in place, for an upper triangular matrix."""
    for j in range(len(vector) - 1, -1, -1):
        total = 0.0
        for i in range(j + 1):
            total += vector[i] * matrix[i, j]
        vector[j] = total


@compiled
def flow_one(vector: np.ndarray, steps: float, ladder: np.ndarray, scratch: np.ndarray) -> None:
    """Move a distribution on, in place, by a time of `steps` base steps."""
    if steps >= 2.0 ** (len(ladder) - 1):
        vector[:] = 0
        return
    size = 2.0 ** (len(ladder) - 2)
    for rung in range(len(ladder) - 1, 0, -1):
        if steps >= size:
            times_triangular(vector, ladder[rung])
            steps -= size
        size /= 2
    scratch[:] = vector
    for order in range(1, 5):
        times_triangular(scratch, ladder[0])
        for j in range(len(vector)):
            scratch[j] *= steps / order
            vector[j] += scratch[j]
    for j in range(len(vector)):
        vector[j] = max(vector[j], 0.0)


@compiled
def flow_rows(vectors: np.ndarray, steps: np.ndarray, ladder: np.ndarray) -> None:
    scratch = np.empty(vectors.shape[1])
    for row in range(len(vectors)):
        flow_one(vectors[row], steps[row], ladder, scratch)


@compiled
def flow_and_stay(vectors: np.ndarray, steps: np.ndarray, ladder: np.ndarray, stays: np.ndarray) -> np.ndarray:
    """As flow_rows, and returns the expected time spent in each phase on the way."""
    spent, scratch = np.zeros(vectors.shape), np.empty(vectors.shape[1])
    for row in range(len(vectors)):
        vector, left, size = vectors[row], steps[row], 2.0 ** (len(ladder) - 1)
        for rung in range(len(ladder), 0, -1):
            if left >= size:
                for i in range(len(vector)):
                    for j in range(i, len(vector)):
                        spent[row, j] += vector[i] * stays[rung, i, j]
                if rung == len(ladder):  # past the ladder's end nothing is left
                    vector[:], left = 0, 0
                else:
                    times_triangular(vector, ladder[rung])
                    left -= size
            size /= 2
        scratch[:] = vector
        for order in range(1, 6):
            for j in range(len(vector)):
                scratch[j] *= left / order
                spent[row, j] += scratch[j] * stays[0, 0, 0]
            times_triangular(scratch, ladder[0])
            for j in range(len(vector)):
                vector[j] = max(vector[j] + scratch[j], 0.0)
    return spent


@compiled
def linear_recurrence(matrices: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """x[0] = 0 and x[k + 1] = matrices[k] @ x[k] + terms[k]."""
    count, size, columns = terms.shape
    out = np.zeros((count + 1, size, columns))
    for k in range(count):
        for i in range(size):
            for c in range(columns):
                total = terms[k, i, c]
                for j in range(i, size):
                    total += matrices[k, i, j] * out[k, j, c]
                out[k + 1, i, c] = total
    return out
