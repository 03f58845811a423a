"""The lower bound: a table whose states are chosen beliefs, the *points*.

Each belief b that may follow a point is split over points p_j, with shares w_j that keep its mean. That is the true
problem in which the decision maker is also told which point holds, so it costs no more:

    V(b) >= sum of w_j V(p_j), where b = sum of w_j p_j.

A split gives away about U(b) - sum of w_j U(p_j), with U the controller's values. The beliefs whose splits give away
most, counted by how often the table's own policy meets them, become points too.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from maint_envs.core.compiling import compiled
from maint_envs.mdp.hidden.controller import AlphaVectors, Witnesses
from maint_envs.mdp.hidden.objective import WORK_PER_MOVE, Problem, values_of
from maint_envs.mdp.hidden.pomdp import (
    Columns,
    Pomdp,
    as_columns,
    branches_of,
    keys_of,
    lowest_vector,
    lowest_vectors,
    means_of,
    owners,
    posteriors_of,
    predict,
    sizes_of,
    write_posterior,
)
from maint_envs.mdp.hidden.splitting import new_scratch, split
from maint_envs.mdp.table import Start, Table, substitutes, table_of_pairs

MOST_POLICIES = 8
WAVES = 12
SWEEPS = 50
CANDIDATES_PER_POINT = 4
MOST_CELLS = 20_000_000


class _Known(NamedTuple):
    """Holds what a split is judged by. `gains` is by column of `inner`, and `lower` and `upper` are by point."""

    inner: Columns
    gains: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    vectors: Columns


class _Candidates(NamedTuple):
    """Holds branches of points, each with the part of the lower bound's error that is put down to it."""

    points: np.ndarray
    actions: np.ndarray
    branches: np.ndarray
    losses: np.ndarray

    def select(self, rows: np.ndarray | slice) -> "_Candidates":
        return _Candidates(*(column[rows] for column in self))


