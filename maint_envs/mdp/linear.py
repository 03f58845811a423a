"""The linear equations of a chain, by the cheapest method that works.

Elimination is tried first, within a budget: it is the most accurate, and quick where it adds few entries. Chains on
which it would add many usually mix fast, which suits Krylov iteration. SuperLU takes those that do neither, and
elimination on a large budget those that are too stiff or too large for SuperLU.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, spilu, splu

from maint_envs.core.compiling import compiled
from maint_envs.errors import NotConvergedError
from maint_envs.mdp.elimination import Elimination

# Whether a sparse matrix's LU factors fit in memory, found before they are computed. SuperLU has no such limit.
#
# The entries are counted on the elimination tree (Liu 1990, The role of elimination trees in sparse factorization), as
# if each move between two states went both ways. So the count may be too high.


MOST_ENTRIES = 10**9


def factors_fit(matrix: sparse.csr_array) -> bool:
    if matrix.shape[0] ** 2 <= MOST_ENTRIES:
        return True
    return entries_beside_diagonal(matrix, most=MOST_ENTRIES) <= MOST_ENTRIES


def entries_beside_diagonal(matrix: sparse.csr_array, most: int) -> int:
    """Count those of both factors together, and stop once they are over `most`."""
    pattern = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    order = _order_of_superlu(pattern)
    both_ways = sparse.csr_array(pattern + pattern.T)[order][:, order]
    return 2 * _entries_below_diagonal(both_ways.indptr, both_ways.indices, most // 2)


def _order_of_superlu(pattern: sparse.csr_array) -> np.ndarray:
    """Return its order of columns. SciPy gives that only with factors, which are quick if small entries are dropped."""
    nearly_diagonal = sparse.csc_array(sparse.eye_array(pattern.shape[0]) + 1e-9 * pattern)
    return np.argsort(spilu(nearly_diagonal, drop_tol=0.5, fill_factor=1).perm_c)


@compiled
def _entries_below_diagonal(indptr: np.ndarray, indices: np.ndarray, most: int) -> int:
    """Count them. A row of the factor holds the columns on the tree's paths from its own entries up to its diagonal."""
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


# The choice of a method


LEAST_LEAK = 1e-200  # so that no expected number of visits overflows
KRYLOV_TOLERANCE = 1e-13
KRYLOV_RESTARTS = 20
LARGE_BUDGET = 5 * 10**9
LARGE_ROOM = 10**8


class Solver(Protocol):
    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray | None:
        """Return the solution, or None if the method has failed."""


class LinearSystem:
    """The system of elimination.py. The chain may be slow to pass from one of the `groups` of states to another.

    `failed_methods` collects the quick methods that did not work, so that like systems need not try them.
    """

    def __init__(
        self, moves: sparse.csr_array, leak: np.ndarray, groups: np.ndarray, failed_methods: set[str] | None = None
    ) -> None:
        self._moves = moves
        self._leak = leak
        self._groups = groups
        self._failed_methods = set() if failed_methods is None else failed_methods
        self._further_solvers = self._solvers()
        self._solver: Solver | None = next(self._further_solvers, None)

    def _solvers(self) -> Iterator[Solver]:
        moves = self._moves
        leaving = moves.sum(axis=1) + self._leak
        leak = np.maximum(self._leak, LEAST_LEAK * leaving)

        if "elimination" not in self._failed_methods:
            quick = quick_elimination(moves, leak)
            if quick.finished:
                yield quick
                return
            del quick  # its memory is needed
            self._failed_methods.add("elimination")

        matrix = sparse.csr_array(sparse.diags_array(leaving) - moves)
        skips_krylov = "krylov" in self._failed_methods
        if not skips_krylov:
            yield _Krylov(matrix, self._groups, moves, leak)

        if factors_fit(matrix):
            self._failed_methods.add("krylov")
            with suppress(RuntimeError, MemoryError):  # singular in floating point, or too large
                yield _SuperLU(matrix)
        elif skips_krylov:  # there is no better hope
            self._failed_methods.discard("krylov")
            yield _Krylov(matrix, self._groups, moves, leak)

        slow = Elimination(moves, moves.data, leak, budget=LARGE_BUDGET, room=LARGE_ROOM + moves.nnz)
        if slow.finished:
            yield slow

    def try_harder(self) -> bool:
        """Move on to the next method, if there is one."""
        following = next(self._further_solvers, None)
        if following is None:
            return False
        self._solver = following
        return True

    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        while True:
            solution = None if self._solver is None else self._solver.solve(right, transposed)
            if solution is not None:
                return solution
            if not self.try_harder():
                raise NotConvergedError(f"a policy's equations on {len(right):,} states are too stiff for their size")


