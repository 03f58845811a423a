"""Checks of the arrays that a user gives for a whole model."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from maint_envs.finite.instant_cycles import states_in_instant_cycles
from maint_envs.parameters.arrays import prices

SparseMatrices = tuple[sparse.csr_array, ...]
"""[action][state, next state]"""

CostTable = np.ndarray | SparseMatrices
"""Costs as an array [state, action], or by transition."""


def as_matrices(value: Iterable[ArrayLike]) -> SparseMatrices:
    try:
        matrices = tuple(_as_sparse(matrix) for matrix in value)
    except (TypeError, ValueError):
        raise ValueError("must be one S x S matrix of numbers for each action") from None
    shapes = sorted({matrix.shape for matrix in matrices})
    if len(shapes) != 1 or len(shapes[0]) != 2 or not 0 < shapes[0][0] == shapes[0][1]:
        raise ValueError(f"must be one S x S matrix for each action, not of shapes {shapes}")
    for matrix in matrices:
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return matrices


def _as_sparse(matrix: ArrayLike) -> sparse.csr_array:
    if not sparse.issparse(matrix):
        matrix = np.array(matrix, float)
    return sparse.csr_array(matrix, dtype=float, copy=True)


def as_costs(value: object) -> CostTable | dict[str, CostTable]:
    if isinstance(value, dict) and value:
        return {str(kind): _as_cost_table(table) for kind, table in value.items()}
    return _as_cost_table(value)


def _as_cost_table(value: object) -> CostTable:
    if isinstance(value, list | tuple) and any(map(sparse.issparse, value)):
        matrices = as_matrices(value)
    else:
        array = prices(value)
        if array.ndim != 3:
            return array
        matrices = as_matrices(array)

    for action, matrix in enumerate(matrices):
        entries = matrix.tocoo()
        is_wrong = ~(entries.data > -np.inf)
        if is_wrong.any():
            first = is_wrong.argmax()
            entry = [action, int(entries.row[first]), int(entries.col[first])]
            raise ValueError(f"entry {entry} is NaN or minus infinity")
    return matrices


def costs_of_possible_transitions(costs: SparseMatrices, transitions: SparseMatrices) -> np.ndarray:
    """In the order of the transitions' stored entries, one action after the other."""
    wanted_shape = (len(transitions), *transitions[0].shape)
    given_shape = (len(costs), *costs[0].shape)
    if given_shape != wanted_shape:
        raise ValueError(f"costs by transition must have shape {wanted_shape}, as transitions do, not {given_shape}")
    by_action = [np.zeros(0)]
    for own_costs, moves in zip(costs, transitions, strict=True):
        if moves.nnz:
            by_action.append(own_costs[moves.tocoo().coords])
    return np.concatenate(by_action)


def without_infinite_costs(
    allowed: np.ndarray, by_pair: Iterable[np.ndarray], by_transition: Iterable[np.ndarray], transitions: SparseMatrices
) -> np.ndarray:
    """An action that may cost infinitely much is not allowed."""
    allowed = allowed.copy()
    for costs in by_pair:
        allowed &= np.isfinite(costs)
    for costs in by_transition:
        row_ends = np.concatenate([np.diff(matrix.indptr) for matrix in transitions]).cumsum()
        rows = np.searchsorted(row_ends, np.flatnonzero(np.isinf(costs)), "right")
        actions, states = np.divmod(rows, len(allowed))
        allowed[states, actions] = False
    if not allowed.any(axis=1).all():
        raise ValueError(
            f"costs: state {np.argmin(allowed.any(axis=1))} has no allowed action, since an infinite cost "
            "forbids one; to keep out of a state, make the cost of going there infinite"
        )
    return allowed


def refuse_instant_cycles(rows: sparse.csr_array, is_instant: np.ndarray) -> None:
    """`is_instant` is [action, state], and `rows` has a row for each of its entries."""
    pairs = np.flatnonzero(is_instant)
    trapped = states_in_instant_cycles(pairs % is_instant.shape[1], rows[pairs])[:10].tolist()
    if trapped:
        raise ValueError(f"durations: states {trapped} form a cycle of zero duration, in which time would stand still")
