"""Whether a long-run cost depends on probabilities that are too small for a float.

A table has such a probability as a larger one, below its `floor`, so the same states can be reached. That changes a
total cost by next to nothing. But in the long run even the rarest event happens. The gain g and the values h still
prove the cost if each such transition keeps g as it is, and either changes h too little to count, or can never be
taken twice.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from maint_envs.errors import NotConvergedError
from maint_envs.finite.table import Table

LARGEST_HARMLESS_CHANGE = 1e200


def refuse_if_underflow_matters(
    table: Table, afterstates: np.ndarray, states: np.ndarray, gain: np.ndarray | float, values: np.ndarray
) -> None:
    """The first two arrays are by pair, for all the pairs that the cost's proof covers. The others are by state."""
    transitions = table.transitions(afterstates)
    origins = np.repeat(states, np.diff(transitions.indptr))
    targets = transitions.indices
    moves = sparse.csr_array((np.ones(len(origins), bool), (origins, targets)), shape=(table.n_states,) * 2)
    _, component = connected_components(moves, connection="strong")

    is_tiny = transitions.data < table.floor
    origins = origins[is_tiny]
    targets = targets[is_tiny]
    gain = np.broadcast_to(gain, table.n_states)
    with np.errstate(all="ignore"):
        changes_little = np.abs(values[targets] - values[origins]) < LARGEST_HARMLESS_CHANGE
    is_harmless = (gain[targets] == gain[origins]) & (changes_little | (component[targets] != component[origins]))
    if not is_harmless.all():
        raise underflow_error(table)


def underflow_error(table: Table) -> NotConvergedError:
    return NotConvergedError(
        f"the long-run cost may depend on probabilities below {table.floor:g}, which floats cannot hold; make such "
        "events impossible or less rare, or pass discount= (or horizon=)"
    )
