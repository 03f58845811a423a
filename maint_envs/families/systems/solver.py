"""Which method each kind of system gets. Each method has a file of its own."""

from maint_envs.core.errors import unknown
from maint_envs.core.family import Objective, Request
from maint_envs.core.solution import Solution
from maint_envs.families.systems.backups import SureBackup
from maint_envs.families.systems.exact import solve_exactly
from maint_envs.families.systems.model import SeenSystem, System
from maint_envs.families.systems.relaxation import solve_relaxed
from maint_envs.finite.horizon import MAX_DECISIONS, check_horizon

EXACT_FLEET = 10_000_000  # states, up to which a fleet is solved exactly unless another method is named


def solve_fleet(model: SeenSystem, request: Request) -> Solution:
    if request.method not in (None, "relaxation", "value_iteration", "backward_induction"):
        raise ValueError(unknown("method", request.method, ["relaxation", "value_iteration", "backward_induction"]))
    if request.method == "relaxation" and not request.objective.is_own:
        raise ValueError('method="relaxation" is for the long-run cost; leave out discount and horizon')
    relax = request.method == "relaxation" or (
        request.method is None and request.objective.is_own and not is_small(model)
    )
    return solve_relaxed(model, request) if relax else solve_exactly(model, request)


def is_small(model: SeenSystem) -> bool:
    return model.n_states * (1 if SureBackup.applies(model) else max(model.set_count // 20, 1)) <= EXACT_FLEET


def check_objective(model: System, objective: Objective) -> None:
    grid = model.grid
    if objective.horizon is not None and grid and grid.n_states <= MAX_DECISIONS:  # a larger one can still be simulated
        check_horizon(grid.n_states, objective.horizon)
