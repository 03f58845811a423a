"""The wear that a log shows, and a model with that wear."""

from dataclasses import dataclass, field
from numbers import Real

import numpy as np
from scipy.linalg import expm
from threadpoolctl import threadpool_limits

from maint_envs import catalog
from maint_envs.catalog import resolve
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.types import PathLike
from maint_envs.fitting.likelihood import Likelihood, Tally, unknown_conditions
from maint_envs.fitting.log import InspectionLog, read_log

FEW_DEPARTURES = 10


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
        return resolve(env, **{"condition_names": self.conditions, **parameters, "wear": self.wear(period)})


def wear_matrix(generator: np.ndarray, period: float) -> np.ndarray:
    if isinstance(period, bool) or not (isinstance(period, Real) and 0 < period < np.inf):
        raise ValueError(f"period must be a positive number, not {period!r}")
    chances = np.maximum(np.triu(expm(generator * period)), 0)[:-1]
    return chances / chances.sum(axis=1, keepdims=True)


@threadpool_limits.wrap(1, "blas")  # on matrices this small, threads only wait for each other
def fit_wear(log: InspectionLog | PathLike, *, jumps: bool = True) -> WearFit:
    """The maximum-likelihood generator for a log, or for a file that `read_log` reads with its defaults.

    Without `jumps`, wear passes through every condition in turn.
    """
    log = log if isinstance(log, InspectionLog) else read_log(log)
    if len(log.conditions) < 2:
        raise ValueError(f"the log has the one condition {log.conditions[0]!r}, so it shows no wear")
    counts = Tally(log).counts()
    likelihood = Likelihood(counts, jumps)
    roots = likelihood.maximise()
    generator, errors = likelihood.generator(roots), likelihood.standard_errors(roots)
    unknown, notes = unknown_conditions(counts.pairs), list(log.notes)
    for condition, departures in enumerate(np.triu(counts.pairs, 1).sum(axis=1)[:-1]):
        name = log.conditions[condition]
        if condition in unknown:
            generator[condition, condition:] = errors[condition, condition:] = np.nan
            notes.append(f"condition {name} has too few data, and gets no rates: {unknown[condition]}")
        elif departures < FEW_DEPARTURES:
            notes.append(f"condition {name} has few data: it was seen to be left only {departures:.0f} times")
    missing = tuple(log.conditions[condition] for condition in unknown)
    return WearFit(log.conditions, generator, errors, -likelihood.surprise(roots)[0], missing, tuple(notes), log, jumps)
