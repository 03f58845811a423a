"""Checks of stochastic and of generator matrices. Sums that rounding explains are corrected, with a warning."""

import warnings

import numpy as np
from pydantic import ValidationInfo
from scipy import sparse

from maint_envs.numerics.bounds import EPSILON
from maint_envs.parameters.arrays import frozen, non_negative, numbers

THREE_DECIMALS = 0.0005  # the most that rounding one entry to three decimals changes it by
LARGEST_CORRECTION = 0.01
SILENT_CORRECTION = 1e-6


def stochastic(matrix: sparse.csr_array, name: str, needed: np.ndarray | None = None) -> sparse.csr_array:
    """The matrix with rows that sum to 1. If `needed` marks some rows, the others may have any sum."""
    entries_in_row = np.diff(matrix.indptr)
    row_of_entry = np.repeat(np.arange(matrix.shape[0]), entries_in_row)
    faults = {"NaN or infinite": ~np.isfinite(matrix.data), "negative": matrix.data < 0}
    for fault, is_wrong in faults.items():
        if is_wrong.any():
            entry = is_wrong.argmax()
            raise ValueError(f"{name} row {row_of_entry[entry]}, column {matrix.indices[entry]} is {fault}")

    sums = matrix.sum(axis=1)
    miss = np.abs(sums - 1)
    if needed is not None:
        miss *= needed
    allowed_miss = np.minimum(THREE_DECIMALS * np.maximum(entries_in_row, 2), LARGEST_CORRECTION) + 1e-12
    if (miss > allowed_miss).any():
        row = np.argmax(miss > allowed_miss)
        raise ValueError(f"{name} row {row} sums to {sums[row]:.6g}, not 1")
    if (miss > SILENT_CORRECTION).any():
        row = np.argmax(miss)
        warnings.warn(f"{name} row {row} sums to {sums[row]:.6g}; taken as rounding and rescaled to 1", stacklevel=2)

    # A row that is as near to 1 as floats allow stays as it is, so that checking twice changes nothing.
    divisor = np.where(miss > (entries_in_row + 2) * EPSILON, sums, 1)
    return sparse.csr_array((matrix.data / divisor[row_of_entry], matrix.indices, matrix.indptr), shape=matrix.shape)


def probabilities(value: object, field: ValidationInfo) -> np.ndarray:
    """One distribution, or a row for each of several."""
    array = numbers(value)
    if array.ndim not in (1, 2):
        raise ValueError(f"must be a list or a matrix of probabilities, not of shape {array.shape}")
    rows = stochastic(sparse.csr_array(np.atleast_2d(array)), str(field.field_name))
    return frozen(rows.toarray().reshape(array.shape))


def generator_matrix(value: object, field: ValidationInfo) -> np.ndarray:
    """The rates of a continuous-time Markov chain, whose rows sum to 0."""
    rates = numbers(value).copy()
    if rates.ndim != 2 or rates.shape[0] != rates.shape[1] or len(rates) < 2:
        raise ValueError(f"must be a square matrix of at least two rows, not of shape {rates.shape}")
    diagonal = rates.diagonal().copy()
    np.fill_diagonal(rates, 0)
    leaving = non_negative(rates).sum(axis=1)

    sums = diagonal + leaving
    worst = np.argmax(np.abs(sums) / np.maximum(leaving, 1e-300))
    message = f"{field.field_name} row {worst} sums to {sums[worst]:.6g}"
    if abs(sums[worst]) > LARGEST_CORRECTION * leaving[worst]:
        raise ValueError(f"{message}, not 0")
    if abs(sums[worst]) > SILENT_CORRECTION * leaving[worst]:
        warnings.warn(f"{message}; taken as rounding and its diagonal corrected", stacklevel=2)
    np.fill_diagonal(rates, 0.0 - leaving)  # not -leaving, which would give -0.0
    return frozen(rates)
