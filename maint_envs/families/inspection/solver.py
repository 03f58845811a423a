"""The optimum for each of the three things that an inspection may show. Each method has a file of its own."""

from maint_envs.core.request import Request
from maint_envs.core.solution import Solution
from maint_envs.families.inspection.age_grid import solve_ages
from maint_envs.families.inspection.observed import AgeInspection, PhaseInspection, StageInspection
from maint_envs.families.inspection.phase_improvement import solve_phases
from maint_envs.families.inspection.stage_bracket import solve_stages

MAX_ITERATIONS = 200


def solve_phase_seen(model: PhaseInspection, request: Request) -> Solution:
    request.require_method(model, "policy_improvement")
    return solve_phases(model, request.max_iterations or MAX_ITERATIONS)


def solve_age_seen(model: AgeInspection, request: Request) -> Solution:
    request.require_method(model, "policy_iteration")
    return solve_ages(model, request.progress, request.max_iterations or MAX_ITERATIONS)


def solve_stage_seen(model: StageInspection, request: Request) -> Solution:
    request.require_method(model, "belief_lattice")
    return solve_stages(model, request.progress, request.max_iterations or MAX_ITERATIONS)
