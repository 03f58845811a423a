"""Graded wear that a plain chain does not hold, since it is steady, differs between assets or changes with age.

Three changes to the chain are tried, alone and together:

- Each grade has several hidden phases to pass through, which makes the time in it less random. The grades have equally
  many, or as many as their share of a life.
- Each life has its own factor on all rates, whose logarithm is normal with the standard deviation `spread`.
- The rates run on the clock age ** age_power.

Phases and factors are never seen. So a model takes the probability of the next grade, given the grade and the age.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import hermite_e
from scipy.linalg import expm
from scipy.optimize import minimize

from maint_envs.core.compiling import compiled, inlined
from maint_envs.core.display import in_digits
from maint_envs.core.numerics import central_differences
from maint_envs.errors import TooLargeError
from maint_envs.fitting.chain_check import check_predictions
from maint_envs.fitting.records.log import InspectionLog
from maint_envs.fitting.records.pairing import FIRST_SEEN, GOES_ON

MOST_PHASES = 130  # in all grades together
MOST_INTERVALS = 3000
MOST_AGES = 3000
PENALTY = 3.0  # the gain in log-likelihood that a change must bring
TIMES_PER_DOUBLING = 6
MOST_DOUBLINGS = 20
LAST_SURVIVORS = 0.002
LONGEST_LIFE = 7  # mean lives, which even a constant rate leaves fewer survivors of
NEGLIGIBLE = 1e-12
_NODES, _WEIGHTS = hermite_e.hermegauss(7)
_JUMPS, _SPREAD, _AGE_POWER, _SHARE_NEW = range(-4, 0)  # the unknowns after the logarithms of the rates


class Form(NamedTuple):
    phases: tuple[int, ...]
    """The number in each working grade."""
    units_differ: bool = False
    changes_with_age: bool = False


class Process(NamedTuple):
    generator: np.ndarray
    """Over the hidden states: each working grade's phases in turn, and last failure."""
    phases: tuple[int, ...]
    spread: float
    age_power: float
    typical_age: float

    @property
    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        """Return some factors that stand for all the lives' own, and their weights."""
        if not self.spread:
            return np.ones(1), np.ones(1)
        return np.exp(self.spread * _NODES), _WEIGHTS / _WEIGHTS.sum()

    @property
    def first_states(self) -> np.ndarray:
        """Return the first hidden state of each grade, and last the number of them all."""
        return np.cumsum([0, *self.phases, 1])

    def clock(self, ages: np.ndarray) -> np.ndarray:
        return self.typical_age * (ages / self.typical_age) ** self.age_power

    def moves_over(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a table of transition matrices, and the place of each time in it, which lies between two of them."""
        shortest = max(times.min(), times.max() / 2**MOST_DOUBLINGS)
        count = int(np.log2(times.max() / shortest)) + 2
        multiples = np.arange(TIMES_PER_DOUBLING, 2 * TIMES_PER_DOUBLING)
        step = shortest / TIMES_PER_DOUBLING
        grid = np.outer(2.0 ** np.arange(count), step * multiples).ravel()
        over_a_step = np.maximum(expm(self.generator * step), 0)
        table = [np.array([np.linalg.matrix_power(over_a_step, multiple) for multiple in multiples])]
        for _ in range(count - 1):
            table.append(table[-1] @ table[-1])
        at_once = np.eye(len(self.generator))[None]
        return np.concatenate([at_once, *table]), np.interp(times, np.append(0, grid), np.arange(len(grid) + 1))

    def wear_by_age(self, period: float) -> np.ndarray:
        """Return a wear matrix for each age in periods, until nearly every asset has failed."""
        factors, weights = self.factors
        size = len(self.generator)
        in_grade = np.repeat(np.eye(len(self.phases) + 1), [*self.phases, 1], axis=0)
        clock = self.clock(period * np.arange(MOST_AGES + 1))
        longest_life = LONGEST_LIFE * (-1 / self.generator.diagonal()[:-1]).sum() / factors.min()
        steps = np.diff(clock)[clock[:-1] < longest_life]
        table, places = self.moves_over(np.outer(steps, factors))

        hidden = np.outer(weights, np.eye(size)[0])
        first_phases = np.outer(weights, np.isin(range(size), self.first_states))  # for a grade that no asset has yet
        matrices = []
        for shorter, share_of_longer in zip(places.astype(int), places[..., None, None] % 1, strict=True):
            moves = (1 - share_of_longer) * table[shorter] + share_of_longer * table[shorter + 1]
            joint = in_grade.T @ np.einsum("fs,fst->st", hidden + 1e-100 * first_phases, moves) @ in_grade
            matrices.append(joint[:-1] / joint[:-1].sum(axis=1, keepdims=True))
            hidden = np.einsum("fs,fst->ft", hidden, moves)
            if hidden[:, :-1].sum() < LAST_SURVIVORS:
                break
        if hidden[:, :-1].sum() > 50 * LAST_SURVIVORS:
            raise TooLargeError(f"many assets last over {MOST_AGES:,} periods, the limit; give a longer --period")
        return np.where(np.array(matrices) > NEGLIGIBLE, matrices, 0)


class _Intervals(NamedTuple):
    """The arrays have an entry for each interval between two inspections, life by life."""

    before: np.ndarray
    after: np.ndarray
    starts_a_life: np.ndarray
    share_new: np.ndarray
    """Where a life starts, the probability that it is in the first phase of its grade, and not in a random one."""
    places: np.ndarray
    """[interval, factor]: where the interval's length lies in the table of `Process.moves_over`."""


@inlined
def _move(
    joint: np.ndarray, belief: np.ndarray, table: np.ndarray, places: np.ndarray, rows: range, columns: range
) -> None:
    """Fill `joint` with the probabilities of ending in each phase of a grade. Like `belief` it is [factor, phase].

    `rows` are the hidden states of the grade at the start, and `columns` those of the grade at the end.
    """
    joint[:] = 0.0
    for factor in range(len(belief)):
        shorter = int(places[factor])
        share_of_longer = places[factor] - shorter
        for phase, row in enumerate(rows):
            by_shorter = belief[factor, phase] * (1 - share_of_longer)
            by_longer = belief[factor, phase] * share_of_longer
            if_shorter = table[shorter, row, columns.start :]
            if_longer = table[shorter + 1, row, columns.start :]
            for later in range(len(columns)):
                joint[factor, later] += by_shorter * if_shorter[later] + by_longer * if_longer[later]


@compiled
def _predictions(
    intervals: _Intervals, table: np.ndarray, weights: np.ndarray, first_states: np.ndarray, for_all_grades: bool
) -> np.ndarray:
    """Return [interval, grade]: the probability of the grade at its end, given its life's grades until then.

    This is the forward filter over a life's factor and phase. The likelihood needs only the grades that were seen.
    """
    failure = len(first_states) - 2
    predicted = np.zeros((len(intervals.before), failure + 1))
    belief = np.zeros((len(weights), np.diff(first_states).max()))
    joint = np.zeros_like(belief)
    for k in range(len(intervals.before)):
        before = intervals.before[k]
        after = intervals.after[k]
        if before == failure:
            predicted[k, failure] = 1.0
            continue
        rows = range(first_states[before], first_states[before + 1])
        if intervals.starts_a_life[k]:
            for factor in range(len(weights)):
                belief[factor] = weights[factor] * (1 - intervals.share_new[k]) / len(rows)
                belief[factor, 0] += weights[factor] * intervals.share_new[k]

        if for_all_grades:
            for grade in range(before, failure + 1):
                columns = range(first_states[grade], first_states[grade + 1])
                _move(joint, belief, table, intervals.places[k], rows, columns)
                predicted[k, grade] = joint.sum()
        columns = range(first_states[after], first_states[after + 1])
        _move(joint, belief, table, intervals.places[k], rows, columns)
        predicted[k, after] = joint.sum()
        np.divide(joint, max(predicted[k, after], 1e-300), belief)
    return predicted


class _Likelihood:
    """The unknowns are the logarithms of the rates to the next grade, and then those named at the top of the file."""

    def __init__(self, log: InspectionLog, generator: np.ndarray, factors: np.ndarray) -> None:
        assert log.link is not None
        starts = log.link != GOES_ON
        every = 1 + len(starts) // MOST_INTERVALS
        kept = np.flatnonzero((starts.cumsum() - 1) % every == 0)[: 2 * MOST_INTERVALS]
        self.log = log.select(kept)
        self.factors = factors[kept]
        self.ends = log.ages()[kept]
        self.is_first_seen = log.link[kept] == FIRST_SEEN
        self.starts = starts[kept]
        self.are_ages_known = (self.log.before[self.starts] == 0).mean() > 0.9
        self.jumps = np.triu(generator, 2)
        self.guess = np.append(
            np.log(np.maximum(generator.diagonal(1), -generator.diagonal()[:-1] / 100)), [0, -1, 0, 1]
        )

    def process(self, form: Form, unknowns: np.ndarray, factor: float = 1.0) -> Process:
        size = sum(form.phases) + 1
        first_states = np.cumsum([0, *form.phases])
        rates = np.zeros((size, size))
        rates[:-1, first_states] = np.repeat(self.jumps[:-1] * np.exp(unknowns[_JUMPS]), form.phases, axis=0)
        rates += np.diag(np.repeat(np.exp(unknowns[:_JUMPS]) * form.phases, form.phases), 1)
        return Process(
            generator=factor * (rates - np.diag(rates.sum(axis=1))),
            phases=form.phases,
            spread=float(np.exp(unknowns[_SPREAD])) if form.units_differ else 0.0,
            age_power=float(np.exp(unknowns[_AGE_POWER])) if form.changes_with_age else 1.0,
            typical_age=float(self.ends.mean()),
        )

    def predictions(self, form: Form, unknowns: np.ndarray, for_all_grades: bool) -> np.ndarray:
        log = self.log
        process = self.process(form, unknowns)
        factors, weights = process.factors
        times = self.factors * (process.clock(self.ends) - process.clock(np.maximum(self.ends - log.interval, 0)))
        table, places = process.moves_over(np.outer(times, factors))
        share_new = (log.before == 0) / (1 + np.exp(-unknowns[_SHARE_NEW]))
        intervals = _Intervals(log.before, log.after, self.starts, np.where(self.is_first_seen, share_new, 1.0), places)
        return _predictions(intervals, table, weights, process.first_states, for_all_grades)

    def negative_log(self, form: Form, unknowns: np.ndarray) -> float:
        predicted = self.predictions(form, unknowns, for_all_grades=False)
        return -float(np.log(predicted[np.arange(len(predicted)), self.log.after] + 1e-12).sum())

    def free(self, form: Form) -> np.ndarray:
        has_first_seen = max(form.phases) > 1 and self.is_first_seen.any()
        return np.append(np.ones(len(self.guess) - 4, bool), [self.jumps.any(), *form[1:], has_first_seen])

    def peak(self, form: Form, start: np.ndarray) -> "Ageing":
        """Return the best fit that is found.

        A search that stops short gives a worse one, which the check then judges.
        """
        is_free = self.free(form)
        unknowns = start.copy()

        def objective(values: np.ndarray) -> float:
            unknowns[is_free] = values
            return self.negative_log(form, unknowns) / len(self.ends)

        limits = np.column_stack([self.guess - 4, self.guess + 4])
        limits[-4:] = (-8, 3), (-4, 0.4), (-1.5, 1.8), (-5, 5)
        search = minimize(objective, start[is_free], method="SLSQP", bounds=limits[is_free], options={"ftol": 3e-6})
        return Ageing(self, form, unknowns, log_likelihood=-objective(search.x) * len(self.ends))


@dataclass(frozen=True)
class Ageing:
    """The fit of a changed chain."""

    likelihood: _Likelihood
    form: Form
    unknowns: np.ndarray
    log_likelihood: float

    def process(self, factor: float = 1.0, noise: np.ndarray | None = None) -> Process:
        """Return that of a group with this factor on all rates. `noise` is added to the unknowns."""
        return self.likelihood.process(self.form, self.unknowns if noise is None else self.unknowns + noise, factor)

    def covariance_root(self) -> np.ndarray:
        """Return a matrix R such that R R' is the unknowns' covariance. One that the log leaves open varies by 1."""
        is_free = self.likelihood.free(self.form)

        def negative_log(values: np.ndarray) -> float:
            unknowns = self.unknowns.copy()
            unknowns[is_free] = values
            return self.likelihood.negative_log(self.form, unknowns)

        hessian = central_differences(
            lambda near: central_differences(negative_log, near, 0.03), self.unknowns[is_free], 0.03
        )
        eigenvalues, eigenvectors = np.linalg.eigh(hessian)
        return np.eye(len(is_free))[:, is_free] @ (eigenvectors / np.sqrt(np.maximum(eigenvalues, 1)))

    @property
    def changes(self) -> tuple[str, ...]:
        """Return them in words."""
        process = self.process()
        changes = []
        if max(process.phases) > 1:
            changes.append(f"wear is steady, as if a life had {sum(process.phases)} phases")
        if process.spread:
            ratio = np.exp(2 * 1.645 * process.spread)
            changes.append(
                f"assets wear at their own rates, the fastest twentieth {in_digits(ratio, 2)} times as fast as the "
                "slowest"
            )
        if process.age_power != 1:
            changes.append(f"wear {'speeds up' if process.age_power > 1 else 'slows down'} with age")
        return tuple(changes)


def fit_ageing(log: InspectionLog, generator: np.ndarray, factors: np.ndarray) -> Ageing | None:
    """Return the best changed chain, or None if the check rejects that too.

    `generator` is that of the plain chain, and `factors` are those of its covariates by interval.
    """
    likelihood = _Likelihood(log, generator, factors)
    plain = Form(phases=(1,) * (len(generator) - 1))
    best = likelihood.peak(plain, likelihood.guess)
    while forms := _next_forms(best):
        found = max((likelihood.peak(form, best.unknowns) for form in forms), key=lambda fit: fit.log_likelihood)
        if found.log_likelihood < best.log_likelihood + PENALTY:
            break
        best = found
    predicted = likelihood.predictions(best.form, best.unknowns, for_all_grades=True)
    if best.form == plain or check_predictions(likelihood.log, generator, predicted):
        return None
    return best


def _next_forms(fit: Ageing) -> list[Form]:
    """Return those with one more change."""
    form = fit.form
    stays = np.exp(-fit.unknowns[:_JUMPS])
    per_grade = 2 ** round(np.log2(np.mean(form.phases)))
    choices = [(per_grade * 2,) * len(stays), (per_grade * 4,) * len(stays)]
    for mean in (per_grade, per_grade * 2):
        choices.append(tuple(max(round(mean * stay / stays.mean()), 1) for stay in stays))
    forms = [
        form._replace(phases=phases)
        for phases in dict.fromkeys(choices)
        if phases != form.phases and sum(phases) <= MOST_PHASES
    ]
    if not form.units_differ:
        forms.append(form._replace(units_differ=True))
    if not form.changes_with_age and fit.likelihood.are_ages_known:
        forms.append(form._replace(changes_with_age=True))
    return forms
