"""What all systems share: components that wear independently, and the actions on them.

In a period: pay for the present conditions; repair some components, each with a probability of success; then all wear.
A *unit* is one copy of a component, and an *entry* is what an action does to one unit.
"""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import combinations, product
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from maint_envs.core.model import Gauge, Model
from maint_envs.core.parameters import Positive, PositiveCount, parameter
from maint_envs.core.sampling import Sampler
from maint_envs.core.simulation_support import Steps
from maint_envs.core.types import Parameters
from maint_envs.errors import TooLargeError
from maint_envs.models.systems import sampler as kernel
from maint_envs.models.systems.components import COMPONENT_KEYS, INSPECT, LEAVE, REPAIR, VERBS, Component, Components

MAX_JOINT_ACTIONS = 10_000
MOST_COUNTED_CREWS = 30
MOST_GAUGES = 10


class UnitTables(NamedTuple):
    """Holds tables that are padded with zeros to the most conditions that any unit has."""

    running: np.ndarray
    """[unit, condition]: the cost of a period."""
    prices: np.ndarray
    """[unit, entry, condition]"""
    start: np.ndarray
    """[unit, condition]: the probabilities at time 0."""
    moves: np.ndarray
    """[unit, entry, condition, next condition]"""


class System(Model):
    components: Components = parameter((), COMPONENT_KEYS)
    crews: PositiveCount | None = parameter(None, "the most repairs in a period; by default no limit")
    wear_after_repair: bool = parameter(True, "false spares a component the wear of the period in which it is repaired")
    joint_actions: bool = parameter(False, "true for one Discrete action that names the whole set")
    episode_time: Positive = parameter(1000.0, "periods after which an episode is truncated")

    has_named_matrices: ClassVar[bool] = True
    choices: ClassVar[int] = 2
    """The number of things that can be done to a unit."""

    @classmethod
    @abstractmethod
    def default_system(cls) -> Parameters:
        """Return the parameters that hold when no components are given."""

    @model_validator(mode="before")
    @classmethod
    def _by_default(cls, given: Parameters) -> Parameters:
        return given if "components" in given else cls.default_system() | given

    def check(self) -> None:
        count = len(self.units)
        required = self.parameters.get("required", 0)
        if required > count:
            raise ValueError(f"required is {required}, but there are {count} components")
        if self.joint_actions and self.set_count > MAX_JOINT_ACTIONS:
            raise TooLargeError(
                f"{count} components and {self.most_repairs} crews make more than the limit of {MAX_JOINT_ACTIONS:,} "
                "joint_actions; use MultiDiscrete actions, with an algorithm such as ppo"
            )

    @property
    def time_limit(self) -> float:
        return self.episode_time

    # Units

    @cached_property
    def units(self) -> list[Component]:
        """Return a component for each copy that `count` asks for."""
        return [component for component in self.components for _ in range(component.count)]

    @cached_property
    def unit_names(self) -> list[str]:
        """Return the names. One that is missing or not unique gets the unit's number."""
        given = [unit.name or "component" for unit in self.units]
        uses = Counter(given)
        names = []
        for number, name in enumerate(given, 1):
            is_unique = uses[name] == 1 and name != "component"
            names.append(name if is_unique else f"{name} {number}")
        return names

    @cached_property
    def kind_of_unit(self) -> np.ndarray:
        """Return a number for each unit, which those share that wear and cost alike."""
        numbers: dict[tuple[object, ...], int] = {}
        kinds = []
        for each in self.components:
            key = each.wear.tobytes(), each.running.tobytes(), each.pm_cost, each.cm_cost, each.repair_success
            kinds.append(numbers.setdefault(key, len(numbers)))
        return np.repeat(kinds, [component.count for component in self.components])

    @cached_property
    def sizes(self) -> np.ndarray:
        """Return, by unit, the number of conditions, failure included."""
        return np.array([unit.size for unit in self.units])

    @property
    def most_repairs(self) -> int:
        return min(self.crews or len(self.units), len(self.units))

    @cached_property
    def has_rewards(self) -> bool:
        """Return whether some running cost is negative."""
        return any((component.running < 0).any() for component in self.components)

    @property
    def spared(self) -> bool:
        """Return whether a unit does not wear in the period of its repair."""
        return not self.wear_after_repair

    @cached_property
    def terms(self) -> np.ndarray:
        """Return what joins the units, in the order of sampler.py. A fleet has only its crews."""
        terms = np.zeros(4)
        terms[kernel.DOWN_FROM] = len(self.units) - self.parameters.get("required", 0) + 1
        terms[kernel.DOWNTIME] = self.parameters.get("downtime_cost", 0)
        terms[kernel.SETUP] = self.parameters.get("setup_cost", 0)
        terms[kernel.CREWS] = self.most_repairs
        return terms

    def by_unit(self, table_of: Callable[..., np.ndarray]) -> np.ndarray:
        """Return a table of each unit, padded with zeros."""
        tables = [table_of(component) for component in self.components]
        largest_shape = np.max([table.shape for table in tables], axis=0)
        padded = np.zeros((len(tables), *largest_shape))
        for target, table in zip(padded, tables, strict=True):
            target[tuple(slice(length) for length in table.shape)] = table
        return np.repeat(padded, [component.count for component in self.components], axis=0)

    @cached_property
    def tables(self) -> UnitTables:
        return UnitTables(
            running=self.by_unit(lambda component: component.running),
            prices=self.by_unit(lambda component: component.prices),
            start=self.by_unit(lambda component: component.first),
            moves=self.by_unit(lambda component: component.moves(self.spared)),
        )

    # Actions

    @property
    def set_count(self) -> int:
        """Return the number of allowed joint actions; with very many crews, a lower bound past every limit."""
        units = len(self.units)
        count = 0
        for repairs in range(min(self.most_repairs, MOST_COUNTED_CREWS) + 1):
            count += math.comb(units, repairs) * (self.choices - 1) ** (units - repairs)
        return count

    @cached_property
    def sets(self) -> np.ndarray:
        """Return [joint action, unit]: the entries, the fewest repairs first. Empty where actions are MultiDiscrete."""
        units = range(len(self.units))
        if not self.joint_actions:
            return np.zeros((0, len(units)), np.int8)
        other_entries = [LEAVE, INSPECT][: self.choices - 1]
        sets: list[tuple[int, ...]] = []
        for repairs in range(self.most_repairs + 1):
            for repaired in combinations(units, repairs):
                options = [[REPAIR] if unit in repaired else other_entries for unit in units]
                sets.extend(product(*options))
        return np.array(sets, np.int8)

    @property
    def action_counts(self) -> tuple[int, ...]:
        return () if self.joint_actions else (self.choices,) * len(self.units)

    def listed_actions(self) -> Self:
        return self if self.joint_actions else self.replace(joint_actions=True)

    @property
    def n_actions(self) -> int:
        return len(self.sets) if self.joint_actions else self.choices * len(self.units)

    @cached_property
    def action_names(self) -> Sequence[str]:
        if not self.joint_actions:
            return [f"{verb} {name}" for name in self.unit_names for verb in VERBS[: self.choices]]
        return [self._name_of(entries) for entries in self.sets]

    def _name_of(self, entries: np.ndarray) -> str:
        done = [f"{VERBS[entries[unit]]} {self.unit_names[unit]}" for unit in np.flatnonzero(entries)]
        return ", ".join(done) or "leave all"

    def entries(self, actions: np.ndarray) -> np.ndarray:
        """Return [action, unit], from either form."""
        return self.sets[actions.astype(int)] if self.joint_actions else actions

    def kept(self, entries: np.ndarray, worn: np.ndarray) -> np.ndarray:
        """Return what is carried out, given that the crews go to the most worn units."""
        asked = np.ascontiguousarray(entries, np.int8).reshape(-1, len(self.units))
        worn = np.ascontiguousarray(worn, float).reshape(asked.shape)
        return kernel.within_crews(asked, worn, self.most_repairs).reshape(entries.shape).astype(np.int64)

    def actions_for(self, entries: np.ndarray) -> np.ndarray:
        """Return the actions, in the model's own form, for entries that keep within the crews."""
        if not self.joint_actions:
            return entries.astype(np.int64)
        rows = entries.astype(np.int8).reshape(-1, len(self.units))
        return np.array([self._set_numbers[row.tobytes()] for row in rows], int).reshape(entries.shape[:-1])

    @cached_property
    def _set_numbers(self) -> dict[bytes, int]:
        return {row.tobytes(): number for number, row in enumerate(self.sets)}

    def effective_actions(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return actions if self.joint_actions else self.kept(actions, self.worn(observations))

    def taken(self, steps: Steps) -> np.ndarray:
        """Return [step, unit]: what simulated steps were asked to do."""
        if self.joint_actions:
            return self.entries(steps.actions)
        return steps.states[:, -len(self.units) :]

    # Sampling and display

    @cached_property
    def sampler(self) -> Sampler:
        return self.sampler_with(self.tables.moves)

    @abstractmethod
    def sampler_with(self, moves: np.ndarray) -> Sampler:
        """Return the sampler with other `moves` than those of the tables."""

    @abstractmethod
    def worn(self, observations: ArrayLike) -> np.ndarray:
        """Return [observation, unit]: how worn each is, from 0 to 1."""

    def _gauges(self, worn: np.ndarray, failed: np.ndarray, texts: Sequence[str]) -> list[Gauge]:
        """Return a gauge for the system, and then one for each unit or, of many, a histogram."""
        gauges = [Gauge("system", float(worn.mean()), f"{failed.sum():.3g} of {len(worn)} failed")]
        if len(worn) <= MOST_GAUGES:
            for name, level, text in zip(self.unit_names, worn, texts, strict=True):
                gauges.append(Gauge(name.removeprefix("component "), float(level), text))
        else:
            counts = np.bincount(np.rint(4 * worn).astype(int), minlength=5)
            for quarters, count in enumerate(counts):
                gauges.append(Gauge(f"{25 * quarters}% worn", count / len(worn), str(count)))
        return gauges
