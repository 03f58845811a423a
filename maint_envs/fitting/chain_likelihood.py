"""The likelihood of a chain that only worsens, seen at irregular times: the sum of log exp(Q t)[before, after].

Each term is a smooth function of log t. So where a log has many distinct intervals, the sum is taken at a few hundred
interpolation nodes instead, with weights that are computed once. That changes it by about 1e-9 of its value.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev
from scipy import special
from scipy.linalg import expm
from scipy.optimize import minimize

from maint_envs.core.compiling import compiled, inlined, multiply_in_place
from maint_envs.core.numerics import central_differences
from maint_envs.errors import NotConvergedError
from maint_envs.fitting.records.log import InspectionLog
from maint_envs.fitting.records.pairing import FIRST_SEEN, GOES_ON

# The transition matrices exp(Q t) of one chain over many times, and the gradient of a function of them.
#
# With a rate r that no state exceeds, A = I + Q / r is a transition matrix, and by uniformisation
#
#     exp(Q t) = sum over k of Poisson(k; r t) A ** k.
#
# The times are halved until that series is short, and the results are squared as often. All times share the powers of
# A, which makes this far faster than SciPy's `expm` on each. No step subtracts, so small probabilities keep their
# digits.


TAYLOR_TERMS = 18  # beyond one for each state; with a mean of 1 at most, the rest is below 1e-16


class Exponentials:
    """Holds them in `matrices`, as [time, from, to]."""

    def __init__(self, generator: np.ndarray, times: np.ndarray) -> None:
        size = len(generator)
        halvings = int(np.ceil(np.log2(max(-generator.diagonal().min() * times.max(), 1))))
        self._rate = 2.0**halvings / times.max()
        self._jump_chain = np.eye(size) + generator / self._rate

        jumps = np.arange(size + TAYLOR_TERMS)
        means = (times / times.max())[:, None]
        self._poisson = np.exp(-means) * means**jumps / special.factorial(jumps)
        self._powers = [np.eye(size)]
        for _ in jumps[1:]:
            self._powers.append(self._powers[-1] @ self._jump_chain)

        self.matrices = np.tensordot(self._poisson, self._powers, 1)
        self._roots = []
        for _ in range(halvings):
            self._roots.append(self.matrices)
            self.matrices = self.matrices @ self.matrices

    def gradient(self, by_matrix: np.ndarray) -> np.ndarray:
        """Return the derivative by Q of a function whose derivative by the matrices is given, by the chain rule."""
        for root in reversed(self._roots):
            transposed = root.swapaxes(1, 2)
            by_matrix = by_matrix @ transposed + transposed @ by_matrix
        by_power = np.tensordot(self._poisson.T, by_matrix, 1)

        by_jump_chain = np.zeros_like(self._jump_chain)
        for jumps in reversed(range(1, len(self._powers))):
            by_jump_chain += self._powers[jumps - 1].T @ by_power[jumps]
            by_power[jumps - 1] += by_power[jumps] @ self._jump_chain.T
        return by_jump_chain / self._rate


# Loops that carry the probabilities of the conditions through time, and through a run of inspections.


POISSON_TERMS = 14  # of the series over what is left of a step; the rest is below 1e-15


class Uniformised(NamedTuple):
    """A continuous-time chain. Whole steps are taken by binary powers, and what is left by uniformisation."""

    step: float
    jump_chain: np.ndarray
    """It moves half a time in each step, on average."""
    powers: np.ndarray
    """The transition probabilities over 1, 2, 4... steps."""


def uniformised(generator: np.ndarray, longest_time: float) -> Uniformised:
    step = 0.5 / max(-generator.diagonal().min(), 1e-3 / longest_time)
    powers = [np.maximum(expm(generator * step), 0)]
    while step * 2.0 ** len(powers) <= longest_time:
        powers.append(powers[-1] @ powers[-1])
    return Uniformised(float(step), np.eye(len(generator)) + 2 * step * generator, np.array(powers))


@inlined
def _advance(probabilities: np.ndarray, time: float, chain: Uniformised, term: np.ndarray) -> None:
    """Advance the probabilities in place. `term` is work space of the same length."""
    step, jump_chain, powers = chain
    whole_steps = min(np.floor(time / step), 2.0 ** len(powers) - 1)
    mean_jumps = min(time / step - whole_steps, 1.0) / 2
    for power in range(len(powers) - 1, -1, -1):
        if whole_steps >= 2.0**power:
            multiply_in_place(probabilities, powers[power])
            whole_steps -= 2.0**power

    poisson = np.exp(-mean_jumps)
    for j in range(len(probabilities)):
        term[j] = probabilities[j]
        probabilities[j] *= poisson
    for jumps in range(1, POISSON_TERMS + len(probabilities)):
        multiply_in_place(term, jump_chain)
        poisson *= mean_jumps / jumps
        for j in range(len(probabilities)):
            probabilities[j] += poisson * term[j]


def after_times(probabilities: np.ndarray, times: np.ndarray, chain: Uniformised) -> np.ndarray:
    """Return each row of probabilities after its time. No row waits for another, so nothing needs compiling."""
    whole_steps, rest = np.divmod(times / chain.step, 1)
    term = probabilities * np.exp(-rest / 2)[:, None]
    later = term.copy()
    for jumps in range(1, POISSON_TERMS + probabilities.shape[1]):
        term = term @ chain.jump_chain * (rest / 2 / jumps)[:, None]
        later += term
    for power in chain.powers:
        whole_steps, is_odd = np.divmod(whole_steps, 2)
        later[is_odd > 0] = later[is_odd > 0] @ power
    return later


@compiled
def forward_filter(
    link: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    length: np.ndarray,
    factors: np.ndarray,
    chain: Uniformised,
    readings: np.ndarray,
    start: np.ndarray,
    failure_rates: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each interval, the log-probability of its reading and the belief after it.

    `factors` scale the rates in each interval. `start` is the true condition at a first reading, or empty to take that
    as it is. `failure_rates` lead into the last condition if that begins at the moment recorded, and are else empty.
    """
    size = len(readings)
    last = size - 1
    log_probabilities = np.zeros(len(link))
    beliefs = np.empty((len(link), size))
    belief = np.zeros(size)
    term = np.empty(size)
    for k in range(len(link)):
        if link[k] == FIRST_SEEN and len(start):
            for j in range(size):
                belief[j] = start[j] * readings[j, before[k]]
        elif link[k] != GOES_ON:
            for j in range(size):
                belief[j] = j == before[k]
        _advance(belief, length[k] * factors[k], chain, term)

        total = 0.0
        if len(failure_rates) and after[k] == last and before[k] != last:  # a density
            for j in range(last):
                total += belief[j] * failure_rates[j] * factors[k]
                belief[j] = 0.0
            belief[last] = total
        else:
            for j in range(size):
                belief[j] *= readings[j, after[k]]
                total += belief[j]
        log_probabilities[k] = np.log(max(total, 1e-300))
        for j in range(size):
            belief[j] = belief[j] / total if total > 1e-300 else j == after[k]
            beliefs[k, j] = belief[j]
    return log_probabilities, beliefs


# The likelihood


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
    """Return the conditions whose rates the counts cannot give, each with the reason."""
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
    """Holds rates as *roots*: those of their expected number of jumps, in which the likelihood is nearly round."""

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
        """Return the likeliest roots. `near` is a generator to start from."""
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
        """Return those of the generator, from the observed information. A rate of 0 is on the boundary and has none."""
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
