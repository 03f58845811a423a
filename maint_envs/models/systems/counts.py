"""Numbering the states of a system by how many components of each kind are in each condition.

Like components can be exchanged, so the optimal values depend on those *counts* alone. With m conditions, and t_c
units of a kind in the condition c or a worse one, the kind's number is

    sum over c from 1 to m - 1 of binomial(t_c + m - 1 - c, m - c).

That does not depend on how many are new. Where repaired units are spared the wear, an afterstate also counts those,
as if in one more condition. The kinds' numbers make up the system's, with the first running fastest.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from maint_envs.core.compiling import compiled, inlined
from maint_envs.models.systems.components import Component
from maint_envs.models.systems.model import SeenSystem
from maint_envs.models.systems.state_space import with_each_choice


class Kind:
    """Holds like units. Its afterstates come in blocks by the number that are spared, and the first are its states."""

    def __init__(self, model: SeenSystem, units: np.ndarray) -> None:
        self.units = units
        self.component: Component = model.units[units[0]]
        self.size = self.component.size
        self.most_spared = min(model.most_repairs, len(units)) * model.spared
        self.renewed = self.size if model.spared else 0
        """The column of `counts` to which a repair moves a unit."""
        self.n_states = self.ways(len(units))
        # The blocks' sizes sum to a difference of two binomials.
        left = len(units) - self.most_spared
        self.n_afterstates = math.comb(len(units) + self.size, self.size) - math.comb(left + self.size - 1, self.size)

    def ways(self, units: int, more_conditions: int = 0) -> int:
        """Return the number of ways to spread so many units over its conditions, and so many more."""
        return math.comb(units + self.size + more_conditions - 1, units)

    @cached_property
    def _terms(self) -> np.ndarray:
        """Return [c, t_c], the terms of a number. Row 0 has instead where the block of so many spared units begins."""
        tails = np.arange(len(self.units) + 1)
        terms = np.zeros((self.size, len(tails)), np.int64)
        terms[-1] = tails
        for condition in range(self.size - 2, 0, -1):
            terms[condition] = terms[condition + 1].cumsum()
        blocks = [self.ways(len(self.units) - spared) for spared in range(self.most_spared)]
        terms[0, 1 : 1 + self.most_spared] = np.cumsum(blocks)
        return terms

    @cached_property
    def counts(self) -> np.ndarray:
        """Return [afterstate, condition], and in a last column those that are spared."""
        units = len(self.units)
        tails = np.full((1, 1), units, np.int32)
        for _ in range(self.size - 1):
            tails = with_each_choice(tails, tails[:, -1])
        by_state = -np.diff(np.pad(tails, ((0, 0), (0, 2))), axis=1)

        blocks = [by_state[: self.ways(units - spared)].copy() for spared in range(self.most_spared + 1)]
        for spared, block in enumerate(blocks):
            block[:, 0] -= spared
            block[:, -1] = spared
        return np.vstack(blocks)

    def numbers(self, counts: np.ndarray) -> np.ndarray:
        """Return the afterstate of each row of counts."""
        return _numbers(self._terms, counts.astype(np.int64))

    def moved(self, source: int, target: int) -> np.ndarray:
        """Return, by afterstate, the one in which a unit has moved between these columns; -1 if there is none."""
        return _moved(self._terms, self.counts, source, target, self.most_spared)

    def start(self, model: SeenSystem) -> np.ndarray:
        """Return the probability of each state at time 0. Like units may differ in their `start`."""
        firsts = model.tables.start[self.units, : self.size]
        is_sure = firsts.max(axis=1) == 1
        counts = np.append(firsts[is_sure].sum(axis=0), 0)
        probabilities = np.eye(1, self.n_states, self.numbers(counts[None])[0])[0]
        if is_sure.all():
            return probabilities

        # The other units count as new until their turn comes.
        steps = [self.moved(0, condition)[: self.n_states] for condition in range(1, self.size)]
        for first in firsts[~is_sure]:
            possible = np.flatnonzero(probabilities)
            before = probabilities[possible]
            probabilities *= first[0]
            for step, share in zip(steps, first[1:], strict=True):
                probabilities[step[possible]] += share * before
        return probabilities


@inlined
def _number(terms: np.ndarray, counts: np.ndarray) -> int:
    number = terms[0, counts[-1]]
    tail = 0
    for condition in range(len(terms) - 1, 0, -1):
        tail += counts[condition]
        number += terms[condition, tail]
    return number


@compiled
def _numbers(terms: np.ndarray, counts: np.ndarray) -> np.ndarray:
    numbers = np.empty(len(counts), np.int64)
    for row in range(len(counts)):
        numbers[row] = _number(terms, counts[row])
    return numbers


@compiled
def _moved(terms: np.ndarray, counts: np.ndarray, source: int, target: int, most_spared: int) -> np.ndarray:
    numbers = np.full(len(counts), -1, np.int32)
    changed = np.empty(counts.shape[1], np.int64)
    for row in range(len(counts)):
        if counts[row, source]:
            for column in range(len(changed)):
                changed[column] = counts[row, column]
            changed[source] -= 1
            changed[target] += 1
            if changed[-1] <= most_spared:
                numbers[row] = _number(terms, changed)
    return numbers


class Group(NamedTuple):
    """The units of one kind that are in one condition."""

    kind: int
    condition: int


class Counts:
    """Numbers a system's states and afterstates. Making it allocates nothing large, so it can say how many they are."""

    def __init__(self, model: SeenSystem) -> None:
        self.model = model
        in_order = np.argsort(model.kind_of_unit, kind="stable")
        by_kind = np.split(in_order, np.bincount(model.kind_of_unit).cumsum()[:-1])
        self.kinds = [Kind(model, units) for units in by_kind]
        self.n_states = math.prod(kind.n_states for kind in self.kinds)
        self.n_afterstates = math.prod(kind.n_afterstates for kind in self.kinds)
        self.groups = [Group(number, c) for number, kind in enumerate(self.kinds) for c in range(kind.size)]
        self._first_group = np.cumsum([0, *(kind.size for kind in self.kinds)])

    # Between units and counts. Arrays by unit are [row, unit], and those by group are [row, group].

    def by_group(self, conditions: np.ndarray, is_counted: np.ndarray | None = None) -> np.ndarray:
        """Return how many units, or how many of the marked ones, are in each group."""
        places = self.groups_of(conditions) + len(self.groups) * np.arange(len(conditions))[:, None]
        counted = places.ravel() if is_counted is None else places[is_counted]
        return np.bincount(counted, minlength=len(conditions) * len(self.groups)).reshape(len(conditions), -1)

    def groups_of(self, conditions: np.ndarray) -> np.ndarray:
        return self._first_group[self.model.kind_of_unit] + conditions

    def first_units(self, conditions: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Return 1 for the first so many units of each group, as far as it has them, and else 0."""
        return _first_units(self.groups_of(conditions), np.array(wanted, np.int64))

    def conditions(self, states: np.ndarray) -> np.ndarray:
        """Return conditions by unit that have each state's counts."""
        conditions = np.empty((len(states), len(self.model.units)), np.int8)
        for kind, numbers in zip(self.kinds, self._by_kind(states, self._state_shape), strict=True):
            each_condition = np.tile(np.arange(kind.size, dtype=np.int8), len(states))
            by_unit = np.repeat(each_condition, kind.counts[numbers, :-1].ravel())
            conditions[:, kind.units] = by_unit.reshape(len(states), -1)
        return conditions

    def states(self, by_group: np.ndarray) -> np.ndarray:
        by_kind = np.split(by_group, self._first_group[1:-1], axis=1)
        numbers = [kind.numbers(np.pad(own, ((0, 0), (0, 1)))) for kind, own in zip(self.kinds, by_kind, strict=True)]
        return np.column_stack(numbers) @ _strides(self._state_shape)

    def in_groups(self, states: np.ndarray) -> np.ndarray:
        """Do the reverse of `states`."""
        return self._looked_up(states, self._state_shape)

    def not_spared(self, afterstates: np.ndarray) -> np.ndarray:
        """Return the units by group that are still to wear."""
        return self._looked_up(afterstates, self._afterstate_shape)

    def _looked_up(self, numbers: np.ndarray, shape: list[int]) -> np.ndarray:
        by_kind = zip(self.kinds, self._by_kind(numbers, shape), strict=True)
        return np.hstack([kind.counts[own, :-1] for kind, own in by_kind])

    @property
    def _state_shape(self) -> list[int]:
        return [kind.n_states for kind in self.kinds]

    @property
    def _afterstate_shape(self) -> list[int]:
        return [kind.n_afterstates for kind in self.kinds]

    @staticmethod
    def _by_kind(numbers: np.ndarray, shape: list[int]) -> list[np.ndarray]:
        return [numbers // stride % size for stride, size in zip(_strides(shape), shape, strict=True)]

    # Arrays over all states or afterstates

    @staticmethod
    def summed(by_kind: list[np.ndarray]) -> np.ndarray:
        """Return, for each choice of one entry from each kind's array, their sum."""
        total = by_kind[0]
        for own in by_kind[1:]:
            total = np.add.outer(own, total).ravel()
        return total

    def count_in(self, group: Group) -> np.ndarray:
        """Return it by afterstate."""
        return self._for_all_afterstates(group.kind, self.kinds[group.kind].counts[:, group.condition])

    def moved(self, group: Group, target: int) -> np.ndarray:
        """Return, by afterstate, the one in which a unit of the group has moved; `n_afterstates` if there is none."""
        own = self.kinds[group.kind].moved(group.condition, target)
        stride = math.prod(self._afterstate_shape[: group.kind])
        change = np.where(own < 0, self.n_afterstates, (own - np.arange(len(own))) * stride).astype(np.int32)
        numbers = np.arange(self.n_afterstates, dtype=np.int32) + self._for_all_afterstates(group.kind, change)
        return np.minimum(numbers, self.n_afterstates)

    def _for_all_afterstates(self, kind: int, own: np.ndarray) -> np.ndarray:
        shape = self._afterstate_shape
        whole = math.prod(shape[kind + 1 :]), len(own), math.prod(shape[:kind])
        return np.broadcast_to(own[:, None], whole).ravel()

    def if_left(self) -> np.ndarray:
        """Return, by state, its afterstate without repairs."""
        by_kind = zip(self.kinds, _strides(self._afterstate_shape), strict=True)
        return self.summed([stride * np.arange(kind.n_states) for kind, stride in by_kind])

    def if_nothing_wears(self) -> np.ndarray:
        """Return, by afterstate, the state in which its spared units are new."""
        by_kind = []
        for kind, stride in zip(self.kinds, _strides(self._state_shape), strict=True):
            sizes = [kind.ways(len(kind.units) - spared) for spared in range(kind.most_spared + 1)]
            by_kind.append(stride * np.concatenate([np.arange(size) for size in sizes]))
        return self.summed(by_kind)


def _strides(shape: list[int]) -> np.ndarray:
    return np.cumprod(shape) // shape


@compiled
def _first_units(groups: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """`wanted` is used up."""
    entries = np.zeros(groups.shape, np.int64)
    for row in range(len(groups)):
        for unit in range(groups.shape[1]):
            if wanted[row, groups[row, unit]] > 0:
                wanted[row, groups[row, unit]] -= 1
                entries[row, unit] = 1
    return entries


@lru_cache(maxsize=4)
def counts_of(model: SeenSystem) -> Counts:
    return Counts(model)
