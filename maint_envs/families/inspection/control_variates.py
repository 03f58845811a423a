"""The optimal values as a control variate: by phase, by stage and age, or by belief.

A step's expectation is taken over the phases that the observations leave possible. For a policy that may know more,
it is taken from the true phase, which is noisier and as fair.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from maint_envs.core.control_variate import ControlVariate, Expected, Steps
from maint_envs.core.request import Objective
from maint_envs.core.solution import Solution
from maint_envs.families.inspection import sampler as kernel
from maint_envs.families.inspection.age_grid import AgeGrid
from maint_envs.families.inspection.controller import best_controller
from maint_envs.families.inspection.model import InspectionModel
from maint_envs.families.inspection.observed import AgeInspection, PhaseInspection, StageInspection
from maint_envs.families.inspection.totals import COST, RENEWALS, TIME, excess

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
    controller = best_controller(model if model.belief else model.replace(belief=True))
    alpha_vectors = controller.alpha_vectors()

    def values_at(weights: np.ndarray) -> np.ndarray:
        """By phase, the values of the node that is best once the stage is seen."""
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
    """One-hot."""
    return np.eye(model.n_phases)[steps.states[:, kernel.PHASE].astype(int)]


def _once_each(expect: Callable[[Steps], Expected], columns: list[int], steps: Steps) -> Expected:
    """Most steps repeat an earlier one, in the columns of the state that matter."""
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
