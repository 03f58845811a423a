"""`StepModel`, the base class of models that are written as one step function."""

import copy
from abc import abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextvars import ContextVar
from functools import cached_property
from numbers import Integral, Real
from typing import Any, ClassVar, Literal, Self, cast
from weakref import WeakValueDictionary

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike
from pydantic import ConfigDict

from maint_envs import catalog
from maint_envs.core.model import Gauge, Model
from maint_envs.core.parameters import Positive, frozen, parameter
from maint_envs.core.random_parameters import ParameterSampler
from maint_envs.core.sampling import Sampler
from maint_envs.core.solution import Objective
from maint_envs.core.types import Parameters, Policy
from maint_envs.errors import TooLargeError, about
from maint_envs.mdp.model import EPISODE_TIME
from maint_envs.steps.beliefs.parts import BELIEF, HiddenParts
from maint_envs.steps.beliefs.pipeline import HiddenPipeline
from maint_envs.steps.layout import Parts
from maint_envs.steps.loops import METHODS
from maint_envs.steps.numbering import StepGrid, numbered_rows
from maint_envs.steps.pipeline import Pipeline
from maint_envs.steps.program import Program
from maint_envs.steps.references import (
    CALLED_BY_THE_LIBRARY,
    References,
    as_declared,
    digest_of,
    kept_in_a_copy,
    refuse_if_altered,
)
from maint_envs.steps.rules import Rule
from maint_envs.steps.tape import Draw

# The parameters `discount` and `horizon`, by which a step model states its own objective.


LONGEST_HORIZON = 1_000_000  # so that a float32 tells the decisions apart
MEANINGS = {"discount": "the discount factor per unit of time", "horizon": "the number of decisions"}

_is_making_a_twin = ContextVar("is_making_a_twin", default=False)


def objective_of(model: "StepModel") -> Objective:
    """Return the parameters' values. A model in which they mean something else is refused."""
    given = {name: value for name, value in model.parameters.items() if name in MEANINGS and value is not None}
    for name, value in given.items():
        fault = _fault_in(name, value)
        if fault is None and not _is_making_a_twin.get() and _changes_the_step(model, name, value):
            fault = "the step must not depend on it"
        if fault:
            raise ValueError(
                f"{model.name}: {name} is {MEANINGS[name]} in the model's objective, so {fault}. If it means "
                "something else here, such as a price, rename the field"
            )
    discount = given.get("discount")
    horizon = given.get("horizon")
    return Objective(discount and float(discount), horizon and int(horizon))


def _fault_in(name: str, value: object) -> str | None:
    if name == "discount" and (isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) <= 1)):
        return f"it must be a number above 0 and up to 1, not {value!r}"
    if name == "horizon" and (isinstance(value, bool) or not isinstance(value, Integral)):
        return f"it must be an int, not {value!r}"
    if name == "horizon" and value not in range(1, LONGEST_HORIZON + 1):
        return f"it must be from 1 to {LONGEST_HORIZON:,}, not {value!r}"
    return None


def _changes_the_step(model: "StepModel", name: str, value: float) -> bool:
    """Compare with a model that has another value, which also shows a use through `check` or a cached property."""
    other_value = value / 2 if name == "discount" else (2 * value) % LONGEST_HORIZON + 1
    digest = _digest_of_twin(model, name, value)
    other_digest = _digest_of_twin(model, name, other_value)
    if digest and other_digest:
        if digest == other_digest:
            return False
        if digest == _digest_of_twin(model, name, value):  # or else each model has random data of its own
            return True
    return name in References(model, METHODS).names


def _digest_of_twin(model: "StepModel", name: str, value: float) -> str | None:
    given = {each: getattr(model, each) for each in model.model_fields_set}
    token = _is_making_a_twin.set(True)
    try:
        return References(type(model)(**given | {name: value}), METHODS).digest
    except (ValueError, TypeError):
        return None
    finally:
        _is_making_a_twin.reset(token)


# The model


# What a subclass may define under a name that its base class has too.
_FOR_SUBCLASSES = {*CALLED_BY_THE_LIBRARY, "action_name", "random_parameters", "check", "_new_pipeline"}
DIGEST_VERSION = 2
MAX_CHOICES = 20_000  # of a MultiDiscrete action, summed over its entries

# An id makes a new model at each use, so equal built-in models share their results.
_built_in_pipelines: WeakValueDictionary[tuple[type, str], Pipeline] = WeakValueDictionary()


def _inherited_fields(model_class: type) -> set[str]:
    return {name for base in model_class.__bases__ for name in getattr(base, "model_fields", ())}


