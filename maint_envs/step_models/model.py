"""`StepModel`, the base class of models that are written as one step function."""

import hashlib
import warnings
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from copy import deepcopy
from functools import cached_property, lru_cache, partial
from typing import Any, ClassVar, Literal, Self, get_args, get_origin

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike
from pydantic import ConfigDict

from maint_envs import catalog
from maint_envs.core.model import Gauge, Model, checked_observations
from maint_envs.display.progress import Progress
from maint_envs.errors import TooLargeError
from maint_envs.finite.model import EPISODE_TIME
from maint_envs.parameters.arrays import frozen
from maint_envs.parameters.fields import Positive, parameter
from maint_envs.parameters.fingerprint import fingerprint_of
from maint_envs.parameters.random_parameters import ParameterSampler
from maint_envs.sampling.sampler import Sampler
from maint_envs.step_models.definition import Definition
from maint_envs.step_models.draw import Draw
from maint_envs.step_models.layout import Layout
from maint_envs.step_models.listed import ListedModel, listed_model
from maint_envs.step_models.numbering import DeclaredStates, ReachableStates
from maint_envs.step_models.program import Program
from maint_envs.step_models.randomness import RandomnessWatch
from maint_envs.step_models.rules import NamedRule, Rule
from maint_envs.step_models.tape import SAMPLING
from maint_envs.step_models.users_code import UsersCode
from maint_envs.types import Parameters, Policy

# What a subclass may define under a name that its base class has too.
_FOR_SUBCLASSES = {
    "state_space",
    "action_space",
    "step",
    "is_allowed",
    "start",
    "rival_rules",
    "random_parameters",
    "check",
    "use_numba",
}


