"""Which method each kind of system gets. Each method has a file of its own."""

from maint_envs.core.request import Objective, Request
from maint_envs.core.solution import Solution
from maint_envs.errors import unknown
from maint_envs.families.systems.backups import SureBackup
from maint_envs.families.systems.exact import solve_exactly
from maint_envs.families.systems.model import SeenSystem
from maint_envs.families.systems.relaxation import solve_relaxed
from maint_envs.families.systems.system import System
from maint_envs.finite.horizon import MAX_DECISIONS, check_horizon

FLEET_METHODS = ("relaxation", "value_iteration", "backward_induction")
EXACT_FLEET = 10_000_000  # states, up to which a fleet is solved exactly unless another method is named


def solve_fleet(model: SeenSystem, request: Request) -> Solution:
    if request.method is not None and request.method not in FLEET_METHODS:
        raise ValueError(unknown("method", request.method, FLEET_METHODS))
    if request.method == "relaxation":
        if not request.objective.is_own:
            raise ValueError('method="relaxation" is for the long-run cost; leave out discount and horizon')
        return solve_relaxed(model, request)
    if request.method is None and request.objective.is_own and not _is_small(model):
        return solve_relaxed(model, request)
    return solve_exactly(model, request)


def _is_small(model: SeenSystem) -> bool:
    if SureBackup.applies(model):
        return model.n_states <= EXACT_FLEET
    return model.n_states * max(model.set_count // 20, 1) <= EXACT_FLEET  # each set must be tried


def check_objective(model: System, objective: Objective) -> None:
    grid = model.grid
    if objective.horizon is not None and grid and grid.n_states <= MAX_DECISIONS:  # a larger one can still be simulated
        check_horizon(grid.n_states, objective.horizon)
