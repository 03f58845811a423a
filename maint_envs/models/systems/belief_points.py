"""InspectedSystem: a proven lower bound, and a policy that looks one period ahead on it.

Each unit gets some beliefs, its *points*, and each posterior is split over them so that its mean is kept. The finite
model on their product is the true one with a little free information, so its optimum is a lower bound. Round by round,
the posteriors from which that model's own policy gains most information become points too.

With a posterior b = sum of w_k b_k over the points b_k, the optimal value V is concave, so V(b) >= sum of w_k V(b_k).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.bounds import Iteration
from maint_envs.core.simulation_support import ControlVariate
from maint_envs.core.solution import Request, Solution
from maint_envs.core.types import Policy
from maint_envs.errors import TooLargeError, about
from maint_envs.mdp.iteration import ValueIteration, values_by_step
from maint_envs.mdp.simulation.estimates import simulate_policy
from maint_envs.mdp.simulation.intervals import Estimate
from maint_envs.mdp.simulation.plan import Simulation
from maint_envs.models.systems.bellman import ProductBackup, SystemOperator, UnitStates, sweep_until_closed
from maint_envs.models.systems.components import LEAVE
from maint_envs.models.systems.lookahead import PointValues, add_posteriors, as_points, spreads
from maint_envs.models.systems.model import InspectedSystem
from maint_envs.models.systems.relaxation import bracket_fields

# Choosing more belief points: those posteriors from whose split the finite model's own policy learns most.


MOST_WALKS = 400
LONGEST_WALK = 80
LEAST_SPREAD = 1e-9
JUDGES = 60
CANDIDATES = 6


def support_size(model: InspectedSystem, counts: Sequence[int]) -> int:
    """Return about how many values a look ahead reads, with so many points for each unit."""
    signals = model.signals.shape[2]
    reached = [size * (2 + signals) * 2 // 3 + 1 for size in model.sizes.tolist()]
    return math.prod(min(count, most) for count, most in zip(counts, reached, strict=True))


def first_points(model: InspectedSystem) -> PointValues:
    """Return the corners and the start, with values of 0."""
    points = []
    for unit in model.units:
        corners = np.eye(unit.size)
        points.append(np.vstack([corners, unit.first]) if unit.first.max() < 1 else corners)
    return PointValues(model, points, np.zeros((1, math.prod(map(len, points)))))


def point_axes(present: PointValues) -> list[UnitStates]:
    """Return the finite model whose states are the points."""
    model = present.model
    axes = []
    for unit, points in enumerate(present.points):
        moves = np.zeros((model.choices, len(points), len(points)))
        for entry in range(model.choices):
            for belief, row in zip(points, moves[entry], strict=True):
                add_posteriors(points, belief, model.tables.moves[unit, entry], model.signals[unit, entry], row)
        axes.append(UnitStates(points, moves, as_points(points, model.units[unit].first)))
    return axes


def with_more_points(present: PointValues, counts: list[int], rng: np.random.Generator) -> PointValues | None:
    """Return up to so many points for each unit, with values interpolated, or None if no point is worth adding."""
    if counts == present.counts:
        return None
    points = []
    for unit, visits in enumerate(_visits(present, rng)):
        posteriors, weights = _posteriors(present, unit, visits)
        points.append(_add_points(present.points[unit], posteriors, weights, counts[unit]))
    if sum(map(len, points)) == sum(present.counts):
        return None
    return PointValues(present.model, points, _interpolate(present, points)[None])


def _visits(present: PointValues, rng: np.random.Generator) -> list[np.ndarray]:
    """Return, for each unit, [entry, point]: the discounted visits under the finite model's own policy."""
    model = present.model
    axes = point_axes(present)
    walks = int(np.clip(3e7 / support_size(model, present.counts), 16, MOST_WALKS))
    states = np.column_stack([rng.choice(len(axis.start), walks, p=axis.start / axis.start.sum()) for axis in axes])
    visits = [np.zeros(axis.moves.shape[:2]) for axis in axes]
    beliefs = np.zeros((walks, len(axes), model.sizes.max()))
    for period in range(int(min(model.time_limit, LONGEST_WALK))):
        for unit, axis in enumerate(axes):
            beliefs[:, unit, : model.sizes[unit]] = axis.beliefs[states[:, unit]]
        entries = present.best_entries(beliefs)
        for unit, axis in enumerate(axes):
            taken = (entries[:, unit], states[:, unit])
            np.add.at(visits[unit], taken, model.discount**period)
            cumulative = axis.moves[taken].cumsum(axis=1)
            draws = rng.random((walks, 1)) * cumulative[:, -1:]
            states[:, unit] = (cumulative[:, :-1] <= draws).sum(axis=1)
    return visits


