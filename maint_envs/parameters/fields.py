"""The types of a model's parameters. Each tells pydantic how to check a value, and a type checker what is taken."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

from maint_envs.errors import unknown
from maint_envs.parameters import arrays
from maint_envs.parameters.probabilities import generator_matrix, probabilities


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
    """Pydantic alone would take True and "1" for numbers, and refuse some of NumPy's."""
    if isinstance(value, bool | np.bool_ | str):
        raise ValueError(f"must be a number, not {value!r}")
    if isinstance(value, np.generic):
        return value.item()
    return value


def _number_or_infinity(value: object) -> object:
    """JSON has no infinity, so it is stored as text."""
    return np.inf if value == "inf" else _plain_number(value)


_PLAIN = BeforeValidator(_plain_number)
Number = Annotated[float, Field(allow_inf_nan=False), _PLAIN]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), _PLAIN]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), _PLAIN]
Probability = Annotated[float, Field(gt=0, le=1, allow_inf_nan=False), _PLAIN]
Count = Annotated[int, Field(ge=0, le=arrays.LARGEST_WHOLE_NUMBER), _PLAIN]
PositiveCount = Annotated[int, Field(ge=1, le=arrays.LARGEST_WHOLE_NUMBER), _PLAIN]
Price = Annotated[float, Field(gt=-np.inf), BeforeValidator(_number_or_infinity)]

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
    WholeNumbers: TypeAlias = Numbers
    Flags: TypeAlias = Numbers
    Probabilities: TypeAlias = Numbers
    GeneratorMatrix: TypeAlias = Numbers
    OptionalNumbers: TypeAlias = Converted[ArrayLike | None, np.ndarray | None]
    OptionalNonNegatives: TypeAlias = OptionalNumbers
    OptionalProbabilities: TypeAlias = OptionalNumbers
    OptionalNames: TypeAlias = Converted[Sequence[str] | None, tuple[str, ...] | None]
else:
    Numbers = Annotated[np.ndarray, PlainValidator(arrays.numbers)]
    NonNegatives = Annotated[np.ndarray, PlainValidator(arrays.non_negative)]
    Prices = Annotated[np.ndarray, PlainValidator(arrays.prices)]
    WholeNumbers = Annotated[np.ndarray, PlainValidator(arrays.whole_numbers)]
    Flags = Annotated[np.ndarray, PlainValidator(arrays.flags)]
    Probabilities = Annotated[np.ndarray, PlainValidator(probabilities)]
    GeneratorMatrix = Annotated[np.ndarray, PlainValidator(generator_matrix)]
    OptionalNumbers = Numbers | None
    OptionalNonNegatives = NonNegatives | None
    OptionalProbabilities = Probabilities | None
    OptionalNames = tuple[str, ...] | None
