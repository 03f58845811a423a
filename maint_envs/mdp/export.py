"""A finite model as the arrays of other solvers.

Those solvers know steps of one length only. Where durations differ, the arrays are those of an equivalent model
(Schweitzer's data transformation), which has the same optimal policies and the same cost.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from maint_envs.catalog import resolve
from maint_envs.core.family import family_of, model_and_objective
from maint_envs.core.model import EnvLike
from maint_envs.core.types import Parameters
from maint_envs.errors import TooLargeError
from maint_envs.mdp.table import Table
from maint_envs.mdp.value_iteration import APERIODIC_STEP

MAX_PAIRS = 20_000_000
MAX_DENSE_ENTRIES = 2**28


@dataclass(frozen=True, eq=False, repr=False)
class Arrays:
    """A Markov decision process with steps of one length, as `export_arrays` returns it.

    Attributes:
        transitions: for each action, a sparse matrix [state, next state].
        rewards: [state, action], minus the cost. A disallowed pair is a copy of the pair that replaces it.
        allowed: [state, action].
        discount: the factor per step to solve with; 1 for the long-run cost.
        start: the first state or, if that is random, the likeliest one.
        start_probabilities: by state, of being the first. The optimum is the mean of the values under them.
        horizon: the number of decisions, if the model has one.
    """

    transitions: list[sparse.csr_matrix]
    rewards: np.ndarray
    allowed: np.ndarray
    discount: float
    start: int
    start_probabilities: np.ndarray
    horizon: int | None

    def for_quantecon(self) -> Parameters:
        """Return arguments for `quantecon.markov.DiscreteDP(**...)`, in its sparse form."""
        states, actions = np.nonzero(self.allowed)
        all_pairs = sparse.vstack(self.transitions, format="csr")
        return {
            "R": self.rewards[states, actions],
            "Q": all_pairs[actions * len(self.rewards) + states],
            "beta": self.discount,
            "s_indices": states,
            "a_indices": actions,
        }

    def for_pymdptoolbox(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the first two arguments of its solvers. They are dense, as pymdptoolbox's own checks make them."""
        entries = self.rewards.size * len(self.rewards)
        if entries > MAX_DENSE_ENTRIES:
            raise TooLargeError(f"dense transitions would have {entries:,} entries; the limit is {MAX_DENSE_ENTRIES:,}")
        transitions = np.array([matrix.toarray() for matrix in self.transitions])
        return transitions / transitions.sum(axis=2, keepdims=True), self.rewards


def export_arrays(env: EnvLike, discount: float | None = None) -> Arrays:
    """Write out a finite model as the arrays that other solvers take.

    Where its steps differ in length, the arrays are those of an equivalent model with steps of one length.

    Args:
        env: a finite long-run model or a step model, as an environment, an id, a model file or a model.
        discount: the factor per unit of time for a discounted total cost; by default the model's own objective.

    Returns:
        `transitions`, `rewards`, `allowed`, `discount` (per step), `start`, `start_probabilities` and `horizon`, with
        the methods `for_quantecon` and `for_pymdptoolbox`.

    Raises:
        TypeError: if the model is no finite long-run one.
        TooLargeError: if it has over 20 million state-action pairs.
        ValueError: if some step takes no time, or steps of different lengths are discounted over a horizon.

    Example:
        >>> import maint_envs as me
        >>> arrays = me.export_arrays("MachineReplacement", discount=0.9)
        >>> arrays.rewards.shape, len(arrays.transitions), round(arrays.discount, 6)
        ((4, 3), 3, 0.9)
    """
    model = resolve(env)
    tabulated = family_of(model).finite_form(model)
    if not hasattr(tabulated, "as_table"):
        raise TypeError(f"env must be a finite long-run model, not {model.name}")
    _, objective = model_and_objective(model, discount)
    pairs = tabulated.grid.n_states * model.n_actions
    if pairs > MAX_PAIRS:
        raise TooLargeError(f"env has {pairs:,} state-action pairs; the limit for export is {MAX_PAIRS:,}")

    table = tabulated.as_table(objective.discount)
    transitions, rewards, factor = _over_a_horizon(table) if objective.horizon else _without_end(table)
    first = table.start.distribution(table.n_states)
    return Arrays(transitions, rewards, table.allowed.T, factor, table.start.likeliest, first, objective.horizon)


def _over_a_horizon(table: Table) -> tuple[list[sparse.csr_matrix], np.ndarray, float]:
    """Keep the steps as they are, since a horizon counts decisions."""
    if table.discounted and table.weight.size > 1:
        raise ValueError("steps of different lengths cannot be exported with both a discount and a horizon")
    transitions = [sparse.csr_matrix(table.transitions(afterstates)) for afterstates in table.afterstate]
    return transitions, -table.cost.T, table.discount_factor.item() if table.discounted else 1.0


def _without_end(table: Table) -> tuple[list[sparse.csr_matrix], np.ndarray, float]:
    step = float(table.weight.min())
    if step == 0:
        raise ValueError("durations must be positive for export")
    if table.weight.size > 1:
        step *= APERIODIC_STEP

    transitions = [_with_uniform_steps(table, action, step) for action in range(table.n_actions)]
    reward_rates = -(table.cost / table.weights).T
    if table.discounted:
        return transitions, reward_rates * step, 1 - step
    return transitions, reward_rates, 1.0


def _with_uniform_steps(table: Table, action: int, step: float) -> sparse.csr_matrix:
    """Turn a longer step into one of weight `step` that moves only with some probability, and otherwise stays."""
    weight = table.weights[action]
    moving = step / weight
    if table.discounted and step < 1:
        moving = moving * (1 - weight) / (1 - step)
    moves = sparse.diags_array(moving) @ table.transitions(table.afterstate[action])
    return sparse.csr_matrix(moves + sparse.diags_array(1 - moving))
