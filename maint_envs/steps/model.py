"""`StepModel`, the base class of models that are written as one step function."""

import copy
from abc import abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal, Self
from weakref import WeakValueDictionary

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike
from pydantic import ConfigDict

from maint_envs import catalog
from maint_envs.core.model import Gauge, Model
from maint_envs.core.request import Objective
from maint_envs.finite.model import EPISODE_TIME
from maint_envs.parameters.arrays import frozen
from maint_envs.parameters.fields import Positive, parameter
from maint_envs.parameters.random_parameters import ParameterSampler
from maint_envs.sampling.sampler import Sampler
from maint_envs.steps.attributes import as_declared, kept_in_a_copy, refuse_if_altered
from maint_envs.steps.draw import Draw
from maint_envs.steps.numbering import StepGrid, numbered_rows
from maint_envs.steps.objective import objective_of
from maint_envs.steps.pipeline import Pipeline
from maint_envs.steps.program import Program
from maint_envs.steps.references import CALLED_BY_THE_LIBRARY, digest_of
from maint_envs.steps.rules import NamedRule, Rule
from maint_envs.types import Parameters, Policy

# What a subclass may define under a name that its base class has too.
_FOR_SUBCLASSES = {*CALLED_BY_THE_LIBRARY, "random_parameters", "check"}
DIGEST_VERSION = 2

# An id makes a new model at each use, so equal built-in models share their results.
_built_in_pipelines: WeakValueDictionary[tuple[type, str], Pipeline] = WeakValueDictionary()


