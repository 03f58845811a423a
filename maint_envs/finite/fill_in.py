"""Whether a sparse matrix's LU factors fit in memory, found before they are computed. SuperLU has no such limit.

The entries are counted on the elimination tree (Liu 1990, The role of elimination trees in sparse factorization), as if
each move between two states went both ways. So the count may be too high.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from maint_envs.numerics.compiling import compiled

MOST_ENTRIES = 10**9


def factors_fit(matrix: sparse.csr_array) -> bool:
    if matrix.shape[0] ** 2 <= MOST_ENTRIES:
        return True
    return entries_beside_diagonal(matrix, most=MOST_ENTRIES) <= MOST_ENTRIES


def entries_beside_diagonal(matrix: sparse.csr_array, most: int) -> int:
    """Of both factors together. The count stops once it is over `most`."""
    pattern = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    order = _order_of_superlu(pattern)
    both_ways = sparse.csr_array(pattern + pattern.T)[order][:, order]
    return 2 * _entries_below_diagonal(both_ways.indptr, both_ways.indices, most // 2)


def _order_of_superlu(pattern: sparse.csr_array) -> np.ndarray:
    """SciPy gives it only with factors. Those of a nearly diagonal matrix are quick if small entries are dropped."""
    nearly_diagonal = sparse.csc_array(sparse.eye_array(pattern.shape[0]) + 1e-9 * pattern)
    return np.argsort(spilu(nearly_diagonal, drop_tol=0.5, fill_factor=1).perm_c)


@compiled
def _entries_below_diagonal(indptr: np.ndarray, indices: np.ndarray, most: int) -> int:
    """A row of the factor holds the columns on the tree's paths from the row's own entries up to its diagonal."""
    size = len(indptr) - 1
    parent = np.full(size, -1)
    last_row = np.full(size, -1)  # by column, the last row that has counted it
    entries = 0
    for row in range(size):
        for entry in range(indptr[row], indptr[row + 1]):
            column = np.int64(indices[entry])
            while column < row and last_row[column] != row:
                last_row[column] = row
                entries += 1
                if parent[column] < 0:
                    parent[column] = row
                column = parent[column]
        if entries > most:
            break
    return entries
