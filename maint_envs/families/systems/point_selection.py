"""Choosing more belief points: those posteriors from whose split the finite model's own policy learns most."""

import math
from collections.abc import Sequence

import numpy as np

from maint_envs.families.systems.backups import UnitStates
from maint_envs.families.systems.lookahead import PointValues
from maint_envs.families.systems.model import InspectedSystem
from maint_envs.families.systems.splitting import add_posteriors, as_points, spreads

MOST_WALKS = 400
LONGEST_WALK = 80
LEAST_SPREAD = 1e-9
JUDGES = 60
CANDIDATES = 6


def support_size(model: InspectedSystem, counts: Sequence[int]) -> int:
    """About how many values a look ahead reads, with so many points for each unit."""
    signals = model.signals.shape[2]
    reached = [size * (2 + signals) * 2 // 3 + 1 for size in model.sizes.tolist()]
    return math.prod(min(count, most) for count, most in zip(counts, reached, strict=True))


def first_points(model: InspectedSystem) -> PointValues:
    """The corners and the start, with values of 0."""
    points = []
    for unit in model.units:
        corners = np.eye(unit.size)
        points.append(np.vstack([corners, unit.first]) if unit.first.max() < 1 else corners)
    return PointValues(model, points, np.zeros((1, math.prod(map(len, points)))))


def point_axes(present: PointValues) -> list[UnitStates]:
    """The finite model whose states are the points."""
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
    """With up to so many points for each unit, and values interpolated. None if no point is worth adding."""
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
    """For each unit, [entry, point]: the discounted visits under the finite model's own policy."""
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
    """The beliefs that follow a unit's points, and how often each is met. Unvisited points count a little."""
    model = present.model
    size = model.sizes[unit]
    moves = model.tables.moves[unit, :, :size, :size]
    signals = model.signals[unit, :, :, :size]
    joint = np.einsum("ps,ast,azt->apzt", present.points[unit], moves, signals)  # [entry, point, signal, condition]
    weights = (joint.sum(axis=-1) * (visits + 1e-4 * visits.mean())[..., None]).ravel()
    possible = joint.reshape(-1, size)[weights > 0]
    return possible / possible.sum(axis=1, keepdims=True), weights[weights > 0]


def _add_points(points: np.ndarray, posteriors: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Each time, of the few posteriors that are split worst, the one that helps the many worst the most."""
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
    """The values at other points, one axis after another."""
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
