"""InspectedSystem: a proven lower bound, and a policy that looks one period ahead on it.

Each component gets some beliefs, its *points*, and each posterior is split over them so that its mean is kept. The
finite model on their product is the true one with a little free information, so its optimum is a lower bound. Round by
round, the posteriors from which that model's own policy gains most information become points too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from maint_envs.core.errors import TooLargeError, about
from maint_envs.core.estimates import simulated
from maint_envs.core.family import Request
from maint_envs.core.loops import compiled
from maint_envs.core.solution import Iteration, Solution
from maint_envs.families.systems.backups import Backup, States
from maint_envs.families.systems.iteration import Iterate
from maint_envs.families.systems.lookahead import PointValues, split, spread_ahead
from maint_envs.families.systems.model import InspectedSystem
from maint_envs.families.systems.relaxation import bracket

WORK = 1.2e10
"""Multiplications for the last round, at an effort of 1."""
SIMULATION_WORK = 1.5e9
LEAST_WORK = 2e9  # for a sweep, allowed whatever the effort
LEAST_GAIN = 5e-4  # of the bound, over three rounds, at an effort of 1
MOST_POINTS, MOST_STATES, MOST_SUPPORT = 200, 150_000_000, 3_000_000
GROWTH = 1.22
WALKS = 400
LEAST_SPREAD = 1e-9


@dataclass(frozen=True, kw_only=True, eq=False)
class BracketSolution(Solution):
    policy: PointValues = field(repr=False)

    @property
    def kept_states(self) -> int:
        return self.policy.values.shape[1] // 8  # counted lightly, since it takes long to make again


def _sweep_work(model: InspectedSystem, counts: Sequence[int]) -> float:
    return float(math.prod(counts)) * (model.set_count * 2 * float(model.sizes.max()) + 100)


def _support(model: InspectedSystem, counts: Sequence[int]) -> int:
    """About how many values a look ahead reads."""
    return math.prod(
        min(count, size * (2 + model.signals.shape[2]) * 2 // 3 + 1)
        for count, size in zip(counts, model.sizes.tolist(), strict=True)
    )


def solve_hidden(model: InspectedSystem, request: Request) -> BracketSolution:
    request.require_method(model, "belief_points")
    discount, horizon = request.objective
    sweeps = int(np.clip(2 / (1 - discount), 8, 40)) if discount else 40
    work, fewest = WORK * request.effort / max(sweeps, 2 * (horizon or 0)), (model.sizes + 1).tolist()
    if len(fewest) > 12 or _support(model, fewest) > MOST_SUPPORT or _sweep_work(model, fewest) > max(work, LEAST_WORK):
        raise TooLargeError(
            f"this system has at least {about(math.prod(fewest))} joint beliefs to hold, and {about(model.set_count)} "
            f"sets of actions; the limits are {MOST_SUPPORT:,} beliefs, and {LEAST_WORK:.0e} operations for the two "
            "together. It can still be simulated and trained on"
        )
    points = [np.vstack([np.eye(unit.size), *[unit.first] * bool(unit.first.max() < 1)]) for unit in model.units]
    present, generator, history = (
        PointValues(model, points, np.zeros((1, math.prod(map(len, points))))),
        np.random.default_rng(0),
        [],
    )
    while True:
        present, lower = _solved(present, request, sweeps)
        history.append(Iteration(lower, np.inf))
        counts = _next_counts(model, list(map(len, present.points)), work, horizon or 1)
        settled = len(history) > 5 and lower - history[-4].lower <= LEAST_GAIN / request.effort * abs(lower)
        if settled or (more := _grown(present, counts, generator)) is None:
            break
        present = _carried_over(present, more)
    if horizon is not None:
        present, lower = _over_horizon(present, request, horizon)
    lower -= 1e-9 * abs(lower)  # splits keep the mean only to rounding
    steps = SIMULATION_WORK * request.effort / (_support(model, list(map(len, present.points))) + 20_000)
    found = simulated(
        model, present, request.objective, present.guide(model), int(min(steps, 250_000 * request.effort)), seed=1
    )
    fields = bracket(lower, *found)
    fields["history"] = (*history[: -1 if horizon is None else 0], *fields["history"])
    return BracketSolution(model=model, method="belief_points", policy=present, **fields)


def _backup(present: PointValues, discount: float | None) -> Backup:
    model, axes = present.model, []
    for i, (unit, points) in enumerate(zip(model.units, present.points, strict=True)):
        moves = np.zeros((4, len(points), len(points)))
        for action, (place, belief) in product(range(3), enumerate(points)):
            spread_ahead(points, belief, model.tables[3][i, action], model.signals[i, action], moves[action, place])
        spread_ahead(points, unit.first.copy(), np.eye(unit.size), np.ones((1, unit.size)), moves[3, 0])
        axes.append(States(points, moves[:3], moves[3, 0]))
    return Backup(model, axes, discount)


def _solved(present: PointValues, request: Request, sweeps: int) -> tuple[PointValues, float]:
    """Small rounds are swept until they settle; the large ones start from those, and need less."""
    backup = _backup(present, request.objective.discount)
    iterate = Iterate(backup, request.objective.discount, request.progress)
    iterate.values = present.values[0]
    cheap = int(WORK / 30 / _sweep_work(present.model, backup.sizes.tolist()))
    iterate.sweep(backup.ahead)
    iterate.run(backup.ahead, max(sweeps - 1, min(cheap, 2000)), 1e-5 * abs(iterate.verdict.lower), patient=True)
    return replace(present, values=iterate.totals()[None]), max(each.lower for each in iterate.history)


def _over_horizon(present: PointValues, request: Request, horizon: int) -> tuple[PointValues, float]:
    backup = _backup(present, request.objective.discount)
    values = np.zeros((horizon + 1, backup.n_states))
    for period in reversed(range(horizon)):
        request.progress.check()
        values[period] = values[period + 1]
        backup.move(values[period], backup.ahead(values[period]))
    return replace(present, values=values), backup.at_start(values[0])


def _next_counts(model: InspectedSystem, counts: list[int], work: float, periods: int) -> list[int]:
    """More points for each component, as far as the work allows."""
    growth = GROWTH ** max(4 / len(counts), 1)
    wanted, grown = [min(max(int(count * growth), count + 2), MOST_POINTS) for count in counts], list(counts)
    while waiting := [i for i in range(len(counts)) if grown[i] < wanted[i]]:
        grown[i := min(waiting, key=grown.__getitem__)] += 1
        if (
            _sweep_work(model, grown) > work
            or math.prod(grown) * periods > MOST_STATES
            or _support(model, grown) > MOST_SUPPORT
        ):
            grown[i] -= 1
            break
    return grown if math.prod(grown) > 1.3 * math.prod(counts) or math.prod(grown) < 10**5 else counts


def _grown(present: PointValues, counts: list[int], generator: np.random.Generator) -> list[np.ndarray] | None:
    if counts == list(map(len, present.points)):
        return None
    model, grown = present.model, []
    for i, (points, visits) in enumerate(zip(present.points, _visits(present, generator), strict=True)):
        size = points.shape[1]
        after = np.einsum(
            "ps,ast,azt->apzt", points, model.tables[3][i, :, :size, :size], model.signals[i, :, :, :size]
        )
        weights = (after.sum(axis=-1) * (visits + 1e-4 * visits.mean())[..., None]).ravel()
        after, weights = after.reshape(-1, size)[weights > 0], weights[weights > 0]
        after /= after.sum(axis=1, keepdims=True)
        spreads = _spreads(points, after)
        while len(points) < counts[i] and spreads.max() > LEAST_SPREAD:
            # Of the few worst, the one that lowers the weighted spread of them all the most.
            worst = np.argsort(-weights * spreads)[:60]
            trials = [np.vstack([points, after[k]]) for k in worst[:6]]
            points = min(trials, key=lambda trial: weights[worst] @ _spreads(trial, after[worst]))
            spreads = _spreads(points, after)
        grown.append(points)
    return grown if sum(map(len, grown)) > sum(map(len, present.points)) else None


@compiled
def _spreads(points: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
    members, shares = np.empty(points.shape[1], np.int64), np.empty(points.shape[1])
    return np.array([split(points, belief, members, shares) for belief in beliefs])


def _visits(present: PointValues, generator: np.random.Generator) -> list[np.ndarray]:
    """For each component, [action, point]: the discounted visits under the finite model's own policy."""
    model, axes = present.model, _backup(present, None).axes
    walks = int(np.clip(3e7 / _support(model, [len(axis.beliefs) for axis in axes]), 16, WALKS))
    places = np.column_stack(
        [generator.choice(len(axis.start), walks, p=axis.start / axis.start.sum()) for axis in axes]
    )
    visits, beliefs = [np.zeros(axis.moves.shape[:2]) for axis in axes], np.zeros((walks, len(axes), model.sizes.max()))
    for period in range(int(min(model.time_limit, 80))):
        for i, axis in enumerate(axes):
            beliefs[:, i, : model.sizes[i]] = axis.beliefs[places[:, i]]
        entries = present.best_entries(beliefs)
        for i, axis in enumerate(axes):
            np.add.at(visits[i], (entries[:, i], places[:, i]), model.discount**period)
            reach = axis.moves[entries[:, i], places[:, i]].cumsum(axis=1)
            places[:, i] = (reach[:, :-1] <= generator.random((walks, 1)) * reach[:, -1:]).sum(axis=1)
    return visits


def _carried_over(present: PointValues, points: list[np.ndarray]) -> PointValues:
    """The values at more points, as those that there are give them."""
    values, stride = present.values[0], 1
    for old, new in zip(present.points, points, strict=True):
        rows = np.zeros((len(new), len(old)))
        for belief, row in zip(new, rows, strict=True):
            spread_ahead(old, belief, np.eye(len(belief)), np.ones((1, len(belief))), row)
        values = (
            np.matmul(rows, values.reshape(-1, len(old), stride)).ravel()
            if stride > 1
            else (values.reshape(-1, len(old)) @ rows.T).ravel()
        )
        stride *= len(new)
    return PointValues(present.model, points, values[None])