def quick_elimination(moves: sparse.csr_array, leak: np.ndarray) -> Elimination:
    """Return one that gives up unless it adds few entries."""
    return Elimination(moves, moves.data, leak, budget=3_000_000 + 100 * moves.nnz, room=10**6 + 5 * moves.nnz)


class _SuperLU:
    def __init__(self, matrix: sparse.csr_array) -> None:
        self._factors = splu(sparse.csc_array(matrix), diag_pivot_thresh=0.01)

    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray | None:
        solution = self._factors.solve(right, "T" if transposed else "N")
        return solution if np.isfinite(solution).all() else None


class _Krylov:
    """Runs BiCGSTAB, with the slow changes between groups taken out by solving the chain of the groups."""

    def __init__(self, matrix: sparse.csr_array, groups: np.ndarray, moves: sparse.csr_array, leak: np.ndarray) -> None:
        self._matrix = matrix
        self._diagonal = matrix.diagonal()
        _, self._groups = np.unique(groups, return_inverse=True)

        states = np.arange(len(groups))
        membership = sparse.csr_array((np.ones(len(states)), (states, self._groups)))  # [state, group]
        group_moves = without_diagonal(sparse.csr_array(membership.T @ (moves @ membership)))
        room = 10**6 + 8 * membership.shape[1] ** 2
        self._chain_of_groups = Elimination(group_moves, group_moves.data, leak @ membership, LARGE_BUDGET, room)

    def _approximate_solution(self, transposed: bool, residual: np.ndarray) -> np.ndarray:
        by_group = self._chain_of_groups.solve(np.bincount(self._groups, residual), transposed)
        return residual / self._diagonal + by_group[self._groups]

    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray | None:
        """Solve, with restarts from the true residual, which shows convergence better than SciPy's status."""
        size = np.abs(right).max()
        if not 0 < size < np.inf:
            return np.zeros(len(right))
        matrix = self._matrix.T if transposed else self._matrix
        preconditioner = LinearOperator(matrix.shape, partial(self._approximate_solution, transposed), dtype=float)

        # A random start keeps BiCGSTAB from breaking down on a right-hand side with few non-zeros.
        solution = np.random.default_rng(0).random(len(right)) * size / len(right)
        earlier_error = np.inf
        for _ in range(KRYLOV_RESTARTS):
            residual = right - matrix @ solution
            error = np.abs(residual).max()
            attainable = KRYLOV_TOLERANCE * size + 1e-15 * np.abs(solution * self._diagonal).max()
            has_stalled = not error < earlier_error / 10
            if error <= attainable or has_stalled:
                return solution if error <= min(100 * attainable, 1e-3 * size) else None

            earlier_error = error
            tolerance = max(attainable / error / 10, 1e-11)
            with np.errstate(all="ignore"):
                change, _ = bicgstab(matrix, residual / error, rtol=tolerance, maxiter=200, M=preconditioner)
                solution = solution + error * change
        return None


def without_diagonal(matrix: sparse.csr_array) -> sparse.csr_array:
    row_of_entry = np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))
    off_diagonal = matrix.data * (row_of_entry != matrix.indices)
    result = sparse.csr_array((off_diagonal, matrix.indices, matrix.indptr), matrix.shape, copy=True)
    result.eliminate_zeros()
    return result
