"""The policy of InspectedSystem: it takes the joint action whose value one period ahead is least.

a(b) = argmin over a of price(b, a) + discount * sum over points k of P(k | b, a) V(k)
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.compiling import compiled, index, inlined
from maint_envs.core.simulation_support import ControlVariate, Expected, Steps
from maint_envs.models.systems.array_loops import on_all_cores
from maint_envs.models.systems.components import REPAIR
from maint_envs.models.systems.model import InspectedSystem
from maint_envs.models.systems.sampler import predict

# Splitting a belief over chosen beliefs, the *points*, so that its mean is kept. The first points are the corners.


@compiled
def split(points: np.ndarray, belief: np.ndarray, members: np.ndarray, shares: np.ndarray) -> float:
    """Find points and shares of them whose mean is the belief and whose spread is least, and return that spread.

    It is a small linear programme, solved millions of times, so it has a revised simplex method of its own. That
    starts from the corners. `members` is its basis, and `shares` are the basic variables.
    """
    size = len(belief)
    distance = _squared_distances(points, belief)
    inverse = np.eye(size)
    duals = np.empty(size)
    direction = np.empty(size)
    for corner in range(size):
        members[corner] = corner
        shares[corner] = belief[corner]
    for _ in range(20 * size):
        duals[:] = 0
        for k in range(size):
            for j in range(size):
                duals[j] += distance[members[k]] * inverse[k, j]

        entering = -1
        least_reduced_cost = -1e-12
        for point in range(len(points)):
            reduced_cost = distance[point]
            for j in range(size):
                reduced_cost -= duals[j] * points[point, j]
            if reduced_cost < least_reduced_cost:
                entering = point
                least_reduced_cost = reduced_cost
        if entering < 0:
            break

        leaving = -1  # by the ratio test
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

    spread = 0.0
    for k in range(size):
        spread += shares[k] * distance[members[k]]
    if _error_of_mean(points, belief, members, shares) > 1e-11:  # the bound rests on it, and the corners always keep it
        members[:size] = np.arange(size)
        shares[:size] = belief
    return spread


@inlined
def _squared_distances(points: np.ndarray, belief: np.ndarray) -> np.ndarray:
    """Return them between the cumulative probabilities, so that neighbouring conditions are near."""
    distance = np.zeros(len(points))
    for point in range(len(points)):
        apart = 0.0
        for j in range(len(belief) - 1):
            apart += points[point, j] - belief[j]
            distance[point] += apart * apart
    return distance


@inlined
def _error_of_mean(points: np.ndarray, belief: np.ndarray, members: np.ndarray, shares: np.ndarray) -> float:
    error = 0.0
    for j in range(len(belief)):
        mean = 0.0
        for k in range(len(belief)):
            mean += shares[k] * points[members[k], j]
        error += abs(mean - belief[j])
    return error


@compiled
def spreads(points: np.ndarray, beliefs: np.ndarray) -> np.ndarray:
    """Return how much the split of each belief gives away."""
    members = np.empty(points.shape[1], np.int64)
    shares = np.empty(points.shape[1])
    return np.array([split(points, belief, members, shares) for belief in beliefs])


@compiled
def add_posteriors(
    points: np.ndarray, belief: np.ndarray, moves: np.ndarray, signals: np.ndarray, out: np.ndarray
) -> None:
    """Add to `out`, by point, the probabilities after one action: each signal's posterior, split."""
    size = len(belief)
    predicted = np.empty(size)
    posterior = np.empty(size)
    members = np.empty(size, np.int64)
    shares = np.empty(size)
    predict(belief, moves, predicted)
    for signal in range(len(signals)):
        probability = 0.0
        for j in range(size):
            posterior[j] = predicted[j] * signals[signal, j]
            probability += posterior[j]
        if probability > 0:
            posterior /= probability
            split(points, posterior, members, shares)
            for k in range(size):
                out[members[k]] += probability * shares[k]


def as_points(points: np.ndarray, belief: np.ndarray) -> np.ndarray:
    """Return, by point, its share in the belief."""
    size = len(belief)
    shares = np.zeros(len(points))
    add_posteriors(points, belief.copy(), np.eye(size), np.ones((1, size)), shares)
    return shares