class StepModel(Model):
    """The base class of models that are written as what happens in one period.

    Declare the parameters as annotated fields, and define `state_space`, `action_space` and `step`. `is_allowed` and
    `start` are optional. The environments sample `step`, and `solve` lists all its outcomes. The functions are compiled
    with Numba where it can, and otherwise run as plain Python with a warning.

    The environment has one Discrete action for each combination of the action's parts that is ever allowed. One that
    is not allowed acts as the lowest-numbered one that is. The Box observation has each entry of the state, scaled to
    [0, 1]. The objective is the long-run cost per unit of time, unless `solve` is given a discount or a horizon.

    Attributes:
        use_numba: a class variable; set it to False to run as plain Python, as under a debugger.

    Raises:
        ValueError: if a parameter, a space or the first state is not valid. A mistake in a step is raised where it is
            met, with the state, the action and the draws.

    Example:
        >>> import maint_envs as me
        >>> from gymnasium.spaces import Discrete
        >>> class Tyre(me.StepModel):
        ...     price: float = 10.0
        ...     def state_space(self):
        ...         return {"wear": Discrete(4)}
        ...     def action_space(self):
        ...         return {"replace": Discrete(2)}
        ...     def step(self, state, action, draw):
        ...         if action.replace:
        ...             state.wear = 0
        ...             return self.price
        ...         state.wear = min(state.wear + draw.bernoulli(0.25), 3)
        ...         return state.wear**2
        >>> best = me.solve(Tyre())
        >>> print(f"{best.cost:.4f}", best.table()["replace"].tolist())
        2.0000 [0, 0, 1, 1]
    """

    model_config = ConfigDict(arbitrary_types_allowed=True, protected_namespaces=())

    use_numba: ClassVar[bool] = True

    observation: Literal["box", "index"] = parameter("box", '"box" for scaled floats, "index" for Discrete')
    episode_time: Positive = parameter(EPISODE_TIME, "model time after which an episode is truncated")

    # What a subclass defines

    @abstractmethod
    def state_space(self) -> Mapping[str, Space]:
        """A Discrete, MultiDiscrete or MultiBinary space for each part of the state, by its name."""

    @abstractmethod
    def action_space(self) -> Mapping[str, Space]:
        """The same for each part of the action."""

    @abstractmethod
    def step(self, state: Any, action: Any, draw: Draw) -> float | tuple[float, float]:
        """Change `state` in place, and return the cost, or the cost and the duration, which is otherwise 1.

        Args:
            state, action: their parts are attributes, each a whole number or an array of them.
            draw: the only source of randomness. It has `bernoulli(p)`, `choice(probabilities)`, `integers(low, high)`,
                `binomial(n, p)` and `poisson(mean, at_most)`.
        """

    def is_allowed(self, state: Any, action: Any) -> bool:
        """Whether the action may be taken in the state; by default every one may."""
        return True

    def start(self, state: Any) -> None:
        """Set the first state in place. Each part begins at its lowest value."""

    def rival_rules(self) -> Mapping[str, Iterable[Rule]]:
        """For `heuristics`: by name, functions such as `rule` takes, of which the cheapest stands for that name."""
        return {}

    @staticmethod
    def random_parameters(sampler: ParameterSampler) -> Parameters | None:
        """For `random_model`: plausible parameters, from `sampler.log_uniform`, `uniform`, `integer` and `one_of`."""
        return None

    # What it offers

    def rule(self, function: Rule) -> Policy:
        """Make a policy from a rule on the named parts.

        Args:
            function: from one state to a dict with parts of the action. A part that it leaves out is at its lowest.

        Returns:
            A function from a batch of observations to a batch of actions, which `evaluate` takes. It raises ValueError
            where the rule chooses an action that is not allowed.

        Example:
            >>> import maint_envs as me
            >>> model = me.LoadSharing()
            >>> from_3 = model.rule(lambda state: {"replace": state.wear >= 3})
            >>> print(f"{me.evaluate(model, from_3).cost:.3f}")
            2.716
        """
        return NamedRule(self.up_to_date(), function)

    @property
    def n_states(self) -> int:
        """The number of states that can be reached from the start. Finding them may raise TooLargeError."""
        return self.up_to_date()._listed().n_states

    def observe(self, states: np.ndarray | None = None) -> np.ndarray:
        """What the agent sees in numbered states, which are the rows of `Solution.table`; by default in all."""
        return self.up_to_date()._listed().observe(states)

    def states_of(self, observations: ArrayLike) -> np.ndarray:
        """The number of the state that each observation shows."""
        return self._listed().states_of(observations)

    # Making one

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**{name: self._as_declared(name, value) for name, value in parameters.items()})
        definition = self._definition
        RandomnessWatch(definition.code).check_start(self.name, lambda: definition.run_start().tolist())

    @classmethod
    def _as_declared(cls, name: str, value: object) -> object:
        """An array may be given as lists, as a model file gives it, and a tuple as an array."""
        annotation = getattr(cls.model_fields.get(name), "annotation", None)
        declared = [get_origin(each) or each for each in (annotation, *get_args(annotation))]
        if np.ndarray in declared and value is not None:
            with suppress(ValueError):
                array = np.array(value)
                if array.dtype.kind in "bif":
                    return frozen(array)
            raise ValueError(f"{cls.__name__}: {name} must hold numbers only, in rows of equal length")
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        return value

    def __init_subclass__(cls, **options: Any) -> None:
        own_names = {*vars(cls), *getattr(cls, "__annotations__", ())} - _FOR_SUBCLASSES
        taken = {*vars(Model), *vars(StepModel), "commands", "copy", "json", "dict", "schema"}
        for name in sorted(own_names & taken):
            if not name.startswith(("__", "_abc_", "model_")):
                raise TypeError(f"{cls.__name__}: the name {name!r} is taken by StepModel; choose another")
        super().__init_subclass__(**options)

    @classmethod
    def env_name(cls) -> str:
        """A changed copy of a built-in model must not pass for it in a file."""
        path = catalog.BUILT_IN.get(cls.__name__)
        if path is None or path == f"{cls.__module__}:{cls.__name__}":
            return cls.__name__
        return f"My{cls.__name__}"

    # Its code

    @classmethod
    def _read_code(cls) -> UsersCode:
        return UsersCode([base for base in cls.__mro__ if base not in StepModel.__mro__])

    @cached_property
    def _definition(self) -> Definition:
        """It has its own copy of the model, so that nothing that keeps it also keeps the listing."""
        try:
            states = Layout("state", self.state_space())
            actions = Layout("action", self.action_space())
        except TooLargeError as error:
            raise TooLargeError(f"{self.name}: {error}") from None
        except (ValueError, AssertionError) as error:  # Gymnasium asserts that a space is not empty
            raise ValueError(f"{self.name}: {error}") from error
        parameters = {
            name: frozen(value) if isinstance(value, np.ndarray) else deepcopy(value)
            for name, value in self.parameters.items()
        }
        copy = type(self).model_construct(self.model_fields_set, **parameters)
        definition = Definition(copy, self._read_code(), states, actions)
        vars(copy)["_definition"] = definition
        return definition

    def _fingerprint_with(self, code: UsersCode) -> str:
        return hashlib.sha256(f"{fingerprint_of(type(self), self.parameters)}{code.digest}".encode()).hexdigest()

    @cached_property
    def fingerprint(self) -> str:
        return self._definition.model._fingerprint_with(self._definition.code)

    @property
    def code_digest(self) -> str | None:
        is_built_in = catalog.BUILT_IN.get(self.name) == f"{type(self).__module__}:{self.name}"
        return None if is_built_in else self._definition.code.digest

    def up_to_date(self) -> Self:
        if self.fingerprint == self._fingerprint_with(self._read_code()):
            return self
        return self.replace(**self.parameters)

    @cached_property
    def _program(self) -> Program:
        program = _program_of(self._definition.model)
        if program.slowness and self is not self._definition.model:
            warnings.warn(f"{self.name} runs as plain Python, which is far slower: {program.slowness}", stacklevel=1)
        return program

    def _listed(self, progress: Progress | None = None) -> ListedModel:
        if "_listed_model" not in vars(self):
            self._program  # noqa: B018 - it warns if the model is not compiled
            with closing(Progress(None)) as own_progress:
                vars(self)["_listed_model"] = listed_model(self._definition.model, progress or own_progress)
        return vars(self)["_listed_model"]

    # The interface of every model

    @property
    def grid(self) -> ListedModel | None:
        try:
            return self._listed()
        except TooLargeError:
            return None

    @cached_property
    def sampler(self) -> Sampler:
        program = self._program
        masks = program.masks if self._definition.has_masks else None
        return Sampler(partial(program.advance, SAMPLING), (), self._definition.states.width, masks=masks)

    @property
    def time_limit(self) -> float:
        return self.episode_time

    @cached_property
    def action_names(self) -> Sequence[str]:
        return tuple(self._definition.actions.describe(row) for row in self._program.actions)

    @property
    def observation_size(self) -> int:
        return self._definition.box_form.size

    @cached_property
    def _numbering(self) -> ReachableStates | DeclaredStates:
        listed = self.grid
        return DeclaredStates(self._definition) if listed is None else ReachableStates(listed)

    @property
    def index_count(self) -> int:
        return self._numbering.count() if self.observation == "index" else 0

    def present(self, boxes: np.ndarray) -> np.ndarray:
        return self._numbering.numbers_of(boxes) if self.observation == "index" else boxes

    def _rows_in(self, observations: ArrayLike) -> np.ndarray:
        """The entries of the states that they show, along a last axis."""
        states = self._definition.states
        if self.observation == "index":
            shape = np.shape(observations)
            rows = self._numbering.rows_of(np.ravel(observations), "observations must be state indices")
        else:
            checked = checked_observations(self, observations)
            shape = checked.shape[:-1]
            rows = self._definition.box_form.rows_of(checked.reshape(-1, self.observation_size))
        return rows.reshape(*shape, states.width)

    def masks_for(self, observations: np.ndarray) -> np.ndarray:
        states = self._definition.states
        rows = self._rows_in(observations)
        masks = self._program.masks(rows.reshape(-1, states.width) - states.low)
        return masks.reshape(*rows.shape[:-1], self.n_actions)

    def carried_out(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        masks = self.masks_for(observations)
        return np.where(masks[np.arange(len(masks)), actions], actions, masks.argmax(axis=1))

    def sampler_state(self, state: Any) -> tuple[np.ndarray, np.ndarray]:
        """`state` is a dict of the parts that differ from the first state's, or the number of a state."""
        states = self._definition.states
        if isinstance(state, Mapping):
            row = states.row_from(state, self._program.start)
        elif np.ndim(state) == 0:
            row = self._numbering.rows_of(np.ravel(state), "state must be a dict of parts, or a whole number")[0]
        else:
            raise ValueError(f"state must be a dict of parts, or a whole number, not {state!r}")
        outside = states.first_outside(row)
        if outside:
            raise ValueError(f"state must be within its declared space: {outside}")
        return row - states.low, self._definition.box_form.observations_of(row[None])[0]

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        states = self._definition.states
        row = self._definition.box_form.rows_of(box[None])[0]
        fractions = (row - states.low) / np.maximum(states.sizes - 1, 1)
        return [Gauge(*each) for each in zip(states.entry_names, fractions.tolist(), map(str, row), strict=True)]


@lru_cache(maxsize=32)
def _program_of(model: StepModel) -> Program:
    return Program(model._definition, model.use_numba)
