"""The base class of finite long-run models, and their dynamics pair by pair."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from maint_envs.core.advice import CONDITION, Today
from maint_envs.core.bounds import VerifiedBounds
from maint_envs.core.compiling import compiled, index
from maint_envs.core.grid_model import GridModel
from maint_envs.core.model import Gauge
from maint_envs.core.parameters import Positive, parameter
from maint_envs.core.sampling import RESTART, Sampler, alias_table, draws_left, pick, uniform
from maint_envs.core.solution import Objective
from maint_envs.core.views import NO_AXIS, Axis, Views, numbered_axis
from maint_envs.mdp.residuals import row_products
from maint_envs.mdp.table import Costs, Measures, Start, Table, check_table_size, is_constant, table_of_pairs

# A finite model that is given pair by pair, from which both its table and its sampler are made.


ALIAS_SLOTS = 4  # the position of `slots` among the sampler's tables


@dataclass(frozen=True)
class Pairs:
    """Holds what follows from each state and action. Arrays are [state, action], unless they say otherwise.

    Attributes:
        rows: [action * states + state, next state], the probabilities.
        effective: the allowed action that is carried out.
        by_transition: what is also paid for each stored entry of `rows`, when it is the one drawn.
        running: whether the machine is up.
        failed: [state], whether it counts as a failure.
    """

    rows: sparse.csr_array
    effective: np.ndarray
    costs: Costs
    by_transition: Costs
    duration: np.ndarray
    start: int
    running: np.ndarray | None
    failed: np.ndarray | None

    @property
    def row(self) -> np.ndarray:
        """Return the number of each pair's row in `rows`."""
        return np.arange(self.effective.size, dtype=np.int32).reshape(self.effective.shape, order="F")

    @cached_property
    def expected_costs(self) -> Costs:
        costs = dict(self.costs)
        for kind, paid in self.by_transition.items():
            costs[kind] = costs.get(kind, 0) + row_products(self.rows.indptr, self.rows.data, paid)[self.row]
        return costs

    def table(self, discount: float | None) -> Table:
        states, actions = self.effective.shape
        check_table_size(states, actions, has_weights=not is_constant(self.duration))
        cost = sum(self.expected_costs.values(), np.zeros(1))
        table = table_of_pairs(cost, self.duration, self.row, self.rows, self.effective, Start.at(self.start))
        return table.with_discount(discount)

    def measures(self, states: np.ndarray, actions: np.ndarray) -> Measures:
        pairs = states, self.effective[states, actions]
        costs = {kind: amounts[pairs] for kind, amounts in self.expected_costs.items()}
        counts = {}
        if self.running is not None:
            counts["availability"] = self.running[pairs] * self.duration[pairs]
        if self.failed is not None:
            failing_by_row = self.rows @ self.failed.astype(float)
            counts["failure_rate"] = failing_by_row[self.row[pairs]] * ~self.failed[states]
        return Measures(costs, counts)

    def sampler(self, observations: np.ndarray) -> Sampler:
        """Return the sampler, which shows these Box observations by state."""
        tables = (
            np.ascontiguousarray(self.effective, np.int64),
            np.ascontiguousarray(sum(self.costs.values(), np.zeros(self.effective.shape))),
            np.ascontiguousarray(self.duration, float),
            *alias_table(self.rows),
            self.rows.indices.astype(np.int64) if self.by_transition else np.zeros(0, np.int64),
            np.sum([*self.by_transition.values()], axis=0) if self.by_transition else np.zeros(0),
            np.ascontiguousarray(observations),
            np.array([self.start], float),
        )
        return Sampler(advance, tables, state_width=1)


@compiled
def advance(
    rng_function: int,
    rng_state: int,
    pool: np.ndarray,
    states: np.ndarray,
    actions: np.ndarray,
    observations: np.ndarray,
    outcome: np.ndarray,
    effective: np.ndarray,
    pair_costs: np.ndarray,
    pair_durations: np.ndarray,
    offsets: np.ndarray,
    slots: np.ndarray,
    next_states: np.ndarray,
    transition_costs: np.ndarray,
    observation_of: np.ndarray,
    start: np.ndarray,
) -> int:
    """Step each copy. `next_states` and `transition_costs` are by stored transition, or empty if those cost nothing."""
    costs, durations = outcome
    for copy in range(len(actions)):
        if actions[copy] == RESTART:
            states[copy, 0] = start[0]
            costs[copy] = 0.0
            durations[copy] = 0.0
        elif actions[copy] >= 0:
            state = index(states[copy, 0])
            action = index(effective[state, index(actions[copy])])
            row = index(action * index(len(effective)) + state)
            next_state = pick(offsets, slots, row, uniform(rng_function, rng_state))
            states[copy, 0] = next_state
            costs[copy] = pair_costs[state, action]
            durations[copy] = pair_durations[state, action]
            if len(transition_costs):
                place = np.searchsorted(next_states[offsets[row] : offsets[row + 1]], np.int64(next_state))
                costs[copy] += transition_costs[offsets[row] + place]

    for copy in range(len(actions)):
        state = index(states[copy, 0])
        for entry in range(observation_of.shape[1]):
            observations[copy, entry] = observation_of[state, entry]
    return draws_left(pool)


# The model


EPISODE_TIME = 1000.0
ONE_HOT_STATES = 64
CONDITION_NAMES = "a name for each working condition, and last for failure"


def condition_names(given: tuple[str, ...] | None, working: int) -> tuple[str, ...]:
    if given is None:
        return (*(f"condition {number}" for number in range(working)), "failed")
    if len(given) != working + 1:
        raise ValueError(
            f"condition_names must have {working + 1} entries, one for each column of wear, not {len(given)}"
        )
    return given