# The policy


AS_IT_IS = -1  # in place of an entry: the belief is split with no period passing
BATCH = 4096


@dataclass(frozen=True, eq=False)
class PointValues:
    """Holds values at the product of each unit's points, and the policy that looks one period ahead on them."""

    model: InspectedSystem
    points: list[np.ndarray]
    """For each unit, [point, condition]."""
    values: np.ndarray = field(repr=False)
    """[period, joint point], with one row if there is no horizon."""

    def __call__(self, observations: ArrayLike, step: int = 0) -> np.ndarray:
        beliefs = self.model.beliefs_in(observations)
        entries = self.best_entries(beliefs.reshape(-1, *beliefs.shape[-2:]), step)
        return self.model.actions_for(entries.reshape(beliefs.shape[:-1]))

    @property
    def counts(self) -> list[int]:
        return [len(points) for points in self.points]

    def best_entries(self, beliefs: np.ndarray, period: int = 0) -> np.ndarray:
        """Return [row, unit], for beliefs [row, unit, condition]."""
        rows = np.ascontiguousarray(beliefs).reshape(len(beliefs), -1)
        as_bytes = rows.view(f"V{rows.shape[1] * rows.itemsize}")  # far faster to sort than rows of numbers
        _, distinct, which = np.unique(as_bytes, return_index=True, return_inverse=True)
        beliefs = beliefs[distinct]
        unit_prices = np.einsum("ias,bis->bia", self.model.tables.prices, beliefs)
        prices = unit_prices[:, np.arange(len(self.points)), self._sets].sum(axis=-1)
        expected_next_value = self.value_after(beliefs, np.arange(self.model.choices), period + 1)
        q_values = self._set_costs + prices + self.model.discount * expected_next_value
        return self._sets[q_values.argmin(axis=1)][which.ravel()]

    def value_after(self, beliefs: np.ndarray, entries: np.ndarray, period: int = 0) -> np.ndarray:
        """Return [row, joint choice]: the expected value, with the first unit's choice running fastest.

        `entries` lists each unit's choices, and broadcasts to [row, unit, choice].
        """
        model = self.model
        counts = np.array(self.counts)
        choices = entries.shape[-1]
        entries = np.broadcast_to(entries, (len(beliefs), len(counts), choices))
        values = self.values[min(period, len(self.values) - 1)]
        out = np.zeros((len(beliefs), choices ** len(counts)))
        for first in range(0, len(beliefs), BATCH):
            batch = slice(first, first + BATCH)
            chosen = entries[batch].astype(np.int64, order="C")
            weights = np.zeros((*chosen.shape, counts.max()))
            tables = (self._padded_points, counts, model.sizes, model.tables.moves, model.signals)
            on_all_cores(
                _point_weights, *tables, beliefs[batch], chosen, weights, count=len(chosen), elements=1000 * chosen.size
            )
            on_all_cores(
                _contract, values, counts, weights, out[batch], count=len(chosen), elements=100 * out[batch].size
            )
        return out

    def value_at(self, beliefs: np.ndarray, period: int = 0) -> np.ndarray:
        return self.value_after(beliefs, np.array([AS_IT_IS]), period)[:, 0]

    def control_variate(self, model: InspectedSystem) -> ControlVariate:
        """Return the control variate. `model` is the one that is stepped, whose actions may be in the other form."""

        def expect(steps: Steps) -> Expected:
            beliefs = model.beliefs_in(np.minimum(steps.states[:, 1 : 1 + model.observation_size], 1))
            worn = beliefs @ np.arange(model.sizes.max()) / (model.sizes - 1)
            done = model.kept(model.taken(steps), worn)
            cost = steps.paid.copy()
            periods = np.minimum(steps.step_numbers, len(self.values) - 1)
            for period in np.unique(periods).tolist():
                here = np.flatnonzero(periods == period)
                cost[here] += model.discount * self.value_after(beliefs[here], done[here, :, None], period + 1)[:, 0]
                cost[here] -= self.value_at(beliefs[here], period)
            return Expected(cost, 1.0, 1e-11 * np.abs(cost))

        return ControlVariate(expect, start=float(self.value_at(model.tables.start[None])[0]))

    @cached_property
    def _padded_points(self) -> np.ndarray:
        """Return the points as [unit, point, condition]."""
        padded = np.zeros((len(self.points), max(self.counts), self.model.sizes.max()))
        for unit, points in enumerate(self.points):
            padded[unit, : points.shape[0], : points.shape[1]] = points
        return padded

    @cached_property
    def _sets(self) -> np.ndarray:
        """Return [joint choice, unit]: the entries, which are the digits of the choice's number."""
        choices = self.model.choices
        units = len(self.points)
        return np.arange(choices**units)[:, None] // choices ** np.arange(units) % choices

    @cached_property
    def _set_costs(self) -> np.ndarray:
        """Return, by joint choice, the set-up's cost; infinite past the crews."""
        too_many = (self._sets == REPAIR).sum(axis=1) > self.model.most_repairs
        return np.where(too_many, np.inf, self.model.setup_cost * self._sets.any(axis=1))


