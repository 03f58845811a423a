"""A system's states as the counts of its like components. A group is the units of one kind in one condition."""

import math
from functools import cached_property, partial, reduce
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from maint_envs.core.bounds import EPSILON
from maint_envs.core.types import Policy
from maint_envs.models.systems import sampler as kernel
from maint_envs.models.systems.anderson import ExtrapolatingOperator
from maint_envs.models.systems.array_loops import StateCosts
from maint_envs.models.systems.bellman import ActionValues, Backup
from maint_envs.models.systems.components import REPAIR
from maint_envs.models.systems.count_repairs import NO_CODES, Moves, SureRepairs, UnsureRepairs, repairs_by_pass
from maint_envs.models.systems.counts import Counts, Group, counts_of
from maint_envs.models.systems.model import SeenSystem
from maint_envs.models.systems.state_space import (
    MAX_TRANSITIONS,
    Repairs,
    StateSpace,
    check_outcomes,
    with_each_choice,
)
from maint_envs.models.systems.system import MAX_JOINT_ACTIONS
from maint_envs.models.systems.thinning import LANES, NEGLIGIBLE, Thinning, binomials, moves_of

MOST_KINDS = 32  # each at least doubles the states
WORK_PER_PAIR = 10  # of an afterstate and a plan whose repairs may fail
WORK_PER_PLAN = 20_000
WORK_PER_PLACE = 6  # at which a value is looked up


