"""The wear that a log shows, and a model with that wear."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from threadpoolctl import threadpool_limits

from maint_envs import catalog
from maint_envs.core.display import in_digits
from maint_envs.core.family import FittedWear
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.types import PathLike
from maint_envs.errors import NoAdviceError, NotConvergedError, TooLargeError, unknown
from maint_envs.fitting.ageing import Ageing, fit_ageing
from maint_envs.fitting.chain_check import Beliefs, FitCheck, check_fit
from maint_envs.fitting.chain_likelihood import Likelihood, Tally, unknown_conditions
from maint_envs.fitting.fitted_model import Resampling, require_period, takes_ages, with_costs, with_wear
from maint_envs.fitting.full_likelihood import PER_UNIT, FullLikelihood, factors_on_rates
from maint_envs.fitting.records.columns import counted
from maint_envs.fitting.records.log import InspectionLog, read_log

FEW_DEPARTURES = 10
RATES_ARE_FOR = "the rates are those for "
NORMAL_95 = 1.959964
_BY_NORMAL = "for this fit, resamples are drawn from the estimates' normal approximation"
_NOTHING_FITS = (
    "{}, and no change to it was found to fit. Try --group for unlike kinds of assets, `fit measurements` or "
    "`fit lifetimes`"
)


class Effect(NamedTuple):
    """The factor on all rates, with its 95% interval."""

    factor: float
    low: float
    high: float


class _Estimate(NamedTuple):
    likelihood: FullLikelihood
    unknowns: np.ndarray
    covariance_root: np.ndarray
    group: np.ndarray
    """A row of the design."""

    def generator(self, noise: np.ndarray | None = None) -> np.ndarray:
        """Return the group's generator or, with standard normal `noise`, a draw from the estimates' normal
        approximation.
        """
        unknowns = self.unknowns if noise is None else self.unknowns + self.covariance_root @ noise
        chain = self.likelihood.chain(unknowns)
        return chain.generator * factors_on_rates(self.group, chain.effects)


@dataclass(frozen=True, eq=False)
class WearFit:
    """The result of `fit_wear`.

    Attributes:
        conditions: the names of the grades, best first.
        generator: the rates per unit of the log's time. The row of a condition with too few data is NaN.
        standard_errors: of those rates; NaN also where a rate is estimated as 0.
        log_likelihood: at the estimate.
        too_few_data: the conditions that get no rates.
        notes: what was left out, and whatever casts doubt on the fit.
        log, jumps: the arguments of `fit_wear`.
        check: the observed and the fitted shares of each condition over time.
        readings: [true condition, grade read], if grades may be misread.
        effects: by name, the factor of each covariate and group.
        ageing: if the check rejects the plain chain, the changed one that `model` takes in its place, if any fits.
        estimate: with covariates, misreadings or exact failures, what resampling draws from.
    """

    conditions: tuple[str, ...]
    generator: np.ndarray
    standard_errors: np.ndarray
    log_likelihood: float
    too_few_data: tuple[str, ...]
    notes: tuple[str, ...]
    log: InspectionLog = field(repr=False)
    jumps: bool = field(repr=False)
    check: FitCheck | None = field(default=None, repr=False)
    readings: np.ndarray | None = None
    effects: dict[str, Effect] = field(default_factory=dict)
    estimate: _Estimate | None = field(default=None, repr=False)
    ageing: Ageing | None = field(default=None, repr=False)

    @property
    def groups(self) -> list[str]:
        return list(self.estimate.likelihood.design.groups) if self.estimate else []

    def for_group(self, name: str) -> "WearFit":
        """Return the fit with the rates of one of `groups`, without their standard errors."""
        if self.estimate is None or name not in self.groups:
            raise ValueError(unknown("group", name, self.groups))
        estimate = self.estimate._replace(group=self.estimate.likelihood.design.groups[name])
        generator = np.where(np.isnan(self.generator), np.nan, estimate.generator())
        return replace(self, generator=generator, standard_errors=np.full_like(generator, np.nan), estimate=estimate)

    def wear(self, period: float) -> np.ndarray:
        """Return the probability of each condition one period later, with a row for each condition but the worst."""
        if self.too_few_data:
            raise NoAdviceError(
                f"the log gives no rates for the conditions {', '.join(self.too_few_data)}; add data, or merge each "
                'with a neighbour, as in --order "good,fair|poor,failed"'
            )
        return wear_matrix(self.generator, period)

    def model(self, env: EnvLike | None = None, *, period: float, **parameters: object) -> Model:
        """Return an id, model file or model with this wear. One of its periods lasts `period` units of the log's time.

        Without `env` the asset may be replaced at once, for `pm_cost` or, in the worst grade, for `cm_cost`. If the
        check rejects the plain chain, the model is an `AgeingMachine`, or there is none.
        """
        if self.check and self.check.warning and not self.ageing:
            raise NoAdviceError(_NOTHING_FITS.format(self.check.warning))
        if self.ageing and env is not None and takes_ages(env):
            return with_costs(env, wear_by_age=self.ageing.process(self._factor).wear_by_age(period), **parameters)
        model = with_wear(env, FittedWear(self.conditions, self.wear(period), self.readings), **parameters)
        if not self.ageing:
            return model
        if "repairs" not in model.parameters:
            raise NoAdviceError(
                f"{model.name} takes one wear matrix, which cannot hold that {' and '.join(self.ageing.changes)}; give "
                f"the costs of a {catalog.SIMPLEST}, or pm_cost and cm_cost alone"
            )
        kept = {name: model.parameters[name] for name in ("running_cost", "repairs", "condition_names")}
        wear = self.ageing.process(self._factor).wear_by_age(period)
        return with_costs(catalog.FOR_AGEING, wear_by_age=wear, period=period, **kept)

    def last_beliefs(self) -> np.ndarray:
        """Return [asset in service, condition]: the probabilities after its last row, where grades may be misread."""
        last = self.log.last_seen
        if last is None or self.estimate is None or self.readings is None:
            raise ValueError("beliefs need a log that is read with misread=True")
        chain = self.estimate.likelihood.chain(self.estimate.unknowns)
        after_one_reading = self.readings.T[last.conditions]
        if len(chain.start):  # unless no asset began in a condition that gives this reading
            weighted = after_one_reading * chain.start
            after_one_reading = np.where(weighted.any(axis=1, keepdims=True), weighted, after_one_reading)
        after_several = self.estimate.likelihood.filter(chain)[1][last.intervals]
        beliefs = np.where(last.intervals[:, None] >= 0, after_several, after_one_reading)
        beliefs[last.is_renewed] = np.eye(len(self.conditions))[0]
        return beliefs / beliefs.sum(axis=1, keepdims=True)

    @property
    def _factor(self) -> float:
        """Return its group's factor on all rates."""
        if self.estimate is None:
            return 1.0
        return float(
            factors_on_rates(self.estimate.group, self.estimate.likelihood.chain(self.estimate.unknowns).effects)
        )

    def resampling(self, model: Model, period: float) -> Resampling:
        """Return what `policy_uncertainty` needs: assets are drawn with replacement, and the chain is fitted again."""
        tally = Tally(self.log)
        if self.ageing:
            return Resampling(tally.assets, _draws_of_ageing(self.ageing, self._factor, model, period), (_BY_NORMAL,))

        def draw(rng: np.random.Generator) -> Model | None:
            generator = _resampled_generator(self, tally, rng)
            if generator is None:
                return None
            return with_wear(model, FittedWear(self.conditions, wear_matrix(generator, period), self.readings))

        if self.estimate is None:
            return Resampling(tally.assets, draw)
        return Resampling(tally.assets, draw, (_BY_NORMAL,))


