"""The linear programme of a semi-Markov model, solved by HiGHS.

Long-run cost, for any class structure (Denardo and Fox): maximise the sum of g subject to, for every allowed pair,

    g(s) <= sum P(s' | s, a) g(s'),        duration(s, a) g(s) + h(s) <= c(s, a) + sum P(s' | s, a) h(s').

Discounted: maximise the sum of V subject to V(s) <= c(s, a) + discount(s, a) sum P(s' | s, a) V(s').
The dual variables name the policy. HiGHS works to about 1e-7, so that policy is then evaluated exactly, and
improved if a near tie fell the wrong way.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog

from maint_envs.core.display import Progress
from maint_envs.errors import NotConvergedError, TooLargeError
from maint_envs.mdp.policy_iteration import policy_iteration
from maint_envs.mdp.table import Table
from maint_envs.mdp.verification import MethodResult

MAX_PAIRS = 200_000
SOLVED = 0
OUT_OF_ITERATIONS = 1


def linear_programming(table: Table, progress: Progress, max_iterations: int | None = None) -> MethodResult:
    try:
        _, actions = solve_programme(table, max_iterations)
    except ArithmeticError as error:  # HiGHS refuses numbers that span too much; the iteration needs no good start
        note = f"the linear programme was not solved ({error}), so policy iteration found the optimum"
        return policy_iteration(table, progress)._replace(notes=(note,))
    return policy_iteration(table, progress, start=actions)


def solve_programme(table: Table, max_iterations: int | None = None) -> tuple[float, np.ndarray]:
    """Return the programme's own optimum from the start, and its policy."""
    if table.cost.size > MAX_PAIRS:
        raise TooLargeError(
            f"linear programming takes up to {MAX_PAIRS:,} pairs, not {table.cost.size:,}; leave out method"
        )
    actions, states = np.nonzero(table.allowed)
    cost_unit = np.abs(table.cost).max() or 1.0
    matrix, limits = _constraints(table, actions, states)
    objective = np.zeros(matrix.shape[1])
    objective[: table.n_states] = -1
    result = _run_highs(objective, matrix, limits / cost_unit, max_iterations)

    # A recurrent state has its action in the constraints on the values, and any other in those on the gain.
    duals = np.zeros((1 if table.discounted else 2, *table.cost.shape))
    duals[:, actions, states] = -result.ineqlin.marginals.reshape(len(duals), -1)
    is_recurrent = duals[0].max(axis=0) > 1e-9
    best_actions = np.where(is_recurrent, duals[0], duals[-1]).argmax(axis=0)
    return table.start.mean(result.x) * cost_unit, best_actions


def _constraints(table: Table, actions: np.ndarray, states: np.ndarray) -> tuple[sparse.sparray, np.ndarray]:
    """Return them as matrix @ x <= limits.

    The unknowns are the values or, in the long run, the gains and then the values.
    """
    transitions = table.transitions(table.afterstate[actions, states])
    weights = table.weights[actions, states]
    costs = table.cost[actions, states]
    own_state = sparse.eye_array(table.n_states, format="csr")[states]
    if table.discounted:
        return own_state - sparse.diags_array(1 - weights) @ transitions, costs

    on_values = [sparse.diags_array(weights) @ own_state, own_state - transitions]
    on_gain = [own_state - transitions, None]
    return sparse.block_array([on_values, on_gain]), np.append(costs, np.zeros(len(states)))


def _run_highs(
    objective: np.ndarray, matrix: sparse.sparray, limits: np.ndarray, max_iterations: int | None
) -> OptimizeResult:
    sizes = np.abs(matrix.data[matrix.data != 0])
    if len(sizes) and sizes.min() < 1e-9 * sizes.max():
        raise ArithmeticError("HiGHS would take the smallest entries for 0")

    options = {"maxiter": max_iterations, "time_limit": 10 + 1e-4 * matrix.nnz}  # on stiff models it can run for ever
    # Where many constraints tie, the simplex method can lose its way, and presolving can find the model infeasible.
    for method, presolve in (("highs-ds", True), ("highs-ipm", True), ("highs-ds", False)):
        options["presolve"] = presolve
        result = linprog(objective, matrix, limits, bounds=(None, None), method=method, options=options)
        if result.status in (SOLVED, OUT_OF_ITERATIONS):
            break
    if result.status == OUT_OF_ITERATIONS and max_iterations:
        raise NotConvergedError(
            f"linear programming did not converge in {max_iterations:,} iterations; leave out max_iterations"
        )
    if result.status != SOLVED:
        raise ArithmeticError(result.message)
    return result