class FiniteModel(GridModel):
    """The base class of finite semi-Markov decision models.

    Subclass it with annotated parameters and a method `tabular`. That gives the environments, every solver, the
    heuristics, training and model files. The heuristics take action 0 for running, and higher states for worse ones.

    Raises:
        ValueError: if a parameter, or the arrays that follow from them, are not valid.

    Example:
        >>> import maint_envs as me
        >>> class Fuse(me.FiniteModel):
        ...     failure_probability: float = 0.1
        ...     def tabular(self):
        ...         p = self.failure_probability
        ...         return me.TabularModel([[[1 - p, p], [1, 0]]], costs=[[0], [11]])
        >>> print(f"{me.solve(Fuse()).cost:.3f}")
        1.000
    """

    episode_time: Positive = parameter(EPISODE_TIME, "model time after which an episode is truncated")

    def tabular(self) -> FiniteModel:
        """Return the model as a `TabularModel`."""
        raise NotImplementedError(f"{self.name} must define tabular(), which returns the model as arrays")

    @cached_property
    def _arrays(self) -> FiniteModel:
        return self.tabular()

    def check(self) -> None:
        self.pairs  # noqa: B018 - faults in the arrays show when the model is made

    # The dynamics. A model with more structure than pairs overrides all of these.

    @cached_property
    def pairs(self) -> Pairs:
        """Return its checked arrays, from which both the sampler and the solvers' table are made."""
        return self._arrays.pairs

    @property
    def effective(self) -> np.ndarray:
        """Return, as [condition, action], the allowed action that is carried out."""
        return self.pairs.effective

    @property
    def is_failed(self) -> np.ndarray | None:
        """Return, by condition, whether it counts as a failure; None if the model does not say."""
        return self.pairs.failed

    @cached_property
    def sampler(self) -> Sampler:
        return self.pairs.sampler(self.box_observations(np.arange(self.n_states)[:, None]))

    def as_table(self, discount: float | None = None) -> Table:
        """Return all its states and actions in the form that the solvers take."""
        return self.pairs.table(discount)

    def measures_of_pairs(self, states: np.ndarray, actions: np.ndarray) -> Measures:
        """Return the expected costs by kind, and what else is known of these state-action pairs."""
        return self.pairs.measures(states, actions)

    def with_integration_error(
        self, bounds: VerifiedBounds, cause: str, table: Table, objective: Objective, values: np.ndarray | None = None
    ) -> tuple[VerifiedBounds, str]:
        """Return bounds that allow for the errors of any numerical integrals, and the cause of their being open."""
        return bounds, cause

    # What follows from the dynamics

    @property
    def grid(self) -> Self:
        return self

    @cached_property
    def action_names(self) -> Sequence[str]:
        return self._arrays.action_names

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return self.effective.shape[:1]

    @property
    def ages_per_condition(self) -> int:
        """Return how many states share a condition, since they also count the periods since the last renewal."""
        return 1

    def states_at(self, conditions: ArrayLike, periods: ArrayLike = 0) -> np.ndarray:
        """Return the states of machines in these conditions, so many periods after their renewals."""
        ages = np.minimum(np.rint(periods), self.ages_per_condition - 1).astype(int)
        return np.asarray(conditions, int) * self.ages_per_condition + ages

    @property
    def n_actions(self) -> int:
        return self.effective.shape[1]

    @property
    def time_limit(self) -> float:
        return self.episode_time

    @cached_property
    def masks(self) -> np.ndarray:
        return self.effective == np.arange(self.n_actions)

    def sampler_state(self, state: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        coordinates = self.checked_coordinates(state)
        return coordinates, self.box_observations(coordinates[None])[0]

    def effective_actions(self, observations: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return self.effective[self.observed_coordinates(observations)[:, 0], actions]

    def flags(self, coordinates: np.ndarray) -> np.ndarray:
        """Return a flag for each state or, where those are many, the binary digits of its number."""
        state = coordinates[:, :1]
        if self.n_states <= ONE_HOT_STATES:
            return state == np.arange(self.n_states)
        digits = np.arange((self.n_states - 1).bit_length())
        return (state >> digits) % 2 == 1

    def condition_name(self, condition: int) -> str:
        """Return the name of a value of the state's first coordinate."""
        return self._arrays.condition_name(condition)

    def read_conditions(self, today: Today) -> tuple[np.ndarray, dict[str, list[str] | np.ndarray]]:
        """Return the state's first coordinate for each of today's machines, and the columns that gave it."""
        names = [self.condition_name(condition) for condition in range(self.shape[0])]
        return today.conditions([names]), {CONDITION: today.texts(CONDITION)}

    def describe(self, state: int) -> str:
        return self.condition_name(state)

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        return [Gauge("machine", float(box[0]), self.condition_name(int(self.locate(box)[0])))]

    @property
    def run_actions(self) -> np.ndarray:
        """Return, by condition, the action that lets the machine run on."""
        return np.zeros(self.shape[0], int)

    @property
    def maintenance_actions(self) -> Sequence[int]:
        """Return the actions that a single control limit may switch to."""
        return range(1, self.n_actions)


# Maps of a finite model that has no structure of its own.


NAMED_STATES = 12


class FiniteViews(Views[FiniteModel]):
    def axes(self) -> list[Axis] | None:
        if self.model.n_states > NAMED_STATES:
            return super().axes()
        names = [self.model.describe(state) for state in range(self.model.n_states)]
        return [NO_AXIS, numbered_axis("", 0, names), NO_AXIS]