class StepModel(Model):
    """The base class of models that are written as what happens in one period.

    Declare the parameters as annotated fields, and define `state_space`, `action_space` and `step`. `is_allowed` and
    `start` are optional. The environments sample `step`, and `solve` lists all its outcomes. A model means what its
    Python says. Where that is slow, it is compiled as far as that is known to give the same.

    The environment has one Discrete action for each combination of the action's parts that is ever allowed. One that
    is not allowed acts as the lowest-numbered one that is. The Box observation has each entry of the state, scaled to
    [0, 1]. The objective is the long-run cost per unit of time, unless the model has a field `discount` or `horizon`,
    or `solve` is given one.

    Attributes:
        use_numba: a class variable; set it to False never to compile, as under a debugger.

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
        """Set the first state in place. Each part begins at its lowest value.

        Write `start(self, state, draw)` for a random first state. The optimum is then the mean over the first states.
        """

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
        return self.up_to_date()._pipeline.table().grid.n_states

    def observe(self, states: np.ndarray | None = None) -> np.ndarray:
        """What the agent sees in numbered states, which are the rows of `Solution.table`; by default in all."""
        return self.up_to_date()._pipeline.table().grid.observe(states)

    def states_of(self, observations: ArrayLike) -> np.ndarray:
        """The number of the state that each observation shows."""
        return self._pipeline.table().grid.states_of(observations)

    # Making one

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**{name: as_declared(type(self), name, value) for name, value in parameters.items()})
        for value in self.parameters.values():
            if isinstance(value, np.ndarray):
                frozen(value)
        is_complete = type(self).__init__ is StepModel.__init__  # or else any fault shows at its first use
        if is_complete:
            Program(self)
            self._objective  # noqa: B018 - it checks those parameters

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

    def replace(self, **changes: object) -> Self:
        refuse_if_altered(self)
        return super().replace(**changes)

    def with_objective(self, **changes: float) -> Self:
        variants = self._pipeline.variants
        key = tuple(changes.items())
        if key not in variants:
            variant = copy.copy(self)
            vars(variant).update(changes)
            variant.model_fields_set.update(changes)
            variant._objective  # noqa: B018 - it checks the new values
            variants[key] = variant
        return variants[key].up_to_date()

    def __getstate__(self) -> Parameters:
        return super().__getstate__() | {"__dict__": kept_in_a_copy(self)}

    def __copy__(self) -> Self:
        twin = super().__copy__()
        object.__setattr__(twin, "__dict__", kept_in_a_copy(self))
        return twin

    def __eq__(self, other: object) -> bool:
        if self is other:
            return True
        return isinstance(other, StepModel) and super().__eq__(other) and digest_of(self) == digest_of(other)

    def __hash__(self) -> int:
        return super().__hash__()

    # What is worked out for it

    @property
    def _is_built_in(self) -> bool:
        return catalog.BUILT_IN.get(self.name) == f"{type(self).__module__}:{self.name}"

    @cached_property
    def _pipeline(self) -> Pipeline:
        if not self._is_built_in:
            return Pipeline(self)
        key = type(self), digest_of(self)
        pipeline = _built_in_pipelines.get(key) or Pipeline(self)
        _built_in_pipelines[key] = pipeline
        return pipeline

    def up_to_date(self) -> Self:
        earlier = vars(self).get("_pipeline")
        if earlier is not None and not earlier.holds_for(self):
            for name in ("_pipeline", "_objective", "masks", "fingerprint"):
                vars(self).pop(name, None)
            earlier.give_way_to(self._pipeline)
        return self

    @property
    def results_key(self) -> Hashable:
        return self._pipeline

    @property
    def code_digest(self) -> str | None:
        return None if self._is_built_in else f"{DIGEST_VERSION}:{self._pipeline.first_digest}"

    # Its objective

    @cached_property
    def _objective(self) -> Objective:
        return objective_of(self)

    @property
    def own_discount(self) -> float | None:
        return self._objective.discount

    @property
    def own_horizon(self) -> int | None:
        return self._objective.horizon

    @property
    def long_run(self) -> bool:  # type: ignore[override]
        """False where a horizon ends the episodes."""
        return self.own_horizon is None

    @property
    def final_key(self) -> int:
        return self.own_horizon or -1

    @property
    def time_limit(self) -> float:
        return self.episode_time if self.long_run else np.inf

    # The rest of the interface of every model

    @property
    def grid(self) -> StepGrid | None:
        table = self._pipeline.table_if_listable()
        return None if table is None else table.grid

    @property
    def sampler(self) -> Sampler:
        return self._pipeline.sampler

    @property
    def action_names(self) -> Sequence[str]:
        return self._pipeline.action_names

    @property
    def observation_size(self) -> int:
        return self._pipeline.box_observer.size

    @property
    def index_count(self) -> int:
        return self._pipeline.observer.index_count

    def present(self, boxes: np.ndarray) -> np.ndarray:
        return self._pipeline.observer.present(boxes)

    def masks_for(self, observations: np.ndarray) -> np.ndarray:
        program = self._pipeline.program
        offsets = self._pipeline.observer.rows_in(observations) - program.state_layout.low
        masks = program.masks(offsets.reshape(-1, offsets.shape[-1]))
        return masks.reshape(*offsets.shape[:-1], self.n_actions)

    def carried_out(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        masks = self.masks_for(observations)
        return np.where(masks[np.arange(len(masks)), actions], actions, masks.argmax(axis=1))

    def sampler_state(self, state: Any) -> tuple[np.ndarray, np.ndarray]:
        """`state` is a dict of the parts that differ from the first state's, or the number of a state."""
        program = self._pipeline.program
        layout = program.state_layout
        if isinstance(state, Mapping):
            row = layout.row_from(state, program.start)
            if program.start_draws and len(state) < len(layout.parts):
                raise ValueError(f"state must name all the parts, since the start is random: {', '.join(layout.parts)}")
        elif np.ndim(state) == 0:
            row = numbered_rows(self._pipeline.numbering, state, "state must be a dict of parts, or a whole number")[0]
        else:
            raise ValueError(f"state must be a dict of parts, or a whole number, not {state!r}")
        outside = layout.first_outside(row)
        if outside:
            raise ValueError(f"state must be within its declared space: {outside}")
        clock_width = self.sampler.state_width - layout.width
        return np.pad(row - layout.low, (clock_width, 0)), self._pipeline.box_observer.observe(row[None])[0]

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        layout = self._pipeline.program.state_layout
        row = self._pipeline.box_observer.rows_in(box)
        fractions = (row - layout.low) / np.maximum(layout.sizes - 1, 1)
        return [Gauge(*each) for each in zip(layout.entry_names, fractions.tolist(), map(str, row), strict=True)]
