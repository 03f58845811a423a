"""Passing an improvement back through the states that lead to it.

Policy iteration alone moves news from the end of a corridor by one state in each round. Here each state's value is
lowered by what its best action saves, given what the next states have saved already. Values only fall, and so the
policy only improves.
"""

import numpy as np
from scipy import sparse

from maint_envs.finite.table import Table
from maint_envs.numerics.compiling import compiled

MOST_UPDATES = 3  # of one state
MAX_LINKS = 50_000_000


def predecessors_of(table: Table) -> sparse.csr_array | None:
    """[state, state from which some action may lead to it], unless that is too large."""
    if table.cost.size * table.rows.nnz > MAX_LINKS * table.rows.shape[0]:
        return None
    under_any_action = table.transitions(table.afterstate[0])
    for afterstates in table.afterstate[1:]:
        under_any_action = under_any_action + table.transitions(afterstates)
    return sparse.csr_array(under_any_action.T)


def propagate_improvement(
    table: Table, advantage: np.ndarray, predecessors: sparse.csr_array, improvable: np.ndarray, actions: np.ndarray
) -> None:
    """Change `actions` in place, starting from the `improvable` states."""
    leaks = np.ascontiguousarray(table.weights if table.discounted else np.zeros((1, 1)))
    rows = table.rows.indptr, table.rows.indices, table.rows.data
    links = predecessors.indptr, predecessors.indices
    _propagate(advantage, table.afterstate, leaks, rows, table.block_size, links, improvable, actions)


@compiled
def _propagate(
    advantage: np.ndarray,
    afterstate: np.ndarray,
    leaks: np.ndarray,
    rows: tuple[np.ndarray, np.ndarray, np.ndarray],
    block_size: int,
    links: tuple[np.ndarray, np.ndarray],
    improvable: np.ndarray,
    actions: np.ndarray,
) -> None:
    first_link, predecessors = links
    states = len(actions)
    value_change = np.zeros(states)
    updates = np.zeros(states, np.int8)

    queue = np.empty(states + 1, np.int64)  # a ring, from `front` up to `back`
    is_queued = np.zeros(states, np.bool_)
    queue[: len(improvable)] = improvable
    is_queued[improvable] = True
    front = 0
    back = len(improvable)

    for _ in range(3 * MOST_UPDATES * states):
        if front == back:
            break
        state = queue[front]
        front = (front + 1) % len(queue)
        is_queued[state] = False

        least = 1.01 * value_change[state]  # a smaller saving is not worth passing on
        best_action = -1
        for action in range(len(advantage)):
            leak = leaks[action, state] if leaks.size > 1 else leaks[0, 0]
            from_next, leaving = _over_other_states(value_change, state, afterstate[action, state], rows, block_size)
            change = (advantage[action, state] + (1 - leak) * from_next) / max(leak + (1 - leak) * leaving, 1e-9)
            if change < least:
                least = change
                best_action = action
        if best_action < 0:
            continue

        value_change[state] = min(max(least, -1e280), -1e-200)  # never so small that it stops
        actions[state] = best_action
        updates[state] += 1
        for predecessor in predecessors[first_link[state] : first_link[state + 1]]:
            if not is_queued[predecessor] and updates[predecessor] < MOST_UPDATES and predecessor != state:
                queue[back] = predecessor
                back = (back + 1) % len(queue)
                is_queued[predecessor] = True


@compiled
def _over_other_states(
    amounts: np.ndarray, state: int, afterstate: int, rows: tuple[np.ndarray, np.ndarray, np.ndarray], block_size: int
) -> tuple[float, float]:
    """Over the next states other than this one: the sum of probability times amount, and that of the probabilities."""
    first_entry, columns, probabilities = rows
    block, row = divmod(afterstate, len(first_entry) - 1)
    expected = 0.0
    leaving = 0.0
    for k in range(first_entry[row], first_entry[row + 1]):
        next_state = block * block_size + columns[k]
        if next_state != state:
            expected += probabilities[k] * amounts[next_state]
            leaving += probabilities[k]
    return expected, leaving
