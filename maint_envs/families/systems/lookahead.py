"""Splitting a belief over chosen points, and the value of each joint action one period ahead."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.guide import Expected, Guide, Steps
from maint_envs.core.loops import compiled
from maint_envs.families.systems import sampler as kernel
from maint_envs.families.systems.components import REPAIR
from maint_envs.families.systems.model import InspectedSystem
from maint_envs.families.systems.passes import shared


@compiled
def split(points: np.ndarray, belief: np.ndarray, members: np.ndarray, shares: np.ndarray) -> float:
    """Points, and shares of them, whose mean is the belief and whose spread is least; returns that spread.

    It is a small linear programme. The first points are the corners, from which the simplex method starts.
    """
    size = len(belief)
    inverse, distance, direction = np.eye(size), np.zeros(len(points)), np.empty(size)
    for p in range(len(points)):
        apart = 0.0
        for j in range(size - 1):  # of the cumulative chances, so that neighbouring conditions are near
            apart += points[p, j] - belief[j]
            distance[p] += apart * apart
    members[:size], shares[:size] = np.arange(size), belief
    for _ in range(20 * size):
        direction[:] = 0
        for k in range(size):
            for j in range(size):
                direction[j] += distance[members[k]] * inverse[k, j]
        entering, least = -1, -1e-12
        for p in range(len(points)):
            reduced = distance[p]
            for j in range(size):
                reduced -= direction[j] * points[p, j]
            if reduced < least:
                entering, least = p, reduced
        if entering < 0:
            break
        leaving = -1
        for k in range(size):
            direction[k] = 0
            for j in range(size):
                direction[k] += inverse[k, j] * points[entering, j]
            if direction[k] > 1e-7 and (leaving < 0 or shares[k] * direction[leaving] < shares[leaving] * direction[k]):
                leaving = k
        if leaving < 0:
            break
        shares[leaving] /= direction[leaving]
        inverse[leaving] /= direction[leaving]
        for k in range(size):
            if k != leaving:
                shares[k] = max(shares[k] - direction[k] * shares[leaving], 0.0)
                for j in range(size):
                    inverse[k, j] -= direction[k] * inverse[leaving, j]
        members[leaving] = entering
    spread = missed = 0.0
    for j in range(size):
        spread, mean = spread + shares[j] * distance[members[j]], 0.0
        for k in range(size):
            mean += shares[k] * points[members[k], j]
        missed += abs(mean - belief[j])
    if missed > 1e-11:  # the bound rests on the mean being kept, and the corners always keep it
        members[:size], shares[:size] = np.arange(size), belief
    return spread


@compiled
def spread_ahead(
    points: np.ndarray, belief: np.ndarray, moves: np.ndarray, signals: np.ndarray, out: np.ndarray
) -> None:
    """Add to `out`, by point, the chances after one action: each signal's posterior, split."""
    size = len(belief)
    ahead, after, members, shares = np.empty(size), np.empty(size), np.empty(size, np.int64), np.empty(size)
    kernel.predict(belief, moves, ahead)
    for signal in range(len(signals)):
        chance = 0.0
        for j in range(size):
            after[j] = ahead[j] * signals[signal, j]
            chance += after[j]
        if chance > 0:
            after /= chance
            split(points, after, members, shares)
            for k in range(size):
                out[members[k]] += chance * shares[k]


@compiled
def contract(
    values: np.ndarray, counts: np.ndarray, weights: np.ndarray, out: np.ndarray, first: int, last: int
) -> None:
    """For each row and joint choice, the values weighted along each axis by weights[row, axis, choice, point]."""
    axes, choices, strides = len(counts), weights.shape[2], np.cumprod(counts) // counts
    support, sizes, place = (
        np.empty((axes, weights.shape[3]), np.int64),
        np.zeros(axes, np.int64),
        np.zeros(axes, np.int64),
    )
    # sums[i] holds, for each joint choice on the axes up to i, the sum so far along axis i.
    lengths = choices ** np.arange(1, axes + 1)
    sums = np.zeros((axes, lengths[-1]))
    for row in range(first, last):
        for i in range(axes):
            sizes[i] = 0
            for p in range(counts[i]):
                support[i, sizes[i]], used = p, False
                for c in range(choices):
                    used |= weights[row, i, c, p] > 1e-14
                sizes[i] += used
        axis = 0
        while axis < axes:
            base = 0
            for i in range(1, axes):
                base += support[i, place[i]] * strides[i]
            for k in range(sizes[0]):
                value = values[base + support[0, k]]
                for c in range(choices):
                    sums[0, c] += weights[row, 0, c, support[0, k]] * value
            axis = 1
            while axis < axes:
                below = lengths[axis - 1]
                for c in range(choices):
                    weight = weights[row, axis, c, support[axis, place[axis]]]
                    for k in range(below if weight != 0 else 0):
                        sums[axis, c * below + k] += weight * sums[axis - 1, k]
                for k in range(below):
                    sums[axis - 1, k] = 0
                place[axis] += 1
                if place[axis] < sizes[axis]:
                    break
                place[axis], axis = 0, axis + 1
        for k in range(lengths[-1]):
            out[row, k], sums[-1, k] = sums[-1, k], 0


