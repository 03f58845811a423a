"""The Markov chain of a policy on a system whose conditions are seen, and the values that follow from it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab

from maint_envs.families.systems.afterstates import MAX_KEPT_OUTCOMES, AfterWear, repairs, state_costs
from maint_envs.families.systems.backups import ActionValues
from maint_envs.families.systems.components import LEAVE, REPAIR
from maint_envs.families.systems.model import SeenSystem

MOST_REFINEMENTS = 6
CHUNK = 2**16


class _Repairs(NamedTuple):
    """What the policy does in a chunk of states."""

    leads_to: sparse.csr_array
    """[state, afterstate]"""
    prices: np.ndarray


class PolicyChain:
    def __init__(self, model: SeenSystem, wear: AfterWear, answer_for: Callable[[np.ndarray], np.ndarray]) -> None:
        """`answer_for` numbered states is a policy's checked answer."""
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
        """By state, the expected value of the next state, discounted."""
        after_wear = self._wear(values)
        return np.concatenate([chunk.leads_to @ after_wear for chunk in self._repairs()])

    def action_values(self, values: np.ndarray) -> ActionValues:
        """The same, with the price of the repairs and of their set-up."""
        after_wear = self._wear(values)
        with_prices = np.concatenate([chunk.leads_to @ after_wear + chunk.prices for chunk in self._repairs()])
        return ActionValues(with_prices, with_prices)

    def to_afterstates(self) -> sparse.csr_array:
        """[state, afterstate]"""
        return sparse.vstack([chunk.leads_to for chunk in self._repairs()], format="csr")

    def _prices(self) -> np.ndarray:
        return np.concatenate([chunk.prices for chunk in self._repairs()])

    def step_costs(self) -> np.ndarray:
        """By state, the expected cost of a period."""
        return state_costs(self._wear.backup) + self._prices()

    def solved(self, guess: np.ndarray) -> np.ndarray:
        """Relative values by Krylov iteration, for wear too slow for sweeps. They are never worse than the guess."""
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
        """By state, roughly: 1 wherever something is paid for. The discount counts as a way to leave."""
        backup = self._wear.backup
        staying = np.ones(1)
        for axis in backup.axes:
            staying = np.outer(axis.moves[LEAVE].diagonal(), staying).ravel()
        is_idle = self._prices() == 0
        return 1 - backup.discount * staying * is_idle


def _compact(model: SeenSystem, answer: np.ndarray) -> np.ndarray:
    """For MultiDiscrete actions, the probability that each unit's repair is asked for."""
    if model.joint_actions:
        return answer
    if answer.dtype.kind == "f":
        return answer[:, REPAIR :: model.choices].copy()
    return answer.astype(np.int8)
