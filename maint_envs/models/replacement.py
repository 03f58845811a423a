"""A machine that is run, overhauled or replaced (Samaltani 2018, chapter 1), and one that also ages."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias, cast

import numpy as np
from scipy import sparse

from maint_envs.core.advice import CONDITION, Today
from maint_envs.core.family import Family, FittedWear, as_wear_parameter
from maint_envs.core.parameters import (
    Converted,
    Count,
    KnownKeys,
    NonNegative,
    NonNegatives,
    OptionalNames,
    Positive,
    Price,
    Prices,
    Probabilities,
    parameter,
    require_shape,
)
from maint_envs.core.random_parameters import ParameterSampler, rounded
from maint_envs.core.solution import Solution
from maint_envs.core.types import Parameters
from maint_envs.mdp import FAMILY
from maint_envs.mdp.model import CONDITION_NAMES, FiniteModel, FiniteViews, condition_names
from maint_envs.mdp.rules import is_worth_maintaining
from maint_envs.mdp.tabular import TabularModel

if TYPE_CHECKING:
    from maint_envs.core.types import Row, Rows


class Repair(KnownKeys):
    """One action of MachineReplacement, which puts the machine into the condition `to`."""

    name: str
    cost: Price
    allowed_in: tuple[Count, ...]
    to: Count = 0
    duration: NonNegative = 1.0


if TYPE_CHECKING:
    Repairs: TypeAlias = Converted[Sequence[Repair | Mapping[str, object]], tuple[Repair, ...]]
else:
    Repairs = tuple[Repair, ...]


def _usual_repairs(given: Parameters) -> list[Parameters]:
    failed = len(given["wear"])
    overhaul = {"name": "overhaul", "cost": 4000, "allowed_in": range(2, failed), "to": 1}
    return [overhaul, {"name": "replace", "cost": 6000, "allowed_in": range(1, failed + 1)}]


class MachineReplacement(FiniteModel):
    """Run, overhaul or replace a machine whose condition is seen every period.

    Running (action 0) lasts a period, costs by the condition, and wears the machine. A failed machine cannot run. Each
    repair is a further action, which has its cost and duration, and leads to a fixed condition. An action that is not
    allowed acts as the lowest-numbered one that is. The machine starts new. The objective is the long-run cost per
    period (Samaltani 2018, chapter 1).

    The observation has the condition scaled to [0, 1], and then one-hot.

    Raises:
        ValueError: if a parameter is not valid, or no repair is allowed after failure.

    Example:
        >>> import maint_envs as me
        >>> model = me.MachineReplacement(
        ...     wear=[[0.9, 0.1, 0], [0, 0.8, 0.2]],
        ...     running_cost=[1, 3],
        ...     repairs=[{"name": "replace", "cost": 10, "allowed_in": [1, 2]}],
        ... )
        >>> [model.action_names[action] for action in me.solve(model).actions]
        ['run', 'replace', 'replace']
    """

    has_named_matrices: ClassVar[bool] = True

    wear: Probabilities = parameter(
        np.array([[0, 7 / 8, 1 / 16, 1 / 16], [0, 3 / 4, 1 / 8, 1 / 8], [0, 0, 1 / 2, 1 / 2]]),
        "next condition after a period of running: a row per working condition, a last column for failure",
    )
    running_cost: Prices = parameter(
        lambda given: 500.0 * np.arange(len(given["wear"])) * np.arange(1, len(given["wear"]) + 1),
        "per period, by working condition; infinite where it may not run; by default 500 i (i + 1) in condition i",
    )
    repairs: Repairs = parameter(
        _usual_repairs,
        "each with a name, cost, conditions it is allowed_in, condition it leads to (0), and duration (1); by default "
        "an overhaul for 4000, from condition 2 on and to 1, and a replacement for 6000, from condition 1 on",
    )

    condition_names: OptionalNames = parameter(None, CONDITION_NAMES)

    def tabular(self) -> TabularModel:
        self._check_parameters()
        failed = len(self.wear)
        conditions = np.arange(failed + 1)
        transitions = [np.vstack([self.wear, np.zeros(len(conditions))])]
        allowed = [conditions != failed]
        for repair in self.repairs:
            targets = np.full(len(conditions), repair.to)
            shape = (len(conditions), len(conditions))
            transitions.append(sparse.csr_array((np.ones(len(conditions)), (conditions, targets)), shape=shape))
            allowed.append(np.isin(conditions, repair.allowed_in))

        is_running = np.zeros((len(conditions), len(allowed)), bool)
        is_running[:, 0] = True
        running_costs = np.append(self.running_cost, 0)[:, None]
        repair_costs = [0, *(repair.cost for repair in self.repairs)]
        durations = [1, *(repair.duration for repair in self.repairs)]
        return TabularModel(
            transitions,
            costs={"running": np.where(is_running, running_costs, 0), "repair": np.where(is_running, 0, repair_costs)},
            durations=np.tile(durations, (len(conditions), 1)),
            allowed=np.transpose(allowed),
            running=is_running,
            failed=conditions == failed,
            state_labels=condition_names(self.condition_names, failed),
            action_labels=("run", *(repair.name for repair in self.repairs)),
        )

    def _check_parameters(self) -> None:
        working = len(self.wear)
        require_shape("wear", self.wear, (working, working + 1), "working conditions x conditions with failure")
        require_shape("running_cost", self.running_cost, (working,), "one for each row of wear")
        for repair in self.repairs:
            if max([repair.to, *repair.allowed_in]) > working:
                raise ValueError(f"repairs: {repair.name!r} names a condition above {working}, which is failure")
        if not any(working in repair.allowed_in for repair in self.repairs):
            raise ValueError(f"repairs: none is allowed in the failed condition {working}, so it has no allowed action")


def with_fitted_wear(model_class: type, fitted: FittedWear, given: Parameters) -> Parameters:
    """Put the wear in.

    A log's renewals take no time, so a repair takes none unless its duration is given. No cost is assumed.
    """
    changes = as_wear_parameter(model_class, fitted, given)
    if "running_cost" not in given:
        changes["running_cost"] = np.zeros(len(fitted.wear))
    if isinstance(given.get("repairs"), list | tuple):
        changes["repairs"] = [_at_once_by_default(repair) for repair in given["repairs"]]
    return changes


def _at_once_by_default(repair: object) -> object:
    if isinstance(repair, Repair):
        repair = repair.model_dump(exclude_unset=True)
    return {"duration": 0, **repair} if isinstance(repair, Mapping) else repair


# A machine whose next condition depends on its age as well as on its condition.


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


# Random machines, with costs in terms of one replacement.


def draw(kind: type[MachineReplacement], draws: ParameterSampler) -> MachineReplacement | None:
    working = draws.integer(3, 20)
    unit = draws.cost_unit()
    life = draws.log_uniform(2 * working, 3000)
    repairs: list[Parameters] = [
        {"name": "replace", "cost": unit, "allowed_in": range(1, working), "duration": draws.integer(1, 3)},
        {"name": "replace after failure", "cost": rounded(unit * draws.log_uniform(2, 200)), "allowed_in": [working]},
    ]
    if draws.uniform() < 0.5:
        cost = rounded(unit * draws.uniform(0.3, 0.8))
        repairs.append({"name": "overhaul", "cost": cost, "allowed_in": range(2, working), "to": 1})
    running = unit / life * draws.log_uniform(0.1, 3) * draws.rising(working, 10)
    model = kind(
        wear=draws.wear(working, life),
        running_cost=rounded(running),
        repairs=repairs,
        episode_time=max(1000, round(10 * life)),
    )
    return model if is_worth_maintaining(model) else None


# Their families are that of any finite model, but for the random instances, the fitting and the views.


_FINITE = cast(Family[Any], FAMILY)
MACHINE = replace(_FINITE, model=MachineReplacement, draw=draw, fitted_parameters=with_fitted_wear)
AGEING = replace(_FINITE, model=AgeingMachine, views=AgeingViews)
