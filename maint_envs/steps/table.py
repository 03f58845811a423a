"""A step model's listed outcomes, in the form that the solvers in `finite` take."""

import gc
from dataclasses import replace
from functools import cached_property

import numpy as np

from maint_envs.core.request import Objective
from maint_envs.display.progress import Progress
from maint_envs.finite.factors import substitutes
from maint_envs.finite.instant_cycles import states_in_instant_cycles
from maint_envs.finite.table import Table
from maint_envs.finite.tabulated import Measures
from maint_envs.finite.tabulation import is_constant, weight_remainder
from maint_envs.numerics.bounds import VerifiedBounds
from maint_envs.steps.numbering import grid_of
from maint_envs.steps.outcomes import NOT_ALLOWED
from maint_envs.steps.program import Program
from maint_envs.steps.search import Listing, list_outcomes

COLLECTED_AFTER = 2**23
FLOOR = 1e-290  # above any sum of the branches that the tape has listed as negligible


class StepTable:
    """The states that can be reached from the model's start, or else from the given ones, and all their outcomes.

    Attributes:
        grid: the numbers of the states and the actions.
        tally: what the search has counted, such as the costliest step.
    """

    uncollected_entries = 0

    def __init__(self, program: Program, progress: Progress, first_rows: np.ndarray | None = None) -> None:
        _collect_lingering_tables()
        listing = list_outcomes(program, progress, None, first_rows)
        StepTable.uncollected_entries += listing.transitions.nnz + listing.cost.size
        _refuse_instant_cycles(listing, program.name)
        model = program.model
        self.grid = grid_of(
            listing.states, model.observation, model.own_horizon, program.action_layout, program.actions
        )
        self.tally = listing.tally
        self._program = program
        self._first_rows = first_rows
        self._undiscounted = _table_of(listing)
        self._relisted: dict[float, Table] = {}

    @cached_property
    def allowed(self) -> np.ndarray:
        """[state, action]"""
        return self._undiscounted.allowed.T

    @property
    def run_actions(self) -> np.ndarray:
        return np.zeros(self.grid.n_states, int)

    def as_table(self, discount: float | None = None) -> Table:
        if discount is None or not self.tally.has_random_durations:
            return _discounted(self._undiscounted, discount)
        # The duration and the next state may depend on each other, so each branch needs its own discount factor.
        if discount not in self._relisted:
            self._relisted.clear()
            listing = list_outcomes(self._program, Progress(None), discount, self._first_rows)
            self._relisted[discount] = _table_of(listing)
        return _discounted(self._relisted[discount], discount)

    def measures_of_pairs(self, states: np.ndarray, actions: np.ndarray) -> Measures:
        return Measures({"total": self._undiscounted.cost[actions, states]}, {})

    def with_integration_error(
        self, bounds: VerifiedBounds, cause: str, table: Table, objective: Objective, values: np.ndarray | None = None
    ) -> tuple[VerifiedBounds, str]:
        """Return the same, since nothing here is integrated."""
        return bounds, cause


def _collect_lingering_tables() -> None:
    """A model and its program refer to each other, and Python collects such cycles by their number, not their size."""
    if StepTable.uncollected_entries > COLLECTED_AFTER:
        StepTable.uncollected_entries = 0
        gc.collect()


def _table_of(listing: Listing) -> Table:
    effective = substitutes(listing.distribution != NOT_ALLOWED).astype(np.int32)

    def by_action_and_state(by_pair: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(np.take_along_axis(by_pair, effective, axis=1).T)

    duration = by_action_and_state(listing.duration)
    return Table(
        cost=by_action_and_state(listing.cost),
        afterstate=by_action_and_state(listing.distribution),
        weight=duration[:1, :1].copy() if is_constant(duration) else duration,
        rows=listing.transitions,
        effective=effective,
        start=listing.start,
        floor=FLOOR if listing.transitions.data.min() < FLOOR else 0.0,
    )


def _discounted(table: Table, discount: float | None) -> Table:
    """Return a new table, so that what one solve has learnt of its equations does not steer the next."""
    if discount is None:
        return replace(table)
    duration = table.weight
    weight = -np.expm1(np.log(discount) * duration)
    return replace(table, weight=weight, weight_remainder=weight_remainder(weight, duration, discount), discounted=True)


def _refuse_instant_cycles(listing: Listing, name: str) -> None:
    states, actions = np.nonzero((listing.distribution != NOT_ALLOWED) & (listing.duration == 0))
    trapped = states_in_instant_cycles(states, listing.transitions[listing.distribution[states, actions]])
    if len(trapped):
        state = listing.states.layout.describe(listing.states.rows(trapped[:1])[0])
        raise ValueError(
            f"{name}: steps of zero duration form a cycle, in which time would stand still\n  state: {state}"
        )
