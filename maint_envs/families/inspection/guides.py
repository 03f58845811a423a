"""The optimal values for sharp simulation, by phase, by stage and age, or by belief.

A step's expectation is taken over the phases that the observations leave possible. For a policy that may know more,
it is taken from the true phase, which is noisier and as fair.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from maint_envs.core.family import Objective
from maint_envs.core.guide import Expected, Guide, Steps
from maint_envs.core.solution import Solution
from maint_envs.families.inspection import sampler as kernel
from maint_envs.families.inspection.age_grid import AgeGrid
from maint_envs.families.inspection.controller import best_controller
from maint_envs.families.inspection.model import COST, RENEWALS, TIME, InspectionModel
from maint_envs.families.inspection.observed import AgeInspection, PhaseInspection, StageInspection
from maint_envs.families.inspection.phase_improvement import excess

AGE_POINTS = 2000
AGE_ERROR = 3e-5  # of the cost: the age at which a later stage is found is integrated on the grid


def _intervals(model: InspectionModel, steps: Steps) -> np.ndarray:
    return steps.commands if model.continuous else model.menu[steps.commands.astype(int)]


def _true_phases(model: InspectionModel, steps: Steps) -> np.ndarray:
    return np.eye(model.n_phases)[steps.states[:, kernel.PHASE].astype(int)]


def _once_each(expect: Callable[[Steps], Expected], columns: list[int], steps: Steps) -> Expected:
    """Most steps repeat an earlier one, in the columns of the state that matter."""
    rows = np.column_stack([steps.states[:, columns], np.unique(steps.commands, return_inverse=True)[1]])
    _, first, which = np.unique(rows @ np.random.default_rng(0).random(rows.shape[1]), True, True)
    found = expect(
        Steps(
            steps.states[first],
            steps.boxes[first],
            steps.commands[first],
            steps.numbers[first],
            steps.paid[first],
            steps.informed,
        )
    )
    return Expected(*(np.broadcast_to(each, first.shape)[which] for each in found))


def by_phase(model: PhaseInspection, objective: Objective, best: Solution) -> Guide:
    values = best.values

    def expect(steps: Steps) -> Expected:
        phases = _true_phases(model, steps)
        totals, found = model.expect(phases, _intervals(model, steps))
        cost = totals[:, COST] + (found - phases) @ values + totals[:, RENEWALS] * values[0]
        return Expected(cost, totals[:, TIME], 1e-13 * np.abs(values).max())

    return Guide(partial(_once_each, expect, [kernel.PHASE]))


def by_age(model: AgeInspection, objective: Objective, best: Solution) -> Guide:
    grid, values = AgeGrid(model, AGE_POINTS), {}
    for stage in reversed(range(model.n_stages)):
        chosen = model.intervals_of(best.policy(model.observe(stage, grid.ages)))
        values[stage] = excess(grid.evaluate_stage(stage, [(1.0, chosen)]), best.cost)

    def value(stage: int, ages: np.ndarray) -> np.ndarray:
        return np.interp(np.minimum(ages, grid.ages[-1]), grid.ages, values[stage])

    def expect(steps: Steps) -> Expected:
        phases, intervals, ages = _true_phases(model, steps), _intervals(model, steps), steps.states[:, kernel.AGE]
        stages, lost = model.stage_of[phases.argmax(axis=1)], np.zeros(len(ages))
        beliefs = phases if steps.informed else model.beliefs_at(stages, ages)
        for stage in np.unique(stages).tolist():
            here = np.flatnonzero(stages == stage)
            distinct, which = np.unique(intervals[here], return_inverse=True)
            totals, staying = grid.step(stage, distinct)
            ahead = (
                excess(totals, best.cost)[which] + staying[which] * value(stage, ages[here] + intervals[here])[:, None]
            )
            lost[here] = (beliefs[here][:, model.in_stage[stage]] * ahead).sum(axis=1) - value(stage, ages[here])
        totals = model.expect(beliefs, intervals)[0]
        time = totals[:, TIME]
        return Expected(
            lost + best.cost * time + totals[:, RENEWALS] * values[0][0], time, AGE_ERROR * best.cost * time
        )

    return Guide(partial(_once_each, expect, [kernel.PHASE, kernel.AGE]))


def by_belief(model: StageInspection, objective: Objective, best: Solution) -> Guide:
    controller = best_controller(model if model.belief else model.replace(belief=True))
    by_stage = [np.unique(controller.values[controller.stages == stage], axis=0) for stage in range(model.n_stages)]

    def values_at(weighted: np.ndarray) -> np.ndarray:
        """By phase, the values of the node that is best once the stage is seen."""
        return np.sum([nodes[(weighted @ nodes.T).argmin(axis=1)] for nodes in by_stage], axis=0)

    new = values_at(np.eye(1, model.n_phases))[0, 0]

    def expect(steps: Steps) -> Expected:
        beliefs, intervals = steps.states[:, kernel.BELIEF :], _intervals(model, steps)
        totals, found = model.expect(beliefs, intervals)
        before, after = values_at(beliefs), values_at(found)
        if steps.informed:
            beliefs = _true_phases(model, steps)
            totals, found = model.expect(beliefs, intervals)
        cost = totals[:, COST] + (found * after - beliefs * before).sum(axis=1) + totals[:, RENEWALS] * new
        return Expected(cost, totals[:, TIME], 1e-13 * np.abs(controller.values).max())

    settings, *tables = model.sampler.tables
    keeping = model.sampler._replace(
        tables=(np.where(np.arange(len(settings)) == kernel.KEEPS_BELIEF, 1.0, settings), *tables)
    )
    return Guide(
        partial(_once_each, expect, [kernel.PHASE, *range(kernel.BELIEF, model.sampler.state_width)]), sampler=keeping
    )
