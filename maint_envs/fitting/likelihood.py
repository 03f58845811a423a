"""The likelihood of a chain that only worsens, seen at irregular times: the sum of log exp(Q t)[before, after].

Each term is a smooth function of log t. So where a log has many distinct intervals, the sum is taken at a few hundred
interpolation nodes instead, with weights that are computed once. That changes it by about 1e-9 of its value.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.optimize import minimize

from maint_envs.core.errors import NotConvergedError
from maint_envs.fitting.log import InspectionLog

NODES, PANELS_PER_DOUBLING = 8, 2
LEAST_STARTS = 3
FASTEST = 50  # per shortest interval; a faster rate cannot be told from an infinite one


class Counts(NamedTuple):
    times: np.ndarray
    weights: np.ndarray
    """[time, before, after]"""
    pairs: np.ndarray
    """[before, after]"""


class Tally:
    """A log's counts, for any number of copies of each asset."""

    def __init__(self, log: InspectionLog) -> None:
        self.size, self.assets = len(log.conditions), int(log.asset.max()) + 1
        self.times, nodes, weights = _nodes(log.interval)
        cell = log.before * self.size + log.after
        entries = (nodes * self.size**2 + cell[:, None]).ravel(), np.repeat(log.asset, nodes.shape[1])
        self._weights = sparse.csr_array(
            (weights.ravel(), entries), shape=(len(self.times) * self.size**2, self.assets)
        )
        self._pairs = sparse.csr_array((np.ones(len(cell)), (cell, log.asset)), shape=(self.size**2, self.assets))

    def counts(self, copies: np.ndarray | None = None) -> Counts:
        copies, square = np.ones(self.assets) if copies is None else copies, (self.size, self.size)
        return Counts(self.times, (self._weights @ copies).reshape(-1, *square), (self._pairs @ copies).reshape(square))


def _nodes(intervals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes' times, and for each interval its nodes and their weights."""
    distinct, which = np.unique(intervals, return_inverse=True)
    position = np.log2(intervals) * PANELS_PER_DOUBLING
    panels, panel = np.unique(np.floor(position), return_inverse=True)
    if len(distinct) <= NODES * len(panels):
        return distinct, which[:, None], np.ones((len(intervals), 1))
    chebyshev = np.polynomial.chebyshev
    points = chebyshev.chebpts1(NODES)
    weights = chebyshev.chebvander(2 * (position % 1) - 1, NODES - 1) @ np.linalg.inv(
        chebyshev.chebvander(points, NODES - 1)
    )
    times = 2 ** ((panels[:, None] + (points + 1) / 2) / PANELS_PER_DOUBLING)
    return times.ravel(), panel[:, None] * NODES + np.arange(NODES), weights


def unknown_conditions(pairs: np.ndarray, jumps: bool = True) -> dict[int, str]:
    """The conditions whose rates the counts cannot give, each with the reason."""
    reasons = {}
    for condition, row in enumerate(pairs[:-1]):
        if not jumps and min(pairs[:, condition].sum(), pairs[: condition + 1, condition + 1 :].sum()) >= LEAST_STARTS:
            continue  # every asset that is found beyond it has passed through it
        if row.sum() < LEAST_STARTS:
            reasons[condition] = f"only {row.sum():.0f} of the inspections in it had another after them"
            reasons[condition] += "; --no-jumps needs less" * bool(jumps and pairs[:, condition].sum() >= LEAST_STARTS)
        elif row.sum() == row[condition]:
            reasons[condition] = "no asset was seen to leave it"
        elif not pairs[:, condition].any():
            reasons[condition] = "every asset had left it by the next inspection"
    return reasons


class Likelihood:
    """Rates are held as the square root of their expected number of jumps, in which the likelihood is nearly round."""

    def __init__(self, counts: Counts, jumps: bool) -> None:
        self.counts, self.size = counts, len(counts.pairs)
        seen = np.flatnonzero(counts.pairs.sum(axis=0) + counts.pairs.sum(axis=1))
        first, second = np.triu_indices(len(seen), 1)
        free = (second == first + 1) | jumps
        self.origins, self.targets = seen[first[free]], seen[second[free]]
        by_time = counts.weights.sum(axis=1) + counts.weights.sum(axis=2)
        self.exposure = (counts.times @ by_time / 2)[self.origins]

    def generator(self, roots: np.ndarray) -> np.ndarray:
        rates = np.zeros((self.size, self.size))
        rates[self.origins, self.targets] = roots**2 / self.exposure
        return rates - np.diag(rates.sum(axis=1))

    def surprise(self, roots: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log-likelihood, and its gradient."""
        times, weights, size = self.counts.times[:, None, None], self.counts.weights, self.size
        steps = self.generator(roots) * times
        chances = np.maximum(expm(steps), 1e-280)
        pull = weights / chances
        largest = np.abs(pull).max(axis=(1, 2), keepdims=True) + 1e-300
        # The upper right block of this exponential is the derivative of exp(Q t), applied in reverse.
        blocks = np.block([[steps, (pull / largest).swapaxes(1, 2)], [np.zeros_like(steps), steps]])
        slope = (expm(blocks)[:, :size, size:] * (largest * times)).sum(axis=0).T
        by_rate = slope[self.origins, self.targets] - slope[self.origins, self.origins]
        return -float((weights * np.log(chances)).sum()), -by_rate * 2 * roots / self.exposure

    def maximise(self, near: np.ndarray | None = None) -> np.ndarray:
        """`near` is a generator to start from."""
        if not len(self.origins):
            return np.zeros(0)
        jumps = (
            self.counts.pairs[self.origins, self.targets]
            if near is None
            else near[self.origins, self.targets] * self.exposure
        )
        most = np.sqrt(FASTEST / self.counts.times.min() * self.exposure)
        # A root may change sign, so that a rate of 0 is no wall to stick to.
        found = minimize(
            self.surprise, np.minimum(np.sqrt(jumps + 0.5), most), jac=True, method="L-BFGS-B",
            bounds=np.column_stack([-most, most]), options={"ftol": 1e-15, "gtol": 1e-7, "maxcor": 30, "maxiter": 2000},
        )  # fmt: skip
        if not np.abs(found.jac[np.abs(found.x) < most]).max(initial=0) < 0.05:  # about 0.03 standard errors
            raise NotConvergedError(f"the likelihood has no clear maximum ({found.message}); merge rare conditions")
        return np.where(np.abs(found.x) < 1e-3, 0, np.abs(found.x))

    def standard_errors(self, roots: np.ndarray) -> np.ndarray:
        """From the observed information. A rate that is estimated as 0 lies on the boundary and has none."""
        inside = np.flatnonzero(roots)
        shifts = 1e-3 * np.minimum(roots[inside], 1)[:, None] * np.eye(len(roots))[inside]
        curvature = np.array(
            [(self.surprise(roots + h)[1] - self.surprise(roots - h)[1])[inside] / (2 * h.max()) for h in shifts]
        )
        sizes, axes = np.linalg.eigh((curvature + curvature.T).reshape(len(inside), len(inside)) / 2)
        spread = (2 * roots / self.exposure)[inside, None] * axes / np.sqrt(np.maximum(sizes, 1e-12))
        errors, origins = np.zeros((self.size, self.size)), self.origins[inside]
        errors[self.origins, self.targets] = np.nan
        errors[origins, self.targets[inside]] = np.linalg.norm(spread, axis=1)
        return errors + np.diag(np.linalg.norm((origins == np.arange(self.size)[:, None]) @ spread, axis=1))
