"""Parameter types: each turns what a user may pass into a frozen value, or says what is wrong with it."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationInfo, model_validator
from scipy import sparse

from maint_envs.core.errors import unknown
from maint_envs.core.verdict import EPSILON


class KnownKeys(BaseModel):
    """A table that answers an unknown key with the nearest valid one."""

    model_config = ConfigDict(frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: object) -> object:
        for key in given.keys() - cls.model_fields.keys() if isinstance(given, dict) else ():
            raise ValueError(unknown("key", key, cls.model_fields))
        return given


def _plain_number(value: object) -> object:
    if isinstance(value, bool | np.bool_ | str):
        raise ValueError(f"must be a number, not {value!r}")
    return value.item() if isinstance(value, np.generic) else value


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_plain_number)]
Price = Annotated[float, Field(gt=-np.inf), BeforeValidator(lambda v: np.inf if v == "inf" else _plain_number(v))]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_plain_number)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_plain_number)]
Chance = Annotated[float, Field(gt=0, le=1, allow_inf_nan=False), BeforeValidator(_plain_number)]
Count = Annotated[int, Field(ge=0, le=10**12), BeforeValidator(_plain_number)]
PositiveCount = Annotated[int, Field(ge=1, le=10**12), BeforeValidator(_plain_number)]


def frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def _entry(where: np.ndarray) -> str:
    return f"entry {np.argwhere(where)[0].tolist()}" if where.ndim else "the value"


def dense(value: object) -> object:
    return value.toarray() if isinstance(value, sparse.sparray | sparse.spmatrix) else value


def prices(value: object) -> np.ndarray:
    """Numbers, where infinity stands for something that is not allowed."""
    try:
        array = np.array(dense(value), dtype=float)
    except (TypeError, ValueError):
        raise ValueError("must hold numbers only, in rows of equal length") from None
    if not array.size:
        raise ValueError("is empty")
    if (wrong := ~(array > -np.inf)).any():
        raise ValueError(f"{_entry(wrong)} is NaN or minus infinity")
    return frozen(array)


def numbers(value: object) -> np.ndarray:
    array = prices(value)
    if np.isinf(array).any():
        raise ValueError(f"{_entry(np.isinf(array))} is infinite")
    return array


def non_negative(value: object) -> np.ndarray:
    array = numbers(value)
    if (array < 0).any():
        raise ValueError(f"{_entry(array < 0)} is negative")
    return array


def whole(value: object) -> np.ndarray:
    array = non_negative(value)
    if (wrong := (array != array.round()) | (array > 1e12)).any():
        raise ValueError(f"{_entry(wrong)} is not a whole number up to 10^12")
    return frozen(array.astype(np.int64))


def flags(value: object) -> np.ndarray:
    array = numbers(value)
    if (wrong := (array != 0) & (array != 1)).any():
        raise ValueError(f"{_entry(wrong)} is neither true nor false")
    return frozen(array.astype(bool))


def stochastic(matrix: sparse.csr_array, name: str, needed: np.ndarray | None = None) -> sparse.csr_array:
    """Rows that sum to 1. Sums that three decimals explain are rescaled, with a warning."""
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    for wrong, fault in ((~np.isfinite(matrix.data), "NaN or infinite"), (matrix.data < 0, "negative")):
        if wrong.any():
            raise ValueError(f"{name} row {rows[wrong][0]}, column {matrix.indices[wrong][0]} is {fault}")
    sums = matrix.sum(axis=1)
    miss = np.abs(sums - 1) * (1 if needed is None else needed)
    slack = np.minimum(0.0005 * np.maximum(np.diff(matrix.indptr), 2), 0.01) + 1e-12
    if (miss > slack).any():
        row = int(np.argmax(miss > slack))
        raise ValueError(f"{name} row {row} sums to {sums[row]:.6g}, not 1")
    if (miss > 1e-6).any():
        row = int(np.argmax(miss))
        warnings.warn(f"{name} row {row} sums to {sums[row]:.6g}; taken as rounding and rescaled to 1", stacklevel=2)
    scale = np.where(miss > (np.diff(matrix.indptr) + 2) * EPSILON, sums, 1)
    return sparse.csr_array((matrix.data / scale[rows], matrix.indices, matrix.indptr), shape=matrix.shape)


def _chances(value: object, info: ValidationInfo) -> np.ndarray:
    array = numbers(value)
    if array.ndim not in (1, 2):
        raise ValueError(f"must be a list or a matrix of probabilities, not of shape {array.shape}")
    rows = stochastic(sparse.csr_array(np.atleast_2d(array)), str(info.field_name))
    return frozen(rows.toarray().reshape(array.shape))


def _generator(value: object, info: ValidationInfo) -> np.ndarray:
    rates = numbers(value).copy()
    if rates.ndim != 2 or rates.shape[0] != rates.shape[1] or len(rates) < 2:
        raise ValueError(f"must be a square matrix of at least two rows, not of shape {rates.shape}")
    given = rates.diagonal().copy()
    np.fill_diagonal(rates, 0)
    leaving = non_negative(rates).sum(axis=1)
    miss = np.abs(given + leaving)
    row = int(np.argmax(miss / np.maximum(leaving, 1e-300)))
    message = f"{info.field_name} row {row} sums to {given[row] + leaving[row]:.6g}"
    if miss[row] > 0.01 * leaving[row]:
        raise ValueError(f"{message}, not 0")
    if miss[row] > 1e-6 * leaving[row]:
        warnings.warn(f"{message}; taken as rounding and its diagonal corrected", stacklevel=2)
    np.fill_diagonal(rates, 0.0 - leaving)
    return frozen(rates)


def parameter(default: object, description: str) -> Any:
    """A model's field. A default that is a function derives the value from the fields before it."""
    if callable(default):
        return Field(default_factory=default, description=description)
    return Field(default, description=description)