class ByCount(StateSpace):
    """Its wear leaves out binomial terms that are `negligible`, and allows for them in the bounds."""

    code_type = np.uint32
    what_is_numbered = "states, even with its like components counted together"
    operator_class = ExtrapolatingOperator

    def __init__(self, model: SeenSystem, discount: float | None, negligible: float = NEGLIGIBLE) -> None:
        super().__init__(model, discount)
        self.counts = counts_of(model)
        self.n_states = self.counts.n_states
        self.n_afterstates = self.counts.n_afterstates
        self._negligible = negligible
        self._kinds = [self.counts.kinds[group.kind] for group in self.counts.groups]
        self._prices = np.concatenate([kind.component.prices[REPAIR] for kind in self.counts.kinds])
        self._changed_groups = np.flatnonzero([model.spared or group.condition for group in self.counts.groups])
        self.repairs_are_sure = all(kind.component.repair_success == 1 for kind in self.counts.kinds)

    @staticmethod
    def applies(model: SeenSystem) -> bool:
        """Return whether some components are alike, the kinds are not far too many, and no wear improves one."""
        if model.kind_of_unit.max() + 1 >= min(len(model.units), MOST_KINDS):
            return False
        return not any(np.tril(component.wear, -1).any() for component in model.components)

    def conditions(self, states: np.ndarray) -> np.ndarray:
        return self.counts.conditions(states)

    def states(self, conditions: np.ndarray) -> np.ndarray:
        return self.counts.states(self.counts.by_group(conditions))

    def groups(self, conditions: np.ndarray) -> np.ndarray:
        return self.counts.groups_of(conditions)

    def group_sizes(self, states: np.ndarray) -> np.ndarray:
        return self.counts.in_groups(states)

    @property
    def most_useful_repairs(self) -> np.ndarray:
        most = np.zeros(len(self._kinds), int)
        most[self._changed_groups] = [len(self._kinds[group].units) for group in self._changed_groups]
        return most

    def plans(self, conditions: np.ndarray, entries: np.ndarray) -> np.ndarray:
        carried_out = self.model.kept(entries, conditions / (self.model.sizes - 1))
        return self.counts.by_group(conditions, carried_out == REPAIR)

    def encoded(self, states: np.ndarray, plans: np.ndarray) -> np.ndarray:
        codes = self._if_left[states]
        for group, if_repaired in zip(self._changed_groups, self.moves.if_repaired, strict=True):
            codes = _after_so_many(if_repaired, codes, plans[:, group])
        return codes

    def decoded(self, states: np.ndarray, codes: np.ndarray) -> np.ndarray:
        return _plans_of(self.counts, self.counts.in_groups(states), codes)

    def policy(self, codes: np.ndarray) -> Policy:
        return partial(act_by_counts, self.model, codes)

    # A period

    def start(self) -> np.ndarray:
        return _product([kind.start(self.model) for kind in self.counts.kinds])

    def repairs(self, states: np.ndarray, plans: np.ndarray) -> Repairs:
        rows = np.arange(len(states))
        afterstates = self._if_left[states]
        probabilities = np.ones(len(states))
        moves = self.moves
        for group, if_repaired, success in zip(self._changed_groups, moves.if_repaired, moves.success, strict=True):
            successes = plans[rows, group]
            if success < 1:
                chances = binomials(int(successes.max(initial=1)), success, 1 - success)
                outcomes = chances.most[successes] - chances.fewest[successes] + 1
                check_outcomes(outcomes.sum(), len(states))
                earlier, column = with_each_choice(np.arange(len(rows))[:, None], outcomes - 1).T
                rows = rows[earlier]
                afterstates = afterstates[earlier]
                probabilities = probabilities[earlier] * chances.probabilities[successes[earlier], column]
                successes = chances.fewest[successes[earlier]] + column
            afterstates = _after_so_many(if_repaired, afterstates, successes)

        row_ends = np.append(0, np.bincount(rows, minlength=len(states)).cumsum())
        entries = probabilities, afterstates.astype(np.int32), row_ends.astype(np.int32)
        prices = plans @ self._prices + self.model.terms[kernel.SETUP] * plans.any(axis=1)
        return Repairs(sparse.csr_array(entries, (len(states), self.n_afterstates)), prices)

    @cached_property
    def moves(self) -> Moves:
        if_repaired = np.full((len(self._changed_groups), self.n_afterstates + 1), self.n_afterstates, np.uint32)
        for row, group in zip(if_repaired, self._changed_groups, strict=True):
            row[:-1] = self.counts.moved(self.counts.groups[group], self._kinds[group].renewed)
        success = np.array([self._kinds[group].component.repair_success for group in self._changed_groups])
        return Moves(if_repaired, self._prices[self._changed_groups], success)

    @cached_property
    def _if_left(self) -> np.ndarray:
        return self.counts.if_left().astype(np.uint32)

    def of_states(self, by_afterstate: np.ndarray) -> np.ndarray:
        """Return the entries of the afterstates that the states are without repairs."""
        return by_afterstate[self._if_left] if self.model.spared else by_afterstate[: self.n_states]

    @cached_property
    def _if_nothing_wears(self) -> np.ndarray | slice:
        return self.counts.if_nothing_wears() if self.model.spared else slice(None)

    @cached_property
    def thinnings(self) -> list[Thinning]:
        return [
            Thinning(self.counts, Group(number, source), target, self._negligible)
            for number, kind in enumerate(self.counts.kinds)
            for source, target in moves_of(kind)
        ]

    def worn(self, values: np.ndarray, factor: float) -> np.ndarray:
        """Return so many times the values after wear. A last, infinite one is for moves that are not possible."""
        expected = np.empty(self.n_afterstates + 1)
        np.multiply(values[self._if_nothing_wears], factor, out=expected[:-1])
        expected[-1] = 0
        for thinning in self.thinnings:
            thinning.apply(expected)
        expected[-1] = np.inf
        return expected

    def after_wear(self, values: np.ndarray) -> np.ndarray:
        return self.worn(values, self.discount or 1.0)[:-1]

    def wear_matrix(self) -> sparse.csr_array:
        columns = [self.unabridged.worn(column, 1.0)[:-1] for column in np.eye(self.n_states)]
        return sparse.csr_array(np.column_stack(columns))

    def staying(self) -> np.ndarray:
        by_kind = []
        for kind in self.counts.kinds:
            by_condition = kind.component.worn(False).diagonal()
            by_kind.append((by_condition ** kind.counts[: kind.n_states, :-1]).prod(axis=1))
        return _product(by_kind)

    @cached_property
    def unabridged(self) -> Self:
        return type(self)(self.model, self.discount, negligible=0.0)

    # Solving

    @cached_property
    def backup(self) -> "CountBackup":
        return CountBackup(self)

    def best_backup(self) -> "CountBackup":
        return self.backup

    @property
    def _plan_count(self) -> int:
        """Return at least the number of plans."""
        groups = len(self._changed_groups)
        within_kinds = math.prod(kind.ways(len(kind.units), self.model.spared) for kind in self.counts.kinds)
        return min(math.comb(self.model.most_repairs + groups, groups), within_kinds)

    @property
    def _passes(self) -> list[int]:
        return repairs_by_pass(len(self._changed_groups), self.model.most_repairs)

    def _thinned(self) -> list[tuple[int, int, int]]:
        """Return, for each thinning, about how many places it has, its kind's units, and the most terms of a sum."""
        sizes = []
        for kind in self.counts.kinds:
            units = len(kind.units)
            places = self.n_afterstates * min(2 * units, kind.size) // kind.size + 2 * LANES * units
            sizes += [(places, units, min(units, 10 * math.isqrt(units) + 20))] * len(moves_of(kind))
        return sizes

    @property
    def needed_bytes(self) -> int:
        groups = len(self._changed_groups)
        for_wear = sum(4 * places + 16 * units * terms for places, units, terms in self._thinned())
        for_counts = sum(12 * kind.n_afterstates * (kind.size + 1) for kind in self.counts.kinds)
        for_repairs = 4 * groups * len(set(self._passes)) if self.repairs_are_sure else 36 * groups
        return for_wear + for_counts + self.n_afterstates * (for_repairs + 250)

    @property
    def work(self) -> int:
        groups = len(self._changed_groups)
        for_wear = sum(places * (terms // 4 + WORK_PER_PLACE) for places, _, terms in self._thinned())
        if self.repairs_are_sure:
            return for_wear + self.n_afterstates * groups * len(self._passes)
        spared = self.model.spared
        without_crews = math.prod(kind.ways(len(kind.units), kind.size - 1 + 2 * spared) for kind in self.counts.kinds)
        pairs = min(self._plan_count * self.n_afterstates, without_crews)
        return for_wear + WORK_PER_PAIR * pairs + WORK_PER_PLAN * self._plan_count

    @property
    def fits_a_table(self) -> bool:
        pairs = self.n_states * self._plan_count
        rows = max(self.n_afterstates, 0 if self.repairs_are_sure else pairs)
        return max(rows * self.n_states, pairs) <= MAX_TRANSITIONS and self._plan_count <= MAX_JOINT_ACTIONS


class CountBackup(Backup):
    def __init__(self, space: ByCount) -> None:
        self._space = space
        crews = space.model.most_repairs
        operations = len(space.counts.groups) + 8 + (crews.bit_length() if space.repairs_are_sure else crews) * 4
        for_wear = sum(thinning.rounding for thinning in space.thinnings) / 2
        super().__init__(space.model, space.n_states, space.discount, for_wear + operations * EPSILON)

    @cached_property
    def state_costs(self) -> StateCosts:
        """Return them as one block."""
        counts = self._space.counts
        by_kind = [kind.counts[: kind.n_states, :-1] for kind in counts.kinds]
        running = counts.summed([own @ kind.component.running for own, kind in zip(by_kind, counts.kinds, strict=True)])
        is_down = counts.summed([own[:, -1] for own in by_kind]) >= self.model.terms[kernel.DOWN_FROM]
        return StateCosts(running, self.model.terms[kernel.DOWNTIME] * is_down[None], np.zeros(1), np.ones((1, 1)))

    @cached_property
    def _start(self) -> tuple[np.ndarray, np.ndarray]:
        probabilities = self._space.start()
        return np.flatnonzero(probabilities), probabilities[probabilities > 0]

    def at_start(self, values: np.ndarray) -> float:
        states, probabilities = self._start
        return float((probabilities * values[states]).sum())

    @cached_property
    def _repairs(self) -> SureRepairs | UnsureRepairs:
        method = SureRepairs if self._space.repairs_are_sure else UnsureRepairs
        return method(self._space.moves, self.model.most_repairs)

    def action_values(self, values: np.ndarray, codes: np.ndarray | None = None) -> ActionValues:
        space = self._space
        expected = space.worn(values, self.discount)
        if codes is None:
            return ActionValues(space.of_states(expected), space.of_states(self._repairs.least(expected, NO_CODES)))

        every = np.arange(len(expected), dtype=np.uint32)
        best = every.copy()
        found = ActionValues(space.of_states(expected), space.of_states(self._repairs.least(expected, best)))
        is_worth_a_setup = found.before_setup + self.setup < found.without_setup
        codes[:] = space.of_states(every)
        codes[is_worth_a_setup] = space.of_states(best)[is_worth_a_setup]
        return found


def act_by_counts(
    model: SeenSystem, codes: np.ndarray, observations: ArrayLike, step: int | np.ndarray = 0
) -> np.ndarray:
    """Repair the first units of each group, as many as the code of the counts says."""
    counts = counts_of(model)
    shown = model.observed_coordinates(observations)
    conditions = shown.reshape(-1, len(model.units))
    by_group = counts.by_group(conditions)
    steps = np.broadcast_to(step if len(codes) > 1 else 0, shown.shape[:-1]).ravel()
    plans = _plans_of(counts, by_group, codes[steps, counts.states(by_group)])
    return model.actions_for(counts.first_units(conditions, plans).reshape(shown.shape))


def _plans_of(counts: Counts, by_group: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return np.maximum(by_group - counts.not_spared(codes.astype(np.int64)), 0)


def _after_so_many(if_repaired: np.ndarray, afterstates: np.ndarray, repairs: np.ndarray) -> np.ndarray:
    afterstates = afterstates.copy()
    rows = np.flatnonzero(repairs)
    for done in range(1, repairs.max(initial=0) + 1):
        afterstates[rows] = if_repaired[afterstates[rows]]
        rows = rows[repairs[rows] > done]
    return afterstates


def _product(by_kind: list[np.ndarray]) -> np.ndarray:
    return reduce(np.kron, reversed(by_kind))
