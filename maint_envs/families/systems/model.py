"""Systems of components that wear independently, and are joined by crews, set-ups and the need for enough of them.

In a period: pay for the present conditions; repair some components, each with a chance of success; then all wear.
"""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from itertools import combinations, product
from operator import attrgetter, methodcaller
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainValidator, model_validator

from maint_envs.core.checks import Chance, Converted, Count, NonNegative, Positive, PositiveCount, parameter
from maint_envs.core.errors import TooLargeError
from maint_envs.core.guide import Steps
from maint_envs.core.model import FittedWear, Gauge, GridModel, Model, Sampler, checked_boxes
from maint_envs.core.types import Parameters
from maint_envs.families.systems import sampler as kernel
from maint_envs.families.systems.components import (
    INSPECT,
    LEAVE,
    REPAIR,
    Component,
    InspectedComponent,
    checked_components,
    plant,
    published_components,
)

MAX_JOINT_ACTIONS = 10_000
MOST_GAUGES = 10
VERBS = ("leave", "repair", "inspect")
GivenComponents = Sequence[Mapping[str, object] | Component]
if TYPE_CHECKING:
    Components: TypeAlias = Converted[GivenComponents, tuple[Component, ...]]
    InspectedComponents: TypeAlias = Converted[GivenComponents, tuple[InspectedComponent, ...]]
else:
    Components = Annotated[tuple, PlainValidator(partial(checked_components, Component))]
    InspectedComponents = Annotated[tuple, PlainValidator(partial(checked_components, InspectedComponent))]
_COMPONENTS = "a table for each: wear, pm_cost, cm_cost, and perhaps running_cost, repair_success, start, name, count"


