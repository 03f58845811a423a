"""The Markov chain of a policy on a system whose conditions are seen, and the values that follow from it.

With R the repairs and W the wear, its transitions are P = R W, and its values solve g + h = c + P h.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab

from maint_envs.models.systems.bellman import ActionValues
from maint_envs.models.systems.model import SeenSystem
from maint_envs.models.systems.state_space import MAX_OUTCOMES, Repairs, StateSpace

MOST_REFINEMENTS = 6
CHUNK = 2**16  # states
CHUNK_CELLS = 2**21  # states times units


class PolicyChain:
    def __init__(
        self,
        space: StateSpace,
        plans_for: Callable[[np.ndarray], np.ndarray],
        list_repairs: Callable[[np.ndarray, np.ndarray], Repairs] | None = None,
    ) -> None:
        """List the repairs of the policy's plans in numbered states. `list_repairs` replaces that of the space."""
        self.space = space
        self._list_repairs = list_repairs or space.repairs
        # Past a limit on memory, a chunk keeps only its plans, and its repairs are listed again at each use.
        self._chunks: dict[int, Repairs | np.ndarray] = {}
        outcomes = 0
        length = min(CHUNK, CHUNK_CELLS // len(space.model.units))
        for first in range(0, space.n_states, length):
            states = np.arange(first, min(first + length, space.n_states))
            plans = plans_for(states)
            listed = self._list_repairs(states, plans)
            outcomes += listed.leads_to.nnz
            self._chunks[first] = listed if outcomes <= MAX_OUTCOMES else plans

    def _repairs(self) -> Iterator[Repairs]:
        for first, kept in self._chunks.items():
            yield kept if isinstance(kept, Repairs) else self._list_repairs(first + np.arange(len(kept)), kept)

    def after_repairs(self, by_afterstate: np.ndarray) -> np.ndarray:
        """Return its expectation, by state."""
        return np.concatenate([chunk.leads_to @ by_afterstate for chunk in self._repairs()])

    def action_values(self, values: np.ndarray) -> ActionValues:
        """Return the same, with the price of the repairs and of their set-up."""
        after_wear = self.space.after_wear(values)
        with_prices = np.concatenate([chunk.leads_to @ after_wear + chunk.prices for chunk in self._repairs()])
        return ActionValues(with_prices, with_prices)

    def to_afterstates(self) -> sparse.csr_array:
        """Return the probabilities as [state, afterstate]."""
        return sparse.vstack([chunk.leads_to for chunk in self._repairs()], format="csr")

    def _prices(self) -> np.ndarray:
        return np.concatenate([chunk.prices for chunk in self._repairs()])

    def step_costs(self) -> np.ndarray:
        """Return, by state, the expected cost of a period."""
        return self.space.backup.costs_by_state() + self._prices()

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
            return values - self.after_repairs(self.space.after_wear(values)) + unknowns[reference]

        shape = (self.space.n_states,) * 2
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
        is_idle = self._prices() == 0
        return 1 - self.space.backup.discount * self.space.staying() * is_idle


# Whether a policy costs nothing at all.
#
# Bounds that are found in floating point cannot tell 0 from 1e-18, and a gap divides by the optimum. So a cost of 0 is
# proven from which states can be reached, with no arithmetic on the costs.


def costs_nothing(chain: PolicyChain) -> bool:
    """Return whether it does.

    Discounted, it must never reach a cost, and in the long run it must surely leave every one.
    """
    space = chain.space.unabridged
    meets_a_cost = _can_reach(space, chain, chain.step_costs() != 0)
    if space.discount is not None:
        return space.backup.at_start(meets_a_cost.astype(float)) == 0
    pays_for_ever = ~_can_reach(space, chain, ~meets_a_cost)
    return space.backup.at_start(_can_reach(space, chain, pays_for_ever).astype(float)) == 0


def _can_reach(space: StateSpace, chain: PolicyChain, targets: np.ndarray) -> np.ndarray:
    """Return, by state, whether some target is reached from it with a positive probability."""
    reaching = targets
    while True:
        wider = reaching | (chain.after_repairs(space.after_wear(reaching.astype(float))) > 0)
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