def _posteriors(present: PointValues, unit: int, visits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the beliefs that follow a unit's points, and how often each is met. Unvisited points count a little."""
    model = present.model
    size = model.sizes[unit]
    moves = model.tables.moves[unit, :, :size, :size]
    signals = model.signals[unit, :, :, :size]
    joint = np.einsum("ps,ast,azt->apzt", present.points[unit], moves, signals)  # [entry, point, signal, condition]
    weights = (joint.sum(axis=-1) * (visits + 1e-4 * visits.mean())[..., None]).ravel()
    possible = joint.reshape(-1, size)[weights > 0]
    return possible / possible.sum(axis=1, keepdims=True), weights[weights > 0]


def _add_points(points: np.ndarray, posteriors: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Add, each time, that one of the few posteriors that are split worst which helps the many worst the most."""
    while len(points) < count:
        spread = spreads(points, posteriors)
        if spread.max() <= LEAST_SPREAD:
            break
        worst = np.argsort(-weights * spread)[:JUDGES]
        trials = [np.vstack([points, posteriors[candidate]]) for candidate in worst[:CANDIDATES]]
        remaining = [weights[worst] @ spreads(trial, posteriors[worst]) for trial in trials]
        points = trials[int(np.argmin(remaining))]
    return points


def _interpolate(present: PointValues, points: list[np.ndarray]) -> np.ndarray:
    """Return the values at other points, one axis after another."""
    values = present.values[0]
    stride = 1
    for old, new in zip(present.points, points, strict=True):
        shares = np.array([as_points(old, belief) for belief in new])
        if stride == 1:
            values = values.reshape(-1, len(old)) @ shares.T
        else:
            values = shares @ values.reshape(-1, len(old), stride)
        stride *= len(new)
    return values.ravel()


# The solver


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
WIDE = 0.1  # of the lower bound
RISK_LIMITS = np.geomspace(1e-4, 0.9, 30).tolist()
RULE_STEPS = 400_000


@dataclass(frozen=True, kw_only=True, eq=False)
class BracketSolution(Solution):
    _points: PointValues = field(repr=False)

    @property
    def kept_states(self) -> int:
        return self._points.values.shape[1] // 8  # counted lightly, since it takes long to make again

    def control_variate(self, model: InspectedSystem) -> ControlVariate:
        return self._points.control_variate(model)


def solve_hidden(model: InspectedSystem, request: Request) -> BracketSolution:
    request.require_method(model, "belief_points")
    discount, horizon = request.objective
    policy, lower_bounds = _in_rounds(model, request)
    if horizon is None:
        lower = lower_bounds.pop()
    else:  # the rounds have only chosen the points
        lower_bounds = []
        backup = ProductBackup(model, point_axes(policy), discount)
        policy = replace(policy, values=values_by_step(SystemOperator(backup), horizon, request.progress))
        lower = backup.at_start(policy.values[0])
    lower -= 1e-9 * abs(lower)  # splits keep the mean only to rounding

    earlier = tuple(Iteration(bound, np.inf) for bound in lower_bounds)
    simulation = _simulation(policy, request)
    candidates: list[tuple[Policy, Estimate]] = [(policy, simulate_policy(simulation, policy, seed=1))]
    if candidates[0][1].cost - lower > WIDE * abs(lower):
        plain = replace(simulation, control_variate=None, steps=RULE_STEPS)
        rule = _best_risk_limit(plain)
        candidates.append((rule, simulate_policy(plain, rule, seed=1)))
    best, estimate = min(candidates, key=lambda candidate: candidate[1].high)
    fields = bracket_fields(lower, estimate, earlier)
    return BracketSolution(model=model, method="belief_points", policy=best, _points=policy, **fields)


def _best_risk_limit(simulation: Simulation) -> Policy:
    """Tune a plain rule. With too few points, the look ahead counts on information that never comes."""
    trial_run = replace(simulation, steps=RULE_STEPS // 10, with_scouts=False)
    rules = [partial(by_risk, cast(InspectedSystem, simulation.model), limit) for limit in RISK_LIMITS]
    return min(rules, key=lambda rule: simulate_policy(trial_run, rule, seed=2).cost)


def by_risk(model: InspectedSystem, limit: float, observations: ArrayLike) -> np.ndarray:
    """Repair each unit that will have failed by the next period with at least this probability."""
    beliefs = model.beliefs_in(observations)
    failing = model.tables.moves[np.arange(len(model.units)), LEAVE, :, model.sizes - 1]
    asked = (beliefs * failing).sum(axis=-1) >= limit
    return model.actions_for(model.kept(asked, model.worn(observations)))


def _in_rounds(model: InspectedSystem, request: Request) -> tuple[PointValues, list[float]]:
    """Return the values at the last round's points, and the bound of each round."""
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
    """Solve one round. Small ones are swept until they settle, and the large ones start from those and need less."""
    backup = ProductBackup(present.model, point_axes(present), request.objective.discount)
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
    """Return more points for each unit, as far as the work allows; or the same, if that is not worth a round."""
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


def _simulation(policy: PointValues, request: Request) -> Simulation:
    model = policy.model
    affordable = SIMULATION_WORK * request.effort / (support_size(model, policy.counts) + 20_000)
    return Simulation(
        model=model,
        objective=request.objective,
        control_variate=policy.control_variate(model),
        steps=max(int(min(affordable, 250_000 * request.effort)), 1),
    )
