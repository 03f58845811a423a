"""The rules that the field uses, tuned: opportunistic repair by two limits, the index rule, and periodic inspection."""

from collections.abc import Iterable
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from maint_envs.core.family import CostOf
from maint_envs.core.types import Policy
from maint_envs.families.systems.components import INSPECT, REPAIR
from maint_envs.families.systems.model import InspectedSystem, SeenSystem
from maint_envs.families.systems.relaxation import best_price, index_policy

EXACT_SEARCH_STATES = 400_000
MOST_LIMITS = 8
INTERVALS = (1, 2, 3, 4, 6, 9, 14, 20, 30, 50)
FINALISTS = 3


def two_limits(model: SeenSystem, trigger: int, limit: int, observations: ArrayLike) -> np.ndarray:
    """When any component reaches `trigger`, repair the worst ones at `limit` or above. A failed one is past both."""
    conditions, failed = model.observed_coordinates(observations), model.sizes - 1
    due = (conditions >= np.minimum(trigger, failed)).any(axis=-1, keepdims=True)
    return model.actions_for(model.kept(due & (conditions >= np.minimum(limit, failed)), conditions / failed))


def _best(policies: Iterable[Policy], cost_of: CostOf, exactly: bool) -> Policy:
    """A rough simulation of all, and then a closer look at the best few."""
    ranked = sorted(policies, key=partial(cost_of, roughly=True))
    return min(ranked[:FINALISTS], key=cost_of) if exactly and len(ranked) > 1 else ranked[0]


def _limits(model: SeenSystem) -> list[int]:
    return np.unique(np.linspace(1, model.sizes.max() - 1, MOST_LIMITS).round()).astype(int).tolist()


def _single_limits(model: SeenSystem, cost_of: CostOf) -> dict[str, Policy]:
    rules = [partial(two_limits, model, limit, limit) for limit in _limits(model)]
    return {
        "run to failure": rules[-1],
        "best control limit": _best(rules, cost_of, model.n_states <= EXACT_SEARCH_STATES),
    }


def system_rules(model: SeenSystem, cost_of: CostOf) -> dict[str, Policy]:
    rules = (
        partial(two_limits, model, trigger, limit)
        for trigger, limit in product(_limits(model), repeat=2)
        if limit <= trigger
    )
    return _single_limits(model, cost_of) | {
        "best two-limit rule": _best(rules, cost_of, model.n_states <= EXACT_SEARCH_STATES)
    }


def fleet_rules(model: SeenSystem, cost_of: CostOf) -> dict[str, Policy]:
    return _single_limits(model, cost_of) | {"index rule": index_policy(model, best_price(model))}


class PeriodicInspection:
    """At each positive multiple of `interval`, inspect the `count` components that are likeliest to have failed.

    One whose inspection in the period before gave at least `grade` is repaired instead. The grade is not part of the
    observation, but the change of the belief shows it.
    """

    def __init__(self, model: InspectedSystem, interval: int, count: int, grade: int) -> None:
        self.model, self.interval, self.count, self.grade = model, interval, count, grade
        self._periods, self._before, self._done = np.zeros(0, int), np.zeros(0), np.zeros(0, int)

    def __repr__(self) -> str:
        return f"PeriodicInspection(interval={self.interval}, count={self.count}, grade={self.grade})"

    def reset(self, starting: np.ndarray) -> None:
        if len(starting) != len(self._periods):
            shape = len(starting), len(self.model.units)
            self._periods, self._done, self._before = (
                np.zeros(shape[0], int),
                np.zeros(shape, int),
                np.zeros((*shape, self.model.sizes.max())),
            )
        self._periods[starting] = self._done[starting] = 0

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        model, beliefs = self.model, self.model.beliefs_in(observations)
        if len(beliefs) != len(self._periods):
            self.reset(np.ones(len(beliefs), bool))
        rows, units = np.nonzero(self._done == INSPECT)
        ahead = np.einsum("ks,kst->kt", self._before[rows, units], model.tables[3][units, INSPECT])
        after = ahead[:, None] * model.signals[units, INSPECT]
        misfit = np.abs(
            after / np.maximum(after.sum(axis=-1, keepdims=True), 1e-300) - beliefs[rows, units][:, None]
        ).sum(axis=-1)
        rank = np.argsort(np.argsort(-model.failed(observations), axis=1, kind="stable"), axis=1)
        entries = INSPECT * (
            (rank < self.count) & ((self._periods % self.interval == 0) & (self._periods > 0))[:, None]
        )
        bad = misfit.argmin(axis=1) >= self.grade
        entries[rows[bad], units[bad]] = REPAIR
        self._periods, self._before, self._done = (
            self._periods + 1,
            beliefs,
            model.kept(entries, model.worn(observations)),
        )
        return model.actions_for(self._done)


def leave_all(model: InspectedSystem, observations: ArrayLike) -> np.ndarray:
    return model.actions_for(np.zeros((*np.shape(observations)[:-1], len(model.units)), int))


def inspection_rules(model: InspectedSystem, cost_of: CostOf) -> dict[str, Policy]:
    counts = np.unique(np.linspace(1, len(model.units), 4).round()).astype(int).tolist()
    grades = np.unique(np.linspace(1, max(model.signals.shape[2] - 1, 1), 4).round()).astype(int).tolist()
    intervals = [interval for interval in INTERVALS if interval <= max(model.time_limit / 6, 1)]
    rules = (PeriodicInspection(model, *each) for each in product(intervals, counts, grades))
    return {"do nothing": partial(leave_all, model), "best periodic inspection": _best(rules, cost_of, exactly=True)}
