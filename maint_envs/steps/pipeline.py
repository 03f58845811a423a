"""From a model to its program, and from that to its table. Each is made when it is first needed, and then kept."""

from contextlib import closing
from functools import cached_property, partial
from typing import Any

import numpy as np
from cachetools import LRUCache

from maint_envs.display.progress import Progress
from maint_envs.errors import TooLargeError
from maint_envs.sampling.sampler import Sampler
from maint_envs.steps.clock import with_clock
from maint_envs.steps.numbering import BoxObserver, DeclaredStates, IndexObserver, Observer
from maint_envs.steps.program import Program
from maint_envs.steps.references import digest_of
from maint_envs.steps.state_index import StateIndex
from maint_envs.steps.table import StepTable
from maint_envs.steps.tape import SAMPLING


class Pipeline:
    """It holds for one model, for as long as nothing changes that the model's code refers to.

    Attributes:
        first_digest: that of the model's code and data, when this was made.
        variants: the model with other values of its objective's parameters, by those values.
    """

    def __init__(self, model: Any) -> None:
        self.program = Program(model)
        self.first_digest = digest_of(model)
        self.variants: LRUCache[tuple[tuple[str, float], ...], Any] = LRUCache(1)
        self._digest = self.first_digest
        self._horizon: int | None = model.own_horizon
        self._is_indexed = model.observation == "index"
        self._table: StepTable | None = None
        self._refusal: str | None = None

    def holds_for(self, model: Any) -> bool:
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
                self._table = StepTable(self.program, progress or own_progress)
        except TooLargeError as refusal:
            self._refusal = str(refusal)  # without the frames that hold the search's arrays
        if held:  # what the step itself has changed, such as a cache of its own, is no change to the model
            self._digest = digest_of(self.program.model)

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
        return tuple(map(self.program.action_layout.describe, self.program.actions))

    @cached_property
    def sampler(self) -> Sampler:
        return self.sampler_for(SAMPLING)

    def sampler_for(self, mode: int) -> Sampler:
        program = self.program
        masks = program.masks if program.has_masks else None
        sampler = Sampler(partial(program.advance, mode), (), program.state_layout.width, masks=masks)
        return with_clock(sampler, self._horizon)

    def give_way_to(self, later: "Pipeline") -> None:
        """Environments go on with the model's present code, unless they no longer fit it."""
        has_environments = "sampler" in vars(self)
        if has_environments and not _are_equal(self._outline(), later._outline()):
            self.program.retire()

    def _outline(self) -> list[Any]:
        """Return all that an environment has taken over from the model."""
        program = self.program
        outline: list[Any] = [program.has_masks, program.start_draws, program.start, program.actions]
        for layout in (program.state_layout, program.action_layout):
            outline += [layout.entry_names, layout.ranges]
        return [*outline, getattr(self.numbering, "keys", None) if self._is_indexed else None]


def _are_equal(first: list[Any], second: list[Any]) -> bool:
    return all(map(np.array_equal, first, second))
