"""A model's parameters: their types, their checks, and how `help()` shows them."""

import inspect
import re
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from inspect import Parameter, Signature
from typing import TYPE_CHECKING, Annotated, Any, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationInfo, model_validator
from pydantic.fields import FieldInfo
from scipy import sparse

from maint_envs.core.bounds import EPSILON
from maint_envs.errors import unknown

# Checks that turn what a user may pass into a frozen array, or say what is wrong with it.


LARGEST_WHOLE_NUMBER = 10**12


def frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def dense(value: object) -> object:
    if isinstance(value, sparse.sparray | sparse.spmatrix):
        return value.toarray()
    return value


def prices(value: object) -> np.ndarray:
    """Return numbers, where infinity stands for something that is not allowed."""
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


# Checks of stochastic and of generator matrices. Sums that rounding explains are corrected, with a warning.


THREE_DECIMALS = 0.0005  # the most that rounding one entry to three decimals changes it by
LARGEST_CORRECTION = 0.01
SILENT_CORRECTION = 1e-6


def stochastic(matrix: sparse.csr_array, name: str, needed: np.ndarray | None = None) -> sparse.csr_array:
    """Return the matrix with rows that sum to 1. If `needed` marks some rows, the others may have any sum."""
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
    """Return one distribution, or a row for each of several."""
    array = numbers(value)
    if array.ndim not in (1, 2):
        raise ValueError(f"must be a list or a matrix of probabilities, not of shape {array.shape}")
    rows = stochastic(sparse.csr_array(np.atleast_2d(array)), str(field.field_name))
    return frozen(rows.toarray().reshape(array.shape))


def generator_matrix(value: object, field: ValidationInfo) -> np.ndarray:
    """Return the rates of a continuous-time Markov chain, whose rows sum to 0."""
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


# The types of a model's parameters. Each tells pydantic how to check a value, and a type checker what is taken.


def parameter(default: object, description: str) -> Any:
    """Declare a parameter of a model.

    Args:
        default: its default value, or a function that derives it from a dict of the parameters declared before it.
        description: what it means, with its unit. It shows in `help()` and in model files.

    Returns:
        A pydantic field.

    Example:
        >>> import maint_envs as me
        >>> class Lamp(me.FiniteModel):
        ...     pm_cost: float = parameter(2.0, "per planned replacement")
        ...     cm_cost: float = parameter(lambda given: 5 * given["pm_cost"], "per failure")
        ...     def tabular(self):
        ...         return me.TabularModel([[[1]]], [[self.pm_cost]])
        >>> Lamp(pm_cost=3).cm_cost
        15.0
    """
    if callable(default):
        return Field(default_factory=default, description=description)
    return Field(default, description=description)


class KnownKeys(BaseModel):
    """A table that answers an unknown key with the nearest valid one."""

    model_config = ConfigDict(frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: object) -> object:
        if isinstance(given, dict):
            for key in given:
                if key not in cls.model_fields:
                    raise ValueError(unknown("key", key, cls.model_fields))
        return given


def _plain_number(value: object) -> object:
    """Check a number. Pydantic alone would take True and "1" for numbers, and refuse some of NumPy's."""
    if isinstance(value, bool | np.bool_ | str):
        raise ValueError(f"must be a number, not {value!r}")
    if isinstance(value, np.generic):
        return value.item()
    return value


def _number_or_infinity(value: object) -> object:
    """Read infinity from text too, since JSON has no other way to store it."""
    return np.inf if value == "inf" else _plain_number(value)


_PLAIN = BeforeValidator(_plain_number)
Number = Annotated[float, Field(allow_inf_nan=False), _PLAIN]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), _PLAIN]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), _PLAIN]
Probability = Annotated[float, Field(gt=0, le=1, allow_inf_nan=False), _PLAIN]
Count = Annotated[int, Field(ge=0, le=LARGEST_WHOLE_NUMBER), _PLAIN]
PositiveCount = Annotated[int, Field(ge=1, le=LARGEST_WHOLE_NUMBER), _PLAIN]
Price = Annotated[float, Field(gt=-np.inf), BeforeValidator(_number_or_infinity)]

Given = TypeVar("Given")
Kept = TypeVar("Kept")


