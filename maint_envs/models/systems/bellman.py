"""Bellman backups on the product of the units' states, which may be conditions or chosen beliefs.

Unit i moves by its own matrix P_i(a_i), so for a set of repairs a the joint move is their Kronecker product:

    T h(s) = running(s) + downtime(s) + min over a of [setup(a) + sum of price_i(s_i, a_i) + b (P_1 x ... x P_n) h (s)].

The product is applied one axis of h at a time, and is never formed. `ProductBackup` tries every set a. Where a repair
always gives a new unit, `SureBackup` also takes the minimum axis by axis. With W the discounted values after wear, and
L_k the least value with at most k repairs among the axes so far, it starts from L_k = W, and for each axis i takes

    L_k(s) <- min(L_k(s), price_i(s_i) + L_(k-1)(s with unit i new)).

The arrays L_k are the *layers*. A *code* has a digit for each unit, which says what is done to it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from maint_envs.core.bounds import EPSILON, VerifiedBounds, verified_bounds
from maint_envs.mdp.iteration import Sweep, ValueIteration, exact_width
from maint_envs.models.systems import sampler as kernel
from maint_envs.models.systems.array_loops import (
    SparseRows,
    StateCosts,
    add_repair,
    mix,
    mix_first,
    move_values,
    on_all_cores,
    try_sets,
    within_blocks,
)
from maint_envs.models.systems.components import LEAVE, REPAIR
from maint_envs.models.systems.system import System

CACHED = 16_384  # states that the fastest cache holds with their layers
CHUNK = 2**20
NO_CODES = np.zeros((0, 0), np.uint32)


class UnitStates(NamedTuple):
    """One unit's states, which form one axis of the values."""

    beliefs: np.ndarray
    """[state, condition]"""
    moves: np.ndarray
    """[entry, state, next state]"""
    start: np.ndarray


def condition_axes(model: System) -> list[UnitStates]:
    return [UnitStates(np.eye(unit.size), unit.moves(model.spared), unit.first) for unit in model.units]


class ActionValues(NamedTuple):
    """Holds, by state, the price of an action plus the discounted value after it. The better of the two counts."""

    without_setup: np.ndarray
    before_setup: np.ndarray
    """Here the set-up is still to be paid."""


class ResidualRange(NamedTuple):
    least: float
    most: float
    rounding: float


class Backup(ABC):
    """Applies the Bellman operator in two parts: it finds the action values, and then moves the values by them.

    `rounding` bounds the error of both, as a share of twice the largest value.
    """

    def __init__(self, model: System, n_states: int, discount: float | None, rounding: float) -> None:
        self.model = model
        self.n_states = n_states
        self.discount = discount or 1.0
        self.setup = float(model.terms[kernel.SETUP])
        self._rounding = rounding

    @property
    @abstractmethod
    def state_costs(self) -> StateCosts: ...

    @abstractmethod
    def at_start(self, values: np.ndarray) -> float:
        """Return the expected value of the first state."""

    @abstractmethod
    def action_values(self, values: np.ndarray, codes: np.ndarray | None = None) -> ActionValues:
        """Return the action values. `codes` gets the best repairs for each state."""

    def costs_by_state(self) -> np.ndarray:
        """Return the cost of a period before any action."""
        costs = self.state_costs
        downtime = costs.failures_outside @ costs.downtime_within
        return (costs.running_within + costs.running_outside[:, None] + downtime).ravel()

    def move(
        self, values: np.ndarray, action_values: ActionValues, step: float = 1.0, shift: float = 0.0
    ) -> ResidualRange:
        """Take one step of value iteration, in place."""
        costs = self.state_costs
        blocks = len(costs.running_outside)
        by_thread = on_all_cores(
            move_values, values, *action_values, self.setup, costs, step, shift, count=blocks, elements=self.n_states
        )
        least_by_thread, most_by_thread, largest_values = zip(*by_thread, strict=True)
        least = float(np.min(least_by_thread))
        most = float(np.max(most_by_thread))
        rounding = self._rounding * (2 * float(np.max(largest_values)) + max(-least, most))
        return ResidualRange(least, most, rounding)


