"""What every model is: frozen parameters, a sampler, and a description of what the agent sees and does."""

from abc import abstractmethod
from collections.abc import Generator, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, ValidationError

from maint_envs.core import pickling
from maint_envs.errors import UnknownArgumentError, unknown
from maint_envs.origins import is_users_own
from maint_envs.parameters.documentation import signature_of, with_arguments
from maint_envs.parameters.fingerprint import fingerprint_of
from maint_envs.parameters.wear_matrix import with_plain_wear
from maint_envs.sampling.sampler import Sampler
from maint_envs.types import Env, Parameters, PathLike, VecEnvLike, VectorEnv

pickling.install()

# A subclass that overrides one of these would be ignored in silence. Each has what takes its place.
_DELETED_METHODS = {
    "commands": "Model.encode_actions",
    "boxes": "GridModel.box_observations",
    "action_spans": "Family.action_structure",
    "listed_entries": "Family.action_structure",
    "entry_limit": "Family.action_structure",
    "taking": "Family.fitted_parameters",
}


class Gauge(NamedTuple):
    """One bar of a rendered scene. The first gauge of a scene is the machine.

    Attributes:
        label: what it shows.
        fraction: how full it is, from 0 to 1.
        text: its reading.

    Example:
        >>> Gauge("buffer", 3 / 10, "3 of 10").text
        '3 of 10'
    """

    label: str
    fraction: float
    text: str


class Grid(Protocol):
    """A model's observed states, by their numbers."""

    @property
    def n_states(self) -> int: ...

    def observe(self, states: np.ndarray | None = None) -> np.ndarray: ...

    def states_of(self, observations: ArrayLike) -> np.ndarray: ...

    def decisions_taken(self, observations: ArrayLike) -> np.ndarray | int: ...

    def coordinates(self, states: np.ndarray) -> np.ndarray: ...

    def describe(self, state: int) -> str: ...


