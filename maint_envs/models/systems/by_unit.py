"""A system's states as the condition of each unit. Each unit is a group, and bit i of a code says that i is repaired.

An afterstate is numbered as a state is. If repaired units are spared the wear, each has one more condition for that.
"""

import math
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from maint_envs.core.compiling import compiled, inlined
from maint_envs.core.types import Policy
from maint_envs.models.systems import sampler as kernel
from maint_envs.models.systems.array_loops import mix, on_all_cores
from maint_envs.models.systems.bellman import Backup, ProductBackup, SureBackup, condition_axes
from maint_envs.models.systems.components import REPAIR
from maint_envs.models.systems.model import SeenSystem
from maint_envs.models.systems.state_space import MAX_TRANSITIONS, Repairs, StateSpace, check_outcomes
from maint_envs.models.systems.system import MAX_JOINT_ACTIONS


class ByUnit(StateSpace):
    """A plan may also hold the probability that each repair is asked for, independently of the others."""

    def __init__(self, model: SeenSystem, discount: float | None) -> None:
        super().__init__(model, discount)
        self.n_states = model.n_states
        self.n_afterstates = math.prod((model.sizes + model.spared).tolist())
        self.code_type = np.uint16 if len(model.units) <= 16 else np.uint32

    def conditions(self, states: np.ndarray) -> np.ndarray:
        return self.model.coordinates(states)

    def states(self, conditions: np.ndarray) -> np.ndarray:
        return conditions @ self.backup.strides

    def groups(self, conditions: np.ndarray) -> np.ndarray:
        return np.broadcast_to(np.arange(len(self.model.units)), conditions.shape)

    def group_sizes(self, states: np.ndarray) -> np.ndarray:
        return np.ones((len(states), len(self.model.units)), np.int8)

    @property
    def most_useful_repairs(self) -> np.ndarray:
        return np.ones(len(self.model.units), int)

    def plans(self, conditions: np.ndarray, entries: np.ndarray) -> np.ndarray:
        return entries  # `repairs` keeps them within the crews

    def encoded(self, states: np.ndarray, plans: np.ndarray) -> np.ndarray:
        return plans @ (1 << np.arange(len(self.model.units)))

    def decoded(self, states: np.ndarray, codes: np.ndarray) -> np.ndarray:
        return _bits_of(self.model, codes).astype(np.int8)

    def policy(self, codes: np.ndarray) -> Policy:
        return partial(act_by_codes, self.model, codes)

    def start(self) -> np.ndarray:
        return _joint_matrix([unit.first[None] for unit in self.model.units]).toarray()[0]

    def repairs(self, states: np.ndarray, plans: np.ndarray) -> Repairs:
        model = self.model
        arguments = (
            np.ascontiguousarray(self.conditions(states), np.int8),
            np.ascontiguousarray(plans, float),
            model.sizes,
            model.spared,
            np.array([unit.repair_success for unit in model.units]),
            model.tables.prices[:, REPAIR].copy(),
            model.terms,
        )
        row_ends, prices = _list_outcomes(*arguments, np.zeros(0, np.int32), np.zeros(0))
        check_outcomes(row_ends[-1], len(states))
        afterstates = np.empty(row_ends[-1], np.int32)
        probabilities = np.empty(row_ends[-1])
        _list_outcomes(*arguments, afterstates, probabilities)
        entries = probabilities, afterstates, row_ends.astype(np.int32)
        return Repairs(sparse.csr_array(entries, (len(states), self.n_afterstates)), prices)

    def after_wear(self, values: np.ndarray) -> np.ndarray:
        if not self.model.spared:
            one_layer = np.empty((1, len(values)))
            self.backup.wear_into(values, one_layer)
            return one_layer[0]

        stride = 1
        for unit in self.model.units:  # each axis grows by one condition
            wear = unit.worn(spared=True)
            columns = len(values) // unit.size
            wider = np.empty(columns * len(wear))
            on_all_cores(mix, values, wider, stride, wear, count=columns, elements=len(values))
            values = wider
            stride *= len(wear)
        return self.backup.discount * values

    def wear_matrix(self) -> sparse.csr_array:
        return _joint_matrix([unit.worn(self.model.spared) for unit in self.model.units])

    def staying(self) -> np.ndarray:
        return _joint_matrix([unit.worn(False).diagonal()[None] for unit in self.model.units]).toarray()[0]

    @cached_property
    def backup(self) -> SureBackup:
        return SureBackup(self.model, condition_axes(self.model), self.discount)

    def best_backup(self) -> Backup:
        backup_class = SureBackup if SureBackup.applies(self.model) else ProductBackup
        return backup_class(self.model, condition_axes(self.model), self.discount)

    @property
    def needed_bytes(self) -> int:
        layers = SureBackup.layer_count(self.model) if SureBackup.applies(self.model) else 2
        return self.n_states * (8 + layers * (8 + np.dtype(self.code_type).itemsize))

    @property
    def work(self) -> int:
        """Count one for each state, or for each set of repairs in it where all must be tried."""
        return self.n_states * (1 if SureBackup.applies(self.model) else self.model.set_count)

    @property
    def fits_a_table(self) -> bool:
        model = self.model
        by_unit = [int(np.count_nonzero(unit.moves(model.spared), axis=-1).max()) for unit in model.units]
        transitions = self.n_states * math.prod(by_unit) * model.set_count
        return transitions <= MAX_TRANSITIONS and model.set_count <= MAX_JOINT_ACTIONS