@compiled
def point_weights(
    points: np.ndarray, counts: np.ndarray, sizes: np.ndarray, beliefs: np.ndarray, actions: np.ndarray,
    moves: np.ndarray, signals: np.ndarray, out: np.ndarray, first: int, last: int,
) -> None:  # fmt: skip
    """out[row, axis, choice, point] after actions[row, axis, choice]. The action -1 splits the belief as it is."""
    for i in range(len(counts)):
        own, still, blind = points[i, : counts[i], : sizes[i]].copy(), np.eye(sizes[i]), np.ones((1, sizes[i]))
        for row in range(first, last):
            belief = beliefs[row, i, : sizes[i]].copy()
            for c in range(actions.shape[2]):
                action = actions[row, i, c]
                if action < 0:
                    spread_ahead(own, belief, still, blind, out[row, i, c])
                else:
                    spread_ahead(own, belief, moves[i, action], signals[i, action], out[row, i, c])


@dataclass(frozen=True, eq=False)
class PointValues:
    """Values at the product of each component's points; one array, or one for each period of a horizon."""

    model: InspectedSystem
    points: list[np.ndarray]
    values: np.ndarray = field(repr=False)

    @cached_property
    def _padded(self) -> tuple[np.ndarray, np.ndarray]:
        counts = np.array([len(each) for each in self.points])
        width = self.model.sizes.max()
        return np.array(
            [np.pad(each, ((0, counts.max() - len(each)), (0, width - each.shape[1]))) for each in self.points]
        ), counts

    def weights(self, beliefs: np.ndarray, actions: np.ndarray) -> np.ndarray:
        (points, counts), model = self._padded, self.model
        actions = np.broadcast_to(actions, (len(beliefs), len(counts), actions.shape[-1])).astype(np.int64, order="C")
        out = np.zeros((*actions.shape, counts.max()))
        given = points, counts, model.sizes, beliefs, actions, model.tables[3], model.signals
        shared(point_weights, len(beliefs), 1000 * actions.size, *given, out)
        return out

    def after(self, beliefs: np.ndarray, actions: np.ndarray, period: int = 0) -> np.ndarray:
        """[belief, joint choice]: the expected value, with the first component's choice running fastest."""
        out = np.zeros((len(beliefs), actions.shape[-1] ** len(self.points)))
        for first in range(0, len(beliefs), 4096):
            part = slice(first, first + 4096)
            weights = self.weights(beliefs[part], actions[part] if actions.ndim == 3 else actions)
            values = self.values[min(period, len(self.values) - 1)]
            shared(contract, len(weights), 100 * out[part].size, values, self._padded[1], weights, out[part])
        return out

    @cached_property
    def _every_set(self) -> tuple[np.ndarray, np.ndarray]:
        """[joint choice, component], and the set-up's cost or, past the crews, infinity."""
        sets = np.arange(3 ** len(self.points))[:, None] // 3 ** np.arange(len(self.points)) % 3
        return sets, np.where(
            (sets == REPAIR).sum(axis=1) > self.model.most_repairs, np.inf, self.model.setup_cost * sets.any(axis=1)
        )

    def best_entries(self, beliefs: np.ndarray, period: int = 0) -> np.ndarray:
        distinct, which = np.unique(beliefs.reshape(len(beliefs), -1), axis=0, return_inverse=True)
        beliefs, (sets, fixed) = distinct.reshape(-1, *beliefs.shape[1:]), self._every_set
        prices = np.einsum("ias,bis->bia", self.model.tables[1], beliefs)[:, np.arange(len(self.points)), sets].sum(
            axis=-1
        )
        worth = fixed + prices + self.model.discount * self.after(beliefs, np.arange(3), period + 1)
        return sets[worth.argmin(axis=1)][which.ravel()]

    def __call__(self, observations: ArrayLike, step: int = 0) -> np.ndarray:
        beliefs = self.model.beliefs_in(observations)
        entries = self.best_entries(beliefs.reshape(-1, *beliefs.shape[-2:]), step)
        return self.model.actions_for(entries.reshape(beliefs.shape[:-1]))

    def guide(self, model: InspectedSystem) -> Guide:
        """`model` is the one that is stepped, whose actions may be in the other form."""
        as_it_is = np.array([-1])

        def expect(steps: Steps) -> Expected:
            beliefs = model.beliefs_in(np.minimum(steps.states[:, 1 : 1 + model.observation_size], 1))
            done = model.kept(model.taken(steps), beliefs @ np.arange(model.sizes.max()) / (model.sizes - 1))
            cost, periods = steps.paid.copy(), np.minimum(steps.numbers, len(self.values) - 1)
            for period in np.unique(periods).tolist():
                here = np.flatnonzero(periods == period)
                cost[here] += model.discount * self.after(beliefs[here], done[here, :, None], period + 1)[:, 0]
                cost[here] -= self.after(beliefs[here], as_it_is, period)[:, 0]
            return Expected(cost, 1.0, 1e-11 * np.abs(cost))

        return Guide(expect, float(self.after(model.tables[2][None], as_it_is)[0, 0]))