class Points:
    """Holds the points, of which the first are the corners in the order of the states, and the table on them.

    Attributes:
        situations: by point.
        level, h: the table's optimal values are level + h.
        actions, visits: by point, those of its optimal policy.
        is_iterated: whether the table is too large to solve directly.
        work: the operations that it has taken so far.
    """

    def __init__(self, problem: Problem) -> None:
        pomdp = problem.pomdp
        self._problem = problem
        self._corners = len(pomdp.cost)
        self._start = int(pomdp.first_state[problem.start])
        self._failed_methods: set[str] = set()
        self.situations = owners(pomdp.first_state)
        self._places = np.arange(self._corners) - pomdp.first_state[self.situations]
        self._inner = np.zeros((0, sizes_of(pomdp).max()))
        self._likeliest_states = np.arange(self._corners)
        self._cost = pomdp.cost
        self._weight = problem.weight
        self._duration = pomdp.duration

        # At first each outcome goes to its corner, as if all were seen.
        corner_of_outcome = pomdp.first_state[pomdp.branch_situation][owners(pomdp.first_outcome)] + pomdp.outcome_state
        entries = pomdp.entry_probability, corner_of_outcome[pomdp.entry_outcome], pomdp.first_entry
        self._rows = sparse.csr_array(entries, shape=(pomdp.cost.size, self._corners), copy=True)
        self._rows.sum_duplicates()
        self._row = np.arange(pomdp.cost.size).reshape(pomdp.cost.shape)

        self.level = 0.0
        self.h = np.zeros(self._corners)
        self.visits = np.ones(self._corners)
        self.actions = np.zeros(self._corners, int)
        self.is_iterated = False
        self.work = 0

    def __len__(self) -> int:
        return len(self.situations)

    @property
    def inner_count(self) -> int:
        """Return the number of points that are no corners."""
        return len(self._inner)

    @property
    def is_full(self) -> bool:
        return self._inner.size > MOST_CELLS or self._rows.nnz > len(self._problem.pomdp.entry_outcome) + MOST_CELLS

    def beliefs(self, points: np.ndarray) -> np.ndarray:
        beliefs = np.zeros((len(points), self._inner.shape[1]))
        is_corner = points < self._corners
        beliefs[is_corner, self._places[points[is_corner]]] = 1
        beliefs[~is_corner] = self._inner[points[~is_corner] - self._corners]
        return beliefs

    def table(self) -> Table:
        """Return the table for the true objective."""
        problem = self._problem
        weight = self._duration if problem.is_long_run else self._weight
        effective = substitutes(problem.pomdp.allowed[self.situations])
        self._rows.sort_indices()
        table = table_of_pairs(self._cost, weight, self._row, self._rows, effective, Start.at(self._start))
        return replace(table, discounted=not problem.is_long_run)

    def steps_counted(self) -> float:
        """Return the number of steps that the objective counts: per unit of time, or else in all."""
        return self._problem.cost_at(float(self.visits.sum()))

    def _q_values(self) -> np.ndarray:
        """Return them as [point, action], less the level."""
        later = (self._rows @ self.h)[self._row]
        q_values = self._cost - self.level * self._weight + (1 - self._weight) * later
        return np.where(self._problem.pomdp.allowed[self.situations], q_values, np.inf)

    def solve(self) -> None:
        """Take some steps of policy iteration, from the present values."""
        every = np.arange(len(self))
        for step in range(MOST_POLICIES):
            q_values = self._q_values()
            greedy = q_values.argmin(axis=1)
            savings = q_values[every, self.actions] - q_values[every, greedy]
            if step and savings.max() <= 1e-9 * (np.abs(self._cost).max() + np.abs(self.h).max() * 1e-3):
                break
            self.actions = greedy
            pairs = every, greedy
            moves = self._rows[self._row[pairs]]
            self.work += WORK_PER_MOVE * moves.nnz + 10 * self._rows.nnz
            found = values_of(
                moves, self._cost[pairs], self._weight[pairs], self._start, self._likeliest_states, self._failed_methods
            )
            if found is None:  # sweeps bring a better policy too, though more slowly
                self._sweep()
            else:
                self.level, self.h, self.visits, self.is_iterated = found

    def _sweep(self) -> None:
        for _ in range(SWEEPS):
            self.h = (self.h + self._q_values().min(axis=1)) / 2
        self.h -= self.h[self._start]
        self.is_iterated = True
        self.work += SWEEPS * self._rows.nnz

    def witnesses(self, most: int) -> Witnesses:
        """Return the points that are visited most."""
        best = np.argsort(-self.visits, kind="stable")[:most]
        best = best[self.visits[best] > 0]
        return Witnesses(self.situations[best], self.beliefs(best), self.visits[best])

    def refine(self, values: AlphaVectors, new_points: int) -> None:
        """Split anew what follows the points, and add up to so many where that gives away most.

        They are added in waves, so that what follows a new point may become one too.
        """
        corners = np.minimum.reduceat(values.columns.numbers, values.columns.first[:-1], axis=1)
        upper = corners[self._places, self.situations[: self._corners]]
        upper = np.append(upper, self._upper_values(values, np.arange(self._corners, len(self))))
        revised = np.sort(np.argsort(-self.visits, kind="stable")[: MOST_CELLS // self._inner.shape[1]])
        candidates = self._split(revised, self._q_values()[revised], values, upper)
        wave_size = max(new_points // WAVES, 1)
        last_size = len(self) + new_points
        for _ in range(2 * WAVES):
            if len(self) >= last_size:
                break
            candidates = candidates.select(np.argsort(-candidates.losses, kind="stable"))
            first_new = len(self)
            dealt_with = self._add(candidates.select(slice(CANDIDATES_PER_POINT * wave_size)), wave_size)
            new = np.arange(first_new, len(self))
            if not len(new):
                break
            upper = np.append(upper, self._upper_values(values, new))
            not_yet_split = np.where(self._problem.pomdp.allowed[self.situations[new]], -np.inf, np.inf)
            following = self._split(new, not_yet_split, values, upper)
            others = candidates.select(np.setdiff1d(np.arange(len(candidates.losses)), dealt_with))
            candidates = _Candidates(*map(np.concatenate, zip(others, following, strict=True)))
        self._drop_unused_rows()

    def _upper_values(self, values: AlphaVectors, points: np.ndarray) -> np.ndarray:
        self.work += values.alphas.size * len(points) // len(self._problem.pomdp.allowed)
        return lowest_vectors(values.columns, self.situations[points], self.beliefs(points))[1]

    def _add(self, candidates: _Candidates, wanted: int) -> np.ndarray:
        """Add the distinct beliefs that lose most in all, and return the candidates that are thereby dealt with."""
        pomdp = self._problem.pomdp
        parents = candidates.points
        beliefs, probabilities = posteriors_of(
            pomdp, self.situations[parents], self.beliefs(parents), candidates.actions, candidates.branches
        )
        situations = pomdp.branch_situation[candidates.branches]
        distinct, first, group = np.unique(keys_of(situations, beliefs), return_index=True, return_inverse=True)
        is_known = np.isin(distinct, keys_of(self.situations[self._corners :], self._inner))
        is_known |= np.count_nonzero(beliefs[first], axis=1) == 1
        losses = np.bincount(group, candidates.losses, len(distinct)) * ~is_known
        chosen = np.argsort(-losses, kind="stable")[:wanted]
        chosen = chosen[losses[chosen] > 0]
        visits = np.bincount(group, self.visits[parents] * probabilities, len(distinct))
        self._append(situations[first[chosen]], beliefs[first[chosen]], visits[chosen])
        return np.flatnonzero(np.isin(group, chosen) | is_known[group])

    def _append(self, situations: np.ndarray, beliefs: np.ndarray, visits: np.ndarray) -> None:
        pomdp = self._problem.pomdp
        count = len(situations)

        def with_means(by_point: np.ndarray) -> np.ndarray:
            return np.vstack([by_point, means_of(by_point[: self._corners], pomdp.first_state, situations, beliefs)])

        self.situations = np.append(self.situations, situations)
        self._inner = np.vstack([self._inner, beliefs])
        likeliest_states = pomdp.first_state[situations] + beliefs.argmax(axis=1)
        self._likeliest_states = np.append(self._likeliest_states, likeliest_states)
        self._cost = with_means(self._cost)
        self._weight = with_means(self._weight)
        self._duration = with_means(self._duration)
        self._row = np.pad(self._row, ((0, count), (0, 0)))
        self._rows.resize((self._rows.shape[0], len(self)))
        self.h = np.append(self.h, np.full(count, -np.inf))  # so that no split uses them before they are valued
        self.visits = np.append(self.visits, visits)
        self.actions = np.append(self.actions, np.zeros(count, int))

    def _split(self, points: np.ndarray, q_values: np.ndarray, values: AlphaVectors, upper: np.ndarray) -> _Candidates:
        """Give the best actions of these points new rows, and the points their new values."""
        pomdp = self._problem.pomdp
        situations = self.situations[points]
        net_cost = self._cost[points] - self.level * self._weight[points]
        known = _Known(*self._points_that_gain(), self.h, upper, values.columns)
        pairs, rows, losses, work = _split_best_actions(
            pomdp, known, situations, self.beliefs(points), net_cost, self._weight[points], q_values
        )
        self.work += work + 20 * self._inner.size + 5 * self._rows.nnz
        self._row[points[pairs[:, 0]], pairs[:, 1]] = self._rows.shape[0] + np.arange(len(pairs))
        self._rows = sparse.vstack([self._rows, sparse.csr_array(rows, shape=(len(pairs), len(self)))], format="csr")
        actions = q_values.argmin(axis=1)
        self.actions[points] = actions
        self.h[points] = q_values.min(axis=1)

        losses *= self.visits[points, None]
        losing, links = np.nonzero(losses > 0)
        branches = pomdp.first_branch[situations * pomdp.allowed.shape[1] + actions][losing] + links
        return _Candidates(points[losing], actions[losing], branches, losses[losing, links])

    def _points_that_gain(self) -> tuple[Columns, np.ndarray]:
        """Return those that are worth more than their corners, and by how much."""
        pomdp = self._problem.pomdp
        corner_values = np.zeros((len(pomdp.allowed), self._inner.shape[1]))
        corner_values[self.situations[: self._corners], self._places] = self.h[: self._corners]
        situations = self.situations[self._corners :]
        gains = self.h[self._corners :] - np.einsum("ij,ij->i", self._inner, corner_values[situations])
        columns = as_columns(pomdp, situations, self._inner, np.flatnonzero(gains > 0))
        return columns._replace(row=columns.row + self._corners), gains[columns.row]

    def _drop_unused_rows(self) -> None:
        used, row = np.unique(self._row, return_inverse=True)
        self._rows = self._rows[used]
        self._row = row.reshape(self._row.shape)


@compiled
def _split_best_actions(
    pomdp: Pomdp,
    known: _Known,
    situations: np.ndarray,
    beliefs: np.ndarray,
    cost: np.ndarray,
    weight: np.ndarray,
    q_values: np.ndarray,
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray, np.ndarray], np.ndarray, int]:
    """Split what follows each belief's best action, until the best is one that has just been split.

    A new row is kept if it raises the Q-value, which is changed in place. Returns the pairs with a new row, those
    rows, what each branch of the best action gives away, and the operations that it took.
    """
    count, width = beliefs.shape
    scratch = new_scratch(width, len(known.gains))
    joint = np.empty(len(pomdp.outcome_state))
    posterior = np.empty(width)
    products = np.empty(len(known.vectors.row))
    shares = np.zeros(len(known.lower))
    by_action = np.zeros((q_values.shape[1], np.diff(pomdp.first_branch).max()))
    losses = np.zeros((count, by_action.shape[1]))
    pairs = [0][:0]
    first_entry = [0]
    targets = [0][:0]
    probabilities = [0.0][:0]
    work = 0
    for row in range(count):
        is_split = np.zeros(q_values.shape[1], np.bool_)
        action = q_values[row].argmin()
        while not is_split[action]:
            is_split[action] = True
            by_action[action] = 0
            work += 3 * predict(pomdp, situations[row], beliefs[row], action, joint)
            for link, branch in enumerate(branches_of(pomdp, situations[row], action)):
                probability = write_posterior(pomdp, joint, branch, posterior)
                if probability == 0:
                    continue
                following = pomdp.branch_situation[branch]
                first = pomdp.first_state[following]
                size = pomdp.first_state[following + 1] - first
                loss = lowest_vector(known.vectors, following, posterior, products)[1]
                vector_count = known.vectors.first[following + 1] - known.vectors.first[following]
                work += np.count_nonzero(posterior) * vector_count
                used, operations = split(known.inner, known.gains, following, size, posterior, scratch)
                work += operations + 10 * size + 500
                for k in range(used + size):
                    point = known.inner.row[scratch.columns[k]] if k < used else first + k - used
                    share = scratch.shares[k] if k < used else posterior[k - used]
                    if probability * share > 0:
                        if shares[point] == 0:
                            targets.append(point)
                        shares[point] += probability * share
                        loss -= share * known.upper[point]
                by_action[action, link] = probability * loss

            later = 0.0
            for point in targets[first_entry[-1] :]:
                later += shares[point] * known.lower[point]
                probabilities.append(shares[point])
                shares[point] = 0
            q_value = cost[row, action] + (1 - weight[row, action]) * later
            if q_value > q_values[row, action]:
                q_values[row, action] = q_value
                pairs.extend((row, action))
                first_entry.append(len(targets))
            else:
                del targets[first_entry[-1] :]
                del probabilities[first_entry[-1] :]
            action = q_values[row].argmin()
        losses[row] = by_action[action]
    rows = np.array(probabilities), np.array(targets), np.array(first_entry)
    return np.array(pairs).reshape(-1, 2), rows, losses, work
