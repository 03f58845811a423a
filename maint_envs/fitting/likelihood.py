"""The likelihood of a chain that only worsens, seen at irregular times: the sum of log exp(Q t)[before, after].

Each term is a smooth function of log t. So where a log has many distinct intervals, the sum is taken at a few hundred
interpolation nodes instead, with weights that are computed once. That changes it by about 1e-9 of its value.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse
from scipy.linalg import expm
from scipy.optimize import minimize

from maint_envs.errors import NotConvergedError
from maint_envs.fitting.differences import central_differences
from maint_envs.records.log import InspectionLog

NODES = 8
PANELS_PER_DOUBLING = 2
LEAST_STARTS = 3
FASTEST = 50  # per shortest interval; a faster rate cannot be told from an infinite one
FLAT_GRADIENT = 0.05  # about 0.03 standard errors from the maximum


class Counts(NamedTuple):
    times: np.ndarray
    weights: np.ndarray
    """[time, before, after]"""
    pairs: np.ndarray
    """[before, after]: the number of intervals."""


class Tally:
    """A log's counts, for any number of copies of each asset."""

    def __init__(self, log: InspectionLog) -> None:
        self.size = len(log.conditions)
        self.assets = int(log.asset.max()) + 1
        self.times, nodes, weights = _interpolation_nodes(log.interval)
        cells = self.size**2
        cell = log.before * self.size + log.after
        rows = (nodes * cells + cell[:, None]).ravel()
        assets = np.repeat(log.asset, nodes.shape[1])
        self._weights = sparse.csr_array((weights.ravel(), (rows, assets)), (len(self.times) * cells, self.assets))
        self._pairs = sparse.csr_array((np.ones(len(cell)), (cell, log.asset)), (cells, self.assets))

    def counts(self, copies: np.ndarray | None = None) -> Counts:
        if copies is None:
            copies = np.ones(self.assets)
        weights = (self._weights @ copies).reshape(-1, self.size, self.size)
        pairs = (self._pairs @ copies).reshape(self.size, self.size)
        return Counts(self.times, weights, pairs)


