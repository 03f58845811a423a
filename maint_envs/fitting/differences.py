"""Derivatives by central differences.

SciPy's public `approx_fprime` takes one-sided differences, too rough for a Hessian, and `scipy.differentiate` calls
the function many times more often.
"""

from collections.abc import Callable

import numpy as np


def central_differences(
    function: Callable[[np.ndarray], float | np.ndarray], point: np.ndarray, step: float | np.ndarray
) -> np.ndarray:
    """Row i is the derivative by entry i of the point. `step` is one number, or one for each entry."""
    steps = np.broadcast_to(step, len(point))
    rows = []
    for size, shift in zip(steps, np.diag(steps), strict=True):
        rows.append((function(point + shift) - function(point - shift)) / (2 * size))
    return np.array(rows)
