"""Cycles of steps that take no time, in which a model's clock would stand still."""

import numpy as np
from scipy import sparse


def states_in_instant_cycles(state_of_pair: np.ndarray, transitions: sparse.csr_array) -> np.ndarray:
    """The states that actions of zero duration need never leave. Both arguments are by pair, for those actions alone.

    A state is *safe* if it has no such action left. An action that may lead to a safe state is struck out, which may
    make its own state safe in turn.
    """
    if not len(state_of_pair):
        return state_of_pair
    leads_to = sparse.csc_array(transitions)
    actions_left = np.bincount(state_of_pair, minlength=transitions.shape[1])
    is_struck_out = np.zeros(len(state_of_pair), bool)

    newly_safe = np.flatnonzero(actions_left == 0)
    while len(newly_safe):
        leaving = np.unique(leads_to[:, newly_safe].indices)
        leaving = leaving[~is_struck_out[leaving]]
        is_struck_out[leaving] = True
        affected = state_of_pair[leaving]
        np.subtract.at(actions_left, affected, 1)
        newly_safe = np.unique(affected[actions_left[affected] == 0])
    return np.flatnonzero(actions_left)