@compiled
def _point_weights(
    points: np.ndarray,
    counts: np.ndarray,
    sizes: np.ndarray,
    moves: np.ndarray,
    signals: np.ndarray,
    beliefs: np.ndarray,
    entries: np.ndarray,
    out: np.ndarray,
    first: int,
    last: int,
) -> None:
    """Write into out[row, unit, choice, point] the probability of the point after entries[row, unit, choice]."""
    for unit in range(len(counts)):
        size = sizes[unit]
        own_points = points[unit, : counts[unit], :size].copy()
        no_move = np.eye(size)
        no_signal = np.ones((1, size))
        for row in range(first, last):
            belief = beliefs[row, unit, :size].copy()
            for choice in range(entries.shape[2]):
                entry = entries[row, unit, choice]
                if entry == AS_IT_IS:
                    add_posteriors(own_points, belief, no_move, no_signal, out[row, unit, choice])
                else:
                    add_posteriors(own_points, belief, moves[unit, entry], signals[unit, entry], out[row, unit, choice])


@compiled
def _contract(
    values: np.ndarray, counts: np.ndarray, weights: np.ndarray, out: np.ndarray, first: int, last: int
) -> None:
    """Weight the values along each axis by weights[row, axis, choice, point], for each row and joint choice.

    Only the points with some weight, the *support*, are read. `place` runs through them like an odometer, and when an
    axis has gone round, its sums are weighted into those of the next.
    """
    axes = len(counts)
    choices = weights.shape[2]
    strides = np.cumprod(counts) // counts
    support = np.empty((axes, weights.shape[3]), np.int64)
    support_sizes = np.zeros(axes, np.int64)
    place = np.zeros(axes, np.int64)
    # sums[axis] holds, for each joint choice on the axes up to that one, the sum so far along it.
    joint_choices = choices ** np.arange(1, axes + 1)
    sums = np.zeros((axes, joint_choices[-1]))
    for row in range(first, last):
        for axis in range(axes):
            support_sizes[axis] = 0
            for point in range(counts[axis]):
                has_weight = False
                for choice in range(choices):
                    has_weight |= weights[row, axis, choice, point] > 1e-14
                support[axis, support_sizes[axis]] = point
                support_sizes[axis] += has_weight

        axis = 0
        while axis < axes:
            offset = 0
            for upper in range(1, axes):
                offset += support[upper, place[upper]] * strides[upper]
            for k in range(support_sizes[0]):
                point = index(support[0, k])
                value = values[index(offset + point)]
                for choice in range(choices):
                    sums[0, choice] += weights[row, 0, choice, point] * value

            axis = 1
            while axis < axes:
                below = joint_choices[axis - 1]
                for choice in range(choices):
                    weight = weights[row, axis, choice, support[axis, place[axis]]]
                    if weight != 0:
                        for k in range(below):
                            sums[axis, index(choice * below + k)] += weight * sums[axis - 1, k]
                for k in range(below):
                    sums[axis - 1, k] = 0
                place[axis] += 1
                if place[axis] < support_sizes[axis]:
                    break
                place[axis] = 0
                axis += 1

        for k in range(joint_choices[-1]):
            out[row, k] = sums[-1, k]
            sums[-1, k] = 0
