"""The likelihood with exact times of failure, misread grades or covariates, as in Jackson (2011).

The unknowns are, in this order, square roots of the rates, of the odds of misreading and of the odds of each first
condition, so that 0 is no wall, and then the logarithms of the covariates' factors. Each is scaled to have a standard
error near 1.
"""

import math
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from maint_envs.core.numerics import central_differences
from maint_envs.errors import NotConvergedError, TooLargeError
from maint_envs.fitting.chain_likelihood import FASTEST, FLAT_GRADIENT, forward_filter, uniformised
from maint_envs.fitting.records.log import InspectionLog
from maint_envs.fitting.records.pairing import FIRST_SEEN

# Covariates and groups as the columns of a design. Each multiplies all rates alike.


MOST_LEVELS = 30
MOST_GROUPS = 300
PER_UNIT = " + 1"  # ends the name of a number's effect


class Design(NamedTuple):
    names: list[str]
    """Of the effects."""
    columns: np.ndarray
    """[interval, effect], as differences from the reference."""
    reference: str
    groups: dict[str, np.ndarray]
    """By name, the rows that each get a policy."""


def design_of(covariates: dict[str, np.ndarray], has_worn: np.ndarray) -> Design:
    """Return the design.

    `has_worn` is by interval. A level that shows no wear is no reference, since every factor would be infinite.
    """
    if not covariates:
        return Design([], np.zeros((len(has_worn), 0)), "", {})
    parts = [_design_of_column(name, values, has_worn) for name, values in covariates.items()]
    names = [name for part in parts for name in part.names]
    columns = np.hstack([part.columns for part in parts], dtype=float)
    correlations = np.corrcoef(columns.T).reshape(len(names), len(names))
    if np.linalg.matrix_rank(correlations, 1e-9) < len(names):
        raise ValueError(f"some of the columns {', '.join(covariates)} follow from the others; leave one out")
    if math.prod(len(part.groups) for part in parts) > MOST_GROUPS:
        raise TooLargeError(f"the covariates make over {MOST_GROUPS} groups, the limit")

    groups = {}
    for combination in product(*(part.groups.items() for part in parts)):
        labels, rows = zip(*combination, strict=True)
        groups[", ".join(labels)] = np.concatenate(rows)
    return Design(names, columns, ", ".join(part.reference for part in parts), groups)


def _design_of_column(name: str, values: np.ndarray, has_worn: np.ndarray) -> Design:
    levels, counts = np.unique(values, return_counts=True)
    shows_wear = np.isin(levels, values[has_worn])
    if len(levels) < 2:
        raise ValueError(f"the column {name!r} has the one value {levels[0]}, so it has no effect to estimate")

    if values.dtype.kind == "f":
        reference = levels[shows_wear.argmax()] if len(levels) == 2 else float(f"{values.mean():.3g}")
        groups = {f"{name} = {level:g}": np.array([level - reference]) for level in _shown_levels(values)}
        return Design([name + PER_UNIT], values[:, None] - reference, f"{name} = {reference:g}", groups)

    if len(levels) > MOST_LEVELS:
        raise TooLargeError(f"the column {name!r} has {len(levels):,} groups; the limit is {MOST_LEVELS}")
    commonest = (counts * shows_wear).argmax()
    others = np.delete(levels, commonest)
    groups = {f"{name} = {level}": (others == level).astype(float) for level in levels}
    effects = [f"{name} = {level}" for level in others]
    return Design(effects, values[:, None] == others, f"{name} = {levels[commonest]}", groups)


def _shown_levels(values: np.ndarray) -> np.ndarray:
    """Return the values of a number that each get a policy."""
    levels = np.unique(values)
    return levels if len(levels) <= 3 else np.unique(np.quantile(values, [0.1, 0.5, 0.9], method="nearest"))