def _draws_of_ageing(
    ageing: Ageing, factor: float, model: Model, period: float
) -> Callable[[np.random.Generator], Model | None]:
    """Return draws that each have as many ages as the model, so that one policy serves all."""
    root = ageing.covariance_root()
    ages = np.arange(len(model.parameters["wear_by_age"]))

    def draw(rng: np.random.Generator) -> Model | None:
        try:
            wear = ageing.process(factor, root @ rng.standard_normal(root.shape[1])).wear_by_age(period)
        except TooLargeError:
            return None
        return model.replace(wear_by_age=wear[np.minimum(ages, len(wear) - 1)])

    return draw


def _resampled_generator(fit: WearFit, tally: Tally, rng: np.random.Generator) -> np.ndarray | None:
    """Return None if the resample gives no rates for some condition."""
    if fit.estimate:  # fitting again would take seconds each time
        return fit.estimate.generator(rng.standard_normal(len(fit.estimate.unknowns)))
    copies = np.bincount(rng.integers(tally.assets, size=tally.assets), minlength=tally.assets)
    likelihood = Likelihood(tally.counts(copies), fit.jumps)
    if unknown_conditions(likelihood.counts.pairs, fit.jumps):
        return None
    try:
        return likelihood.generator(likelihood.maximise(fit.generator))
    except NotConvergedError:
        return None


def wear_matrix(generator: np.ndarray, period: float) -> np.ndarray:
    require_period(period)
    probabilities = np.maximum(np.triu(expm(generator * period)), 0)[:-1]
    return probabilities / probabilities.sum(axis=1, keepdims=True)


