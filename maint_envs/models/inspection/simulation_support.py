"""What the simulation of an inspection model is given: its control variate and its extremes."""

from collections.abc import Callable
from functools import partial

import numpy as np

from maint_envs.core.sampling import Sampler, with_even_odds
from maint_envs.core.simulation_support import Acceleration, ControlVariate, Expected, Extremes, Steps
from maint_envs.core.solution import Objective, Solution
from maint_envs.models.inspection import sampler as kernel
from maint_envs.models.inspection.age_grid import AgeGrid
from maint_envs.models.inspection.controller import search_controller
from maint_envs.models.inspection.model import COST, RENEWALS, TIME, InspectionModel, excess
from maint_envs.models.inspection.observed import AgeInspection, PhaseInspection, StageInspection

# The optimal values as a control variate: by phase, by stage and age, or by belief.
#
# A step's expectation is taken over the phases that the observations leave possible. For a policy that may know more,
# it is taken from the true phase, which is noisier and as fair.


AGE_POINTS = 2000
AGE_ERROR = 3e-5  # of the cost: the age at which a later stage is found is integrated on the grid
ROUNDING = 1e-13


def by_phase(model: PhaseInspection, objective: Objective, best: Solution) -> ControlVariate:
    values = best.values

    def expect(steps: Steps) -> Expected:
        phases = _true_phases(model, steps)
        totals, found = model.expect(phases, _intervals(model, steps))
        cost = totals[:, COST] + (found - phases) @ values + totals[:, RENEWALS] * values[0]
        return Expected(cost, totals[:, TIME], ROUNDING * np.abs(values).max())

    return ControlVariate(partial(_once_each, expect, [kernel.PHASE]))


def by_age(model: AgeInspection, objective: Objective, best: Solution) -> ControlVariate:
    grid = AgeGrid(model, AGE_POINTS)
    values = {}
    for stage in reversed(range(model.n_stages)):
        best_intervals = model.intervals_of(best.policy(model.observe(stage, grid.ages)))
        values[stage] = excess(grid.evaluate_stage(stage, [(1.0, best_intervals)]), best.cost)
    value_when_new = values[0][0]

    def advantages(stage: int, beliefs: np.ndarray, ages: np.ndarray, intervals: np.ndarray) -> np.ndarray:
        distinct, which = np.unique(intervals, return_inverse=True)
        totals, staying = grid.step(stage, distinct)
        if_staying = grid.interpolate(values[stage], ages + intervals)
        q_values = excess(totals, best.cost)[which] + staying[which] * if_staying[:, None]
        return (beliefs[:, model.in_stage[stage]] * q_values).sum(axis=1) - grid.interpolate(values[stage], ages)

    def expect(steps: Steps) -> Expected:
        phases = _true_phases(model, steps)
        stages = model.stage_of[phases.argmax(axis=1)]
        ages = steps.states[:, kernel.AGE]
        intervals = _intervals(model, steps)
        beliefs = phases if steps.informed else model.beliefs_at(stages, ages)

        advantage = np.zeros(len(ages))
        for stage in np.unique(stages).tolist():
            here = stages == stage
            advantage[here] = advantages(stage, beliefs[here], ages[here], intervals[here])
        totals, _ = model.expect(beliefs, intervals)
        time = totals[:, TIME]
        cost = advantage + best.cost * time + totals[:, RENEWALS] * value_when_new
        return Expected(cost, time, AGE_ERROR * best.cost * time)

    return ControlVariate(partial(_once_each, expect, [kernel.PHASE, kernel.AGE]))


def by_belief(model: StageInspection, objective: Objective, best: Solution) -> ControlVariate:
    controller = search_controller(model if model.belief else model.replace(belief=True)).controller
    alpha_vectors = controller.alpha_vectors()

    def values_at(weights: np.ndarray) -> np.ndarray:
        """Return, by phase, the values of the node that is best once the stage is seen."""
        return np.sum([vectors[(weights @ vectors.T).argmin(axis=1)] for vectors in alpha_vectors], axis=0)

    value_when_new = values_at(np.eye(1, model.n_phases))[0, 0]

    def expect(steps: Steps) -> Expected:
        beliefs = steps.states[:, kernel.BELIEF :]
        intervals = _intervals(model, steps)
        totals, found = model.expect(beliefs, intervals)
        before = values_at(beliefs)
        after = values_at(found)
        if steps.informed:
            beliefs = _true_phases(model, steps)
            totals, found = model.expect(beliefs, intervals)
        cost = totals[:, COST] + (found * after - beliefs * before).sum(axis=1) + totals[:, RENEWALS] * value_when_new
        return Expected(cost, totals[:, TIME], ROUNDING * np.abs(controller.values).max())

    settings = model.sampler.tables[kernel.SETTINGS].copy()
    settings[kernel.KEEPS_BELIEF] = True
    columns = [kernel.PHASE, *range(kernel.BELIEF, model.sampler.state_width)]
    return ControlVariate(
        partial(_once_each, expect, columns), sampler=model.sampler.with_table(kernel.SETTINGS, settings)
    )


def _intervals(model: InspectionModel, steps: Steps) -> np.ndarray:
    return steps.actions if model.continuous else model.menu[steps.actions.astype(int)]


def _true_phases(model: InspectionModel, steps: Steps) -> np.ndarray:
    """Return the phases, one-hot."""
    return np.eye(model.n_phases)[steps.states[:, kernel.PHASE].astype(int)]


def _once_each(expect: Callable[[Steps], Expected], columns: list[int], steps: Steps) -> Expected:
    """Work out each distinct step once, since most repeat an earlier one in the columns of the state that matter."""
    _, action_numbers = np.unique(steps.actions, return_inverse=True)
    rows = np.column_stack([steps.states[:, columns], action_numbers])
    keys = rows @ np.random.default_rng(0).random(rows.shape[1])  # sorting these is far quicker than sorting rows
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    distinct = Steps(
        steps.states[first],
        steps.observations[first],
        steps.actions[first],
        steps.step_numbers[first],
        steps.paid[first],
        steps.informed,
    )
    return Expected(*(np.broadcast_to(column, first.shape)[which] for column in expect(distinct)))


# The slowest, rarest and costliest events of an inspection model.
#
# How many steps a stage lasts depends on the policy's intervals, so wear is accelerated to several different speeds.


SPEEDS = 4


def extremes(model: InspectionModel, sampler: Sampler, rare_probability: float) -> Extremes:
    sampler = with_even_odds(sampler, kernel.ALIAS_SLOTS)
    shortest_interval = model.shortest_interval if model.continuous else model.menu[1]
    slowest_rate = -model.rates.diagonal().max()
    least_rates = np.geomspace(slowest_rate, max(0.3 / shortest_interval, slowest_rate), SPEEDS)
    stops = np.vstack([model.to_failure, model.per_replacement, model.per_inspection])
    return Extremes(
        accelerations=[Acceleration(_with_least_rate(sampler, rate)) for rate in least_rates],
        max_step_cost=float(stops[:, COST].max()),
        longest_step=float(stops[:, TIME].max()),
    )


def _with_least_rate(sampler: Sampler, rate: float) -> Sampler:
    phases = sampler.tables[kernel.PHASES].copy()
    phases[:, kernel.RATE] = np.maximum(phases[:, kernel.RATE], rate)
    return sampler.with_table(kernel.PHASES, phases)
