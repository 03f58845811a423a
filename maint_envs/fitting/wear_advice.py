"""What a fit to inspections or measurements advises, and what that means for the assets as they are today."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd
from scipy import sparse

from maint_envs.core.advice import COUNT, INSPECT
from maint_envs.core.display import rounded
from maint_envs.core.family import family_of
from maint_envs.core.model import Model
from maint_envs.core.solution import Solution
from maint_envs.core.types import PolicyLike
from maint_envs.evaluation.heuristics import heuristic_named
from maint_envs.evaluation.scoring import policy_cost
from maint_envs.fitting import advising
from maint_envs.fitting.gamma_process import GammaProcessFit
from maint_envs.fitting.records.cells import read_numbers
from maint_envs.fitting.records.grades import Scale
from maint_envs.fitting.replay import (
    Replay,
    Visits,
    is_single_machine,
    limit_of,
    limit_policy,
    renewal_prices,
    repairs_of,
    replay_visits,
)
from maint_envs.fitting.report import Request
from maint_envs.fitting.uncertainty import PolicyUncertainty, policy_uncertainty
from maint_envs.fitting.wear import WearFit
from maint_envs.mdp.model import FiniteModel
from maint_envs.solving import optimum

MOST_DISTINCT_TIMES = 200
HINDSIGHT_LIMITS = 100
Moves: TypeAlias = np.ndarray | sparse.csr_array
"""The probabilities [state, later state]."""
NEEDS_PERIOD = "a model needs --period (period=), the time between decisions in the log's unit"


@dataclass(frozen=True, kw_only=True, eq=False)
class WearAdvice:
    """Holds what a fit to inspections or measurements advises. Costs are per period.

    Attributes:
        solution: that of the fitted model, with the advised `policy` and its `cost`.
        limit: the grade or the measurement from which to act, if the policy is one limit. If it also goes by the age,
            this is the best limit among those that do not.
        limit_interval: for a measurement, its 95% interval.
        run_to_failure: the cost of acting only on failures, where the model has such a rule.
        uncertainty: the result of `policy_uncertainty`; None without resamples.
        edges: where conditions are ranges of the measurement, the end of each.
    """

    solution: Solution = field(repr=False)
    limit: str | float | None
    limit_interval: tuple[float, float] | None = None
    run_to_failure: float | None
    uncertainty: PolicyUncertainty | None
    edges: list[float] | None = field(default=None, repr=False)


def uncertainty_of(
    fit: WearFit | GammaProcessFit, model: Model, request: Request, current: PolicyLike | None, notes: list[str]
) -> PolicyUncertainty | None:
    assert request.period is not None
    if current is not None and request.resamples < 2:
        raise ValueError("--current-rule needs --resamples of 2 or more")
    if family_of(model).score is None or not request.resamples:
        skip_resampling(model, request, current is not None, notes)
        return None
    return policy_uncertainty(
        fit, model, period=request.period, current=current, resamples=request.resamples, seed=request.seed
    )


def skip_resampling(model: Model, request: Request, has_current_rule: bool, notes: list[str]) -> None:
    if has_current_rule:
        raise ValueError(f"--current-rule needs resampling, for which {model.name} takes too long to solve")
    if request.resamples:
        notes.append(f"{model.name} takes too long to solve for resampling, so there are no intervals")


def named_rule(model: Model, name: str, others: tuple[str, ...] = ()) -> PolicyLike:
    return optimum(model).policy if name == "optimal" else heuristic_named(model, name, [*others, "optimal"])


def current_policy(model: Model, rule: str | float | PolicyLike | None, notes: list[str]) -> PolicyLike | None:
    """Return the policy for a heuristic's name, or for the grade or measurement from which the machine is renewed."""
    if not isinstance(rule, str | int | float):
        return rule
    names = getattr(model, "condition_names", None) or ()
    limit = Scale(names).place_of(str(rule), read_numbers([str(rule)], ",", ".")[0]) if names else None
    if limit is None:
        return named_rule(model, str(rule), names)

    machine = cast(FiniteModel, model)
    policy = limit_policy(machine, limit)
    observations = machine.observe(machine.states_at(np.arange(limit, len(names))))
    actions = model.effective_actions(observations, policy(observations))
    turns = np.flatnonzero(np.diff(actions, prepend=-1))
    in_words = [f'{model.action_names[actions[turn]]} from "{names[limit + turn]}" on' for turn in turns]
    notes.append("the current rule is taken as: " + "; ".join(in_words))
    return policy


