"""Bellman backups on the product of the components' states, which may be conditions or chosen beliefs."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from maint_envs.core.verdict import EPSILON
from maint_envs.families.systems import sampler as kernel
from maint_envs.families.systems.components import LEAVE, REPAIR
from maint_envs.families.systems.model import System
from maint_envs.families.systems.passes import add_repair, mix, mix_first, move_values, shared, try_sets, within_blocks

CACHED = 16_384  # states that the fastest cache holds with their layers
NO_CODES = np.zeros((0, 0), np.uint32)


class States(NamedTuple):
    """One component's states."""

    beliefs: np.ndarray
    """[state, condition]"""
    moves: np.ndarray
    """[action, state, next state]"""
    start: np.ndarray


def condition_axes(model: System) -> list[States]:
    return [States(np.eye(unit.size), unit.moves(model.spared), unit.first) for unit in model.units]


class Change(NamedTuple):
    least: float
    most: float
    rounding: float


class Backup:
    """`ahead` takes the least, over the allowed sets, of their price and the discounted value; here by trying each."""

    def __init__(self, model: System, axes: list[States], discount: float | None) -> None:
        self.model, self.axes, self.factor = model, axes, discount or 1.0
        self.sizes = np.array([len(axis.beliefs) for axis in axes])
        self.strides, self.n_states = np.cumprod(self.sizes) // self.sizes, int(self.sizes.prod())
        self.setup = float(model.terms[kernel.SETUP])
        self.in_block = max(int(np.searchsorted(np.cumprod(self.sizes), CACHED, "right")), 1)
        self.prices = [unit.prices @ axis.beliefs.T for unit, axis in zip(model.units, axes, strict=True)]
        self._rounding = (sum(3 * int(np.count_nonzero(axis.moves, axis=-1).max()) + 4 for axis in axes) + 16) * EPSILON

    @cached_property
    def state_costs(self) -> tuple[np.ndarray, ...]:
        """Within a block: running costs, and downtime by the failures outside. By block: running costs, and those."""
        parts = []
        for group in (slice(self.in_block), slice(self.in_block, None)):
            running, failures = np.zeros(1), np.ones((1, 1))
            for unit, axis in zip(self.model.units[group], self.axes[group], strict=True):
                failed = axis.beliefs[:, -1, None, None]
                running = np.add.outer(axis.beliefs @ unit.running, running).ravel()
                same, one_more = np.pad(failures, ((0, 0), (0, 1))), np.pad(failures, ((0, 0), (1, 0)))
                failures = ((1 - failed) * same + failed * one_more).reshape(len(running), -1)
            parts += [running, failures]
        down = np.add.outer(*(np.arange(parts[k].shape[1]) for k in (3, 1))) >= self.model.terms[kernel.DOWN_FROM]
        return parts[0], np.ascontiguousarray(self.model.terms[kernel.DOWNTIME] * down @ parts[1].T), parts[2], parts[3]

    def at_start(self, values: np.ndarray) -> float:
        for axis in reversed(self.axes):
            parts, possible = values.reshape(len(axis.start), -1), np.flatnonzero(axis.start)
            values = parts[possible[0]] if len(possible) == 1 else axis.start @ parts
        return float(values[0])

    def move(
        self, values: np.ndarray, ahead: tuple[np.ndarray, np.ndarray], step: float = 1.0, shift: float = 0.0
    ) -> Change:
        """One step of value iteration, in place. `ahead` is without a set-up, and with one still to be paid."""
        costs = self.state_costs
        found = np.array(
            shared(move_values, len(costs[2]), self.n_states, values, *ahead, self.setup, costs, step, shift)
        )
        least, most = float(found[:, 0].min()), float(found[:, 1].max())
        return Change(least, most, self._rounding * (2 * float(found[:, 2].max()) + max(-least, most)))

    @cached_property
    def _work(self) -> np.ndarray:
        return np.empty((2, self.n_states))

    @cached_property
    def _tables(self) -> tuple[np.ndarray, tuple[np.ndarray, ...], np.ndarray]:
        """For `try_sets`, which needs two axes at least."""
        sizes, choices = np.append(self.sizes, [1] * (len(self.axes) == 1)).astype(np.int64), self.model.choices
        moves, prices = (
            np.zeros((len(sizes), choices, sizes.max(), sizes.max())),
            np.full((len(sizes), choices, sizes.max()), np.inf),
        )
        moves[-1, :, 0, 0], prices[-1, LEAVE] = 1, 0
        for k, (axis, size) in enumerate(zip(self.axes, self.sizes, strict=True)):
            moves[k, :, :size, :size], prices[k, :, :size] = axis.moves, self.prices[k]
        rows = sparse.csr_array(moves.reshape(-1, sizes.max()))
        return sizes, (rows.indptr, rows.indices, rows.data), prices

    def ahead(self, values: np.ndarray, codes: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """`codes` gets the best set for each state, with a digit for each component."""
        (best, opened), (sizes, rows, prices) = self._work, self._tables
        best[:], followed = np.inf, NO_CODES.ravel() if codes is None else codes
        for action, moves in enumerate(self.axes[0].moves):
            first = sparse.csr_array(self.factor * moves)
            matrix = first.indptr, first.indices, first.data
            shared(mix_first, self.n_states // sizes[0], self.n_states, values, opened, matrix)
            shared(
                try_sets, sizes[-1], 10 * self.n_states, opened, best, followed, action,
                self.prices[0][action], sizes, rows, prices, self.model.most_repairs, self.setup,
            )  # fmt: skip
        return best, best


class SureBackup(Backup):
    """Where a repair always leaves a component like any new one, the least also goes axis by axis."""

    @staticmethod
    def applies(model: System) -> bool:
        return model.wear_after_repair and all(each.repair_success == 1 for each in model.components)

    @staticmethod
    def layer_count(model: System) -> int:
        return 1 + (model.most_repairs if model.most_repairs < len(model.units) else 1)

    @cached_property
    def _work(self) -> np.ndarray:
        return np.empty((self.layer_count(self.model), self.n_states))

    @cached_property
    def _wear(self) -> np.ndarray:
        wear = self.model.tables[3][:, LEAVE].copy()
        wear[-1] *= self.factor
        return wear

    def wear_into(self, values: np.ndarray, layers: np.ndarray) -> None:
        """Layer 0 gets the discounted values after wear, and any others the repairs of the axes within a block."""
        sizes, inside, limited = self.sizes, self.in_block, self.model.most_repairs < len(self.sizes)
        if inside == len(sizes):
            layers[0] = values
        for i in range(inside, len(sizes)):
            wear = self._wear[i, : sizes[i], : sizes[i]].copy()
            source = values if i == inside else layers[0]
            shared(mix, self.n_states // sizes[i], self.n_states, source, layers[0], self.strides[i], wear)
        shared(
            within_blocks, self.n_states // sizes[:inside].prod(), self.n_states, layers, limited, sizes[:inside],
            (inside + 1) // 2, self._wear, self.model.tables[1][:, REPAIR].copy(),
        )  # fmt: skip

    def ahead(self, values: np.ndarray, codes: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        layers, limited = self._work, self.model.most_repairs < len(self.sizes)
        self.wear_into(values, layers if codes is None else layers[:1])
        followed = NO_CODES if codes is None else np.zeros((len(layers) - 1, self.n_states), codes.dtype)
        if codes is not None:
            layers[1:] = layers[0]
        for i in range(self.in_block if codes is None else 0, len(self.sizes)):
            axis = 1 << i, limited, self.strides[i], self.prices[i][REPAIR]
            shared(add_repair, self.n_states // self.sizes[i], self.n_states, layers, followed, *axis)
        for first in range(0, self.n_states if codes is not None else 0, 2**20):
            part = slice(first, first + 2**20)
            codes[part] = followed[-1, part] * (layers[-1, part] + self.setup < layers[0, part])  # type: ignore[index]
        return layers[0], layers[-1]
