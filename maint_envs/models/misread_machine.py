"""A machine whose grade may be misread. A fit to inspections with `misread` gives it."""

from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
from gymnasium.spaces import Discrete

from maint_envs.core.advice import PERIOD, ActionCosts, SolveLater, Today, require_own_period
from maint_envs.core.family import Family, FittedWear, as_wear_parameter
from maint_envs.core.parameters import (
    NonNegative,
    NonNegatives,
    OptionalNames,
    Probabilities,
    parameter,
    require_shape,
)
from maint_envs.core.solution import Objective
from maint_envs.core.types import Parameters
from maint_envs.errors import NoAdviceError
from maint_envs.mdp.model import CONDITION_NAMES, condition_names
from maint_envs.steps import HIDDEN_FAMILY
from maint_envs.steps.hidden.advice import costs_at_beliefs
from maint_envs.steps.hidden.solver import pipeline_of
from maint_envs.steps.model import StepModel

ACTIONS = ("run", "replace", "inspect", "replace and inspect")


class MisreadMachine(StepModel):
    """Run, replace or inspect a machine whose condition is known only from grades that may be misread.

    A period begins with any replacement, which takes no time. The machine then runs and wears, and a failure is plain.
    If inspections are free, its grade is read at the end of every period. Otherwise only `inspect` reads it.

    The observation has `grade`, which is 0 without a reading and else 1 plus the grade, then `failed` and the belief.

    Raises:
        ValueError: if a parameter is not valid.

    Example:
        >>> import maint_envs as me
        >>> best = me.solve(me.MisreadMachine(inspection_cost=0.1), effort=0.1)
        >>> best.cost_if_seen < best.lower <= best.upper
        True
    """

    wear: Probabilities = parameter(
        np.array([[0.9, 0.1, 0], [0, 0.8, 0.2]]),
        "next condition after a period: a row per working condition, a last column for failure",
    )
    readings: Probabilities = parameter(
        lambda given: np.eye(len(given["wear"])), "the grade that is read: a row and a column per working condition"
    )
    running_cost: NonNegatives = parameter(
        lambda given: np.zeros(len(given["wear"])), "per period, by working condition; by default 0"
    )
    inspection_cost: NonNegative = parameter(0, "per inspection; if it is 0, the grade is read in every period")
    pm_cost: NonNegative = parameter(1, "per replacement of a working machine")
    cm_cost: NonNegative = parameter(10, "per replacement of a failed machine")
    condition_names: OptionalNames = parameter(None, CONDITION_NAMES)

    def check(self) -> None:
        working = len(self.wear)
        require_shape("wear", self.wear, (working, working + 1), "working conditions x conditions with failure")
        require_shape("readings", self.readings, (working, working), "working conditions x their grades")
        require_shape("running_cost", self.running_cost, (working,), "one for each row of wear")
        condition_names(self.condition_names, working)

    def state_space(self) -> dict[str, Any]:
        return {"condition": Discrete(len(self.wear)), "grade": Discrete(1 + len(self.wear)), "failed": Discrete(2)}

    def hidden_parts(self) -> list[str]:
        return ["condition"]

    def action_space(self) -> dict[str, Any]:
        return {"replace": Discrete(2), "inspect": Discrete(2 if self.inspection_cost else 1)}

    def action_name(self, action: Any) -> str:
        return ACTIONS[action.replace + 2 * action.inspect]

    def is_allowed(self, state: Any, action: Any) -> bool:
        return action.replace == 1 or state.failed == 0

    def step(self, state: Any, action: Any, draw: Any) -> float:
        cost = self.inspection_cost * action.inspect
        if action.replace:
            cost += self.cm_cost if state.failed else self.pm_cost
            state.condition = 0
        cost += self.running_cost[state.condition]
        worn = draw.choice(self.wear[state.condition])
        state.failed = worn == len(self.wear)
        state.condition = 0 if state.failed else worn
        state.grade = 0
        if not state.failed and (action.inspect or self.inspection_cost == 0):
            state.grade = 1 + draw.choice(self.readings[worn])
        return cost

    def rival_rules(self) -> dict[str, list[Any]]:
        working = len(self.wear)
        return {
            "run to failure": [lambda state: {"replace": state.failed}],
            "best limit on the last grade": [partial(self.by_grade, limit) for limit in range(working)],
        }

    def by_grade(self, limit: int, state: Any) -> dict[str, Any]:
        """Read the grade in every period, trust it, and replace from this one on."""
        return {"replace": state.failed or state.grade > limit, "inspect": self.inspection_cost > 0}


def with_fitted_wear(model_class: type, fitted: FittedWear, given: Parameters) -> Parameters:
    changes = as_wear_parameter(model_class, fitted, given)
    changes["running_cost"] = given.get("running_cost", np.zeros(len(fitted.wear)))
    if fitted.readings is None:
        return changes
    if fitted.readings[-1, :-1].any() or fitted.readings[:-1, -1].any():
        raise NoAdviceError(
            "assets come back from the worst grade, so failure is not plain, and cm_cost alone does not price it; use "
            "--model InspectedSystem (env=) with a downtime_cost"
        )
    return changes | {"readings": fitted.readings[:-1, :-1]}


def work_list(model: MisreadMachine, objective: Objective, today: Today, solve: SolveLater) -> ActionCosts:
    """Price the actions from each asset's history, or else from the probability of each of its conditions."""
    if today.has(PERIOD):
        assert HIDDEN_FAMILY.work_list is not None
        return HIDDEN_FAMILY.work_list(model, objective, today, solve)
    require_own_period(today, model.name)
    as_read = today.beliefs(condition_names(model.condition_names, len(model.wear)))
    beliefs = np.column_stack(list(as_read.values()))

    # An asset that has probably failed since it was last seen is taken to have failed.
    has_failed = beliefs[:, -1] > 0.5
    if_working = np.where(has_failed[:, None], np.eye(1, len(model.wear)), beliefs[:, :-1])
    listed = pipeline_of(model).beliefs()
    seen = listed.seen.find(np.outer(has_failed, [0, 0, 1]))
    if seen.min() < 0:
        raise today.fault(int(seen.argmin()), None, "the asset has failed, which by the model's wear it cannot")
    situations = listed.situation_of[seen]
    costs = costs_at_beliefs(model, solve, situations, listed.by_place(situations, if_working), decisions=0)
    return replace(
        costs,
        as_read={**as_read},
        details={},
        failure_probability=beliefs @ np.append(model.wear[:, -1], 1),
        cost_of_waiting=np.where(has_failed, np.nan, costs.extra[:, 0]),
    )


FAMILY = replace(
    cast(Family[Any], HIDDEN_FAMILY), model=MisreadMachine, fitted_parameters=with_fitted_wear, work_list=work_list
)
