"""`solve`: the way from any model to its solver, and the memory of recent optima."""

from collections import OrderedDict
from functools import partial
from numbers import Real
from typing import Any

from maint_envs.catalog import resolve
from maint_envs.errors import require_count
from maint_envs.models.base import Model
from maint_envs.models.demand_inspection import DemandInspection
from maint_envs.models.finite import FiniteModel
from maint_envs.models.inspection_views import AgeInspection, PhaseInspection, StageInspection
from maint_envs.models.repair_shop import RepairShop
from maint_envs.solvers.chain import ALWAYS_DIRECT
from maint_envs.solvers.finite import solve_finite
from maint_envs.solvers.progress import Progress
from maint_envs.solvers.solution import Solution

KEPT_SOLUTIONS, KEPT_STATES = 32, 12_000_000
_optima: OrderedDict[tuple[Any, ...], Solution] = OrderedDict()


def solve(
    env: Any,
    method: str | None = None,
    *,
    discount: float | None = None,
    horizon: int | None = None,
    tolerance: float = 1e-8,
    max_iterations: int | None = None,
    progress: bool | None = None,
) -> Any:
    """The optimal policy and its cost, for an environment (wrapped or not), an id, a model file or a model.

    Args:
        method: for finite models, one of "policy_iteration", "modified_policy_iteration", "value_iteration",
            "linear_programming", "control_limit" and "regenerative". By default it is chosen by size and structure.
        discount: minimise the total cost, discounted by this factor per unit of time.
        horizon: minimise the total cost of this many decisions. The policy then also takes `step`.
        tolerance: the distance between the bounds at which value iteration and modified policy iteration stop.
        max_iterations: past it the method raises NotConvergedError.
        progress: whether a long solve shows a bar; by default, only on a terminal.

    Raises:
        TooLargeError: at once, if the state table would not fit the limit on memory.
    """
    model = resolve(env)
    discount = check_objective(model, discount, horizon)
    if not (isinstance(tolerance, Real) and tolerance > 0):
        raise ValueError(f"tolerance must be a positive number, not {tolerance!r}")
    if max_iterations is not None:
        require_count("max_iterations", max_iterations)
    bar = Progress(progress)
    try:
        if isinstance(model, FiniteModel):
            work = partial(solve_finite, model, bar, method, discount, horizon, tolerance, max_iterations)
            solution: Solution = bar.run(work) if model.n_states > ALWAYS_DIRECT else work()
        else:
            name, solver = _own_solver(model)
            if method not in (None, name):
                raise ValueError(f"method: {model.name} has the one method {name!r}, not {method!r}")
            solution = solver(model, bar, max_iterations or 200)
    finally:
        bar.close()
    if method is None and tolerance <= 1e-8:
        _keep((model, discount, horizon), solution)
    return solution


def optimum(model: Model, discount: float | None = None, horizon: int | None = None) -> Any:
    """The solution by the default method, solved at most once while it is among the recent ones."""
    return _optima.get((model, discount, horizon)) or solve(model, discount=discount, horizon=horizon)


def check_objective(model: Model, discount: float | None, horizon: int | None) -> float | None:
    """The discount, or None if there is none to apply."""
    if horizon is not None:
        require_count("horizon", horizon)
    if discount is not None and not (isinstance(discount, Real) and 0 < float(discount) <= 1):
        raise ValueError(f"discount must be a number between 0 and 1, not {discount!r}")
    if discount == 1 and horizon is None:
        raise ValueError("discount must be below 1 unless there is a horizon; leave it out for the long-run cost")
    if (discount is not None or horizon is not None) and not isinstance(model, FiniteModel):
        own = "set its parameters discount and periods" if not model.long_run else "its objective is the long-run cost"
        raise ValueError(f"discount and horizon apply to the finite long-run models, not to {model.name}: {own}")
    return None if discount == 1 else discount


def _keep(key: tuple[Any, ...], solution: Solution) -> None:
    _optima.pop(key, None)
    _optima[key] = solution
    while len(_optima) > KEPT_SOLUTIONS or (
        len(_optima) > 1 and sum(getattr(m, "n_states", 0) * (h or 1) for m, _, h in _optima) > KEPT_STATES
    ):
        _optima.popitem(last=False)


def _own_solver(model: Model) -> tuple[str, Any]:
    from maint_envs.solvers import age_grid, belief_lattice, demand_planning, phase_improvement, shop_boundary

    solvers = {
        PhaseInspection: ("policy_improvement", phase_improvement.solve_phases),
        AgeInspection: ("policy_iteration", age_grid.solve_ages),
        StageInspection: ("belief_lattice", belief_lattice.solve_stages),
        DemandInspection: ("backward_induction", demand_planning.solve_demand),
        RepairShop: ("policy_iteration", shop_boundary.solve_shop),
    }
    return next(solver for kind, solver in solvers.items() if isinstance(model, kind))
