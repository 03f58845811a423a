"""From a model to its program, and from that to its table. Each is made when it is first needed, and then kept."""

import gc
import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import cached_property, partial
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np
from cachetools import LRUCache, cachedmethod
from numpy.typing import ArrayLike

from maint_envs.core.bounds import VerifiedBounds
from maint_envs.core.display import Progress
from maint_envs.core.model import Gauge
from maint_envs.core.sampling import RESTART, Sampler
from maint_envs.core.solution import Objective
from maint_envs.errors import TooLargeError
from maint_envs.mdp.table import Measures, Table, states_in_instant_cycles, substitutes, table_of_pairs
from maint_envs.steps.layout import Layout, Parts
from maint_envs.steps.numbering import (
    BoxObserver,
    DeclaredStates,
    IndexObserver,
    Observer,
    StateIndex,
    StepGrid,
    grid_of,
)
from maint_envs.steps.outcomes import NOT_ALLOWED
from maint_envs.steps.program import Program, as_numbered
from maint_envs.steps.references import digest_of
from maint_envs.steps.rules import NamedRule
from maint_envs.steps.search import Listing, list_outcomes
from maint_envs.steps.tape import SAMPLING

if TYPE_CHECKING:
    from maint_envs.steps.model import StepModel

# A step model's listed outcomes, in the form that the solvers in `mdp` take.


COLLECTED_AFTER = 2**23
FLOOR = 1e-290  # above any sum of the branches that the tape has listed as negligible


class StepTable:
    """The states that can be reached from the model's start, or else from the given ones, and all their outcomes.

    Attributes:
        grid: the numbers of the states and the actions.
        tally: what the search has counted, such as the costliest step.
    """

    uncollected_entries = 0

    def __init__(self, program: Program, listing: Listing, first_rows: np.ndarray | None = None) -> None:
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
        """Return whether each pair is allowed, as [state, action]."""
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
    """Collect them.

    A model and its program form a cycle, and Python collects cycles by their number, not their size.
    """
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


# The sampler of a model with a horizon, which counts the decisions of each episode.


def with_clock(sampler: Sampler, horizon: int | None) -> Sampler:
    """Add the count as a state's first entry, which ends the episode, and its share as an observation's last."""
    if horizon is None:
        return sampler
    masks = None if sampler.masks is None else partial(_masks, sampler.masks)
    return Sampler(partial(_advance, sampler.advance, horizon), (), 1 + sampler.state_width, masks=masks)


def _masks(masks_of: Callable[[np.ndarray], np.ndarray], states: np.ndarray) -> np.ndarray:
    return masks_of(states[:, 1:].copy())


def _advance(
    advance: Callable[..., int],
    horizon: int,
    rng_function: int,
    rng_state: int,
    pool: np.ndarray,
    states: np.ndarray,
    actions: np.ndarray,
    observations: np.ndarray,
    outcome: np.ndarray,
    *more: np.ndarray,
) -> int:
    offsets = states[:, 1:].copy()
    boxes = observations[:, :-1].copy()
    draws_left = advance(rng_function, rng_state, pool, offsets, actions, boxes, outcome, *more)
    decisions = np.where(actions == RESTART, 0, np.minimum(states[:, 0] + (actions >= 0), horizon))
    states[:, 0] = decisions
    states[:, 1:] = offsets
    observations[:, :-1] = boxes
    observations[:, -1] = decisions / horizon
    return draws_left


# The pipeline


