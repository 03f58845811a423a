"""`solve`: any model's optimum from its family, and the memory of recent optima."""

from collections.abc import Hashable
from contextlib import closing
from numbers import Real

from cachetools import LRUCache

from maint_envs.catalog import resolve
from maint_envs.core.display import Progress
from maint_envs.core.family import family_of, model_and_objective
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.policies import mark_as_built_in
from maint_envs.core.solution import OWN, TOLERANCE, Objective, Request, Solution
from maint_envs.errors import require_count

MOST_EFFORT = 100
KEPT_SOLUTIONS = 32
KEPT_STATES = 12_000_000


def _share_of_memory(kept: tuple[Solution, Objective]) -> float:
    """Count a solution by its states, but so that their number is limited too and the latest is always kept."""
    solution, objective = kept
    states = solution.kept_states * (objective.horizon or 1)
    return min(max(states, KEPT_STATES / KEPT_SOLUTIONS), KEPT_STATES)


_recent_optima: LRUCache[tuple[Hashable, Objective], tuple[Solution, Objective]]
_recent_optima = LRUCache(KEPT_STATES, _share_of_memory)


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
    """Find the optimal policy of a model, and its cost.

    Args:
        env: an environment (wrapped or not), an id, a model file or a model.
        method: for finite models, one of "policy_iteration", "modified_policy_iteration", "value_iteration",
            "linear_programming", "control_limit" and "regenerative". By default it is chosen by size and structure.
        discount: minimise the total cost, discounted by this factor per unit of time. By default the objective is the
            model's own, which for most is the long-run cost per unit of time.
        horizon: minimise the total cost of this many decisions. The policy then also takes `step`, from 0.
        tolerance: the distance between the bounds, in the unit of the cost, at which value iteration and modified
            policy iteration stop; 1e-8 by default.
        max_iterations: the most iterations; by default the method's own limit.
        progress: whether a long solve shows a bar; by default, only on a terminal.
        effort: where the optimum is only bracketed, the work to do as a multiple of the usual; 1 by default, and 100
            at most. It is counted and not timed, so results repeat.

    Returns:
        The `Solution`. Its `exact` and `notes` say how far it can be trusted.

    Raises:
        ValueError: if the method or the objective does not apply to the model.
        TooLargeError: at once, if the model would not fit the limit on memory.
        NotConvergedError: if the method stops short of the optimum. It carries the bounds that were reached.

    Example:
        >>> import maint_envs as me
        >>> best = me.solve("TimedRepairInstallation")
        >>> print(f"{best.cost:.4f}", best.exact)
        2.1456 True
        >>> best.limits.tolist()  # by buffer level, the condition from which to maintain
        [16, 14, 12, 10, 7, 3, 0, 0, 0, 0, 0]
    """
    model, objective = model_and_objective(resolve(env), discount, horizon)
    if not (isinstance(effort, Real) and 0 < effort <= MOST_EFFORT):
        raise ValueError(f"effort must be a number above 0 and up to {MOST_EFFORT}, not {effort!r}")
    if not (isinstance(tolerance, Real) and tolerance > 0):
        raise ValueError(f"tolerance must be a positive number, not {tolerance!r}")
    if max_iterations is not None:
        require_count("max_iterations", max_iterations)

    with closing(Progress(progress)) as bar:
        request = Request(objective, method, tolerance, max_iterations, progress=bar, effort=effort)
        solution = family_of(model).solve(model, request)
    mark_as_built_in([solution.policy])

    is_as_good_as_default = method is None and tolerance <= TOLERANCE and effort >= 1
    if is_as_good_as_default:
        _recent_optima[model.results_key, objective] = solution, objective
    return solution


def optimum(model: Model, objective: Objective = OWN) -> Solution:
    """Return the solution by the default method, solved at most once while it is among the recent ones."""
    known, _ = _recent_optima.get((model.results_key, objective), (None, None))
    return known or solve(model, discount=objective.discount, horizon=objective.horizon)