def advice_on_conditions(
    best: Solution, conditions: tuple[str, ...], uncertainty: PolicyUncertainty | None, edges: list[float] | None = None
) -> WearAdvice:
    """Return the advice of a model with numbered states."""
    if not is_single_machine(best.model):
        return WearAdvice(solution=best, limit=None, run_to_failure=None, uncertainty=uncertainty, edges=edges)
    limit = limit_of(best)
    interval = None
    if edges and limit and uncertainty and uncertainty.limit_interval:
        low, high = sorted(edges[int(place) - 1] for place in uncertainty.limit_interval)
        interval = low, high
    return WearAdvice(
        solution=best,
        limit=None if limit is None else (edges or conditions[1:])[limit - 1],
        limit_interval=interval,
        run_to_failure=policy_cost(best.model, limit_policy(cast(FiniteModel, best.model), len(conditions))),
        uncertainty=uncertainty,
        edges=edges,
    )


def objective_in_words(best: Solution) -> str:
    return "discounted cost" if (best.model.own_discount or 1) < 1 else "long-run cost per period"


def in_a_sentence(advice: WearAdvice, conditions: tuple[str, ...]) -> str:
    """Return that for a model with a wear matrix."""
    best = advice.solution
    limit = None if advice.limit is None else limit_of(best)
    if limit is None:
        cost = f"{objective_in_words(best)} is {rounded(best.cost)}"
        return f"Follow the policy below, whose {cost}.{saving_in_words(advice)}"
    failed = len(conditions) - 1
    if limit >= failed:
        return f'Let each asset run until it is "{conditions[failed]}", since earlier maintenance does not pay.'

    when = f'is "{advice.limit}" or worse'
    if advice.edges:
        when = f"measures {advice.limit:.10g} or {'more' if advice.edges[0] < advice.edges[-1] else 'less'}"
    actions = dict.fromkeys(
        best.model.action_names[action] for action in best.actions.reshape(len(conditions), -1)[limit:failed, -1]
    )
    return f"Act when an asset {when}: {', or later '.join(actions)}.{saving_in_words(advice)}"


def saving_in_words(advice: WearAdvice) -> str:
    if not (advice.run_to_failure and 0 < advice.solution.cost < advice.run_to_failure):
        return ""
    return (
        f" That costs about {1 - advice.solution.cost / advice.run_to_failure:.0%} less than running it until it fails."
    )


def replay_on_conditions(best: Solution, visits: Visits | None, conditions: int) -> Replay | None:
    """Replay visits whose wear is the number of one of so many conditions. The model may have a state for each age."""
    if visits is None or not is_single_machine(best.model):
        return None
    states = cast(FiniteModel, best.model).states_at(visits.wear, visits.number)
    before = np.where(visits.number > 1, np.roll(states, 1), 0)
    limits = np.unique(np.linspace(1, conditions - 1, HINDSIGHT_LIMITS).round())
    prices = renewal_prices(best, before, states)
    return replay_visits(visits, visits.wear == conditions - 1, best.actions[states] > 0, prices, limits)


class LastReadings(NamedTuple):
    """The assets in service, for a model with numbered states."""

    units: pd.DataFrame
    """Their names and what else the work list shows of them."""
    states: np.ndarray
    elapsed: np.ndarray
    all_states: pd.DataFrame
    """A row for each, as `advise` takes it. The last condition is failure."""
    moves_over: Callable[[float], Moves]
    """From a time to the transition matrix over it, of an asset that is left to run."""

    def carried_forward(self) -> Iterator[tuple[np.ndarray, Moves]]:
        """Yield some rows, and the probabilities of today's state by their last one."""
        times = self.elapsed
        if len(np.unique(times)) > MOST_DISTINCT_TIMES:
            times = np.exp(np.log(np.maximum(times, 1e-300)).round(2)) * (times > 0)
        for time, rows in pd.Series(times).groupby(times).indices.items():
            yield rows, self.moves_over(time) if time else sparse.eye_array(len(self.all_states))