class Pipeline:
    """Serves one model, for as long as nothing changes that the model's code refers to.

    Attributes:
        first_digest: that of the model's code and data, when this was made.
        variants: the model with other values of its objective's parameters, by those values.
    """

    rule_class = NamedRule

    def __init__(self, model: "StepModel") -> None:
        self.program = Program(model)
        self.first_digest = digest_of(model)
        self.variants: LRUCache[tuple[tuple[str, float], ...], StepModel] = LRUCache(1)
        self._digest = self.first_digest
        self._horizon: int | None = model.own_horizon
        self._is_indexed = model.observation == "index"
        self._table: StepTable | None = None
        self._refusal: str | None = None

    def holds_for(self, model: "StepModel") -> bool:
        return digest_of(model) == self._digest

    def table(self, progress: Progress | None = None) -> StepTable:
        if self._table is None and self._refusal is None:
            self._list(progress)
        if self._table is None:
            raise TooLargeError(self._refusal)
        return self._table

    def _list(self, progress: Progress | None) -> None:
        held = self.holds_for(self.program.model)
        try:
            with closing(Progress(None)) as own_progress:
                _collect_lingering_tables()
                self._table = StepTable(self.program, self.listing(progress or own_progress))
        except TooLargeError as refusal:
            self._refusal = str(refusal)  # without the frames that hold the search's arrays
        if held:  # what the step itself has changed, such as a cache of its own, is no change to the model
            self._digest = digest_of(self.program.model)

    def listing(self, progress: Progress) -> Listing:
        return list_outcomes(self.program, progress)

    @property
    def grid(self) -> StepGrid:
        """Return the states that observations show."""
        return self.table().grid

    def grid_if_listable(self) -> StepGrid | None:
        table = self.table_if_listable()
        return None if table is None else table.grid

    def table_if_listable(self) -> StepTable | None:
        try:
            return self.table()
        except TooLargeError:
            return None

    @cached_property
    def numbering(self) -> StateIndex | DeclaredStates:
        table = self.table_if_listable()
        return DeclaredStates(self.program.state_layout) if table is None else table.grid.index

    @cached_property
    def box_observer(self) -> BoxObserver:
        return BoxObserver(self.program.state_layout, self._horizon)

    @cached_property
    def observer(self) -> Observer:
        if self._is_indexed:
            return IndexObserver(self.box_observer, self.numbering, self._horizon)
        return self.box_observer

    @cached_property
    def action_names(self) -> tuple[str, ...]:
        program = self.program
        layout = program.action_layout
        name_of = program.model.action_name
        return tuple(str(name_of(Parts(layout, row.copy())) or layout.describe(row)) for row in program.actions)

    @cached_property
    def choice_names(self) -> tuple[str, ...]:
        """Return a name for each value of each entry of the action."""
        layout = self.program.action_layout
        by_entry = zip(layout.entry_names, layout.low.tolist(), layout.sizes.tolist(), strict=True)
        return tuple(f"{name}={low + offset}" for name, low, size in by_entry for offset in range(size))

    @cached_property
    def sampler(self) -> Sampler:
        return self.sampler_for(SAMPLING)

    def sampler_for(self, mode: int) -> Sampler:
        program = self.program
        masks = program.masks if program.has_masks else None
        sampler = Sampler(partial(program.advance, mode), (), program.state_layout.width, masks=masks)
        return with_clock(sampler, self._horizon)

    @cached_property
    def entry_sampler(self) -> Sampler:
        return self.with_entries(self.sampler)

    def with_entries(self, sampler: Sampler) -> Sampler:
        """Return the sampler for MultiDiscrete actions, which stand after the state."""
        width = sampler.state_width + self.program.action_layout.width
        return Sampler(partial(self._advance_by_entries, sampler), (), width)

    def _advance_by_entries(
        self,
        sampler: Sampler,
        rng_function: int,
        rng_state: int,
        pool: np.ndarray,
        states: np.ndarray,
        chosen: np.ndarray,
        observations: np.ndarray,
        outcome: np.ndarray,
    ) -> int:
        copies = np.flatnonzero(chosen >= 0)
        rows = self.box_observer.rows_in(observations[copies])
        actions = self.carried_out(rows, states[copies, sampler.state_width :])
        more: list[np.ndarray] = []
        if self.program.lists_actions:
            chosen = chosen.copy()
            chosen[copies] = self.program.nearest_numbers(actions)
        else:
            chosen, *more = as_numbered(chosen, actions)
        own = states[:, : sampler.state_width].copy()
        draws_left = sampler.advance(rng_function, rng_state, pool, own, chosen, observations, outcome, *more)
        states[:, : sampler.state_width] = own
        return draws_left

    def carried_out(self, rows: np.ndarray, asked: np.ndarray) -> np.ndarray:
        """Return the parts' own values, from MultiDiscrete actions in the states that observations show."""
        program = self.program
        actions = np.ascontiguousarray(asked, np.int64) + program.action_layout.low
        return program.entries.carried_out(rows - program.state_layout.low, actions)

    def own_columns(self) -> dict[str, np.ndarray]:
        """Return, for each entry of the action, the columns of the observation that an agent for it sees.

        Of each part of the state that has the shape of its own part, it sees its own entry. Then it sees all the rest.
        """
        actions = self.program.action_layout
        entry_of_column = self.box_observer.entry_of_column
        columns = []
        for part in actions.parts.values():
            alike = [each.entries for each in self.seen_layout.parts.values() if each.shape == part.shape != ()]
            is_shared = np.ones(len(entry_of_column), bool)
            for entries in alike:
                is_shared &= (entry_of_column < entries.start) | (entry_of_column >= entries.stop)
            for place in range(math.prod(part.shape)):
                is_own = np.isin(entry_of_column, [entries.start + place for entries in alike])
                columns.append(np.append(np.flatnonzero(is_own), np.flatnonzero(is_shared)))
        return dict(zip(actions.entry_names, columns, strict=True))

    def masks_in(self, rows: np.ndarray) -> np.ndarray:
        """Return [state, action], for the states that observations show."""
        return self.program.masks(rows - self.program.state_layout.low)

    def sampler_row(self, row: np.ndarray) -> np.ndarray:
        """Return a state as the sampler keeps it, after any clock."""
        return row - self.program.state_layout.low

    @property
    def seen_layout(self) -> Layout:
        return self.program.state_layout

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        layout = self.program.state_layout
        row = self.box_observer.rows_in(box)
        fractions = (row - layout.low) / np.maximum(layout.sizes - 1, 1)
        return [Gauge(*each) for each in zip(layout.entry_names, fractions.tolist(), map(str, row), strict=True)]

    def file_lines(self, discount: float) -> Iterator[str]:
        """Yield the model in the .pomdp format."""
        raise ValueError(f"{self.program.name} has no hidden parts, so it is no .pomdp file; save it as .toml")

    def give_way_to(self, later: "Pipeline") -> None:
        """Let environments go on with the model's present code, unless they no longer fit it."""
        has_environments = "sampler" in vars(self)
        if has_environments and not _are_equal(self._outline(), later._outline()):
            self.program.retire()

    def _outline(self) -> list[ArrayLike]:
        """Return all that an environment has taken over from the model."""
        program = self.program
        outline: list[ArrayLike] = [program.has_masks, program.start_draws, program.start, program.tried_actions]
        for layout in (program.state_layout, program.action_layout):
            outline += [layout.entry_names, layout.ranges]
        return [*outline, getattr(self.numbering, "keys", ()) if self._is_indexed else ()]


def _are_equal(first: list[ArrayLike], second: list[ArrayLike]) -> bool:
    return all(map(np.array_equal, first, second))