def nearest_groups(covariates: dict[str, np.ndarray], of_assets: dict[str, np.ndarray]) -> np.ndarray:
    """Return the name of each asset's group, among those of the design for these covariates."""
    labels = []
    for name, values in of_assets.items():
        if values.dtype.kind == "f":
            levels = _shown_levels(covariates[name])
            labels.append([f"{name} = {level:g}" for level in levels[np.abs(values[:, None] - levels).argmin(axis=1)]])
        else:
            labels.append([f"{name} = {value}" for value in values])
    return np.array([", ".join(parts) for parts in zip(*labels, strict=True)])


# The likelihood


MOST_WORK = 2e8  # intervals x unknowns x conditions squared
IMPOSSIBLE = -600.0  # a log-probability
LARGEST_LOG_FACTOR = 30
NOTHING = np.zeros(0)


class Chain(NamedTuple):
    generator: np.ndarray
    readings: np.ndarray
    """[true condition, grade read]"""
    start: np.ndarray
    """The true condition at a first reading; empty if grades are read rightly."""
    effects: np.ndarray
    """The logarithms of the covariates' factors."""


def factors_on_rates(design_rows: np.ndarray, effects: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(design_rows @ effects, -LARGEST_LOG_FACTOR, LARGEST_LOG_FACTOR))


class _Intervals(NamedTuple):
    """Holds the log's intervals, with equal ones merged where their order does not matter."""

    link: np.ndarray
    before: np.ndarray
    after: np.ndarray
    length: np.ndarray
    design: np.ndarray
    copies: np.ndarray


