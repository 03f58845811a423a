"""The wear matrices of the source's examples."""

import numpy as np

from maint_envs.errors import TooLargeError, require_count

MAX_UNIFORM_WEAR = 10_000


def uniform_wear(highest: int) -> np.ndarray:
    """Make a wear matrix in which, from condition i, every condition from i to failure is equally likely.

    Args:
        highest: the worst working condition, m. The conditions are 0 to m, and m + 1 is failure.

    Returns:
        A row for each working condition, and a column for each condition, failure included.

    Raises:
        ValueError: if `highest` is negative or no whole number.
        TooLargeError: if it is over 10,000.

    Example:
        >>> uniform_wear(1).round(2).tolist()
        [[0.33, 0.33, 0.33], [0.0, 0.5, 0.5]]
    """
    require_count("highest", highest, 0)
    if highest > MAX_UNIFORM_WEAR:
        raise TooLargeError(f"highest is {highest:,}; the limit is {MAX_UNIFORM_WEAR:,}")
    reachable = np.triu(np.ones((highest + 1, highest + 2)))
    return reachable / reachable.sum(axis=1, keepdims=True)


def lazy_wear(working: int, probability: float) -> np.ndarray:
    """Uniform wear with that probability, and otherwise none."""
    return (1 - probability) * np.eye(working, working + 1) + probability * uniform_wear(working - 1)