def _interpolation_nodes(intervals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes' times, and for each interval its nodes and their weights."""
    distinct, which = np.unique(intervals, return_inverse=True)
    position = np.log2(intervals) * PANELS_PER_DOUBLING
    panels, panel_of = np.unique(np.floor(position), return_inverse=True)
    if len(distinct) <= NODES * len(panels):
        return distinct, which[:, None], np.ones((len(intervals), 1))

    points = chebyshev.chebpts1(NODES)
    within_panel = 2 * (position % 1) - 1
    weights = chebyshev.chebvander(within_panel, NODES - 1) @ np.linalg.inv(chebyshev.chebvander(points, NODES - 1))
    times = 2 ** ((panels[:, None] + (points + 1) / 2) / PANELS_PER_DOUBLING)
    return times.ravel(), panel_of[:, None] * NODES + np.arange(NODES), weights


def unknown_conditions(pairs: np.ndarray, jumps: bool = True) -> dict[int, str]:
    """The conditions whose rates the counts cannot give, each with the reason."""
    reasons = {}
    for condition in range(len(pairs) - 1):
        starts = pairs[condition].sum()
        ends = pairs[:, condition].sum()
        passes = pairs[: condition + 1, condition + 1 :].sum()
        if not jumps and min(ends, passes) >= LEAST_STARTS:
            continue  # every asset that is found beyond it has passed through it
        if starts < LEAST_STARTS:
            reasons[condition] = f"only {starts:.0f} of the inspections in it had another after them"
            if jumps and ends >= LEAST_STARTS:
                reasons[condition] += "; --no-jumps needs less"
        elif starts == pairs[condition, condition]:
            reasons[condition] = "no asset was seen to leave it"
        elif ends == 0:
            reasons[condition] = "every asset had left it by the next inspection"
    return reasons


class Likelihood:
    """Rates are held as *roots*: those of their expected number of jumps, in which the likelihood is nearly round."""

    def __init__(self, counts: Counts, jumps: bool) -> None:
        self.counts = counts
        self.size = len(counts.pairs)
        seen = np.flatnonzero(counts.pairs.sum(axis=0) + counts.pairs.sum(axis=1))
        better, worse = np.triu_indices(len(seen), 1)
        is_allowed = (worse == better + 1) | jumps
        self.origins = seen[better[is_allowed]]
        self.targets = seen[worse[is_allowed]]
        # Roughly, the time spent in a condition is half that of the intervals that start or end in it.
        starts_and_ends = counts.weights.sum(axis=1) + counts.weights.sum(axis=2)
        self.exposure = (counts.times @ starts_and_ends / 2)[self.origins]

    def generator(self, roots: np.ndarray) -> np.ndarray:
        rates = np.zeros((self.size, self.size))
        rates[self.origins, self.targets] = roots**2 / self.exposure
        return rates - np.diag(rates.sum(axis=1))

    def negative_log_and_gradient(self, roots: np.ndarray) -> tuple[float, np.ndarray]:
        times = self.counts.times[:, None, None]
        exponents = self.generator(roots) * times
        probabilities = np.maximum(expm(exponents), 1e-280)
        log_likelihood = float((self.counts.weights * np.log(probabilities)).sum())

        by_probability = self.counts.weights / probabilities
        scale = np.abs(by_probability).max(axis=(1, 2), keepdims=True) + 1e-300
        # The upper right block of this exponential is the derivative of exp(Q t), applied in reverse.
        blocks = np.block([[exponents, (by_probability / scale).swapaxes(1, 2)], [np.zeros_like(exponents), exponents]])
        by_entry = (expm(blocks)[:, : self.size, self.size :] * (scale * times)).sum(axis=0).T
        by_rate = by_entry[self.origins, self.targets] - by_entry[self.origins, self.origins]
        return -log_likelihood, -by_rate * 2 * roots / self.exposure

    def maximise(self, near: np.ndarray | None = None) -> np.ndarray:
        """The likeliest roots. `near` is a generator to start from."""
        if not len(self.origins):
            return np.zeros(0)
        if near is None:
            jump_counts = self.counts.pairs[self.origins, self.targets]
        else:
            jump_counts = near[self.origins, self.targets] * self.exposure
        largest = np.sqrt(FASTEST / self.counts.times.min() * self.exposure)
        search = minimize(
            self.negative_log_and_gradient,
            np.minimum(np.sqrt(jump_counts + 0.5), largest),
            jac=True,
            method="L-BFGS-B",
            bounds=np.column_stack([-largest, largest]),  # a root may change sign, so that 0 is no wall to stick to
            options={"ftol": 1e-15, "gtol": 1e-7, "maxcor": 30, "maxiter": 2000},
        )
        roots = np.abs(search.x)
        if not np.abs(search.jac[roots < largest]).max(initial=0) < FLAT_GRADIENT:
            raise NotConvergedError(f"the likelihood has no clear maximum ({search.message}); merge rare conditions")
        return np.where(roots < 1e-3, 0, roots)

    def standard_errors(self, roots: np.ndarray) -> np.ndarray:
        """Of the generator, from the observed information. A rate estimated as 0 is on the boundary and has none."""
        positive = np.flatnonzero(roots)

        def gradient(positive_roots: np.ndarray) -> np.ndarray:
            all_roots = roots.copy()
            all_roots[positive] = positive_roots
            return self.negative_log_and_gradient(all_roots)[1][positive]

        hessian = central_differences(gradient, roots[positive], 1e-3 * np.minimum(roots[positive], 1))
        hessian = hessian.reshape(len(positive), len(positive))
        eigenvalues, eigenvectors = np.linalg.eigh((hessian + hessian.T) / 2)
        rate_by_root = (2 * roots / self.exposure)[positive, None]
        covariance_root = rate_by_root * eigenvectors / np.sqrt(np.maximum(eigenvalues, 1e-12))

        errors = np.zeros((self.size, self.size))
        errors[self.origins, self.targets] = np.nan
        errors[self.origins[positive], self.targets[positive]] = np.linalg.norm(covariance_root, axis=1)
        leaves = self.origins[positive] == np.arange(self.size)[:, None]  # a diagonal entry is the sum of these rates
        return errors + np.diag(np.linalg.norm(leaves @ covariance_root, axis=1))
