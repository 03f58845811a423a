"""A machine whose next condition depends on its age as well as on its condition."""

from itertools import groupby
from typing import TYPE_CHECKING, cast

import numpy as np
from scipy import sparse

from maint_envs.core.solution import Solution
from maint_envs.core.work_list import CONDITION, Today
from maint_envs.families.replacement.model import MachineReplacement, Repairs, TabularModel
from maint_envs.finite.model import CONDITION_NAMES, FiniteModel, condition_names
from maint_envs.finite.views import FiniteViews
from maint_envs.parameters.fields import NonNegatives, OptionalNames, Positive, Prices, parameter

if TYPE_CHECKING:
    from maint_envs.types import Row, Rows

AGE = "age"


class AgeingMachine(FiniteModel):
    """Run or repair a machine whose wear depends on its condition and on its age.

    It is `MachineReplacement` with a wear matrix for each age. A repair that leads to the condition 0 sets the age to
    0, and any other leaves it. A fit to inspections gives this model where one matrix does not hold. With n ages, the
    state of a condition and an age has the number condition * n + age.

    Raises:
        ValueError: if a parameter is not valid, or no repair is allowed after failure.

    Example:
        >>> import maint_envs as me
        >>> repairs = [{"name": "planned", "cost": 1, "allowed_in": [1]}]
        >>> repairs.append({"name": "urgent", "cost": 9, "allowed_in": [2]})
        >>> young, old = [[0.5, 0.5, 0], [0, 1, 0]], [[0.5, 0.5, 0], [0, 0.2, 0.8]]
        >>> model = me.AgeingMachine(wear_by_age=[young, young, young, old], repairs=repairs)
        >>> me.advise(model, {"condition": [1, 1], "age": [1, 3]})["action"].tolist()
        ['run', 'planned']
    """

    wear_by_age: NonNegatives = parameter(
        [[[0.9, 0.1]], [[0.5, 0.5]]], "a wear matrix for each age in periods, from 0; the last holds for all later ones"
    )
    period: Positive = parameter(1, "the length of a period, in the unit of the ages that advise is given")
    running_cost: Prices = parameter(
        lambda given: np.zeros(given["wear_by_age"].shape[1:2]), "per period, by working condition; by default 0"
    )
    repairs: Repairs = parameter([{"name": "replace", "cost": 1, "allowed_in": [1]}], "as in MachineReplacement")
    condition_names: OptionalNames = parameter(None, CONDITION_NAMES)

    @property
    def ages_per_condition(self) -> int:
        return len(self.wear_by_age)

    @property
    def grades(self) -> tuple[str, ...]:
        return condition_names(self.condition_names, self.wear_by_age.shape[1])

    def tabular(self) -> TabularModel:
        if self.wear_by_age.ndim != 3:
            raise ValueError("wear_by_age must be a list of wear matrices")
        when_new = MachineReplacement(wear=self.wear_by_age[0], running_cost=self.running_cost, repairs=self.repairs)
        by_grade = when_new.tabular()
        ages = range(self.ages_per_condition)
        count = len(self.grades) * len(ages)
        grade, age = np.divmod(np.arange(count), len(ages))

        periods, before, after = np.nonzero(self.wear_by_age)
        places = self.states_at(before, periods), self.states_at(after, periods + 1)
        transitions = [sparse.csr_array((self.wear_by_age[periods, before, after], places), shape=(count, count))]
        for repair in self.repairs:
            targets = self.states_at(repair.to, age * (repair.to > 0))
            transitions.append(sparse.csr_array((np.ones(count), (np.arange(count), targets)), shape=(count, count)))

        tables = {name: by_grade.parameters[name][grade] for name in ("durations", "allowed", "running", "failed")}
        return TabularModel(
            transitions,
            costs={kind: table[grade] for kind, table in by_grade.parameters["costs"].items()},
            state_labels=[f"{name}, age {k * self.period:g}" for name in self.grades for k in ages],
            action_labels=by_grade.action_labels,
            **tables,
        )

    def read_conditions(self, today: Today) -> tuple[np.ndarray, dict[str, list[str] | np.ndarray]]:
        ages = today.amounts(AGE)
        states = self.states_at(today.conditions([self.grades]), ages / self.period)
        return states, {CONDITION: today.texts(CONDITION), AGE: ages}


class AgeingViews(FiniteViews):
    def policy_rows(self, solution: Solution) -> "Rows":
        model = cast(AgeingMachine, self.model)
        rows: list[Row] = [["condition", "ages", "action"]]
        for grade, actions in zip(model.grades, solution.actions.reshape(-1, model.ages_per_condition), strict=True):
            for action, run in groupby(range(model.ages_per_condition), actions.__getitem__):
                ages = list(run)
                span = f"{ages[0] * model.period:g} to {ages[-1] * model.period:g}"
                if ages[-1] == model.ages_per_condition - 1:
                    span = f"from {ages[0] * model.period:g}" if ages[0] else "any"
                rows.append([grade, span, model.action_names[action]])
        return rows