@threadpool_limits.wrap(1, "blas")  # on matrices this small, threads only wait for each other
def fit_wear(
    log: InspectionLog | PathLike, *, jumps: bool = True, sudden_failures: bool = False, exact_failures: bool = False
) -> WearFit:
    """Fit a continuous-time Markov chain to an inspection log, by maximum likelihood.

    If the check rejects the chain, steady wear, assets with their own rates and wear that changes with age are tried.

    Args:
        log: the result of `read_log`, or a file that it reads with its defaults.
        jumps: True, the default, lets wear skip conditions. With False it passes through every condition in turn.
        sudden_failures: without `jumps`, still allow a jump to the last condition; False by default.
        exact_failures: take the last condition to be entered at the very time of its row; False by default.

    Returns:
        The fit, with the `generator` per unit of the log's time, its `standard_errors` and `notes`. `wear(period)` is
        the matrix over one period, and `model(env, period=...)` puts that into a model.

    Raises:
        ValueError: if the log cannot be read, or shows no wear.
        NotConvergedError: if the likelihood has no clear maximum.
        TooLargeError: if there is too much to fit with these options; the message gives the limit.

    Example:
        >>> from pathlib import Path
        >>> rows = [f"{pump},0,good\\n{pump},30,{'failed' if pump < 10 else 'good'}" for pump in range(50)]
        >>> _ = Path("seals.csv").write_text("\\n".join(["asset,time,condition", *rows]))
        >>> fit = fit_wear(read_log("seals.csv", order=["good", "failed"]))
        >>> fit.wear(period=30).round(3)  # 10 of the 50 failed within 30 days
        array([[0.8, 0.2]])
    """
    if not isinstance(log, InspectionLog):
        log = read_log(log)
    if len(log.conditions) < 2:
        raise ValueError(f"the log has the one condition {log.conditions[0]!r}, so it shows no wear")

    needs_full_likelihood = exact_failures or log.misread or log.covariates or (sudden_failures and not jumps)
    if needs_full_likelihood and (log.after > log.before).any():
        full = FullLikelihood(log, jumps, sudden_failures, exact_failures)
        return _with_notes(_full_fit(full, jumps), full.pairs, jumps or sudden_failures)
    likelihood = Likelihood(Tally(log).counts(), jumps)
    return _with_notes(_plain_fit(likelihood, log, jumps), likelihood.counts.pairs, jumps)


def _plain_fit(likelihood: Likelihood, log: InspectionLog, jumps: bool) -> WearFit:
    roots = likelihood.maximise()
    generator = likelihood.generator(roots)
    negative_log, _ = likelihood.negative_log_and_gradient(roots)
    notes = []
    if _failures_end_intervals(log):
        notes.append(
            f"intervals that end in {log.conditions[-1]} are the shorter ones; if those rows are entered at the "
            "moment of failure, pass --exact-failures"
        )
    return WearFit(
        conditions=log.conditions,
        generator=generator,
        standard_errors=likelihood.standard_errors(roots),
        log_likelihood=-negative_log,
        too_few_data=(),
        notes=tuple(notes),
        log=log,
        jumps=jumps,
        check=check_fit(log, generator),
    )


def _failures_end_intervals(log: InspectionLog) -> bool:
    """Return whether they seem to. Given the condition, a longer interval is otherwise likelier to end in failure."""
    counts = np.maximum(np.bincount(log.before), 1)
    failed = log.after == len(log.conditions) - 1
    share_failed = np.bincount(log.before, failed) / counts
    excess_length = log.interval - (np.bincount(log.before, log.interval) / counts)[log.before]
    covariance = excess_length @ failed
    variance = np.bincount(log.before, excess_length**2) @ (share_failed * (1 - share_failed))
    return bool(covariance < -3 * np.sqrt(variance) - 1e-9 * log.interval.sum())


def _full_fit(likelihood: FullLikelihood, jumps: bool) -> WearFit:
    log = likelihood.log
    design = likelihood.design
    unknowns = likelihood.maximise()
    chain = likelihood.chain(unknowns)
    covariance_root = likelihood.covariance_root(unknowns)
    rate_errors = likelihood.standard_errors("generator", unknowns, covariance_root)
    effect_errors = likelihood.standard_errors("effects", unknowns, covariance_root)

    effects = {}
    for name, effect, error in zip(design.names, chain.effects, effect_errors, strict=True):
        with np.errstate(over="ignore"):
            effects[name] = Effect(*np.exp([effect, effect - NORMAL_95 * error, effect + NORMAL_95 * error]).tolist())
    beliefs = None
    if log.misread:
        _, after_interval = likelihood.filter(chain)
        joint = chain.readings.T * (chain.start if len(chain.start) else 1) + 1e-300
        beliefs = Beliefs(after_interval, by_first_reading=joint / joint.sum(axis=1, keepdims=True))
    factors = np.exp(design.columns @ chain.effects)
    check = check_fit(log, chain.generator, factors=factors, exact_failures=likelihood.exact_failures, beliefs=beliefs)
    fit = WearFit(
        conditions=log.conditions,
        generator=chain.generator,
        standard_errors=np.where(np.triu(chain.generator == 0, 1), np.nan, rate_errors),
        log_likelihood=-likelihood.negative_log(unknowns),
        too_few_data=(),
        notes=(RATES_ARE_FOR + design.reference,) if design.names else (),
        log=log,
        jumps=jumps,
        check=check,
        readings=chain.readings if log.misread else None,
        effects=effects,
        estimate=_Estimate(likelihood, unknowns, covariance_root, group=np.zeros(len(design.names))),
    )
    for column in range(len(design.names)):
        fit = _bounded_if_unworn(fit, column)
    return fit


