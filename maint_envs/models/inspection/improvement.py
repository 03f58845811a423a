"""The source's two methods: policy improvement over phases, and the best policy with one action for each stage."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from maint_envs.core.bounds import EPSILON, Iteration, VerifiedBounds, verified_bounds
from maint_envs.core.grid_model import look_up
from maint_envs.core.solution import GridSolution, out_of_iterations
from maint_envs.errors import NotConvergedError
from maint_envs.models.inspection.model import InspectionModel, cost_rate, excess, totals_to_renewal
from maint_envs.models.inspection.observed import PhaseInspection

# Policy improvement when an inspection shows the phase (Yeh and Lam 1993, section 5).
#
# For a trial cost rate g, go backward over the phases, minimising the expected cost - g * time up to the next
# renewal; then take the new policy's cycle cost over its cycle time as g. The search over the interval is global:
# every local minimum on a fine geometric grid is polished, and replacing and running to failure are candidates.
#
#     v(i) = min over t of (cost(i, t) - g * time(i, t) + sum over j > i of P_ij(t) v(j)) / (1 - P_ii(t))


TINY_COST = 1e-280  # the scale of a model in which the best policy is free
TIE = 1e-13


@dataclass(frozen=True, kw_only=True, eq=False)
class PhaseSolution(GridSolution):
    intervals: np.ndarray = field(repr=False)
    """By phase, the time to the next inspection: 0 is replace, and infinity is run to failure."""


class PhaseOptimum(NamedTuple):
    """The relative value and the best interval of each phase, and the bounds after each iteration."""

    values: np.ndarray
    intervals: np.ndarray
    history: list[Iteration]


def solve_phases(model: PhaseInspection, max_iterations: int) -> PhaseSolution:
    optimum = optimal_intervals(model, max_iterations)
    actions = model.actions_for(optimum.intervals)
    lower, upper, cost = optimum.history[-1]
    bounds = verified_bounds(cost or 0.0, lower, upper, cost or TINY_COST)
    notes = bounds.notes("the optimum", "its costs span too many orders of magnitude")
    return PhaseSolution(
        model=model,
        **bounds._asdict(),
        method="policy_improvement",
        notes=notes,
        history=tuple(optimum.history),
        values=optimum.values,
        actions=actions,
        intervals=optimum.intervals,
        policy=partial(look_up, model, actions),
    )


def optimal_intervals(model: InspectionModel, max_iterations: int = 200) -> PhaseOptimum:
    rate = float(cost_rate(model.to_failure[0]))
    history: list[Iteration] = []
    for _ in range(max_iterations):
        values, intervals = backward_pass(model, rate)
        step_totals, found = model.expect(np.eye(model.n_phases), intervals)
        cost = float(cost_rate(totals_to_renewal(step_totals, found)[0]))

        settled = cost >= rate * (1 - TIE)
        if settled:
            lower = _proven_lower(model, cost)
        else:  # no cycle does better than values[0] against the trial rate
            lower = min(rate + min(values[0], 0) / _shortest_cycle(model), cost)
            lower = max(lower - 1e-9 * rate, 0)
        bounds = cycle_bounds(model, cost, lower)
        history.append(Iteration(bounds.lower, bounds.upper, cost))
        if settled:
            return PhaseOptimum(values, intervals, history)
        rate = cost
    raise out_of_iterations("policy improvement", history)


def backward_pass(model: InspectionModel, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the least cost - rate * time from each phase to the next renewal, and the intervals that attain it."""
    choices = model.choices(per_doubling=8)
    known_phase = np.eye(model.n_phases)
    values = np.zeros(model.n_phases)
    intervals = np.zeros(model.n_phases)

    def value_of(phase: int, times: np.ndarray) -> np.ndarray:
        """Return the value of using each interval for as long as the system is found in this phase."""
        totals, found = model.expect(known_phase[phase], times)
        leaving = np.where(times > 0, -np.expm1(model.rates[phase, phase] * times), 1)
        return (excess(totals, rate) + found[..., phase + 1 :] @ values[phase + 1 :]) / leaving

    for phase in reversed(range(model.n_phases)):
        candidates = choices
        candidate_values = value_of(phase, choices)
        if model.continuous:
            for dip in _deepest_dips(candidate_values, model.n_phases + 2):
                interval, value = _polish(partial(value_of, phase), choices[dip - 1 : dip + 2], phase)
                candidates = np.append(candidates, interval)
                candidate_values = np.append(candidate_values, value)

        values[phase] = candidate_values.min()
        tied = candidate_values <= values[phase] + TIE * (abs(values[phase]) + rate * _shortest_cycle(model))
        if tied[0]:
            intervals[phase] = 0
        elif tied[len(choices) - 1]:
            intervals[phase] = np.inf
        else:
            intervals[phase] = candidates[candidate_values.argmin()]
    return values, intervals