class Converted(Generic[Given, Kept]):
    """Tells type checkers of a field that takes one type as an argument, and then holds another."""

    if TYPE_CHECKING:

        def __get__(self, instance: object, owner: object = None) -> Kept: ...

        def __set__(self, instance: object, value: Given) -> None: ...


if TYPE_CHECKING:
    Numbers: TypeAlias = Converted[ArrayLike, np.ndarray]
    NonNegatives: TypeAlias = Numbers
    Prices: TypeAlias = Numbers
    WholeNumbers: TypeAlias = Numbers
    Flags: TypeAlias = Numbers
    Probabilities: TypeAlias = Numbers
    GeneratorMatrix: TypeAlias = Numbers
    OptionalNumbers: TypeAlias = Converted[ArrayLike | None, np.ndarray | None]
    OptionalNonNegatives: TypeAlias = OptionalNumbers
    OptionalProbabilities: TypeAlias = OptionalNumbers
    OptionalNames: TypeAlias = Converted[Sequence[str] | None, tuple[str, ...] | None]
else:
    Numbers = Annotated[np.ndarray, PlainValidator(numbers)]
    NonNegatives = Annotated[np.ndarray, PlainValidator(non_negative)]
    Prices = Annotated[np.ndarray, PlainValidator(prices)]
    WholeNumbers = Annotated[np.ndarray, PlainValidator(whole_numbers)]
    Flags = Annotated[np.ndarray, PlainValidator(flags)]
    Probabilities = Annotated[np.ndarray, PlainValidator(probabilities)]
    GeneratorMatrix = Annotated[np.ndarray, PlainValidator(generator_matrix)]
    OptionalNumbers = Numbers | None
    OptionalNonNegatives = NonNegatives | None
    OptionalProbabilities = Probabilities | None
    OptionalNames = tuple[str, ...] | None


# What `help()` and `inspect.signature` show of a model's parameters. Both are made from the declared fields.


LONGEST_SHOWN_DEFAULT = 60
_SECTIONS_AFTER_ARGS = re.compile(r"^(Attributes|Raises|Example):$", re.MULTILINE)


@dataclass(frozen=True)
class _Described:
    """Stands in a signature for a default that is too long to show."""

    text: str

    def __repr__(self) -> str:
        return f"<{self.text}>"


def signature_of(model_class: type[BaseModel]) -> Signature:
    """Return whatever its own `__init__` takes by name, and then the other fields as keywords."""
    parameters = {}
    for own in list(inspect.signature(model_class.__init__).parameters.values())[1:]:
        if own.kind not in (Parameter.VAR_KEYWORD, Parameter.VAR_POSITIONAL):
            parameters[own.name] = own.replace(annotation=Parameter.empty)
    for name, field in model_class.model_fields.items():
        if name not in parameters:
            parameters[name] = Parameter(name, Parameter.KEYWORD_ONLY, default=_shown_default(field))
    return Signature(list(parameters.values()))


def with_arguments(docstring: str, model_class: type[BaseModel]) -> str:
    """Return the docstring with a section "Args", unless it has one."""
    text = inspect.cleandoc(docstring)
    if "\nArgs:\n" in text or not model_class.model_fields:
        return text
    entries = [_entry(name, field) for name, field in model_class.model_fields.items()]
    section = "Args:\n" + "\n".join(entries)

    later_section = _SECTIONS_AFTER_ARGS.search(text)
    if later_section is None:
        return f"{text}\n\n{section}"
    return f"{text[: later_section.start()]}{section}\n\n{text[later_section.start() :]}"


def _entry(name: str, field: FieldInfo) -> str:
    sentences = [field.description] if field.description else []
    if field.is_required():
        sentences.append("It must be given")
    elif "by default" not in (field.description or ""):
        sentences.append(f"Default: {_shown_default(field)!r}")
    return textwrap.fill(f"{name}: {'. '.join(sentences)}.", 112, initial_indent=" " * 4, subsequent_indent=" " * 8)


def _shown_default(field: FieldInfo) -> object:
    if field.is_required():
        return Parameter.empty
    if field.default_factory is not None:
        return _Described("follows from the other parameters")
    default = field.default
    if isinstance(default, np.ndarray):
        if len(repr(default.tolist())) > LONGEST_SHOWN_DEFAULT:
            return _Described(f"an array of shape {default.shape}")
        return default.tolist()
    if len(repr(default)) > LONGEST_SHOWN_DEFAULT:
        return _Described("as maint-envs template shows")
    return default
