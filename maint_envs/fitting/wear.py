"""The wear that a log shows, and a model with that wear."""

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from threadpoolctl import threadpool_limits

from maint_envs import catalog
from maint_envs.core.errors import unknown
from maint_envs.core.model import EnvLike, FittedWear, Model
from maint_envs.core.types import PathLike
from maint_envs.fitting.check import FitCheck, checked
from maint_envs.fitting.full_likelihood import FullLikelihood
from maint_envs.fitting.likelihood import Likelihood, Tally, unknown_conditions
from maint_envs.fitting.log import InspectionLog, read_log

FEW_DEPARTURES = 10
NORMAL_95 = 1.959964


class Effect(NamedTuple):
    """The factor on all rates, with its 95% interval."""

    factor: float
    low: float
    high: float


class _Estimate(NamedTuple):
    likelihood: FullLikelihood
    unknowns: np.ndarray
    spread: np.ndarray
    group: np.ndarray

    def generator(self, noise: np.ndarray | None = None) -> np.ndarray:
        chain = self.likelihood.chain(self.unknowns if noise is None else self.unknowns + self.spread @ noise)
        return chain.generator * np.exp(np.clip(self.group @ chain.effects, -30, 30))


@dataclass(frozen=True, eq=False)
class WearFit:
    conditions: tuple[str, ...]
    generator: np.ndarray
    """Rates per unit of the log's time. The row of a condition with too few data is NaN."""
    standard_errors: np.ndarray
    """NaN also where a rate is estimated as 0."""
    log_likelihood: float
    too_few_data: tuple[str, ...]
    notes: tuple[str, ...]
    log: InspectionLog = field(repr=False)
    jumps: bool = field(repr=False)
    check: FitCheck | None = field(default=None, repr=False)
    readings: np.ndarray | None = None
    """[true condition, grade read], if grades may be misread."""
    effects: dict[str, Effect] = field(default_factory=dict)
    estimate: _Estimate | None = field(default=None, repr=False)

    @property
    def groups(self) -> list[str]:
        return list(self.estimate.likelihood.design.groups) if self.estimate else []

    def for_group(self, name: str) -> "WearFit":
        """The fit with the rates of one of `groups`, without their standard errors."""
        if self.estimate is None or name not in self.groups:
            raise ValueError(unknown("group", name, self.groups))
        estimate = self.estimate._replace(group=self.estimate.likelihood.design.groups[name])
        generator = estimate.generator() + 0 * self.generator
        return replace(self, generator=generator, standard_errors=np.nan * generator, estimate=estimate)

    def wear(self, period: float) -> np.ndarray:
        """The chance of each condition one period later, with a row for each condition but the worst."""
        if self.too_few_data:
            raise ValueError(
                f"the log gives no rates for the conditions {', '.join(self.too_few_data)}; add data, or merge each "
                'with a neighbour, as in --order "good,fair|poor,failed"'
            )
        return wear_matrix(self.generator, period)

    def model(self, env: EnvLike = catalog.SIMPLEST, *, period: float, **parameters: object) -> Model:
        """An id, model file or model with this wear. One of its periods lasts `period` units of the log's time."""
        return catalog.with_wear(env, FittedWear(self.conditions, self.wear(period), self.readings), **parameters)


def wear_matrix(generator: np.ndarray, period: float) -> np.ndarray:
    if isinstance(period, bool) or not (isinstance(period, Real) and 0 < period < np.inf):
        raise ValueError(f"period must be a positive number, not {period!r}")
    chances = np.maximum(np.triu(expm(generator * period)), 0)[:-1]
    return chances / chances.sum(axis=1, keepdims=True)