def _deepest_dips(values: np.ndarray, most: int) -> np.ndarray:
    """Return the places of the local minima among the finite, positive intervals.

    Any beyond `most` are rounding noise.
    """
    inner = values[1:-1]
    is_dip = (inner[1:-1] < inner[:-2]) & (inner[1:-1] <= inner[2:])
    dips = 2 + np.flatnonzero(is_dip)
    return dips[np.argsort(values[dips])][:most]


def _polish(value_of: Callable[[np.ndarray], np.ndarray], bracket: np.ndarray, phase: int) -> tuple[float, float]:
    """Return the best interval near the middle one of three, and its value."""
    shorter, middle, longer = bracket
    best = minimize_scalar(
        lambda interval: float(value_of(np.array(interval))), bounds=(shorter, longer), options={"xatol": 1e-9 * middle}
    )
    if not best.success:
        raise NotConvergedError(f"the search for the best interval in phase {phase} failed: {best.message}")
    return best.x, best.fun


def _shortest_cycle(model: InspectionModel) -> float:
    """Bound the expected cycle of any policy from below: it ends with a replacement in stage 0, or else outlasts that
    stage.
    """
    return min(model.replacement_time[0], -1 / model.rates[0, 0])


def cycle_bounds(model: InspectionModel, cost: float, lower: float | None = None) -> VerifiedBounds:
    """Return bounds on a cost rate that was worked out from the totals of a cycle."""
    error = _rounding(model) * cost
    if lower is None:
        lower = cost - error
    return verified_bounds(cost, lower, cost + error, cost or TINY_COST)


def _rounding(model: InspectionModel) -> float:
    """Bound the rounding. A cycle's totals are sums of positive terms, so it is a share that grows with the phases."""
    return (1000 + 200 * model.n_phases) * EPSILON


def _proven_lower(model: InspectionModel, cost: float) -> float:
    """Return a rate against which every cycle has an excess cost, and which is therefore below the optimum."""
    rounding = _rounding(model)
    for margin in rounding * 4.0 ** np.arange(20):
        rate = cost * (1 - margin)
        values, _ = backward_pass(model, rate)
        if values[0] >= 0:
            return float(rate * (1 - rounding))
    return 0.0


# The best policy with one action for each stage (Yeh and Lam 1993, section 7).
#
# The source's backward pass judges a stage by its first phase, and can miss the best policy. This search instead
# minimises the true cost: globally over each stage's interval in turn, from many starting policies.


MAX_SWEEPS = 100
POLISHING_WIDTHS = (0.3, 0.03, 3e-3, 3e-4, 3e-5, 3e-6)  # in the logarithm of the interval
STARTING_INTERVALS = (1 / 16, 1 / 4, 1, np.inf)  # in mean stays


class StagePolicy(NamedTuple):
    cost: float
    intervals: np.ndarray
    """By stage."""


@lru_cache(maxsize=16)
def best_per_stage(model: InspectionModel) -> StagePolicy:
    stages = np.arange(model.n_stages)
    guesses = model.intervals_of(model.actions_for(np.outer(STARTING_INTERVALS, model.stage_means)))
    found = []
    for last_kept in stages:
        for guess in guesses:
            found.append(_coordinate_descent(model, np.where(stages <= last_kept, guess, 0.0)))
    best = min(found, key=lambda policy: policy.cost)
    if model.continuous:
        return _coordinate_descent(model, best.intervals, POLISHING_WIDTHS)
    return best


def _coordinate_descent(model: InspectionModel, intervals: np.ndarray, widths: tuple[float, ...] = ()) -> StagePolicy:
    """Improves `intervals` in place. After all the choices, it tries a range of each width around the best."""
    choices = model.choices(per_doubling=3)
    cost = np.inf
    for _ in range(MAX_SWEEPS):
        cost_before = cost
        for stage in reversed(range(model.n_stages)):
            cost = _take_best(model, intervals, stage, choices)
            for width in widths:
                near = intervals[stage] * np.exp(width * np.linspace(-1, 1, 21))
                cost = _take_best(model, intervals, stage, near[near >= model.shortest_interval])
        if cost >= cost_before * (1 - 1e-12):
            break
    return StagePolicy(cost, intervals)


def _take_best(model: InspectionModel, intervals: np.ndarray, stage: int, others: np.ndarray) -> float:
    """Give the stage the best of its own interval and the others, and return the policy's cost."""
    trials = np.append(intervals[stage], others)
    known_phase = np.eye(model.n_phases)
    own = model.in_stage[stage]
    totals, found = model.expect(known_phase, intervals[model.stage_of])
    totals = np.repeat(totals[None], len(trials), axis=0)
    found = np.repeat(found[None], len(trials), axis=0)
    totals[:, own], found[:, own] = model.expect(known_phase[own], trials[:, None])

    costs = cost_rate(totals_to_renewal(totals, found)[:, 0])
    best = np.argmax(costs <= costs.min() * (1 + 1e-13))  # the first among ties
    intervals[stage] = trials[best]
    return float(costs[best])


def act_by_stage(model: InspectionModel, intervals: np.ndarray, observations: ArrayLike) -> np.ndarray:
    return model.actions_for(intervals[model.stages_in(observations)])