def _bounded_if_unworn(fit: WearFit, column: int) -> WearFit:
    """Use the upper bound for a group that showed no wear, and so has the factor 0.

    Its policy is that for the bound.
    """
    assert fit.estimate is not None
    likelihood, unknowns, covariance_root, group = fit.estimate
    design = likelihood.design
    log = fit.log
    rows = design.columns[:, column] != 0
    difference = design.columns[rows, column][0]
    if np.ptp(design.columns[rows, column]) or (log.after > log.before)[rows].any():
        return fit

    other_effects = np.where(np.arange(len(design.names)) == column, 0, likelihood.chain(unknowns).effects)
    rates = -fit.generator.diagonal()[log.before[rows]] * factors_on_rates(design.columns[rows], other_effects)
    most = -np.log(0.05) / max(rates @ log.interval[rows], 1e-6)  # no wear would be seen with a probability of 5%
    place = len(unknowns) - len(design.names) + column
    unknowns = unknowns.copy()
    unknowns[place] = np.log(most) / difference * likelihood.effect_scale[column]
    covariance_root = covariance_root.copy()
    covariance_root[place] = 0

    bound = float(most ** (1 / difference))
    effect = Effect(0.0, 0.0, bound) if difference > 0 else Effect(np.inf, bound, np.inf)
    name = design.names[column]
    label = name
    if name.endswith(PER_UNIT):
        covariate = name.removesuffix(PER_UNIT)
        label = f"{covariate} = {log.covariates[covariate][rows][0]:g}"
    note = (
        f"the group {label} showed no wear in its "
        f"{counted(rows.sum(), 'interval')}, so its rates have only an upper bound: {in_digits(most, 3)} times those "
        f"for {design.reference}, with 95% confidence. Any advice for that group is for this bound"
    )
    estimate = _Estimate(likelihood, unknowns, covariance_root, group)
    return replace(fit, effects=fit.effects | {name: effect}, notes=(*fit.notes, note), estimate=estimate)


def _changed_chain(fit: WearFit) -> Ageing | None:
    factors = np.ones(len(fit.log.after))
    if fit.estimate:
        likelihood = fit.estimate.likelihood
        if fit.log.misread or likelihood.exact_failures:
            return None
        factors = factors_on_rates(likelihood.design.columns, likelihood.chain(fit.estimate.unknowns).effects)
    return fit_ageing(fit.log, fit.generator, factors)


def _with_notes(fit: WearFit, pairs: np.ndarray, jumps: bool) -> WearFit:
    """Add the notes, and take out the rates that the data cannot give."""
    missing = unknown_conditions(pairs, jumps)
    notes = [*fit.log.notes, *fit.notes]
    for k, name in enumerate(fit.conditions[:-1]):
        first_origin = k if jumps else 0  # without jumps, whatever passes a condition has left it
        departures = pairs[first_origin : k + 1, k + 1 :].sum()
        if k in missing:
            fit.generator[k, k:] = np.nan
            fit.standard_errors[k, k:] = np.nan
            notes.append(f"condition {name} has too few data, and gets no rates: {missing[k]}")
        elif departures < FEW_DEPARTURES:
            notes.append(f"condition {name} has few data: it was seen to be left only {departures:.0f} times")
    warning = fit.check and fit.check.warning
    if warning:
        fit = replace(fit, ageing=None if missing else _changed_chain(fit))
        if fit.ageing:
            notes.append(f"{warning}. So any advice allows for this: {'; '.join(fit.ageing.changes)}")
        else:
            notes.append(_NOTHING_FITS.format(warning))
    if fit.log.measured is not None:
        notes.append(
            "grades lose most of what measurements say; `fit measurements` fits steady wear to them as they are"
        )
    return replace(fit, too_few_data=tuple(fit.conditions[k] for k in missing), notes=tuple(notes))
