"""The three systems. They differ in what joins their components, and in whether the conditions are seen."""

import math
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.grid_model import GridModel
from maint_envs.core.model import Gauge, checked_observations
from maint_envs.core.parameters import Count, NonNegative, Positive, Probability, parameter
from maint_envs.core.sampling import Sampler
from maint_envs.core.types import Parameters
from maint_envs.models.systems import sampler as kernel
from maint_envs.models.systems.components import (
    COMPONENT_KEYS,
    InspectedComponent,
    InspectedComponents,
    plant,
    published_components,
)
from maint_envs.models.systems.system import System

LAST_WEIGHT = 0.001
LONGEST_EPISODE = 1000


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
        batch_shape = np.shape(observations) if self.index_count else np.shape(observations)[:-1]
        return np.ones((*batch_shape, self.n_actions), bool)

    def parts(self) -> dict[str, slice | np.ndarray]:
        return {f"component_{unit}": slice(unit, unit + 1) for unit in range(len(self.units))}

    def describe(self, state: int) -> str:
        return "conditions " + "/".join(map(str, self.coordinates(np.array(state))))

    def worn(self, observations: ArrayLike) -> np.ndarray:
        return self.observed_coordinates(observations) / (self.sizes - 1)

    def sampler_state(self, state: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        conditions = self.checked_coordinates(state)
        return np.pad(conditions, (1, len(self.units))), self.box_observations(conditions[None])[0]

    def sampler_with(self, moves: np.ndarray) -> Sampler:
        running, prices, start, _ = self.tables
        tables = (self.terms, self.sets, self.sizes, running, prices, _cumulative(start), _cumulative(moves))
        return Sampler(kernel.advance_seen, tables, 1 + 2 * len(self.units))

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        failed = box == 1
        texts = ["failed" if failed[unit] else str(condition) for unit, condition in enumerate(self.locate(box))]
        return self._gauges(box, failed, texts)


def _cumulative(probabilities: np.ndarray) -> np.ndarray:
    """Return the cumulative sums, which are 2 from the last possible condition on, so that no draw falls past it."""
    from_here_on = probabilities[..., ::-1].cumsum(axis=-1)[..., ::-1]
    return np.where(from_here_on == probabilities, 2, probabilities.cumsum(axis=-1))


class JoinedSystem(System):
    required: Count = parameter(0, "the components that must not have failed (k of a k-out-of-n system)")
    downtime_cost: NonNegative = parameter(0, "per period in which fewer than that work")
    setup_cost: NonNegative = parameter(0, "per period in which anything is done")


class ComponentSystem(JoinedSystem, SeenSystem):
    """Choose which components of a k-out-of-n system to repair, with shared crews and set-ups.

    Each period, the system pays for its components' conditions, and for downtime if too few of them work. Then the
    chosen components are repaired, and all wear independently. The objective is the long-run cost per period.

    The observation has each component's condition, scaled to [0, 1]. The action has an entry for each: 0 leaves it
    and 1 repairs it. If there are too few crews, the most worn components get them. Without `components`, the system
    is `plant(8)` with `required=7`, `downtime_cost=200`, `setup_cost=25` and `crews=2`.

    Raises:
        ValueError: if a parameter is not valid.
        TooLargeError: if `joint_actions` would list over 10,000 sets.

    Example:
        >>> import maint_envs as me
        >>> pump = {"wear": [[0.9, 0.1, 0], [0, 0.8, 0.2]], "pm_cost": 10, "cm_cost": 40, "count": 3}
        >>> station = me.ComponentSystem(components=[pump], required=2, downtime_cost=200, setup_cost=15, crews=2)
        >>> me.solve(station).policy([[0.5, 0.5, 0]])  # two of the pumps are worn
        array([[1, 1, 0]])
    """

    @classmethod
    def default_system(cls) -> Parameters:
        return {"components": plant(8), "required": 7, "downtime_cost": 200, "setup_cost": 25, "crews": 2}


class Fleet(SeenSystem):
    """Choose which of many machines a few crews repair.

    It is a `ComponentSystem` in which only the crews join the machines. A fleet is solved exactly if it has up to 10
    million states, or a few million sets of counts of like machines. A larger one gets Whittle's lower bound and an
    index policy, whose cost is simulated. Without `components`, the fleet is `plant(100)` with `crews=6`.

    Raises:
        ValueError: if a parameter is not valid.
        TooLargeError: if `joint_actions` would list over 10,000 sets.

    Example:
        >>> import maint_envs as me
        >>> best = me.solve(me.Fleet(components=me.plant(20), crews=2), effort=0.1)
        >>> print(best.method, best.exact, best.upper < 1.1 * best.lower)
        relaxation False True
    """

    @classmethod
    def default_system(cls) -> Parameters:
        return {"components": plant(100), "crews": 6}


class InspectedSystem(JoinedSystem):
    """Inspect or repair the components of a k-out-of-n system whose conditions are hidden.

    It is a `ComponentSystem` in which a condition is known only through inspections, which may misread it. The
    objective is the total discounted cost. `solve` brackets the optimum: for one or two components between two proven
    bounds, and for many between a proven bound and a simulated cost.

    The observation has each component's belief, the probability of each of its conditions. The action has an entry
    for each: 0 leaves it, 1 repairs it and 2 inspects it. Without `components`, the system is that of Bhustali, Morato,
    Papakonstantinou and Andriotis (2026), with `required=3`, `downtime_cost=750` and `setup_cost=4`.

    Raises:
        ValueError: if a parameter is not valid.
        TooLargeError: if `joint_actions` would list over 10,000 sets.

    Example:
        >>> import gymnasium as gym
        >>> import maint_envs as me
        >>> observation, _ = gym.make("maint_envs/InspectedSystem-v0").reset(seed=0)
        >>> me.InspectedSystem().beliefs_in(observation)[0].round(2)  # those of the first component
        array([0.6, 0.4, 0. ])
    """

    components: InspectedComponents = parameter(
        (), f"{COMPONENT_KEYS};\nalso inspection_cost, readings (conditions x grades), and perhaps failure_seen"
    )
    episode_time: Positive | None = parameter(  # type: ignore[assignment]
        None, "periods to truncation; by default until the weight is 0.001, and at most 1000"
    )
    discount: Probability = parameter(0.8, "the weight of period k is discount^k; 1 asks for the long-run cost")

    choices: ClassVar[int] = 3

    @classmethod
    def default_system(cls) -> Parameters:
        return {"components": published_components(), "required": 3, "downtime_cost": 750, "setup_cost": 4}

    @property
    def own_discount(self) -> float:
        return self.discount

    @property
    def time_limit(self) -> float:
        if self.episode_time:
            return self.episode_time
        discount = min(self.discount, LAST_WEIGHT ** (1 / LONGEST_EPISODE))
        return math.ceil(math.log(LAST_WEIGHT) / math.log(discount) - 1e-9)

    @cached_property
    def observation_size(self) -> int:
        return int(self.sizes.sum())

    @cached_property
    def signals(self) -> np.ndarray:
        """Return [unit, entry, signal, new condition]: the probability of the signal."""
        return self.by_unit(InspectedComponent.signals)

    @cached_property
    def _belief_starts(self) -> np.ndarray:
        """Return, by unit, where its belief starts in the observation."""
        return self.sizes.cumsum() - self.sizes

    @cached_property
    def _is_condition(self) -> np.ndarray:
        """Return [unit, condition]: False for the padding."""
        return np.arange(self.sizes.max()) < self.sizes[:, None]

    def parts(self) -> dict[str, slice | np.ndarray]:
        parts: dict[str, slice | np.ndarray] = {}
        for unit, start in enumerate(self._belief_starts.tolist()):
            parts[f"component_{unit}"] = slice(start, start + int(self.sizes[unit]))
        return parts

    def beliefs_in(self, observations: ArrayLike) -> np.ndarray:
        """Return [observation, unit, condition], padded with zeros."""
        rows = checked_observations(self.observation_size, observations).astype(float)
        beliefs = np.zeros((*rows.shape[:-1], *self._is_condition.shape))
        beliefs[..., self._is_condition] = rows
        return beliefs / beliefs.sum(axis=-1, keepdims=True)

    def observe(self, beliefs: np.ndarray) -> np.ndarray:
        """Return the inverse of `beliefs_in`."""
        return beliefs[..., self._is_condition].astype(np.float32)

    def worn(self, observations: ArrayLike) -> np.ndarray:
        return self.beliefs_in(observations) @ np.arange(self.sizes.max()) / (self.sizes - 1)

    def failed(self, observations: ArrayLike) -> np.ndarray:
        """Return [observation, unit]: the probability that each has failed."""
        return np.asarray(observations)[..., self._belief_starts + self.sizes - 1]

    def sampler_state(self, state: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        given = np.asarray(state)
        fault = f"state must be the components' beliefs in a row of {self.observation_size}, not {state!r}"
        if given.shape != (self.observation_size,) or given.dtype.kind not in "fiu" or not (given >= 0).all():
            raise ValueError(fault)
        sums = np.add.reduceat(given, self._belief_starts, dtype=float)
        if not np.allclose(sums, 1):
            raise ValueError(fault)
        beliefs = given / np.repeat(sums, self.sizes)
        return np.pad(beliefs, (1, len(self.units))), beliefs.astype(np.float32)

    def sampler_with(self, moves: np.ndarray) -> Sampler:
        running, prices, start, _ = self.tables
        tables = (self.terms, self.sets, self.sizes, running, prices, start, moves, self.signals)
        return Sampler(kernel.advance_hidden, tables, 1 + self.observation_size + len(self.units))

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        failed = self.failed(box)
        return self._gauges(self.worn(box), failed, [f"{probability:.0%} failed" for probability in failed])
