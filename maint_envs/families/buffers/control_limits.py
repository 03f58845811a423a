"""Policy iteration within the control-limit policies of a single-buffer model (Samaltani 2018, section 2.4).

A control-limit policy maintains exactly when the condition i is at least limits[x]. Each round evaluates it, then
for each buffer level x moves the limit down, or else up, as far as every state passed over strictly improves.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from maint_envs.core.errors import TooLargeError
from maint_envs.core.progress import Progress
from maint_envs.core.solution import Iteration, out_of_iterations
from maint_envs.finite.behaviour import Behaviour
from maint_envs.finite.chain import Chain, closed_classes, in_floats
from maint_envs.finite.improvement import Appraisal
from maint_envs.finite.linear import LinearSystem, without_diagonal
from maint_envs.finite.outcome import Outcome
from maint_envs.finite.policy_iteration import outcome_of
from maint_envs.finite.scoring import valued
from maint_envs.finite.table import Table
from maint_envs.finite.valuation import FloatValuation, Valuation

MAX_STATES = 20_000
NOT_OPTIMAL = "this control-limit policy is not optimal among all policies; method='policy_iteration' does better"
Evaluator = Callable[[Table, np.ndarray], Valuation]


def _chain_of(table: Table, limits: np.ndarray) -> tuple[np.ndarray, sparse.csr_array, np.ndarray]:
    """The policy's actions, its transitions, and its (cost, duration) by state."""
    states = np.arange(table.n_states)
    actions = (np.arange(len(table.effective)) >= limits[:, None]).ravel().astype(int)
    amounts = np.column_stack([table.cost[actions, states], table.weights[actions, states]])
    return actions, table.transitions(table.after[actions, states]), amounts


def _chain(moves: sparse.csr_array, durations: np.ndarray) -> Chain:
    links = without_diagonal(moves)
    return Chain(links, links.data, durations, in_floats(np.zeros(len(durations), int)))


def on_embedded_states(table: Table, limits: np.ndarray) -> Valuation:
    """Solve the equations only on the states with i < max(limit, 1); the other values follow in one step."""
    actions, moves, amounts = _chain_of(table, limits)
    inside = (np.arange(len(table.effective)) < np.maximum(limits, 1)[:, None]).ravel()
    # Outside those states the machine is under repair, which ends inside them.
    outside = sparse.csc_array(sparse.eye_array(np.count_nonzero(~inside)) - moves[~inside][:, ~inside])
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
    gain[inside], values[inside] = _chain(embedded, time).gain_and_values(cost)
    gain[~inside] = back @ gain[inside] if np.ptp(gain[inside]) else gain[0]
    values[~inside] = detour[:, 0] - gain[~inside] * detour[:, 1] + back @ values[inside]
    return FloatValuation(Behaviour.of(table, actions), (gain, values))


def by_regeneration(table: Table, limits: np.ndarray) -> Valuation:
    """The gain as the expected cost of a cycle from start to start, over its expected time."""
    actions, moves, amounts = _chain_of(table, limits)
    recurrent, classes = closed_classes(moves)
    if table.start not in recurrent or classes.any():
        raise ValueError('method="regenerative" needs a machine that always comes back to its start; leave out method')
    onward = moves @ sparse.diags_array((np.arange(table.n_states) != table.start).astype(float))
    system = LinearSystem(without_diagonal(onward), moves[:, [table.start]].toarray().ravel(), actions * 0)
    cost, time = (system.solve(amount.copy()) for amount in amounts.T)
    gain = cost[table.start] / time[table.start]
    return FloatValuation(Behaviour.of(table, actions), (np.full(table.n_states, gain), cost - gain * time))


def control_limit_iteration(
    table: Table, working: int, evaluate: Evaluator, progress: Progress, max_iterations: int = 1000
) -> Outcome:
    if table.n_states > MAX_STATES:
        raise TooLargeError(
            f"the control-limit methods take up to {MAX_STATES:,} states, not {table.n_states:,}; leave out method"
        )
    limits, history = np.full(table.blocks, working), list[Iteration]()
    # The source's way of valuing a policy leads the search, and one that can be verified ends it.
    for value in (evaluate, _precisely):
        tried = set()
        while limits.tobytes() not in tried:
            if len(history) >= max_iterations:
                raise out_of_iterations("control-limit policy iteration", history)
            tried.add(limits.tobytes())
            appraisal = Appraisal(value(table, limits))
            if value is _precisely and len(tried) == 1:
                history.pop()  # the same policy again
            history.append(appraisal.bounds)
            progress(*history[-1][:2])
            switch = (appraisal.advantage.min(axis=0) < 0).reshape(table.blocks, -1)[:, :working]
            limits = np.array([_moved(limit, line) for limit, line in zip(limits, switch, strict=True)])
    found = outcome_of(appraisal, history)
    return found._replace(optimal=False, cause=NOT_OPTIMAL) if switch.any() and not found.verdict.exact else found


def _precisely(table: Table, limits: np.ndarray) -> Valuation:
    return valued(Behaviour.of(table, _chain_of(table, limits)[0]))[0]


def _moved(limit: int, switch: np.ndarray) -> int:
    down = int(np.cumprod(switch[:limit][::-1]).sum())
    return limit - down if down else limit + int(np.cumprod(switch[limit:]).sum())
