"""Running a model's loops: as plain Python at first, and as machine code once that is worth the wait."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from maint_envs.core.compiling import uncompiled
from maint_envs.core.sampling import RESTART, addresses_of
from maint_envs.steps.compiler.machine_code import MachineCode, machine_code
from maint_envs.steps.compiler.runtime import PLACE
from maint_envs.steps.compiler.translation import Place, Translation
from maint_envs.steps.layout import Layout
from maint_envs.steps.loops import METHODS, NOTHING, START, STEP, advance, write_masks
from maint_envs.steps.numbering import BoxForm
from maint_envs.steps.references import RandomnessWatch, References
from maint_envs.steps.tape import ACCELERATED, LISTING
from maint_envs.steps.workspace import Workspace, explained, in_python

if TYPE_CHECKING:
    from maint_envs.steps.model import StepModel

PLAIN_SECONDS = 5.0  # work that takes plain Python no longer is not compiled, and is not called slow
PLAIN_SECONDS_FOR_A_CLASS = 10.0  # for all its models together, as in a sweep
LEAST_SECONDS_TIMED = 0.1
LEAST_SECONDS_PER_CALL = 2e-6
LONGEST_STRETCH = 1000  # of calls in plain Python, between two tries of the machine code
CALLS_WORTH_A_HAND_OVER = 8
LEAST_SLOW_SHARE = 0.01  # of all calls
GUARDED_ITEMS_PER_CALL = 1000

_seconds_by_class: WeakKeyDictionary[type, float] = WeakKeyDictionary()


@dataclass(eq=False)
class Compiled:
    """Holds machine code for the functions and values of one moment, and the tables that `Program` has made with it."""

    translation: Translation
    machine_code: MachineCode
    is_checked_for_stepping: bool = False
    masks: np.ndarray | None = None
    effective: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), np.int16))


class Runner:
    """Runs the user's own object, and turns an error of that into a message with the state and the action.

    Attributes:
        has_settled: whether compiling has been tried, or is not wanted.
        calls, calls_in_python: of the model's methods, since then.
        slowness: why plain Python runs all the same, with the line and how to rewrite it.
        has_differed: whether machine code has been found to differ from plain Python.
    """

    def __init__(self, model: "StepModel", states: Layout, actions: Layout, methods: list[str]) -> None:
        self.has_settled = not model.use_numba
        self.calls = 0
        self.calls_in_python = 0
        self.slowness: Place | str | None = None
        self.has_differed = False
        self._model = model
        self._layouts = states, actions
        self._methods = tuple(methods)
        self._watch = RandomnessWatch(References(model, methods))
        self._compiled: Compiled | None = None
        self._guards: list[Callable[[], bool]] = []
        self._guards_every = 1
        self._calls_to_guards = 0
        self._seconds = 0.0
        self._has_changed = False
        self._has_warned = False

    def new_workspace(self) -> Workspace:
        return Workspace(self._model, *self._layouts, self._watch)

    # Choosing

    def compiled(self) -> Compiled | None:
        """Return the machine code, if there is any and all that it was made from is as it was."""
        if self._guards and self.calls >= self._calls_to_guards:
            self._calls_to_guards = self.calls + self._guards_every
            for guard in self._guards:
                if not guard():
                    self._has_changed = True
                    self._settle_on(None, has_settled=False)
                    break
        return self._compiled

    def expect(self, calls: float, patience: float) -> None:
        """Compile if so many more calls would take plain Python past `patience` seconds in all."""
        if self.has_settled:
            return
        seconds_per_call = LEAST_SECONDS_PER_CALL
        if self._seconds > LEAST_SECONDS_TIMED:
            seconds_per_call = self._seconds / max(self.calls, 1)
        is_class_busy = _seconds_by_class.get(type(self._model), 0) > PLAIN_SECONDS_FOR_A_CLASS
        if self._seconds + calls * seconds_per_call > patience or (is_class_busy and not self._has_changed):
            try:
                self._compile()
            except Exception as error:  # plain Python still gives the answer
                self._keep_to_python(f"a failure of the compiler; please report that ({error!r:.300})")

    def _compile(self) -> None:
        translation = Translation(self._model, self._methods, *self._layouts)
        if "step" not in translation.has_results:
            gaps = [place for place in translation.places if place.advice]
            self._keep_to_python(gaps[0] if gaps else "loops that never end, or lists within lists")
            return
        instructions = tuple(translation.code.instructions)
        entry_labels = tuple(name if name in self._methods else "step" for name in METHODS)
        self._settle_on(Compiled(translation, machine_code(instructions, repr(instructions), entry_labels)))
        _seconds_by_class[type(self._model)] = np.inf
        if not translation.has_gaps:
            self._watch.careful_calls = 0

    def distrust_machine_code(self, difference: str) -> None:
        self.has_differed = True
        self._keep_to_python(f"a difference in its compiled {difference}; please report that")

    def _keep_to_python(self, reason: Place | str) -> None:
        self._settle_on(None)
        self.slowness = reason

    def _settle_on(self, compiled: Compiled | None, has_settled: bool = True) -> None:
        self._compiled = compiled
        self._guards = compiled.translation.outside.guards if compiled else []
        self._guards_every = compiled.translation.outside.guarded_items // GUARDED_ITEMS_PER_CALL if compiled else 0
        self.has_settled = has_settled
        self.calls = self.calls_in_python = self._calls_to_guards = 0
        self._seconds = 0.0

    # Running

    def run(self, loop: Callable[..., None], space: Workspace, end: int, *arguments: Any) -> None:
        """Run one of `loops` up to `end`, or until it stops. Plain Python does whatever machine code hands over.

        The caller has just asked for `compiled`. The first of the arguments is `actions`.
        """
        compiled = self._compiled
        position = 0
        stretch = 1
        while True:
            if compiled is None:
                stretch = end
            else:
                if space.loaded is not compiled:
                    space.load(compiled, compiled.machine_code.address, compiled.translation.outside.new_memory())
                try:
                    loop(*space.for_machine_code, position, end, *arguments)
                    self.calls += space.work.position - position
                    return
                except (ValueError, ArithmeticError) as error:
                    self._take_over(compiled, space, error)
                calls = space.work.position - position
                self.calls += calls
                position += calls
                stretch = 1 if calls >= CALLS_WORTH_A_HAND_OVER else min(2 * stretch, LONGEST_STRETCH)

            last = min(position + stretch, end)
            began = time.perf_counter()
            self.run_in_python(loop, space, position, last, *arguments)
            self._count(space.work.position - position, time.perf_counter() - began)
            if space.work.position < last or last == end:
                return
            position = last
            compiled = self.compiled()

    def _take_over(self, compiled: Compiled, space: Workspace, error: Exception) -> None:
        """Let plain Python make the call again, with the draws that have been made."""
        if space.work.running in (STEP, START) and space.tape.mode != LISTING:
            space.tape.replayed = space.tape.draws
        space.work.running = NOTHING
        _, _, memory, _ = space.for_machine_code
        place = compiled.translation.places[int(memory[PLACE])]
        self.slowness = place if place.advice else place._replace(advice=str(error))

    def run_in_python(self, loop: Callable[..., None], space: Workspace, first: int, end: int, *arguments: Any) -> None:
        try:
            with self._watch.watching():
                uncompiled(loop)(*space.for_python, first, end, *map(in_python, arguments))
        except (Exception, SystemExit) as error:
            raise explained(error, self._model, *self._layouts, space, arguments[0]) from None
        finally:
            space.work.running = NOTHING
            if space.tape.mode != LISTING:
                space.tape.replayed = 0

    def _count(self, calls: int, seconds: float) -> None:
        self.calls += calls
        self.calls_in_python += calls
        self._seconds += seconds
        _seconds_by_class[type(self._model)] = _seconds_by_class.get(type(self._model), 0) + seconds
        is_slow = self._seconds > PLAIN_SECONDS and self.calls_in_python > LEAST_SLOW_SHARE * self.calls
        if is_slow and self.slowness and not self._has_warned:
            self._has_warned = True
            message = f"{self._model.name} runs as plain Python, which is far slower, because of {self.slowness}"
            warnings.warn(message, stacklevel=1)


# Comparing machine code with plain Python, in case they differ in a way that the translation has missed.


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
        self._runner.run_in_python(write_masks, self._space, 0, plain.size, actions, offsets, plain, False)
        self._runner.run(write_masks, self._space, compiled.size, actions, offsets, compiled, False)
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
            self._runner.run_in_python(advance, self._space, 0, len(offsets), *arguments)
        else:
            self._runner.run(advance, self._space, len(offsets), *arguments)
        return offsets, outcome, self._space.tape.checksum

    def _accept(self, offsets: np.ndarray, agree: np.ndarray) -> bool:
        if not agree.all():
            state = self._states.describe(offsets[agree.argmin()].astype(np.int64) + self._states.low)
            self._runner.distrust_machine_code(f"code, in the state {state}")
        return bool(agree.all())


def _are_close(first: np.ndarray | float, second: np.ndarray | float) -> np.ndarray:
    return np.isclose(first, second, rtol=ROUNDING, atol=0)
