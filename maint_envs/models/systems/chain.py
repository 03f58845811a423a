"""The Markov chain of a policy on a system whose conditions are seen, and the values that follow from it.

With R the repairs and W the wear, its transitions are P = R W, and its values solve g + h = c + P h.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab

from maint_envs.core.compiling import compiled, inlined
from maint_envs.errors import TooLargeError
from maint_envs.models.systems import sampler as kernel
from maint_envs.models.systems.array_loops import mix, on_all_cores
from maint_envs.models.systems.bellman import ActionValues, Backup, SureBackup, condition_axes
from maint_envs.models.systems.components import LEAVE, REPAIR
from maint_envs.models.systems.model import SeenSystem

# A period of a system whose conditions are seen, in two parts: the repairs lead to an afterstate, and then all wear.
#
# An afterstate is numbered as a state is. If repaired units are spared the wear, each has one more condition for that.


MAX_KEPT_OUTCOMES = 100_000_000


def afterstate_count(model: SeenSystem) -> int:
    return math.prod((model.sizes + model.spared).tolist())


def state_costs(backup: Backup) -> np.ndarray:
    """Return, by state, the cost of a period before any action."""
    costs = backup.state_costs
    downtime = costs.failures_outside @ costs.downtime_within
    return (costs.running_within + costs.running_outside[:, None] + downtime).ravel()


def repairs(model: SeenSystem, conditions: np.ndarray, asking: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """Return the probabilities as [row, afterstate], and each row's expected price.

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


class AfterWear:
    """Turns values by state into the discounted value after wear, by afterstate."""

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


# The chain


MOST_REFINEMENTS = 6
CHUNK = 2**16


class _Repairs(NamedTuple):
    """Holds what the policy does in a chunk of states."""

    leads_to: sparse.csr_array
    """[state, afterstate]"""
    prices: np.ndarray


class PolicyChain:
    def __init__(self, model: SeenSystem, wear: AfterWear, answer_for: Callable[[np.ndarray], np.ndarray]) -> None:
        """List the policy's repairs. `answer_for` gives its checked answer in numbered states."""
        self._model = model
        self._wear = wear
        # Past a limit on memory, a chunk keeps only its answer, and its repairs are listed again at each use.
        self._chunks: dict[int, _Repairs | np.ndarray] = {}
        outcomes = 0
        for first in range(0, model.n_states, CHUNK):
            states = np.arange(first, min(first + CHUNK, model.n_states))
            answer = _compact(model, answer_for(states))
            listed = self._list_repairs(first, answer)
            outcomes += listed.leads_to.nnz
            self._chunks[first] = listed if outcomes <= MAX_KEPT_OUTCOMES else answer

    def _list_repairs(self, first: int, answer: np.ndarray) -> _Repairs:
        model = self._model
        conditions = model.coordinates(first + np.arange(len(answer)))
        draws_a_set = model.joint_actions and answer.ndim == 2
        if not draws_a_set:
            return _Repairs(*repairs(model, conditions, model.entries(answer)))
        state, action = np.nonzero(answer)
        mixing = sparse.csr_array((answer[state, action], (state, np.arange(len(state)))))
        leads_to, prices = repairs(model, conditions[state], model.sets[action])
        return _Repairs(mixing @ leads_to, mixing @ prices)

    def _repairs(self) -> Iterator[_Repairs]:
        for first, kept in self._chunks.items():
            yield kept if isinstance(kept, _Repairs) else self._list_repairs(first, kept)

    def next_values(self, values: np.ndarray) -> np.ndarray:
        """Return, by state, the expected value of the next state, discounted."""
        after_wear = self._wear(values)
        return np.concatenate([chunk.leads_to @ after_wear for chunk in self._repairs()])

    def action_values(self, values: np.ndarray) -> ActionValues:
        """Return the same, with the price of the repairs and of their set-up."""
        after_wear = self._wear(values)
        with_prices = np.concatenate([chunk.leads_to @ after_wear + chunk.prices for chunk in self._repairs()])
        return ActionValues(with_prices, with_prices)

    def to_afterstates(self) -> sparse.csr_array:
        """Return the probabilities as [state, afterstate]."""
        return sparse.vstack([chunk.leads_to for chunk in self._repairs()], format="csr")

    def _prices(self) -> np.ndarray:
        return np.concatenate([chunk.prices for chunk in self._repairs()])

    def step_costs(self) -> np.ndarray:
        """Return, by state, the expected cost of a period."""
        return state_costs(self._wear.backup) + self._prices()

    def solved(self, guess: np.ndarray) -> np.ndarray:
        """Return relative values by Krylov iteration, for wear too slow for sweeps.

        They are never worse than the guess.
        """
        leaving = self._probability_of_leaving()
        # The gain takes the place of one state's value. A state that is never left has an equation for nothing else.
        reference = int(leaving.argmin()) if leaving.min() == 0 else 0
        diagonal = np.maximum(leaving, 1e-12)
        diagonal[reference] = 1

        def values_in(unknowns: np.ndarray) -> np.ndarray:
            values = unknowns.copy()
            values[reference] = 0
            return values

        def left_side(unknowns: np.ndarray) -> np.ndarray:
            values = values_in(unknowns)
            return values - self.next_values(values) + unknowns[reference]

        shape = (self._model.n_states,) * 2
        system = LinearOperator(shape, left_side, dtype=float)
        preconditioner = LinearOperator(shape, lambda residual: residual / diagonal, dtype=float)
        costs = self.step_costs()
        best = guess - guess[reference]
        residual = costs - left_side(best)
        for _ in range(MOST_REFINEMENTS):
            size = np.abs(residual).max()
            if size == 0:
                break
            with np.errstate(all="ignore"):  # the new residual shows whether it converged, better than its status
                change = bicgstab(system, residual / size, rtol=1e-9, maxiter=300, M=preconditioner)[0]
                refined = best + size * np.nan_to_num(change)
                residual = costs - left_side(refined)
            new_size = np.abs(residual).max()
            if new_size < size:
                best = refined
            if not new_size < size / 4:
                break
        values = values_in(best)
        return values - values[0]

    def _probability_of_leaving(self) -> np.ndarray:
        """Return it roughly, by state.

        It is 1 wherever something is paid for, and the discount counts as a way to leave.
        """
        backup = self._wear.backup
        staying = np.ones(1)
        for axis in backup.axes:
            staying = np.outer(axis.moves[LEAVE].diagonal(), staying).ravel()
        is_idle = self._prices() == 0
        return 1 - backup.discount * staying * is_idle