class StepModel(Model):
    """The base class of models that are written as what happens in one period.

    Declare the parameters as annotated fields, and define `state_space`, `action_space` and `step`. `is_allowed`,
    `start` and `hidden_parts` are optional. The environments sample `step`, and `solve` lists all its outcomes. A
    model means what its Python says. Where that is slow, it is compiled as far as that is known to give the same.

    The environment has one Discrete action for each combination of the action's parts that is ever allowed. One that
    is not allowed acts as the lowest-numbered one that is. With `joint_actions=False`, or if those are too many, the
    action is MultiDiscrete, and one that is not allowed keeps as many of its first entries as it can. The Box
    observation has each entry of the state, scaled to [0, 1]. The objective is the long-run cost per unit of time,
    unless the model has a field `discount` or `horizon`, or `solve` is given one.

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
    joint_actions: bool | None = parameter(
        None, "true for one Discrete action, false for MultiDiscrete; by default Discrete unless there are too many"
    )

    # What a subclass defines

    @abstractmethod
    def state_space(self) -> Mapping[str, Space]:
        """Return a Discrete, MultiDiscrete or MultiBinary space for each part of the state, by its name."""

    @abstractmethod
    def action_space(self) -> Mapping[str, Space]:
        """Return a Discrete, MultiDiscrete or MultiBinary space for each part of the action, by its name."""

    @abstractmethod
    def step(self, state: Parts, action: Parts, draw: Draw) -> float | tuple[float, float]:
        """Change `state` in place, and return the cost, or the cost and the duration, which is otherwise 1.

        Args:
            state, action: their parts are attributes, each a whole number or an array of them.
            draw: the only source of randomness. It has `bernoulli(p)`, `choice(probabilities)`, `integers(low, high)`,
                `binomial(n, p)` and `poisson(mean, at_most)`.
        """

    def is_allowed(self, state: Parts, action: Parts) -> bool:
        """Return whether the action may be taken in the state; by default every one may."""
        return True

    def start(self, state: Parts) -> None:
        """Set the first state in place. Each part begins at its lowest value.

        Write `start(self, state, draw)` for a random first state. The optimum is then the mean over the first states.
        """

    def hidden_parts(self) -> Sequence[str]:
        """Return the names of the parts of the state that the agent cannot see; by default there are none.

        A model that defines this has the parameter `belief`. Its observation has the seen parts and then, unless
        `belief` is False, the probability of each value of the hidden parts. `is_allowed` must not read those.
        """
        return ()

    def action_name(self, action: Parts) -> str | None:
        """Return what maps, work lists and explanations call the action. By default it goes by its parts' values."""
        return None

    def rival_rules(self) -> Mapping[str, Iterable[Rule]]:
        """Return the heuristics by name, each as a list of functions such as `rule` takes, of which the cheapest
        counts.
        """
        return {}

    @staticmethod
    def random_parameters(sampler: ParameterSampler) -> Parameters | None:
        """Return plausible parameters for `random_model`, from `sampler.log_uniform`, `uniform`, `integer` and
        `one_of`.
        """
        return None

    # What it offers

    def rule(self, function: Rule) -> Policy:
        """Make a policy from a rule on the named parts.

        Args:
            function: from one state to a dict with parts of the action. A part that it leaves out is at its lowest.
                In place of hidden parts the state has `belief`, an array with an axis for each hidden entry.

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
        return self.up_to_date()._pipeline.rule_class(self, function)

    @property
    def n_states(self) -> int:
        """Return the number of states that can be reached from the start. Finding them may raise TooLargeError."""
        return self.up_to_date()._pipeline.table().grid.n_states

    def observe(self, states: np.ndarray | None = None) -> np.ndarray:
        """Return what the agent sees in numbered states, which are the rows of `Solution.table`; by default in all."""
        return self.up_to_date()._pipeline.grid.observe(states)

    def states_of(self, observations: ArrayLike) -> np.ndarray:
        """Return the number of the state that each observation shows."""
        return self._pipeline.grid.states_of(observations)

    # Making one

    def __init__(self, **parameters: Any) -> None:
        super().__init__(**{name: as_declared(type(self), name, value) for name, value in parameters.items()})
        for value in self.parameters.values():
            if isinstance(value, np.ndarray):
                frozen(value)
        is_complete = type(self).__init__ is StepModel.__init__  # or else any fault shows at its first use
        if is_complete:
            self._check_hidden_parts(Program(self))
            self._objective  # noqa: B018 - it checks those parameters

    def _check_hidden_parts(self, program: Program) -> None:
        try:
            parts = HiddenParts(program.state_layout, self.hidden_parts())
        except ValueError as error:
            raise ValueError(f"{self.name}.hidden_parts: {error}") from None
        if parts.names and self.observation == "index":
            raise ValueError(f'observation must be "box", since {self.name} has hidden parts')
        if parts.is_hidden.all() and not getattr(self, BELIEF):
            raise ValueError(f"belief must be True, since all parts of {self.name} are hidden")

    def __init_subclass__(cls, **options: Any) -> None:
        own_names = {*vars(cls), *getattr(cls, "__annotations__", ())} - _FOR_SUBCLASSES
        taken = {*vars(Model), *vars(StepModel), "commands", "copy", "json", "dict", "schema"}
        for name in sorted(own_names & taken):
            if not name.startswith(("__", "_abc_", "model_")):
                raise TypeError(f"{cls.__name__}: the name {name!r} is taken by StepModel; choose another")
        if cls.hidden_parts is not StepModel.hidden_parts and BELIEF not in {*own_names, *_inherited_fields(cls)}:
            cls.__annotations__ = {**cls.__annotations__, BELIEF: bool}
            setattr(cls, BELIEF, parameter(True, "whether the observation has the belief after the seen parts"))
        super().__init_subclass__(**options)

    @classmethod
    def env_name(cls) -> str:
        """Return its name in files, where a changed copy of a built-in model must not pass for that one."""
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
        return cast(Self, variants[key]).up_to_date()

    def __getstate__(self) -> Parameters:
        return super().__getstate__() | {"__dict__": kept_in_a_copy(self)}

    def __setstate__(self, state: dict[Any, Any]) -> None:
        state["__dict__"].setdefault("joint_actions", None)  # in the files of earlier releases
        super().__setstate__(state)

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
        return (catalog.BUILT_IN | catalog.WITHOUT_ID).get(self.name) == f"{type(self).__module__}:{self.name}"

    def _new_pipeline(self) -> Pipeline:
        return HiddenPipeline(self) if self.hidden_parts() else Pipeline(self)

    @cached_property
    def _pipeline(self) -> Pipeline:
        if not self._is_built_in:
            return self._new_pipeline()
        key = type(self), digest_of(self)
        pipeline = _built_in_pipelines.get(key) or self._new_pipeline()
        _built_in_pipelines[key] = pipeline
        return pipeline

    def up_to_date(self) -> Self:
        earlier = vars(self).get("_pipeline")
        if earlier is not None and not earlier.holds_for(self):
            for name in ("_pipeline", "_objective", "action_counts", "masks", "fingerprint"):
                vars(self).pop(name, None)
            earlier.give_way_to(self._pipeline)
        return self

    @property
    def results_key(self) -> Hashable:
        return self._pipeline, bool(self.action_counts)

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
        """Return False where a horizon ends the episodes."""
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
        return self._pipeline.grid_if_listable()

    @property
    def sampler(self) -> Sampler:
        return self._pipeline.entry_sampler if self.action_counts else self._pipeline.sampler

    @cached_property
    def action_counts(self) -> tuple[int, ...]:
        program = self._pipeline.program
        if self.joint_actions or (self.joint_actions is None and program.lists_actions):
            return ()
        sizes = program.action_layout.sizes.tolist()
        if sum(sizes) > MAX_CHOICES:
            raise TooLargeError(
                f"{self.name}: the entries of action_space have {about(sum(sizes))} values in all; the limit is "
                f"{MAX_CHOICES:,}"
            )
        return tuple(sizes)

    def listed_actions(self) -> Self:
        self._pipeline.program.actions  # noqa: B018 - it refuses too many
        return self._with_joint_actions()

    def _with_joint_actions(self) -> Self:
        """Return the model with Discrete actions, which shares all that has been worked out for this one."""
        if not self.action_counts:
            return self
        twin = copy.copy(self)
        vars(twin).update(joint_actions=True, _pipeline=self._pipeline)
        twin.model_fields_set.add("joint_actions")
        return twin

    @property
    def action_names(self) -> Sequence[str]:
        return self._pipeline.choice_names if self.action_counts else self._pipeline.action_names

    def parts(self) -> dict[str, slice | np.ndarray]:
        return dict(self._pipeline.own_columns()) if self.action_counts else {}

    @property
    def observation_size(self) -> int:
        return self._pipeline.box_observer.size

    @property
    def index_count(self) -> int:
        return self._pipeline.observer.index_count

    def present(self, boxes: np.ndarray) -> np.ndarray:
        return self._pipeline.observer.present(boxes)

    def masks_for(self, observations: np.ndarray) -> np.ndarray:
        rows = self._pipeline.observer.rows_in(observations)
        if self.action_counts:  # what is allowed cannot be said entry by entry
            return np.ones((*rows.shape[:-1], self.n_actions), bool)
        masks = self._pipeline.masks_in(rows.reshape(-1, rows.shape[-1]))
        return masks.reshape(*rows.shape[:-1], self.n_actions)

    def effective_actions(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        if self.action_counts:
            pipeline = self._pipeline
            carried_out = pipeline.carried_out(pipeline.observer.rows_in(observations), actions)
            return carried_out - pipeline.program.action_layout.low
        masks = self.masks_for(observations)
        return np.where(masks[np.arange(len(masks)), actions], actions, masks.argmax(axis=1))

    def sampler_state(self, state: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the sampler's row and the observation.

        `state` is a dict of the parts that differ from the first state's, or the number of a state.
        """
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
        kept = self._pipeline.sampler_row(row)
        clock_width = self._pipeline.sampler.state_width - len(kept)
        return np.pad(kept, (clock_width, len(self.action_counts))), self._pipeline.box_observer.observe(row[None])[0]

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        return self._pipeline.gauges(box)

    def _pomdp_text(self) -> str:
        if self.own_horizon:
            raise ValueError(f"a .pomdp file has no horizon, as {self.name} has")
        return "\n".join(self._pipeline.file_lines(self.own_discount or 1.0)) + "\n"
