"""The likelihood of a chain that only worsens, seen at irregular times: the sum of log exp(Q t)[before, after].

Each term is a smooth function of log t. So where a log has many distinct intervals, the sum is taken at a few hundred
interpolation nodes instead, with weights that are computed once. That changes it by about 1e-9 of its value.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev
from scipy.optimize import minimize

from maint_envs.errors import NotConvergedError
from maint_envs.fitting.differences import central_differences
from maint_envs.fitting.exponentials import Exponentials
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
        self._asset = log.asset
        self._pair = log.before * self.size + log.after
        self._nodes = _interpolation_nodes(log.interval)

    def counts(self, copies: np.ndarray | None = None) -> Counts:
        nodes = self._nodes
        of_intervals = np.ones(len(self._pair)) if copies is None else copies[self._asset]
        shape = len(nodes.times), self.size, self.size
        cells = nodes.panel * self.size**2 + self._pair
        moments = [np.bincount(cells, of_intervals * each, np.prod(shape)).reshape(shape) for each in nodes.polynomials]
        weights = np.einsum("dn,dpij->pnij", nodes.to_weights, moments)
        return Counts(nodes.times.ravel(), weights.reshape(-1, self.size, self.size), pairs=moments[0].sum(axis=0))


class _Nodes(NamedTuple):
    times: np.ndarray
    """[panel, node]"""
    panel: np.ndarray
    """That of each interval."""
    polynomials: np.ndarray
    """[degree, interval]: Chebyshev's, at the interval's place in its panel."""
    to_weights: np.ndarray
    """[degree, node]"""


def _interpolation_nodes(intervals: np.ndarray) -> _Nodes:
    position = np.log2(intervals) * PANELS_PER_DOUBLING
    panel, starts = pd.factorize(np.floor(position), sort=True)
    if len(np.unique(intervals)) <= NODES * len(starts):  # each distinct time is then a panel with one node
        panel, times = pd.factorize(intervals, sort=True)
        return _Nodes(times[:, None], panel, polynomials=np.ones((1, len(intervals))), to_weights=np.ones((1, 1)))

    points = chebyshev.chebpts1(NODES)
    return _Nodes(
        times=2 ** ((starts[:, None] + (points + 1) / 2) / PANELS_PER_DOUBLING),
        panel=panel,
        polynomials=chebyshev.chebvander(2 * (position - starts[panel]) - 1, NODES - 1).T,
        to_weights=np.linalg.inv(chebyshev.chebvander(points, NODES - 1)),
    )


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
        exponentials = Exponentials(self.generator(roots), self.counts.times)
        probabilities = np.maximum(exponentials.matrices, 1e-250)
        log_likelihood = float((self.counts.weights * np.log(probabilities)).sum())
        by_entry = exponentials.gradient(self.counts.weights / probabilities)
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
