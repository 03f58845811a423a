"""The heuristics for systems, and random systems to try them on."""

from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.family import CostOf
from maint_envs.core.random_parameters import ParameterSampler, rounded
from maint_envs.core.types import Parameters, Policy
from maint_envs.models.systems.by_count import act_by_counts
from maint_envs.models.systems.components import INSPECT, LEAVE, REPAIR
from maint_envs.models.systems.exact import space_for
from maint_envs.models.systems.model import ComponentSystem, Fleet, InspectedSystem, SeenSystem
from maint_envs.models.systems.relaxation import best_price, by_index, index_policy, relaxed

# The rules that the field uses, tuned: opportunistic repair by two limits, the index rule, and periodic inspection.


EXACT_SEARCH_STATES = 400_000
MOST_LIMITS = 8
INTERVALS = (1, 2, 3, 4, 6, 9, 14, 20, 30, 50)
FINALISTS = 3
SAME_FOR_COUNTS = ("kind_of_unit", "sizes", "most_repairs")  # in a policy's own model and in the scored one


def system_rules(model: SeenSystem, cost_of: CostOf) -> dict[str, Policy]:
    rules = _control_limit_rules(model, cost_of)
    candidates = [
        partial(two_limits, model, trigger, limit)
        for trigger, limit in product(_limits(model), repeat=2)
        if limit <= trigger
    ]
    rules["best two-limit rule"] = _best(candidates, cost_of, closely=_is_small(model))
    return rules


def fleet_rules(model: SeenSystem, cost_of: CostOf) -> dict[str, Policy]:
    return _control_limit_rules(model, cost_of) | {"index rule": index_policy(model, best_price(model))}


def inspection_rules(model: InspectedSystem, cost_of: CostOf) -> dict[str, Policy]:
    intervals = [interval for interval in INTERVALS if interval <= max(model.time_limit / 6, 1)]
    counts = _spread_up_to(len(model.units), 4)
    grades = _spread_up_to(max(model.signals.shape[2] - 1, 1), 4)
    candidates = [PeriodicInspection(model, *settings) for settings in product(intervals, counts, grades)]
    return {
        "do nothing": partial(leave_all, model),
        "best periodic inspection": _best(candidates, cost_of, closely=True),
    }


def _control_limit_rules(model: SeenSystem, cost_of: CostOf) -> dict[str, Policy]:
    candidates = [partial(two_limits, model, limit, limit) for limit in _limits(model)]
    return {
        "run to failure": candidates[-1],
        "best control limit": _best(candidates, cost_of, closely=_is_small(model)),
    }


def _is_small(model: SeenSystem) -> bool:
    return space_for(model, None).n_states <= EXACT_SEARCH_STATES


def goes_by_counts(model: SeenSystem, policy: object) -> bool:
    """Return whether it is a policy of this package whose repairs follow from the counts of like units alone."""
    if not (isinstance(policy, partial) and policy.func in (two_limits, by_index, act_by_counts)):
        return False
    made_for = policy.args[0]
    if not all(np.array_equal(getattr(made_for, name), getattr(model, name)) for name in SAME_FOR_COUNTS):
        return False
    if policy.func is act_by_counts or model.most_repairs == len(model.units):
        return True

    # Among equals the first units get the crews, so no two groups may be equal unless one kind stands before the other.
    if policy.func is two_limits:
        return bool((np.diff(model.kind_of_unit) >= 0).all())
    gains = policy.args[1][np.unique(model.kind_of_unit, return_index=True)[1]]
    return len(np.unique(gains[gains > 0])) == np.count_nonzero(gains > 0)


def _best(candidates: Sequence[Policy], cost_of: CostOf, closely: bool) -> Policy:
    """Choose by a rough simulation of all, and then perhaps a closer look at the best few."""
    ranked = sorted(candidates, key=partial(cost_of, roughly=True))
    if closely and len(ranked) > 1:
        return min(ranked[:FINALISTS], key=cost_of)
    return ranked[0]


def _limits(model: SeenSystem) -> list[int]:
    return _spread_up_to(model.sizes.max() - 1, MOST_LIMITS)


def _spread_up_to(last: int, most: int) -> list[int]:
    """Return at most so many whole numbers, evenly spread from 1 to `last`."""
    return np.unique(np.linspace(1, last, most).round()).astype(int).tolist()


def two_limits(model: SeenSystem, trigger: int, limit: int, observations: ArrayLike) -> np.ndarray:
    """Repair the worst components at `limit` or above, when any reaches `trigger`. A failed one is past both."""
    conditions = model.observed_coordinates(observations)
    failure = model.sizes - 1
    is_triggered = (conditions >= np.minimum(trigger, failure)).any(axis=-1, keepdims=True)
    asked = is_triggered & (conditions >= np.minimum(limit, failure))
    return model.actions_for(model.kept(asked, conditions / failure))


def leave_all(model: InspectedSystem, observations: ArrayLike) -> np.ndarray:
    return model.actions_for(np.zeros((*np.shape(observations)[:-1], len(model.units)), int))


