"""What every model is: frozen parameters, a sampler, and a description of what the agent sees and does."""

import hashlib
from abc import abstractmethod
from collections.abc import Generator, Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, ValidationError
from scipy import sparse

from maint_envs.core.durations import Duration
from maint_envs.core.matrices import with_plain_wear
from maint_envs.core.parameters import signature_of, with_arguments
from maint_envs.core.sampling import Sampler
from maint_envs.core.types import Env, Parameters, PathLike, VecEnvLike, VectorEnv
from maint_envs.core.user_code import install, is_users_own
from maint_envs.errors import UnknownArgumentError, unknown

# A digest of a model's parameters, by which models are compared and hashed.


def fingerprint_of(model_class: type, parameters: Parameters) -> str:
    digest = hashlib.sha256(f"{model_class.__module__}.{model_class.__qualname__}".encode())
    for piece in _as_bytes(parameters):
        digest.update(piece)
    return digest.hexdigest()


def _as_bytes(value: Any) -> Iterator[bytes]:
    if isinstance(value, BaseModel):
        value = dict(value)
    if isinstance(value, dict):
        value = list(value.items())
    if sparse.issparse(value):
        value = (value.shape, value.indptr.astype(np.int64), value.indices.astype(np.int64), value.data)
    if isinstance(value, Duration):
        yield repr(value.identity).encode() + b";"
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _as_bytes(item)
    elif isinstance(value, np.ndarray):
        yield f"{value.shape}{value.dtype}".encode() + value.tobytes()
    else:
        yield repr(value).encode() + b";"


# The model


install()

# A subclass that overrides one of these would be ignored in silence. Each has what takes its place.
_DELETED_METHODS = {
    "commands": "Model.encode_actions",
    "boxes": "GridModel.box_observations",
    "carried_out": "Model.effective_actions",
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
        """Return the model that the id stands for, with these parameters changed."""
        return cls(**parameters)

    @classmethod
    def env_name(cls) -> str:
        """Return the name in the model's id and in its files."""
        return cls.__name__

    @property
    def name(self) -> str:
        """Return the name of its class."""
        return type(self).__name__

    @property
    def parameters(self) -> Parameters:
        """Return all its parameters by name, defaults included."""
        return {name: getattr(self, name) for name in type(self).model_fields}

    def replace(self, **changes: object) -> Self:
        """Return a model with some parameters changed. Defaults that follow from others are derived again."""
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
        """Return a digest of its class and its parameters."""
        return fingerprint_of(type(self), self.parameters)

    @property
    def code_digest(self) -> str | None:
        """Return a digest of the user's own code that is the same in every process, where that defines the dynamics."""
        return None

    def up_to_date(self) -> Self:
        """Drop whatever has been worked out for code or data that has changed since, and return the model."""
        return self

    @cached_property
    def _identity(self) -> object:
        return object()

    @property
    def results_key(self) -> Hashable:
        """Return what its optimum is kept under.

        Equal models of a user's class may differ in what their code refers to.
        """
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
        """Return the sampler that steps it."""

    @property
    @abstractmethod
    def time_limit(self) -> float:
        """Return the model time at which an episode is truncated."""

    @property
    def final_key(self) -> int:
        """Return the value of a state's first entry at which the episode terminates; -1 if it never does."""
        return -1

    @property
    def own_discount(self) -> float | None:
        """Return the parameter `discount`, where it says that the objective is a discounted total."""
        return None

    @property
    def own_horizon(self) -> int | None:
        """Return the parameter `horizon`, where it says that the objective is the total cost of so many decisions."""
        return None

    def sampler_state(self, state: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the sampler's row and the Box observation, for a state as `reset(options={"state": ...})` gives it."""
        raise ValueError(f"{self.name} cannot start in a chosen state")

    # Actions

    @property
    @abstractmethod
    def action_names(self) -> Sequence[str]:
        """Return a name for each Discrete action, or for each choice of each entry of a MultiDiscrete one."""

    @property
    def n_actions(self) -> int:
        """Return the number of action names, and so the length of a mask."""
        return len(self.action_names)

    @property
    def action_size(self) -> int:
        """Return the length of a Box action, or 0 where actions are no Box."""
        return 0

    @property
    def action_counts(self) -> tuple[int, ...]:
        """Return the number of choices in each entry of a MultiDiscrete action, or () for other actions."""
        return ()

    def listed_actions(self) -> Self:
        """Return the same model with Discrete actions in place of MultiDiscrete ones."""
        return self

    @cached_property
    def masks(self) -> np.ndarray:
        """Return the allowed actions, with a row for each value of the state's first entry."""
        return np.ones((1, self.n_actions), bool)

    def masks_for(self, observations: np.ndarray) -> np.ndarray:
        """Return the allowed actions, with a row for each observation."""
        return np.ones((len(observations), self.n_actions), bool)

    def effective_actions(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """Return the actions, with each that is not allowed replaced as the environment replaces it."""
        return actions

    def encode_actions(self, actions: np.ndarray) -> np.ndarray:
        """Return valid actions as the one number for each copy that the sampler takes."""
        return actions

    # Observations

    @property
    @abstractmethod
    def observation_size(self) -> int:
        """Return the length of a Box observation."""

    @property
    def index_count(self) -> int:
        """Return the size of a Discrete observation space, or 0 where observations are a Box."""
        return 0

    def present(self, boxes: np.ndarray) -> np.ndarray:
        """Return the sampler's Box observations in the form that the agent sees."""
        return boxes

    def parts(self) -> dict[str, slice | np.ndarray]:
        """Return a name and its own columns of the observation, for each entry of a MultiDiscrete action."""
        return {}

    @property
    def grid(self) -> Grid | None:
        """Return its observed states, if they are numbered."""
        return None

    @abstractmethod
    def gauges(self, box: np.ndarray) -> list[Gauge]:
        """Return what a picture of one Box observation shows."""

    def _pomdp_text(self) -> str:
        raise ValueError(f"only a step model with hidden parts can be a .pomdp file; save {self.name} as .toml")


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
