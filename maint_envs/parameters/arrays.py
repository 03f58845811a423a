"""Checks that turn what a user may pass into a frozen array, or say what is wrong with it."""

import numpy as np
from scipy import sparse

LARGEST_WHOLE_NUMBER = 10**12


def frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def dense(value: object) -> object:
    if isinstance(value, sparse.sparray | sparse.spmatrix):
        return value.toarray()
    return value


def prices(value: object) -> np.ndarray:
    """Numbers, where infinity stands for something that is not allowed."""
    try:
        array = np.array(dense(value), dtype=float)
    except (TypeError, ValueError):
        raise ValueError("must hold numbers only, in rows of equal length") from None
    if not array.size:
        raise ValueError("is empty")
    _refuse_where(~(array > -np.inf), "is NaN or minus infinity")
    return frozen(array)


def numbers(value: object) -> np.ndarray:
    array = prices(value)
    _refuse_where(np.isinf(array), "is infinite")
    return array


def non_negative(value: object) -> np.ndarray:
    array = numbers(value)
    _refuse_where(array < 0, "is negative")
    return array


def whole_numbers(value: object) -> np.ndarray:
    array = non_negative(value)
    _refuse_where((array != array.round()) | (array > LARGEST_WHOLE_NUMBER), "is not a whole number up to 10^12")
    return frozen(array.astype(np.int64))


def flags(value: object) -> np.ndarray:
    array = numbers(value)
    _refuse_where((array != 0) & (array != 1), "is neither true nor false")
    return frozen(array.astype(bool))


def _refuse_where(is_wrong: np.ndarray, fault: str) -> None:
    if not is_wrong.any():
        return
    if is_wrong.ndim == 0:
        raise ValueError(f"the value {fault}")
    raise ValueError(f"entry {np.argwhere(is_wrong)[0].tolist()} {fault}")


def require_shape(name: str, array: np.ndarray, shape: tuple[int, ...], meaning: str) -> None:
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape} ({meaning}), not {array.shape}")