class PeriodicInspection:
    """Inspects, at each positive multiple of `interval`, the `count` components that are likeliest to have failed.

    One whose inspection in the period before gave at least `grade` is repaired instead. The grade is not part of the
    observation, but the change of the belief shows it.
    """

    def __init__(self, model: InspectedSystem, interval: int, count: int, grade: int) -> None:
        self.model = model
        self.interval = interval
        self.count = count
        self.grade = grade
        self._forget(copies=0)

    def __repr__(self) -> str:
        return f"PeriodicInspection(interval={self.interval}, count={self.count}, grade={self.grade})"

    def _forget(self, copies: int) -> None:
        """Start anew. For each copy it keeps the period, and the beliefs and the entries of the period before."""
        units = len(self.model.units)
        self._periods = np.zeros(copies, int)
        self._before = np.zeros((copies, units, self.model.sizes.max()))
        self._done = np.zeros((copies, units), int)

    def reset(self, starting: np.ndarray) -> None:
        if len(starting) != len(self._periods):
            self._forget(len(starting))
        self._periods[starting] = 0
        self._done[starting] = LEAVE

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        model = self.model
        beliefs = model.beliefs_in(observations)
        if len(beliefs) != len(self._periods):
            self._forget(len(beliefs))

        is_due = (self._periods % self.interval == 0) & (self._periods > 0)
        rank = np.argsort(np.argsort(-model.failed(observations), axis=1, kind="stable"), axis=1)
        entries = np.where(is_due[:, None] & (rank < self.count), INSPECT, LEAVE)
        copies, units = np.nonzero(self._done == INSPECT)
        is_bad = self._grades_seen(beliefs, copies, units) >= self.grade
        entries[copies[is_bad], units[is_bad]] = REPAIR

        self._periods = self._periods + 1
        self._before = beliefs
        self._done = model.kept(entries, model.worn(observations))
        return model.actions_for(self._done)

    def _grades_seen(self, beliefs: np.ndarray, copies: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Return, for units just inspected, the grade whose posterior is nearest to the new belief."""
        predicted = np.einsum("ks,kst->kt", self._before[copies, units], self.model.tables.moves[units, INSPECT])
        joint = predicted[:, None] * self.model.signals[units, INSPECT]
        posteriors = joint / np.maximum(joint.sum(axis=-1, keepdims=True), 1e-300)
        return np.abs(posteriors - beliefs[copies, units][:, None]).sum(axis=-1).argmin(axis=1)


# Random systems, with costs in terms of one repair.


def draw_seen(model_class: type[ComponentSystem], draws: ParameterSampler) -> ComponentSystem | None:
    count = draws.integer(2, 7)
    life = draws.log_uniform(10, 300)
    cost_unit = draws.cost_unit()
    components = [_component(draws, draws.integer(2, 4), life, cost_unit) for _ in range(count)]
    crews = draws.integer(1, count)
    model = model_class(components=components, crews=crews, **_shared_costs(draws, count, cost_unit))
    return model if _repairs_early(model) else None


def draw_fleet(model_class: type[Fleet], draws: ParameterSampler) -> Fleet | None:
    kinds = draws.integer(2, 8)
    of_each_kind = draws.integer(10, 40)
    working_conditions = draws.integer(2, 6)
    life = draws.log_uniform(15, 100)
    cost_unit = draws.cost_unit()
    components = [
        _component(draws, working_conditions, life, cost_unit) | {"count": of_each_kind} for _ in range(kinds)
    ]
    failure_rate = kinds * of_each_kind / life
    model = model_class(components=components, crews=1 + int(failure_rate * draws.uniform(1.5, 3)))
    return model if _repairs_early(model) else None


def draw_hidden(model_class: type[InspectedSystem], draws: ParameterSampler) -> InspectedSystem | None:
    count = draws.integer(2, 4)
    life = draws.log_uniform(6, 30)
    cost_unit = draws.cost_unit()
    components = [_component(draws, 2, life, cost_unit) for _ in range(count)]
    if not _repairs_early(ComponentSystem(components=components)):
        return None
    for component in components:
        wrong = round(draws.uniform(0.01, 0.12), 3)
        readings = [[1 - wrong, wrong, 0], [wrong, 1 - 2 * wrong, wrong], [0, wrong, 1 - wrong]]
        component["readings"] = np.round(readings, 3)
        component["inspection_cost"] = rounded(component["pm_cost"] * draws.log_uniform(0.02, 0.2))
    discount = round(draws.uniform(0.85, 0.95), 2)
    return model_class(components=components, discount=discount, **_shared_costs(draws, count, cost_unit))


def _component(draws: ParameterSampler, working_conditions: int, life: float, cost_unit: float) -> Parameters:
    price = cost_unit * draws.log_uniform(0.5, 2)
    running = price / life * np.append(draws.rising(working_conditions, 5) - 1, draws.log_uniform(10, 50))
    return {
        "wear": draws.wear(working_conditions, life * draws.log_uniform(0.7, 1.4)),
        "pm_cost": rounded(price),
        "cm_cost": rounded(price * draws.log_uniform(2, 10)),
        "running_cost": rounded(running),
    }


def _shared_costs(draws: ParameterSampler, count: int, cost_unit: float) -> Parameters:
    return {
        "required": count + 1 - draws.integer(1, min(count, 3)),
        "downtime_cost": rounded(cost_unit * draws.log_uniform(2, 50)),
        "setup_cost": rounded(cost_unit * draws.log_uniform(0.05, 2)),
    }


def _repairs_early(model: ComponentSystem | Fleet) -> bool:
    """Return whether most components, each on its own, are best repaired before they fail."""
    last_working = model.sizes - 2
    gains = relaxed(model, 0.0).gains[np.arange(len(model.sizes)), last_working]
    return bool((gains > 1e-6 * np.abs(gains).max()).mean() > 0.5)
