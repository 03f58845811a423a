"""Policy improvement when an inspection shows the phase (Yeh and Lam 1993, section 5).

For a trial cost rate g, go backward over the phases, minimising the expected cost - g * time up to the next
renewal; then take the new policy's cycle cost over its cycle time as g. The search over the interval is global:
every local minimum on a fine geometric grid is polished, and replacing and running to failure are candidates.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar

from maint_envs.core.progress import Progress
from maint_envs.core.solution import GridSolution, Iteration, Measured, look_up, out_of_iterations
from maint_envs.core.verdict import EPSILON, Verdict, verdict
from maint_envs.families.inspection.model import COST, RENEWALS, TIME, TOTALS, InspectionModel
from maint_envs.families.inspection.observed import PhaseInspection

TINY_COST = 1e-280  # the scale of a model in which the best policy is free


@dataclass(frozen=True, kw_only=True, eq=False)
class PhaseSolution(GridSolution):
    intervals: np.ndarray = field(repr=False)
    """By phase, the time to the next inspection: 0 is replace, and infinity is run to failure."""


def excess(totals: np.ndarray, rate: float) -> np.ndarray:
    return totals[..., COST] - rate * totals[..., TIME]


def measured(cycle: np.ndarray, error: float = 0.0) -> Measured:
    """The rates that follow from the expected totals of a renewal cycle."""
    rates = dict(zip(TOTALS, (cycle / cycle[TIME]).tolist(), strict=True))
    extras = {name: rates[name] for name in TOTALS[6:8]}
    extras |= {"cycle_time": float(cycle[TIME]), "cycle_cost": float(cycle[COST])}
    return Measured(rates["cost"], error, {name: rates[name] for name in TOTALS[2:6]}, extras)


def shortest_cycle(model: InspectionModel) -> float:
    """No policy's expected cycle is shorter: it ends with a replacement in stage 0, or else outlasts that stage."""
    return min(model.replacement_time[0], -1 / model.rates[0, 0])


def totals_to_renewal(step_totals: np.ndarray, found: np.ndarray) -> np.ndarray:
    """By phase, under a policy of the phase that `model.expect` has described."""
    onward = np.triu(found, 1)
    leaving = onward.sum(axis=-1) + step_totals[..., RENEWALS]  # not 1 - staying, which would cancel
    return np.linalg.solve(leaving[..., None] * np.eye(found.shape[-1]) - onward, step_totals)


def cycle_verdict(model: InspectionModel, cost: float, lower: float | None = None) -> Verdict:
    """A cycle's totals are sums of positive terms, so their error is a share of them that grows with the phases."""
    error = _rounding(model) * cost
    return verdict(cost, cost - error if lower is None else lower, cost + error, cost or TINY_COST)


def _rounding(model: InspectionModel) -> float:
    return (1000 + 200 * model.n_phases) * EPSILON


def backward_pass(model: InspectionModel, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """The least cost - rate * time from each phase to the next renewal, and the intervals that attain it."""
    choices, phases = model.choices(per_doubling=8), np.eye(model.n_phases)
    values, intervals = np.zeros((2, model.n_phases))

    def value(phase: int, times: np.ndarray) -> np.ndarray:
        totals, found = model.expect(phases[phase], times)
        leaving = np.where(times > 0, -np.expm1(model.rates[phase, phase] * times), 1)
        return (excess(totals, rate) + found[..., phase + 1 :] @ values[phase + 1 :]) / leaving

    for phase in reversed(range(model.n_phases)):
        times, on_grid = choices, value(phase, choices)
        if model.continuous:
            inner = on_grid[1:-1]
            dips = 2 + np.flatnonzero((inner[1:-1] < inner[:-2]) & (inner[1:-1] <= inner[2:]))
            for k in dips[np.argsort(on_grid[dips])][: model.n_phases + 2]:  # any further ones are rounding noise
                search = {"bounds": (choices[k - 1], choices[k + 1]), "options": {"xatol": 1e-9 * choices[k]}}
                best = minimize_scalar(lambda t, phase=phase: float(value(phase, np.array(t))), **search)
                times, on_grid = np.append(times, best.x), np.append(on_grid, best.fun)
        tied = on_grid <= on_grid.min() + 1e-13 * (abs(on_grid.min()) + rate * shortest_cycle(model))
        intervals[phase] = (
            np.inf if tied[len(choices) - 1] and not tied[0] else times[0 if tied[0] else on_grid.argmin()]
        )
        values[phase] = on_grid.min()
    return values, intervals


def optimal_intervals(
    model: InspectionModel, max_iterations: int = 200
) -> tuple[np.ndarray, np.ndarray, list[Iteration]]:
    rate = model.to_failure[0, COST] / model.to_failure[0, TIME]
    history: list[Iteration] = []
    for _ in range(max_iterations):
        values, intervals = backward_pass(model, rate)
        cycle = totals_to_renewal(*model.expect(np.eye(model.n_phases), intervals))[0]
        cost = float(cycle[COST] / cycle[TIME])
        # No cycle does better than values[0] against the trial rate.
        lower = min(rate + min(values[0], 0) / shortest_cycle(model), cost)
        settled = cost >= rate * (1 - 1e-13)
        found = cycle_verdict(model, cost, _proven_lower(model, cost) if settled else max(lower - 1e-9 * rate, 0))
        history.append(Iteration(found.lower, found.upper, cost))
        if settled:
            return values, intervals, history
        rate = cost
    raise out_of_iterations("policy improvement", history)


def _proven_lower(model: InspectionModel, cost: float) -> float:
    """A rate against which every cycle has an excess cost is below the optimum."""
    trials = cost * (1 - _rounding(model) * 4.0 ** np.arange(20))
    return next((float(rate * (1 - _rounding(model))) for rate in trials if backward_pass(model, rate)[0][0] >= 0), 0.0)


def solve_phases(model: PhaseInspection, progress: Progress, max_iterations: int) -> PhaseSolution:
    values, intervals, history = optimal_intervals(model, max_iterations)
    actions = model.actions_for(intervals)
    lower, upper, cost = history[-1]
    found = verdict(cost or 0.0, lower, upper, cost or TINY_COST)
    notes = found.notes("the optimum", "its costs span too many orders of magnitude")
    return PhaseSolution(
        model=model, **found._asdict(), method="policy_improvement", notes=notes, cautions=notes,
        history=tuple(history), values=values, actions=actions, intervals=intervals,
        policy=partial(look_up, model, actions),
    )  # fmt: skip
