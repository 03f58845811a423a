"""What every model is: frozen parameters, a sampler, and a description of what the agent sees and does."""

import hashlib
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, ValidationError
from scipy import sparse

from maint_envs.core.checks import parameter
from maint_envs.core.durations import Duration
from maint_envs.core.errors import TooLargeError, UnknownArgumentError, about, unknown
from maint_envs.core.labelled import with_plain_wear
from maint_envs.core.types import Env, Parameters, PathLike, VecEnvLike, VectorEnv


class Sampler(NamedTuple):
    """A compiled step function (see core/loops.py) and what it needs."""

    advance: Callable[..., int]
    tables: tuple[np.ndarray, ...]
    state_width: int
    pooled: Sequence[Duration] = ()


class Gauge(NamedTuple):
    """One quantity of a rendered scene. The first gauge is the machine."""

    label: str
    fraction: float
    text: str


class FittedWear(NamedTuple):
    conditions: tuple[str, ...]
    wear: np.ndarray
    readings: np.ndarray | None


class Model(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", validate_default=True, defer_build=True)

    long_run: ClassVar[bool] = True
    """False where the objective is the total cost of an episode that ends."""

    generic: ClassVar[bool] = False
    """True where the id stands for any model, and not for one kind of machine."""

    def __init__(self, **parameters: Any) -> None:
        try:
            super().__init__(**with_plain_wear(parameters) if "wear" in type(self).model_fields else parameters)
        except ValidationError as error:
            raise self._explain(error) from None
        self.check()

    def _explain(self, error: ValidationError) -> ValueError:
        faults, kind = [], ValueError
        for fault in error.errors():
            name, message = ".".join(map(str, fault["loc"])), fault["msg"].removeprefix("Value error, ")
            if fault["type"] == "extra_forbidden":
                kind, hint = UnknownArgumentError, unknown("argument", name, type(self).model_fields)
                faults.append(f"got an unexpected keyword argument {name!r} ({hint})")
            elif fault["type"] != "default_factory_not_called":
                faults.append(message if message.startswith(name) else f"{name}: {message}")
        return kind(f"{self.name}: " + "; ".join(faults))

    def check(self) -> None:
        """Raise ValueError if the parameters, each valid alone, do not fit together."""

    @classmethod
    def with_defaults(cls, **parameters: Any) -> Self:
        return cls(**parameters)

    @classmethod
    def taking(cls, fitted: FittedWear, given: Parameters) -> Parameters:
        """The parameters that put fitted wear into a model with those `given`."""
        return {"condition_names": fitted.conditions, "wear": fitted.wear}

    @classmethod
    def env_name(cls) -> str:
        """The name in the model's id and in its files."""
        return cls.__name__

    @property
    def name(self) -> str:
        return type(self).__name__

    @property
    def parameters(self) -> Parameters:
        return {name: getattr(self, name) for name in type(self).model_fields}

    def replace(self, **changes: object) -> Self:
        """A model with some parameters changed. Defaults that follow from others are derived again."""
        return type(self)(**{**{name: getattr(self, name) for name in self.model_fields_set}, **changes})

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(f"{type(self).__module__}.{type(self).__qualname__}".encode())
        _digest(self.parameters, digest)
        return digest.hexdigest()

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

    @property
    @abstractmethod
    def sampler(self) -> Sampler: ...

    @property
    @abstractmethod
    def action_names(self) -> Sequence[str]: ...

    @property
    @abstractmethod
    def observation_size(self) -> int: ...

    @property
    @abstractmethod
    def time_limit(self) -> float:
        """The model time at which an episode is truncated."""

    @abstractmethod
    def gauges(self, box: np.ndarray) -> list[Gauge]:
        """What a picture of one Box observation shows."""

    @property
    def n_actions(self) -> int:
        return len(self.action_names)

    @property
    def action_size(self) -> int:
        """The length of a Box action, or 0 where actions are Discrete."""
        return 0

    @property
    def action_counts(self) -> tuple[int, ...]:
        """The choices in each entry of a MultiDiscrete action, or (). Names and masks then list all those in a row."""
        return ()

    def listed_actions(self) -> Self:
        """The same model with Discrete actions in place of MultiDiscrete ones."""
        return self

    def action_spans(self) -> np.ndarray | None:
        """[action, k]: the whole numbers that make up each Discrete action, such as lengths; 0 where one is absent."""
        return None

    def listed_entries(self, most: int) -> np.ndarray | None:
        """[listed action, entry]: each as a MultiDiscrete action, if there are no more than `most`."""
        return None

    @property
    def entry_limit(self) -> int | None:
        """The most entries of a MultiDiscrete action that are carried out where they are 1."""
        return None

    def parts(self) -> dict[str, slice]:
        """For each entry of a MultiDiscrete action: a name, and its own part of the observation."""
        return {}

    @property
    def own_discount(self) -> float | None:
        """Where the parameter `discount` says that the objective is a discounted total, its value."""
        return None

    @property
    def final_key(self) -> int:
        """The value of a state's first entry at which the episode terminates."""
        return -1

    @cached_property
    def masks(self) -> np.ndarray:
        """Allowed actions, by the first entry of the state."""
        return np.ones((1, self.n_actions), bool)

    def masks_for(self, observations: np.ndarray) -> np.ndarray:
        return np.ones((len(observations), self.n_actions), bool)

    def commands(self, actions: np.ndarray) -> np.ndarray:
        """Valid actions in the form that the sampler takes."""
        return actions

    def present(self, boxes: np.ndarray) -> np.ndarray:
        """Box observations in the form that the agent sees."""
        return boxes

    @property
    def index_count(self) -> int:
        """The size of a Discrete observation space, or 0 where observations are a Box."""
        return 0

    @property
    def grid(self) -> "GridModel | None":
        """The model itself, if its observed states are numbered."""
        return None

    def sampler_state(self, state: Any) -> tuple[np.ndarray, np.ndarray]:
        """For a state as `reset(options={"state": ...})` gives it: the sampler's row, and the Box observation."""
        raise ValueError(f"{self.name} cannot start in a chosen state")

    def carried_out(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        """The actions, with each that is not allowed replaced as the environment replaces it."""
        return actions


class GridModel(Model):
    """A model whose observed states form a grid. Its Box observation starts with the scaled coordinates."""

    observation: Literal["box", "index"] = parameter("box", '"box" for scaled floats, "index" for Discrete')

    @property
    def grid(self) -> Self | None:
        return self

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The size of each coordinate. States are numbered with the first coordinate running fastest."""

    @abstractmethod
    def flags(self, coordinates: np.ndarray) -> np.ndarray:
        """The entries of the Box observation that follow the scaled coordinates."""

    @abstractmethod
    def describe(self, state: int) -> str: ...

    @cached_property
    def n_states(self) -> int:
        return int(np.prod(self.shape, dtype=object))

    @cached_property
    def _spans(self) -> np.ndarray:
        return np.maximum(np.array(self.shape) - 1, 1)

    @cached_property
    def _strides(self) -> np.ndarray:
        return np.cumprod((1, *self.shape[:-1]))

    @cached_property
    def observation_size(self) -> int:
        return self.boxes(np.zeros((1, len(self.shape)), int)).shape[1]

    @property
    def index_count(self) -> int:
        if self.observation == "index" and self.n_states >= 2**63:
            raise TooLargeError(f'observation="index" cannot number {about(self.n_states)} states; use "box"')
        return self.n_states if self.observation == "index" else 0

    def coordinates(self, states: np.ndarray) -> np.ndarray:
        return np.asarray(states)[..., None] // self._strides % self.shape

    def checked_coordinates(self, state: ArrayLike) -> np.ndarray:
        """From a state's number, or its coordinates."""
        given = np.asarray(state)
        if given.dtype.kind in "iu" and given.shape == () and 0 <= given < self.n_states:
            return self.coordinates(given)
        if (
            given.dtype.kind in "iu"
            and given.shape == (len(self.shape),)
            and ((given >= 0) & (given < self.shape)).all()
        ):
            return given
        raise ValueError(
            f"state must be a whole number below {self.n_states}, or coordinates below {self.shape}, not {state!r}"
        )

    def boxes(self, coordinates: np.ndarray) -> np.ndarray:
        return np.hstack([coordinates / self._spans, self.flags(coordinates)], dtype=np.float32)

    def locate(self, boxes: np.ndarray) -> np.ndarray:
        """The coordinates that Box observations show."""
        return np.rint(boxes[..., : len(self.shape)] * self._spans).astype(np.int64)

    def observe(self, states: np.ndarray | None = None) -> np.ndarray:
        """The observations of numbered states; of all of them by default."""
        states = np.arange(self.n_states) if states is None else states
        return states if self.observation == "index" else self.boxes(self.coordinates(states))

    def observed_coordinates(self, observations: ArrayLike) -> np.ndarray:
        seen = np.asarray(observations)
        if self.observation == "index":
            if seen.dtype.kind not in "iu" or ((seen < 0) | (seen >= self.n_states)).any():
                raise ValueError(f"observations must be state indices from 0 to {self.n_states - 1}")
            return self.coordinates(seen)
        return self.locate(checked_boxes(self, seen))

    def states_of(self, observations: ArrayLike) -> np.ndarray:
        """The number of the state that each observation shows."""
        return self.observed_coordinates(observations) @ self._strides

    def present(self, boxes: np.ndarray) -> np.ndarray:
        return self.locate(boxes) @ self._strides if self.observation == "index" else boxes

    def masks_for(self, observations: np.ndarray) -> np.ndarray:
        return self.masks[self.observed_coordinates(observations)[..., 0] % len(self.masks)]


EnvLike = Model | PathLike | Env | VectorEnv | VecEnvLike
"""Whatever names a model: an environment (single, vector or wrapped), an id, a model file or the model itself."""


def checked_boxes(model: Model, observations: ArrayLike) -> np.ndarray:
    boxes = np.asarray(observations)
    if boxes.shape[-1:] != (model.observation_size,):
        raise ValueError(f"observations must have shape (n, {model.observation_size}), not {boxes.shape}")
    if not ((boxes >= 0) & (boxes <= 1)).all():
        raise ValueError("observations must lie in [0, 1], as the environment gives them")
    return boxes


def _digest(value: Any, digest: "hashlib._Hash") -> None:
    if isinstance(value, BaseModel):
        value = dict(value)
    if isinstance(value, dict):
        value = list(value.items())
    if sparse.issparse(value):
        value = (value.shape, value.indptr.astype(np.int64), value.indices.astype(np.int64), value.data)
    if isinstance(value, list | tuple):
        digest.update(f"[{len(value)}".encode())
        for item in value:
            _digest(item, digest)
    elif isinstance(value, np.ndarray):
        digest.update(f"{value.shape}{value.dtype}".encode() + value.tobytes())
    else:
        digest.update(repr(value.identity if isinstance(value, Duration) else value).encode() + b";")