class FullLikelihood:
    def __init__(self, log: InspectionLog, jumps: bool, sudden_failures: bool, exact_failures: bool) -> None:
        self.log = log
        self.size = len(log.conditions)
        self.exact_failures = exact_failures
        self.design = design_of(log.covariates, log.after > log.before)
        self.pairs = np.zeros((self.size, self.size))
        np.add.at(self.pairs, (log.before, log.after), 1)
        self._intervals = self._merged_intervals()

        # Which entries are unknown, and the counts that scale them.
        self._moves = self._possible_moves(jumps, sudden_failures)
        time_in = np.bincount(log.before, log.interval, self.size) + np.bincount(log.after, log.interval, self.size)
        self._exposure = time_in[self._moves[0]] / 2
        self._misreadings = self._possible_misreadings()
        self._readings = (np.bincount(log.after, minlength=self.size) + 1.0)[self._misreadings[0]]
        self._first_readings = np.zeros(self.size, int)
        if log.misread:
            is_first = self._intervals.link == FIRST_SEEN
            self._first_readings = np.bincount(log.before[is_first], minlength=self.size)
        self._usual_start = int(self._first_readings.argmax())
        self._other_starts = np.setdiff1d(np.flatnonzero(self._first_readings), self._usual_start)
        self.effect_scale = self.design.columns.std(axis=0) * np.sqrt((log.after != log.before).sum() + 1)

        counts = [self.pairs[self._moves] + 0.5, 0.05 * self._readings, self._first_readings[self._other_starts]]
        self._guess = np.append(np.sqrt(np.concatenate(counts)), np.zeros(len(self.effect_scale)))
        intervals = len(self._intervals.length)
        if intervals * len(self._guess) * self.size**2 > MOST_WORK:
            raise TooLargeError(
                f"{intervals:,} intervals, {len(self._guess)} unknowns and {self.size} conditions are too many "
                f"for these options: intervals x unknowns x conditions squared may be {MOST_WORK:.0e}; try --no-jumps"
            )

    def _merged_intervals(self) -> _Intervals:
        log = self.log
        link = log.link if log.misread and log.link is not None else np.full(len(log.after), FIRST_SEEN)
        rows = np.column_stack([link, log.before, log.after, log.interval, self.design.columns])
        copies = np.ones(len(rows), int)
        if not log.misread:
            rows, copies = np.unique(rows, axis=0, return_counts=True)
        link, before, after = rows[:, :3].T.astype(np.int64, order="C")
        return _Intervals(link, before, after, length=rows[:, 3].copy(), design=rows[:, 4:], copies=copies)

    def _possible_moves(self, jumps: bool, sudden_failures: bool) -> tuple[np.ndarray, np.ndarray]:
        seen = np.union1d(self.log.before, self.log.after)
        better, worse = np.triu_indices(len(seen), 1)
        is_allowed = (worse == better + 1) | jumps | (sudden_failures & (seen[worse] == self.size - 1))
        return seen[better[is_allowed]], seen[worse[is_allowed]]

    def _possible_misreadings(self) -> tuple[np.ndarray, ...]:
        """Return the misreadings that are allowed for.

        The last grade is taken to be read rightly, unless an asset was seen to come back from it.
        """
        comes_back = self.pairs[-1, :-1].any()
        grades = np.arange(self.size if comes_back and not self.exact_failures else self.size - 1)
        are_neighbours = np.abs(grades[:, None] - grades) == 1
        return np.nonzero(are_neighbours & self.log.misread)

    def chain(self, unknowns: np.ndarray) -> Chain:
        ends = np.cumsum([len(self._exposure), len(self._readings), len(self._other_starts)])
        moves, misreadings, starts, effects = np.split(unknowns, ends)
        rates = np.zeros((self.size, self.size))
        rates[self._moves] = np.minimum(moves**2 / self._exposure, FASTEST / self._intervals.length.min())
        readings = np.eye(self.size)
        readings[self._misreadings] = misreadings**2 / self._readings
        start = np.zeros(self.size)
        start[self._other_starts] = starts**2
        start[self._usual_start] = self._first_readings.max()
        return Chain(
            generator=rates - np.diag(rates.sum(axis=1)),
            readings=readings / readings.sum(axis=1, keepdims=True),
            start=start / start.sum() if start.any() else NOTHING,
            effects=effects / self.effect_scale,
        )

    def filter(self, chain: Chain) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each interval, the log-probability of its reading and the belief after it."""
        link, before, after, length, design, _ = self._intervals
        factors = factors_on_rates(design, chain.effects)
        steps = uniformised(chain.generator, (factors * length).max())
        failure_rates = chain.generator[:, -1].copy() if self.exact_failures else NOTHING
        return forward_filter(link, before, after, length, factors, steps, chain.readings, chain.start, failure_rates)

    def negative_log(self, unknowns: np.ndarray) -> float:
        log_probabilities, _ = self.filter(self.chain(unknowns))
        return -float(self._intervals.copies @ log_probabilities)

    def maximise(self) -> np.ndarray:
        log_probabilities, _ = self.filter(self.chain(self._guess))
        if (log_probabilities < IMPOSSIBLE).any():
            raise ValueError(
                "some asset improves by more than misreading a grade as its neighbour can explain; record its "
                "renewal, or merge grades"
            )
        gradient = partial(central_differences, self.negative_log, step=1e-4)
        search = minimize(self.negative_log, self._guess, jac=gradient, method="BFGS", options={"gtol": 1e-5})
        if not np.abs(search.jac).max(initial=0) < FLAT_GRADIENT:
            raise NotConvergedError(f"the likelihood has no clear maximum ({search.message}); merge rare conditions")
        is_root = np.arange(len(search.x)) < len(search.x) - len(self.effect_scale)
        return np.where(is_root & (np.abs(search.x) < 2e-3), 0, search.x)

    def covariance_root(self, unknowns: np.ndarray) -> np.ndarray:
        """Return a matrix R such that R R' is the unknowns' covariance, from the observed information."""
        gradient = partial(central_differences, self.negative_log, step=1e-2)
        hessian = central_differences(gradient, unknowns, 1e-2)
        eigenvalues, eigenvectors = np.linalg.eigh((hessian + hessian.T) / 2)
        return eigenvectors / np.sqrt(np.maximum(eigenvalues, 1e-8))

    def standard_errors(self, name: str, unknowns: np.ndarray, covariance_root: np.ndarray) -> np.ndarray:
        """Return those of the field of the `Chain` with this name, by the delta method."""
        jacobian = central_differences(lambda near: getattr(self.chain(near), name), unknowns, 1e-5)
        return np.linalg.norm(np.tensordot(covariance_root.T, jacobian, 1), axis=0)
