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
from maint_envs.families.inspection.model import COST, TIME, TOTALS, InspectionModel
from maint_envs.families.inspection.observed import PhaseInspection


@dataclass(frozen=True, kw_only=True, eq=False)
class PhaseSolution(GridSolution):
    intervals: np.ndarray = field(repr=False)
    """By phase, the time to the next inspection: 0 is replace, and infinity is run to failure."""


def excess(totals: np.ndarray, rate: float) -> np.ndarray:
    return totals[..., COST] - rate * totals[..., TIME]


def measured(cycle: np.ndarray, error: float = 0.0) -> Measured:
    """The rates that follow from the expected totals of a renewal cycle."""
    rates = dict(zip(TOTALS, (cycle / cycle[TIME]).tolist(), strict=True))
    extras = {name: rates[name] for name in TOTALS[6:]}
    extras |= {"cycle_time": float(cycle[TIME]), "cycle_cost": float(cycle[COST])}
    return Measured(rates["cost"], error, {name: rates[name] for name in TOTALS[2:6]}, extras)


def shortest_cycle(model: InspectionModel) -> float:
    """No policy's expected cycle is shorter: it ends with a replacement in stage 0, or else outlasts that stage."""
    return min(model.replacement_time[0], -1 / model.rates[0, 0])


def totals_to_renewal(step_totals: np.ndarray, found: np.ndarray) -> np.ndarray:
    """By phase, under a policy of the phase that `model.expect` has described."""
    return np.linalg.solve(np.eye(found.shape[-1]) - found, step_totals)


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
        tied = on_grid <= on_grid.min() + 1e-12 * np.abs(excess(model.to_failure[phase], 0))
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
        lower = float(min(rate + min(values[0], 0) / shortest_cycle(model), cost))
        history.append(Iteration(lower - 1e-12 * cost, cost * (1 + 1e-12), cost))
        if cost >= rate * (1 - 1e-13):
            return values, intervals, history
        rate = cost
    raise out_of_iterations("policy improvement", history)


def solve_phases(model: PhaseInspection, progress: Progress, max_iterations: int) -> PhaseSolution:
    values, intervals, history = optimal_intervals(model, max_iterations)
    actions = model.actions_for(intervals)
    lower, upper, cost = history[-1]
    return PhaseSolution(
        model=model, cost=cost or 0.0, lower=lower, upper=upper, method="policy_improvement", exact=True,
        history=tuple(history), values=values, actions=actions, intervals=intervals,
        policy=partial(look_up, model, actions),
    )  # fmt: skip