def act_by_codes(
    model: SeenSystem, codes: np.ndarray, observations: ArrayLike, step: int | np.ndarray = 0
) -> np.ndarray:
    if len(codes) == 1:
        step = 0
    return model.actions_for(_bits_of(model, codes[step, model.states_of(observations)]))


def _bits_of(model: SeenSystem, codes: np.ndarray) -> np.ndarray:
    return (codes[..., None] >> np.arange(len(model.units), dtype=codes.dtype)) & 1


def _joint_matrix(matrices: list[np.ndarray]) -> sparse.csr_array:
    """Return the Kronecker product, with the first running fastest."""
    joint = sparse.csr_array(matrices[0])
    for matrix in matrices[1:]:
        joint = sparse.kron(sparse.csr_array(matrix), joint, "csr")
    return joint


@compiled
def _list_outcomes(
    conditions: np.ndarray,
    asking: np.ndarray,
    sizes: np.ndarray,
    spared: bool,
    success: np.ndarray,
    prices: np.ndarray,
    terms: np.ndarray,
    afterstates: np.ndarray,
    probabilities: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return where each row's outcomes end, and its expected price. Write the outcomes if there is room for any.

    It is a depth-first search over the units that may be asked for: each is left, repaired in vain, or renewed.
    """
    units = len(sizes)
    strides = np.cumprod(sizes + spared) // (sizes + spared)
    row_ends = np.zeros(len(conditions) + 1, np.int64)
    paid = np.zeros(len(conditions))
    queue = np.empty(units, np.int64)
    # The stack of branches that are still to be followed.
    stacked_place = np.empty(2 * units + 1, np.int64)
    stacked_crews = np.empty(2 * units + 1, np.int64)
    stacked_afterstate = np.empty(2 * units + 1, np.int64)
    stacked_probability = np.empty(2 * units + 1)
    written = 0
    for row in range(len(conditions)):
        state = 0
        nothing_asked = 1.0
        for unit in range(units):
            state += conditions[row, unit] * strides[unit]
            nothing_asked *= 1 - asking[row, unit]
        paid[row] = terms[kernel.SETUP] * (1 - nothing_asked)
        queued = _queue_for_crews(conditions, asking, row, sizes, queue)

        stacked_place[0] = 0
        stacked_crews[0] = 0
        stacked_afterstate[0] = state
        stacked_probability[0] = 1.0
        height = 1
        while height:
            height -= 1
            place = stacked_place[height]
            crews_used = stacked_crews[height]
            afterstate = stacked_afterstate[height]
            probability = stacked_probability[height]
            if place == queued or crews_used == terms[kernel.CREWS]:
                if len(afterstates):
                    afterstates[written] = afterstate
                    probabilities[written] = probability
                written += 1
                continue

            unit = queue[place]
            asked = asking[row, unit]
            paid[row] += probability * asked * prices[unit, conditions[row, unit]]
            renewed_condition = sizes[unit] if spared else 0
            if_renewed = afterstate + (renewed_condition - conditions[row, unit]) * strides[unit]
            for share, crews, leads_to in (
                (1 - asked, crews_used, afterstate),
                (asked * (1 - success[unit]), crews_used + 1, afterstate),
                (asked * success[unit], crews_used + 1, if_renewed),
            ):
                if share > 0:
                    stacked_place[height] = place + 1
                    stacked_crews[height] = crews
                    stacked_afterstate[height] = leads_to
                    stacked_probability[height] = probability * share
                    height += 1
        row_ends[row + 1] = written
    return row_ends, paid


@inlined
def _queue_for_crews(conditions: np.ndarray, asking: np.ndarray, row: int, sizes: np.ndarray, queue: np.ndarray) -> int:
    """Sort the units that may be asked for into `queue`, the most worn first, and return their number."""
    queued = 0
    for unit in range(len(sizes)):
        if asking[row, unit] > 0:
            worn = conditions[row, unit] / (sizes[unit] - 1)
            place = queued
            while place and conditions[row, queue[place - 1]] / (sizes[queue[place - 1]] - 1) < worn:
                queue[place] = queue[place - 1]
                place -= 1
            queue[place] = unit
            queued += 1
    return queued
