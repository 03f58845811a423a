"""A period of a system whose conditions are seen, in two parts: the repairs lead to an afterstate, and then all wear.

An afterstate is numbered as a state is. If repaired units are spared the wear, each has one more condition for that.
"""

import math

import numpy as np
from scipy import sparse

from maint_envs.errors import TooLargeError
from maint_envs.families.systems import sampler as kernel
from maint_envs.families.systems.backups import Backup, SureBackup, condition_axes
from maint_envs.families.systems.components import REPAIR
from maint_envs.families.systems.model import SeenSystem
from maint_envs.families.systems.passes import mix, on_all_cores
from maint_envs.numerics.compiling import compiled, inlined

MAX_KEPT_OUTCOMES = 100_000_000


def afterstate_count(model: SeenSystem) -> int:
    return math.prod((model.sizes + model.spared).tolist())


def state_costs(backup: Backup) -> np.ndarray:
    """By state, the cost of a period before any action."""
    costs = backup.state_costs
    downtime = costs.failures_outside @ costs.downtime_within
    return (costs.running_within + costs.running_outside[:, None] + downtime).ravel()


def repairs(model: SeenSystem, conditions: np.ndarray, asking: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """[row, afterstate]: its probability; and each row's expected price.

    The arguments are [row, unit]. `asking` is the probability that a repair is asked for, independently of the others.
    """
    arguments = (
        np.ascontiguousarray(conditions, np.int8),
        np.ascontiguousarray(asking, float),
        model.sizes,
        model.spared,
        np.array([unit.repair_success for unit in model.units]),
        model.tables.prices[:, REPAIR].copy(),
        model.terms,
    )
    row_ends, prices = _list_outcomes(*arguments, np.zeros(0, np.int32), np.zeros(0))
    outcomes = row_ends[-1]
    if outcomes > MAX_KEPT_OUTCOMES:
        raise TooLargeError(
            f"this policy's repairs have {outcomes // len(prices):,} outcomes in a state, too many to list"
        )
    afterstates = np.empty(outcomes, np.int32)
    probabilities = np.empty(outcomes)
    _list_outcomes(*arguments, afterstates, probabilities)
    shape = (len(prices), afterstate_count(model))
    return sparse.csr_array((probabilities, afterstates, row_ends.astype(np.int32)), shape), prices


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
    """Where each row's outcomes end, and its expected price. The outcomes are written if there is room for any.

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


class AfterWear:
    """From values by state to the discounted value after wear, by afterstate."""

    def __init__(self, model: SeenSystem, discount: float | None) -> None:
        self._model = model
        self.backup = SureBackup(model, condition_axes(model), discount)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if not self._model.spared:
            one_layer = np.empty((1, len(values)))
            self.backup.wear_into(values, one_layer)
            return one_layer[0]

        stride = 1
        for unit in self._model.units:  # each axis grows by one condition
            wear = unit.worn(spared=True)
            columns = len(values) // unit.size
            wider = np.empty(columns * len(wear))
            on_all_cores(mix, values, wider, stride, wear, count=columns, elements=len(values))
            values = wider
            stride *= len(wear)
        return self.backup.discount * values
