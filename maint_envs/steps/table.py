"""A step model's listed outcomes, in the form that the solvers in `finite` take."""

import gc
from dataclasses import replace
from functools import cached_property
from operator import attrgetter

import numpy as np
from cachetools import LRUCache, cachedmethod

from maint_envs.core.request import Objective
from maint_envs.display.progress import Progress
from maint_envs.finite.instant_cycles import states_in_instant_cycles
from maint_envs.finite.table import Table, substitutes, table_of_pairs
from maint_envs.finite.tabulated import Measures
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
        self._latest_listing: LRUCache[float, Table] = LRUCache(1)

    @cached_property
    def allowed(self) -> np.ndarray:
        """[state, action]"""
        return self._undiscounted.allowed.T

    @property
    def run_actions(self) -> np.ndarray:
        return np.zeros(self.grid.n_states, int)

    def as_table(self, discount: float | None = None) -> Table:
        if discount is None or not self.tally.has_random_durations:
            return self._undiscounted.with_discount(discount)
        return self._relisted(discount).with_discount(discount)

    @cachedmethod(attrgetter("_latest_listing"))
    def _relisted(self, discount: float) -> Table:
        """List anew, since the duration and the next state may depend on each other, and so each branch's discount."""
        return _table_of(list_outcomes(self._program, Progress(None), discount, self._first_rows))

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
    rows = listing.transitions
    table = table_of_pairs(listing.cost, listing.duration, listing.distribution, rows, effective, listing.start)
    return replace(table, floor=FLOOR if rows.data.min() < FLOOR else 0.0)


def _refuse_instant_cycles(listing: Listing, name: str) -> None:
    states, actions = np.nonzero((listing.distribution != NOT_ALLOWED) & (listing.duration == 0))
    trapped = states_in_instant_cycles(states, listing.transitions[listing.distribution[states, actions]])
    if len(trapped):
        state = listing.states.layout.describe(listing.states.rows(trapped[:1])[0])
        raise ValueError(
            f"{name}: steps of zero duration form a cycle, in which time would stand still\n  state: {state}"
        )
