"""A product with an upper triangular matrix, for compiled loops over chains that only worsen."""

import numpy as np

from maint_envs.numerics.compiling import inlined


@inlined
def multiply_in_place(vector: np.ndarray, matrix: np.ndarray) -> None:
    """vector = vector @ matrix. It goes backward, since entry j needs only the old entries up to j."""
    for j in range(len(vector) - 1, -1, -1):
        total = 0.0
        for i in range(j + 1):
            total += vector[i] * matrix[i, j]
        vector[j] = total
