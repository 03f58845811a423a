"""Splitting a belief over chosen beliefs, the *points*, so that its mean is kept. The first points are the corners."""

import numpy as np

from maint_envs.families.systems.sampler import predict
from maint_envs.numerics.compiling import compiled, inlined


@compiled
def split(points: np.ndarray, belief: np.ndarray, members: np.ndarray, shares: np.ndarray) -> float:
    """Find points and shares of them whose mean is the belief and whose spread is least, and return that spread.

    It is a small linear programme, solved millions of times, so it has a revised simplex method of its own. That
    starts from the corners. `members` is its basis, and `shares` are the basic variables.
    """
    size = len(belief)
    distance = _squared_distances(points, belief)
    inverse = np.eye(size)
    duals = np.empty(size)
    direction = np.empty(size)
    for corner in range(size):
        members[corner] = corner
        shares[corner] = belief[corner]
    for _ in range(20 * size):
        duals[:] = 0
        for k in range(size):
            for j in range(size):
                duals[j] += distance[members[k]] * inverse[k, j]

        entering = -1
        least_reduced_cost = -1e-12
        for point in range(len(points)):
            reduced_cost = distance[point]
            for j in range(size):
                reduced_cost -= duals[j] * points[point, j]
            if reduced_cost < least_reduced_cost:
                entering = point
                least_reduced_cost = reduced_cost
        if entering < 0:
            break

        leaving = -1  # by the ratio test
        for k in range(size):
            direction[k] = 0
            for j in range(size):
                direction[k] += inverse[k, j] * points[entering, j]
            if direction[k] > 1e-7 and (leaving < 0 or shares[k] * direction[leaving] < shares[leaving] * direction[k]):
                leaving = k
        if leaving < 0:
            break

        shares[leaving] /= direction[leaving]
        inverse[leaving] /= direction[leaving]
        for k in range(size):
            if k != leaving:
                shares[k] = max(shares[k] - direction[k] * shares[leaving], 0.0)
                for j in range(size):
                    inverse[k, j] -= direction[k] * inverse[leaving, j]
        members[leaving] = entering

    spread = 0.0
    for k in range(size):
        spread += shares[k] * distance[members[k]]
    if _error_of_mean(points, belief, members, shares) > 1e-11:  # the bound rests on it, and the corners always keep it
        members[:size] = np.arange(size)
        shares[:size] = belief
    return spread


@inlined
def _squared_distances(points: np.ndarray, belief: np.ndarray) -> np.ndarray:
    """Between the cumulative probabilities, so that neighbouring conditions are near."""
    distance = np.zeros(len(points))
    for point in range(len(points)):
        apart = 0.0
        for j in range(len(belief) - 1):
            apart += points[point, j] - belief[j]
            distance[point] += apart * apart
    return distance


@inlined
def _error_of_mean(points: np.ndarray, belief: np.ndarray, members: np.ndarray, shares: np.ndarray) -> float:
    error = 0.0
    for j in range(len(belief)):
        mean = 0.0
        for k in range(len(belief)):
            mean += shares[k] * points[members[k], j]
        error += abs(mean - belief[j])
    return error


@compiled
def spreads(points: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
    """How much the split of each belief gives away."""
    members = np.empty(points.shape[1], np.int64)
    shares = np.empty(points.shape[1])
    return np.array([split(points, belief, members, shares) for belief in beliefs])


@compiled
def add_posteriors(
    points: np.ndarray, belief: np.ndarray, moves: np.ndarray, signals: np.ndarray, out: np.ndarray
) -> None:
    """Add to `out`, by point, the probabilities after one action: each signal's posterior, split."""
    size = len(belief)
    predicted = np.empty(size)
    posterior = np.empty(size)
    members = np.empty(size, np.int64)
    shares = np.empty(size)
    predict(belief, moves, predicted)
    for signal in range(len(signals)):
        probability = 0.0
        for j in range(size):
            posterior[j] = predicted[j] * signals[signal, j]
            probability += posterior[j]
        if probability > 0:
            posterior /= probability
            split(points, posterior, members, shares)
            for k in range(size):
                out[members[k]] += probability * shares[k]


def as_points(points: np.ndarray, belief: np.ndarray) -> np.ndarray:
    """By point, its share in the belief."""
    size = len(belief)
    shares = np.zeros(len(points))
    add_posteriors(points, belief.copy(), np.eye(size), np.ones((1, size)), shares)
    return shares
