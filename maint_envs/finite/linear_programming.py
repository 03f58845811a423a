"""The linear programme of a semi-Markov model, solved by HiGHS.

Long-run cost, for any class structure (Denardo and Fox): maximise the sum of g subject to, for every allowed pair,

    g(s) <= sum P(s' | s, a) g(s'),        duration(s, a) g(s) + h(s) <= c(s, a) + sum P(s' | s, a) h(s').

Discounted: maximise the sum of V subject to V(s) <= c(s, a) + discount(s, a) sum P(s' | s, a) V(s').
The dual variables name the policy. HiGHS works to about 1e-7, so that policy is then evaluated exactly, and
improved if a near tie fell the wrong way.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from maint_envs.core.errors import NotConvergedError, TooLargeError
from maint_envs.core.progress import Progress
from maint_envs.finite.outcome import Outcome
from maint_envs.finite.policy_iteration import policy_iteration
from maint_envs.finite.table import Table

MAX_PAIRS = 200_000


def linear_programming(table: Table, progress: Progress, max_iterations: int | None = None) -> Outcome:
    try:
        start = solve_programme(table, max_iterations)[1]
    except ArithmeticError:  # HiGHS refuses numbers that span too much; the iteration needs no good start
        start = None
    return policy_iteration(table, progress, start=start)


def solve_programme(table: Table, max_iterations: int | None = None) -> tuple[float, np.ndarray]:
    """The programme's own optimum from the start, and its policy."""
    if table.cost.size > MAX_PAIRS:
        raise TooLargeError(
            f"linear programming takes up to {MAX_PAIRS:,} pairs, not {table.cost.size:,}; leave out method"
        )
    actions, states = np.nonzero(table.allowed)
    moves, weights = table.transitions(table.after[actions, states]), table.weights[actions, states]
    own = sparse.eye_array(table.n_states, format="csr")[states]
    scale = np.abs(table.cost).max() or 1.0
    right = table.cost[actions, states] / scale
    if table.discounted:
        left = own - sparse.diags_array(1 - weights) @ moves
    else:
        left = sparse.block_array([[sparse.diags_array(weights) @ own, own - moves], [own - moves, None]])
        right = np.append(right, np.zeros(len(states)))
    sizes = np.abs(left.data[left.data != 0])
    if len(sizes) and sizes.min() < 1e-9 * sizes.max():
        raise ArithmeticError("HiGHS would take the smallest entries for 0")
    objective = np.zeros(left.shape[1])
    objective[: table.n_states] = -1
    limits = {"maxiter": max_iterations, "time_limit": 10 + 1e-4 * left.nnz}  # on stiff models it can run for ever
    for solver in ("highs-ds", "highs-ipm"):  # the simplex method can lose its way where many constraints tie
        result = linprog(
            objective,
            left,
            right,
            bounds=(None, None),
            method=solver,
            options=limits,
        )
        if result.status in (0, 1):
            break
    if result.status == 1 and max_iterations:
        raise NotConvergedError(
            f"linear programming did not converge in {max_iterations:,} iterations; leave out max_iterations"
        )
    if result.status != 0:
        raise ArithmeticError(result.message)
    duals = np.zeros((1 if table.discounted else 2, *table.cost.shape))
    duals[:, actions, states] = -result.ineqlin.marginals.reshape(len(duals), -1)
    recurrent = duals[0].max(axis=0) > 1e-9
    return float(result.x[table.start] * scale), np.where(recurrent, duals[0], duals[-1]).argmax(axis=0)