class System(Model):
    components: Components = parameter((), _COMPONENTS)
    crews: PositiveCount | None = parameter(None, "the most repairs in a period; by default no limit")
    wear_after_repair: bool = parameter(True, "false spares a component the wear of the period in which it is repaired")
    joint_actions: bool = parameter(False, "true for one Discrete action that names the whole set")
    episode_time: Positive = parameter(1000.0, "periods after which an episode is truncated")

    choices: ClassVar[int] = 2

    @classmethod
    @abstractmethod
    def _instance(cls) -> Parameters:
        """The parameters that hold when no components are given."""

    @model_validator(mode="before")
    @classmethod
    def _by_default(cls, given: Parameters) -> Parameters:
        return given if "components" in given else cls._instance() | given

    @classmethod
    def taking(cls, fitted: FittedWear, given: Parameters) -> Parameters:
        """Every component gets the wear. Without any given, there is one, with the example's costs."""
        changes: Parameters = {}
        if "components" not in given:
            changes = cls._instance() | {"required": 1} if "required" in cls.model_fields else cls._instance()
            first = {
                k: v for k, v in changes["components"][0].items() if k not in ("start", "running_cost", "readings")
            }
            changes["components"] = [first]
        new: Parameters = {"wear": fitted.wear} | ({} if fitted.readings is None else {"readings": fitted.readings})
        usual: Parameters = {"readings": np.eye(len(fitted.conditions))}
        if cls.choices <= INSPECT:
            new, usual = {"wear": fitted.wear}, {}
        changes = {name: value for name, value in changes.items() if name not in given}
        return changes | {"components": [usual | dict(each) | new for each in (given | changes)["components"]]}

    def check(self) -> None:
        if self.parameters.get("required", 0) > len(self.units):
            raise ValueError(f"required is {self.parameters['required']}, but there are {len(self.units)} components")
        count, most = len(self.units), self.most_repairs
        if self.joint_actions and self.set_count > MAX_JOINT_ACTIONS:
            raise TooLargeError(
                f"{count} components and {most} crews make more than the limit of {MAX_JOINT_ACTIONS:,} joint_actions; "
                "use MultiDiscrete actions, with an algorithm such as ppo"
            )

    @property
    def set_count(self) -> int:
        """The allowed joint actions; past 30 crews, a lower bound that is past every limit too."""
        count = len(self.units)
        return sum(
            math.comb(count, k) * (self.choices - 1) ** (count - k) for k in range(min(self.most_repairs, 30) + 1)
        )

    @cached_property
    def units(self) -> list[Component]:
        """A component for each copy that `count` asks for."""
        return [each for each in self.components for _ in range(each.count)]

    @cached_property
    def unit_names(self) -> list[str]:
        names = [unit.name or "component" for unit in self.units]
        times = Counter(names)
        return [f"{name} {i}" if times[name] > 1 or name == "component" else name for i, name in enumerate(names, 1)]

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.array([unit.size for unit in self.units])

    @property
    def most_repairs(self) -> int:
        return min(self.crews or len(self.units), len(self.units))

    @property
    def spared(self) -> bool:
        return not self.wear_after_repair

    @cached_property
    def terms(self) -> np.ndarray:
        """See sampler.py."""
        required, downtime, setup = (
            self.parameters.get(name, 0) for name in ("required", "downtime_cost", "setup_cost")
        )
        return np.array([len(self.units) - required + 1, downtime, setup, self.most_repairs], float)

    def by_unit(self, table_of: Callable[[Any], np.ndarray]) -> np.ndarray:
        """A table of each unit, padded with zeros."""
        tables = [table_of(each) for each in self.components]
        padded = np.zeros((len(tables), *np.max([table.shape for table in tables], axis=0)))
        for place, table in zip(padded, tables, strict=True):
            place[tuple(map(slice, table.shape))] = table
        return np.repeat(padded, [each.count for each in self.components], axis=0)

    @cached_property
    def tables(self) -> tuple[np.ndarray, ...]:
        """By unit: the running costs, the prices, the first condition and the moves."""
        parts: list[Callable[[Component], np.ndarray]] = [attrgetter(name) for name in ("running", "prices", "first")]
        parts.append(methodcaller("moves", self.spared))
        return tuple(map(self.by_unit, parts))

    @cached_property
    def sets(self) -> np.ndarray:
        """[joint action, component]: the fewest repairs first. Empty where actions are MultiDiscrete."""
        count, others = len(self.units), [LEAVE, INSPECT][: self.choices - 1]
        repaired = (chosen for k in range(self.most_repairs + 1) for chosen in combinations(range(count), k))
        options = ([[REPAIR] if i in chosen else others for i in range(count)] for chosen in repaired)
        return np.array(
            [each for lists in options for each in product(*lists)] if self.joint_actions else [], np.int8
        ).reshape(-1, count)

    @property
    def action_counts(self) -> tuple[int, ...]:
        return () if self.joint_actions else (self.choices,) * len(self.units)

    def listed_actions(self) -> Self:
        return self if self.joint_actions else self.replace(joint_actions=True)

    def listed_entries(self, most: int) -> np.ndarray | None:
        return self.listed_actions().sets if self.set_count <= most else None

    @property
    def entry_limit(self) -> int | None:
        return self.most_repairs if self.most_repairs < len(self.units) else None

    def action_spans(self) -> np.ndarray | None:
        return np.column_stack([self.sets, (self.sets > 0).sum(axis=1)]) if self.joint_actions else None

    @property
    def n_actions(self) -> int:
        return len(self.sets) or self.choices * len(self.units)

    @cached_property
    def action_names(self) -> Sequence[str]:
        if not self.joint_actions:
            return [f"{verb} {name}" for name in self.unit_names for verb in VERBS[: self.choices]]
        done = (
            [f"{VERBS[a]} {name}" for a, name in zip(each, self.unit_names, strict=True) if a] for each in self.sets
        )
        return [", ".join(each) or "leave all" for each in done]

    @property
    def time_limit(self) -> float:
        return self.episode_time

    @abstractmethod
    def worn(self, observations: ArrayLike) -> np.ndarray:
        """[observation, component]: how worn each is, from 0 to 1."""

    def entries(self, actions: np.ndarray) -> np.ndarray:
        """[action, component], from either form."""
        return self.sets[actions.astype(int)] if self.joint_actions else actions

    def kept(self, entries: np.ndarray, worn: np.ndarray) -> np.ndarray:
        """What is carried out, given the crews."""
        asked = np.ascontiguousarray(entries, np.int8).reshape(-1, len(self.units))
        worn = np.ascontiguousarray(worn, float).reshape(asked.shape)
        return kernel.within_crews(asked, worn, self.most_repairs).reshape(entries.shape).astype(np.int64)

    def actions_for(self, entries: np.ndarray) -> np.ndarray:
        """The actions, in the model's own form, for entries that keep within the crews."""
        if not self.joint_actions:
            return entries.astype(np.int64)
        rows = entries.astype(np.int8).reshape(-1, len(self.units))
        return np.array([self._set_numbers[row.tobytes()] for row in rows], int).reshape(entries.shape[:-1])

    @cached_property
    def _set_numbers(self) -> dict[bytes, int]:
        return {row.tobytes(): number for number, row in enumerate(self.sets)}

    def carried_out(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return actions if self.joint_actions else self.kept(actions, self.worn(observations))

    def taken(self, steps: Steps) -> np.ndarray:
        """[step, component]: what simulated steps were asked to do."""
        return self.entries(steps.commands if self.joint_actions else steps.states[:, -len(self.units) :])

    def _gauges(self, worn: np.ndarray, failed: np.ndarray, texts: Sequence[str]) -> list[Gauge]:
        whole = Gauge("system", float(worn.mean()), f"{failed.sum():.3g} of {len(worn)} failed")
        if len(worn) <= MOST_GAUGES:
            return [
                whole,
                *(
                    Gauge(name.removeprefix("component "), float(x), text)
                    for name, x, text in zip(self.unit_names, worn, texts, strict=True)
                ),
            ]
        counts = np.bincount(np.rint(4 * worn).astype(int), minlength=5)
        return [whole, *(Gauge(f"{25 * k}% worn", count / len(worn), str(count)) for k, count in enumerate(counts))]


class SeenSystem(System, GridModel):
    """The observation is each component's condition, scaled to [0, 1]."""

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.tolist())

    @property
    def grid(self) -> Self | None:
        return self if self.n_states < 2**63 else None

    def flags(self, coordinates: np.ndarray) -> np.ndarray:
        return np.zeros((len(coordinates), 0))

    def masks_for(self, observations: np.ndarray) -> np.ndarray:
        return np.ones((*np.shape(observations)[: None if self.index_count else -1], self.n_actions), bool)

    def parts(self) -> dict[str, slice]:
        return {f"component_{i}": slice(i, i + 1) for i in range(len(self.units))}

    def describe(self, state: int) -> str:
        return "conditions " + "/".join(map(str, self.coordinates(np.array(state))))

    def worn(self, observations: ArrayLike) -> np.ndarray:
        return self.observed_coordinates(observations) / (self.sizes - 1)

    def sampler_state(self, state: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        place = self.checked_coordinates(state)
        return np.pad(place, (1, len(place))), self.boxes(place[None])[0]

    @cached_property
    def sampler(self) -> Sampler:
        running, prices, first, moves = self.tables
        # Rounding must never let a draw fall past the last condition that can occur.
        first, moves = (
            np.where(each[..., ::-1].cumsum(axis=-1)[..., ::-1] == each, 2, each.cumsum(axis=-1))
            for each in (first, moves)
        )
        return Sampler(
            kernel.advance_seen,
            (self.terms, self.sets, self.sizes, running, prices, first, moves),
            1 + 2 * len(self.units),
        )

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        return self._gauges(
            box, box == 1, ["failed" if x == 1 else str(k) for x, k in zip(box, self.locate(box), strict=True)]
        )


class JoinedSystem(System):
    required: Count = parameter(0, "the components that must not have failed (k of a k-out-of-n system)")
    downtime_cost: NonNegative = parameter(0, "per period in which fewer than that work")
    setup_cost: NonNegative = parameter(0, "per period in which anything is done")


class ComponentSystem(JoinedSystem, SeenSystem):
    """Choose which components of a k-out-of-n system to repair, with shared crews and set-ups."""

    @classmethod
    def _instance(cls) -> Parameters:
        return {"components": plant(8), "required": 7, "downtime_cost": 200, "setup_cost": 25, "crews": 2}


class Fleet(SeenSystem):
    """Choose which of many machines a few crews repair."""

    @classmethod
    def _instance(cls) -> Parameters:
        return {"components": plant(100), "crews": 6}


class InspectedSystem(JoinedSystem):
    """Inspect or repair the components of a k-out-of-n system whose conditions are hidden."""

    components: InspectedComponents = parameter(
        (), f"{_COMPONENTS};\nalso inspection_cost, readings (conditions x grades), and perhaps failure_seen"
    )
    episode_time: Positive | None = parameter(  # type: ignore[assignment]
        None, "periods to truncation; by default until the weight is 0.001, and at most 1000"
    )
    discount: Chance = parameter(0.8, "the weight of period k is discount^k; 1 asks for the long-run cost")

    choices: ClassVar[int] = 3

    @classmethod
    def _instance(cls) -> Parameters:
        return {"components": published_components(), "required": 3, "downtime_cost": 750, "setup_cost": 4}

    @property
    def own_discount(self) -> float:
        return self.discount

    @property
    def time_limit(self) -> float:
        return self.episode_time or math.ceil(math.log(0.001) / math.log(min(self.discount, 0.001**0.001)) - 1e-9)

    @cached_property
    def observation_size(self) -> int:
        return int(self.sizes.sum())

    @cached_property
    def signals(self) -> np.ndarray:
        return self.by_unit(InspectedComponent.signals)

    @cached_property
    def _begins(self) -> np.ndarray:
        return self.sizes.cumsum() - self.sizes

    def parts(self) -> dict[str, slice]:
        return {
            f"component_{i}": slice(int(at), int(at + size))
            for i, (at, size) in enumerate(zip(self._begins, self.sizes, strict=True))
        }

    def beliefs_in(self, observations: ArrayLike) -> np.ndarray:
        """[observation, component, condition], padded with zeros."""
        rows = checked_boxes(self, observations).astype(float)
        beliefs = np.zeros((*rows.shape[:-1], len(self.units), self.sizes.max()))
        beliefs[..., np.arange(self.sizes.max()) < self.sizes[:, None]] = rows
        return beliefs / beliefs.sum(axis=-1, keepdims=True)

    def observe(self, beliefs: np.ndarray) -> np.ndarray:
        return beliefs[..., np.arange(self.sizes.max()) < self.sizes[:, None]].astype(np.float32)

    def worn(self, observations: ArrayLike) -> np.ndarray:
        return self.beliefs_in(observations) @ np.arange(self.sizes.max()) / (self.sizes - 1)

    def failed(self, observations: ArrayLike) -> np.ndarray:
        """[observation, component]: the chance that each has failed."""
        return np.asarray(observations)[..., self._begins + self.sizes - 1]

    def sampler_state(self, state: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        given = np.asarray(state)
        fits = given.shape == (self.observation_size,) and given.dtype.kind in "fiu" and (given >= 0).all()
        if not (fits and np.allclose(sums := np.add.reduceat(given, self._begins, dtype=float), 1)):
            raise ValueError(
                f"state must be the components' beliefs in a row of {self.observation_size}, not {state!r}"
            )
        beliefs = given / np.repeat(sums, self.sizes)
        return np.pad(beliefs, (1, len(self.units))), beliefs.astype(np.float32)

    @cached_property
    def sampler(self) -> Sampler:
        tables = (self.terms, self.sets, self.sizes, *self.tables, self.signals)
        return Sampler(kernel.advance_hidden, tables, 1 + self.observation_size + len(self.units))

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        return self._gauges(self.worn(box), self.failed(box), [f"{chance:.0%} failed" for chance in self.failed(box)])
