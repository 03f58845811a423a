"""A gamma process as a wear matrix on an even grid.

Condition k stands for the wear within half a step of k steps, and the last one ends at the failure limit. An increment
is shared between the two nearest whole numbers of steps, which keeps its mean but adds to its variance. So a narrower
increment is shared out, whose variance then comes out right. Slow wear needs a fine grid for that.
"""

import numpy as np
from scipy import linalg, special
from scipy.optimize import brentq

SIZES = (99, 200, 400)
CLOSE_ENOUGH = 0.01
NEGLIGIBLE = 1e-12
NARROWEST = 1e-6  # as a share of the variance


def step_of(distance: float, size: int) -> float:
    """For `size` working conditions, and a limit that lies `distance` from new."""
    return distance / (size - 0.5)


def wear_on_grid(shape: float, scale: float, distance: float, size: int) -> np.ndarray:
    """`shape` is that of one period's increment."""
    scale /= step_of(distance, size)
    mean = shape * scale
    variance = mean * scale

    def excess_variance(log_share: float) -> float:
        narrower = scale * np.exp(log_share)
        return mean * narrower + _added_variance(mean, narrower) - variance

    log_share = np.log(NARROWEST)
    if excess_variance(0) < 1e-6 * variance:
        log_share = 0.0
    elif excess_variance(log_share) < 0:
        log_share = brentq(excess_variance, log_share, 0, xtol=1e-6)

    excess_over_steps = _mean_excess(mean, scale * np.exp(log_share), np.arange(size + 1))
    at_least = -np.diff(excess_over_steps)  # P(1, 2, ... steps or more)
    at_least = np.minimum.accumulate(np.where(at_least > NEGLIGIBLE * min(mean, 1), np.minimum(at_least, 1), 0))
    exactly = -np.diff(at_least, prepend=1)
    return np.column_stack([np.triu(linalg.toeplitz(exactly)), at_least[::-1]]) + 0.0  # without any -0.0


def _mean_excess(mean: float, scale: float, thresholds: np.ndarray) -> np.ndarray:
    """E[(X - u)+] of a gamma X, for each threshold u."""
    shape = mean / scale
    mean_beyond = mean * special.gammaincc(shape + 1, thresholds / scale)
    probability_beyond = special.gammaincc(shape, thresholds / scale)
    return mean_beyond - thresholds * probability_beyond


def _added_variance(mean: float, scale: float) -> float:
    """By sharing a gamma amount between whole numbers. For a wide one it is 1/6, as for any flat density."""
    last = mean + 10 * np.sqrt(mean * scale) + 30 * scale + 2
    if last > 20_000:
        return 1 / 6
    second_moment = mean + 2 * _mean_excess(mean, scale, np.arange(1, last)).sum()
    return float(second_moment - mean**2 - mean * scale)


def grid_error(shape: float, scale: float, distance: float, wear: np.ndarray) -> float:
    """The most by which the grid's probability that a new asset has failed is off, over the periods."""
    mean_life = distance / (shape * scale)
    stride = max(1, int(mean_life / 100))
    moves = np.linalg.matrix_power(wear[:, :-1], stride)
    working = np.eye(len(wear))[0]
    worst = 0.0
    for periods in stride * np.arange(1, 401):
        working = working @ moves
        worst = max(worst, abs(working.sum() - special.gammainc(shape * periods, distance / scale)))
    return float(worst)


def fine_enough(shape: float, scale: float, distance: float, most: int) -> int:
    """The least of the usual sizes whose error is small, or else the greatest."""
    sizes = [size for size in SIZES if size <= most] or [most]
    for size in sizes[:-1]:
        if grid_error(shape, scale, distance, wear_on_grid(shape, scale, distance, size)) < CLOSE_ENOUGH:
            return size
    return sizes[-1]
