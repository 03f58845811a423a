"""The linear equations of a chain, by the cheapest method that works.

Elimination is tried first, within a budget: it is the most accurate, and quick where it adds few entries. Chains on
which it would add many usually mix fast, which suits Krylov iteration. SuperLU takes those that do neither, and
elimination on a large budget those that are too stiff for SuperLU.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from maint_envs.core.errors import NotConvergedError
from maint_envs.finite.elimination import Elimination

LEAST_LEAK = 1e-200  # so that no expected number of visits overflows
KRYLOV_TOLERANCE = 1e-13
LARGE_BUDGET, LARGE_ROOM = 5 * 10**9, 10**8


class Solver(Protocol):
    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray | None: ...


class LinearSystem:
    """The system of elimination.py. The chain may be slow to pass from one of the `groups` of states to another.

    `failed` collects the quick methods that did not work, so that like systems need not try them.
    """

    def __init__(
        self, moves: sparse.csr_array, leak: np.ndarray, groups: np.ndarray, failed: set[str] | None = None
    ) -> None:
        self._moves, self._leak, self._groups = moves, leak, groups
        self._failed = set() if failed is None else failed
        self._ladder = self._solvers()
        self._solver: Solver | None = next(self._ladder, None)

    def _solvers(self) -> Iterator[Solver]:
        moves, entries = self._moves, self._moves.nnz
        leaving = moves.sum(axis=1) + self._leak
        leak = np.maximum(self._leak, LEAST_LEAK * leaving)
        if "elimination" not in self._failed:
            if (quick := Elimination(moves, moves.data, leak, 3_000_000 + 100 * entries, 10**6 + 5 * entries)).finished:
                yield quick
                return
            del quick
            self._failed.add("elimination")
        matrix = sparse.csr_array(sparse.diags_array(leaving) - moves)
        if "krylov" not in self._failed:
            yield _Krylov(matrix, self._groups, moves, leak)
            self._failed.add("krylov")
        with suppress(RuntimeError, MemoryError):  # singular in floating point, or too large
            yield _Factors(matrix)
        if (slow := Elimination(moves, moves.data, leak, LARGE_BUDGET, LARGE_ROOM + entries)).finished:
            yield slow

    def try_harder(self) -> bool:
        """Move on to the next method, if there is one."""
        following = next(self._ladder, None)
        self._solver = following or self._solver
        return following is not None

    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray:
        while self._solver is None or (found := self._solver.solve(right, transposed)) is None:
            if not self.try_harder():
                raise NotConvergedError(f"a policy's equations on {len(right):,} states are too stiff for their size")
        return found


class _Factors:
    def __init__(self, matrix: sparse.csr_array) -> None:
        self._factors = splu(sparse.csc_array(matrix), diag_pivot_thresh=0.01)

    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray | None:
        found = self._factors.solve(right, "T" if transposed else "N")
        return found if np.isfinite(found).all() else None


class _Krylov:
    """BiCGSTAB, with the slow changes between groups taken out by solving the chain of the groups."""

    def __init__(self, matrix: sparse.csr_array, groups: np.ndarray, moves: sparse.csr_array, leak: np.ndarray) -> None:
        self._matrix, self._diagonal = matrix, matrix.diagonal()
        self._groups = np.unique(groups, return_inverse=True)[1]
        member = sparse.csr_array((np.ones(len(groups)), (np.arange(len(groups)), self._groups)))
        between = without_diagonal(sparse.csr_array(member.T @ (moves @ member)))
        self._coarse = Elimination(between, between.data, leak @ member, LARGE_BUDGET, 10**6 + 8 * member.shape[1] ** 2)

    def _approximate(self, transposed: bool, residual: np.ndarray) -> np.ndarray:
        by_group = self._coarse.solve(np.bincount(self._groups, residual), transposed)
        return residual / self._diagonal + by_group[self._groups]

    def solve(self, right: np.ndarray, transposed: bool = False) -> np.ndarray | None:
        matrix, size = self._matrix.T if transposed else self._matrix, np.abs(right).max()
        if not 0 < size < np.inf:
            return np.zeros(len(right))
        helper = LinearOperator(matrix.shape, partial(self._approximate, transposed), dtype=float)
        # A random start keeps BiCGSTAB from breaking down on a right-hand side with few non-zeros.
        found, before = np.random.default_rng(0).random(len(right)) * size / len(right), np.inf
        for _ in range(20):
            residual = right - matrix @ found
            error, floor = (
                np.abs(residual).max(),
                KRYLOV_TOLERANCE * size + 1e-15 * np.abs(found * self._diagonal).max(),
            )
            if error <= floor or not error < before / 10:
                return found if error <= min(100 * floor, 1e-3 * size) else None
            before, goal = error, max(floor / error / 10, 1e-11)
            with np.errstate(all="ignore"):
                found = found + error * bicgstab(matrix, residual / error, rtol=goal, maxiter=200, M=helper)[0]
        return None


def without_diagonal(matrix: sparse.csr_array) -> sparse.csr_array:
    rows = np.repeat(np.arange(matrix.shape[0], dtype=matrix.indices.dtype), np.diff(matrix.indptr))
    found = sparse.csr_array(
        (matrix.data * (rows != matrix.indices), matrix.indices, matrix.indptr), matrix.shape, copy=True
    )
    found.eliminate_zeros()
    return found
