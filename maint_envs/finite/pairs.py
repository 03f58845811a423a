"""A finite model that is given pair by pair, from which both its table and its sampler are made."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from maint_envs.finite.residuals import row_products
from maint_envs.finite.start import Start
from maint_envs.finite.table import Table, check_table_size, is_constant, table_of_pairs
from maint_envs.finite.tabulated import Costs, Measures
from maint_envs.numerics.compiling import compiled, index
from maint_envs.sampling.alias_tables import alias_table, pick
from maint_envs.sampling.draws import draws_left, uniform
from maint_envs.sampling.sampler import RESTART, Sampler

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
