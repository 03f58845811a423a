"""InspectedSystem: a proven lower bound, and a policy that looks one period ahead on it.

Each unit gets some beliefs, its *points*, and each posterior is split over them so that its mean is kept. The finite
model on their product is the true one with a little free information, so its optimum is a lower bound. Round by round,
the posteriors from which that model's own policy gains most information become points too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from maint_envs.core.request import Request
from maint_envs.core.solution import Solution
from maint_envs.errors import TooLargeError, about
from maint_envs.families.systems.backups import Backup
from maint_envs.families.systems.bracket import bracket_fields
from maint_envs.families.systems.iteration import SystemOperator, sweep_until_closed
from maint_envs.families.systems.lookahead import PointValues
from maint_envs.families.systems.model import InspectedSystem
from maint_envs.families.systems.point_selection import first_points, point_axes, support_size, with_more_points
from maint_envs.finite.iteration import ValueIteration, values_by_step
from maint_envs.numerics.bounds import Iteration
from maint_envs.simulation.estimates import simulate_policy
from maint_envs.simulation.intervals import Estimate
from maint_envs.simulation.plan import Simulation

# Work is counted in multiplications, at an effort of 1.
LAST_ROUND_WORK = 1.2e10
SIMULATION_WORK = 1.5e9
LEAST_WORK = 2e9  # for a sweep, allowed whatever the effort
LEAST_GAIN = 5e-4  # of the bound, over three rounds, at an effort of 1
MOST_UNITS = 12
MOST_POINTS = 200
MOST_STATES = 150_000_000
MOST_SUPPORT = 3_000_000
GROWTH = 1.22


@dataclass(frozen=True, kw_only=True, eq=False)
class BracketSolution(Solution):
    policy: PointValues = field(repr=False)

    @property
    def kept_states(self) -> int:
        return self.policy.values.shape[1] // 8  # counted lightly, since it takes long to make again


def solve_hidden(model: InspectedSystem, request: Request) -> BracketSolution:
    request.require_method(model, "belief_points")
    discount, horizon = request.objective
    policy, lower_bounds = _in_rounds(model, request)
    if horizon is None:
        lower = lower_bounds.pop()
    else:  # the rounds have only chosen the points
        lower_bounds = []
        backup = Backup(model, point_axes(policy), discount)
        policy = replace(policy, values=values_by_step(SystemOperator(backup), horizon, request.progress))
        lower = backup.at_start(policy.values[0])
    lower -= 1e-9 * abs(lower)  # splits keep the mean only to rounding

    earlier = tuple(Iteration(bound, np.inf) for bound in lower_bounds)
    fields = bracket_fields(lower, _simulate(policy, request), earlier)
    return BracketSolution(model=model, method="belief_points", policy=policy, **fields)


def _in_rounds(model: InspectedSystem, request: Request) -> tuple[PointValues, list[float]]:
    """The values at the last round's points, and the bound of each round."""
    discount, horizon = request.objective
    sweeps = int(np.clip(2 / (1 - discount), 8, 40)) if discount else 40
    work_of_a_sweep = LAST_ROUND_WORK * request.effort / max(sweeps, 2 * (horizon or 0))
    _check_size(model, work_of_a_sweep)

    rng = np.random.default_rng(0)
    present = first_points(model)
    bounds = []
    while True:
        present, lower = _solve_round(present, request, sweeps)
        bounds.append(lower)
        if len(bounds) > 5 and lower - bounds[-4] <= LEAST_GAIN / request.effort * abs(lower):
            return present, bounds
        counts = _next_counts(model, present.counts, work_of_a_sweep, horizon or 1)
        finer = with_more_points(present, counts, rng)
        if finer is None:
            return present, bounds
        present = finer


def _check_size(model: InspectedSystem, work_of_a_sweep: float) -> None:
    fewest = (model.sizes + 1).tolist()
    if (
        len(model.units) > MOST_UNITS
        or support_size(model, fewest) > MOST_SUPPORT
        or _sweep_work(model, fewest) > max(work_of_a_sweep, LEAST_WORK)
    ):
        raise TooLargeError(
            f"this system has at least {about(math.prod(fewest))} joint beliefs to hold, and {about(model.set_count)} "
            f"sets of actions; the limits are {MOST_SUPPORT:,} beliefs, and {LEAST_WORK:.0e} operations for the two "
            "together. It can still be simulated and trained on"
        )


def _sweep_work(model: InspectedSystem, counts: Sequence[int]) -> float:
    return float(math.prod(counts)) * (model.set_count * 2 * float(model.sizes.max()) + 100)


def _solve_round(present: PointValues, request: Request, sweeps: int) -> tuple[PointValues, float]:
    """Small rounds are swept until they settle; the large ones start from those, and need less."""
    backup = Backup(present.model, point_axes(present), request.objective.discount)
    operator = SystemOperator(backup)
    operator.start_from(present.values[0])
    iteration = ValueIteration(operator, request.progress)
    iteration.record(operator.sweep(1.0))

    affordable = int(LAST_ROUND_WORK / 30 / _sweep_work(present.model, present.counts))
    most = max(sweeps - 1, min(affordable, 2000))
    sweep_until_closed(iteration, most, tolerance=1e-5 * abs(iteration.bounds.lower), patient=True)
    lower = max(bounds.lower for bounds in iteration.history)
    return replace(present, values=operator.totals(iteration.bounds.cost)[None]), lower


def _next_counts(model: InspectedSystem, counts: list[int], work_of_a_sweep: float, periods: int) -> list[int]:
    """More points for each unit, as far as the work allows; or the same, if so few more are not worth a round."""
    growth = GROWTH ** max(4 / len(counts), 1)
    wanted = [min(max(int(count * growth), count + 2), MOST_POINTS) for count in counts]
    grown = list(counts)
    while waiting := [unit for unit in range(len(counts)) if grown[unit] < wanted[unit]]:
        coarsest = min(waiting, key=lambda unit: grown[unit])
        grown[coarsest] += 1
        if (
            _sweep_work(model, grown) > work_of_a_sweep
            or math.prod(grown) * periods > MOST_STATES
            or support_size(model, grown) > MOST_SUPPORT
        ):
            grown[coarsest] -= 1
            break
    is_worth_a_round = math.prod(grown) > 1.3 * math.prod(counts) or math.prod(grown) < 10**5
    return grown if is_worth_a_round else counts


def _simulate(policy: PointValues, request: Request) -> Estimate:
    model = policy.model
    affordable = SIMULATION_WORK * request.effort / (support_size(model, policy.counts) + 20_000)
    simulation = Simulation(
        model=model,
        objective=request.objective,
        control_variate=policy.control_variate(model),
        steps=max(int(min(affordable, 250_000 * request.effort)), 1),
    )
    return simulate_policy(simulation, policy, seed=1)