Given = TypeVar("Given")
Kept = TypeVar("Kept")


class Converted(Generic[Given, Kept]):
    """For type checkers alone: a field that takes one type as an argument, and then holds another."""

    if TYPE_CHECKING:

        def __get__(self, instance: object, owner: object = None) -> Kept: ...

        def __set__(self, instance: object, value: Given) -> None: ...


if TYPE_CHECKING:
    Numbers: TypeAlias = Converted[ArrayLike, np.ndarray]
    NonNegatives: TypeAlias = Numbers
    Prices: TypeAlias = Numbers
    Wholes: TypeAlias = Numbers
    Flags: TypeAlias = Numbers
    Chances: TypeAlias = Numbers
    Generator: TypeAlias = Numbers
    OptionalNonNegatives: TypeAlias = Converted[ArrayLike | None, np.ndarray | None]
    OptionalNumbers: TypeAlias = OptionalNonNegatives
    OptionalChances: TypeAlias = OptionalNonNegatives
    OptionalNames: TypeAlias = Converted[Sequence[str] | None, tuple[str, ...] | None]
else:
    Numbers = Annotated[np.ndarray, PlainValidator(numbers)]
    NonNegatives = Annotated[np.ndarray, PlainValidator(non_negative)]
    Prices = Annotated[np.ndarray, PlainValidator(prices)]
    Wholes = Annotated[np.ndarray, PlainValidator(whole)]
    Flags = Annotated[np.ndarray, PlainValidator(flags)]
    Chances = Annotated[np.ndarray, PlainValidator(_chances)]
    Generator = Annotated[np.ndarray, PlainValidator(_generator)]
    OptionalNonNegatives = NonNegatives | None
    OptionalNumbers = Numbers | None
    OptionalChances = Chances | None
    OptionalNames = tuple[str, ...] | None


def require_shape(name: str, array: np.ndarray, shape: tuple[int, ...], meaning: str) -> None:
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape} ({meaning}), not {array.shape}")
