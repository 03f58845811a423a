"""The likelihood with exact times of failure, misread grades or covariates, as in Jackson (2011).

The unknowns are square roots of the rates and of the odds of misreading, so that 0 is no wall, and the logarithms of
the covariates' factors. Each is scaled to have a standard error near 1.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from maint_envs.core.errors import NotConvergedError, TooLargeError
from maint_envs.fitting.covariates import design_of
from maint_envs.fitting.forward import filtered, ladder
from maint_envs.fitting.likelihood import FASTEST
from maint_envs.fitting.log import FIRST_SEEN, InspectionLog

MOST_WORK = 2e8  # intervals x unknowns x conditions squared
IMPOSSIBLE = -600.0
NOTHING = np.zeros(0)


class Chain(NamedTuple):
    generator: np.ndarray
    readings: np.ndarray
    start: np.ndarray
    effects: np.ndarray


class FullLikelihood:
    def __init__(self, log: InspectionLog, jumps: bool, sudden_failures: bool, exact_failures: bool) -> None:
        self.log, self.size, self.exact = log, len(log.conditions), exact_failures
        self.design, last = design_of(log.covariates, len(log.interval)), self.size - 1
        seen = np.union1d(log.before, log.after)
        first, second = np.triu_indices(len(seen), 1)
        free = (second == first + 1) | jumps | (sudden_failures & (seen[second] == last))
        self._moves = seen[first[free]], seen[second[free]]
        ends = np.bincount(log.before, log.interval, self.size) + np.bincount(log.after, log.interval, self.size)
        self._exposure = ends[self._moves[0]] / 2
        # The last grade is taken to be read rightly, unless an asset was seen to come back from it.
        unsure = self.size - (exact_failures or not (log.after[log.before == last] < last).any())
        near = (np.abs(np.subtract.outer(*[np.arange(self.size)] * 2)) == 1) & log.misread
        self._errors = np.nonzero(near[:unsure, :unsure])
        link = np.full(len(log.after), FIRST_SEEN) if log.link is None or not log.misread else log.link
        firsts = np.bincount(log.before[link == FIRST_SEEN], minlength=self.size) * log.misread
        self._usual_start, self._starts = int(firsts.argmax()), np.setdiff1d(np.flatnonzero(firsts), firsts.argmax())
        self._firsts, self._reads = firsts, np.bincount(log.after, minlength=self.size) + 1.0
        self._spread = self.design.columns.std(axis=0) * np.sqrt((log.after != log.before).sum() + 1)
        self.pairs = np.zeros((self.size, self.size))
        np.add.at(self.pairs, (log.before, log.after), 1)
        rows = np.column_stack([link, log.before, log.after, log.interval, self.design.columns])
        self._rows, self._copies = rows, np.ones(len(rows), int)
        if not log.misread:
            self._rows, self._copies = np.unique(rows, axis=0, return_counts=True)
        link, before, after = self._rows[:, :3].T.astype(np.int64, order="C")
        self._columns = link, before, after, self._rows[:, 3].copy()
        if len(self._rows) * len(self._guess) * self.size**2 > MOST_WORK:
            raise TooLargeError(
                f"{len(self._rows):,} intervals, {len(self._guess)} unknowns and {self.size} conditions are too many "
                f"for these options: intervals x unknowns x conditions squared may be {MOST_WORK:.0e}; try --no-jumps"
            )

    @cached_property
    def _guess(self) -> np.ndarray:
        counts = [self.pairs[self._moves] + 0.5, 0.05 * self._reads[self._errors[0]], self._firsts[self._starts]]
        return np.append(np.sqrt(np.concatenate(counts)), np.zeros(len(self._spread)))

    def chain(self, unknowns: np.ndarray) -> Chain:
        ends = np.cumsum([len(self._exposure), len(self._errors[0]), len(self._starts)])
        moves, errors, starts, effects = np.split(unknowns, ends)
        rates, readings, start = np.zeros((self.size, self.size)), np.eye(self.size), np.zeros(self.size)
        rates[self._moves] = np.minimum(moves**2 / self._exposure, FASTEST / self._columns[3].min())
        readings[self._errors] = errors**2 / self._reads[self._errors[0]]
        start[self._starts], start[self._usual_start] = starts**2, self._firsts.max()
        return Chain(
            rates - np.diag(rates.sum(axis=1)), readings / readings.sum(axis=1, keepdims=True),
            start / start.sum() if start.any() else NOTHING, effects / self._spread,
        )  # fmt: skip

    def run(self, chain: Chain) -> tuple[np.ndarray, np.ndarray]:
        pace = np.exp(np.clip(self._rows[:, 4:] @ chain.effects, -30, 30))
        steps = ladder(chain.generator, (pace * self._columns[3]).max())
        failing = chain.generator[:, -1].copy() if self.exact else NOTHING
        return filtered(*self._columns, pace, steps, chain.readings, chain.start, failing)

    def surprise(self, unknowns: np.ndarray) -> float:
        return -float(self._copies @ self.run(self.chain(unknowns))[0])

    def _slope(self, unknowns: np.ndarray, step: float = 1e-4) -> np.ndarray:
        shifts = step * np.eye(len(unknowns))
        return np.array([self.surprise(unknowns + h) - self.surprise(unknowns - h) for h in shifts]) / (2 * step)

    def maximise(self) -> np.ndarray:
        if (self.run(self.chain(self._guess))[0] < IMPOSSIBLE).any():
            raise ValueError(
                "some asset improves by more than misreading a grade as its neighbour can explain; record its "
                "renewal, or merge grades"
            )
        found = minimize(self.surprise, self._guess, jac=self._slope, method="BFGS", options={"gtol": 1e-5})
        if not np.abs(found.jac).max(initial=0) < 0.05:
            raise NotConvergedError(f"the likelihood has no clear maximum ({found.message}); merge rare conditions")
        roots = np.arange(len(found.x)) < len(found.x) - len(self._spread)
        return np.where(roots & (np.abs(found.x) < 2e-3), 0, found.x)

    def spread(self, unknowns: np.ndarray) -> np.ndarray:
        """A root of the unknowns' covariance, from the observed information."""
        shifts = 1e-2 * np.eye(len(unknowns))
        curvature = np.array([self._slope(unknowns + h, 1e-2) - self._slope(unknowns - h, 1e-2) for h in shifts]) / 2e-2
        sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        return axes / np.sqrt(np.maximum(sizes, 1e-8))

    def standard_errors(self, unknowns: np.ndarray, spread: np.ndarray) -> Chain:
        """By the delta method."""
        shifts = 1e-5 * np.eye(len(unknowns))
        above, below = (zip(*map(self.chain, unknowns + sign * shifts), strict=True) for sign in (1, -1))
        slopes = (np.subtract(high, low) / 2e-5 for high, low in zip(above, below, strict=True))
        return Chain(*(np.linalg.norm(np.tensordot(spread.T, slope, 1), axis=0) for slope in slopes))