@threadpool_limits.wrap(1, "blas")  # on matrices this small, threads only wait for each other
def fit_wear(
    log: InspectionLog | PathLike, *, jumps: bool = True, sudden_failures: bool = False, exact_failures: bool = False
) -> WearFit:
    """The maximum-likelihood generator for a log, or for a file that `read_log` reads with its defaults.

    Without `jumps`, wear passes through every condition in turn; `sudden_failures` still allows a jump to the last.
    With `exact_failures`, the last condition is entered at the very time of its row.
    """
    log = log if isinstance(log, InspectionLog) else read_log(log)
    if len(log.conditions) < 2:
        raise ValueError(f"the log has the one condition {log.conditions[0]!r}, so it shows no wear")
    if (exact_failures or log.misread or log.covariates or (sudden_failures and not jumps)) and (
        log.after > log.before
    ).any():
        full = FullLikelihood(log, jumps, sudden_failures, exact_failures)
        return _with_notes(_full_fit(full, jumps), full.pairs, jumps or sudden_failures)
    counts = Tally(log).counts()
    likelihood = Likelihood(counts, jumps)
    roots = likelihood.maximise()
    generator, errors = likelihood.generator(roots), likelihood.standard_errors(roots)
    fit = WearFit(log.conditions, generator, errors, -likelihood.surprise(roots)[0], (), (), log, jumps)
    return _with_notes(replace(fit, check=checked(log, generator), notes=_timed_failures(log)), counts.pairs, jumps)


def _timed_failures(log: InspectionLog) -> tuple[str, ...]:
    """Given the condition, a longer interval is likelier to end in failure, unless failures end the intervals."""
    last, excess, variance = len(log.conditions) - 1, 0.0, 0.0
    for condition in range(last):
        here = log.before == condition
        if here.sum() > 1 and np.ptp(log.interval[here]):
            failed, lengths = log.after[here] == last, log.interval[here] - log.interval[here].mean()
            excess, variance = excess + lengths @ failed, variance + lengths @ lengths * failed.var()
    note = f"intervals that end in {log.conditions[-1]} are the shorter ones; if those rows are entered at the "
    return (note + "moment of failure, pass --exact-failures",) * bool(excess < -3 * np.sqrt(variance) - 1e-9)


def _full_fit(likelihood: FullLikelihood, jumps: bool) -> WearFit:
    log, design, unknowns = likelihood.log, likelihood.design, likelihood.maximise()
    chain, spread = likelihood.chain(unknowns), likelihood.spread(unknowns)
    errors, beliefs, firsts = likelihood.standard_errors(unknowns, spread), None, None
    if log.misread:
        beliefs, firsts = likelihood.run(chain)[1], chain.readings.T * (chain.start if len(chain.start) else 1) + 1e-300
        firsts /= firsts.sum(axis=1, keepdims=True)
    with np.errstate(over="ignore"):
        factors = np.exp(chain.effects[:, None] + NORMAL_95 * errors.effects[:, None] * [0, -1, 1]).tolist()
    check = checked(log, chain.generator, np.exp(design.columns @ chain.effects), likelihood.exact, beliefs, firsts)
    return WearFit(
        log.conditions, chain.generator, np.where(np.triu(chain.generator == 0, 1), np.nan, errors.generator),
        -likelihood.surprise(unknowns), (), (f"the rates are those for {design.reference}",) * bool(design.names),
        log, jumps, check, chain.readings if log.misread else None,
        {k: Effect(*v) for k, v in zip(design.names, factors, strict=True)},
        _Estimate(likelihood, unknowns, spread, np.zeros(len(design.names))),
    )  # fmt: skip


def _with_notes(fit: WearFit, pairs: np.ndarray, jumps: bool) -> WearFit:
    """Also takes out the rates that the data cannot give."""
    missing, notes = unknown_conditions(pairs, jumps), [*fit.log.notes, *fit.notes]
    for k, name in enumerate(fit.conditions[:-1]):
        departures = pairs[k if jumps else 0 : k + 1, k + 1 :].sum()
        if k in missing:
            fit.generator[k, k:] = fit.standard_errors[k, k:] = np.nan
            notes.append(f"condition {name} has too few data, and gets no rates: {missing[k]}")
        elif departures < FEW_DEPARTURES:
            notes.append(f"condition {name} has few data: it was seen to be left only {departures:.0f} times")
    notes += [fit.check.warning] if fit.check and fit.check.warning else []
    return replace(fit, too_few_data=tuple(fit.conditions[k] for k in missing), notes=tuple(notes))
