"""A policy on a system whose conditions are seen: where its repairs lead, and the values that follow from it."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab

from maint_envs.core.errors import TooLargeError
from maint_envs.core.loops import compiled
from maint_envs.families.systems import sampler as kernel
from maint_envs.families.systems.backups import Backup, SureBackup, condition_axes
from maint_envs.families.systems.components import LEAVE, REPAIR
from maint_envs.families.systems.model import MAX_JOINT_ACTIONS, SeenSystem
from maint_envs.families.systems.passes import mix, shared
from maint_envs.finite.table import Table

MAX_KEPT_OUTCOMES = 100_000_000
MAX_LISTED = 10_000_000
CHUNK = 2**16


class Requests(NamedTuple):
    """Rows for some states. In each, every component is asked to be repaired with its own chance."""

    conditions: np.ndarray
    chances: np.ndarray


@compiled
def _outcomes(
    conditions: np.ndarray, chances: np.ndarray, sizes: np.ndarray, spared: bool, success: np.ndarray,
    prices: np.ndarray, terms: np.ndarray, afters: np.ndarray, shares: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """Where each row's outcomes end, and its expected price. The outcomes are written if there is room for any."""
    count, strides = len(sizes), np.cumprod(sizes + spared) // (sizes + spared)
    ends, paid = np.zeros(len(conditions) + 1, np.int64), np.zeros(len(conditions))
    order, stack, weights = np.empty(count, np.int64), np.empty((2 * count + 1, 3), np.int64), np.empty(2 * count + 1)
    for row in range(len(conditions)):
        asked, here, idle, written = 0, 0, 1.0, ends[row]
        for i in range(count):
            here, idle = here + conditions[row, i] * strides[i], idle * (1 - chances[row, i])
            if chances[row, i] > 0:  # the most worn go first, as the crews take them
                at, worn = asked, conditions[row, i] / (sizes[i] - 1)
                while at and conditions[row, order[at - 1]] / (sizes[order[at - 1]] - 1) < worn:
                    order[at], at = order[at - 1], at - 1
                order[at], asked = i, asked + 1
        paid[row] = terms[kernel.SETUP] * (1 - idle)
        stack[0, 0], stack[0, 1], stack[0, 2], weights[0], waiting = 0, 0, here, 1.0, 1
        while waiting:
            waiting -= 1
            at, used, after, weight = stack[waiting, 0], stack[waiting, 1], stack[waiting, 2], weights[waiting]
            if at == asked or used == terms[kernel.CREWS]:
                if len(afters):
                    afters[written], shares[written] = after, weight
                written += 1
                continue
            i, chance = order[at], float(chances[row, order[at]])
            paid[row] += weight * chance * prices[i, conditions[row, i]]
            renewed = after + (sizes[i] * spared - conditions[row, i]) * strides[i]
            for share, crews, leads_to in (
                (1 - chance, used, after),
                (chance * (1 - success[i]), used + 1, after),
                (chance * success[i], used + 1, renewed),
            ):
                if share > 0:
                    stack[waiting, 0], stack[waiting, 1], stack[waiting, 2] = at + 1, crews, leads_to
                    weights[waiting], waiting = weight * share, waiting + 1
        ends[row + 1] = written
    return ends, paid


def repairs(model: SeenSystem, requests: Requests) -> tuple[sparse.csr_array, np.ndarray]:
    """[row, state after the repairs], and each row's expected price. A spared component has a condition of its own."""
    success = np.array([unit.repair_success for unit in model.units])
    rows = np.ascontiguousarray(requests.conditions, np.int8), np.ascontiguousarray(requests.chances, float)
    given = *rows, model.sizes, model.spared, success, model.tables[1][:, REPAIR].copy(), model.terms
    ends, paid = _outcomes(*given, np.zeros(0, np.int32), np.zeros(0))
    if ends[-1] > MAX_KEPT_OUTCOMES:
        raise TooLargeError(
            f"this policy's repairs have {ends[-1] // len(paid):,} outcomes in a state, too many to list"
        )
    afters, shares = np.empty(ends[-1], np.int32), np.empty(ends[-1])
    _outcomes(*given, afters, shares)
    return sparse.csr_array(
        (shares, afters, ends.astype(np.int32)), (len(paid), int((model.sizes + model.spared).prod()))
    ), paid


class AfterWear:
    """The discounted value after wear, by the state after the repairs."""

    def __init__(self, model: SeenSystem, discount: float | None) -> None:
        self._model, self.backup = model, SureBackup(model, condition_axes(model), discount)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if not self._model.spared:
            self.backup.wear_into(values, worn := np.empty((1, len(values))))
            return worn[0]
        stride = 1
        for unit in self._model.units:
            columns, rows = len(values) // unit.size, unit.worn(spared=True)
            shared(mix, columns, len(values), values, wider := np.empty(columns * len(rows)), stride, rows)
            values, stride = wider, stride * len(rows)
        return self.backup.factor * values


def state_costs(backup: Backup) -> np.ndarray:
    low, low_down, high, high_failures = backup.state_costs
    return (low + high[:, None] + high_failures @ low_down).ravel()


