"""Comparing machine code with plain Python, in case they differ in a way that the translation has missed."""

from collections.abc import Callable

import numpy as np

from maint_envs.sampling.draws import addresses_of
from maint_envs.sampling.sampler import RESTART
from maint_envs.steps import loops
from maint_envs.steps.layout import Layout
from maint_envs.steps.observations import BoxForm
from maint_envs.steps.runner import Runner
from maint_envs.steps.tape import ACCELERATED
from maint_envs.steps.workspace import Workspace

MOST_ACTIONS = 16  # that are tried in each extreme state
MOST_ENTRIES = 64  # whose extremes are tried
ROUNDING = 1e-12
NO_TABLE = np.zeros((0, 0), np.int16)


def extreme_states(count: int, width: int, entry_of_all: Callable[[int], np.ndarray]) -> np.ndarray:
    """Return the numbers of the first and the last state, and of the first and the last with each extreme entry."""
    chosen: list[int | np.integer] = [0, count - 1]
    for entry in spread(width, MOST_ENTRIES):
        values = entry_of_all(entry)
        backwards = values[::-1]
        chosen += [values.argmin(), values.argmax(), count - 1 - backwards.argmin(), count - 1 - backwards.argmax()]
    return np.unique(np.array(chosen))


def spread(count: int, most: int) -> np.ndarray:
    """Return numbers from 0 to `count - 1`, evenly apart."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


class Check:
    """A difference makes the runner keep to plain Python. An error of plain Python's is raised as the user's."""

    def __init__(self, runner: Runner, space: Workspace, states: Layout, actions: np.ndarray) -> None:
        self._runner = runner
        self._space = space
        self._states = states
        self._actions = actions

    def masks_agree(self, offsets: np.ndarray) -> bool:
        offsets = np.ascontiguousarray(offsets, float)
        actions = self._actions[spread(len(self._actions), MOST_ACTIONS)]
        compiled, plain = np.zeros((2, len(offsets), len(actions)), bool)
        self._runner.run_in_python(loops.write_masks, self._space, 0, plain.size, actions, offsets, plain)
        self._runner.run(loops.write_masks, self._space, compiled.size, actions, offsets, compiled)
        return self._accept(offsets, (compiled == plain).all(axis=1))

    def steps_agree(self, extreme: np.ndarray, others: np.ndarray) -> bool:
        """Try several actions in each of the extreme states, and one in each of the others. Both have offsets."""
        generator = np.random.default_rng(0)
        tried = spread(len(self._actions), MOST_ACTIONS)
        offsets = np.concatenate([np.repeat(extreme, len(tried), axis=0), others]).astype(float)
        chosen = np.concatenate(
            [np.tile(tried, len(extreme)), generator.integers(len(self._actions), size=len(others))]
        )
        if self._space.work.start_draws:
            offsets = np.concatenate([offsets, offsets[:1].repeat(MOST_ACTIONS, axis=0)])
            chosen = np.concatenate([chosen, np.full(MOST_ACTIONS, RESTART)])

        states, outcome, checksum = self._stepped(offsets, chosen, in_python=False)
        plain_states, plain_outcome, plain_checksum = self._stepped(offsets, chosen, in_python=True)
        agree = (states == plain_states).all(axis=1) & _are_close(outcome, plain_outcome).all(axis=0)
        if agree.all() and not _are_close(checksum, plain_checksum):
            self._runner.distrust_machine_code("probabilities")
            return False
        return self._accept(offsets, agree) and self.masks_agree(extreme)

    def _stepped(
        self, offsets: np.ndarray, chosen: np.ndarray, in_python: bool
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the next states, the costs and durations, and the checksum of the probabilities."""
        generator = np.random.default_rng(0)
        box_form = BoxForm(self._states)
        offsets = offsets.copy()
        observations = np.empty((len(offsets), box_form.size), np.float32)
        outcome = np.empty((2, len(offsets)))
        arguments = (
            *(self._actions, NO_TABLE, box_form.columns, ACCELERATED, *addresses_of(generator)),
            *(offsets, chosen.astype(float), observations, outcome),
        )
        self._space.tape.checksum = 0.0
        if in_python:
            self._runner.run_in_python(loops.advance, self._space, 0, len(offsets), *arguments)
        else:
            self._runner.run(loops.advance, self._space, len(offsets), *arguments)
        return offsets, outcome, self._space.tape.checksum

    def _accept(self, offsets: np.ndarray, agree: np.ndarray) -> bool:
        if not agree.all():
            state = self._states.describe(offsets[agree.argmin()].astype(np.int64) + self._states.low)
            self._runner.distrust_machine_code(f"code, in the state {state}")
        return bool(agree.all())


def _are_close(first: np.ndarray | float, second: np.ndarray | float) -> np.ndarray:
    return np.isclose(first, second, rtol=ROUNDING, atol=0)
