"""What to do today to units of known ages.

Let D(t) be the discounted survival function, and A(t) its integral from t on. For a unit that works at the age a,
planning to replace it at T, in place of running it to failure, changes the cost to come by S(T) / D(a), where

    S(T) = (pm_cost - cm_cost) D(T) + k A(T).

For the long-run cost, k is the optimal cost per unit of time. With the discount rate r and the optimal total V, it is
r (cm_cost + V). The best plan is the T from a on with the least S, and running to failure has S = 0.
"""

from typing import cast

import numpy as np

from maint_envs.core.request import Objective
from maint_envs.core.work_list import CONDITION, ActionCosts, SolveLater, Today
from maint_envs.families.lifetime.model import AgeReplacement, discount_rate
from maint_envs.families.lifetime.solver import AgeSolution, ages_at_every_scale
from maint_envs.numerics.quadrature import Integral, integrate_panels, integrate_tail

AGE = "age"
LEAST_SURVIVAL = 1e-250
UNLIKELY_SURVIVAL = 1e-4
STATUS = ("working", "failed")


def failed_in(today: Today) -> np.ndarray:
    if not today.has(CONDITION):
        return np.zeros(len(today), bool)
    return today.conditions([STATUS]) == STATUS.index("failed")


def work_list(model: AgeReplacement, objective: Objective, today: Today, solve: SolveLater) -> ActionCosts:
    ages = today.amounts(AGE)
    has_failed = failed_in(today)
    as_read: dict[str, np.ndarray | list[str]] = {AGE: ages}
    if today.has(CONDITION):
        as_read[CONDITION] = today.texts(CONDITION)

    best = cast(AgeSolution, solve())
    next_visit = ages + today.period
    plans = _Plans(model, best, discount_rate(objective.discount), np.append(ages, next_visit))
    survival = plans.survival(ages)
    is_too_old = survival < LEAST_SURVIVAL
    now = plans.change_at(ages, survival)
    planned_age, later = plans.best_after(ages)

    replace_now = (ages >= best.age) & (now <= later)
    after_waiting = np.minimum(plans.change_at(next_visit, plans.survival(next_visit)), plans.best_after(next_visit)[1])
    with np.errstate(all="ignore"):
        cost_of_waiting = np.maximum(after_waiting - np.where(replace_now, now, later), 0) / survival
        failure_probability = 1 - model.lifetime.survival(next_visit) / model.lifetime.survival(ages)
        extra_cost = np.maximum(np.where(replace_now, -now, now - later) / survival, 0)
    is_due = replace_now | has_failed | (is_too_old & (model.cm_cost > model.pm_cost))
    extra_cost[is_too_old] = np.nan
    return ActionCosts(
        names=("run", "replace", "run to failure"),
        chosen=is_due.astype(int),
        is_allowed=np.column_stack([~is_due, np.ones(len(ages), bool), is_due & ~has_failed]),
        extra=np.column_stack([np.zeros(len(ages)), np.where(is_due, 0, extra_cost), extra_cost]),
        is_due=is_due,
        as_read={**as_read},
        details={"replace_in": np.where(is_due, 0, planned_age - ages)},
        failure_probability=np.where(has_failed | np.isnan(failure_probability), 1, failure_probability),
        cost_of_waiting=np.where(has_failed | is_too_old, np.nan, cost_of_waiting),
        notes=(*best.notes_on_cost, *plans.notes, *_notes_on_old_units(model, ages[~has_failed])),
    )


def _notes_on_old_units(model: AgeReplacement, ages: np.ndarray) -> list[str]:
    unlikely = ages[model.lifetime.survival(ages) < UNLIKELY_SURVIVAL]
    if not len(unlikely):
        return []
    return [
        f"{len(unlikely):,} of the ages, from {unlikely.min():.4g} on, are reached by under "
        f"{UNLIKELY_SURVIVAL:.2%} of the model's units, whose mean life is {model.lifetime.mean:.4g}; check that they "
        "are in the same unit of time"
    ]


class _Plans:
    def __init__(self, model: AgeReplacement, best: AgeSolution, rate: float, ages: np.ndarray) -> None:
        self._model = model
        self._rate = rate
        self._best_age = best.age
        self._cost_of_time = rate * (model.cm_cost + best.cost) if rate else best.cost

        lifetime = model.lifetime
        knots = lifetime.atoms(lifetime.mean * 1e6) if lifetime.is_discrete else ages_at_every_scale(model)
        choices = np.union1d(model.choices_among(knots), [best.age])
        self._choices = choices[choices < np.inf]
        last = max(ages.max(), knots[-1])
        self._cuts = np.unique(np.concatenate([ages, knots, self._choices, np.geomspace(knots[-1], 2 * last, 200)]))
        areas, error = self._areas_from_each_cut()
        self._areas = areas
        self.notes = ["the lifetime is hard to integrate, so the extra costs are rough"] if error > 1e-6 else []

    def survival(self, ages: np.ndarray) -> np.ndarray:
        return self._model.lifetime.survival(ages) * np.exp(-self._rate * ages)

    def _areas_from_each_cut(self) -> Integral[np.ndarray]:
        """Each panel is integrated relative to its own size, so that the far tail keeps its digits."""
        cuts = self._cuts
        at_cuts = self.survival(cuts)
        sizes = np.where(at_cuts[:-1] > LEAST_SURVIVAL / 1e30, at_cuts[:-1] * np.diff(cuts), np.inf)
        shares = integrate_panels(lambda ages: self.survival(ages) / sizes, cuts, 1e-10 * len(cuts))
        areas = shares.value * np.where(sizes < np.inf, sizes, 0)
        tail = 0.0
        if at_cuts[-1] > LEAST_SURVIVAL:
            tail = integrate_tail(self.survival, cuts[-1], cuts[-1] / 64, 1e-10 * at_cuts[-1] * cuts[-1]).value
        return Integral(np.append(areas, tail)[::-1].cumsum()[::-1], shares.error / len(cuts))

    def change_at(self, ages: np.ndarray, survival: np.ndarray) -> np.ndarray:
        """S at some of the cuts."""
        model = self._model
        areas = self._areas[np.searchsorted(self._cuts, ages)]
        return (model.pm_cost - model.cm_cost) * survival + self._cost_of_time * areas

    def best_after(self, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best age of replacement past each of these, and its S."""
        reaching = self.survival(np.nextafter(self._choices, 0))  # an atom at that very age is no failure
        changes = np.append(self.change_at(self._choices, reaching), 0)
        choices = np.append(self._choices, np.inf)
        best_from = np.arange(len(choices))
        for place in reversed(range(len(choices) - 1)):
            if changes[best_from[place + 1]] <= changes[place]:
                best_from[place] = best_from[place + 1]
        places = best_from[np.searchsorted(choices, ages, "right")]
        places[ages < self._best_age] = np.searchsorted(choices, self._best_age)
        return choices[places], changes[places]
