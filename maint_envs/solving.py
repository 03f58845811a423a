"""`solve`: any model's optimum from its family, and the memory of recent optima."""

from collections import OrderedDict
from numbers import Real

from maint_envs.catalog import resolve
from maint_envs.core.errors import require_count
from maint_envs.core.family import OWN, TOLERANCE, Objective, Request, family_of, posed
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.own_policies import note_own
from maint_envs.core.progress import Progress
from maint_envs.core.solution import Solution

MOST_EFFORT = 100
KEPT_SOLUTIONS, KEPT_STATES = 32, 12_000_000
_optima: OrderedDict[tuple[Model, Objective], Solution] = OrderedDict()


def solve(
    env: EnvLike,
    method: str | None = None,
    *,
    discount: float | None = None,
    horizon: int | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int | None = None,
    progress: bool | None = None,
    effort: float = 1.0,
) -> Solution:
    """The optimal policy and its cost, for an environment (wrapped or not), an id, a model file or a model.

    Args:
        method: for finite models, one of "policy_iteration", "modified_policy_iteration", "value_iteration",
            "linear_programming", "control_limit" and "regenerative". By default it is chosen by size and structure.
        discount: minimise the total cost, discounted by this factor per unit of time.
        horizon: minimise the total cost of this many decisions. The policy then also takes `step`.
        tolerance: the distance between the bounds at which value iteration and modified policy iteration stop.
        max_iterations: past it the method raises NotConvergedError.
        progress: whether a long solve shows a bar; by default, only on a terminal.
        effort: where the optimum is only bracketed, the work to do as a multiple of the usual. It is counted and
            not timed, so results repeat.

    Raises:
        TooLargeError: at once, if the state table would not fit the limit on memory.
    """
    model, objective = posed(resolve(env), discount, horizon)
    if not (isinstance(effort, Real) and 0 < effort <= MOST_EFFORT):
        raise ValueError(f"effort must be a number above 0 and up to {MOST_EFFORT}, not {effort!r}")
    if not (isinstance(tolerance, Real) and tolerance > 0):
        raise ValueError(f"tolerance must be a positive number, not {tolerance!r}")
    if max_iterations is not None:
        require_count("max_iterations", max_iterations)
    bar = Progress(progress)
    try:
        solution = family_of(model).solve(model, Request(objective, method, tolerance, max_iterations, bar, effort))
    finally:
        bar.close()
    note_own([solution.policy])
    if method is None and tolerance <= TOLERANCE and effort >= 1:
        _keep((model, objective), solution)
    return solution


def optimum(model: Model, objective: Objective = OWN) -> Solution:
    """The solution by the default method, solved at most once while it is among the recent ones."""
    return _optima.get((model, objective)) or solve(model, discount=objective.discount, horizon=objective.horizon)


def _keep(key: tuple[Model, Objective], solution: Solution) -> None:
    _optima.pop(key, None)
    _optima[key] = solution
    while len(_optima) > KEPT_SOLUTIONS or (len(_optima) > 1 and _kept_states() > KEPT_STATES):
        _optima.popitem(last=False)


def _kept_states() -> int:
    return sum(best.kept_states * (objective.horizon or 1) for (_, objective), best in _optima.items())
