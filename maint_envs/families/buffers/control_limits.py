"""Policy iteration within the control-limit policies of a single-buffer model (Samaltani 2018, section 2.4).

A control-limit policy maintains exactly when the condition i is at least limits[x]. Each round evaluates it, then
for each buffer level x moves the limit down, or else up, as far as every state passed over strictly improves.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve

from maint_envs.core.errors import TooLargeError
from maint_envs.core.progress import Progress
from maint_envs.core.solution import out_of_iterations
from maint_envs.finite.chain import Chain, identity_minus
from maint_envs.finite.policy_iteration import Appraisal, Outcome
from maint_envs.finite.table import Table

MAX_STATES = 20_000
Evaluator = Callable[[Table, np.ndarray], Appraisal]


def _chain_of(table: Table, limits: np.ndarray) -> tuple[np.ndarray, sparse.csr_array, np.ndarray]:
    """The policy's actions, its transitions, and its (cost, duration) by state."""
    states = np.arange(table.n_states)
    actions = (np.arange(len(table.effective)) >= limits[:, None]).ravel().astype(int)
    amounts = np.column_stack([table.cost[actions, states], table.weights[actions, states]])
    return actions, table.transitions(states, actions), amounts


def on_embedded_states(table: Table, limits: np.ndarray) -> Appraisal:
    """Solve the equations only on the states with i < max(limit, 1); the other values follow in one step."""
    actions, moves, amounts = _chain_of(table, limits)
    inside = (np.arange(len(table.effective)) < np.maximum(limits, 1)[:, None]).ravel()
    # Outside those states the machine is under repair, which ends inside them.
    outside = sparse.csc_array(identity_minus(moves[~inside][:, ~inside]))
    entries = np.flatnonzero(moves[~inside][:, inside].sum(axis=0))
    found = spsolve(outside, np.hstack([amounts[~inside], moves[~inside][:, inside][:, entries].toarray()]))
    detour = found[:, :2]
    back = (
        sparse.csr_array(found[:, 2:] * (found[:, 2:] > 1e-15)) @ sparse.eye_array(inside.sum(), format="csr")[entries]
    )
    leaving = moves[inside][:, ~inside]
    cost, time = (amounts[inside] + leaving @ detour).T
    gain, values = np.zeros((2, table.n_states))
    embedded = sparse.csr_array(moves[inside][:, inside] + leaving @ back)
    gain[inside], values[inside] = Chain(embedded, time).gain_and_values(cost)
    gain[~inside] = back @ gain[inside] if np.ptp(gain[inside]) else gain[0]
    values[~inside] = detour[:, 0] - gain[~inside] * detour[:, 1] + back @ values[inside]
    return Appraisal(table, actions, gain, values)


def by_regeneration(table: Table, limits: np.ndarray) -> Appraisal:
    """The gain as the expected cost of a cycle from start to start, over its expected time."""
    actions, moves, amounts = _chain_of(table, limits)
    chain = Chain(moves, amounts[:, 1])
    if not chain.regenerates_at(table.start) or chain.n_classes > 1:
        raise ValueError('method="regenerative" needs a machine that always comes back to its start; check wear')
    onward = moves @ sparse.diags_array((np.arange(table.n_states) != table.start).astype(float))
    cost, time = splu(sparse.csc_array(identity_minus(onward))).solve(amounts).T
    gain = cost[table.start] / time[table.start]
    return Appraisal(table, actions, np.full(table.n_states, gain), cost - gain * time)


def control_limit_iteration(
    table: Table, working: int, evaluate: Evaluator, progress: Progress, max_iterations: int = 1000
) -> Outcome:
    if table.n_states > MAX_STATES:
        raise TooLargeError(f"the control-limit methods take up to {MAX_STATES:,} states, not {table.n_states:,}")
    limits, history = np.full(table.blocks, working), []
    for _ in range(max_iterations):
        appraisal = evaluate(table, limits)
        history.append(appraisal.bounds())
        progress(*history[-1][:2])
        switch = (appraisal.advantage.min(axis=0) < 0).reshape(table.blocks, -1)[:, :working]
        moved = np.array([_moved(limit, line) for limit, line in zip(limits, switch, strict=True)])
        if (moved == limits).all():
            return Outcome(
                appraisal.cost, appraisal.actions, appraisal.gain, appraisal.values, history, not switch.any()
            )
        limits = moved
    raise out_of_iterations("control-limit policy iteration", history)


def _moved(limit: int, switch: np.ndarray) -> int:
    down = int(np.cumprod(switch[:limit][::-1]).sum())
    return limit - down if down else limit + int(np.cumprod(switch[limit:]).sum())
