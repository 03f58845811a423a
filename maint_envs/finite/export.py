"""A finite model as the arrays of other solvers.

Those solvers know steps of one length only. Where durations differ, the arrays are those of an equivalent model
(Schweitzer's data transformation), which has the same optimal policies and the same cost.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from maint_envs.catalog import resolve
from maint_envs.core.errors import TooLargeError
from maint_envs.core.family import checked_objective
from maint_envs.core.model import EnvLike
from maint_envs.core.types import Parameters
from maint_envs.finite.model import FiniteModel
from maint_envs.finite.value_iteration import APERIODIC_STEP

MAX_PAIRS = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Arrays:
    transitions: list[sparse.csr_matrix]
    """[action][state, next state]"""
    rewards: np.ndarray
    """[state, action]: minus the cost. A disallowed pair is a copy of the pair that replaces it."""
    allowed: np.ndarray
    discount: float
    """The factor per step to solve with; 1 for the long-run cost."""
    start: int

    def for_quantecon(self) -> Parameters:
        """Arguments for `quantecon.markov.DiscreteDP(**...)`, in its sparse form."""
        states, actions = np.nonzero(self.allowed)
        moves = sparse.vstack(self.transitions, format="csr")[actions * len(self.rewards) + states]
        rewards = self.rewards[states, actions]
        return {"R": rewards, "Q": moves, "beta": self.discount, "s_indices": states, "a_indices": actions}

    def for_pymdptoolbox(self) -> tuple[np.ndarray, np.ndarray]:
        """The first two arguments of its solvers. They are dense, as pymdptoolbox's own checks make them."""
        if (cells := self.rewards.size * len(self.rewards)) > 2**28:
            raise TooLargeError(f"dense transitions would have {cells:,} entries; the limit is {2**28:,}")
        moves = np.array([matrix.toarray() for matrix in self.transitions])
        return moves / moves.sum(axis=2, keepdims=True), self.rewards


def export_arrays(env: EnvLike, discount: float | None = None) -> Arrays:
    """The arrays of a finite model, for its long-run cost or for a discount per unit of time."""
    model = resolve(env)
    if not isinstance(model, FiniteModel):
        raise TypeError(f"env must be a finite long-run model, not {model.name}")
    if (pairs := model.n_states * model.n_actions) > MAX_PAIRS:
        raise TooLargeError(f"env has {pairs:,} state-action pairs; the limit for export is {MAX_PAIRS:,}")
    table = model.factors.table(checked_objective(model, discount).discount)
    step = float(table.weight.min()) * (1 if table.weight.size == 1 else APERIODIC_STEP)
    if step == 0:
        raise ValueError("durations must be positive for export")
    transitions = []
    for action, weight in enumerate(table.weights):
        pace = step / weight
        moving = pace * (1 - weight) / (1 - step) if table.discounted and step < 1 else pace
        moves = sparse.diags_array(moving) @ table.transitions(table.after[action])
        transitions.append(sparse.csr_matrix(moves + sparse.diags_array(1 - moving)))
    rewards = -(table.cost / table.weights).T * (step if table.discounted else 1)
    return Arrays(transitions, rewards, table.allowed.T, 1 - step * table.discounted, table.start)