class ProductBackup(Backup):
    """Finds the set of repairs whose price and discounted value are least, by trying each."""

    def __init__(self, model: System, axes: list[UnitStates], discount: float | None) -> None:
        self.axes = axes
        self.sizes = np.array([len(axis.beliefs) for axis in axes])
        self.strides = np.cumprod(self.sizes) // self.sizes
        self.axes_in_block = max(int(np.searchsorted(np.cumprod(self.sizes), CACHED, "right")), 1)
        self.prices = [unit.prices @ axis.beliefs.T for unit, axis in zip(model.units, axes, strict=True)]
        operations = sum(3 * int(np.count_nonzero(axis.moves, axis=-1).max()) + 4 for axis in axes) + 16
        super().__init__(model, int(self.sizes.prod()), discount, operations * EPSILON)

    @cached_property
    def state_costs(self) -> StateCosts:
        running_within, failures_within = self._costs_of(slice(self.axes_in_block))
        running_outside, failures_outside = self._costs_of(slice(self.axes_in_block, None))
        failures = np.add.outer(np.arange(failures_outside.shape[1]), np.arange(failures_within.shape[1]))
        is_down = failures >= self.model.terms[kernel.DOWN_FROM]
        downtime_within = np.ascontiguousarray(self.model.terms[kernel.DOWNTIME] * is_down @ failures_within.T)
        return StateCosts(running_within, downtime_within, running_outside, failures_outside)

    def _costs_of(self, units: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return some units' running cost, and the probability of each number of failures, by their joint state."""
        running = np.zeros(1)
        failures = np.ones((1, 1))
        for unit, axis in zip(self.model.units[units], self.axes[units], strict=True):
            running = np.add.outer(axis.beliefs @ unit.running, running).ravel()
            failed = axis.beliefs[:, -1, None, None]
            as_many = np.pad(failures, ((0, 0), (0, 1)))
            one_more = np.pad(failures, ((0, 0), (1, 0)))
            failures = ((1 - failed) * as_many + failed * one_more).reshape(len(running), -1)
        return running, failures

    def at_start(self, values: np.ndarray) -> float:
        for axis in reversed(self.axes):
            by_state = values.reshape(len(axis.start), -1)
            possible = np.flatnonzero(axis.start)
            values = by_state[possible[0]] if len(possible) == 1 else axis.start @ by_state
        return float(values[0])

    def action_values(self, values: np.ndarray, codes: np.ndarray | None = None) -> ActionValues:
        best, after_first = self._work_space
        sizes, moves, prices = self._search_tables
        if codes is None:
            codes = NO_CODES.ravel()
        best[:] = np.inf
        for entry, first_moves in enumerate(self.axes[0].moves):
            matrix = _sparse_rows(self.discount * first_moves)
            columns = self.n_states // sizes[0]
            on_all_cores(mix_first, values, after_first, matrix, count=columns, elements=self.n_states)
            on_all_cores(
                try_sets,
                after_first,
                best,
                codes,
                entry,
                self.prices[0][entry],
                sizes,
                moves,
                prices,
                self.model.most_repairs,
                self.setup,
                count=sizes[-1],
                elements=10 * self.n_states,
            )
        return ActionValues(best, best)

    @cached_property
    def _work_space(self) -> np.ndarray:
        return np.empty((2, self.n_states))

    @cached_property
    def _search_tables(self) -> tuple[np.ndarray, SparseRows, np.ndarray]:
        """Return the sizes, moves and prices for `try_sets`."""
        sizes = self.sizes.astype(np.int64)
        if len(sizes) == 1:  # it needs two axes, so add a unit with one state that can only be left alone
            sizes = np.append(sizes, 1)
        moves = np.zeros((len(sizes), self.model.choices, sizes.max(), sizes.max()))
        prices = np.full(moves.shape[:-1], np.inf)
        moves[-1, :, 0, 0] = 1
        prices[-1, LEAVE] = 0
        for unit, size in enumerate(self.sizes):
            moves[unit, :, :size, :size] = self.axes[unit].moves
            prices[unit, :, :size] = self.prices[unit]
        return sizes, _sparse_rows(moves.reshape(-1, sizes.max())), prices


def _sparse_rows(dense: np.ndarray) -> SparseRows:
    matrix = sparse.csr_array(dense)
    return matrix.indptr, matrix.indices, matrix.data


class SureBackup(ProductBackup):
    """Takes the minimum axis by axis too, where a repair always leaves a unit like any new one."""

    @staticmethod
    def applies(model: System) -> bool:
        return model.wear_after_repair and all(component.repair_success == 1 for component in model.components)

    @staticmethod
    def layer_count(model: System) -> int:
        """Return the number of layers that `add_repair` needs."""
        return 1 + model.most_repairs if model.most_repairs < len(model.units) else 2

    @property
    def _crews_are_limited(self) -> bool:
        return self.model.most_repairs < len(self.sizes)

    @cached_property
    def _work_space(self) -> np.ndarray:
        return np.empty((self.layer_count(self.model), self.n_states))

    @cached_property
    def _discounted_wear(self) -> np.ndarray:
        wear = self.model.tables.moves[:, LEAVE].copy()
        wear[-1] *= self.discount
        return wear

    def wear_into(self, values: np.ndarray, layers: np.ndarray) -> None:
        """Write the discounted values after wear into layer 0, and the repairs of the axes within a block into any
        others.
        """
        if self.axes_in_block == len(self.sizes):
            layers[0] = values
        for axis in range(self.axes_in_block, len(self.sizes)):
            size = self.sizes[axis]
            wear = self._discounted_wear[axis, :size, :size].copy()
            columns = self.n_states // size
            on_all_cores(mix, values, layers[0], self.strides[axis], wear, count=columns, elements=self.n_states)
            values = layers[0]

        block_sizes = self.sizes[: self.axes_in_block]
        on_all_cores(
            within_blocks,
            layers,
            self._crews_are_limited,
            block_sizes,
            self._discounted_wear,
            self.model.tables.prices[:, REPAIR].copy(),
            count=self.n_states // block_sizes.prod(),
            elements=self.n_states,
        )

    def action_values(self, values: np.ndarray, codes: np.ndarray | None = None) -> ActionValues:
        layers = self._work_space
        if codes is None:
            self.wear_into(values, layers)
            self._add_repairs(layers, NO_CODES, first_axis=self.axes_in_block)
            return ActionValues(layers[0], layers[-1])

        # The quick pass within blocks does not record its repairs.
        self.wear_into(values, layers[:1])
        layers[1:] = layers[0]
        codes_by_layer = np.zeros((len(layers) - 1, self.n_states), codes.dtype)
        self._add_repairs(layers, codes_by_layer, first_axis=0)
        for first in range(0, self.n_states, CHUNK):  # in parts, to spare memory
            part = slice(first, first + CHUNK)
            is_worth_a_setup = layers[-1, part] + self.setup < layers[0, part]
            codes[part] = codes_by_layer[-1, part] * is_worth_a_setup
        return ActionValues(layers[0], layers[-1])

    def _add_repairs(self, layers: np.ndarray, codes: np.ndarray, first_axis: int) -> None:
        for axis in range(first_axis, len(self.sizes)):
            on_all_cores(
                add_repair,
                layers,
                codes,
                1 << axis,
                self._crews_are_limited,
                self.strides[axis],
                self.prices[axis][REPAIR],
                count=self.n_states // self.sizes[axis],
                elements=self.n_states,
            )


# The Bellman operator of a system, for the best policy or for a given one, and when its sweeps stop.
#
# With r = T h - h, the long-run cost lies between min r and max r. With the discount factor b, the total from the start
# lies between h(start) + min r / (1 - b) and h(start) + max r / (1 - b).


ActionValuesOf = Callable[[np.ndarray], ActionValues]
SWEEPS = 400
MOST_SWEEPS = 3000
PLAIN_SWEEPS = 30  # before they are damped, as a periodic chain needs
DAMPING = 0.9
SLOW = "the bounds close too slowly, as with very slow wear or a cost that depends on the start"
ROUNDING = "rounding stops the sweeps"
NOTHING = Sweep(VerifiedBounds(0.0, 0.0, 0.0, True), 0.0)
"""Stands for a sweep, once it is proven that the cost is 0."""


class SystemOperator:
    """Is the `BellmanOperator` of a system or, given `policy_at` each step, that of one policy on it."""

    def __init__(self, backup: Backup, policy_at: Callable[[int], ActionValuesOf] | None = None) -> None:
        self.backup = backup
        self.values = np.zeros(backup.n_states)
        self._policy_at = policy_at
        self._is_discounted = backup.discount < 1
        self._drift = 0.0  # of all values in a sweep; it is taken off, to keep them small

    def start_from(self, values: np.ndarray) -> None:
        self.values = values
        self._drift = 0.0

    def step_size(self, widths: list[float]) -> float:
        has_stalled = len(widths) >= PLAIN_SWEEPS and widths[PLAIN_SWEEPS - 1] > 0.5 * widths[PLAIN_SWEEPS // 2]
        return DAMPING if has_stalled else 1.0

    def sweep(self, step_size: float, actions: np.ndarray | None = None) -> Sweep:
        """Bound the cost by the values before the move. So with a step size of 0, the bounds are those of `values`."""
        backup = self.backup
        start = backup.at_start(self.values) if self._is_discounted else 0.0
        weight = 1 - backup.discount if self._is_discounted else 1.0
        action_values = self._action_values(0, actions)
        least, most, rounding = backup.move(self.values, action_values, step_size, shift=step_size * self._drift)
        self._drift = (least + most) / 2

        lower = start + (least - rounding) / weight
        upper = start + (most + rounding) / weight
        if not backup.model.has_rewards:
            lower = max(lower, 0.0)
        return Sweep(verified_bounds((lower + upper) / 2, lower, upper, max(lower, -upper, 0)), rounding / weight)

    def back_up(self, step: int, actions: np.ndarray | None) -> float:
        return self.backup.move(self.values, self._action_values(step, actions)).rounding

    def _action_values(self, step: int, actions: np.ndarray | None) -> ActionValues:
        if self._policy_at is None:
            return self.backup.action_values(self.values, actions)
        return self._policy_at(step)(self.values)

    def totals(self, cost: float) -> np.ndarray:
        """Return the values. When discounting, they are first shifted so that the start has this cost."""
        if self._is_discounted:
            self.values += cost - self.backup.at_start(self.values)
        return self.values


def sweep_until_closed(iteration: ValueIteration, most: int, tolerance: float = 0.0, patient: bool = False) -> bool:
    """Return whether the bounds closed. Unless `patient`, give up once they would clearly take over `most` sweeps."""
    trial = np.inf if patient else 3 * PLAIN_SWEEPS
    return iteration.run(lambda bounds: max(tolerance, exact_width(bounds)), most, trial, most)


def has_closed(iteration: ValueIteration, tolerance: float = 0.0) -> bool:
    return iteration.bounds.exact or iteration.has_reached(tolerance)


def may_be_zero(bounds: VerifiedBounds) -> bool:
    return bounds.lower <= 0 <= bounds.upper


def is_within(bounds: VerifiedBounds, share: float, model: System) -> bool:
    """Return whether the bounds are that close, as a share of the cost or, near 0, of a small part of a price."""
    prices = np.abs(np.append(model.tables.running, model.tables.prices))
    least_price = float(prices.min(where=prices > 0, initial=1.0))
    return bounds.width <= share * max(abs(bounds.cost), 1e-3 * least_price)
