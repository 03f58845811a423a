"""A small system as a table for the finite solver, which settles the chains that sweeps cannot.

A table has one more state than the system. That last one takes no time, and draws the start.
"""

import numpy as np
from scipy import sparse

from maint_envs.mdp.table import Start, Table
from maint_envs.models.systems.chain import PolicyChain
from maint_envs.models.systems.state_space import StateSpace, plans_within


def all_plans(space: StateSpace) -> np.ndarray:
    """Return the actions of `table_of_system`, the fewest repairs first. A state takes what it can of each."""
    plans = np.vstack(list(plans_within(space.most_useful_repairs, space.model.most_repairs)))
    return plans[np.argsort(plans.sum(axis=1), kind="stable")]


def table_of_system(space: StateSpace) -> Table:
    states = np.arange(space.n_states)
    sizes = space.group_sizes(states)
    by_action = [space.repairs(states, np.minimum(plan, sizes)) for plan in all_plans(space)]
    costs = space.backup.costs_by_state() + np.array([repairs.prices for repairs in by_action])
    return _table(space, costs, sparse.vstack([repairs.leads_to for repairs in by_action], format="csr"))


def table_of_chain(chain: PolicyChain) -> Table:
    """Return a table with one action."""
    return _table(chain.space, chain.step_costs()[None], chain.to_afterstates())


def _table(space: StateSpace, costs: np.ndarray, repairs: sparse.csr_array) -> Table:
    """`costs` is [action, state], and `repairs` is [action * states + state, afterstate]."""
    moves = space.wear_matrix()
    if repairs.nnz == costs.size:  # each pair has one afterstate, so pairs can share their rows
        row_of_pair = repairs.indices
    else:
        moves = repairs @ moves
        row_of_pair = np.arange(costs.size)
    rows = sparse.csr_array(sparse.vstack([moves, sparse.csr_array(space.start()[None])]))
    rows.resize((rows.shape[0], space.n_states + 1))
    rows.sort_indices()

    actions = len(costs)
    afterstate = np.column_stack([row_of_pair.reshape(costs.shape), np.full(actions, moves.shape[0])])
    weight = np.zeros(afterstate.shape)
    weight[:, :-1] = 1 - space.discount if space.discount else 1.0
    effective = np.broadcast_to(np.arange(actions), (space.n_states + 1, actions))
    costs = np.pad(costs, ((0, 0), (0, 1)))
    return Table(costs, afterstate, weight, rows, effective, Start.at(space.n_states), space.discount is not None)