def with_failure(wear: np.ndarray) -> np.ndarray:
    """Return a wear matrix with a row for failure, which lasts."""
    return np.vstack([wear, np.eye(wear.shape[1])[-1]])


def work_from_readings(model: Model, last: LastReadings) -> pd.DataFrame:
    """Return the work list.

    An asset that is not due by its last reading is inspected, if it is probably too worn to wait.
    """
    by_condition = advising.work_for(model, last.all_states, period=1)
    is_working = last.all_states["condition"] != last.all_states["condition"].iloc[-1]
    amounts = np.column_stack(
        [
            by_condition["due"],
            by_condition["failure_probability"].fillna(0),
            is_working,
            by_condition["cost_of_waiting"].fillna(0).clip(upper=1e300) * is_working,
            by_condition["extra_cost"].fillna(np.inf).clip(upper=1e12) * ~by_condition["due"],
        ]
    ).astype(float)
    expected = np.zeros((len(last.states), amounts.shape[1]))
    for rows, matrix in last.carried_forward():
        expected[rows] = (matrix @ amounts)[last.states[rows]]
    due, failure_probability, working, waiting, acting = expected.T

    results = by_condition.drop(columns=["asset", *last.all_states]).iloc[last.states].reset_index(drop=True)
    is_old = last.elapsed > 0
    with np.errstate(all="ignore"):
        results["cost_of_waiting"] = results["cost_of_waiting"].where(
            ~is_old | results["cost_of_waiting"].isna(), waiting / working
        )
    results["failure_probability"] = results["failure_probability"].where(~is_old, np.minimum(failure_probability, 1))
    needs_a_look = is_old & ~results["due"] & ((due > 0.5) | (waiting > acting))
    results.loc[needs_a_look, "next_best"] = results["action"]
    results.loc[needs_a_look, "action"] = INSPECT
    results.loc[needs_a_look, "extra_cost"] = results["cost_of_waiting"]
    results["due"] |= due > 0.5
    work = pd.concat([last.units.reset_index(drop=True), results], axis=1)
    work.attrs = by_condition.attrs
    return work


def work_from_beliefs(model: Model, last: LastReadings, beliefs: np.ndarray) -> pd.DataFrame:
    """Return the work list of a model with hidden conditions, from the beliefs after the last readings."""
    today = np.empty(beliefs.shape)
    for rows, matrix in last.carried_forward():
        today[rows] = beliefs[rows] @ matrix
    table = pd.DataFrame(today, columns=[f"P({name})" for name in last.all_states["condition"]])
    results = advising.work_for(model, table, period=1)
    work = pd.concat([last.units.reset_index(drop=True), results.drop(columns="asset")], axis=1)
    work.attrs = results.attrs
    return work


def forecast_from_readings(model: Model, last: LastReadings, periods: int) -> pd.DataFrame:
    counts = last.units[COUNT].to_numpy(float) if COUNT in last.units else np.ones(len(last.units))
    today = np.zeros(len(last.all_states))
    for rows, matrix in last.carried_forward():
        today += np.bincount(last.states[rows], counts[rows], len(today)) @ matrix
    return advising.forecast(model, last.all_states.assign(count=today), periods)


def prices_of_work(best: Solution, last: LastReadings) -> np.ndarray:
    """Return for each asset the cost of a repair in the state of its last reading, or else in the next that has one."""
    model = cast(FiniteModel, best.model)
    if not is_single_machine(model):
        return np.full(len(last.states), np.nan)
    repairs = repairs_of(best)
    prices = pd.Series(model.as_table().cost[repairs, np.arange(model.n_states)]).where(repairs > 0)
    return prices.bfill().to_numpy()[last.states]