class PolicyChain:
    def __init__(self, model: SeenSystem, wear: AfterWear, answer_for: Callable[[np.ndarray], np.ndarray]) -> None:
        """`answer_for` numbered states is a policy's checked answer."""
        self._model, self._wear, kept = model, wear, 0
        self._parts: list[Callable[[], tuple[sparse.csr_array, np.ndarray]]] = []
        for first in range(0, model.n_states, CHUNK):
            states = np.arange(first, min(first + CHUNK, model.n_states))
            build = partial(self._build, states[0], _compact(model, answer_for(states)))
            kept += (built := build())[0].nnz
            self._parts.append(partial(tuple, built) if kept <= MAX_KEPT_OUTCOMES else build)  # type: ignore[arg-type]

    def _build(self, first: int, answer: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        model, conditions = self._model, self._model.coordinates(first + np.arange(len(answer)))
        if not (model.joint_actions and answer.ndim == 2):
            return repairs(model, Requests(conditions, model.entries(answer)))
        row, action = np.nonzero(answer)
        mixing = sparse.csr_array((answer[row, action], (row, np.arange(len(row)))))
        leads_to, paid = repairs(model, Requests(conditions[row], model.sets[action]))
        return mixing @ leads_to, mixing @ paid

    def ahead(self, values: np.ndarray, priced: bool = True) -> tuple[np.ndarray, np.ndarray]:
        worn = self._wear(values)
        found = np.concatenate([leads_to @ worn + paid * priced for leads_to, paid in (part() for part in self._parts)])
        return found, found

    def solved(self, guess: np.ndarray) -> np.ndarray:
        """Relative values by Krylov iteration, for wear too slow for sweeps. State 0's place holds the gain."""
        model, backup = self._model, self._wear.backup
        costs = state_costs(backup) + self.ahead(np.zeros(model.n_states))[0]
        staying = reduce(lambda low, axis: np.outer(axis.moves[LEAVE].diagonal(), low).ravel(), backup.axes, np.ones(1))
        idle = np.concatenate([part()[1] == 0 for part in self._parts])
        scale = np.maximum(1 - backup.factor * staying * idle, 1e-12)
        scale[0] = 1

        def left_side(unknown: np.ndarray) -> np.ndarray:
            values = np.append(0, unknown[1:])
            return values - self.ahead(values, priced=False)[0] + unknown[0]

        system, helper = (
            LinearOperator((model.n_states,) * 2, each, dtype=float) for each in (left_side, lambda r: r / scale)
        )
        found, left = guess - guess[0], np.inf
        for _ in range(6):
            residual = costs - left_side(found)
            if not 0 < (size := np.abs(residual).max()) < left / 4:
                break
            with np.errstate(all="ignore"):
                change = bicgstab(system, residual / size, rtol=1e-9, maxiter=300, M=helper)[0]
            found, left = found + size * np.nan_to_num(change), size
        return np.append(0, found[1:])


def _compact(model: SeenSystem, answer: np.ndarray) -> np.ndarray:
    """For MultiDiscrete actions, each component's chance of being asked."""
    if model.joint_actions:
        return answer
    return answer[:, 1::2].copy() if answer.dtype.kind == "f" else answer.astype(np.int8)


def listed_table(model: SeenSystem, discount: float | None, limit: int = MAX_LISTED) -> tuple[Table, np.ndarray] | None:
    """A small system as a table, with the sets that are its actions, for the chains that sweeps cannot settle.

    A last state of no duration draws the start.
    """
    entries = math.prod(int(np.count_nonzero(unit.moves(model.spared), axis=-1).max()) for unit in model.units)
    if model.n_states * entries * model.set_count > limit or model.set_count > MAX_JOINT_ACTIONS:
        return None
    backup, sets, count = Backup(model, condition_axes(model), discount), model.listed_actions().sets, model.n_states
    conditions, blocks, costs = model.coordinates(np.arange(count)), [], []
    for entry in sets:
        blocks.append(
            reduce(
                lambda low, high: sparse.kron(high, low, "csr"),
                (sparse.csr_array(axis.moves[a]) for axis, a in zip(backup.axes, entry, strict=True)),
            )
        )
        costs.append(state_costs(backup) + repairs(model, Requests(conditions, np.tile(entry, (count, 1))))[1])
    start = reduce(lambda low, axis: np.outer(axis.start, low).ravel(), backup.axes, np.ones(1))
    rows = sparse.csr_array(sparse.vstack([*blocks, sparse.csr_array(start[None])]))
    rows.resize((rows.shape[0], count + 1))
    after = np.column_stack(
        [np.arange(len(sets) * count).reshape(len(sets), count), np.full(len(sets), len(sets) * count)]
    )
    weight = np.tile(np.append(np.full(count, 1 - discount if discount else 1.0), 0), (len(sets), 1))
    effective = np.broadcast_to(np.arange(len(sets)), (count + 1, len(sets)))
    return Table(np.pad(costs, ((0, 0), (0, 1))), after, weight, rows, effective, count, discount is not None), sets
