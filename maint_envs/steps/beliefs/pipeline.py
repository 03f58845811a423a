"""The pipeline of a model with hidden parts."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from maint_envs.core.display import Progress
from maint_envs.core.model import Gauge
from maint_envs.core.pomdp_file import lines_of
from maint_envs.core.sampling import SKIP, Sampler
from maint_envs.errors import TooLargeError, about
from maint_envs.steps.beliefs.leaks import check_costs
from maint_envs.steps.beliefs.listing import ListedBeliefs
from maint_envs.steps.beliefs.parts import BELIEF, MAX_HIDDEN_VALUES, HiddenParts, SeenObserver
from maint_envs.steps.beliefs.rules import BeliefRule
from maint_envs.steps.layout import Layout
from maint_envs.steps.numbering import EMPTY, StepGrid
from maint_envs.steps.pipeline import Pipeline, StepTable, with_clock
from maint_envs.steps.tape import SAMPLING

if TYPE_CHECKING:
    from maint_envs.steps.model import StepModel

CHECKED_AT_ONCE = 2**16


class HiddenPipeline(Pipeline):
    """Steps the beliefs of a model that can be listed. A larger one is stepped as it is, and shows its seen parts."""

    rule_class = BeliefRule

    def __init__(self, model: "StepModel") -> None:
        super().__init__(model)
        self.parts = HiddenParts(self.program.state_layout, model.hidden_parts())
        self._shows_belief: bool = getattr(model, BELIEF)
        self._beliefs: ListedBeliefs | None = None

    def beliefs(self, progress: Progress | None = None) -> ListedBeliefs:
        if self._beliefs is None:
            self._check_size()
            table = self.table(progress)
            self._check_masks(table)
            try:
                self._beliefs = ListedBeliefs(table, self.box_observer)
            except TooLargeError as refusal:
                raise TooLargeError(f"{self.program.name}: {refusal}") from None
        return self._beliefs

    def _check_size(self) -> None:
        if self.parts.count > MAX_HIDDEN_VALUES:
            raise TooLargeError(
                f"{self.program.name} has {about(self.parts.count)} hidden values, and beliefs are kept over at most "
                f"{MAX_HIDDEN_VALUES:,}"
            )

    @cached_property
    def beliefs_if_listable(self) -> ListedBeliefs | None:
        try:
            return self.beliefs()
        except TooLargeError as refusal:
            if not self._shows_belief:
                check_costs(self.program, self.parts)
                return None
            raise TooLargeError(f"{refusal}; with belief=False it can be stepped, trained on and simulated") from None

    def _check_masks(self, table: StepTable) -> None:
        if self.program.has_masks:
            for first in range(0, table.grid.n_states, CHECKED_AT_ONCE):
                some = slice(first, first + CHECKED_AT_ONCE)
                self._require_masks(table.grid.index.rows(some), table.allowed[some])

    def _require_masks(self, rows: np.ndarray, masks: np.ndarray) -> None:
        """Refuse masks that are not also those of the same states with other hidden values."""
        layout = self.parts.layout
        others = self.parts.seen_of(rows)
        differs = (self.program.masks_among(self.program.tried_actions, others - layout.low) != masks).any(axis=1)
        if differs.any():
            raise ValueError(
                f"{self.program.name}.is_allowed reads a hidden part, which the masks would give away; let it depend "
                f"on seen parts alone. It allows other actions in the first of these than in the second:\n"
                f"  state: {layout.describe(rows[differs.argmax()])}\n"
                f"  state: {layout.describe(others[differs.argmax()])}"
            )

    @property
    def grid(self) -> StepGrid:
        raise ValueError(f"{self.program.name} has hidden parts, so an observation shows no numbered state")

    def grid_if_listable(self) -> None:
        return None

    @cached_property
    def box_observer(self) -> SeenObserver:
        return SeenObserver(self.parts, self._shows_belief, self._horizon)

    def sampler_for(self, mode: int) -> Sampler:
        listed = self.beliefs_if_listable
        if listed is not None:
            return with_clock(listed.sampler(evenness=float(mode != SAMPLING)), self._horizon)
        advance = partial(self._advance_and_hide, partial(self.program.advance, mode))
        masks = self._checked_masks if self.program.has_masks else None
        return with_clock(Sampler(advance, (), self.parts.layout.width, masks=masks), self._horizon)

    def _advance_and_hide(
        self,
        advance: Callable[..., int],
        rng_function: int,
        rng_state: int,
        pool: np.ndarray,
        offsets: np.ndarray,
        actions: np.ndarray,
        observations: np.ndarray,
        outcome: np.ndarray,
        *more: np.ndarray,
    ) -> int:
        if self.program.has_masks and not self.program.lists_actions:  # no environment asks for its masks
            self._checked_masks(offsets[actions >= 0][:1])
        whole = np.zeros((len(offsets), self.program.box_form.size), np.float32)
        draws_left = advance(rng_function, rng_state, pool, offsets, actions, whole, outcome, *more)
        is_stepped = actions != SKIP
        observations[is_stepped] = whole[is_stepped][:, self.box_observer.seen_columns]
        return draws_left

    def _checked_masks(self, offsets: np.ndarray) -> np.ndarray:
        program = self.program
        masks = program.masks(offsets) if program.lists_actions else program.masks_among(program.tried_actions, offsets)
        self._require_masks(offsets.astype(np.int64) + self.parts.layout.low, masks)
        return masks

    def masks_in(self, rows: np.ndarray) -> np.ndarray:
        """Look them up where they are listed, which is far quicker than a call of `is_allowed`."""
        listed = self.beliefs_if_listable
        if listed is None or (seen := listed.seen.find(rows)).min(initial=0) == EMPTY:
            return super().masks_in(rows)
        return listed.pomdp.allowed[listed.situation_of[seen]]

    def sampler_row(self, row: np.ndarray) -> np.ndarray:
        listed = self.beliefs_if_listable
        if listed is None:
            return super().sampler_row(row)
        return listed.sure_of(self.table().grid.index.numbers(row[None]).item())

    def gauges(self, box: np.ndarray) -> list[Gauge]:
        """Show the mean of each hidden entry, if the belief is shown, and then the seen entries."""
        parts = self.parts
        seen = [gauge for gauge, is_hidden in zip(super().gauges(box), parts.is_hidden, strict=True) if not is_hidden]
        if not self._shows_belief:
            return seen
        means = self.box_observer.beliefs_in(box)[0] @ parts.values()
        fractions = (means - parts.layout.low[parts.is_hidden]) / np.maximum(np.subtract(parts.shape, 1), 1)
        readings = [f"about {mean:.2f}" for mean in means]
        return [*map(Gauge, parts.entry_names(hidden=True), fractions.clip(0, 1).tolist(), readings), *seen]

    @property
    def seen_layout(self) -> Layout:
        return self.parts.seen_layout

    def file_lines(self, discount: float) -> Iterator[str]:
        listed = self.beliefs()
        table = self.table().as_table()
        if (table.weights != 1).any() or self.table().tally.has_random_durations:
            raise ValueError(f"a .pomdp file has no durations, and not all steps of {self.program.name} take 1")
        if np.ptp(listed.seen_of_state[table.start.states]):
            raise ValueError(f"a .pomdp file shows nothing at the start, where {self.program.name} draws a seen part")
        yield f"# {self.program.name}. An action that is not allowed acts as the first that is."
        yield from (f"# action {number}: {name}" for number, name in enumerate(self.action_names))
        yield from (f"# state {state}: {self.table().grid.describe(state)}" for state in range(table.n_states))
        rows = [table.transitions(afterstates) for afterstates in table.afterstate]
        start = table.start.distribution(table.n_states)
        yield from lines_of(rows, listed.seen_of_state, table.cost, start, discount)

    def give_way_to(self, later: Pipeline) -> None:
        """Let environments go on with the outcomes that were listed. One that runs the step follows its code."""
        if self._beliefs is None:
            super().give_way_to(later)
