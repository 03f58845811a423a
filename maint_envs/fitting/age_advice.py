"""At what age to replace, what that saves, and how sure both are."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from maint_envs import catalog
from maint_envs.core.display import in_digits
from maint_envs.core.model import EnvLike, Model
from maint_envs.core.types import Parameters
from maint_envs.errors import NoAdviceError, require_count
from maint_envs.fitting.fitted_model import with_costs
from maint_envs.fitting.lifetime import CLEARLY_BETTER, LifetimeFit, drawn_hazards, fit_that_holds, in_words
from maint_envs.fitting.lifetime_check import cluster_before
from maint_envs.fitting.lifetime_likelihood import weibull_scale
from maint_envs.fitting.replay import replay_age
from maint_envs.fitting.uncertainty import percentile_interval
from maint_envs.solving import solve

if TYPE_CHECKING:
    from maint_envs.models.lifetime.model import AgeReplacement
    from maint_envs.models.lifetime.solver import AgeSolution

NOTABLE_SHARE = 0.02  # of the cost
COSTLY_REPLAY = 1.1  # times the cost of the best age in hindsight
LARGE_TAIL = 0.2
FAR_TAIL = 100
GRID_AGES = 400
GRID_ERROR = 1e-3
DRAWS_AT_ONCE = 1000
MAY_PAY = "early replacement does not pay on this fit, but the records allow lifetimes on which it does"


Interval = tuple[float, float]


class Alternative(NamedTuple):
    """Holds what another distribution advises, which fits about as well. The fields are as in `AgeAdvice`."""

    name: str
    aic: float
    age: float
    cost: float
    saving: float


@dataclass(frozen=True, kw_only=True, eq=False)
class AgeAdvice:
    """The result of `replacement_advice`. Intervals hold the middle 95% of the resamples, and are None without any.

    A resample is a lifetime drawn from those that the records allow, among all the distributions that were compared.

    Attributes:
        fit: the one that the advice rests on, which is another than was given if that was rejected.
        solution: that of the model with the fitted lifetime.
        age: the best age of replacement; infinite if running to failure is best.
        cost, run_to_failure, saving: per unit of time: of replacing at that age, of never doing so, and the difference.
            For a machine that is overhauled, the last two are infinite.
        age_interval: of the best age.
        saving_interval: of replacing at `age`. If that is infinite, it runs from 0 to what the best age may save.
        resamples: their number.
        alternatives: the compared distributions that fit about as well and advise differently.
        notes: whatever casts doubt on the advice.
    """

    fit: LifetimeFit = field(repr=False)
    solution: "AgeSolution" = field(repr=False)
    age: float
    cost: float
    run_to_failure: float
    saving: float
    age_interval: tuple[float, float] | None
    saving_interval: tuple[float, float] | None
    resamples: int
    notes: tuple[str, ...]
    alternatives: tuple[Alternative, ...] = ()


def replacement_advice(
    fit: LifetimeFit, env: EnvLike | None = None, *, resamples: int = 200, seed: int = 0, **parameters: object
) -> AgeAdvice:
    """Find the best age of replacement for a fitted lifetime, and see how sure the records make it.

    If the check rejects the fit, or many of the records' failures lie just before its age, the advice comes from
    another distribution that passes, or else from the records' own survival curve. A note then says so.

    Args:
        fit: the result of `fit_lifetime`.
        env: an id, a model file or a model with a `lifetime`; "AgeReplacement" by default.
        resamples: the number of lifetimes that are drawn for the intervals; 200 by default, and 0 for no intervals.
        seed: that of the resampling; 0 by default.
        **parameters: those of the model, such as `pm_cost` and `cm_cost` per replacement. Both must be given, here
            or in `env`.

    Returns:
        The `age`, its `cost` per unit of time and its `saving` over running to failure, with `age_interval`,
        `saving_interval` and `notes`. `alternatives` has the advice of other distributions that fit about as well.

    Raises:
        ValueError: if a cost is missing, an argument is not valid, or failures die away so that no mean life is known.

    Example:
        >>> import maint_envs as me
        >>> fit = me.fit_lifetime([620, 740, 810, 880, 930, 990, 1040, 1100, 1180, 1310])
        >>> advice = me.replacement_advice(fit, pm_cost=1, cm_cost=10, resamples=20)
        >>> low, high = advice.age_interval
        >>> print(low < advice.age < high, advice.cost < advice.run_to_failure / 4)
        True True
    """
    require_count("resamples", resamples, 0)
    given = fit
    fit, best = _solved_where_it_holds(fit, env, parameters)

    age_interval = None
    saving_interval = None
    if resamples >= 2:
        age_interval, saving_interval = _intervals(fit, best, resamples, np.random.default_rng(seed))

    alternatives = _alternatives(fit, best)
    notes = list(best.notes)
    may_pay = bool(alternatives) or (saving_interval is not None and saving_interval[1] > NOTABLE_SHARE * best.cost)
    if best.age == np.inf and may_pay:
        notes = [MAY_PAY, *best.notes_on_cost]
    if fit.is_minimal_repair:
        notes = best.notes_on_cost
    if fit is not given:
        notes.insert(0, fit.notes[0])
    notes += [_alternative_in_words(fit, alternative) for alternative in alternatives]
    run_to_failure = np.inf if fit.is_minimal_repair and best.age < np.inf else best.run_to_failure
    return AgeAdvice(
        fit=fit,
        solution=best,
        age=best.age,
        cost=best.cost,
        run_to_failure=run_to_failure,
        saving=run_to_failure - best.cost,
        age_interval=age_interval,
        saving_interval=saving_interval,
        resamples=resamples,
        notes=(*notes, *_notes_on_tail(fit, best.age)),
        alternatives=alternatives,
    )


def _solved_where_it_holds(
    fit: LifetimeFit, env: EnvLike | None, parameters: Parameters
) -> tuple[LifetimeFit, "AgeSolution"]:
    """Return a fit that passes its check, and whose advice holds on the records, with its solution."""
    fit = fit_that_holds(fit)
    if not (fit.is_minimal_repair or (_has_a_mean_life(fit) and _has_a_mean_life(fit.rejected or fit))):
        share = fit.lives.failures / fit.lives.counts.sum()
        raise NoAdviceError(
            f"failures die away or stop with age ({100 * share:.2g}% of the units failed), and the mean life lies far "
            f"past the oldest unit, at {in_digits(fit.lives.oldest)}, so no cost can be drawn from the fitted tail. "
            "Up to that age, early replacement does not pay"
        )
    best = cast("AgeSolution", solve(_model_for(fit, env, parameters)))
    if fit.is_minimal_repair or not fit.parameters or best.age == np.inf:
        return fit, best
    replay = replay_age(fit.lives, best.age, best.model.pm_cost, best.model.cm_cost)
    if replay.cost and replay.least_cost and replay.cost > COSTLY_REPLAY * replay.least_cost:
        cluster = cluster_before(best.age, fit.lives, fit.distribution)
        if cluster:
            return _solved_where_it_holds(replace(fit, misfit=cluster), env, parameters)
    return fit, best


def _model_for(fit: LifetimeFit, env: EnvLike | None, parameters: Parameters) -> Model:
    model = with_costs(env or catalog.FOR_LIFETIMES, **parameters | {"lifetime": fit.distribution})
    if not fit.is_minimal_repair:
        return model
    return with_costs(catalog.FOR_MINIMAL_REPAIRS, **{name: getattr(model, name) for name in model.model_fields_set})


def _has_a_mean_life(fit: LifetimeFit) -> bool:
    """Return whether it has. A falling hazard, carried far past the records, gives a mean life that means nothing."""
    lives = fit.lives
    ends = np.where(lives.upper < np.inf, lives.upper, lives.lower)
    at_a_constant_rate = weibull_scale(lives._replace(lower=ends), 1.0, lives.failures)
    with np.errstate(all="ignore"):
        return bool(fit.distribution.mean() < FAR_TAIL * max(at_a_constant_rate, lives.oldest))


def _intervals(
    fit: LifetimeFit, best: "AgeSolution", resamples: int, rng: np.random.Generator
) -> tuple[Interval, Interval | None]:
    """Return those of the best age and of the saving.

    One fine grid of ages serves all draws, which is quicker than solving.
    """
    model = best.model
    ages = _grid_of_ages(model, best.age)
    is_choice = np.isin(ages, model.choices_among(ages))
    best_ages = []
    savings = []
    for first in range(0, resamples, DRAWS_AT_ONCE):
        hazards = drawn_hazards(fit, ages, min(DRAWS_AT_ONCE, resamples - first), rng)
        costs = model.costs_under(ages, np.minimum(hazards, 1e200))
        run_to_failure = costs[:, -1]
        least = costs[:, is_choice].min(axis=1)
        pays = least < (1 - GRID_ERROR) * run_to_failure
        best_ages += np.where(pays, ages[is_choice][costs[:, is_choice].argmin(axis=1)], np.inf).tolist()
        if best.age < np.inf:
            savings += (run_to_failure - costs[:, np.searchsorted(ages, best.age)]).tolist()
        else:
            savings += np.where(pays, run_to_failure - least, 0).tolist()

    earliest, latest = np.quantile(best_ages, [0.025, 0.975], method="nearest").tolist()  # an age may be infinite
    low, high = percentile_interval(savings)
    if best.age == np.inf:
        low = 0.0
    return (earliest, latest), None if fit.is_minimal_repair else (low, high)


def _grid_of_ages(model: "AgeReplacement", advised: float) -> np.ndarray:
    """Return ages that are fine where the fitted lifetime lies, and coarser out to where any drawn one has ended."""
    lifetime = model.lifetime
    young = max(min(float(lifetime.distribution.isf(0.999)), advised) / 10, 1e-30 * lifetime.mean)
    old = 10 * float(lifetime.distribution.isf(0.001))
    parts = [
        np.geomspace(young / 1e6, young, GRID_AGES // 4),
        np.geomspace(young, old, 2 * GRID_AGES),
        np.geomspace(old, 1e12 * old, GRID_AGES),
        lifetime.quantiles(GRID_AGES),
        model.choices_among(np.array([advised])),
    ]
    ages = np.unique(np.concatenate(parts))
    return ages[(ages > 0) & (ages < np.inf)]


def _alternatives(fit: LifetimeFit, best: "AgeSolution") -> tuple[Alternative, ...]:
    """Return the fits whose advice differs: either age costs notably more on the other fit, or saves a notably other
    share.
    """
    found = []
    for other in fit.compared:
        if other.name == fit.name or other.aic > fit.aic + CLEARLY_BETTER:
            continue
        if not (best.cost and _has_a_mean_life(other)):
            continue
        there = cast("AgeSolution", solve(best.model.replace(lifetime=other.distribution)))
        loss_there = there.model.cost_at([best.age])[0] / there.cost - 1
        loss_here = best.model.cost_at([there.age])[0] / best.cost - 1
        other_share = abs(there.cost / there.run_to_failure - best.cost / best.run_to_failure)
        if max(loss_there, loss_here) > NOTABLE_SHARE or other_share > 5 * NOTABLE_SHARE:
            found.append(Alternative(other.name, other.aic, there.age, there.cost, there.run_to_failure - there.cost))
    return tuple(found)


def _alternative_in_words(fit: LifetimeFit, alternative: Alternative) -> str:
    other = next(each for each in fit.compared if each.name == alternative.name)
    name = in_words(other)
    if len(other.parameters) > 1:
        name += f" (shape {next(iter(other.parameters.values())):.3g})"
    advice = "running to failure"
    if alternative.age < np.inf:
        share = alternative.saving / (alternative.cost + alternative.saving)
        advice = f"replacing at the age {in_digits(alternative.age)}, which saves {share:.0%}"
    return f"the {name} fits about as well, with an AIC that is {other.aic - fit.aic:.2g} higher, and advises {advice}"


def _notes_on_tail(fit: LifetimeFit, age: float) -> list[str]:
    oldest = fit.lives.oldest
    seen = f"no unit was seen to work beyond the age {in_digits(oldest)}"
    outliving = float(fit.distribution.sf(oldest))
    if oldest < age < np.inf:
        return [f"{seen}, so this age rests on the fitted tail"]
    if outliving < LARGE_TAIL or fit.is_minimal_repair:
        return []
    what = "the cost of running to failure and the saving" if age < np.inf else "this advice and its cost"
    return [f"{seen}, which {outliving:.0%} outlive on this fit, so {what} rest on the fitted tail"]