class Model(BaseModel):
    """The base class of all models. A model defines a decision problem, and a `Family` says how it is solved.

    A subclass declares its parameters as annotated fields, and defines `sampler`, `action_names`, `observation_size`,
    `time_limit` and `gauges`. By default its actions are Discrete and all allowed, its observations are a Box in
    [0, 1], and its objective is the long-run cost per unit of time. A model cannot be changed once it is made, and two
    with the same parameters are equal.

    Raises:
        ValueError: if a parameter is not valid; the message names it. For an unknown one it is a TypeError too.

    Example:
        >>> import maint_envs as me
        >>> model = me.BufferedUnit(capacity=5)
        >>> model.replace(capacity=6) == me.BufferedUnit(capacity=6)
        True
    """

    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True, defer_build=True)

    long_run: ClassVar[bool] = True
    """False where the objective is the total cost of an episode that ends."""

    generic: ClassVar[bool] = False
    """True where the id stands for any model, and not for one kind of machine."""

    has_named_matrices: ClassVar[bool] = False
    """True where parameters such as `wear` mean what they do in the built-in models, and are read accordingly."""

    # Parameters

    def __init__(self, **parameters: Any) -> None:
        if self.has_named_matrices and "wear" in type(self).model_fields:
            parameters = with_plain_wear(parameters)
        try:
            super().__init__(**parameters)
        except ValidationError as error:
            raise _in_plain_words(error, type(self)) from None
        self.check()

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        for name, successor in _DELETED_METHODS.items():
            if hasattr(cls, name) and name not in cls.model_fields:
                raise TypeError(
                    f"{cls.__name__} defines {name}, which is no longer called; use {successor}, or rename it"
                )
        if cls.__doc__:
            cls.__doc__ = with_arguments(cls.__doc__, cls)
        cls.__signature__ = signature_of(cls)

    @classmethod
    def __pydantic_on_complete__(cls) -> None:
        cls.__signature__ = signature_of(cls)  # pydantic has just set one that prints whole matrices

    def check(self) -> None:
        """Raise ValueError if the parameters, each valid alone, do not fit together."""

    @classmethod
    def with_defaults(cls, **parameters: Any) -> Self:
        """The model that the id stands for, with these parameters changed."""
        return cls(**parameters)

    @classmethod
    def env_name(cls) -> str:
        """The name in the model's id and in its files."""
        return cls.__name__

    @property
    def name(self) -> str:
        """That of its class."""
        return type(self).__name__

    @property
    def parameters(self) -> Parameters:
        """All of them by name, defaults included."""
        return {name: getattr(self, name) for name in type(self).model_fields}

    def replace(self, **changes: object) -> Self:
        """A model with some parameters changed. Defaults that follow from others are derived again."""
        given = {name: getattr(self, name) for name in self.model_fields_set}
        return type(self)(**given | changes)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Do as `replace` does. Pydantic's own copy would keep the tables of the old parameters."""
        return self.replace(**update or {})

    def with_objective(self, **changes: float) -> Self:
        """Return the model with another `discount` or `horizon`, where those are parameters."""
        return self.replace(**changes)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of its class and its parameters."""
        return fingerprint_of(type(self), self.parameters)

    @property
    def code_digest(self) -> str | None:
        """Where a user's own code defines the dynamics, a digest of it that is the same in every process."""
        return None

    def up_to_date(self) -> Self:
        """Drop whatever has been worked out for code or data that has changed since, and return the model."""
        return self

    @cached_property
    def _identity(self) -> object:
        return object()

    @property
    def results_key(self) -> Hashable:
        """What its optimum is kept under. Equal models of a user's class may differ in what their code refers to."""
        return self._identity if is_users_own(type(self)) else self

    def __iter__(self) -> Generator[tuple[str, Any], None, None]:
        yield from self.parameters.items()  # pydantic's own would also give the cached tables

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __deepcopy__(self, memo: object = None) -> Self:
        return self

    def __getstate__(self) -> Parameters:
        return {**super().__getstate__(), "__dict__": self.parameters}  # without the cached tables

    def __repr__(self) -> str:
        return f"<{self.name} {self.fingerprint[:8]}>"

    __str__ = __repr__

    # Dynamics

    @property
    @abstractmethod
    def sampler(self) -> Sampler:
        """What steps it."""

    @property
    @abstractmethod
    def time_limit(self) -> float:
        """The model time at which an episode is truncated."""

    @property
    def final_key(self) -> int:
        """The value of a state's first entry at which the episode terminates; -1 if it never does."""
        return -1

    @property
    def own_discount(self) -> float | None:
        """Where the parameter `discount` says that the objective is a discounted total, its value."""
        return None

    @property
    def own_horizon(self) -> int | None:
        """Where the parameter `horizon` says that the objective is the total cost of so many decisions, its value."""
        return None

    def sampler_state(self, state: Any) -> tuple[np.ndarray, np.ndarray]:
        """For a state as `reset(options={"state": ...})` gives it: the sampler's row, and the Box observation."""
        raise ValueError(f"{self.name} cannot start in a chosen state")

    # Actions

    @property
    @abstractmethod
    def action_names(self) -> Sequence[str]:
        """One for each Discrete action, or for each choice of each entry of a MultiDiscrete one."""

    @property
    def n_actions(self) -> int:
        """The number of action names, and so the length of a mask."""
        return len(self.action_names)

    @property
    def action_size(self) -> int:
        """The length of a Box action, or 0 where actions are no Box."""
        return 0

    @property
    def action_counts(self) -> tuple[int, ...]:
        """The number of choices in each entry of a MultiDiscrete action, or () for other actions."""
        return ()

    def listed_actions(self) -> Self:
        """The same model with Discrete actions in place of MultiDiscrete ones."""
        return self

    @cached_property
    def masks(self) -> np.ndarray:
        """The allowed actions, with a row for each value of the state's first entry."""
        return np.ones((1, self.n_actions), bool)

    def masks_for(self, observations: np.ndarray) -> np.ndarray:
        """The allowed actions, with a row for each observation."""
        return np.ones((len(observations), self.n_actions), bool)

    def carried_out(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """The actions, with each that is not allowed replaced as the environment replaces it."""
        return actions

    def encode_actions(self, actions: np.ndarray) -> np.ndarray:
        """Valid actions as the one number for each copy that the sampler takes."""
        return actions

    # Observations

    @property
    @abstractmethod
    def observation_size(self) -> int:
        """The length of a Box observation."""

    @property
    def index_count(self) -> int:
        """The size of a Discrete observation space, or 0 where observations are a Box."""
        return 0

    def present(self, boxes: np.ndarray) -> np.ndarray:
        """The sampler's Box observations in the form that the agent sees."""
        return boxes

    def parts(self) -> dict[str, slice]:
        """For each entry of a MultiDiscrete action: a name, and its own part of the observation."""
        return {}

    @property
    def grid(self) -> Grid | None:
        """Its observed states, if they are numbered."""
        return None

    @abstractmethod
    def gauges(self, box: np.ndarray) -> list[Gauge]:
        """What a picture of one Box observation shows."""


EnvLike = Model | PathLike | Env | VectorEnv | VecEnvLike
"""Whatever names a model: an environment (single, vector or wrapped), an id, a model file or the model itself."""


def results_key(model: Model, *arguments: Hashable) -> Hashable:
    """Return the key under which a cache keeps what a function of these arguments has worked out for the model."""
    return model.results_key, model, *arguments


def checked_observations(size: int, observations: ArrayLike) -> np.ndarray:
    """Return Box observations as an array, if they are such as an environment with this `observation_size` gives."""
    array = np.asarray(observations)
    if array.shape[-1:] != (size,):
        raise ValueError(f"observations must have shape (n, {size}), not {array.shape}")
    if not (array.min(initial=0) >= 0 and array.max(initial=0) <= 1):
        raise ValueError("observations must lie in [0, 1], as the environment gives them")
    return array


def _in_plain_words(error: ValidationError, model_class: type[Model]) -> ValueError:
    error_class = ValueError
    faults = []
    for fault in error.errors():
        name = ".".join(map(str, fault["loc"]))
        message = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "default_factory_not_called":
            continue  # it only follows from another fault
        if fault["type"] == "extra_forbidden":
            error_class = UnknownArgumentError
            hint = unknown("argument", name, model_class.model_fields)
            faults.append(f"got an unexpected keyword argument {name!r} ({hint})")
        elif message.startswith(name):
            faults.append(message)
        else:
            faults.append(f"{name}: {message}")
    return error_class(f"{model_class.__name__}: " + "; ".join(faults))
