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
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from maint_envs.errors import NotConvergedError
from maint_envs.finite.elimination import Elimination
from maint_envs.finite.fill_in import factors_fit

LEAST_LEAK = 1e-200  # so that no expected number of visits overflows
KRYLOV_TOLERANCE = 1e-13
KRYLOV_RESTARTS = 20
LARGE_BUDGET = 5 * 10**9
LARGE_ROOM = 10**8


class Solver(Protocol):
    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray | None:
        """None if it has failed."""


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
            quick = Elimination(moves, moves.data, leak, budget=3_000_000 + 100 * moves.nnz, room=10**6 + 5 * moves.nnz)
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


class _SuperLU:
    def __init__(self, matrix: sparse.csr_array) -> None:
        self._factors = splu(sparse.csc_array(matrix), diag_pivot_thresh=0.01)

    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray | None:
        solution = self._factors.solve(right, "T" if transposed else "N")
        return solution if np.isfinite(solution).all() else None


class _Krylov:
    """BiCGSTAB, with the slow changes between groups taken out by solving the chain of the groups."""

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
        """It restarts from the true residual, which also shows better than SciPy's status whether it has converged."""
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