def _compact(model: SeenSystem, answer: np.ndarray) -> np.ndarray:
    """Return, for MultiDiscrete actions, the probability that each unit's repair is asked for."""
    if model.joint_actions:
        return answer
    if answer.dtype.kind == "f":
        return answer[:, REPAIR :: model.choices].copy()
    return answer.astype(np.int8)


# Whether a policy costs nothing at all.
#
# Bounds that are found in floating point cannot tell 0 from 1e-18, and a gap divides by the optimum. So a cost of 0 is
# proven from which states can be reached, with no arithmetic on the costs.


def costs_nothing(chain: PolicyChain, backup: Backup, discounted: bool) -> bool:
    """Return whether it does.

    Discounted, it must never reach a cost, and in the long run it must surely leave every one.
    """
    meets_a_cost = _can_reach(chain, chain.step_costs() != 0)
    if discounted:
        return backup.at_start(meets_a_cost.astype(float)) == 0
    pays_for_ever = ~_can_reach(chain, ~meets_a_cost)
    return backup.at_start(_can_reach(chain, pays_for_ever).astype(float)) == 0


def _can_reach(chain: PolicyChain, targets: np.ndarray) -> np.ndarray:
    """Return, by state, whether some target is reached from it with a positive probability."""
    reaching = targets
    while True:
        wider = reaching | (chain.next_values(reaching.astype(float)) > 0)
        if np.array_equal(wider, reaching):
            return reaching
        reaching = wider


def with_even_odds(model: SeenSystem) -> SeenSystem:
    """Return the same system, in which whatever can happen to a component is as likely as anything else."""
    components = []
    for component in model.components:
        possible = component.wear > 0
        changes = {"wear": possible / possible.sum(axis=1, keepdims=True)}
        if 0 < component.repair_success < 1:
            changes["repair_success"] = 0.5
        components.append(dict(component) | changes)
    return model.replace(components=components)
