"""A step model, ready to run: its loops with all their arguments, compiled where that gives the same numbers."""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numba.core.errors import NumbaError

from maint_envs.finite.factors import substitutes
from maint_envs.step_models.actions import ever_allowed
from maint_envs.step_models.definition import Definition
from maint_envs.step_models.layout import STRIDE
from maint_envs.step_models.loops import NO_ALLOWED_ACTION, NOTHING, Workspace
from maint_envs.step_models.mistakes import explained
from maint_envs.step_models.outcomes import NOT_ALLOWED, Branches, Outcomes
from maint_envs.step_models.runners import CompiledRunner, NotCompiled, PlainRunner, Runner
from maint_envs.step_models.tape import LISTING, set_mode
from maint_envs.step_models.trial import first_difference

MOST_TABULATED_MASKS = 2**20


class Program:
    """`slowness` says why it is not compiled, if the user should be told."""

    def __init__(self, definition: Definition, use_numba: bool) -> None:
        self.definition = definition
        self.slowness: str | None = None
        self._runner = self._choose_runner() if use_numba else PlainRunner(definition)
        self._of_this_thread = threading.local()

    def _choose_runner(self) -> Runner:
        try:
            compiled = CompiledRunner(self.definition)
        except NotCompiled as failure:
            if not failure.is_random:  # that is a mistake, and gets an error where it happens
                self.slowness = f"Numba cannot compile {failure}"
            return PlainRunner(self.definition, failure.is_random)
        difference = first_difference(self.definition, compiled)
        if difference:
            self.slowness = f"the compiled code gives another result {difference}"
            return PlainRunner(self.definition)
        return compiled

    @property
    def is_compiled(self) -> bool:
        return self._runner.is_compiled

    @cached_property
    def start(self) -> np.ndarray:
        return self.definition.run_start()

    @cached_property
    def _start_offsets(self) -> np.ndarray:
        return self.start - self.definition.states.low

    @cached_property
    def actions(self) -> np.ndarray:
        """A row for each action of the environment."""
        actions = ever_allowed(self.definition, self._masks_among)
        if not len(actions):
            raise self._without_an_action(self.start)
        return actions

    @property
    def workspace(self) -> Workspace:
        if not hasattr(self._of_this_thread, "workspace"):
            self._of_this_thread.workspace = self._runner.new_workspace()
        return self._of_this_thread.workspace

    def masks(self, offsets: np.ndarray) -> np.ndarray:
        """[state, action], for states that are given as a sampler keeps them."""
        if not self.definition.has_masks:
            return np.ones((len(offsets), len(self.actions)), bool)
        if self._mask_table is not None:
            numbers = offsets @ self._strides
            masks = self._mask_table.take(numbers.astype(np.intp), axis=0)
            has_an_action = self._all_have_an_action or masks.any(axis=1).all()
        else:
            masks, has_an_action = self._run_masks(self.actions, offsets)
        if not has_an_action:
            stuck = offsets[masks.any(axis=1).argmin()].astype(np.int64)
            raise self._without_an_action(stuck + self.definition.states.low)
        return masks

    @cached_property
    def _mask_table(self) -> np.ndarray | None:
        """By declared state, where those are few. Looking a row up is faster than working it out."""
        states = self.definition.states
        if not self.is_compiled or states.count * len(self.actions) > MOST_TABULATED_MASKS:
            return None
        try:
            return self._masks_among(self.actions, states.numbered_rows(np.arange(states.count)) - states.low)
        except ValueError:  # if that state is ever reached, the mistake is reported then
            return None

    @cached_property
    def _effective(self) -> np.ndarray:
        masks = self._mask_table if self.definition.has_masks else None
        if masks is None:
            return np.zeros((0, 0), np.int16)
        return np.where(masks.any(axis=1, keepdims=True), substitutes(masks), NOT_ALLOWED).astype(np.int16)

    @cached_property
    def _all_have_an_action(self) -> bool:
        return self._mask_table is not None and bool(self._mask_table.any(axis=1).all())

    @cached_property
    def _strides(self) -> np.ndarray:
        return self.definition.states.ranges[STRIDE].astype(float)

    def _masks_among(self, actions: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        return self._run_masks(actions, offsets)[0]

    def _run_masks(self, actions: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, bool]:
        masks = np.empty((len(offsets), len(actions)), bool)
        return masks, self._run(self._runner.loops.write_masks, actions, np.ascontiguousarray(offsets, float), masks)

    def _without_an_action(self, row: np.ndarray) -> ValueError:
        state = self.definition.states.describe(row)
        return ValueError(f"{self.definition.name}: {NO_ALLOWED_ACTION}\n  state: {state}")

    def advance(
        self,
        mode: int,
        rng_function: int,
        rng_state: int,
        pool: np.ndarray,
        offsets: np.ndarray,
        chosen: np.ndarray,
        observations: np.ndarray,
        outcome: np.ndarray,
    ) -> int:
        """With the tape's mode bound, this is the function of a `Sampler`."""
        set_mode(self.workspace.tape, mode, rng_function, rng_state)
        self._run(
            self._runner.loops.advance, self.actions, self._start_offsets, self._effective, offsets, chosen, outcome
        )
        self.definition.box_form.write(offsets, observations)
        return len(chosen)

    def expand(self, outcomes: Outcomes, branches: Branches, last_branch: int) -> None:
        set_mode(self.workspace.tape, LISTING, 0, 0)
        self._run(self._runner.loops.expand, self.actions, outcomes, branches, last_branch)

    def _run(self, loop: Callable[..., Any], actions: np.ndarray, *arguments: Any) -> Any:
        work = self.workspace
        try:
            with self._runner.watching():
                return loop(self._runner.model, work, self.definition.states.ranges, actions, *arguments)
        except (MemoryError, NumbaError):  # neither is a mistake of the user's
            raise
        except Exception as error:
            mistake = explained(error, self.definition, work, actions)
            work.rows.running = NOTHING
            raise mistake from None
