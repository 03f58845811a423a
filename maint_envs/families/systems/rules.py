"""The rules that the field uses, tuned: opportunistic repair by two limits, the index rule, and periodic inspection."""

from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.family import CostOf
from maint_envs.families.systems.components import INSPECT, LEAVE, REPAIR
from maint_envs.families.systems.model import InspectedSystem, SeenSystem
from maint_envs.families.systems.relaxation import best_price, index_policy
from maint_envs.types import Policy

EXACT_SEARCH_STATES = 400_000
MOST_LIMITS = 8
INTERVALS = (1, 2, 3, 4, 6, 9, 14, 20, 30, 50)
FINALISTS = 3


def system_rules(model: SeenSystem, cost_of: CostOf) -> dict[str, Policy]:
    rules = _control_limit_rules(model, cost_of)
    candidates = [
        partial(two_limits, model, trigger, limit)
        for trigger, limit in product(_limits(model), repeat=2)
        if limit <= trigger
    ]
    rules["best two-limit rule"] = _best(candidates, cost_of, closely=model.n_states <= EXACT_SEARCH_STATES)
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
        "best control limit": _best(candidates, cost_of, closely=model.n_states <= EXACT_SEARCH_STATES),
    }


def _best(candidates: Sequence[Policy], cost_of: CostOf, closely: bool) -> Policy:
    """A rough simulation of all, and then perhaps a closer look at the best few."""
    ranked = sorted(candidates, key=partial(cost_of, roughly=True))
    if closely and len(ranked) > 1:
        return min(ranked[:FINALISTS], key=cost_of)
    return ranked[0]


def _limits(model: SeenSystem) -> list[int]:
    return _spread_up_to(model.sizes.max() - 1, MOST_LIMITS)


def _spread_up_to(last: int, most: int) -> list[int]:
    """At most so many whole numbers, evenly spread from 1 to `last`."""
    return np.unique(np.linspace(1, last, most).round()).astype(int).tolist()


def two_limits(model: SeenSystem, trigger: int, limit: int, observations: ArrayLike) -> np.ndarray:
    """When any component reaches `trigger`, repair the worst ones at `limit` or above. A failed one is past both."""
    conditions = model.observed_coordinates(observations)
    failure = model.sizes - 1
    is_triggered = (conditions >= np.minimum(trigger, failure)).any(axis=-1, keepdims=True)
    asked = is_triggered & (conditions >= np.minimum(limit, failure))
    return model.actions_for(model.kept(asked, conditions / failure))


def leave_all(model: InspectedSystem, observations: ArrayLike) -> np.ndarray:
    return model.actions_for(np.zeros((*np.shape(observations)[:-1], len(model.units)), int))


class PeriodicInspection:
    """At each positive multiple of `interval`, inspect the `count` components that are likeliest to have failed.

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
        """For each copy it keeps the period, and the beliefs and the entries of the period before."""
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
        """For units just inspected, the grade whose posterior is nearest to the new belief."""
        predicted = np.einsum("ks,kst->kt", self._before[copies, units], self.model.tables.moves[units, INSPECT])
        joint = predicted[:, None] * self.model.signals[units, INSPECT]
        posteriors = joint / np.maximum(joint.sum(axis=-1, keepdims=True), 1e-300)
        return np.abs(posteriors - beliefs[copies, units][:, None]).sum(axis=-1).argmin(axis=1)
